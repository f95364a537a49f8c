"""Times that were written down wrongly: by a spreadsheet, or at the turn of the year."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..options import Note
from .spellings import Fail
from .week_numbers import YearWeek, first_day

REMEDY = "Export the dates again, all in one form such as 2016-01-31."
OTHER_YEAR = {1: 1, 52: -1, 53: -1}  # how far off a calendar year beside these weeks may be
NEARBY = 28  # days from a week to the rest of its series, at most, for it to belong there


def _form(text: str) -> str:
    """A date's spelling, without what differs between dates that are spelled alike."""
    text = re.sub(r"[T ]+\d\d?:\d\d.*", "", text)
    text = re.sub(r"[^\W\d]+", "a", re.sub(r"(?<=\d)(st|nd|rd|th|er)|(?<=^\d{5})\.\d+", "", text))
    return re.sub(r"\d+", lambda number: "9" * max(len(number[0]), 2), text)


def _swapped(day: int) -> int:
    when = date.fromordinal(day)
    return date(when.year, when.day, when.month).toordinal() if when.day <= 12 else day


def check_date_forms(texts: Sequence[str], values: Sequence[int], fail: Fail, note: Note) -> None:
    """Refuse a mix of forms in which days and months were swapped, and note a likely swap.

    A spreadsheet rewrites the dates that fit its own order of day, month and year, and no others.
    """
    days = np.array(values)
    form, span = np.unique([_form(text) for text in texts], return_inverse=True)[1], np.ptp(days)

    swapped = np.array([_swapped(day) for day in values])
    could_swap = np.array([date.fromordinal(day).day <= 12 for day in values])
    if could_swap.all() or (swapped == days).all():
        return
    example = int(np.abs(swapped - days).argmax())
    written, meant = (date.fromordinal(each[example]) for each in (days, swapped))
    problem = f"{texts[example]!r} ({written}) may be {meant}, as a spreadsheet swaps the day and "
    problem += "the month where it can."
    # The dates that could be swapped have a form of their own, and fit the others better if so.
    if not set(form[could_swap]) & set(form[~could_swap]):
        holes = [np.diff(np.unique(d)).max(initial=0) for d in (swapped, days)]
        if np.ptp(swapped) < span or holes[0] < holes[1]:
            raise fail(texts[example], f"the dates mix forms, and {problem} {REMEDY}")
    elif (swapped != days).sum() > 2 and 2 * np.ptp(swapped) < span:
        note(f"the dates were read as written, but {problem}")


def mend_new_year(
    weeks: list[YearWeek], codes: Array, site: Array, weekday: int
) -> tuple[Array, Array]:
    """Each row's first day (NaN if it has none), and whether it was moved to the other year.

    A week that spans New Year is often given the calendar year of one of its days, so that week
    1 follows week 52 of the same year. Row i is in `weeks[codes[i]]`, and of `site[i]`.
    """
    stated = np.array([first_day(*week, weekday) for week in weeks], float)
    other = np.array([first_day(y + OTHER_YEAR.get(w, 0), w, weekday) for y, w in weeks], float)
    settled = stated == other
    if settled.all() or np.isnan(other[~settled]).all():
        return stated[codes], np.zeros(len(codes), bool)

    # Whatever the order of the rows: a week that stands alone, and fills a hole in the other year.
    fills_hole = np.zeros(len(weeks), bool)
    for k in np.flatnonzero(~settled & ~np.isnan(other)):
        rest = np.delete(stated, k)
        days = np.array([other[k] - 7, other[k] + 7, other[k], stated[k]])
        before, after, there, here = np.nanmin(np.abs(days[:, None] - rest), 1, initial=np.inf)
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


def note_seasons(note: Note, weeks: list[YearWeek], codes: Array) -> None:
    """Weeks 52, 1 and 2 of one year, in turn, suggest that the year is that of a season."""
    turns = [weeks[code] for code in pd.unique(codes)]
    for (year, week), one, two in zip(turns, turns[1:], turns[2:], strict=False):
        if week >= 52 and (one, two) == ((year, 1), (year, 2)):
            note(
                f"weeks 1 and 2 of {year} come after its week {week}, and were read as written. "
                f"If {year} names a season, give the weeks after New Year their own year."
            )
