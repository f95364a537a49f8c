"""Which intervals are fitted: all but those that come before the outbreak."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.readers import MAX_STEPS, InputError, Outbreak
from spatial_sir.workflow.units import interval_name, moment, several, time_in, when

LEAD_GUESS = 3  # generations from the start to the first interval
FEWEST_INTERVALS = 3
FEWEST_UNDER_DRIFT = 2  # its priors suit an outbreak, so that a hub's first round can be forecast
STRAY_SHARE = 0.01  # of all cases
STRAY_CASES = 5  # any more could be a small wave, which the drifting model can fit
MOST_CELLS = 2_000_000  # sites x intervals; the draws of their states then take about 5 GB


def lead_guess(generation: float) -> float:
    """The intervals from the start to the first count, before the counts have had their say."""
    return max(LEAD_GUESS * generation, 1.0)


def window(
    outbreak: Outbreak,
    start: str | int | date | None,
    generation: float,
    drift: bool,
    delay: float = 0.0,
) -> tuple[Outbreak, float, str]:
    """The outbreak from its first fitted interval, the time to that from its start, and a note.

    The mean `generation` time and `delay` to a count are in intervals. The start is that of the
    counts, which is the delay after that of the infections.
    """
    totals = np.nansum(outbreak.counts, axis=1)
    if not totals.any():
        raise InputError("The counts hold no case. Check --count-column, --since and --until.")
    if start is None:
        lead = lead_guess(generation)
        first = _first_interval(outbreak.counts, max(lead, 2), drift)
        why = "They come before the outbreak took hold; --start overrides this."
    else:
        offset = _offset(time_in(outbreak, start, "--start"), outbreak)
        first = max(int(np.ceil(offset + delay)), 0)
        lead = max(first - offset - delay, 0)
        why = f"They begin before the given start{', plus the delay' if delay else ''}."
        if lead > MAX_STEPS:
            raise InputError(f"--start is over {MAX_STEPS} intervals before the counts. Check it.")
        if totals[:first].sum() > totals.sum() / 2:
            raise InputError(
                f"--start is {moment(offset, outbreak)}, but most cases come before that. Give the "
                "day of the first infections, or choose a later wave with --since."
            )
    rest = replace(outbreak, counts=outbreak.counts[first:], times=outbreak.times[first:])
    needed = FEWEST_UNDER_DRIFT if drift else FEWEST_INTERVALS
    if (seen := int((~np.isnan(rest.counts)).any(axis=1).sum())) < needed:
        if (~np.isnan(outbreak.counts[:first])).any():
            raise InputError(_too_soon(outbreak, first, seen, needed, start is not None))
        raise InputError(
            f"The outbreak has counts for {several(seen, 'interval')}, and a fit needs "
            f"{needed}. Give a longer series, or finer intervals."
        )
    if rest.counts.size > MOST_CELLS:
        raise InputError(
            f"{len(rest.sites):,} sites by {len(rest.times):,} intervals is {rest.counts.size:,} "
            f"counts, and the limit is {MOST_CELLS:,}. Fit the last "
            f"{MOST_CELLS // len(rest.sites):,} intervals with --since, or merge sites."
        )
    note = (
        f"The intervals before {moment(first, outbreak)} ({first} of them, with "
        f"{totals[:first].sum():,.0f} cases) are left out. {why}"
    )
    return rest, lead, note if first else ""


def _too_soon(outbreak: Outbreak, first: int, seen: int, needed: int, start_given: bool) -> str:
    """Why a series that is long enough cannot be fitted from its interval `first`."""
    unit = interval_name(outbreak)
    lack = f"{several(seen, unit)} with counts, and a fit needs {needed}"
    if start_given:
        return f"--start leaves {lack}. Give an earlier one, or none."
    strays = np.nansum(outbreak.counts[:first])
    apart = f", apart from {several(int(strays), 'case')} long before," if strays else ""
    place = f"the last {unit}" if first == len(outbreak.times) - 1 else when(outbreak, [first])
    return (
        f"The first cases{apart} are in {place}, so the outbreak has {lack}. It is too soon to "
        f"tell how it grows: run this again when {several(needed - seen, f'more {unit}')} "
        f"{'is' if needed - seen == 1 else 'are'} in."
    )


def _first_interval(counts: Array, silence: float, drift: bool) -> int:
    """The first case, or the first after the last long silence that only stray cases precede."""
    totals = np.nansum(counts, axis=1)
    stray, clock = STRAY_SHARE * totals.sum(), np.arange(len(totals))
    if drift:
        stray = min(stray, STRAY_CASES + 0.5)
        clock = (~np.isnan(counts)).any(axis=1).cumsum()  # a gap in the records is no silence
    early = np.flatnonzero(totals[: np.searchsorted(totals.cumsum(), stray) + 1])
    after_silence = early[1:][np.diff(clock[early]) > silence]
    return int(after_silence[-1] if len(after_silence) else early[0])


def _offset(start: pd.Timestamp | int, outbreak: Outbreak) -> float:
    """How many intervals `start` is after the start of the first."""
    if isinstance(start, pd.Timestamp) != (outbreak.interval_days is not None):
        kind = "a step number" if outbreak.interval_days is None else "a date"
        first = outbreak.times.astype(str)[0]
        raise InputError(f"--start must be {kind}, like the counts' times, which begin at {first}.")
    if outbreak.monthly:  # months differ in length, and the first of one must give a whole number
        day, first = pd.Timestamp(start), outbreak.times[0]
        months = 12 * (day.year - first.year) + day.month - first.month
        return float(months + (day.day - 1) / day.days_in_month)
    gap = start - outbreak.times[0]
    return float(gap if outbreak.interval_days is None else gap.days / outbreak.interval_days)
