"""A backtest's origins, the data as they stood at each, and the counts that can judge them."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow.fits import reporting
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.fits.window import FEWEST_INTERVALS
from spatial_sir.workflow.units import labels, last_days, starts, time_in

SETTLED = 0.9  # the share of a count that must be in for it to judge a forecast fairly


class Origin(NamedTuple):
    """The position of the first interval forecast, and the date of the version known, if any."""

    position: int
    as_of: np.datetime64 | None = None


def before(outbreak: Outbreak, origin: Origin) -> Outbreak:
    """All that a forecaster may see at an origin."""
    if origin.as_of is not None:
        outbreak = outbreak.as_of(origin.as_of)
    counts, times = outbreak.counts[: origin.position], outbreak.times[: origin.position]
    known = {
        name: frame.loc[: times[-1]] for name, frame in (outbreak.time_covariates or {}).items()
    }
    return replace(outbreak, counts=counts, times=times, time_covariates=known or None)


def settings_at(outbreak: Outbreak, settings: Settings, origin: Origin) -> Settings:
    """Without versions, only the end of the file is incomplete, wherever the origin is."""
    if settings.completeness is None or outbreak.versions is not None:
        return settings
    seen = reporting.shares(settings.completeness)[len(outbreak.times) - origin.position :]
    return replace(settings, completeness=tuple(seen) or None)


def finished(outbreak: Outbreak, settings: Settings) -> int:
    """How many intervals to score: none that is still running, or is said to be incomplete."""
    if outbreak.versions is not None:
        return int(np.sum(last_days(outbreak) <= outbreak.versions.dates[-1]))
    given = settings.completeness
    return len(outbreak.times) - (0 if given is None else len(reporting.shares(given)))


def unsettled(outbreak: Outbreak, settings: Settings) -> str:
    """A warning if, by earlier revisions, the last version's newest counts will still grow."""
    if outbreak.versions is None:
        return ""
    share = reporting.surveillance(outbreak, None, None).share_in[: finished(outbreak, settings)]
    if not (short := np.flatnonzero(share < SETTLED)).size or short[0] < FEWEST_INTERVALS:
        return ""
    return (
        f"Its counts from {labels(outbreak)[short[0]]} on are probably under {SETTLED:.0%} "
        "complete, which makes a right forecast look too high. Leave them out with --until "
        f"{last_days(outbreak)[short[0] - 1].date()}."
    )


def origins_from(outbreak: Outbreak, from_time: str | int | date | None) -> list[Origin]:
    """Each interval from the one that holds `from_time`; with versions, those that were next."""
    positions = range(_first_position(outbreak, from_time), len(outbreak.times))
    if outbreak.versions is None:
        return [Origin(position) for position in positions]
    dates = _first_versions(outbreak)
    if origins := [Origin(p, dates[p]) for p in positions if p in dates]:
        return origins
    raise InputError(
        f"No version of the counts ends between {labels(outbreak)[positions[0] - 1]} and the last "
        "interval, so no forecast can be made as things then stood. Give an earlier --from, or "
        "more versions."
    )


def _first_versions(outbreak: Outbreak) -> dict[int, np.datetime64]:
    """For each interval, the first version whose newest finished interval is the one before it."""
    assert outbreak.versions is not None
    ends = last_days(outbreak)
    first: dict[int, np.datetime64] = {}
    for day in outbreak.versions.dates:
        published = ~np.isnan(outbreak.versions.counts_on(day)).all(axis=1)
        known = np.flatnonzero(published & (ends <= day))
        if len(known):
            first.setdefault(int(known[-1]) + 1, day)
    return first


def _first_position(outbreak: Outbreak, from_time: str | int | date | None) -> int:
    times, names = outbreak.times, labels(outbreak)
    if len(times) <= FEWEST_INTERVALS:
        raise InputError(
            f"The counts cover {len(times)} intervals, and a backtest needs {FEWEST_INTERVALS} to "
            "fit and one more to forecast. Give a longer series, or finer intervals."
        )
    if from_time is None:
        return max(len(times) // 2, FEWEST_INTERVALS)
    time = time_in(outbreak, from_time, "--from")
    if isinstance(time, pd.Timestamp) == (outbreak.interval_days is not None):
        position = int(np.sum(starts(outbreak, 1) <= time)) - 1
        if FEWEST_INTERVALS <= position < len(times):
            return position
    raise InputError(
        f"--from must be a {'step' if outbreak.interval_days is None else 'date'} from "
        f"{names[FEWEST_INTERVALS]} to {names[-1]}, so that there are {FEWEST_INTERVALS} "
        f"intervals to fit and one to forecast; not {str(time).removesuffix(' 00:00:00')}."
    )
