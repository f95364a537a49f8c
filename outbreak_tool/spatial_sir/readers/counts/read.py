"""From a table of counts, in any layout, to records of a site, a time and a count."""

import numpy as np

from ..labels import clean, fold
from ..options import some
from ..places.sites import Sites
from ..tables.margins import without_totals
from ..tables.numbers import read_counts, read_numbers
from ..tables.table import NOT_CHOSEN, Table
from ..times.finding_columns import time_columns
from ..times.read import dated_rows, read_times
from .affixes import without_affixes
from .balance import tally_rows
from .measures import count_column
from .merged_cells import fill_runs, with_titles
from .records import Records, cell_rows
from .status import check_status
from .versions import with_versions
from .wide import read_wide


def read_records(table: Table, sites: Sites) -> Records:
    if not len(table):
        raise table.error("there are no rows below the header. Export the counts again.")
    table = fill_runs(without_affixes(with_titles(table, sites), sites), sites)
    for name, value in table.options.where.items():
        table = _where(table, name, value)
    as_of = table.find(table.options.as_of_column, (), "--as-of-column")
    rest = table if as_of is None else table.only(table.besides(as_of))
    records = read_wide(rest, sites) or _read_long(rest, sites)
    if table.options.tests_column and (records.are_cases or "tests" not in records.rows):
        raise table.error("--tests-column needs a row for each site and time. Leave it out.")
    if records.are_cases or table.options.duplicates == "sum":
        check_status(records)
    return records if as_of is None else with_versions(records, table, as_of)


def _read_long(table: Table, sites: Sites) -> Records:
    """A row for each site and time, or for each case."""
    options, names = table.options, ("time", "year", "count", "tests")
    asked = [table.find(vars(options)[f"{n}_column"], (), f"--{n}-column") for n in names]
    site, tests = sites.column_in(table, table.besides(*asked)), asked[-1]
    times = time_columns(table, table.besides(*site, *asked), site)
    table = dated_rows(without_totals(table, site + times, sites.knows), times)
    table, index = sites.rows_in(table, site)
    time, calendar = read_times(table, times, index)
    rest, count = table.besides(*site, *times, tests), []
    if options.layout != "cases" or options.count_column:  # a list's row may stand for several
        count = count_column(table, rest, index, time, sites.population)
    if [fold(table.header[c]) for c in site + times + count] != ["site", "time", "count"]:
        roles = {"sites": site, "times": times, "counts": count}
        used = (f"{role} from {some(map(table.title, c))}" for role, c in roles.items() if c)
        table.note(f"{'' if count else 'one row per case; '}{', '.join(used)}.")
    values = read_counts(table, count)[:, 0] if count else np.ones(len(table))
    rows, are_cases = cell_rows(table, index, time, values), not count or options.layout == "cases"
    if tests is not None:
        rows["tests"] = read_numbers(table, tests, whole=True)
    tally_rows(table, count, site, times)
    unused, headings = [c for c in rest if c not in count], table.names(count[0]) if count else []
    return Records(table, sites.labels, rows, calendar, unused, headings, are_cases)


def _where(table: Table, name: str, value: str) -> Table:
    cells = table[table.column(name, "--where")]
    chosen = np.zeros(len(table), bool)
    for text in map(clean, [value] if clean(value) in cells.texts else value.split("|")):
        # Exactly if possible, as "60+" and "60", or "0-4" and "04", are not the same.
        form = str if text in cells.texts and not text[:1].isalpha() else fold
        if not (found := [k for k, cell in enumerate(cells.texts) if form(cell) == form(text)]):
            known = some(map(repr, cells.texts))
            raise table.error(f"no row has {name} = {text!r}. Give --where one of {known}.")
        chosen |= np.isin(cells.codes, found)
    return table.keep(chosen, NOT_CHOSEN)
