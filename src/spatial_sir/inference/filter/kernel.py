"""The moment filter's pass over the counts, as a numba kernel.

Over each interval the forward equations carry the mean and covariance of (X, Y, X0), where X0 is
X frozen at the interval's start. Then `update` takes in the interval's counts.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.inference.filter.update import LEAD, REPORTING_VARIANCE, condition, surprise
from spatial_sir.model import Array, Model, stacked_theta
from spatial_sir.process.counts import log_probability
from spatial_sir.process.equations import (
    SITE_VARIANCE,
    Coupling,
    coupling,
    covariance,
    rk4_step,
    workspace,
)
from spatial_sir.process.kernels import kernel
from spatial_sir.process.lanes import WIDTH, as_lanes, at_least, pack, zeros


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


_LOG_LIKELIHOOD, _MEAN, _VARIANCE, _X, _Y = range(5)  # those fields, as rows of the kernel's result


def run_filter(counts: Array, model: Model, values: dict[str, Array], step: float) -> FilterPass:
    """Filter the counts for each point of `values`, which holds every parameter by name."""
    w = coupling(model, stacked_theta(model, values))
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
        as_lanes(settings)[LEAD],
    )
    for a in range(2 * n):
        early[-1, a] = as_lanes(start)[a]
    for _ in range(int(np.ceil(settings[LEAD].max() / step))):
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
        condition(
            state,
            counts[t],
            as_lanes(reporting),
            as_lanes(settings),
            columns,
            as_lanes(out)[_MEAN : _VARIANCE + 1, t],
            as_lanes(sequential),
        )
        change = surprise(counts[t], as_lanes(sequential), as_lanes(settings))
        rates[SITE_VARIANCE] *= change
        as_lanes(settings)[REPORTING_VARIANCE] *= change
        for lane in range(WIDTH):
            _repair(floats[: 2 * n, : 2 * n, lane])
        for i in range(n):
            state[-1, i] = population[i] - at_least(population[i] - state[-1, i], 0.0)
            as_lanes(out)[_X, t, i], as_lanes(out)[_Y, t, i] = state[-1, i], state[-1, n + i]
            for lane in range(WIDTH):
                mean, variance = sequential[0, i, lane], sequential[1, i, lane]
                out[_LOG_LIKELIHOOD, t, i, lane] = log_probability(counts[t, i], mean, variance)
    return out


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
