"""Calendar months, which are numbered from January of the year 0."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from itertools import takewhile

import numpy as np

from ..labels import words
from .week_numbers import YEARS, tokens, year_and_week

MEAN_MONTH = 365.25 / 12  # days
# In English, Spanish, Portuguese, French, Italian, German and Dutch.
MONTH_NAMES = [
    "january enero janeiro janvier gennaio januari janner",
    "february febrero fevereiro fevrier febbraio februari",
    "march marzo marco mars marz mrz maart mrt",
    "april abril avril aprile",
    "mayo maio maggio mei",
    "june junio junho juin giugno",
    "july julio julho juillet luglio",
    "augustus agosto aout",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre ottobre oktober",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dicembre dezember",
]
MONTH_WORD = re.compile("m|mo|month|mes|mois|monat|月|월")  # as in 2016M01


def month_named(word: str) -> int | None:
    """The month, from 1, whose name is the word or begins with its three letters or more."""
    start = " " + words(word)
    fits = [month for month, names in enumerate(MONTH_NAMES, 1) if start in " " + names]
    return fits[0] if len(fits) == 1 and len(start) > 3 else None


def month_of(day: int) -> int:
    when = date.fromordinal(day)
    return 12 * when.year + when.month - 1


def month_start(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def spelled_month(text: str, bare: bool) -> int | None:
    """Reads "Jan 2016", "Jan-16" and 2016M01; with `bare`, also 2016-01, 01/2016 and 201601."""
    numbers, names = tokens(text[:100])
    if len(numbers) == len(names) == 1 and (month := month_named(names[0])):
        if len(numbers[0]) == 2 and text[0].isalpha():
            numbers = [str(datetime.strptime(str(int(numbers[0])).zfill(2), "%y").year)]
        pair = (int(numbers[0]), month)
    elif (names or bare) and all(map(MONTH_WORD.fullmatch, names)):
        pair = year_and_week(" ".join(numbers), bare=True) or (0, 0)
    else:
        return None
    return 12 * pair[0] + pair[1] - 1 if pair[0] in YEARS and 1 <= pair[1] <= 12 else None


def read_months(texts: Sequence[str]) -> list[int] | None:
    """The months, if the texts are spelled so, and are not quarters, or days such as "Jan 16"."""
    months = list(takewhile(bool, (spelled_month(text, bare=True) or 0 for text in texts)))
    is_monthly = len(months) == len(texts) and 1 in np.diff([*np.unique(months), 0])
    return months if is_monthly or len(months) == len(texts) == 1 else None


def months_of_dates(days: Sequence[int]) -> list[int] | None:
    """The months, if the dates are a month apart: on one day of each, or on its last."""
    if len(set(days)) < 2 or np.diff(np.unique(days)).min() not in (28, 29, 30, 31):
        return None
    own, next_day = ({date.fromordinal(day + k).day for day in days} for k in (0, 1))
    is_monthly = {1} in (own, next_day) or (len(own) == 1 and len(set(days)) > 2)
    return [month_of(day) for day in days] if is_monthly else None
