"""Which column or columns of a table say when."""

import re
from itertools import pairwise

import numpy as np

from ..options import InputError
from ..tables.table import Table
from ..vocabulary import COUNT, MEASURE, MONTH, POPULATION, TIME, WEEK, YEAR, is_a
from .months import month_named
from .spellings import looks_like_time, parse_times, plain_integer
from .start_or_end import mark_by_heading


def time_columns(table: Table, among: list[int]) -> list[int]:
    """One column; or a year with a week or a month; or a year, a month and a day."""
    options = table.options
    time = _time_column(table, among)
    if table.share(time, _is_part_of_year) > 0.5:
        rest = [column for column in among if column != time]
        year = table.find(options.year_column, YEAR, "--year-column", rest)
        month = table.find(None, MONTH, "--time-column", rest)
        is_numbered = options.year_column or table.is_a((*WEEK, "sem"), time)
        if year is not None and (is_numbered or holds_months(table, time)):
            return [year, time]
        if year is not None and month is not None:
            return [year, month, time]
    return [time]


def _time_column(table: Table, among: list[int]) -> int:
    """By the user's word, by name, or else by what it holds."""
    if table.options.time_column is not None:
        return table.column(table.options.time_column, "--time-column")
    named = [c for c in among if not is_a((*YEAR, *COUNT), table.header[c])]
    named += [c for c in among if c not in named and is_a(WEEK, table.header[c])]
    # "Data" is a date in Italian, and in DHIS2 what was counted.
    worded = [c for c in named if table.is_a(MEASURE, c) and not table.share(c, looks_like_time)]
    hits = _one_if_alike(table, table.best_named(TIME, [c for c in named if c not in worded]))
    if (time := table.find(None, TIME, "--time-column", hits)) is not None:
        return time
    hits = [column for column in among if holds_times(table, column)]
    # Large numbers can pass for a spreadsheet's dates.
    hits = _one_if_alike(table, [c for c in hits if not table.is_a(COUNT + POPULATION, c)] or hits)
    if not hits and table.best_named(YEAR, among):
        hits = [column for column in among if holds_months(table, column)][:1]
    if len(hits) > 1:
        raise table.lacks("several columns hold times", "Give --time-column")
    if not hits:
        raise table.lacks("found no column of times", "Name it with --time-column")
    return hits[0]


def _is_part_of_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\D*\d\d?\D*", plain_integer(cell)) or month_named(cell))


def holds_months(table: Table, column: int) -> bool:
    return table.is_a(MONTH, column) or table.share(column, month_named) > 0.5


def holds_times(table: Table, column: int) -> bool:
    """Row names count as step numbers; any other column must hold dates."""
    cells = map(plain_integer, table.sample[column].texts[:20])
    is_step = table.header[column] and any(re.fullmatch(r"\d{1,4}", cell) for cell in cells)
    return not is_step and table.share(column, looks_like_time) > 0.5


def _one_if_alike(table: Table, columns: list[int]) -> list[int]:
    """The first of columns that spell the same times, or the first and last days of weeks."""
    if not 1 < len(columns) < 10:
        return columns
    days = {}
    for column in columns:
        cells, headings = table.sample[column], table.names(column)
        if not any(cells.texts):
            continue
        try:
            values, kind = parse_times(cells.texts, headings, table.options, InputError)
        except InputError:
            return columns
        if kind != "step":
            days[column] = np.array(values)[cells.codes] - (
                6 if mark_by_heading(headings) == "end" else 0
            )
    alike = days and all(np.array_equal(a, b) for a, b in pairwise(days.values()))
    return (
        sorted(days, key=lambda c: mark_by_heading(table.names(c)) == "end")[:1]
        if alike
        else columns
    )
