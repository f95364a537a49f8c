"""The moment-closure forward equations: the paper's Section 2.2 and Appendix B.1.

`forward_equations` states them in NumPy. The rest of this file is the same equations compiled, with
one step of their integration, and is tested against it. Those kernels work on eight parameter sets
at once (see `_compiled.lanes`), and on one array of state: the upper triangle of the covariance of
(X, Y), with their mean as an extra last row.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatial_sir._compiled.lanes import (
    WIDTH,
    as_lanes,
    at_least,
    filled,
    lanes_kernel,
    step_kernel,
    zeros,
)
from spatial_sir.model import Array, Model


def forward_equations(
    w: Array, eta: float, mu_x: Array, mu_y: Array, s_xx: Array, s_xy: Array, s_yy: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """The time derivatives of the means (site,) and covariances (site, site), in that order.

    Site i has infections at rate X_i (W Y)_i, where W = diag(beta / N) + diag(phi / N) A, and
    s_xy[i, j] = Cov(X_i, Y_j). The numbers are those of the paper's equations. As printed, (14),
    (16) and (19) have slips; these agree with (39) to (43), and with the authors' code.
    """
    r = mu_x * (w @ mu_y) + (w * s_xy).sum(axis=1)  # the mean rate of infection: (3)
    force, gain = np.diag(w @ mu_y), np.diag(mu_x) @ w  # L and G
    p = force @ s_xx + gain @ s_xy.T
    q = force @ s_xy + gain @ s_yy

    d_mu_x = -r  # (12)
    d_mu_y = r - eta * mu_y  # (13)
    d_s_xx = -p - p.T + np.diag(r)  # (14) and (17)
    d_s_xy = -q + p.T - eta * s_xy - np.diag(r)  # (16) and (19)
    d_s_yy = q + q.T - 2 * eta * s_yy + np.diag(r + eta * mu_y)  # (15) and (18)
    return d_mu_x, d_mu_y, d_s_xx, d_s_xy, d_s_yy


class Coupling(NamedTuple):
    """W = diag(beta / N) + diag(phi / N) A by rows: row i is `start[i]:start[i + 1]`."""

    start: Array
    column: Array
    weight: Array


def coupling(model: Model, theta: Array) -> Coupling:
    """W for each theta (..., parameter); its `weight` has shape (..., entry)."""
    beta, phi = model.transmission(theta)
    if np.any(beta < 0) or np.any(phi < 0):
        raise ValueError("beta and phi are rates, and cannot be negative")
    graph = sparse.csr_array(model.adjacency + sparse.eye_array(model.n_sites))
    row = np.repeat(np.arange(model.n_sites), np.diff(graph.indptr))
    rate = np.where(row == graph.indices, beta[..., row], phi[..., None] * graph.data)
    return Coupling(
        graph.indptr.astype(np.uint64),
        graph.indices.astype(np.uint64),
        rate / model.population[row],
    )


@step_kernel
def covariance(state: Array, a: int, b: int) -> float:
    """Entry (a, b) of the covariance, of which only the upper triangle is kept."""
    return state[min(np.uint64(a), np.uint64(b)), max(np.uint64(a), np.uint64(b))]


@step_kernel
def store(mean: Array, cov: Array, t: int, floats: Array) -> None:
    """Copy a state's leading variables to time t of mean and cov, each (lane, time, ...)."""
    for lane in range(WIDTH):
        for a in range(mean.shape[2]):
            mean[lane, t, a] = floats[-1, a, lane]
            for b in range(a + 1):
                cov[lane, t, a, b] = cov[lane, t, b, a] = floats[b, a, lane]


@lanes_kernel
def _flows(flow: Array, state: Array, w: Coupling) -> None:
    """Fill row i of `flow` with row i of P, row i of Q, and r_i."""
    n, mean = len(flow), state[-1]
    for i in range(n):
        force = closure = filled(0.0)
        for e in range(w.start[i], w.start[i + 1]):
            force += w.weight[e] * mean[np.uint64(n) + w.column[e]]
            closure += w.weight[e] * state[i, np.uint64(n) + w.column[e]]
        flow[i, -1] = mean[i] * force + closure
        for b in range(len(mean)):
            flow[i, b] = force * covariance(state, i, b)
        for e in range(w.start[i], w.start[i + 1]):
            gain, k = mean[i] * w.weight[e], np.uint64(n) + w.column[e]
            for b in range(k):
                flow[i, b] += gain * state[b, k]
            for b in range(k, np.uint64(len(mean))):
                flow[i, b] += gain * state[k, b]


@lanes_kernel
def _advance(
    state: Array, flow: Array, eta: float, first: tuple, second: tuple, both: bool
) -> None:
    """Evaluate the five derivatives at `state`, whose `flow` is given.

    The derivative is never stored, as memory traffic sets the speed: `first` and, if `both`,
    `second` are triples (out, base, step) that receive out = base + step * derivative.
    """
    (out, base, step), (second_out, second_base, second_step) = first, second
    n, last = len(flow), len(state) - 1

    def put(a: int, b: int, derivative: float) -> None:
        row, column = np.uint64(a), np.uint64(b)
        if both:
            second_out[row, column] = second_base[row, column] + second_step * derivative
        out[row, column] = base[row, column] + step * derivative

    for i in range(n):
        y, r, recoveries = n + i, flow[i, -1], eta * state[last, n + i]
        for j in range(n):
            d = r if j == i else filled(0.0)
            put(i, n + j, flow[j, i] - flow[i, n + j] - eta * state[i, n + j] - d)
            if j >= i:
                put(i, j, d - flow[i, j] - flow[j, i])
                if j == i:
                    d += recoveries
                put(y, n + j, d + flow[i, n + j] + flow[j, y] - 2.0 * eta * state[y, n + j])
        put(last, i, 0.0 - r)
        put(last, y, r - recoveries)


@lanes_kernel
def workspace(n: int) -> tuple[Array, Array, Array]:
    """Scratch arrays for stepping the state of n sites."""
    stage, total = zeros(2 * n + 1, 2 * n), zeros(2 * n + 1, 2 * n)
    return as_lanes(stage), as_lanes(total), as_lanes(zeros(n, 2 * n + 1))


@lanes_kernel
def rk4_step(state: Array, step: float, w: Coupling, eta: float, scratch: tuple) -> None:
    """One classical Runge-Kutta step, in place."""
    stage, total, flow = scratch
    for k in range(4):
        at, so_far = (stage, total) if k else (state, state)
        _flows(flow, at, w)
        next_stage = (stage, state, step * (1.0 if k == 2 else 0.5))
        running_sum = (state if k == 3 else total, so_far, step / (3.0 if k in (1, 2) else 6.0))
        _advance(at, flow, eta, running_sum, next_stage, k < 3)


@lanes_kernel
def euler_step(state: Array, step: float, w: Coupling, eta: float, scratch: tuple) -> None:
    """One step of the paper's scheme: forward Euler, then no negative mean or variance of X."""
    flow = scratch[2]
    _flows(flow, state, w)
    _advance(state, flow, eta, (state, state, step), (state, state, step), np.bool_(False))
    for i in range(len(flow)):
        state[-1, i] = at_least(state[-1, i], 0.0)
        state[-1, len(flow) + i] = at_least(state[-1, len(flow) + i], 0.0)
        state[i, i] = at_least(state[i, i], 0.0)
