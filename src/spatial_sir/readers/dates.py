"""Times as people write them. A date becomes its ordinal day; a step number stays as it is."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date

import pandas as pd
from epiweeks import Week

from .files import as_text
from .labels import clean, words
from .options import InputError, ReadOptions
from .vocabulary import WEEK, is_a

# How each month's name begins in English, Spanish, Portuguese, French, Italian and German.
MONTHS = ["jan|ene|gen", "fe[bv]", "mar|mrz", "a[pbv]r", "ma[yig]", "jun|juin|giu"]
MONTHS += ["jul|juil|lug", "aug|ago|aou", "se[pt]", "o[ckut]t", "nov", "d[ei][cz]"]
CLOCK = r"(?i)[T ,:]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?[A-Z]{0,4} ?([+-]\d\d(:?\d\d)?)?$"
WEEK_WORD = "(?:w|wk|week|ew|kw|se|s)"
SERIAL_ZERO = date(1899, 12, 30).toordinal()
YEARS = range(1700, 2200)

Fail = Callable[[str, str], InputError]


def week_start(options: ReadOptions, heading: str = "") -> str:
    return options.week_start or ("sunday" if "mmwr" in heading.lower() else "monday")


def _year_and_week(text: str, bare: bool) -> tuple[int, int] | None:
    """Reads 2016-W05 and week 5 2016; with `bare`, also 201605 and 2016-05."""
    text = words(text)
    if found := re.fullmatch(rf"(\d{{4}}) ?{WEEK_WORD} ?(\d\d?)", text):
        return int(found[1]), int(found[2])
    if found := re.fullmatch(rf"{WEEK_WORD}{'?' * bare} ?(\d\d?) (\d{{4}})", text):
        return int(found[2]), int(found[1])
    found = re.fullmatch(r"(\d{4})( \d\d?|\d\d)", text)
    return (int(found[1]), int(found[2])) if bare and found else None


def _day(text: str, order: str) -> int | None:
    """The ordinal of a calendar date. `order` matters only if it is all digits, year last."""
    text = re.sub(CLOCK, "", unicodedata.normalize("NFKC", text))
    if re.fullmatch(r"[1-7]\d{4}(\.\d+)?", text):
        return SERIAL_ZERO + int(float(text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[a-z]+", words(text))
    numbers = [part for part in parts if part.isdecimal()]
    named = [i for p in parts for i, month in enumerate(MONTHS, 1) if re.match(month, p)]
    if named and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(named[-1])  # the last, as "mardi" and "martes" are not March
    elif len(numbers) != 3 or "w" in parts:
        return None
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    full_year = int(year) + (len(year) == 2) * (2000 if int(year) < 69 else 1900)
    try:
        return date(full_year, int(month), int(day)).toordinal() if full_year in YEARS else None
    except (ValueError, OverflowError):
        return None


def plain_integer(text: str) -> str:
    """A whole number without the point or exponent that software may have given it."""
    if re.fullmatch(r"-?\d+([.,]0+|([.,]\d+)?[eE]\+?\d\d?)", text):
        return as_text(float(text.replace(",", ".")))
    return text


def _step(text: str) -> int | None:
    pattern = r"(?i)(?:(?:week|wk|w|day|step|t)[ _]?)?(-?\d{1,4})"
    found = re.fullmatch(pattern, plain_integer(text))
    return int(found[1]) if found else None


def looks_like_time(text: str) -> bool:
    is_date = _day(text, "dmy") or _day(text, "mdy") or _year_and_week(text, bare=True)
    return bool(is_date) or _step(text) is not None


def parse_times(
    texts: Sequence[str], heading: str, options: ReadOptions, fail: Fail
) -> tuple[list[int], str]:
    """Read distinct texts under one convention. Their kind is "step", "week" or "date"."""
    steps = [step for text in texts if (step := _step(text)) is not None]
    if len(steps) == len(texts):
        return steps, "step"
    # 2016-05 could be a month, unless the heading or a number above 12 says otherwise.
    pairs = [_year_and_week(text, bare=True) for text in texts]
    bare = is_a(WEEK, heading) or bool(options.week_start) or any(p and p[1] > 12 for p in pairs)
    sunday = week_start(options, heading) == "sunday"
    weeks = {}
    for text in texts:
        if (pair := _year_and_week(text, bare)) and pair[0] in YEARS:
            try:
                weeks[text] = Week(*pair, "cdc" if sunday else "iso").startdate().toordinal()
            except ValueError:
                system, other = ("Sunday-start", "monday") if sunday else ("ISO", "sunday")
                problem = f"{pair[0]} has no {system} week {pair[1]}. Correct it, or"
                raise fail(text, f"{problem} number weeks by --week-start {other}.") from None

    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    readings = [[weeks.get(text) or _day(text, order) for text in texts] for order in orders]
    complete = [[day for day in days if day] for days in readings if None not in days]
    if not complete:
        numbered = len(steps) > len(texts) / 2
        best = [*map(_step, texts)] if numbered else min(readings, key=lambda d: d.count(None))
        text = texts[best.index(None)]
        if _year_and_week(text, bare=True):
            remedy = "If it is a week, give --week-start; number months 1, 2, 3, ... as steps."
        else:
            remedy = "Write all times one way, such as 2016-01-31, 2016-W05 or 1, 2, 3."
        order = f" with --date-order {options.date_order}" if options.date_order else ""
        raise fail(text, f"{text!r} cannot be read as a date{order}. {remedy}")
    for text, one, other_day in zip(texts, complete[0], complete[-1], strict=True):
        if one != other_day:
            raise fail(
                text,
                f"the date {text!r} could be {date.fromordinal(one)} (day first) or "
                f"{date.fromordinal(other_day)} (month first). Say which with --date-order dmy "
                "or --date-order mdy.",
            )
    return complete[0], "week" if len(weeks) == len(texts) else "date"


def parse_time(
    text: str | int | date, options: ReadOptions | None = None, *, name: str = "time"
) -> pd.Timestamp | int:
    """One date, week or step number typed by a user. Errors call it `name`, such as "--start"."""
    (value,), kind = parse_times(
        [clean(as_text(text))],
        "",
        options or ReadOptions(),
        lambda _, problem: InputError(f"{name}: {problem}"),
    )
    return value if kind == "step" else pd.Timestamp(date.fromordinal(value))
