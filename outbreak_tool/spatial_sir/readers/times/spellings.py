"""Times as people write them. A date becomes its ordinal day; a step number stays as it is."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache

import pandas as pd

from ..labels import as_text, clean, words
from ..options import InputError, ReadOptions
from ..remedies import Stop, offer
from ..vocabulary import SUNDAY_WEEKS, WEEK, is_a
from .months import spelled_month
from .week_numbers import (
    WEEK_WORD,
    YEARS,
    choose_weekday,
    first_day,
    no_such_week,
    plain_integer,
    tokens,
    year_and_week,
)

# How each month's name begins in English, Spanish, Portuguese, French, Italian and German.
MONTHS = ["jan|ene|gen", "fe[bv]", "mar|mrz", "a[pbv]r", "ma[yig]", "jun|juin|giu"]
MONTHS += ["jul|juil|lug", "aug|ago|aou", "se[pt]", "o[ckut]t", "nov", "d[ei][cz]"]
CLOCK = r"(?i)[T ,:]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?[A-Z]{0,4} ?([+-]\d\d(:?\d\d)?)?$"
NUMERIC_DATE = re.compile(
    r"(?<!\d)(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d\d){1,2})(?!\d)"
)
# The number of a week, before its dates.
WEEK_NUMBER = re.compile(r"(?:\d{4}\W?)?([^\W\d]+)\.? ?\d\d?(?:[ /]\d{4})?(?=[ :,(]+\D*\d)")
STEP = re.compile(r"(?i)(?:(?:week|wk|w|day|step|t)[ _]?)?(-?\d{1,4})")
STEP_WORD = re.compile(rf"{WEEK_WORD.pattern}|day|dia|jour|giorno|tag|step|t|period[oe]?")
SERIAL_ZERO = date(1899, 12, 30).toordinal()
ISO_DATE = re.compile(r"([0-9]{4})-([0-9][0-9])-([0-9][0-9])")  # tried first, for speed
ORDERS = {"dmy": "day", "mdy": "month"}
LONGEST_RANGE = 31  # days
LONGEST_TIME = 100  # characters

Fail = Callable[[str, str], InputError]


def named_months(text: str) -> list[int]:
    names = re.findall(r"[a-z]+", words(text))
    return [i for name in names for i, month in enumerate(MONTHS, 1) if re.match(month, name)]


def _day(text: str, order: str) -> int | None:
    """The ordinal of a calendar date. `order` matters only if it is all digits, year last."""
    text = re.sub(CLOCK, "", unicodedata.normalize("NFKC", text))
    if re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return SERIAL_ZERO + int(float(text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", plain_integer(text))
    numbers = re.findall(r"\d+", text)
    named = named_months(text) if len(numbers) == 2 else []
    if named:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(named[-1])  # the last, as "mardi" and "martes" are not March
    elif len(numbers) != 3 or re.search(r"(?i)(?<![a-z])w ?\d", text):
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    return _ordinal(year, month, day)


def _ordinal(year: str, month: str, day: str) -> int | None:
    try:
        full_year = int(year) if len(year) != 2 else datetime.strptime(year, "%y").year
        return date(full_year, int(month), int(day)).toordinal() if full_year in YEARS else None
    except (ValueError, OverflowError):
        return None


def _without_week_number(text: str) -> str:
    found = WEEK_NUMBER.match(text)
    return text[found.end() :] if found and WEEK_WORD.fullmatch(words(found[1])) else text


def _range_start(text: str, order: str) -> int | None:
    """The first day of "2024-01-01 - 2024-01-07", "1-7 Jan 2024" or "01/01 to 07/01/2024"."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) < 3:
        return None
    if dates := [found[0] for found in NUMERIC_DATE.findall(text)]:
        start, end = _day(dates[0], order), _day(dates[-1], order)
        if len(dates) == 2 and start and end:
            return start if 0 < end - start <= LONGEST_RANGE else None
        before = re.fullmatch(r"\D*(\d\d?)(?:[/.](\d\d?)\.?)?\D+", text[: text.index(dates[0])])
        if len(dates) > 1 or not before or not re.search(r"[-\u2013]|\s[^\W\d]+\s", before[0]):
            return None
        first = before[2] if before[2] and order == "mdy" else before[1]
    elif len(numbers) < 5 and len(numbers[-1]) == 4 and (months := named_months(text)):
        first, end = numbers[0], _day(f"{numbers[-1]}-{months[-1]}-{numbers[-2]}", order)
    else:
        return None
    days = range(end - 1, end - LONGEST_RANGE, -1) if end else ()
    return next((day for day in days if date.fromordinal(day).day == int(first)), None)


@lru_cache(maxsize=1 << 12)
def _date(text: str, order: str) -> tuple[int | None, str]:
    """The ordinal of a "date", or of the first day of a "range"."""
    if len(text) > LONGEST_TIME:
        return None, ""
    if found := ISO_DATE.fullmatch(text):
        return _ordinal(*found.groups()), "date"
    forms = dict.fromkeys([text, _without_week_number(text)])
    if len(forms) > 1 and len(tokens(text)[0]) == 2:  # the number is the day of the month
        return _day(text, order), "date"
    for form in reversed(forms):
        if day := _range_start(form, order):
            return day, "range"
        if day := _day(form, order):
            return day, "date"
    return None, ""


def step_number(text: str) -> int | None:
    """Reads 5, "week 5" and "5ª semana"."""
    if len(text) > LONGEST_TIME or ISO_DATE.fullmatch(text):
        return None
    if found := STEP.fullmatch(plain_integer(text)):
        return int(found[1])
    numbers, names = tokens(text)
    is_step = names and all(map(STEP_WORD.fullmatch, names)) and len(numbers) == 1
    return int(numbers[0]) if is_step and len(numbers[0]) < 4 else None


@lru_cache(maxsize=1 << 16)
def looks_like_time(text: str) -> bool:
    if len(text) > LONGEST_TIME or not re.search(r"\d", text):
        return False
    if step_number(text) is not None or any(_date(text, order)[0] for order in ("dmy", "mdy")):
        return True
    return bool(year_and_week(text, bare=True) or spelled_month(text, bare=False))


def numbered_weeks(
    texts: Sequence[str], headings: list[str], options: ReadOptions
) -> dict[str, tuple[int, int]]:
    """The year and week of each text that has them."""
    # 2016-05 could be a month, unless the heading or a number above 12 says otherwise.
    texts = [text for text in texts if not ISO_DATE.fullmatch(text)]
    pairs = {text: pair for text in texts if (pair := year_and_week(text, bare=True))}
    bare = any(is_a(WEEK + SUNDAY_WEEKS, name) for name in headings) or bool(options.week_start)
    bare = bare or options.time_unit == "week" or any(week > 12 for _, week in pairs.values())
    return {t: pair for t, pair in pairs.items() if pair[0] in YEARS and year_and_week(t, bare)}


def parse_times(
    texts: Sequence[str], headings: list[str], options: ReadOptions, fail: Fail
) -> tuple[list[int], str]:
    """Read distinct texts under one convention. Their kind is "step", "week", "range" or "date"."""
    steps = [step for text in texts if (step := step_number(text)) is not None]
    if len(steps) == len(texts):
        return steps, "step"
    pairs, weeks = numbered_weeks(texts, headings[:1], options), {}
    weekday, _ = choose_weekday(set(pairs.values()), next(iter(pairs), ""), headings, options)
    for text, pair in pairs.items():
        weeks[text] = first_day(*pair, weekday)
        if weeks[text] is None:
            raise fail(text, no_such_week(pair, weekday))

    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    readings = [[weeks.get(text) or _date(text, order)[0] for text in texts] for order in orders]
    complete = [[day for day in days if day] for days in readings if None not in days]
    if not complete:
        if len(steps) > len(texts) / 2:
            readings = [[step_number(text) for text in texts]]
        text = texts[min(readings, key=lambda days: days.count(None)).index(None)]
        if year_and_week(text, bare=True):
            remedy = "If it is a week, give --week-start; write a month as 2016-05-01."
        else:
            remedy = "Write all times one way, such as 2016-01-31, 2016-W05 or 1, 2, 3."
        order = f" with --date-order {options.date_order}" if options.date_order else ""
        raise fail(text, f"{text!r} cannot be read as a date{order}. {remedy}")
    for text, dmy, mdy in zip(texts, complete[0], complete[-1], strict=True):
        if dmy != mdy:
            both = f"{date.fromordinal(dmy)} (day first) or {date.fromordinal(mdy)} (month first)"
            offers = [offer(f"the {ORDERS[order]} is first", date_order=order) for order in ORDERS]
            raise Stop(str(fail(text, f"the date {text!r} could be {both}.")), offers)
    if len(weeks) == len(texts):
        return complete[0], "week"
    are_ranges = any(all(_date(text, order)[1] == "range" for text in texts) for order in orders)
    return complete[0], "range" if are_ranges else "date"


def parse_time(
    text: str | int | date, options: ReadOptions | None = None, *, name: str = "time"
) -> pd.Timestamp | int:
    """One date, week or step number typed by a user. Errors call it `name`, such as "--start"."""
    texts, options = [clean(as_text(text))], options or ReadOptions()
    (value,), kind = parse_times(texts, [], options, lambda _, why: InputError(f"{name}: {why}"))
    return value if kind == "step" else pd.Timestamp(date.fromordinal(value))
