"""Finding and reading the column or columns of a table that say when."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from ...model import Array
from ..options import InputError
from ..tables.column import Column, joined
from ..tables.table import SAMPLE, Table
from ..vocabulary import (
    COUNT,
    ENDING,
    MEASURE,
    MONTH,
    STARTING,
    TIME,
    UNDATED,
    WEEK,
    WEEK_ENDING,
    YEAR,
    is_a,
)
from .mistakes import OTHER_YEAR, check_date_forms, mend_new_year, note_seasons
from .months import month_named, month_of, months_of_dates, read_months
from .spellings import (
    Fail,
    looks_like_time,
    numbered_weeks,
    parse_times,
    plain_integer,
    step_number,
)
from .week_numbers import (
    MONDAY,
    YearWeek,
    calendar_name,
    choose_weekday,
    no_such_week,
    place_in_week,
    tokens,
    year_and_week,
)

MOST_COLUMNS = 30  # among which one of weeks is looked for
MOST_TIMES = 100_000  # distinct spellings; every day for two centuries is fewer


@dataclass(frozen=True)
class Calendar:
    """What a file's times are.

    Attributes:
        kind: "step", "week" (numbered), "month", "range" (of dates) or "date".
        heading: The name of their column.
        weekday: The day on which numbered weeks start; 0 is Monday.
        mark: Whether the file calls a date its interval's "start" or "end", if it says.
    """

    kind: str
    heading: str = ""
    weekday: int = MONDAY
    mark: str | None = None

    def time_of(self, day: int) -> int:
        """The time that a day falls in; 0 for step numbers, which have no days."""
        return {"step": 0, "month": month_of(day)}.get(self.kind, day)


def time_columns(table: Table, among: list[int]) -> list[int]:
    """One column; or a year with a week or a month; or a year, a month and a day."""
    options = table.options
    time = _time_column(table, among)
    if table.share(time, _is_part_of_year) > 0.5:
        rest = [column for column in among if column != time]
        year = table.find(options.year_column, YEAR, "--year-column", rest)
        month = table.find(None, MONTH, "--time-column", rest)
        is_numbered = options.year_column or table.is_a((*WEEK, "sem"), time)
        if year is not None and (is_numbered or _holds_months(table, time)):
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
    hits = _one_if_alike(table, [column for column in among if holds_times(table, column)])
    if not hits and table.best_named(YEAR, among):
        hits = [column for column in among if _holds_months(table, column)][:1]
    if len(hits) > 1:
        raise table.lacks("several columns hold times", "Give --time-column")
    if not hits:
        raise table.lacks("found no column of times", "Name it with --time-column")
    return hits[0]


def _is_part_of_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\D*\d\d?\D*", plain_integer(cell)) or month_named(cell))


def _holds_months(table: Table, column: int) -> bool:
    return table.is_a(MONTH, column) or table.share(column, month_named) > 0.5


def holds_times(table: Table, column: int) -> bool:
    """Row names count as step numbers; any other column must hold dates."""
    cells = table.sample[column].texts[:20]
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
            days[column] = np.array(values)[cells.codes] - (6 if _mark(headings) == "end" else 0)
    alike = days and all(np.array_equal(a, b) for a, b in pairwise(days.values()))
    return sorted(days, key=lambda c: _mark(table.names(c)) == "end")[:1] if alike else columns


def dated_rows(table: Table, columns: list[int]) -> Table:
    undated = np.any([table[c].each(lambda cell: cell.casefold() in UNDATED) for c in columns], 0)
    if undated.any():
        lines = table.places(undated)
        if not table.options.drop_undated:
            remedy = "Fill it in, or if it is not known, leave such rows out with --drop-undated"
            raise table.error(f"the time is missing in {lines}. {remedy}.", None, columns[-1])
        table.note(f"left out the rows with no time: {lines}.")
    return table.keep(~undated, "with no time")


def read_times(table: Table, columns: list[int], site: Array) -> tuple[Array, Calendar]:
    """The time of each row, given its site."""
    if not len(table):
        raise table.error("no row holds counts for the sites. Check that it is the right file.")
    texts = table[columns[-1]]
    headings = [table.header[column] for column in reversed(columns)]
    headings += table.names(columns[-1])[1:]
    if len(columns) > 1:
        headings.append(" ".join(tokens(texts[0])[1]))
        parts = [table[column].mapped(_bare_number) for column in columns]
        unit = " month " if _holds_months(table, columns[-1]) else " week "
        texts = joined(parts, unit if len(parts) == 2 else "-")
    times, calendar = parse_cells(table, texts, table.lines, site, headings, columns[-1])
    if calendar.kind == "date" and not calendar.mark:
        calendar = replace(calendar, mark=_mark_by_weeks(table, table.besides(*columns), times))
    return times, calendar


def _mark_by_weeks(table: Table, others: list[int], days: Array) -> str | None:
    """Whether dates are the first or the last days of the weeks that another column numbers."""
    dates = [date.fromordinal(day) for day in days[:SAMPLE].tolist()]
    if len({day.weekday() for day in dates}) > 1:
        return None
    for column in table.categories(others)[:MOST_COLUMNS]:
        cells, is_named = table.sample[column], table.is_a(WEEK, column)
        pairs = [year_and_week(text, bare=is_named) for text in cells.texts]
        numbers = [
            pair[1] if pair else step_number(text) if is_named else None
            for pair, text in zip(pairs, cells.texts, strict=True)
        ]
        weeks = {(day, numbers[code]) for day, code in zip(dates, cells.codes, strict=True)}
        if mark := place_in_week(weeks, cells[0], table.names(column), table.options):
            return mark
    return None


def _bare_number(text: str) -> str:
    if month := month_named(text):
        return str(month)
    return re.sub(r"^\D+(?=\d)|(?<=\d)\D+$", "", plain_integer(text))


def parse_cells(
    table: Table, texts: Column, lines: Array, site: Array, headings: list[str], column: int | None
) -> tuple[Array, Calendar]:
    """Each cell's ordinal day or step. `headings` name the times, the nearest first."""

    def fail(text: str, problem: str) -> InputError:
        if column is not None and text == texts[0] and "cannot be read" in problem:
            problem += " If this is the wrong column, give --time-column."
        return table.error(problem, lines[texts.first(text)], column)

    if len(texts.texts) > MOST_TIMES:
        texts = texts.mapped(lambda text: re.sub(r"(?<=^\d{5})\.\d+$", "", text))  # times of day
    if len(texts.texts) > MOST_TIMES:
        problem = f"{len(texts.texts):,} different times, and the limit is {MOST_TIMES:,}"
        raise table.error(f"{problem}. Give dates, or another --time-column.", None, column)
    distinct, heading = texts.texts, headings[0] if headings else ""
    titles = [title for title in table.titles if is_a(WEEK, title) or is_a(WEEK_ENDING, title)]
    endings = [text for text in titles if is_a(WEEK_ENDING, text) and not re.search(r"\d", text)]
    mark = _mark([re.sub(r"\d", " ", distinct[0]), *headings, *endings])
    pairs = numbered_weeks(distinct, headings or titles[:1], table.options)
    headings = [*headings, *titles]
    if len(pairs) == len(distinct):
        days, weekday = _read_weeks(table, texts, list(pairs.values()), site, headings, fail)
        return days, Calendar("week", heading, weekday)

    if months := read_months(distinct, headings, table.note):
        return np.array(months, np.int32)[texts.codes], Calendar("month", heading)
    values, kind = parse_times(distinct, headings, table.options, fail)
    if kind == "step" and values[0] > 1 and {(52, 1), (53, 1)} & set(pairwise(values)):
        problem = "week numbers start again at 1. Add a year column (--year-column)."
        raise fail(distinct[values.index(1)], problem)
    if kind == "date":
        check_date_forms(distinct, values, fail, table.note)
        day = date.fromordinal(values[0])
        if re.fullmatch(r"\d{5}(\.\d+)?", distinct[0]):
            table.note(f"read {distinct[0]} as a spreadsheet's serial number for the date {day}.")
        if re.fullmatch(r"\d\d?\W\w+\W\d\d", distinct[0]):
            table.note(f"read {distinct[0]} as {day}, with the year last.")
    if kind in ("date", "range") and (months := months_of_dates(values)):
        values, kind = months, "month"
    return np.array(values, np.int32)[texts.codes], Calendar(kind, heading, mark=mark)


def _mark(headings: list[str]) -> str | None:
    """What the nearest heading that says so calls the dates."""
    for heading in headings:
        if is_a(STARTING, heading) or is_a(ENDING, heading):
            return "start" if is_a(STARTING, heading) else "end"
    return None


def _read_weeks(
    table: Table, texts: Column, weeks: list[YearWeek], site: Array, headings: list[str], fail: Fail
) -> tuple[Array, int]:
    weekday, why = choose_weekday(set(weeks), texts[0], headings, table.options)
    if why or not table.options.week_start:
        reason = f", as {why}" if why else ""
        remedy = "" if why.startswith("they are written") else "; --week-start changes that"
        table.note(f"took the weeks for {calendar_name(weekday)}{reason}{remedy}.")
    days, moved = mend_new_year(weeks, texts.codes, site, weekday)
    if np.isnan(days).any():
        code = texts.codes[np.isnan(days).argmax()]
        raise fail(texts.texts[code], no_such_week(weeks[code], weekday))
    for code, day in sorted(set(zip(texts.codes[moved], days[moved], strict=True))):
        year, week = weeks[code]
        table.note(
            f"took week {week} of {year} for the week from {date.fromordinal(int(day))}, which "
            f"belongs to {year + OTHER_YEAR[week]}: it follows on from the weeks around it, and "
            "seems to carry a calendar year."
        )
    note_seasons(table.note, weeks, texts.codes[(site == site[0]) & ~moved])
    return days.astype(np.int32), weekday
