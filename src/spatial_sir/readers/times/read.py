"""Finding and reading the column or columns of a table that say when."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from ...model import Array
from ..options import InputError
from ..tables.column import Column, joined
from ..tables.table import Table
from ..vocabulary import (
    COUNT,
    ENDING,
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
from .spellings import Fail, looks_like_time, numbered_weeks, parse_times, plain_integer
from .week_numbers import MONDAY, YearWeek, calendar_name, choose_weekday, no_such_week, tokens

MOST_TIMES = 100_000  # distinct spellings; every day for two centuries is fewer


@dataclass(frozen=True)
class Calendar:
    """What a file's times are.

    Attributes:
        kind: "step", "week" (numbered), "range" (of dates) or "date".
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
        return 0 if self.kind == "step" else day


def time_columns(table: Table, among: list[int]) -> list[int]:
    """One column, or those of year and week, or those of year, month and day."""
    options = table.options
    time = table.find(options.time_column, (), "--time-column")
    if time is None:
        named = [c for c in among if not is_a((*YEAR, *COUNT), table.header[c])]
        named += [c for c in among if c not in named and is_a(WEEK, table.header[c])]
        hits = _one_if_alike(table, table.best_named(TIME, named))
        time = table.find(None, TIME, "--time-column", hits)
    if time is None:
        hits = _one_if_alike(table, [column for column in among if holds_times(table, column)])
        if len(hits) > 1:
            raise table.lacks("several columns hold times", "Give --time-column")
        if not hits:
            raise table.lacks("found no column of times", "Name it with --time-column")
        time = hits[0]
    if table.share(time, lambda cell: re.fullmatch(r"\D*\d\d?\D*", plain_integer(cell))) > 0.5:
        rest = [column for column in among if column != time]
        year = table.find(options.year_column, YEAR, "--year-column", rest)
        month = table.find(None, MONTH, "--time-column", rest)
        if year is not None and (options.year_column or table.is_a((*WEEK, "sem"), time)):
            return [year, time]
        if year is not None and month is not None and month != time:
            return [year, month, time]
    return [time]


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
        cells, heading = table.sample[column], table.header[column]
        if not any(cells.texts):
            continue
        try:
            values, kind = parse_times(cells.texts, [heading], table.options, InputError)
        except InputError:
            return columns
        if kind != "step":
            days[column] = np.array(values)[cells.codes] - (6 if _mark([heading]) == "end" else 0)
    alike = days and all(np.array_equal(a, b) for a, b in pairwise(days.values()))
    return sorted(days, key=lambda c: _mark([table.header[c]]) == "end")[:1] if alike else columns


def dated_rows(table: Table, columns: list[int]) -> Table:
    undated = np.any([table[c].each(lambda cell: cell.casefold() in UNDATED) for c in columns], 0)
    if undated.any():
        lines = table.places(undated)
        if not table.options.drop_undated:
            remedy = "Fill it in, or leave such rows out with --drop-undated"
            raise table.error(f"the time is missing in {lines}. {remedy}.", None, columns[-1])
        table.note(f"left out the rows with no time: {lines}.")
    return table.keep(~undated, "with no time")


def read_times(table: Table, columns: list[int], site: Array) -> tuple[Array, Calendar]:
    """The time of each row, given its site."""
    if not len(table):
        raise table.error("no row holds counts for the sites. Check that it is the right file.")
    texts = table[columns[-1]]
    headings = [table.header[column] for column in reversed(columns)]
    headings += [table.tags[columns[-1]]] if table.tags else []
    if len(columns) > 1:
        headings.append(" ".join(tokens(texts[0])[1]))
        parts = [table[column].mapped(_bare_number) for column in columns]
        texts = joined(parts, " week " if len(parts) == 2 else "-")
    return parse_cells(table, texts, table.lines, site, headings, columns[-1])


def _bare_number(text: str) -> str:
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
    headings = [*headings, *titles]
    pairs = numbered_weeks(distinct, headings, table.options)
    if len(pairs) == len(distinct):
        days, weekday = _read_weeks(table, texts, list(pairs.values()), site, headings, fail)
        return days, Calendar("week", heading, weekday)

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
