"""The moment filter's pass over the counts, as a numba kernel.

Over each interval the forward equations carry the mean and covariance of (X, Y, X0), where X0 is
X frozen at the interval's start. The new infections are D = X0 - X. The counts are then taken in
one site at a time. If D has mean m and variance v, its count is negative binomial with mean p m
and variance nu p m + p^2 v. Treating D as gamma and count / nu as Poisson is conjugate, so with
s = nu m / p + v and g = (count / p - m) / s,

    m' = m + v g,    v' = v (1 - v / s) m' / m.

m' is positive even after a count of 0. Everything else follows D by regression (linear Bayes):
with c its covariance with D, a mean moves by c g, and the covariance by -c c' (1 - v' / v) / v,
which keeps it positive semi-definite.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.model import Array, Model
from spatial_sir.process.counts import SMALLEST_MEAN, log_probability
from spatial_sir.process.equations import (
    SITE_VARIANCE,
    Coupling,
    coupling,
    covariance,
    rk4_step,
    workspace,
)
from spatial_sir.process.kernels import kernel
from spatial_sir.process.lanes import WIDTH, as_lanes, at_least, lanes_kernel, pack, zeros


class FilterPass(NamedTuple):
    """Each field is (point, time, site).

    Attributes:
        log_likelihood: Of each count given all before it, less log(count!); 0 where missing.
        mean, variance: Of each count, given the counts of earlier intervals.
        susceptible, infectious: The filtered means at the end of each interval.
    """

    log_likelihood: Array
    mean: Array
    variance: Array
    susceptible: Array
    infectious: Array


def run_filter(counts: Array, model: Model, values: dict[str, Array], step: float) -> FilterPass:
    """Filter the counts for each point of `values`, which holds every parameter by name."""
    w = coupling(model, np.column_stack([values[name] for name in model.parameter_names]))
    at_source = values["source"][:, None] == np.arange(model.n_sites)
    infectious = at_source * np.minimum(values["initial_infectious"][:, None], model.population)
    process = [values["eta"], 1e-6 * values["import_rate"], values["site_noise"] ** 2]
    settings = [values["lead"], values["nu"], values["reporting_noise"] ** 2]
    settings += [values["noise_adaptation"]]
    groups = zip(
        pack(w.weight),
        pack(np.hstack([model.population - infectious, infectious])),
        pack(np.column_stack(process)),
        pack(np.column_stack(settings)),
        pack(values["site_reporting_rate"]),
        strict=True,
    )
    passes = [
        _filter(counts, model.population, step, w._replace(weight=weight), *rest)
        for weight, *rest in groups
    ]
    fields = np.concatenate([np.moveaxis(out, -1, 1) for out in passes], axis=1)
    return FilterPass(*fields[:, : len(infectious)])


@kernel
def _filter(
    counts: Array,
    population: Array,
    step: float,
    w: Coupling,
    start: Array,
    process: Array,
    settings: Array,
    reporting: Array,
) -> Array:
    times, n = counts.shape
    w_lanes, rates = Coupling(w.start, w.column, as_lanes(w.weight)), as_lanes(process)
    filtering = np.bool_(True)

    # Up to the first interval. A lane whose lead is over takes steps of length 0.
    early, scratch, left = (
        as_lanes(zeros(2 * n + 1, 2 * n)),
        workspace(n, 2 * n),
        as_lanes(settings)[0],
    )
    for a in range(2 * n):
        early[-1, a] = as_lanes(start)[a]
    for _ in range(int(np.ceil(settings[0].max() / step))):
        rest = at_least(left - step, 0.0)
        rk4_step(early, left - rest, w_lanes, rates, filtering, scratch)
        left = rest
    floats = zeros(3 * n + 1, 3 * n)
    state, scratch = as_lanes(floats), workspace(n, 3 * n)
    for b in range(2 * n):
        state[-1, b] = early[-1, b]
        for a in range(b + 1):
            state[a, b] = early[a, b]

    out, columns = np.empty((5, times, n, WIDTH)), as_lanes(zeros(3 * n + 3, n))
    sequential = np.empty((2, n, WIDTH))
    for t in range(times):
        # The first counts remove nearly all the variance, and what is left must be accurate.
        steps = int(np.ceil(1 / step - 1e-9)) * (4 if t == 0 else 1)
        for j in range(n):
            state[-1, 2 * n + j] = state[-1, j]
            for a in range(2 * n + j + 1):
                state[a, 2 * n + j] = covariance(state, a % (2 * n), j)
        for _ in range(steps):
            rk4_step(state, (left + 1.0) / steps, w_lanes, rates, filtering, scratch)
        _condition(
            state,
            counts[t],
            as_lanes(reporting),
            as_lanes(settings),
            columns,
            as_lanes(out)[1:3, t],
            as_lanes(sequential),
        )
        change = _surprise(counts[t], as_lanes(sequential), as_lanes(settings))
        rates[SITE_VARIANCE] *= change
        as_lanes(settings)[2] *= change
        for lane in range(WIDTH):
            _repair(floats[: 2 * n, : 2 * n, lane])
        for i in range(n):
            state[-1, i] = population[i] - at_least(population[i] - state[-1, i], 0.0)
            as_lanes(out)[3, t, i], as_lanes(out)[4, t, i] = state[-1, i], state[-1, n + i]
            for lane in range(WIDTH):
                mean, variance = sequential[0, i, lane], sequential[1, i, lane]
                out[0, t, i, lane] = log_probability(counts[t, i], mean, variance)
    return out


@lanes_kernel
def _surprise(counts: Array, predicted: Array, settings: Array) -> float:
    """The factor on both extra variances: 1 + noise_adaptation * (mean squared residual - 1).

    A site weighs as much as the share of its variance that nu does not explain. Squares are
    levelled off, in a way that keeps their mean at 1, so that one wild count does little.
    """
    excess, total = settings[0] * 0.0, settings[0] * 0.0 + 1.0
    for i in range(len(counts)):
        if not np.isnan(counts[i]):
            mean, variance = predicted[0, i], predicted[1, i]
            square = (counts[i] - mean) * (counts[i] - mean) / variance
            weight = 1.0 - settings[1] * mean / variance
            excess += weight * (26.0 * square / (23.0 + square) - 1.0)
            total += weight
    return 1.0 + settings[3] * excess / total


@kernel
def _repair(upper: Array) -> None:
    """If the solver's error has left a negative variance, raise negative eigenvalues to 0."""
    n, smallest = len(upper), 0.0
    for a in range(n):
        smallest = min(smallest, upper[a, a])
    if smallest > -1e-6:
        return
    correlation, sd = np.empty((n, n)), np.empty(n)
    for a in range(n):
        sd[a] = np.sqrt(abs(upper[a, a])) + 1e-6
        for b in range(a + 1):
            correlation[a, b] = correlation[b, a] = upper[b, a] / (sd[a] * sd[b])
            if not abs(correlation[a, b]) < 1e6:
                return
    values, vectors = np.linalg.eigh(correlation)
    for a in range(n):
        for b in range(a, n):
            entry = 0.0
            for k in range(n):
                entry += vectors[a, k] * max(values[k], 0.0) * vectors[b, k]
            upper[a, b] = entry * sd[a] * sd[b]


@lanes_kernel
def _shifted(value: float, change: float) -> float:
    """value + change, except that a fall of more than half bends smoothly, and never reaches 0."""
    return at_least(value + change, value * value / at_least(-4.0 * change, 2.0 * value + 1e-300))


@lanes_kernel
def _count_moments(m: float, v: float, p: float, settings: Array) -> tuple[float, float, float]:
    """The mean and variance of the count, and the part of that variance due to reporting."""
    reporting = settings[1] * p * m + settings[2] * p * p * (m * m + v)
    return p * m, reporting + p * p * v, reporting


@lanes_kernel
def _condition(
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
