"""Joint paths of the counts to come, for sums over sites or over time.

Each count is drawn from its own predictive distribution. The draws are then put in the rank order
of correlated normals (the Schaake shuffle), so paths and quantiles agree cell by cell.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.model import Array

MOST_CORRELATION = 0.99  # between intervals, of an error that has stopped growing


class ErrorVariances(NamedTuple):
    """The variance (time, site) of a log count: the part that all sites share, the part from the
    site's own infections, and that of reporting, which alone does not last."""

    shared: Array
    own: Array
    reporting: Array


def joint_paths(
    ahead: Predictive, variances: ErrorVariances, size: int, rng: np.random.Generator
) -> Array:
    """Counts (path, time, site); NaN in a cell that has no forecast."""
    _, times, sites = ahead.mean.shape
    paths = np.empty((size, times, sites))
    shared, own = np.zeros((size, 1)), np.zeros((size, sites))
    for t in range(times):
        total = variances.shared.sum(axis=1, keepdims=True)
        shared, own = _walk(shared, total, t, rng), _walk(own, variances.own, t, rng)
        errors = shared, own, rng.standard_normal(own.shape)
        normals = sum(np.sqrt(v[t]) * error for v, error in zip(variances, errors, strict=True))
        draws = np.sort(_draws(ahead.mean[:, t], ahead.variance[:, t], size, rng), axis=0)
        np.put_along_axis(paths[:, t], np.argsort(normals, axis=0), draws, axis=0)
    return paths


def _walk(last: Array, variance: Array, t: int, rng: np.random.Generator) -> Array:
    """The next value of a random walk with these variances (time, ...), over its SD."""
    correlation = np.zeros(last.shape[1])
    if t > 0:
        correlation = np.minimum(np.sqrt(variance[t - 1] / (variance[t] + 1e-12)), MOST_CORRELATION)
    return correlation * last + np.sqrt(1 - correlation**2) * rng.standard_normal(last.shape)


def _draws(mean: Array, variance: Array, size: int, rng: np.random.Generator) -> Array:
    """(size, site) from the equal mixture of the negative binomials (component, site)."""
    component = np.resize(rng.permutation(len(mean)), size)
    known = np.isfinite(mean + variance).all(axis=0)
    mean, variance = (np.where(known, moment, 1.0)[component] for moment in (mean, variance))
    excess = np.maximum(variance / mean - 1, 1e-9)
    rate = np.minimum(rng.gamma(mean / excess, excess), 1e15)  # NumPy's Poisson has a limit
    return np.where(known, rng.poisson(rate), np.nan)
