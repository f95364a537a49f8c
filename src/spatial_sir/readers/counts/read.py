"""Finding the sites, times and counts in a table, whatever its layout."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..labels import clean, fold
from ..options import some
from ..places.sites import LEFT_OUT, Sites
from ..tables.column import Column, groups
from ..tables.numbers import read_counts
from ..tables.table import NOT_CHOSEN, Table
from ..times.read import Calendar, dated_rows, parse_cells, read_times, time_columns
from ..times.spellings import NUMERIC_DATE, looks_like_time, step_number
from ..vocabulary import COUNT, MONTH, NOT_A_COUNT, PLACE, SITE, TIME, TOTAL, WEEK, YEAR, is_a
from .measures import count_column
from .merged_cells import fill_runs
from .totals import refuse_subtotals
from .wide import without_affixes

OTHER_SITES = "of other sites"


@dataclass(frozen=True)
class Records:
    """`rows` has site, time (an ordinal day or a step), count and line: one per cell or case."""

    table: Table
    rows: pd.DataFrame
    calendar: Calendar
    count_heading: str = ""
    are_cases: bool = False

    @property
    def kind(self) -> str:
        return self.calendar.kind

    def show(self, time: float) -> str:
        return f"step {int(time)}" if self.kind == "step" else str(date.fromordinal(int(time)))


def read_records(table: Table, sites: Sites) -> Records:
    if not len(table):
        raise table.error("there are no rows below the header. Export the counts again.")
    table = fill_runs(without_affixes(table, sites), sites)
    options = table.options
    for name, value in options.where.items():
        table = _where(table, name, value)

    if options.layout == "wide" or not (options.layout or options.count_column):
        known = sites.match(table.header)[1]
        times = [column for column in table.columns if looks_like_time(table.header[column])]
        names_sites = any(is_a(SITE, name) for name in table.header if name not in known)
        # Numeric site labels look like times too, so the other headings decide.
        timed = [c for c in set(table.columns) - set(times) if is_a(TIME, table.header[c])]
        by_site = (names_sites or options.site_column) and not (timed and known)
        # Beside a column of times, headings such as s1 and s2 are something else.
        are_steps = all(step_number(table.header[column]) is not None for column in times)
        if (
            are_steps
            and not options.layout
            and any(table.share(c, looks_like_time) > 0.5 for c in timed)
        ):
            times = times if len(times) > len(table.header) / 2 else []
        if len(times) > 1 and (by_site or len(known) < len(times) / 2):
            return _times_across(table, sites, times)
        if options.layout or len(known) > 1 or (known and not names_sites):
            return _sites_across(table, sites, set(known))
    return _long(table, sites)


def _where(table: Table, name: str, value: str) -> Table:
    column = table.find(name, (), "--where")
    assert column is not None
    # Exactly if possible, as "60+" and "60", or "0-4" and "04", are not the same.
    form = str if clean(value) in table[column].texts and value[:1].isdigit() else fold
    chosen = table[column].each(lambda cell: form(cell) == form(clean(value)))
    if not chosen.any():
        found = some(map(repr, table[column].texts))
        raise table.error(f"no row has {name} = {value!r}. Give --where one of {found}.")
    return table.keep(chosen, NOT_CHOSEN)


def _records(site: Array, time: Array, count: Array, line: Array) -> pd.DataFrame:
    arrays = np.broadcast_arrays(site, time, count, line)
    names = ("site", "time", "count", "line")
    return pd.DataFrame({n: a.ravel() for n, a in zip(names, arrays, strict=True)}, copy=False)


def _rows_of_sites(table: Table, sites: Sites, column: int) -> tuple[Table, Array]:
    """The rows that are of the sites, and the site of each."""
    index = sites.join(table, table[column], table.lines)
    return table.keep(index != LEFT_OUT, OTHER_SITES), index[index != LEFT_OUT]


def _long(table: Table, sites: Sites) -> Records:
    options = table.options
    times = time_columns(table, list(table.columns))
    rest = [column for column in table.columns if column not in times]
    asked = table.find(options.count_column, (), "--count-column")
    counted = {asked, *(c for c in rest if table.is_a(COUNT, c) and table.is_numeric(c))}
    site = _site_column(table, sites, [column for column in rest if column not in counted])
    rest = [column for column in rest if column != site]
    table = dated_rows(table.body([site, *times], sites.knows), times)
    table, index = _rows_of_sites(table, sites, site)
    time, calendar = read_times(table, times, index)
    count = None
    if options.layout != "cases":
        count = count_column(table, rest, sites.population[index])
        if count is None:
            _check_are_cases(table, [site, *times], rest)

    used = f"sites from {table.title(site)}, times from {some(map(table.title, times))}"
    if count is None:
        table.note(f"one row per case; {used}.")
        values, heading = np.ones(len(index)), ""
    else:
        if [fold(table.header[c]) for c in (site, *times, count)] != ["site", "time", "count"]:
            table.note(f"{used}, counts from {table.title(count)}.")
        values, heading = read_counts(table, [count])[:, 0], table.header[count]
        _check_strata(table, [c for c in rest if c != count], [index, time], values, calendar)
    return Records(
        table, _records(index, time, values, table.lines), calendar, heading, count is None
    )


def _check_strata(
    table: Table, columns: list[int], keys: list[Array], values: Array, calendar: Calendar
) -> None:
    """Before --duplicates sum adds up the rows that agree in `keys`."""
    if table.options.duplicates != "sum":
        return
    group = groups(keys)
    refuse_subtotals(table, columns, group, values)
    for column in columns if calendar.kind == "step" else ():
        is_year = table.is_a(YEAR, column) and len(table.header[column].split()) == 1
        if is_year and groups([group, table[column].codes]).max() > group.max():
            problem = "adding up would mix weeks of different years. Choose one year with --where."
            raise table.error(problem, None, column)


def _check_are_cases(table: Table, keys: list[int], rest: list[int]) -> None:
    """Refuse to count rows if this may be a table of counts whose column went unrecognised."""
    # Dates, such as those of birth or report, are not counts.
    numbers = [c for c in rest if table.is_numeric(c) and not table.is_a(NOT_A_COUNT, c)]
    numeric = any(table.share(c, NUMERIC_DATE.match) < 0.5 for c in numbers)
    site, time = table[keys[0]], groups([table[key].codes for key in keys[1:]])
    pairs = len(site.texts) * (time.max() + 1)
    one_row_each = 0.8 * pairs < len(table) <= pairs and groups(
        [site.codes, time]
    ).max() + 1 == len(table)
    if numeric or one_row_each or table.options.layout == "long":
        remedy = "Name it with --count-column, or give --layout cases if each row is one case"
        raise table.lacks("found no column of counts", remedy)


def _sites_across(table: Table, sites: Sites, known: set[str]) -> Records:
    others = [column for column in table.columns if table.header[column] not in known]
    times = time_columns(table, others)
    table = dated_rows(table.body(times), times)
    # A column of numbers that is not a site may be a misspelt one, so the join must see it.
    columns = [
        column
        for column, name in enumerate(table.header)
        if column not in times
        and (name in known or (table.is_numeric(column) and not _is_aside(name)))
    ]
    if not columns:
        raise table.lacks(f"no column is a site in {sites.file}", "Head each with a site's label")
    _note_unused(table, columns + times)
    index = sites.join_headings(table, columns)
    columns = [column for column, site in zip(columns, index, strict=True) if site != LEFT_OUT]
    time, calendar = read_times(table, times, np.zeros(len(table), int))
    values = read_counts(table, columns)
    _check_strata(
        table, [c for c in others if c not in (*times, *columns)], [time], values, calendar
    )
    rows = _records(index[index != LEFT_OUT], time[:, None], values, table.lines[:, None])
    return Records(table, rows, calendar)


def _times_across(table: Table, sites: Sites, times: list[int]) -> Records:
    others = sorted(set(table.columns) - set(times))
    site = _site_column(table, sites, others)
    table = table.body([site], sites.knows)
    # A heading among the times that is not one is a mistyped time, not a column to skip.
    times = [c for c in range(times[0], times[-1] + 1) if c != site and not _is_total(table, c)]
    _note_unused(table, [site, *times])
    table, index = _rows_of_sites(table, sites, site)
    if not len(table):
        raise table.error("every site in it was left out. Check --ignore.")
    headings = Column.of(table.header[column] for column in times)
    lines = np.full(len(times), table.header_line)
    corner = [table.header[site]] * is_a(WEEK, table.header[site])  # as in "District / Epiweek"
    time, calendar = parse_cells(table, headings, lines, np.zeros(len(times), int), corner, None)
    values = read_counts(table, times)
    _check_strata(table, [column for column in others if column != site], [index], values, calendar)
    return Records(table, _records(index[:, None], time, values, table.lines[:, None]), calendar)


def _is_total(table: Table, column: int) -> bool:
    return is_a(TOTAL, table.header[column])


def _is_aside(name: str) -> bool:
    return is_a((*TOTAL, *TIME, *YEAR, *MONTH, "|id|index|row"), name)


def _note_unused(table: Table, used: list[int]) -> None:
    if unused := [table.title(column) for column in sorted(set(table.columns) - set(used))]:
        table.note(f"did not use column {some(unused)}.")


def _site_column(table: Table, sites: Sites, among: list[int]) -> int:
    column = table.find(table.options.site_column, SITE[:1], "--site-column", among)
    places = [c for c in among if is_a(PLACE, table.header[c])]
    # Ages and case numbers can pass for numeric site labels, so numbers need a telling name.
    rest = [c for c in among if not table.is_numeric(c) or table.is_a(SITE, c)]
    for columns in (places, [c for c in rest if fold(table.header[c]) != "id"]):
        if column is None:
            column = sites.best_column(table, columns, "--site-column")
    if column is None and not places:
        remedy = "Name it with --site-column, or head each column of counts with its site"
        raise table.lacks(f"found no column that holds the sites of {sites.file}", remedy)
    return places[0] if column is None else column
