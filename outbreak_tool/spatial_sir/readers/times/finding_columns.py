"""Which column or columns of a table say when."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...model import Array
from ..labels import words
from ..options import InputError
from ..readings import Reading, choose
from ..tables.column import are_distinct, groups
from ..tables.table import Table
from ..vocabulary import AS_OF, ENDING, MONTHLY, NOT_TIMES, PERIOD, STEPS, TIME, WEEK, YEAR
from .months import month_named
from .read import read_times, undated
from .spellings import looks_like_time, step_number
from .week_numbers import plain_integer

# How well cells fit: the finer the calendar that they spell, and the less else they could be.
DAYS, MONTHS, NUMBERS, ASIDE, STRAY = 1.0, 0.9, 0.6, 0.3, 0.1


def time_columns(table: Table, among: list[int], site: Sequence[int] = ()) -> list[int]:
    """One column; or a year with a week or a month; or a year, a month and a day."""
    options, keys = table.options, [np.zeros(len(table)), *(table[c].codes for c in site)]
    asked = table.find(options.time_column, (), "--time-column")
    years = [c for c in among if c != asked and _holds_years(table, c)]
    if options.year_column is not None:
        years = [table.column(options.year_column, "--year-column")]
    months = [c for c in among if _holds_months(table, c)] if years else []
    readings = []
    for column in [c for c in among if c not in years] if asked is None else [asked]:
        for columns, cells in _ways(table, column, years, months, keys):
            if groups(keys + [table[c].codes for c in columns]).max() == groups(keys).max():
                cells *= STRAY  # no site has two of these times
            readings.append(_reading(table, columns, cells))
    if columns := choose(table, "time", readings) or ([] if asked is None else [asked]):
        return columns
    runs = [c for c in among if table.header[c] and len(_run(table, c)) > 3]
    steps = [_reading(table, [c], 0) for c in runs if are_distinct([*keys, table[c].codes])]
    offers = [reading.offer(table, "time") for reading in steps]
    raise table.lacks("found no column of times", "Name it with --time-column", offers)


def _ways(
    table: Table, column: int, years: list[int], months: list[int], keys: list[Array]
) -> Iterator[tuple[list[int], float]]:
    """The columns of each reading in which this one is the finest part, and how well they fit."""
    is_asked, is_week = table.options.time_column is not None, table.is_a(WEEK, column)
    is_other = table.is_a(NOT_TIMES, column) and not is_asked
    is_named = table.is_a(TIME, column) and (is_week or not is_other)
    if holds_times(table, column) and table.share(column, _is_number) <= 0.5:
        # Large numbers can pass for a spreadsheet's dates, or for 201605.
        is_bare = table.share(column, re.compile(r"\d{5,6}([.,]\d+)?").fullmatch) > 0.5
        is_aside = is_other or table.is_a(AS_OF, column)
        yield [column], ASIDE if is_aside else NUMBERS if is_bare and not is_named else DAYS
    elif table.share(column, _is_number) <= 0.5:
        if is_named:  # so that what is wrong with its cells is said
            yield [column], NUMBERS if table.share(column, re.compile(r"\d\D+\d").search) else STRAY
    elif is_named or (not is_other and (years or not table.header[column])):
        run, codes = _run(table, column), table[column].codes
        may_be_day = is_named or is_asked or (run and 28 <= run[-1] <= 31)
        may_be_day = may_be_day and not table.is_a(STEPS, column)
        for year in years if table.share(column, _is_part_of_year) > 0.5 else ():
            pair, span = [year, column], [*keys, table[year].codes]
            if is_week or column in months:
                yield pair, MONTHS if column in months else DAYS if run or is_asked else NUMBERS
            elif months and may_be_day:
                is_day = is_named or not are_distinct([*span, table[months[0]].codes])
                yield [year, months[0], column], DAYS if is_day else STRAY
            elif table.options.year_column or (run and run[0] > 0 and run[-1] <= 53):
                runs_on = groups([codes, table[year].codes]).max() == codes.max()
                is_step = is_named and runs_on and not table.options.year_column
                if not is_step or (table.is_a(PERIOD, column) and run == range(1, 13)):
                    is_full = run == range(1, 13) or are_distinct([*span, codes])
                    yield pair, MONTHS if is_full else NUMBERS + 0.01  # just ahead of steps
        if is_named:
            yield [column], NUMBERS if run else ASIDE / 2
        elif not table.header[column] and (len(keys) == 1 or not are_distinct([codes])):
            yield [column], ASIDE  # row names, which are no times if every site's differ


def _reading(table: Table, columns: list[int], cells: float) -> Reading:
    def days() -> Array:
        dated, quiet = ~undated(table, columns), replace(table, note=lambda _: None)
        found = groups([table[column].codes for column in columns])
        with suppress(InputError):  # said later, if these columns are used
            times, calendar = read_times(quiet.keep(dated), columns, np.zeros(dated.sum(), int))
            found[dated] = times - (6 if calendar.mark == "end" else 0)
        return np.where(dated, found, -1)

    rank = table.rank((*TIME, *MONTHLY), columns[-1]) - 0.1 * table.is_a(ENDING, columns[-1])
    shared = set.intersection(*({*words(table.header[c]).split()} for c in columns))
    is_matched = bool(shared and columns[1:])  # as onset_year is with onset_month
    is_named = any(table.is_a(YEAR, column) for column in columns[:-1])
    return Reading(columns, cells, rank + 0.1 * (is_matched + is_named), days)


def _number(cell: str) -> int | None:
    """Reads 5, "week 5", "May" and M05."""
    return month_named(cell) or step_number(re.sub("^[Mm](?=[0-9])|[月월]$", "", cell))


def _is_number(cell: str) -> bool:
    return _number(cell) is not None


def _is_part_of_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\D*\d\d?\D*", plain_integer(cell)) or month_named(cell))


def _run(table: Table, column: int) -> range:
    """The span of a column's numbers, if few are absent from it but for a turn of the year."""
    texts = table[column].texts if table.share(column, _is_number) > 0.5 else []
    found = sorted({number for text in texts if (number := _number(text)) is not None})
    is_run = len(found) > 1 and (np.diff(found) > 1).sum() <= max(1, len(found) / 10)
    return range(found[0], found[-1] + 1) if is_run else range(0)


def _holds_years(table: Table, column: int) -> bool:
    if table.is_a(NOT_TIMES + WEEK + MONTHLY, column):
        return False
    if table.is_a(YEAR, column):
        return table.share(column, lambda cell: _is_number(cell) or not looks_like_time(cell)) > 0.5
    return table.share(column, re.compile(r"(19|20)\d\d(\.0|[年년])?").fullmatch) > 0.9


def _holds_months(table: Table, column: int) -> bool:
    is_named = table.is_a(MONTHLY, column) and not table.is_a(NOT_TIMES + WEEK, column)
    return table.share(column, _is_part_of_year if is_named else month_named) > 0.5


def holds_times(table: Table, column: int) -> bool:
    """Row names count as step numbers; any other column must hold dates."""
    cells = map(plain_integer, table.sample[column].texts[:20])
    is_step = table.header[column] and any(re.fullmatch(r"\d{1,4}", cell) for cell in cells)
    return not is_step and table.share(column, looks_like_time) > 0.5
