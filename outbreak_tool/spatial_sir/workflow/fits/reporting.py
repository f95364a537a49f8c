"""From an outbreak and what its user knows, to how it was reported, and that in words."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from spatial_sir.filter.reporting.completeness import LEAST_IN, Completeness
from spatial_sir.filter.reporting.gaps import runs
from spatial_sir.filter.reporting.ladder import FEWEST_PAIRS, RUNGS, Triangle
from spatial_sir.filter.reporting.surveillance import Surveillance
from spatial_sir.filter.reporting.weekdays import FEWEST_DAYS, WEEK, chance_of_pattern, closed_days
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.window import FEWEST_INTERVALS
from spatial_sir.workflow.units import (
    Period,
    duration,
    in_steps,
    interval_name,
    labels,
    last_days,
    percent,
    several,
    when,
)

Shares = str | float | Sequence[float]
PLAIN_PATTERN = 0.1  # a weekday's effect that is worth a note
PATTERN_BY_CHANCE = 0.002  # the largest p-value at which one is announced
MONTHS_A_YEAR = 12
NAMED = 3  # gaps or sites in a note


def delay_steps(outbreak: Outbreak, delay: Period | None) -> float:
    """`--delay` in intervals."""
    steps = 0.0 if delay is None else in_steps(delay, outbreak.interval_days, "--delay")
    if steps >= len(outbreak.times):
        raise InputError(
            f"--delay is {duration(steps, outbreak)}, and the counts cover only "
            f"{duration(len(outbreak.times), outbreak)}. Check its unit, or give a longer series."
        )
    return steps


def surveillance(
    outbreak: Outbreak, completeness: Shares | None, delay: Period | None
) -> Surveillance:
    """Raises InputError if `completeness` or `delay` does not suit the outbreak."""
    (n_times, n_sites), steps = outbreak.counts.shape, delay_steps(outbreak, delay)
    counts = outbreak.counts.astype(float)
    known: Completeness | None
    if completeness is not None:
        newest_first = shares(completeness)
        if len(newest_first) > n_times:
            raise InputError(
                f"--completeness has {len(newest_first)} shares, and only {n_times} intervals are "
                "fitted. Give those of the last intervals alone, newest first."
            )
        if n_times - np.sum(newest_first < LEAST_IN) < FEWEST_INTERVALS:
            raise InputError(
                f"--completeness leaves fewer than {FEWEST_INTERVALS} intervals with any cases in."
            )
        known = Completeness.given(newest_first, n_sites)
    else:
        known = _learned(outbreak)
        if known is None and _still_running(outbreak):
            counts[-1] = np.nan
    lengths = None
    if outbreak.monthly:
        months = outbreak.times.append(outbreak.future_times(MONTHS_A_YEAR))
        lengths = np.asarray(months.days_in_month / outbreak.interval_days)
    daily = outbreak.interval_days == 1
    return Surveillance.of(
        counts, daily=daily, completeness=known, delay=steps, lengths=lengths, tests=outbreak.tests
    )


def as_they_are(outbreak: Outbreak) -> Surveillance:
    """For the emulator. Raises InputError if the counts are known to need more than that."""
    if outbreak.tests is not None:
        raise InputError(
            "--method emulator takes the counts as they are. Drop --tests-column, or use "
            "--method filter."
        )
    plain = Surveillance.plain(outbreak.counts)
    if _settled(outbreak):
        return plain
    remedy, learned = "Use --method filter", surveillance(outbreak, None, None)
    unsettled = int(_still_running(outbreak)) if learned.completeness is None else learned.unsettled
    if not unsettled:
        return plain
    if (kept := len(outbreak.times) - unsettled) >= FEWEST_INTERVALS:
        remedy += f", or leave them out with --until {last_days(outbreak)[kept - 1].date()}"
    raise InputError(
        "--method emulator takes the counts as final, and the versions show that those of the last "
        f"{several(unsettled, interval_name(outbreak))} are not. {remedy}."
    )


def shares(completeness: Shares) -> Array:
    """The shares of `--completeness`, newest first."""
    example = "as in 0.4,0.85 if the last interval is 40% complete and the one before it 85%"
    parts = completeness.split(",") if isinstance(completeness, str) else np.ravel(completeness)
    try:
        values = np.array([float(part) for part in parts])
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not len(values) or not np.all((values >= 0) & (values <= 1)):
        raise InputError(
            f"--completeness must be shares from 0 to 1, {example}; not {completeness}."
        )
    return values


def _published(outbreak: Outbreak) -> Array:
    """When each version came out, in intervals from the start of the first; none without any."""
    if outbreak.versions is None:
        return np.zeros(0)
    days = (pd.DatetimeIndex(outbreak.versions.dates) - outbreak.times[0]).days
    return np.asarray(days / outbreak.interval_days)


def _learned(outbreak: Outbreak) -> Completeness | None:
    if (versions := outbreak.versions) is None or _settled(outbreak):
        return None

    @cache
    def counts_in(version: int) -> Array:
        return versions.counts_on(versions.dates[version])

    cycle = WEEK if outbreak.interval_days == 1 else 1
    return Completeness.learned(Triangle.of(counts_in, _published(outbreak), cycle))


def _settled(outbreak: Outbreak) -> bool:
    """Whether the counts have no versions, or are too old for any more revisions."""
    lately = RUNGS * (WEEK if outbreak.interval_days == 1 else 1)
    return outbreak.versions is None or _published(outbreak)[-1] >= len(outbreak.times) + lately


def _still_running(outbreak: Outbreak) -> bool:
    """Whether the last version came out before the last day of the last interval."""
    if outbreak.versions is None or outbreak.lengths is None:
        return False
    days_in = (pd.Timestamp(outbreak.versions.dates[-1]) - outbreak.times[-1]).days + 1
    return bool(days_in < outbreak.lengths[-1])


def notes(outbreak: Outbreak, surveillance: Surveillance, given: bool) -> tuple[str, ...]:
    """What was made of the reporting. `given` is whether the user gave the completeness."""
    return (
        *_completeness(outbreak, surveillance, given),
        *_gaps(outbreak, surveillance),
        *_weekdays(outbreak, surveillance),
    )


def _completeness(outbreak: Outbreak, surveillance: Surveillance, given: bool) -> Iterator[str]:
    unit = interval_name(outbreak)
    if surveillance.completeness is None:
        if not _settled(outbreak):
            running = f" The last {unit} is still running, and is left out."
            yield (
                "There are too few versions to learn how complete the last counts are: it takes "
                f"{FEWEST_PAIRS + 1} recent ones, at regular times. They are taken as final, so "
                "the latest Rt may be too low. Give more versions, or --completeness."
                + (running if _still_running(outbreak) else "")
            )
        return
    share = surveillance.share_in
    if np.isnan(share[-1]):
        yield (
            f"No earlier version shows a {unit} so soon, so there is no telling how complete the "
            "last one is. It is left out."
        )
    newest = np.nan_to_num(share[::-1][:NAMED])
    source = "as given" if given else "by how earlier versions were revised"
    yield (
        f"The last {len(newest)} {unit}s, newest first, are taken to hold "
        f"{some(f'{value:.0%}' for value in newest)} of their final counts, {source}. Rt and the "
        "forecasts allow for that, and nowcast.csv has the final counts to expect."
    )
    if (silences := surveillance.completeness.silences) is not None and silences.any():
        late = (
            f"{outbreak.names[i]} ({several(silences[i], unit)})" for i in np.flatnonzero(silences)
        )
        yield (
            f"Nothing new has come from {some(late, NAMED)}. The last "
            "counts there are taken to be only as complete as when they were sent."
        )
    if given and newest[0] > newest[1] and outbreak.interval_days != 1:
        yield f"--completeness makes the last {unit} more complete than the one before. Check that."


def _gaps(outbreak: Outbreak, surveillance: Surveillance) -> Iterator[str]:
    unit = interval_name(outbreak)
    missing, carried = surveillance.gaps
    leading = np.logical_and.accumulate(missing | np.isnan(surveillance.given))
    leading &= (leading & missing & (surveillance.given == 0)).any(axis=0)
    if len(joined := np.flatnonzero(leading[0] & ~leading[-1])):
        firsts = labels(outbreak)[leading.sum(axis=0)[joined]]
        late = (f"{outbreak.names[i]} (from {t})" for i, t in zip(joined, firsts, strict=True))
        yield (
            "Some sites go from 0 to large counts at once, and are treated as having joined the "
            f"reporting late, not as new outbreaks: {some(late, NAMED, len(joined))}."
        )
        missing = missing & ~leading
    if missing.any():
        first_lump = (
            " and a first lump of unknown length" if surveillance.given[missing].any() else ""
        )
        yield (
            f"Zeros amid large counts{first_lump} are treated as not reported: "
            f"{_places(outbreak, missing, surveillance.given)}."
        )
    if carried.any():
        yield (
            f"The cases of some {unit}s were reported later, in one lump, which is treated as a "
            f"sum over those {unit}s: {_places(outbreak, carried, surveillance.given)}. "
            f"Forecasts are for reports that come every {unit}."
        )


def _places(outbreak: Outbreak, mask: Array, counts: Array) -> str:
    """The latest runs of a mask (time, site), with their sites."""
    everywhere = np.asarray((mask | np.isnan(counts)).all(axis=1) & mask.any(axis=1))
    found = [(stop, start, "all sites") for start, stop in runs(everywhere)]
    for site in np.flatnonzero((mask & ~everywhere[:, None]).any(axis=0)):
        own = [(a, b) for a, b in runs(mask[:, site]) if not everywhere[a:b].all()]
        found += [(stop, start, outbreak.names[site]) for start, stop in own]
    latest = sorted(found, reverse=True)
    texts = (f"{when(outbreak, range(start, stop))} at {name}" for stop, start, name in latest)
    return some(texts, NAMED, len(found))


def _weekdays(outbreak: Outbreak, surveillance: Surveillance) -> Iterator[str]:
    if outbreak.interval_days != 1:
        return
    if len(outbreak.times) < FEWEST_DAYS:
        yield (
            f"{several(len(outbreak.times), 'day')} are too few to learn a weekly pattern from. If "
            "fewer cases are reported on some weekdays, the latest Rt may be far out."
        )
        return
    effect = np.average(surveillance.calendar[-WEEK:], 1, np.nansum(surveillance.given, axis=0) + 1)
    known = surveillance.reporting.share[: len(outbreak.times)] / surveillance.calendar
    chance = chance_of_pattern(surveillance.counts, known)
    evident = chance < PATTERN_BY_CHANCE or closed_days(surveillance.given).any()
    if evident and np.abs(effect - 1).max() > PLAIN_PATTERN:
        days = outbreak.times[-WEEK:].day_name()
        low, high = effect.argmin(), effect.argmax()
        yield (
            f"Reports follow the week: a {days[low]} has {percent(round(effect[low], 2))} of an "
            f"average day's, and a {days[high]} {effect[high]:.0%}. Rt allows for that, and the "
            "forecasts follow it."
        )
