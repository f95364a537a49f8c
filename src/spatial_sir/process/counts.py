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
def _log_rising(size: float, count: float) -> float:
    """log Gamma(size + count) - log Gamma(size), by Stirling's series six places along."""
    a, b = size + count, size
    shift = (b * (b + 1) * (b + 2) * (b + 3) * (b + 4) * (b + 5)) / (
        a * (a + 1) * (a + 2) * (a + 3) * (a + 4) * (a + 5)
    )
    a, b = a + 6, b + 6
    u, v = 1 / a, 1 / b
    tails = u * (1 / 12 - u * u * (1 / 360 - u * u * (1 / 1260 - u * u * (1 / 1680))))
    tails -= v * (1 / 12 - v * v * (1 / 360 - v * v * (1 / 1260 - v * v * (1 / 1680))))
    return (a - 0.5) * log(a) - (b - 0.5) * log(b) - count + tails + log(shift)


@kernel
def log_likelihood(counts: Array, mean: Array, nu: float) -> float:
    """The log probability of counts (cell,), less the constant sum of log(count!).

    Means are raised to SMALLEST_MEAN, and a NaN count is missing.
    """
    per_size, per_count = -math.log(nu), math.log1p(-1 / nu)
    size_per_mean = 1 / (nu - 1)
    terms = np.empty(len(counts))
    for i in range(len(counts)):
        size = min(max(mean[i], SMALLEST_MEAN) * size_per_mean, 1e40)
        term = _log_rising(size, counts[i]) + size * per_size + counts[i] * per_count
        terms[i] = term if counts[i] >= 0 else 0.0
    return terms.sum()


@step_kernel
def log_probability(count: float, mean: float, variance: float) -> float:
    """One term of `log_likelihood` on Lanes, for any variance above the mean; NaN if not finite."""
    excess = at_least(variance / mean - 1, 1e-7)
    size = mean / excess
    return _log_rising(size, count) - (size + count) * log(1 + excess) + count * log(excess)
