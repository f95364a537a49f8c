"""The moment-closure forward equations and one step of their integration, as numba kernels.

Every kernel works on eight parameter sets at once (see `lanes`). The state has one column per
site, and these rows:

    mu_X | mu_Y | Sxx (n rows) | Sxy (n rows) | Syy (n rows) [| Sx0 (n rows) | Sy0 (n rows)]

Sxy[i, j] is Cov(X_i, Y_j). The last two blocks are the moment filter's: the covariances of X and
of Y with a frozen copy of X.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatial_sir.model import Array, Model
from spatial_sir.process.lanes import as_lanes, at_least, lanes_kernel, zeros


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


# The rows of `rates`. The paper's process has only the first; the filter may use the others.
ETA, IMPORT_HAZARD, SITE_VARIANCE, SHARED_VARIANCE = range(4)


@lanes_kernel
def _flow(out: Array, force: Array, mean_x: Array, w: Coupling, of_x: Array, of_y: Array) -> None:
    """out = diag(force) of_x + diag(mu_X) W of_y: how the infection rates covary with a block."""
    n = len(force)
    for i in range(n):
        for j in range(n):
            total = force[i] * 0.0
            for e in range(w.start[i], w.start[i + 1]):
                total += w.weight[e] * of_y[w.column[e], j]
            out[i, j] = force[i] * of_x[i, j] + mean_x[i] * total


@lanes_kernel
def _derivative(
    out: Array, state: Array, w: Coupling, rates: Array, filtering: bool, work: Array
) -> None:
    """The forward equations. With L = diag(W mu_Y), G = diag(mu_X) W, P = L Sxx + G Sxy',
    Q = L Sxy + G Syy, r_i = mu_X,i (W mu_Y)_i + sum_k W_ik Sxy_ik and D = diag(r):

        d mu_X = -r                  d Sxx = -P - P' + D
        d mu_Y = r - eta mu_Y        d Sxy = -Q + P' - eta Sxy - D
                                     d Syy = Q + Q' - 2 eta Syy + D + diag(eta mu_Y)

    Imports add a hazard to W mu_Y. White noise on transmission adds
    site_variance diag(r)^2 + shared_variance r r' to D.
    """
    n = state.shape[1]
    xx, xy, yy, x0, y0 = 2, 2 + n, 2 + 2 * n, 2 + 3 * n, 2 + 4 * n
    mean_x, mean_y, eta = state[0], state[1], rates[ETA]
    force, r, p, q = work[0], work[1], work[xx:xy], work[xy:yy]
    sxx, sxy, syy = state[xx:xy], state[xy:yy], state[yy:x0]

    for i in range(n):
        force[i] = rates[IMPORT_HAZARD]
        closure = eta * 0.0
        for e in range(w.start[i], w.start[i + 1]):
            force[i] += w.weight[e] * mean_y[w.column[e]]
            closure += w.weight[e] * sxy[i, w.column[e]]
        r[i] = mean_x[i] * force[i] + closure
        if filtering:
            # A Gaussian much wider than its mean implies a negative rate; X and Y cannot.
            r[i] = at_least(r[i], 0.1 * mean_x[i] * force[i])
        out[0, i] = 0.0 - r[i]
        out[1, i] = r[i] - eta * mean_y[i]

    _flow(p, force, mean_x, w, sxx, sxy.T)
    _flow(q, force, mean_x, w, sxy, syy)
    for i in range(n):
        shared = rates[SHARED_VARIANCE] * r[i]
        for j in range(n):
            d = shared * r[j]
            out[xx + i, j] = d - (p[i, j] + p[j, i])
            out[xy + i, j] = p[j, i] - q[i, j] - eta * sxy[i, j] - d
            out[yy + i, j] = (q[i, j] + q[j, i]) - 2.0 * eta * syy[i, j] + d
        d = r[i] + rates[SITE_VARIANCE] * r[i] * r[i]
        out[xx + i, i] += d
        out[xy + i, i] -= d
        out[yy + i, i] += d + eta * mean_y[i]

    if len(state) > x0:
        _flow(p, force, mean_x, w, state[x0:y0], state[y0:])
        for i in range(n):
            for j in range(n):
                out[x0 + i, j] = 0.0 - p[i, j]
                out[y0 + i, j] = p[i, j] - eta * state[y0 + i, j]


@lanes_kernel
def workspace(state: Array) -> tuple[Array, Array, Array, Array]:
    """Scratch arrays for stepping `state`."""
    rows, n = state.shape[:2]
    return (
        as_lanes(zeros(rows, n)),
        as_lanes(zeros(rows, n)),
        as_lanes(zeros(rows, n)),
        as_lanes(zeros(2 + 2 * n, n)),
    )


@lanes_kernel
def rk4_step(
    state: Array, step: float, w: Coupling, rates: Array, filtering: bool, scratch: tuple
) -> None:
    """One classical Runge-Kutta step, in place."""
    rows, n = state.shape
    slope, stage, total, work = scratch[0][:rows], scratch[1][:rows], scratch[2], scratch[3]
    for k in range(3):
        _derivative(slope, stage if k else state, w, rates, filtering, work)
        reach, share = step * (1.0 if k == 2 else 0.5), step * (1 / 3 if k else 1 / 6)
        so_far = total if k else state
        for i in range(rows):
            for j in range(n):
                stage[i, j] = state[i, j] + reach * slope[i, j]
                total[i, j] = so_far[i, j] + share * slope[i, j]
    _derivative(slope, stage, w, rates, filtering, work)
    for i in range(rows):
        for j in range(n):
            state[i, j] = total[i, j] + step * (1 / 6) * slope[i, j]


@lanes_kernel
def euler_step(state: Array, step: float, w: Coupling, rates: Array, scratch: tuple) -> None:
    """One step of the paper's scheme: forward Euler, then no negative mean or variance of X."""
    rows, n = state.shape
    slope = scratch[0]
    _derivative(slope, state, w, rates, False, scratch[3])
    for i in range(rows):
        for j in range(n):
            state[i, j] += step * slope[i, j]
    for i in range(n):
        state[0, i] = at_least(state[0, i], 0.0)
        state[2 + i, i] = at_least(state[2 + i, i], 0.0)
