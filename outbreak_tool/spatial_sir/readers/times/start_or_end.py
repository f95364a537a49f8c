"""Whether a date is the first or the last day of its interval."""

from datetime import date

from ...model import Array
from ..tables.table import SAMPLE, Table
from ..vocabulary import ENDING, STARTING, WEEK, is_a
from .spellings import step_number
from .week_numbers import ISO_WEEK, MONDAY, SUNDAY, choose_weekday, first_day, year_and_week

MOST_COLUMNS = 30  # among which one of weeks is looked for


def mark_by_heading(headings: list[str]) -> str | None:
    """What the nearest heading that says so calls the dates."""
    for heading in headings:
        if is_a(STARTING, heading) or is_a(ENDING, heading):
            return "start" if is_a(STARTING, heading) else "end"
    return None


def mark_by_weeks(table: Table, others: list[int], days: Array) -> str | None:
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
        weeks = {
            (day, n) for day, code in zip(dates, cells.codes, strict=True) if (n := numbers[code])
        }
        if weeks and (mark := _place_in_week(table, column, weeks)):
            return mark
    return None


def _place_in_week(table: Table, column: int, weeks: set[tuple[date, int]]) -> str | None:
    """Whether each date is the "start" or the "end" of the week whose number is beside it."""

    def fits(day: date, week: int, weekday: int, offset: int) -> bool:
        start = day.toordinal() - offset
        return first_day(date.fromordinal(start + 3).year, week, weekday) == start

    example, options = table.sample[column][0], table.options
    stated, why = choose_weekday((), example, table.names(column), options)
    marks = {
        weekday: mark
        for weekday in (stated, MONDAY, SUNDAY)
        for mark, offset in (("start", 0), ("end", 6))
        if all(fits(day, week, weekday, offset) for day, week in weeks)
    }
    # In some years a Sunday ends the ISO week, and starts the MMWR week, of the same number.
    if len(marks) > 1 and (why or options.week_start or ISO_WEEK.fullmatch(example)):
        return marks.get(stated)
    return next(iter(marks.values())) if len(marks) == 1 else None
