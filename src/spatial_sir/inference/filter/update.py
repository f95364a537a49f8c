"""Taking in one interval's counts.

The new infections are D = X0 - X, and the counts are taken in
one site at a time. If D has mean m and variance v, its count is negative binomial with mean p m
and variance nu p m + p^2 v. Treating D as gamma and count / nu as Poisson is conjugate, so with
s = nu m / p + v and g = (count / p - m) / s,

    m' = m + v g,    v' = v (1 - v / s) m' / m.

m' is positive even after a count of 0. Everything else follows D by regression (linear Bayes):
with c its covariance with D, a mean moves by c g, and the covariance by -c c' (1 - v' / v) / v,
which keeps it positive semi-definite.
"""

import numpy as np

from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN
from spatial_sir.process.equations import covariance
from spatial_sir.process.lanes import at_least, lanes_kernel

LEAD, NU, REPORTING_VARIANCE, ADAPTATION = range(4)  # the rows of `settings`
# A squared residual s counts as _CEILING s / (_HALFWAY + s), whose mean for a normal is near 1.
_CEILING, _HALFWAY = 26.0, 23.0


@lanes_kernel
def _shifted(value: float, change: float) -> float:
    """value + change, except that a fall of more than half bends smoothly, and never reaches 0."""
    return at_least(value + change, value * value / at_least(-4.0 * change, 2.0 * value + 1e-300))


@lanes_kernel
def _count_moments(m: float, v: float, p: float, settings: Array) -> tuple[float, float, float]:
    """The mean and variance of the count, and the part of that variance due to reporting."""
    reporting = settings[NU] * p * m + settings[REPORTING_VARIANCE] * p * p * (m * m + v)
    return p * m, reporting + p * p * v, reporting


@lanes_kernel
def condition(
    state: Array,
    counts: Array,
    p: Array,
    settings: Array,
    columns: Array,
    marginal: Array,
    sequential: Array,
) -> None:
    """Update the state with one interval's counts, and record the moments that predicted them.

    `marginal` is given earlier intervals; `sequential` is also given this interval's earlier
    sites. c[:, i] is the covariance of (X, Y, D) with D_i when site i's turn comes. The covariance
    of (X, Y) is changed only once, at the end, which is much faster than once for each site.
    """
    n, mean = len(counts), state[-1]
    c, infections, gain, shrink = columns[: 3 * n], columns[-3], columns[-2], columns[-1]
    for i in range(n):
        for a in range(2 * n):
            c[a, i] = state[a, 2 * n + i] - covariance(state, a, i)
    for i in range(n):
        for j in range(i, n):
            c[2 * n + j, i] = state[2 * n + i, 2 * n + j] - state[i, 2 * n + j] - c[j, i]
        infections[i] = at_least(mean[2 * n + i] - mean[i], SMALLEST_MEAN / p[i])
        v = at_least(c[2 * n + i, i], 0.0)
        marginal[0, i], marginal[1, i], _ = _count_moments(infections[i], v, p[i], settings)

    scaled = mean[2 * n :]  # X0 has done its job, so its mean serves as scratch
    for i in range(n):
        for k in range(i):
            scaled[k] = shrink[k] * c[2 * n + i, k]
        for a in range(3 * n):
            if a < 2 * n or a >= 2 * n + i:
                entry = c[a, i]
                for k in range(i):
                    entry -= c[a, k] * scaled[k]
                c[a, i] = entry
        m, v = at_least(infections[i], SMALLEST_MEAN / p[i]), at_least(c[2 * n + i, i], 0.0)
        sequential[0, i], sequential[1, i], reporting = _count_moments(m, v, p[i], settings)
        if np.isnan(counts[i]):
            gain[i] = shrink[i] = p[i] * 0.0
            continue
        s = sequential[1, i] / (p[i] * p[i])
        gain[i] = (counts[i] / p[i] - m) / s
        shrink[i] = 1.0 / s - gain[i] / m * reporting / sequential[1, i]
        for j in range(i + 1, n):
            infections[j] = _shifted(infections[j], c[2 * n + j, i] * gain[i])

    for a in range(2 * n):
        change = p[0] * 0.0
        for k in range(n):
            change += c[a, k] * gain[k]
            scaled[k] = shrink[k] * c[a, k]
        mean[a] = _shifted(at_least(mean[a], 0.0), change)
        for b in range(a, 2 * n):
            entry = state[a, b]
            for k in range(n):
                entry -= c[b, k] * scaled[k]
            state[a, b] = entry


@lanes_kernel
def surprise(counts: Array, predicted: Array, settings: Array) -> float:
    """The factor on both extra variances: 1 + noise_adaptation * (mean squared residual - 1).

    A site weighs as much as the share of its variance that nu does not explain. Squares are
    levelled off, in a way that keeps their mean at 1, so that one wild count does little.
    """
    excess, total = settings[NU] * 0.0, settings[NU] * 0.0 + 1.0
    for i in range(len(counts)):
        if not np.isnan(counts[i]):
            mean, variance = predicted[0, i], predicted[1, i]
            square = (counts[i] - mean) * (counts[i] - mean) / variance
            weight = 1.0 - settings[NU] * mean / variance
            excess += weight * (_CEILING * square / (_HALFWAY + square) - 1.0)
            total += weight
    return 1.0 + settings[ADAPTATION] * excess / total
