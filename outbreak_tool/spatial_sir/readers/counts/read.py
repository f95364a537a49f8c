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
from ..vocabulary import COUNT
from .affixes import without_affixes
from .measures import check_are_cases, count_column
from .merged_cells import fill_runs
from .records import Records, cell_rows
from .strata import check_strata
from .versions import with_versions
from .wide import read_wide


def read_records(table: Table, sites: Sites) -> Records:
    if not len(table):
        raise table.error("there are no rows below the header. Export the counts again.")
    table = fill_runs(without_affixes(table, sites), sites)
    for name, value in table.options.where.items():
        table = _where(table, name, value)
    if (as_of := table.find(table.options.as_of_column, (), "--as-of-column")) is None:
        records = read_wide(table, sites) or _read_long(table, sites)
    else:
        rest = table.only(table.besides(as_of))
        records = with_versions(read_wide(rest, sites) or _read_long(rest, sites), table, as_of)
    check_strata(records)
    if table.options.tests_column and (records.are_cases or "tests" not in records.rows):
        raise table.error("--tests-column needs a row for each site and time. Leave it out.")
    return records


def _read_long(table: Table, sites: Sites) -> Records:
    """A row for each site and time, or for each case."""
    options = table.options
    times = time_columns(table, list(table.columns))
    asked = table.find(options.count_column, (), "--count-column")
    tests = table.find(options.tests_column, (), "--tests-column")
    counted = [c for c in table.besides(*times) if table.is_a(COUNT, c) and table.is_numeric(c)]
    site = sites.column_in(table, table.besides(*times, asked, tests, *counted))
    table = dated_rows(without_totals(table, site + times, sites.knows), times)
    table, index = sites.rows_in(table, site)
    time, calendar = read_times(table, times, index)
    rest = table.besides(*site, *times, tests)
    # With dates of report, a row of a list may stand for several cases.
    is_list, count = options.layout == "cases", None
    if not is_list or (options.as_of_column and options.count_column):
        count = count_column(table, rest, sites.population[index])

    used = "".join(f"sites from {table.title(column)}, " for column in site)
    used += f"times from {some(map(table.title, times))}"
    if count is None:
        if not is_list:
            check_are_cases(table, index, time, rest)
        table.note(f"one row per case; {used}.")
        rows = cell_rows(table, index, time, np.ones(len(table)))
        return Records(table, sites.labels, rows, calendar, are_cases=True)
    if [fold(table.header[c]) for c in (*site, *times, count)] != ["site", "time", "count"]:
        table.note(f"{used}, counts from {table.title(count)}.")
    rows = cell_rows(table, index, time, read_counts(table, [count])[:, 0])
    if tests is not None:
        rows["tests"] = read_numbers(table, tests, whole=True)
    unused = table.besides(*site, *times, count, tests)
    return Records(table, sites.labels, rows, calendar, unused, table.names(count), is_list)


def _where(table: Table, name: str, value: str) -> Table:
    column = table.column(name, "--where")
    # Exactly if possible, as "60+" and "60", or "0-4" and "04", are not the same.
    form = str if clean(value) in table[column].texts and value[:1].isdigit() else fold
    chosen = table[column].each(lambda cell: form(cell) == form(clean(value)))
    if not chosen.any():
        found = some(map(repr, table[column].texts))
        raise table.error(f"no row has {name} = {value!r}. Give --where one of {found}.")
    return table.keep(chosen, NOT_CHOSEN)
