"""The filter's forward equations: taking one block's moments through an interval.

They extend the paper's (see `process.equations`) with frozen variables, an exposed class, white
noise and drift. Site i is infected at rate X_i F_i, where

    F_i = exp(u_i) (sum_k W_ik Y_k + outside_i),

and `outside` comes from beyond the block. The Gaussian closure extends to the drift, as
E[exp(u) Y] = E[exp(u)] (E Y + Cov(u, Y)). `Forces` already holds E[exp(u)].
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.lanes import at_least, at_most, filled, span, step_kernel
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.predict.mean_field import Forces
from spatial_sir.filter.state import Graph, Slots, State, block_sites, drifts
from spatial_sir.model import Array
from spatial_sir.process.equations import covariance

# Corrections to the mean rate are small, but for a Gaussian much wider than its mean. There they
# would make the rate negative and the equations stiff, so they are bounded, as shares of the rate.
LOWEST_CLOSURE, LOWEST_TILT, HIGHEST_TILT = -0.1, -0.5, 1.0


class Stages(NamedTuple):
    """Room for Runge-Kutta's values, shaped like a block's covariance, and for `_flows`."""

    stage: Array
    total: Array
    flow: Array


@step_kernel
def _add_row(target: Array, gain: float, state: Array, a: int, width: int) -> None:
    """target += gain * row a of the covariance."""
    row = np.uint64(a)
    for b in span(0, a):
        target[b] += gain * state[b, row]
    for b in span(a, width):
        target[b] += gain * state[row, b]


@step_kernel
def _flows(
    flow: Array,
    state: Array,
    sites: tuple[int, int],
    slots: Slots,
    graph: Graph,
    forces: Forces,
    hazard: Array,
) -> None:
    """Fill flow[i, b] with the covariance of site i's infection rate and variable b, flow[i, -1]
    with that rate's mean r_i, and flow[i, -2] with the variance that it adds per unit time:

        flow[i, b] = E F_i Cov(X_i, b) + E X_i Cov(F_i, b)
        r_i = E X_i E F_i + Cov(X_i, F_i)
        variance = r_i + noise r_i^2 + (E X_i)^2 Var(outside_i)
    """
    (first, n), mean = sites, state[-1]
    width, infectious = slots.size * n, slots.infectious * n - first
    for i in range(n):
        site, x, row = first + i, mean[i], flow[i]
        force, closure = hazard[site], filled(0.0)
        for e in span(graph.start[site], graph.outside[site]):
            k = np.uint64(infectious + graph.column[e])
            force += forces.weight[e] * mean[k]
            closure += forces.weight[e] * state[i, k]
        rate = at_least(x * force + closure, (1.0 + LOWEST_CLOSURE) * x * force)
        for b in span(0, i):
            row[b] = force * state[b, i]
        for b in span(i, width):
            row[b] = force * state[i, b]
        for e in span(graph.start[site], graph.outside[site]):
            _add_row(row, x * forces.weight[e], state, infectious + graph.column[e], width)
        if graph.outside[site] < graph.start[site + 1]:
            _add_row(row, x * forces.between[site], state, infectious + site, width)

        if drifts(slots):
            # At this point row[u] is the covariance of u with the rate as it would be without u.
            u = slots.drift * n + i
            rate += at_most(at_least(row[u], LOWEST_TILT * rate), HIGHEST_TILT * rate)
            _add_row(row, rate, state, u, width)
        row[-1] = rate
        row[-2] = rate + forces.noise[0] * rate * rate
        row[-2] += x * x * hazard[site] * forces.dispersion[site]


@step_kernel
def _advance(
    state: Array,
    flow: Array,
    n: int,
    slots: Slots,
    params: KernelParameters,
    first: tuple,
    second: tuple,
) -> None:
    """Evaluate the derivative at `state`, whose `flow` f is given. With I the class that is
    infected into, k the rate of leaving it, V the rates' variances and b any frozen variable:

        d mu_X = -r            d Sxx = -fx - fx' + V                 d Sxb = -fb
        d mu_I = r - k mu_I    d Sxi = -fi + fx' - k Sxi - V         d Sib = fb - k Sib
        d mu_D = r             d Sii = fi + fi' - 2 k Sii + V + diag(k mu_I)

    If I is the exposed class E, left at rate s, the infectious follow it:

        d mu_Y = s mu_E - eta mu_Y              d Sxy = -fy + s Sxe - eta Sxy
        d Syb = s Seb - eta Syb                 d Sey = fy + s See - (s + eta) Sey - diag(s mu_E)
        d Syy = s (Sey + Sey') - 2 eta Syy + diag(s mu_E + eta mu_Y)

    The derivative is never stored, as memory traffic sets the speed: `first` and `second` are
    triples (out, base, step) that receive out = base + step * derivative. `state` may be an `out`,
    so an entry is written only after all that read it.
    """
    (out, base, step), (second_out, second_base, second_step) = first, second
    last, frozen, width = len(state) - 1, slots.new * n, slots.size * n
    eta, leaving = params.eta, params.eta

    def put(a: int, b: int, derivative: float) -> None:
        row, column = np.uint64(a), np.uint64(b)
        second_out[row, column] = second_base[row, column] + second_step * derivative
        out[row, column] = base[row, column] + step * derivative

    if slots.infectious == 2:
        leaving = onset = params.onset
        for i in range(n):
            e, y = n + i, 2 * n + i
            for j in range(i, n):
                change = onset * (state[e, 2 * n + j] + state[n + j, y])
                if j == i:
                    change += onset * state[last, e] + eta * state[last, y]
                put(y, 2 * n + j, change - 2.0 * eta * state[y, 2 * n + j])
        for i in range(n):
            e, y = n + i, 2 * n + i
            for j in range(n):
                k = 2 * n + j
                change = flow[i, k] + onset * covariance(state, e, n + j)
                if j == i:
                    change -= onset * state[last, e]
                put(e, k, change - (onset + eta) * state[e, k])
                put(i, k, onset * state[i, n + j] - eta * state[i, k] - flow[i, k])
            for b in range(frozen, width):
                put(y, b, onset * state[e, b] - eta * state[y, b])
            put(last, y, onset * state[last, e] - eta * state[last, y])

    for i in range(n):
        y, rate, variance = n + i, flow[i, -1], flow[i, -2]
        left = leaving * state[last, y]
        for j in range(n):
            own = variance if j == i else filled(0.0)
            fx, fi = flow[np.uint64(j), np.uint64(i)], flow[np.uint64(i), np.uint64(n + j)]
            put(i, n + j, fx - fi - leaving * state[np.uint64(i), np.uint64(n + j)] - own)
            if j >= i:
                put(i, j, own - flow[np.uint64(i), np.uint64(j)] - fx)
                if j == i:
                    own += left
                decay = 2.0 * leaving * state[np.uint64(y), np.uint64(n + j)]
                put(y, n + j, own + fi + flow[np.uint64(j), np.uint64(y)] - decay)
        for b in span(frozen, width):
            put(i, b, 0.0 - flow[i, b])
            put(y, b, flow[i, b] - leaving * state[y, b])
        put(last, i, 0.0 - rate)
        put(last, y, rate - left)
        put(last, frozen + i, rate)


@step_kernel
def solve_block(
    state: State,
    block: int,
    steps: int,
    step: float,
    slots: Slots,
    graph: Graph,
    params: KernelParameters,
    forces: Forces,
    scratch: Stages,
) -> None:
    """Freeze X0 = X, then take classical Runge-Kutta steps, in place."""
    (first, n), moments = block_sites(graph, block), state.covariance[block]
    stage, total, flow = scratch
    frozen, width = slots.new * n, slots.size * n
    for i in range(n):
        for a in range(width):
            like = a - frozen if frozen <= a < frozen + n else a
            moments[min(a, frozen + i), max(a, frozen + i)] = covariance(moments, like, i)
        for slot in range(slots.new):
            moments[-1, slot * n + i] = state.mean[slot, first + i]
        moments[-1, frozen + i] = filled(0.0)
    for a in span(frozen, width):
        for b in span(a, width):
            stage[a, b] = moments[a, b]

    for j in range(steps):
        for k in range(4):
            at, so_far = (stage, total) if k else (moments, moments)
            _flows(flow, at, (first, n), slots, graph, forces, forces.hazard[j, k])
            weight = step / (3.0 if k in (1, 2) else 6.0)
            running_sum = (moments if k == 3 else total, so_far, weight)
            next_stage = (stage, moments, step * (1.0 if k == 2 else 0.5))
            _advance(at, flow, n, slots, params, running_sum, next_stage)

    for slot in range(slots.new + 1):
        for i in range(n):
            state.mean[slot, first + i] = moments[-1, slot * n + i]


@step_kernel
def infections_variance(moments: Array, i: int, frozen: int) -> float:
    """Var(X0 - X) for site i of a block, whose X0 stands at `frozen + i`."""
    start = frozen + i
    return at_least(moments[start, start] - 2.0 * moments[i, start] + moments[i, i], 0.0)
