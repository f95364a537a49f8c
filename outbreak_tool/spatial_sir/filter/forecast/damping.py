"""Damping a forecast's growth, and scaling its spread, by the series' own record.

The likelihood judges only the next interval, and further ahead a model carries its present course
too far. So the filter forecasts four weeks from each earlier origin, and its errors in log counts
are regressed on what it knew then:

    the error that all sites share  ~  rise + fall + momentum,
    a site's own error              ~  its own growth.

`rise` and `fall` are the growth that was forecast for the map, where it is above and below 0, and
`momentum` is the last week's growth, carried on for a week and then by the root of the weeks ahead,
up to four. The priors on the coefficients are round figures from 14 real series; a long record
overrules them.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.history import Predictions
from spatial_sir.filter.parameters import Parameters
from spatial_sir.filter.runs import Filter
from spatial_sir.model import Array

WEEKS_AHEAD = 4
MEMORY, LONGEST_RECORD = 100, 160  # in weeks: an origin this old has 1 / e of the weight, and none
PRIOR_MEAN, PRIOR_SD = np.array([-0.5, -0.35, 0.2, -0.45]), 0.15  # rise, fall, momentum, own growth
PRIOR_ORIGINS = 8  # the weight of the model's own spread
LARGEST_SQUARE = 9.0  # of a standardised error; beyond it, the rare events answer for it
# Where transmission drifts by much less than this in an infectious period, the model is trusted.
SLIGHT_DRIFT = 0.04
SHARED_FLOOR = 0.003  # of the variance of a shared error a week ahead, so that no origin rules
OWN_FLOOR, FEW_SITES = 0.03, 5.0  # the same for a site; and the weight that shrinks a mean to 0


class Correction(NamedTuple):
    """`shift` (horizon, site) is added to log counts, and `spread` (horizon,) multiplies the
    variance that the sites share."""

    shift: Array
    spread: Array

    def applied(self, ahead: Predictions) -> Predictions:
        """For forecasts (draw, horizon, site)."""
        horizon = ahead.mean.shape[1]
        mean = ahead.mean * np.exp(self.shift[:horizon])
        squared_ratio = np.exp(2 * self.shift[:horizon])
        return ahead._replace(
            mean=mean,
            variance=mean + (ahead.variance - ahead.mean) * squared_ratio,
            outlier_variance=mean + (ahead.outlier_variance - ahead.mean) * squared_ratio,
            shared_variance=ahead.shared_variance * self.spread[:horizon, None],
        )


class _Forecast(NamedTuple):
    """One origin's forecast of evenly reported counts.

    Attributes:
        mean, weight: (horizon, site); the second is the precision of a site's own error.
        shared_variance: (horizon,).
        shared: The three predictors that the sites share, (horizon, 3).
        own: (horizon, site).
    """

    mean: Array
    weight: Array
    shared_variance: Array
    shared: Array
    own: Array

    @classmethod
    def of(cls, ahead: Predictions, share: Array, before: Array, week: int) -> "_Forecast":
        """From eight points' forecasts, their reported `share`, and the even counts `before`."""
        mean, variance, shared_variance = (
            np.median(np.nan_to_num(field), axis=0)
            for field in (ahead.mean, ahead.variance, ahead.shared_variance)
        )
        mean = np.maximum(mean, 1e-4 * share)
        weight = 1 / (np.log1p(np.maximum(variance - mean, 0) / mean**2) + 1 / mean + OWN_FLOOR)
        mean = mean / share
        logs, weeks = np.log1p(mean), np.arange(1, len(mean) + 1) / week
        last, previous = (
            np.log1p(_mean(part)) for part in (before[-week:], before[-2 * week : -week])
        )
        slope = logs[1] - logs[0]
        level = np.where(np.isnan(last), logs[0] - slope, last + slope * (week - 1) / 2)
        growth = _shared(logs - level, weight)
        momentum = _shared(last - previous, weight[:week].max(axis=0)) * np.minimum(
            weeks, np.sqrt(weeks)
        )
        momentum[WEEKS_AHEAD * week :] = momentum[: WEEKS_AHEAD * week][-1]
        # A closed day's expected count is only its floor, so growth is from the first open one.
        opening = np.argmax(share[:week] >= share[:week].max(axis=0) / 10, axis=0)
        own = np.log(mean / mean[opening, np.arange(mean.shape[1])])
        shared = np.column_stack([np.maximum(growth, 0), np.minimum(growth, 0), momentum])
        return cls(
            mean,
            weight,
            np.median(shared_variance, axis=1),
            shared,
            own - _shared(own, weight)[:, None],
        )

    def errors(self, counts: Array) -> tuple[Array, Array]:
        """The shared (horizon,) and own (horizon, site) errors in log counts; NaN where missing."""
        # The log of a count falls short of the log of its mean by half its variance.
        shortfall = np.minimum(1 / self.weight - OWN_FLOOR, 0.5) / 2 * self.mean / (self.mean + 1)
        errors = np.log1p(counts) - np.log1p(self.mean) + shortfall
        shared = np.where(np.isnan(counts).all(axis=1), np.nan, _shared(errors, self.weight))
        return shared, errors - shared[:, None]


def _mean(counts: Array) -> Array:
    """Over time, of the counts that there are."""
    seen = (~np.isnan(counts)).sum(axis=0)
    return np.nansum(counts, axis=0) / np.where(seen, seen, np.nan)


def _shared(values: Array, weight: Array) -> Array:
    """The weighted mean over sites, which is near 0 if there are few cases."""
    weight = np.where(np.isnan(values), 0, weight)
    return (np.nan_to_num(values) * weight).sum(axis=-1) / (weight.sum(axis=-1) + FEW_SITES)


def intervals_a_week(year: float | None, generation: float) -> int:
    """At least one. Without dates, half a generation stands for a week."""
    return max(round(year / 52) if year else int(generation / 2), 1)


def correction(filter: Filter, p: Parameters, step: float, week: int) -> Correction:
    """For the intervals after `filter`'s counts, of which there are four weeks or more.

    p holds eight points, and a week has `week` intervals.
    """
    reach, now, counts = WEEKS_AHEAD * week, filter.observed, filter.even_counts
    origins = [*range(now, max(now - LONGEST_RECORD * week, 2 * week - 1), -week)][::-1] or [now]
    share = filter.share * np.exp(filter.calendar.departure * np.mean(p.yearly_reporting))[:, None]
    counts = counts * (filter.share / share)[:now]
    *earlier, ahead = (
        _Forecast.of(hindcast, share[t : t + hindcast.mean.shape[1]], counts[:t], week)
        for t, hindcast in zip(origins, filter.hindcasts(p, step, origins, reach), strict=True)
    )
    drift = np.mean(p.shared_drift**2 + p.site_drift**2) / min(filter.model.eta, 1)
    doubt = drift**2 / (drift**2 + SLIGHT_DRIFT**4)

    # Bayesian regression. An origin's horizons share most of their error, and count as one.
    precision, pull = np.eye(4) / PRIOR_SD**2, doubt * PRIOR_MEAN / PRIOR_SD**2
    floor = doubt * SHARED_FLOOR * (np.arange(1, reach + 1) / week) ** 2
    padded, record = np.pad(counts, [(0, reach), (0, 0)], constant_values=np.nan), []
    for origin, then in zip(origins, earlier, strict=False):
        shared, own = then.errors(padded[origin : origin + reach])
        kept = np.exp((origin - now) / week / MEMORY) * ~np.isnan(shared)
        variance = then.shared_variance + 1 / then.weight.sum(axis=1)
        weighted = then.shared.T * kept / (variance + floor) / reach
        precision[:3, :3] += weighted @ then.shared
        pull[:3] += weighted @ np.nan_to_num(shared)
        weighted = then.own * then.weight * ~np.isnan(own) * kept[:, None] / reach
        precision[3, 3] += np.sum(weighted * then.own)
        pull[3] += np.nansum(weighted * own)
        record.append((then.shared, np.nan_to_num(shared), variance, kept))
    coefficients = np.linalg.solve(precision, pull)

    squares, total = np.full((2, reach), float(PRIOR_ORIGINS))
    for predictors, shared, variance, kept in record:
        square = (shared - predictors @ coefficients[:3]) ** 2 / variance
        squares, total = squares + kept * np.minimum(square, LARGEST_SQUARE), total + kept
    spread = np.pad(squares / total, (0, len(ahead.mean) - reach), mode="edge")
    return Correction(
        (ahead.shared @ coefficients[:3])[:, None] + coefficients[3] * ahead.own, spread
    )
