"""The forward equations of any declared model, of which those in `equations` are a case.

Let Z stack the compartments of all sites, a(Z) hold the rate of each flow at each site, and each
column of S be what one event adds to Z. Every rate is linear or bilinear, so for a Gaussian Z

    d mu    = S r
    d Sigma = J Sigma + Sigma J' + S diag(r) S',      J = S (da/dZ) at mu,

where r = E a(Z) is a(mu), plus sum_k W_ik Cov(origin_i, by_k) for an infection. The state is laid
out as in `equations`: the upper triangle of Sigma, and then mu, for eight parameter sets at once.
"""

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lanes import (
    WIDTH,
    as_lanes,
    at_least,
    filled,
    pack,
    span,
    step_kernel,
    zeros,
)
from spatial_sir.model import Array, Infection, Model
from spatial_sir.process.equations import covariance, store
from spatial_sir.process.flows import Flows, first_state, flow_table


def solve_declared(
    model: Model, thetas: Array, sources: Array, gaps: Array, steps: Array, euler: bool, kept: int
) -> tuple[Array, Array]:
    """`solve_many`, for X and then each compartment; `steps` equal steps cross each of `gaps`."""
    declared, n = model.declaration, model.n_sites
    names = declared.active if kept <= n else declared.names
    change, to_x = _with_x(np.array(declared.changes(names), dtype=float))
    readout = np.vstack([to_x, np.eye(len(to_x))])
    first = np.zeros((len(sources), len(to_x), n))
    first[:, : len(names)] = first_state(model, sources, names)
    flows = flow_table(model, thetas, names)
    groups = list(map(pack, (first.reshape(len(first), -1), flows.constant, flows.weight)))
    mean = np.empty((len(groups[0]) * WIDTH, len(gaps), kept))
    cov = np.empty((*mean.shape, kept))
    for group, (start, constant, weight) in enumerate(zip(*groups, strict=True)):
        lanes = slice(group * WIDTH, (group + 1) * WIDTH)
        own = flows._replace(constant=constant, weight=weight)
        _solve(mean[lanes], cov[lanes], readout, start, own, change, gaps, steps, euler)
    mean, cov = mean[: len(thetas)], cov[: len(thetas)]
    # X starts as the first compartment does.
    mean[..., :n] += (first[:, 0] - to_x @ first)[:, None, :kept]
    return mean, cov


def _with_x(change: Array) -> tuple[Array, Array]:
    """The columns of `Compartments.changes` to solve for, and their weights in X less a constant.

    The cost goes as the square of their number. So the counted total is left out where the
    compartments tell it already, as S does for the paper's model, and S + E for onsets in SEIR.
    """
    moves, counted = change[:, :-1], change[:, -1]
    weights = np.linalg.lstsq(moves, -counted)[0].round()
    if np.array_equal(moves @ weights, -counted):
        return moves.copy(), weights
    return change, -np.eye(change.shape[1])[-1]


def fastest_rate(model: Model, thetas: Array) -> float:
    """About the most at which any compartment can grow or empty, for a first guess at the step."""
    declared, rates = model.declaration, model.rates(thetas)
    # There may be many vectors to one host.
    crowd = max([1, *(np.max(x / model.population) for x in (model.initial or {}).values())])
    reach = crowd, crowd * model.adjacency.sum(axis=1)
    infecting, leaving = 0.0, dict.fromkeys(declared.names, 0.0)
    for flow in declared.flows:
        if isinstance(flow, Infection):
            infecting += np.max(sum(rates[r] * k for r, k in zip(flow.rates, reach, strict=False)))
        else:
            leaving[flow.origin] += rates[flow.rate].max()
    return infecting + max(leaving.values())


@step_kernel
def _add_row(out: Array, base: Array, gain: float, state: Array, k: int) -> None:
    """Set `out` to `base` plus `gain` times row k of Sigma."""
    for b in span(0, k):
        out[b] = base[b] + gain * state[b, k]
    for b in span(k, len(out)):
        out[b] = base[b] + gain * state[k, b]


@step_kernel
def _drift(drift: Array, rows: Array, state: Array, flows: Flows, change: Array) -> None:
    """Fill `drift` with a matrix M such that d Sigma = M + M', and then with d mu."""
    mean, row, zero = state[-1], rows[0], rows[1]
    n_flows, n_compartments = change.shape
    n = len(mean) // n_compartments
    for i in range(n):
        for a in range(i, len(mean), n):
            drift[-1, a] = filled(0.0)
        for f in range(n_flows):
            channel = f * n + i
            origin, hazard, closure = flows.origin[channel], flows.constant[channel], filled(0.0)
            entries = span(flows.start[channel], flows.start[channel + 1])
            for e in entries:
                hazard += flows.weight[e] * mean[flows.column[e]]
                closure += flows.weight[e] * covariance(state, origin, flows.column[e])
            rate = mean[origin] * hazard + closure
            _add_row(row, zero, hazard, state, origin)  # this channel's row of (da/dZ) Sigma
            for e in entries:
                _add_row(row, row, mean[origin] * flows.weight[e], state, flows.column[e])
            for c in range(n_compartments):
                row[c * n + i] += 0.5 * change[f, c] * rate  # with half of the noise
            for c in range(n_compartments):
                sign, out = change[f, c], drift[c * n + i]
                if sign != 0:
                    drift[-1, c * n + i] += sign * rate
                    base = zero  # which saves clearing M first
                    for earlier in range(f):
                        base = out if change[earlier, c] != 0 else base
                    for b in span(0, len(mean)):
                        out[b] = base[b] + sign * row[b]


@step_kernel
def _advance(drift: Array, first: tuple, second: tuple, both: bool) -> None:
    """As `equations._advance`: each (out, base, step) receives out = base + step * derivative."""
    (out, base, step), (second_out, second_base, second_step) = first, second
    size = np.uint64(drift.shape[1])
    for a in span(0, len(drift)):
        for b in span(a % size, size):
            derivative = drift[a, b] + drift[b, a] if a < size else drift[a, b]
            if both:
                second_out[a, b] = second_base[a, b] + second_step * derivative
            out[a, b] = base[a, b] + step * derivative


@step_kernel
def _read(out: Array, state: Array, readout: Array) -> None:
    """Fill `out`, laid out as `state` is, for `readout` (output, compartment) at each site."""
    kept, n = out.shape[1], state.shape[1] // readout.shape[1]
    for a in range(kept):
        for b in range(a, kept):
            out[a, b] = filled(0.0)
        out[-1, a] = filled(0.0)
        for c in range(readout.shape[1]):
            weight = readout[a // n, c]
            if weight != 0:
                k = c * n + a % n
                out[-1, a] += weight * state[-1, k]
                for first in range(a - a % n, kept, n):
                    for d in range(readout.shape[1]):
                        both = weight * readout[first // n, d]
                        if both != 0:
                            for b in range(max(a, first), min(first + n, kept)):
                                out[a, b] += both * covariance(state, k, d * n + b - first)


@kernel
def _solve(
    mean: Array,
    cov: Array,
    readout: Array,
    start: Array,
    flows: Flows,
    change: Array,
    gaps: Array,
    steps: Array,
    euler: bool,
) -> None:
    size, kept = len(start), mean.shape[2]
    state, stage = as_lanes(zeros(size + 1, size)), as_lanes(zeros(size + 1, size))
    total, drift = as_lanes(zeros(size + 1, size)), as_lanes(zeros(size + 1, size))
    rows, floats = as_lanes(zeros(2, size)), zeros(kept + 1, kept)
    origin, constant, first, column, weight = flows
    in_lanes = Flows(origin, as_lanes(constant), first, column, as_lanes(weight))
    for a in range(size):
        state[-1, a] = as_lanes(start)[a]
    for t in range(len(gaps)):
        for _ in range(steps[t]):
            step, last = gaps[t] / steps[t], 0 if euler else 3
            for k in range(last + 1):  # the stages of Euler's or the classical Runge-Kutta scheme
                at, so_far = (stage, total) if k else (state, state)
                share = step if euler else step / (3.0 if k in (1, 2) else 6.0)
                next_stage = (stage, state, step * (1.0 if k == 2 else 0.5))
                _drift(drift, rows, at, in_lanes, change)
                _advance(
                    drift, (state if k == last else total, so_far, share), next_stage, k < last
                )
            if euler:  # the paper's floors: on every mean, and the first compartment's variance
                for a in range(size):
                    state[-1, a] = at_least(state[-1, a], 0.0)
                for i in range(size // change.shape[1]):
                    state[i, i] = at_least(state[i, i], 0.0)
        _read(as_lanes(floats), state, readout)
        store(mean, cov, t, floats)
