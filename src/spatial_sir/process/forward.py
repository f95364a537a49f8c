"""Solving the forward equations for the means and covariances of the jump process."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir.model import Array, Model, checked_times
from spatial_sir.process.equations import (
    ETA,
    Coupling,
    coupling,
    euler_step,
    rk4_step,
    workspace,
)
from spatial_sir.process.lanes import WIDTH, as_lanes, kernel, pack, zeros

TOLERANCE = 1e-3  # in new infections, as a share of each site's peak


@dataclass(frozen=True)
class Solver:
    """A scheme and its longest step.

    Without a step, RK4 takes one that it has checked against TOLERANCE for the model in hand.
    The paper's scheme is `Solver("euler", 0.1)`.
    """

    method: Literal["rk4", "euler"] = "rk4"
    step: float | None = None

    def __post_init__(self) -> None:
        if self.method not in ("rk4", "euler"):
            raise ValueError(f"method must be 'rk4' or 'euler', not {self.method!r}")
        if self.step is None and self.method == "euler":
            raise ValueError("Euler's method needs a step; the paper's is 0.1")
        if self.step is not None and not self.step > 0:
            raise ValueError(f"step must be positive, not {self.step}")


ACCURATE = Solver()


@dataclass(frozen=True, eq=False)
class Moments:
    """Means (time, site) and covariances (time, site, site); cov_xy[t, i, j] = Cov(X_i, Y_j)."""

    mean_x: Array
    mean_y: Array
    cov_xx: Array
    cov_xy: Array
    cov_yy: Array

    @property
    def new_infections(self) -> Array:
        """The mean number infected between successive times, (time - 1, site)."""
        return -np.diff(self.mean_x, axis=0)

    @property
    def fades_out(self) -> bool:
        """Whether the closure has failed, as it does when the outbreak may die out."""
        return bool(fades_out(self.mean_x))


def fades_out(mean_x: Array) -> Array:
    """Whether mean_x (..., time, site) is not finite, or rises by more than one person."""
    with np.errstate(invalid="ignore", over="ignore"):
        rises = (np.diff(mean_x, axis=-2) > 1).any(axis=(-2, -1))
    return rises | ~np.isfinite(mean_x).all(axis=(-2, -1))


def solve_moments(
    model: Model, theta: ArrayLike, times: ArrayLike, solver: Solver = ACCURATE
) -> Moments:
    """The five moments at `times`, for an outbreak that starts at time 0."""
    thetas, sources = np.asarray(theta, dtype=float)[None], np.array([model.source])
    times = checked_times(times)
    solver = with_checked_step(solver, model, thetas, sources, times)
    state = solve_many(model, thetas, sources, times, solver, blocks=3)[0]
    return Moments(state[:, 0], state[:, 1], *np.split(state[:, 2:], 3, axis=1))


def solve_many(
    model: Model,
    thetas: Array,
    sources: Array,
    times: Array,
    solver: Solver,
    *,
    blocks: int,
    refine: int = 1,
) -> Array:
    """Solve for each theta and source, with a solver whose step is set, divided by `refine`.

    Returns (theta, time, row, site): the two means, then the first `blocks` of Sxx, Sxy, Syy.
    """
    assert solver.step is not None
    gaps = np.diff(times, prepend=0.0)
    steps = refine * np.ceil(gaps / solver.step - 1e-9).astype(np.int64)
    w = coupling(model, thetas)
    infectious = model.initial_infectious * (sources[:, None] == np.arange(model.n_sites))
    means = pack(np.stack([model.population - infectious, infectious], axis=1))
    out = np.empty((len(means), WIDTH, len(times), 2 + blocks * model.n_sites, model.n_sites))
    for group, weight in enumerate(pack(w.weight)):
        euler = solver.method == "euler"
        _solve(
            out[group], means[group], w._replace(weight=weight), float(model.eta), gaps, steps, euler
        )
    return out.reshape(-1, *out.shape[2:])[: len(thetas)]


def with_checked_step(
    solver: Solver, model: Model, thetas: Array, sources: Array, times: Array
) -> Solver:
    """Give the solver a step, if it has none, that meets TOLERANCE wherever the closure holds."""
    if solver.step is not None:
        return solver
    beta, phi = model.transmission(thetas)
    fastest = np.max(beta + phi[:, None] * model.adjacency.sum(axis=1)) + model.eta
    longest = 2.0 ** np.floor(np.log2(2 / max(fastest, 1e-6)))
    for divisor in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128):
        solver = Solver("rk4", float(longest / divisor))
        coarse, fine = (
            solve_many(model, thetas, sources, times, solver, blocks=0, refine=refine)[:, :, 0]
            for refine in (1, 2)
        )
        holds = ~(fades_out(coarse) & fades_out(fine))
        if len(times) == 1:  # then the only new infections are those since time 0
            start = np.broadcast_to(model.population, coarse.shape)
            coarse, fine = np.hstack([start, coarse]), np.hstack([start, fine])
        with np.errstate(invalid="ignore", over="ignore"):
            coarse, fine = -np.diff(coarse[holds], axis=1), -np.diff(fine[holds], axis=1)
            error = np.abs(coarse - fine) / np.maximum(fine.max(axis=1, keepdims=True), 1)
        # Halving the step leaves 1/16 of the error in theory; 0.8 allows for up to 1/5.
        if np.all(error < 0.8 * TOLERANCE):
            return solver
    raise ValueError(
        "no step solves the forward equations accurately: the closure is close to failing here. "
        "Use more initial infectious, or set a step yourself with Solver('rk4', step)"
    )


@kernel
def _solve(
    out: Array, means: Array, w: Coupling, eta: float, gaps: Array, steps: Array, euler: bool
) -> None:
    n = means.shape[1]
    floats, rates = zeros(2 + 3 * n, n), np.zeros((4, WIDTH))
    for row, site, lane in np.ndindex(means.shape):
        floats[row, site, lane] = means[row, site, lane]
    rates[ETA] = eta
    state, scratch = as_lanes(floats), workspace(floats)
    lanes_w = Coupling(w.start, w.column, as_lanes(w.weight))
    for t in range(len(gaps)):
        for _ in range(steps[t]):
            if euler:
                euler_step(state, gaps[t] / steps[t], lanes_w, as_lanes(rates), scratch)
            else:
                rk4_step(state, gaps[t] / steps[t], lanes_w, as_lanes(rates), False, scratch)
        for row in range(out.shape[2]):
            for lane in range(WIDTH):
                for j in range(n):
                    out[lane, t, row, j] = floats[row, j, lane]
