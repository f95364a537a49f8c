"""From a table's times to ordinal days, months or steps."""

import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise, takewhile

import numpy as np

from ...model import Array
from ..labels import words
from ..options import InputError
from ..remedies import Stop, offer
from ..tables.column import Column, joined
from ..tables.table import Table
from ..vocabulary import MONTHLY, PERIOD, SUNDAY_WEEKS, UNDATED, WEEK, WEEK_ENDING, is_a
from . import week_numbers
from .mistakes import OTHER_YEAR, check_date_forms, mend_new_year, note_seasons
from .months import MONTH_WORD, month_named, month_of, months_of_dates, read_months
from .spellings import Fail, parse_times
from .start_or_end import mark_by_heading, mark_by_weeks
from .week_numbers import MONDAY, WEEK_WORD, YEARS, YearWeek, tokens, year_and_week

FORTNIGHTS = 27  # in a year. Numbers that start again sooner are no weeks.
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


def undated(table: Table, columns: list[int]) -> Array:
    blanks = [table[column].each(lambda cell: cell.casefold() in UNDATED) for column in columns]
    return np.any([np.zeros(len(table), bool), *blanks], axis=0)


def dated_rows(table: Table, columns: list[int]) -> Table:
    if (rows := undated(table, columns)).any():
        if not table.options.drop_undated:
            offers = [offer("it is not known", rows.mean() <= 0.5, drop_undated=True)]
            problem = f"the time is missing in {table.places(rows)}. Fill it in."
            raise table.error(problem, None, columns[-1], offers)
        table.note(f"left out the rows with no time: {table.places(rows)}.")
    return table.keep(~rows, "with no time")


def read_times(table: Table, columns: list[int], site: Array) -> tuple[Array, Calendar]:
    """The time of each row, given its site."""
    if not len(table):
        raise table.error("no row holds counts for the sites. Check that it is the right file.")
    headings = [table.header[column] for column in reversed(columns)]
    headings += table.names(columns[-1])[1:]
    parts = [table[column] for column in columns]
    times, calendar = parse_cells(table, parts, table.lines, site, headings, columns[-1])
    if calendar.kind == "date" and not calendar.mark:
        calendar = replace(calendar, mark=mark_by_weeks(table, table.besides(*columns), times))
    return times, calendar


def _bare_number(text: str) -> str:
    if month := month_named(text):
        return str(month)
    return re.sub(r"^\D+(?=\d)|(?<=\d)\D+$", "", week_numbers.plain_integer(text))


def parse_cells(
    table: Table,
    parts: list[Column],
    lines: Array,
    site: Array,
    headings: list[str],
    column: int | None,
) -> tuple[Array, Calendar]:
    """Each cell's ordinal day, month or step, from its `parts`, such as a year and a week.

    `headings` name the times, the nearest first.
    """
    texts = parts[0]
    if len(parts) > 1:
        word = " ".join(tokens(parts[-1][0])[1])
        is_month = month_named(word) or MONTH_WORD.fullmatch(word)
        headings = [
            *headings,
            "month" if is_month else "week" * bool(WEEK_WORD.fullmatch(word)),
            word,
        ]
        texts = joined([part.mapped(_bare_number) for part in parts], " -"[len(parts) - 2])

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
    pairs = list(takewhile(any, (year_and_week(text, bare=True) or (0, 0) for text in distinct)))
    is_numbered = len(pairs) == len(distinct) and all(year in YEARS for year, _ in pairs)
    first = week_numbers.plain_integer(distinct[0])
    if is_numbered and _unit(table, pairs, first, headings or titles[:1], fail) == "week":
        days, weekday = _read_weeks(table, texts, pairs, site, [*headings, *titles], fail)
        return days, Calendar("week", heading, weekday)
    if months := read_months(distinct):
        return np.array(months, np.int32)[texts.codes], Calendar("month", heading)
    headings = [*headings, *titles]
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


def _unit(table: Table, pairs: list[YearWeek], first: str, headings: list[str], fail: Fail) -> str:
    """Whether the numbers beside the years, as in the `first` text, are a "week" or a "month"."""
    years, numbers = map(set, zip(*pairs, strict=True))
    low, high, heading = min(numbers), max(numbers), " ".join(headings)
    said = table.options.time_unit or ("week" if tokens(first)[1] else None)
    if is_a(MONTHLY, heading) and not is_a(WEEK, heading) and (high <= 12 or " " in first):
        named = "month"
    else:
        is_week = is_a(WEEK + SUNDAY_WEEKS, heading) or "sem" in words(heading).split()
        named = "week" if is_week or table.options.week_start else ""
    # Numbers that start again each year show their unit by how far they run.
    run = high if len(years) > 1 and low == 1 else 0
    shown = "month" if run == 12 else "week" if high > 12 and not 0 < run <= FORTNIGHTS else ""
    if (said or named) == "month" and high > 12:
        raise fail(first, f"the numbers run to {high}, so are not months. Correct them.")
    if said or len({named, shown} - {""}) == 1:
        return said or named or shown
    is_usual = is_a(PERIOD, heading) if first.isdigit() else " " not in first or len(numbers) == 12
    if is_usual and not named and high <= 12 and run != 4:  # which would be quarters
        table.note(f"read {first!r} as a month; if it is a week, give --time-unit week.")
        return "month"
    offers = [offer(f"they are {unit}s", time_unit=unit) for unit in ("month", "week")]
    problem = f"the numbers beside the years run from {low} to {high}, and their unit is not clear."
    raise Stop(str(fail(first, f"{problem} They must be weeks or months.")), offers)


def _read_weeks(
    table: Table, texts: Column, weeks: list[YearWeek], site: Array, headings: list[str], fail: Fail
) -> tuple[Array, int]:
    weekday, why = week_numbers.choose_weekday(set(weeks), texts[0], headings, table.options)
    if why or not table.options.week_start:
        reason = f", as {why}" if why else ""
        remedy = "" if why.startswith("they are written") else "; --week-start changes that"
        table.note(f"took the weeks for {week_numbers.calendar_name(weekday)}{reason}{remedy}.")
    days, moved = mend_new_year(weeks, texts.codes, site, weekday)
    if np.isnan(days).any():
        code = texts.codes[np.isnan(days).argmax()]
        raise fail(texts.texts[code], week_numbers.no_such_week(weeks[code], weekday))
    for code, day in sorted(set(zip(texts.codes[moved], days[moved], strict=True))):
        year, week = weeks[code]
        table.note(
            f"took week {week} of {year} for the week from {date.fromordinal(int(day))}, which "
            f"belongs to {year + OTHER_YEAR[week]}: it follows on from the weeks around it, and "
            "seems to carry a calendar year."
        )
    note_seasons(table.note, weeks, texts.codes[(site == site[0]) & ~moved])
    return days.astype(np.int32), weekday
