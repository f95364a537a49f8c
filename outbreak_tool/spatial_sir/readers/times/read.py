"""From a table's times to ordinal days, months or steps."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np

from ...model import Array
from ..options import InputError
from ..tables.column import Column, joined
from ..tables.table import Table
from ..vocabulary import UNDATED, WEEK, WEEK_ENDING, is_a
from .finding_columns import holds_months
from .mistakes import OTHER_YEAR, check_date_forms, mend_new_year, note_seasons
from .months import month_named, month_of, months_of_dates, read_months
from .spellings import Fail, numbered_weeks, parse_times, plain_integer
from .start_or_end import mark_by_heading, mark_by_weeks
from .week_numbers import MONDAY, YearWeek, calendar_name, choose_weekday, no_such_week, tokens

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
        unit = " month " if holds_months(table, columns[-1]) else " week "
        texts = joined(parts, unit if len(parts) == 2 else "-")
    times, calendar = parse_cells(table, texts, table.lines, site, headings, columns[-1])
    if calendar.kind == "date" and not calendar.mark:
        calendar = replace(calendar, mark=mark_by_weeks(table, table.besides(*columns), times))
    return times, calendar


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
    mark = mark_by_heading([re.sub(r"\d", " ", distinct[0]), *headings, *endings])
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
