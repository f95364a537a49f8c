"""Numbered weeks: how they are spelled, on which day they start, and whose year they are."""

import re
from collections.abc import Collection
from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..labels import words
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
FILLER = re.compile("de|del|d[oau]|of|n[or]?|[ao]|st|nd|rd|th|y|year|ano|年第?|第|년")
NEARBY = 28  # days from a week to the rest of its series, at most, for it to belong there

YearWeek = tuple[int, int]


def tokens(text: str) -> tuple[list[str], list[str]]:
    """The numbers in a text, and its words apart from such as "of"."""
    text = words(text)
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
    is_iso = guess == MONDAY and (why or re.fullmatch(r"\d{4}-?W\d\d?", example))
    for year in sorted(year for year, week in weeks if week == 52):
        fits = [
            (first_day(year, 53, day) is None) != ((year, 53) in weeks) for day in (guess, other)
        ]
        if fits == [False, True] and (year, 53) in weeks:
            return other, f"{year} has a week 53"
        if fits == [False, True] and (year + 1, 1) in weeks and not is_iso:
            return other, f"{year} has no week 53"
    return guess, why


def mend_new_year(
    weeks: list[YearWeek], codes: Array, site: Array, weekday: int
) -> tuple[Array, Array]:
    """Each row's first day (NaN if it has none), and whether it was moved to the other year.

    A week that spans New Year is often given the calendar year of one of its days, so that week
    1 follows week 52 of the same year. Row i is in `weeks[codes[i]]`, and of `site[i]`.
    """
    years = [year + (week == 1) - (week >= 52) for year, week in weeks]
    stated = np.array([first_day(*week, weekday) for week in weeks], float)
    other = np.array(
        [first_day(y, w, weekday) for y, (_, w) in zip(years, weeks, strict=True)], float
    )
    settled = stated == other
    if settled.all() or np.isnan(other[~settled]).all():
        return stated[codes], np.zeros(len(codes), bool)

    def distance(days: Array, to: Array) -> Array:
        return np.nanmin(np.abs(days[:, None] - to), axis=1, initial=np.inf)

    # Whatever the order of the rows: a week that stands alone, and fills a hole in the other year.
    fills_hole = np.zeros(len(weeks), bool)
    for k in np.flatnonzero(~settled & ~np.isnan(other)):
        rest = np.delete(stated, k)
        before, after, there, here = distance(
            np.array([other[k] - 7, other[k] + 7, other[k], stated[k]]), rest
        )
        is_hole = before == after == 0 < there or (np.isnan(stated[k]) and min(before, after) == 0)
        fills_hole[k] = is_hole and here > NEARBY
    moved = fills_hole[codes]
    day = np.where(moved, other[codes], stated[codes])
    if _in_order(day, site) or not _in_order(stated[codes][settled[codes]], site[settled[codes]]):
        return day, moved

    # By the order of the rows: a week that is near its site's other rows only in the other year.
    anchors = pd.Series(np.where(settled, stated, np.nan)[codes]).groupby(site)
    around = anchors.ffill().to_numpy(), anchors.bfill().to_numpy()
    there, here = (np.fmin(*(np.abs(d[codes] - a) for a in around)) for d in (other, stated))
    in_turn = moved | ((there <= NEARBY) & ~(here <= there))
    mended = np.where(in_turn, other[codes], stated[codes])
    return (mended, in_turn) if _in_order(mended, site) else (day, moved)


def _in_order(day: Array, site: Array) -> bool:
    """Whether each site's rows run forward in time, or each site's backward."""
    order = np.argsort(site, kind="stable")
    change = np.diff(day[order])[site[order][1:] == site[order][:-1]]
    return bool((change >= 0).all() or (change <= 0).all())
