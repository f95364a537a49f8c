"""Solving the forward equations for the means and covariances of the jump process.

The paper's Section 2.2, with its check for fadeout. The equations themselves are in `equations`,
and those of other compartments in `declared_forward`.
"""

from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lanes import WIDTH, as_lanes, pack, zeros
from spatial_sir.model import Array, Model, checked_times
from spatial_sir.process.declared_forward import fastest_rate, solve_declared
from spatial_sir.process.equations import Coupling, coupling, euler_step, rk4_step, store, workspace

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


@dataclass(frozen=True, eq=False)
class DeclaredMoments(Moments):
    """The moments of a model that is not the paper's, with mean["E"] and cov["E", "I"] by name.

    X is the first compartment at time 0 less the running total of the counted flow, so that
    `new_infections` is that flow. Y is the first infection's `by`.
    """

    mean: dict[str, Array]
    cov: dict[tuple[str, str], Array]


def fades_out(mean_x: Array) -> Array:
    """Whether mean_x (..., time, site) is not finite, or rises by more than one person."""
    with np.errstate(invalid="ignore", over="ignore"):
        rises = (np.diff(mean_x, axis=-2) > 1).any(axis=(-2, -1))
    return np.asarray(rises | ~np.isfinite(mean_x).all(axis=(-2, -1)))


def solve_moments(
    model: Model, theta: ArrayLike, times: ArrayLike, solver: Solver = ACCURATE
) -> Moments:
    """The five moments at `times`, for an outbreak that starts at time 0."""
    thetas, sources = np.asarray(theta, dtype=float)[None], np.array([model.source])
    times = checked_times(times)
    solver = with_checked_step(solver, model, thetas, sources, times)
    n, declared = model.n_sites, model.declaration
    names = ("I",) if model.is_sir else declared.names
    at = {name: slice(k * n, (k + 1) * n) for k, name in enumerate(names, 1)}
    (mean,), (cov,) = solve_many(model, thetas, sources, times, solver, kept=(1 + len(at)) * n)
    x, y = slice(n), at[declared.infections[0].by]
    five = mean[:, x], mean[:, y], cov[:, x, x], cov[:, x, y], cov[:, y, y]
    if model.is_sir:
        return Moments(*five)
    blocks = {(a, b): cov[:, at[a], at[b]] for a, b in product(names, names)}
    return DeclaredMoments(*five, {name: mean[:, at[name]] for name in names}, blocks)


def solve_many(
    model: Model,
    thetas: Array,
    sources: Array,
    times: Array,
    solver: Solver,
    *,
    kept: int,
    refine: int = 1,
) -> tuple[Array, Array]:
    """Solve for each theta and source, with a solver whose step is set, divided by `refine`.

    Returns the mean (theta, time, kept) and covariance (theta, time, kept, kept) of the first
    `kept` variables of (X, Y). For any other model than the paper's, they are of X, as
    `DeclaredMoments` defines it, and then of each compartment.
    """
    assert solver.step is not None
    gaps = np.diff(times, prepend=0.0)
    steps = refine * np.ceil(gaps / solver.step - 1e-9).astype(np.int64)
    euler = solver.method == "euler"
    if not model.is_sir:
        return solve_declared(model, thetas, sources, gaps, steps, euler, kept)
    w, eta = coupling(model, thetas), float(model.eta)
    infectious = np.where(sources[:, None] == np.arange(model.n_sites), model.initial_infectious, 0)
    starts = pack(np.hstack([model.population - infectious, infectious]))
    mean = np.empty((len(starts) * WIDTH, len(times), kept))
    cov = np.empty((*mean.shape, kept))
    for group, weight in enumerate(pack(w.weight)):
        lanes, group_w = slice(group * WIDTH, (group + 1) * WIDTH), w._replace(weight=weight)
        _solve(mean[lanes], cov[lanes], starts[group], group_w, eta, gaps, steps, euler)
    return mean[: len(thetas)], cov[: len(thetas)]


def with_checked_step(
    solver: Solver, model: Model, thetas: Array, sources: Array, times: Array
) -> Solver:
    """Give the solver a step, if it has none, that meets TOLERANCE where the closure holds.

    Among many thetas, one in twenty may miss it: at the brink of the closure's failure the
    equations amplify any error without bound, and no step would do for all.
    """
    if solver.step is not None:
        return solver
    longest = 2.0 ** np.floor(np.log2(2 / max(fastest_rate(model, thetas), 1e-6)))
    for divisor in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128):
        solver = Solver("rk4", float(longest / divisor))
        coarse, fine = (
            solve_many(model, thetas, sources, times, solver, kept=model.n_sites, refine=k)[0]
            for k in (1, 2)
        )
        holds = ~(fades_out(coarse) & fades_out(fine))
        if len(times) == 1:  # then the only new infections are those since time 0
            start = np.broadcast_to(model.population, coarse.shape)
            coarse, fine = np.hstack([start, coarse]), np.hstack([start, fine])
        with np.errstate(invalid="ignore", over="ignore"):
            coarse, fine = -np.diff(coarse[holds], axis=1), -np.diff(fine[holds], axis=1)
            error = np.abs(coarse - fine) / np.maximum(fine.max(axis=1, keepdims=True), 1)
        # Halving the step leaves 1/16 of the error in theory; 0.8 allows for up to 1/5.
        if np.sum(~(error.max(axis=(1, 2)) < 0.8 * TOLERANCE)) <= len(error) // 20:
            return solver
    raise ValueError(
        "no step solves the forward equations accurately: the closure is close to failing here. "
        "Use more initial infectious, or set a step yourself with Solver('rk4', step)"
    )


@kernel
def _solve(
    mean: Array,
    cov: Array,
    start: Array,
    w: Coupling,
    eta: float,
    gaps: Array,
    steps: Array,
    euler: bool,
) -> None:
    n = len(start) // 2
    floats = zeros(2 * n + 1, 2 * n)
    state, scratch = as_lanes(floats), workspace(n)
    w_lanes = Coupling(w.start, w.column, as_lanes(w.weight))
    for a in range(2 * n):
        state[-1, a] = as_lanes(start)[a]
    for t in range(len(gaps)):
        for _ in range(steps[t]):
            step = gaps[t] / steps[t]
            if euler:
                euler_step(state, step, w_lanes, eta, scratch)
            else:
                rk4_step(state, step, w_lanes, eta, scratch)
        store(mean, cov, t, floats)
