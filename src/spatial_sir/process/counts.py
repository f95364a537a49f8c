"""Reported counts: negative binomial with mean m and variance nu m.

This is the paper's likelihood: Section 3.4, equation (8a).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir._compiled.kernels import inlined, kernel
from spatial_sir._compiled.lane_math import log
from spatial_sir._compiled.lanes import at_least, step_kernel
from spatial_sir.model import Array, Seed

SMALLEST_MEAN = 1e-5  # the paper's floor on an expected count
_SHIFT = 6  # from here up, Stirling's series is good to 1e-10


def report_counts(
    new_infections: ArrayLike, reporting_rate: ArrayLike, nu: float, *, seed: Seed
) -> Array:
    """Draw counts with mean m = reporting_rate * new_infections and variance nu m."""
    mean = np.asarray(reporting_rate) * np.asarray(new_infections)
    if not nu > 1 or not np.all(mean >= 0):
        raise ValueError("nu must exceed 1, and infections and reporting rates cannot be negative")
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(mean / (nu - 1), nu - 1))


@inlined
def _stirling(a: float, b: float, count: float) -> float:
    """log Gamma(a) - log Gamma(b), for a = b + count and b of _SHIFT or more."""
    u, v = 1 / a, 1 / b
    tails = u * (1 / 12 - u * u * (1 / 360 - u * u * (1 / 1260 - u * u * (1 / 1680))))
    tails -= v * (1 / 12 - v * v * (1 / 360 - v * v * (1 / 1260 - v * v * (1 / 1680))))
    return (a - 0.5) * log(a) - (b - 0.5) * log(b) - count + tails


@inlined
def _log_shift(a: float, b: float) -> float:
    """What log Gamma(a) - log Gamma(b) loses when both move _SHIFT places along."""
    below = b * (b + 1) * (b + 2) * (b + 3) * (b + 4) * (b + 5)
    return log(below / (a * (a + 1) * (a + 2) * (a + 3) * (a + 4) * (a + 5)))


@inlined
def _log_rising(size: float, count: float) -> float:
    """log Gamma(size + count) - log Gamma(size)."""
    return _stirling(size + count + _SHIFT, size + _SHIFT, count) + _log_shift(size + count, size)


@kernel
def log_likelihood(counts: Array, mean: Array, nu: float) -> float:
    """The log probability of counts (cell,), less the constant sum of log(count!).

    Means are raised to SMALLEST_MEAN, and a NaN count is missing.
    """
    per_size, per_count = -math.log(nu), math.log1p(-1 / nu)
    size_per_mean = 1 / (nu - 1)
    sizes, terms = np.empty(len(counts)), np.empty(len(counts))
    for i in range(len(counts)):
        size = sizes[i] = min(max(mean[i], SMALLEST_MEAN) * size_per_mean, 1e40)
        b = size + _SHIFT if size < _SHIFT else size
        term = _stirling(b + counts[i], b, counts[i]) + size * per_size + counts[i] * per_count
        terms[i] = term if counts[i] >= 0 else 0.0
    # The shift is half the work, so the cells that need it are set apart.
    small, shifted = np.empty((2, len(counts))), 0
    for i in range(len(counts)):
        if sizes[i] < _SHIFT and counts[i] >= 0:
            small[0, shifted], small[1, shifted] = sizes[i] + counts[i], sizes[i]
            shifted += 1
    for k in range(shifted):
        terms[k] += _log_shift(small[0, k], small[1, k])
    return float(terms @ np.ones(len(terms)))  # a product runs on vectors, and a sum does not


@step_kernel
def log_probability(count: float, mean: float, variance: float) -> float:
    """One term of `log_likelihood` on Lanes, for any variance above the mean; NaN if not finite."""
    excess = at_least(variance / mean - 1, 1e-7)
    size = mean / excess
    return _log_rising(size, count) - (size + count) * log(1 + excess) + count * log(excess)
