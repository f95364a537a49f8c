"""Building emulators by streaming over the design: the paper's Algorithms 4 and 5 (Appendix E).

`build_emulators` runs the two side by side, so that they share each solve:

    pass                  Algorithm 4 (mean)        Algorithm 5 (covariance)
    _Task.moment_grams    B_S, B_T: gamma, delta    A_S: Gamma
    _Task.factor_grams                              A_T: Delta
    _Task.weights         m                         M

The paper has two passes, and keeps every Cholesky factor C. The third here keeps none.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from spatial_sir.emulator.design import Design
from spatial_sir.emulator.emulator import Emulator
from spatial_sir.emulator.hosvd import Bases, Ranks, cholesky_factors, gram, leading_vectors
from spatial_sir.model import Array, Model, checked_times, refuse_latent_period
from spatial_sir.process.forward import ACCURATE, Solver, fades_out, solve_many, with_checked_step
from spatial_sir.process.lanes import WIDTH

# The bases settle long before the kriging does, so they come from this many points at most.
BASIS_POINTS = 10_000
# Fixed, so that sums are taken in the same order whatever the number of workers.
_TASK_POINTS = 256


@dataclass(frozen=True)
class _Task:
    """A stretch of the design, and its part in each of the three passes."""

    model: Model
    times: Array
    solver: Solver
    theta: Array
    source: Array

    def solved(self) -> Iterator[tuple[Array, Array, Array]]:
        """For a few points at a time: which are rejected, and mu_X and Sxx at the others."""
        for start in range(0, len(self.source), WIDTH):
            theta, source = self.theta[start : start + WIDTH], self.source[start : start + WIDTH]
            mean, cov = solve_many(
                self.model, theta, source, self.times, self.solver, kept=self.model.n_sites
            )
            # A variance cannot reach N^2; one that does has blown up before the mean shows it.
            sane = np.abs(cov.diagonal(axis1=2, axis2=3)) <= self.model.population**2
            rejected = fades_out(mean) | ~sane.all(axis=(1, 2))
            yield rejected, *((mean[~rejected], cov[~rejected]) if rejected.any() else (mean, cov))

    def moment_grams(self) -> list[Array]:
        return _total(
            [gram(mean, 2), gram(mean, 1), gram(cov, 3)] for _, mean, cov in self.solved()
        )

    def factor_grams(self, spaces: list[Array]) -> list[Array]:
        return _total(
            [gram(cholesky_factors(cov, space), 1) for space in spaces]
            for _, _, cov in self.solved()
        )

    def weights(self, all_bases: list[Bases]) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """Which points are rejected; and for each set of bases m, M and `_fit_sums`."""
        spaces = {bases.cov_space.shape[1]: bases.cov_space for bases in all_bases}
        rejections, parts = [], [([], [], []) for _ in all_bases]  # type: list[Any], list[Any]
        for batch, (rejected, mean, cov) in enumerate(self.solved()):
            rejections.append(rejected)
            factors = {rank: cholesky_factors(cov, space) for rank, space in spaces.items()}
            for bases, (means, triangles, sums) in zip(all_bases, parts, strict=True):
                m, triangle = bases.weights(mean, factors[bases.cov_space.shape[1]])
                means.append(m)
                triangles.append(triangle.astype(np.float32))
                if batch % 8 == 0:  # reconstructing every point would double the cost
                    phi = bases.factor(triangle)
                    sums.append([_fit_sums(mean, bases.mean(m)), _fit_sums(cov, phi @ phi.mT)])
        joined = [(np.concatenate(m), np.concatenate(t), np.sum(s, axis=0)) for m, t, s in parts]
        return np.concatenate(rejections), joined


def build_emulators(
    model: Model,
    times: ArrayLike,
    design: Design,
    ranks: Sequence[Ranks] = (Ranks(),),
    *,
    solver: Solver = ACCURATE,
    neighbours: int = 10,
    progress: bool = False,
) -> list[Emulator]:
    """One emulator for each entry of `ranks`, all from the same solves.

    `times` starts one interval before the first count. The work is spread over whatever
    `joblib.parallel_config` is in force. Two passes over the first BASIS_POINTS of the design
    give the bases, and one pass over all of it gives the weights.
    """
    refuse_latent_period(model)
    times = checked_times(times)
    if not np.all((design.source >= 0) & (design.source < model.n_sites)):
        raise ValueError(f"the design's sources must be site indices below {model.n_sites}")
    if not 1 <= neighbours < len(design):
        raise ValueError("neighbours must be at least 1, and fewer than the design's points")
    solver = with_checked_step(solver, model, design.theta[:128], design.source[:128], times)

    def over_design(size: int, label: str, method: Callable[..., Any], *args: Any) -> Iterator[Any]:
        stretches = [slice(i, min(i + _TASK_POINTS, size)) for i in range(0, size, _TASK_POINTS)]
        tasks = [_Task(model, times, solver, design.theta[s], design.source[s]) for s in stretches]
        results = Parallel(return_as="generator")(
            delayed(_on_one_thread)(method, task, *args) for task in tasks
        )
        return iter(tqdm(results, label, len(tasks), leave=False, disable=not progress))

    size = min(len(design), BASIS_POINTS)
    site_gram, time_gram, cov_gram = _total(over_design(size, "bases", _Task.moment_grams))
    if not site_gram.any():
        raise ValueError(
            "the moment closure fails all over this design, as the outbreak may die out: "
            "use more initial infectious, or higher transmission rates"
        )
    spaces = [leading_vectors(cov_gram, rank.cov_space) for rank in ranks]
    factor_grams = _total(over_design(size, "factor bases", _Task.factor_grams, spaces))
    all_bases = [
        Bases(
            leading_vectors(site_gram, rank.mean_space),
            leading_vectors(time_gram, rank.mean_time),
            space,
            leading_vectors(factor_gram, rank.cov_time),
        )
        for rank, space, factor_gram in zip(ranks, spaces, factor_grams, strict=True)
    ]

    results = list(over_design(len(design), "weights", _Task.weights, all_bases))
    rejected = np.concatenate([rejections for rejections, _ in results])
    emulators = []
    for bases in all_bases:
        means, triangles, sums = zip(*(parts.pop(0) for _, parts in results), strict=True)
        count, total, squares, residual = np.sum(sums, axis=0).T
        explained = 1 - residual / (squares - total**2 / count)
        emulators.append(
            Emulator(
                design=design,
                bases=bases,
                solver=solver,
                times=times,
                neighbours=neighbours,
                rejected=rejected,
                mean_weights=np.concatenate(means),
                factor_weights=np.concatenate(triangles),
                explained_mean=float(explained[0]),
                explained_covariance=float(explained[1]),
            )
        )
    return emulators


def _on_one_thread(function: Callable[..., Any], *args: Any) -> Any:
    """BLAS threads would fight the other workers, and change the rounding."""
    with threadpool_limits(1):
        return function(*args)


def _total(terms: Iterator[list[Array]]) -> list[Array]:
    """Add up lists of arrays, entry by entry."""
    total = next(terms)
    for term in terms:
        total = [a + b for a, b in zip(total, term, strict=True)]
    return total


def _fit_sums(exact: Array, approximate: Array) -> list[float]:
    """What "variance explained" is made from: count, sum, sum of squares, residual squares."""
    return [exact.size, exact.sum(), np.sum(exact**2), np.sum((exact - approximate) ** 2)]
