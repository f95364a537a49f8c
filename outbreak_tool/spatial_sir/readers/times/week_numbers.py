"""Numbered weeks: how they are spelled, and on which day they start."""

import re
from collections.abc import Collection
from datetime import date

from ..labels import as_text, words
from ..options import ReadOptions
from ..vocabulary import ISO_WEEKS, SUNDAY_WEEKS, is_a

MONDAY, SUNDAY = 0, 6
DAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
YEARS = range(1700, 2200)
# DHIS2 puts the first day before the W, as in 2024SunW1.
WEEK_WORD = re.compile(
    r"(?P<day>mon|tue|wed|thu|fri|sat|sun)?w|(epi|iso|mmwr|cdc)?(wk|week)|epi|iso|mmwr|cdc|[ek]w|se?"
    r"|sem|semana|semaine|sett|settimana|(melde|kalender)?woche|epidem\w*|uke|vecka|[周週주]|неделя"
)
ISO_WEEK = re.compile(r"\d{4}-?W\d\d?")
FILLER = re.compile("de|del|d[oau]|of|n[or]?|[ao]|st|nd|rd|th|y|year|ano|年第?|第|년")

YearWeek = tuple[int, int]


def plain_integer(text: str) -> str:
    """A whole number without the point or exponent that software may have given it."""
    if re.fullmatch(r"-?\d+([.,]0+|([.,]\d+)?[eE]\+?\d\d?)", text):
        return as_text(float(text.replace(",", ".")))
    return text


def tokens(text: str) -> tuple[list[str], list[str]]:
    """The numbers in a text, and its words apart from such as "of"."""
    text = words(plain_integer(text))
    names = [word for word in re.findall(r"[^\W\d]+", text) if not FILLER.fullmatch(word)]
    return re.findall(r"\d+", text), names


def year_and_week(text: str, bare: bool) -> YearWeek | None:
    """Reads 2016-W05 and "semana 5 de 2016"; with `bare`, also 201605 and 2016-05."""
    numbers, names = tokens(text[:100])
    if not (names or bare) or not all(map(WEEK_WORD.fullmatch, names)):
        return None
    if [len(number) for number in numbers] == [6]:
        numbers = [numbers[0][:4], numbers[0][4:]]
    numbers.sort(key=len, reverse=True)
    if [len(number) for number in numbers] not in ([4, 1], [4, 2]):
        return None
    return int(numbers[0]), int(numbers[1])


def first_day(year: int, week: int, weekday: int) -> int | None:
    """The ordinal of a week's first day, if there is such a week.

    In ISO, MMWR and DHIS2 calendars alike, week 1 is the one that holds 4 January.
    """
    if year not in YEARS:
        return None
    one, next_one = (
        (day := date(y, 1, 4)).toordinal() - (day.weekday() - weekday) % 7 for y in (year, year + 1)
    )
    start = one + 7 * (week - 1)
    return start if one <= start < next_one else None


def asked_weekday(options: ReadOptions) -> int:
    return SUNDAY if options.week_start == "sunday" else MONDAY


def calendar_name(weekday: int) -> str:
    system = {MONDAY: "ISO weeks", SUNDAY: "epidemiological (MMWR) weeks"}.get(weekday, "weeks")
    return f"{system}, from {DAYS[weekday]}"


def choose_weekday(
    weeks: Collection[YearWeek], example: str, headings: list[str], options: ReadOptions
) -> tuple[int, str]:
    """The day on which the weeks start, and the evidence for it, if any.

    `example` is one week as the file spells it, and `headings` name the weeks, nearest first.
    """
    spelled = [WEEK_WORD.fullmatch(word) for word in tokens(example)[1]]
    if day := next((found["day"] for found in spelled if found and found["day"]), None):
        return [name[:3].lower() for name in DAYS].index(day), f"they are written {example}"
    if options.week_start:
        return asked_weekday(options), ""
    guess, why = MONDAY, ""
    for text in reversed([" ".join(tokens(example)[1]), *headings]):
        if is_a(ISO_WEEKS, text) or is_a(SUNDAY_WEEKS, text):
            guess, why = MONDAY if is_a(ISO_WEEKS, text) else SUNDAY, f"they are called {text!r}"
    if re.search(r"(?i)(\b|_)(iso|mmwr|cdc)", why):
        return guess, why
    # The two calendars have a week 53 in different years.
    other = MONDAY + SUNDAY - guess
    is_iso = guess == MONDAY and (why or ISO_WEEK.fullmatch(example))
    for year in sorted(year for year, week in weeks if week == 52):
        fits = [
            (first_day(year, 53, day) is None) != ((year, 53) in weeks) for day in (guess, other)
        ]
        if fits == [False, True] and (year, 53) in weeks:
            return other, f"{year} has a week 53"
        if fits == [False, True] and (year + 1, 1) in weeks and not is_iso:
            return other, f"{year} has no week 53"
    return guess, why


def no_such_week(named: YearWeek, weekday: int) -> str:
    year, week = named
    system = "ISO" if weekday == MONDAY else f"{DAYS[weekday]}-start"
    other = MONDAY if weekday == SUNDAY else SUNDAY
    remedy = f", or give --week-start {DAYS[other].lower()}" if first_day(*named, other) else ""
    return f"{year} has no {system} week {week}. Correct it{remedy}."
