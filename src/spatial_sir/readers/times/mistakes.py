"""Dates that a spreadsheet has damaged.

A spreadsheet rewrites the dates that fit its own order of day, month and year, and leaves the
others as text. The result is a mix of forms, of which one is wrong.
"""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from ..options import Note
from .spellings import Fail

MONTHS = 12
REMEDY = "Export the dates again, all in one form such as 2016-01-31."


def _form(text: str) -> str:
    """A date's spelling, without what differs between dates that are spelled alike."""
    text = re.sub(r"[T ]+\d\d?:\d\d.*", "", text)
    text = re.sub(r"[^\W\d]+", "a", re.sub(r"(?<=\d)(st|nd|rd|th|er)|(?<=^\d{5})\.\d+", "", text))
    return re.sub(r"\d+", lambda number: "9" * max(len(number[0]), 2), text)


def _swapped(day: int) -> int:
    when = date.fromordinal(day)
    return date(when.year, when.day, when.month).toordinal() if when.day <= MONTHS else day


def check_date_forms(texts: Sequence[str], values: Sequence[int], fail: Fail, note: Note) -> None:
    """Refuse a mix of forms that disagree about when the series was, and note a likely swap."""
    days = np.array(values)
    _, form = np.unique([_form(text) for text in texts], return_inverse=True)
    span = np.ptp(days)

    def shown(index: int) -> str:
        return f"{texts[index]!r} ({date.fromordinal(days[index])})"

    if form.any():
        order = np.argsort(days)
        widest = np.diff(days[order]).argmax()
        earlier, later = order[: widest + 1], order[widest + 1 :]
        gap = days[later[0]] - days[earlier[-1]]
        if gap > max(2 * 365, span / 2) and not set(form[earlier]) & set(form[later]):
            raise fail(
                texts[max(earlier[-1], later[0])],
                f"the dates mix forms, with a gap of {gap / 365.25:.0f} years from "
                f"{shown(earlier[-1])} to {shown(later[0])}. A spreadsheet may have taken a day or "
                f"a month for the year. {REMEDY}",
            )

    swapped = np.array([_swapped(day) for day in values])
    could_swap = np.array([date.fromordinal(day).day <= MONTHS for day in values])
    if could_swap.all() or (swapped == days).all():
        return
    example = int(np.abs(swapped - days).argmax())
    problem = (
        f"{shown(example)} may be {date.fromordinal(swapped[example])}, as a spreadsheet swaps the "
        "day and the month where it can."
    )
    # The dates that could be swapped have a form of their own, and fit the others better if so.
    if not set(form[could_swap]) & set(form[~could_swap]):
        holes = [np.diff(np.unique(d)).max(initial=0) for d in (swapped, days)]
        if np.ptp(swapped) < span or holes[0] < holes[1]:
            raise fail(texts[example], f"the dates mix forms, and {problem} {REMEDY}")
    elif (swapped != days).sum() > 2 and 2 * np.ptp(swapped) < span:
        note(f"the dates were read as written, but {problem}")
