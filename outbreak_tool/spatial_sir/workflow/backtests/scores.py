"""Scores of forecasts, lower being better, and the baseline that a forecaster should beat."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN
from spatial_sir.workflow.results.forecasts import LEVELS, path_quantiles

SCORES = ("log_score", "wis", "log_wis", "coverage50", "coverage95")
_KERNELS = 200  # paths that make up a log score's density
_RECENT = 4  # the intervals whose errors set the baseline's spread
_LOG_DISPERSION = (-8, 4)  # from nearly Poisson to a CV of 7


def weighted_interval_score(quantiles: Array, counts: Array) -> Array:
    """Twice the mean pinball loss of quantiles (level, ...) at LEVELS (Bracher et al. 2021)."""
    errors = np.moveaxis(counts - quantiles, 0, -1)
    return 2 * np.mean(errors * (LEVELS - (errors < 0)), axis=-1)


def coverage(below: Array, up_to: Array, level: float) -> Array:
    """The chance that a count's randomised PIT is in the central interval (Czado et al. 2009).

    That PIT is uniform between the probabilities of a count `below` and `up_to` the one seen. A
    right forecast then covers `level` on average, however many of the counts are 0.
    """
    low, high = (1 - level) / 2, (1 + level) / 2
    inside = np.clip(up_to, low, high) - np.clip(below, low, high)
    mass = up_to - below  # 0 for a count that no path hit, whose PIT is then a point
    return np.where(mass > 0, inside / np.where(mass > 0, mass, 1), (low < below) & (below < high))


def score(predictive: Predictive, quantiles: Array, counts: Array) -> Array:
    """The SCORES (score, time, site) of a forecast with its quantiles; NaN for a missing count."""
    chances = predictive.cdf(counts - 1), predictive.cdf(counts)
    return _scores(predictive.log_score(counts), quantiles, *chances, counts)


def score_paths(paths: Array, counts: Array) -> Array:
    """The same for simulated counts (path, time, location).

    The log score needs a density, so there each path is a negative binomial kernel, as wide on the
    log scale as Silverman's rule makes it.
    """
    kernels = np.maximum(paths[:: max(len(paths) // _KERNELS, 1)], SMALLEST_MEAN)
    width = 1.06 * np.log1p(paths).std(axis=0) * len(kernels) ** -0.2
    log_score = Predictive(kernels, kernels + (width * kernels) ** 2).log_score(counts)
    chances = (paths < counts).mean(axis=0), (paths <= counts).mean(axis=0)
    return _scores(log_score, path_quantiles(paths), *chances, counts)


def _scores(log_score: Array, quantiles: Array, below: Array, up_to: Array, counts: Array) -> Array:
    scores = [
        log_score,
        weighted_interval_score(quantiles, counts),
        weighted_interval_score(np.log1p(quantiles), np.log1p(counts)),
        coverage(below, up_to, 0.5),
        coverage(below, up_to, 0.95),
    ]
    return np.where(np.isnan(counts), np.nan, scores)


def last_value(past: Array, horizon: int) -> Predictive:
    """Negative binomial about m, a site's last count plus 1/2, with variance m + k m^2.

    Each horizon has its own k: the one that would have scored best, that far ahead, on the last
    four intervals with counts. A site with no count yet takes the mean of the others' last ones.
    """
    latest = pd.DataFrame(past).ffill()
    means = latest.T.fillna(latest.mean(axis=1)).T.fillna(0).to_numpy() + 0.5
    counted = np.flatnonzero(~np.isnan(past).all(axis=1))

    def about(mean: Array, log_k: Array) -> Predictive:
        return Predictive(mean[None], (mean + np.exp(log_k) * mean**2)[None])

    def best(lag: int) -> float:
        lag = min(lag, counted.max(initial=0))  # no further than the past can show
        if not lag:
            return 0.0
        targets = counted[counted >= lag][-_RECENT:]
        return minimize_scalar(
            lambda log_k: np.nanmean(about(means[targets - lag], log_k).log_score(past[targets])),
            bounds=_LOG_DISPERSION,
        ).x

    log_k = np.array([[best(lag)] for lag in range(1, horizon + 1)])
    return about(np.tile(means[-1], (horizon, 1)), log_k)
