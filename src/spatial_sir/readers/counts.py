"""Finding the sites, times and counts in a table, whatever its layout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..model import Array
from .dates import looks_like_time
from .labels import clean, fold
from .numbers import read_numbers
from .options import some
from .sites import LEFT_OUT, Sites
from .tables import Table
from .times import dated_rows, parse_cells, read_times, time_columns
from .vocabulary import COUNT, MONTH, NOT_A_COUNT, PLACE, SITE, TIME, TOTAL, YEAR, is_a


@dataclass(frozen=True)
class Records:
    """`rows` has site, time (an ordinal day or a step), count and line: one per cell or case."""

    table: Table
    rows: pd.DataFrame
    kind: str  # of time: "date", "week" or "step"
    time_heading: str = ""
    count_heading: str = ""
    are_cases: bool = False


def read_records(table: Table, sites: Sites) -> Records:
    options = table.options
    for name, value in options.where.items():
        cells = table.cells[table.find(name, (), "--where")]
        table = table.keep(cells.map(fold) == fold(clean(value)))
        if table.cells.empty:
            found = some(map(repr, cells.unique()))
            raise table.error(f"no row has {name} = {value!r}. Give --where one of {found}.")
    if table.cells.empty:
        raise table.error("there are no rows below the header. Export the counts again.")

    if options.layout == "wide" or not (options.layout or options.count_column):
        known = sites.match(table.header)[1]
        times = [column for column in table.columns if looks_like_time(table.header[column])]
        names_sites = any(is_a(SITE, name) for name in table.header if name not in known)
        # Numeric site labels look like times too, so the other headings decide.
        names_times = any(is_a(TIME, name) for name in table.header if not looks_like_time(name))
        by_site = (names_sites or options.site_column) and not (names_times and known)
        if len(times) > 1 and (by_site or len(known) < len(times) / 2):
            return _times_across(table, sites, times)
        if options.layout or len(known) > 1 or (known and not names_sites):
            return _sites_across(table, sites, set(known))
    return _long(table, sites)


def _records(site: Array, time: Array, count: Array, line: Array) -> pd.DataFrame:
    arrays = np.broadcast_arrays(site, time, count, line)
    names = ("site", "time", "count", "line")
    rows = pd.DataFrame({name: array.ravel() for name, array in zip(names, arrays, strict=True)})
    return rows[rows["site"] != LEFT_OUT]


def _long(table: Table, sites: Sites) -> Records:
    options = table.options
    times = time_columns(table, list(table.columns))
    rest = [column for column in table.columns if column not in times]
    count = None
    if options.layout != "cases":
        count = table.find(options.count_column, COUNT, "--count-column", rest)
    site = _site_column(table, sites, [column for column in rest if column != count])
    table = table.body([site, *times], sites.knows)
    rest = [column for column in rest if column not in (site, count)]
    table = dated_rows(table, times)
    index = sites.join(table, list(table.cells[site]), table.cells.index)
    table, index = table.keep(index != LEFT_OUT), index[index != LEFT_OUT]
    time, kind = read_times(table, times)
    if count is None and options.layout != "cases":
        _check_are_cases(table, [site, *times], rest)
    if options.duplicates == "sum":
        table.refuse_subtotals(rest)

    used = f"sites from {table.title(site)}, times from {some(map(table.title, times))}"
    if count is None:
        table.note(f"one row per case; {used}.")
        values, heading = np.ones(len(index)), ""
    else:
        if [fold(table.header[c]) for c in (site, *times, count)] != ["site", "time", "count"]:
            table.note(f"{used}, counts from {table.title(count)}.")
        values, heading = read_numbers(table, [count], whole=True)[:, 0], table.header[count]
    rows = _records(index, time, values, table.cells.index.to_numpy())
    return Records(table, rows, kind, table.header[times[-1]], heading, count is None)


def _check_are_cases(table: Table, keys: list[int], rest: list[int]) -> None:
    """Refuse to count rows if this may be a table of counts whose column went unrecognised."""
    numeric = any(table.is_numeric(c) and not is_a(NOT_A_COUNT, table.header[c]) for c in rest)
    cells = table.cells
    pairs = cells[keys[0]].nunique() * len(cells[keys[1:]].drop_duplicates())
    one_row_each = not cells[keys].duplicated().any() and len(cells) > 0.8 * pairs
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
    index = sites.join(
        table, [table.header[c] for c in columns], [table.header_line] * len(columns)
    )
    columns = [column for column, site in zip(columns, index, strict=True) if site != LEFT_OUT]
    time, kind = read_times(table, times)
    values, lines = read_numbers(table, columns, whole=True), table.cells.index.to_numpy()
    rows = _records(index[index != LEFT_OUT], time[:, None], values, lines[:, None])
    return Records(table, rows, kind, table.header[times[-1]])


def _times_across(table: Table, sites: Sites, times: list[int]) -> Records:
    site = _site_column(table, sites, [column for column in table.columns if column not in times])
    table = table.body([site], sites.knows)
    # A heading among the times that is not one is a mistyped time, not a column to skip.
    times = [c for c in range(times[0], times[-1] + 1) if c != site and not _is_total(table, c)]
    _note_unused(table, [site, *times])
    index = sites.join(table, list(table.cells[site]), table.cells.index)
    table, index = table.keep(index != LEFT_OUT), index[index != LEFT_OUT]
    if table.cells.empty:
        raise table.error("every site in it was left out. Check --ignore.")
    headings = pd.Series([table.header[c] for c in times], [table.header_line] * len(times))
    time, kind = parse_cells(table, headings, None)
    values, lines = read_numbers(table, times, whole=True), table.cells.index.to_numpy()
    return Records(table, _records(index[:, None], time, values, lines[:, None]), kind)


def _is_total(table: Table, column: int) -> bool:
    return is_a(TOTAL, table.header[column])


def _is_aside(name: str) -> bool:
    return is_a((*TOTAL, *TIME, *YEAR, *MONTH, "|id|index|row"), name)


def _note_unused(table: Table, used: list[int]) -> None:
    if unused := [table.title(column) for column in table.columns if column not in used]:
        table.note(f"did not use column {some(unused)}.")


def _site_column(table: Table, sites: Sites, among: list[int]) -> int:
    column = table.find(table.options.site_column, SITE[:1], "--site-column", among)
    places = [c for c in among if is_a(PLACE, table.header[c])]
    # Ages and case numbers can pass for numeric site labels, so numbers need a telling name.
    rest = [c for c in among if not table.is_numeric(c) or is_a(SITE, table.header[c])]
    for columns in (places, [c for c in rest if fold(table.header[c]) != "id"]):
        if column is None:
            column = sites.best_column(table, columns, "--site-column")
    if column is None and not places:
        remedy = "Name it with --site-column, or head each column of counts with its site"
        raise table.lacks(f"found no column that holds the sites of {sites.file}", remedy)
    return places[0] if column is None else column
