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

Two things widen the result. A rise may stop or go on, so its damping is also its error. And a site
that has had next to no cases is not damped, but is unsure: nothing yet shows how it will take hold.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter.history import Predictions
from spatial_sir.filter.parameters import Parameters, median, take
from spatial_sir.filter.runs import Filter
from spatial_sir.model import Array

WEEKS_AHEAD = 4
MEMORY, LONGEST_RECORD = 100, 160  # in weeks: an origin this old has 1 / e of the weight, and none
PRIOR_MEAN, PRIOR_SD = np.array([-0.5, -0.35, 0.2, -0.45]), 0.15  # rise, fall, momentum, own growth
PRIOR_ORIGINS = 8  # the weight of the prior on the spread
LARGEST_SQUARE = 9.0  # of a standardised error; beyond it, the rare events answer for it
# Where transmission drifts by much less than this in an infectious period, the model is trusted.
SLIGHT_DRIFT = 0.04
SHARED_FLOOR = 0.003  # of the variance of a shared error a week ahead, so that no origin rules
OWN_FLOOR, FEW_SITES = 0.03, 5.0  # the same for a site; and the weight that shrinks a mean to 0
# What a week adds to the variance of a log count at a site with no cases yet; and the number of
# cases that halves it. Both are round figures from the first weeks of eight real series.
NEW_SITE_VARIANCE, FEW_CASES = 0.5, 5.0


class Predictors(NamedTuple):
    """Of several forecasts of evenly reported counts: one for each origin, or for each draw.

    Attributes:
        mean, weight: (forecast, horizon, site); the second is the precision of a site's own error.
        shared: The rise, the fall and the momentum, (forecast, horizon, 3).
        own: A site's growth less the map's, (forecast, horizon, site).
    """

    mean: Array
    weight: Array
    shared: Array
    own: Array

    @classmethod
    def of(cls, ahead: Predictions, origins: Array, series: "Series") -> "Predictors":
        """`origins` (forecast,), or (1,) for all, are the first intervals forecast."""
        week, steps = series.week, np.arange(ahead.mean.shape[1])
        share = series.share[np.minimum(origins[:, None] + steps, len(series.share) - 1)]
        mean = np.maximum(np.nan_to_num(ahead.mean), 1e-4 * share)
        excess = np.maximum(np.nan_to_num(ahead.variance) - mean, 0) / mean**2
        weight, mean = 1 / (np.log1p(excess) + 1 / mean + OWN_FLOOR), mean / share
        logs, weeks = np.log1p(mean), np.minimum((steps + 1) / week, WEEKS_AHEAD)
        last, previous = series.level(origins), series.level(origins - week)
        slope = logs[:, 1] - logs[:, 0]
        level = np.where(np.isnan(last), logs[:, 0] - slope, last + slope * (week - 1) / 2)
        growth = _shared(logs - level[:, None], weight)
        momentum = _shared(last - previous, weight[:, :week].max(axis=1))
        momentum = momentum[:, None] * np.minimum(weeks, np.sqrt(weeks))
        # A closed day's expected count is only its floor, so growth is from the first open one.
        is_open = share[:, :week] >= share[:, :week].max(axis=1, keepdims=True) / 10
        own = np.log(mean / np.take_along_axis(mean, is_open.argmax(axis=1, keepdims=True), 1))
        shared = np.stack([np.maximum(growth, 0), np.minimum(growth, 0), momentum], axis=-1)
        return cls(mean, weight, shared, own - _shared(own, weight)[..., None])


class Series(NamedTuple):
    """Evenly reported `counts` (time, site), the `share` that made them so, which runs on past
    them, and the intervals in a `week`."""

    counts: Array
    share: Array
    week: int

    @classmethod
    def of(cls, filter: Filter, week: int) -> "Series":
        return cls(filter.even_counts, filter.share, week)

    def at(self, times: Array) -> Array:
        """The counts (*times.shape, site); NaN outside the series."""
        inside = (times >= 0) & (times < len(self.counts))
        return np.where(inside[..., None], self.counts[times * inside], np.nan)

    def level(self, origins: Array) -> Array:
        """The log of 1 + the mean count in the week before each origin, (origin, site)."""
        counts = self.at(origins[:, None] - 1 - np.arange(self.week))
        seen = (~np.isnan(counts)).sum(axis=1)
        return np.log1p(np.nansum(counts, axis=1) / np.where(seen, seen, np.nan))


class Damping(NamedTuple):
    """The regression's four `coefficients`, and the `spread` (horizon,) that multiplies the
    variance that the sites share. A week has `week` intervals. `doubt` is that function's."""

    coefficients: Array
    spread: Array
    week: int
    doubt: float

    def applied(self, ahead: Predictions, origin: int, series: Series) -> Predictions:
        """For forecasts (draw, horizon, site), of a week and an interval or more."""
        x = Predictors.of(ahead, np.array([origin]), series)
        change = (x.shared @ self.coefficients[:3])[..., None] + self.coefficients[3] * x.own
        new = self.doubt * FEW_CASES / (FEW_CASES + np.nansum(series.counts[:origin], axis=0))
        ratio = np.exp(np.maximum(change, (1 - new) * change))
        mean = ahead.mean * ratio
        steps = np.minimum(np.arange(mean.shape[1]), len(self.spread) - 1)[:, None]
        added = (self.coefficients[0] * x.shared[..., :1]) ** 2
        added = added + NEW_SITE_VARIANCE * new * (steps + 1) / self.week
        return ahead._replace(
            mean=mean,
            variance=mean + (ahead.variance - ahead.mean) * ratio**2,
            outlier_variance=mean + (ahead.outlier_variance - ahead.mean) * ratio**2,
            shared_variance=ahead.shared_variance * self.spread[steps] + added,
        )


class Hindcasts(NamedTuple):
    """Forecasts from earlier origins, and their errors in log counts, NaN where there is no count.

    Attributes:
        origins: (origin,).
        shared, variance: The error that the sites share, and the model's variance for it, each
            (origin, horizon).
        own: Each site's error less that, (origin, horizon, site).
    """

    origins: Array
    predictors: Predictors
    shared: Array
    variance: Array
    own: Array

    @classmethod
    def of(cls, ahead: Predictions, origins: Array, series: Series) -> "Hindcasts":
        """From forecasts (origin, horizon, site) with no rare events."""
        x = Predictors.of(ahead, origins, series)
        counts = series.at(origins[:, None] + np.arange(x.mean.shape[1]))
        # The log of a count falls short of the log of its mean by half its variance.
        shortfall = np.minimum(1 / x.weight - OWN_FLOOR, 0.5) / 2 * x.mean / (x.mean + 1)
        errors = np.log1p(counts) - np.log1p(x.mean) + shortfall
        errors[~np.isfinite(ahead.variance)] = np.nan
        shared = np.where(np.isnan(errors).all(axis=2), np.nan, _shared(errors, x.weight))
        variance = np.median(np.nan_to_num(ahead.shared_variance), axis=2) + 1 / x.weight.sum(2)
        return cls(origins, x, shared, variance, errors - shared[..., None])

    def damping(self, now: int, week: int, doubt: float) -> Damping:
        """By Bayesian regression on the errors in the counts before `now`. `doubt` scales the
        priors' means. An origin's horizons share most of their error, and count as one."""
        x, reach = self.predictors, self.shared.shape[1]
        steps, shared = np.arange(reach), np.nan_to_num(self.shared)
        kept = (self.origins[:, None] + steps < now) & ~np.isnan(self.shared)
        kept = kept * np.exp(np.minimum(self.origins[:, None] - now, 0) / week / MEMORY)
        precision, pull = np.eye(4) / PRIOR_SD**2, doubt * PRIOR_MEAN / PRIOR_SD**2
        weight = kept / (self.variance + doubt * SHARED_FLOOR * ((steps + 1) / week) ** 2) / reach
        precision[:3, :3] += np.einsum("oh,ohi,ohj->ij", weight, x.shared, x.shared)
        pull[:3] += np.einsum("oh,ohi->i", weight * shared, x.shared)
        weighted = x.own * x.weight * ~np.isnan(self.own) * kept[..., None] / reach
        precision[3, 3] += np.sum(weighted * x.own)
        pull[3] += np.nansum(weighted * self.own)
        coefficients = np.linalg.solve(precision, pull)

        squares = (shared - x.shared @ coefficients[:3]) ** 2 / self.variance
        total = (kept * np.minimum(squares, LARGEST_SQUARE)).sum(axis=0)
        prior = np.maximum((steps + 1) / week, 1) ** (-doubt / 2)  # damped errors grow more slowly
        spread = (PRIOR_ORIGINS * prior + total) / (PRIOR_ORIGINS + kept.sum(axis=0))
        return Damping(coefficients, spread, week, doubt)


def _shared(values: Array, weight: Array) -> Array:
    """The weighted mean over sites, which is near 0 if there are few cases."""
    weight = np.where(np.isnan(values), 0, weight)
    return (np.nan_to_num(values) * weight).sum(axis=-1) / (weight.sum(axis=-1) + FEW_SITES)


def intervals_a_week(year: float | None, generation: float) -> int:
    """At least one. Without dates, half a generation stands for a week."""
    return max(round(year / 52) if year else int(generation / 2), 1)


def doubt(p: Parameters, eta: float) -> float:
    """From 0, where transmission hardly drifts and the model is trusted, to 1."""
    drift = np.mean(p.shared_drift**2 + p.site_drift**2) / min(eta, 1)
    return drift**2 / (drift**2 + SLIGHT_DRIFT**4)


def estimate_damping(filter: Filter, p: Parameters, step: float, week: int) -> Damping:
    """From hindcasts at the medians of the points p. The filter runs four weeks past its counts."""
    now, reach = filter.observed, WEEKS_AHEAD * week
    origins = np.arange(now, max(now - LONGEST_RECORD * week, min(2 * week, now) - 1), -week)[::-1]
    centre = take(median(p)._replace(rare_ahead=0.0), np.zeros(WIDTH, int))
    each = ([field[0] for field in one] for one in filter.hindcasts(centre, step, origins, reach))
    ahead = Predictions._make(map(np.array, zip(*each, strict=True)))
    record = Hindcasts.of(ahead, origins, Series.of(filter, week))
    return record.damping(now, week, doubt(p, filter.model.eta))
