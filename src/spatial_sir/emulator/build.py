"""Building emulators by streaming over the design: the paper's Algorithms 4 and 5 (Appendix E).

`algorithms` states them plainly. `build_emulators` runs the two side by side, to share each solve:

    pass                  Algorithm 4 (mean)        Algorithm 5 (covariance)
    _Task.moment_grams    B_S, B_T: gamma, delta    A_S: Gamma
    _Task.reduced         m                         C, and A_T: Delta

The Cholesky factors C wait in a temporary file until Delta is known, and then give M.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.emulator.design import Design
from spatial_sir.emulator.emulator import Emulator
from spatial_sir.emulator.hosvd import (
    Bases,
    Ranks,
    Repair,
    cholesky_factors,
    gram,
    leading_vectors,
)
from spatial_sir.model import Array, Model, checked_times, refuse_latent_period
from spatial_sir.process.forward import ACCURATE, Solver, fades_out, solve_many, with_checked_step

# The bases settle long before the kriging does, so by default they come from this many points.
BASIS_POINTS = 10_000
# Fixed, so that sums are taken in the same order whatever the number of workers.
_TASK_POINTS = 256
_SPOOL_BYTES = 200_000_000  # factors beyond this much wait on disk


class _Factoring(NamedTuple):
    """Emulators that agree in these share their Cholesky factors."""

    cov_space: int
    repair: Repair


class _Reduced(NamedTuple):
    """A stretch of the design. Only `rejected` has entries for the rejected points."""

    rejected: Array
    means: list[Array]  # m, for each set of bases
    factors: dict[_Factoring, Array]  # C (point, time, triangle), in single precision


@dataclass(frozen=True)
class _Task:
    """A stretch of the design, and its part in each pass."""

    model: Model
    times: Array
    solver: Solver
    theta: Array
    source: Array

    def split(self, size: int, points: int = _TASK_POINTS) -> list["_Task"]:
        """The first `size` points, in stretches of `points`."""
        stretches = [slice(i, min(i + points, size)) for i in range(0, size, points)]
        return [replace(self, theta=self.theta[s], source=self.source[s]) for s in stretches]

    def solved(self) -> Iterator[tuple[Array, Array, Array]]:
        """For a few points at a time: which are rejected, and mu_X and Sxx at the others."""
        for part in self.split(len(self.source), WIDTH):
            mean, cov = solve_many(
                self.model,
                part.theta,
                part.source,
                self.times,
                self.solver,
                kept=self.model.n_sites,
            )
            # A variance cannot reach N^2; one that does has blown up before the mean shows it.
            sane = np.abs(cov.diagonal(axis1=2, axis2=3)) <= self.model.population**2
            rejected = fades_out(mean) | ~sane.all(axis=(1, 2))
            if rejected.any():
                mean, cov = mean[~rejected], cov[~rejected]
            yield rejected, mean, cov

    def moment_grams(self) -> list[Array]:
        return _total(
            [gram(mean, 2), gram(mean, 1), gram(cov, 3)] for _, mean, cov in self.solved()
        )

    def reduced(self, all_bases: list[Bases], kinds: list[_Factoring]) -> _Reduced:
        spaces = {kind: bases.cov_space for kind, bases in zip(kinds, all_bases, strict=True)}
        factors: dict[_Factoring, list[Array]] = {kind: [] for kind in spaces}
        rejections, means = [], []
        for rejected, mean, cov in self.solved():
            rejections.append(rejected)
            means.append(mean)
            for kind, space in spaces.items():
                factors[kind].append(cholesky_factors(cov, space, kind.repair))
        mean = np.concatenate(means)
        return _Reduced(
            np.concatenate(rejections),
            [bases.mean_time.T @ mean @ bases.mean_space for bases in all_bases],
            {kind: np.concatenate(parts, dtype=np.float32) for kind, parts in factors.items()},
        )

    def fit_sums(self, all_bases: list[Bases], kinds: list[_Factoring]) -> list[Array]:
        """For each set of bases, `_fit_sums` of the mean and of the covariance."""

        def sums(mean: Array, cov: Array, bases: Bases, kind: _Factoring) -> Array:
            m, triangles = bases.weights(mean, cholesky_factors(cov, bases.cov_space, kind.repair))
            phi = bases.factor(triangles)
            return np.array([_fit_sums(mean, bases.mean(m)), _fit_sums(cov, phi @ phi.mT)])

        return _total(
            [sums(mean, cov, *pair) for pair in zip(all_bases, kinds, strict=True)]
            for _, mean, cov in self.solved()
        )


def build_emulators(
    model: Model,
    times: ArrayLike,
    design: Design,
    ranks: Sequence[Ranks] = (Ranks(),),
    *,
    solver: Solver = ACCURATE,
    neighbours: int = 10,
    repairs: Sequence[Repair] | None = None,
    basis_points: int = BASIS_POINTS,
    progress: bool = False,
) -> list[Emulator]:
    """One emulator for each entry of `ranks`, all from the same solves.

    `times` starts one interval before the first count. `repairs` has an entry for each of `ranks`,
    "flip" by default: see `cholesky_factors`. The bases come from the first `basis_points` of the
    design. The work is spread over whatever `joblib.parallel_config` is in force.
    """
    refuse_latent_period(model)
    times = checked_times(times)
    if not np.all((design.source >= 0) & (design.source < model.n_sites)):
        raise ValueError(f"the design's sources must be site indices below {model.n_sites}")
    if not 1 <= neighbours < len(design):
        raise ValueError("neighbours must be at least 1, and fewer than the design's points")
    repairs = ["flip"] * len(ranks) if repairs is None else repairs
    if len(repairs) != len(ranks) or not set(repairs) <= {"flip", "floor"}:
        raise ValueError("repairs must hold 'flip' or 'floor' for each entry of ranks")
    if basis_points < 1:
        raise ValueError(f"basis_points must be 1 or more, not {basis_points}")
    solver = with_checked_step(solver, model, design.theta[:128], design.source[:128], times)
    whole = _Task(model, times, solver, design.theta, design.source)
    tasks, leading = whole.split(len(design)), math.ceil(basis_points / _TASK_POINTS)

    site_gram, time_gram, cov_gram = _total(
        _in_parallel(_Task.moment_grams, tasks[:leading], label="bases" if progress else None)
    )
    if not site_gram.any():
        raise ValueError(
            "the moment closure fails all over this design, as the outbreak may die out: "
            "use more initial infectious, or higher transmission rates"
        )
    kinds = [_Factoring(r.cov_space, repair) for r, repair in zip(ranks, repairs, strict=True)]
    all_bases = [
        Bases(
            mean_space=leading_vectors(site_gram, rank.mean_space),
            mean_time=leading_vectors(time_gram, rank.mean_time),
            cov_space=leading_vectors(cov_gram, rank.cov_space),
            cov_time=np.empty(0),  # not yet known
        )
        for rank in ranks
    ]

    label = "weights" if progress else None
    stretches = _in_parallel(_Task.reduced, tasks, all_bases, kinds, label=label)
    with SpooledTemporaryFile(_SPOOL_BYTES) as file:
        grams, waiting = _spooled(islice(stretches, leading), file)
        all_bases = [
            replace(bases, cov_time=leading_vectors(grams[kind], rank.cov_time))
            for bases, kind, rank in zip(all_bases, kinds, ranks, strict=True)
        ]
        rejected, weights = _weights(chain(waiting, stretches), len(design), all_bases, kinds)

    # Reconstructing every point would double the cost, and an eighth of those behind the bases do.
    sample = whole.split(min(len(design), basis_points // 8 + _TASK_POINTS))
    sums = _total(_in_parallel(_Task.fit_sums, sample, all_bases, kinds))
    count, total, squares, residual = np.moveaxis(np.array(sums), -1, 0)
    explained = 1 - residual / (squares - total**2 / count)
    return [
        Emulator(
            design=design,
            bases=bases,
            solver=solver,
            times=times,
            neighbours=neighbours,
            rejected=rejected,
            mean_weights=means,
            factor_weights=triangles,
            explained_mean=float(shares[0]),
            explained_covariance=float(shares[1]),
        )
        for bases, (means, triangles), shares in zip(all_bases, weights, explained, strict=True)
    ]


def on_design(emulator: Emulator, model: Model, design: Design, repair: Repair) -> Emulator:
    """The emulator's bases, solver and ranks, with weights at the points of another design."""
    whole = _Task(model, emulator.times, emulator.solver, design.theta, design.source)
    settings = [emulator.bases], [_Factoring(emulator.ranks.cov_space, repair)]
    stretches = (task.reduced(*settings) for task in whole.split(len(design)))
    rejected, [(means, triangles)] = _weights(stretches, len(design), *settings)
    return replace(
        emulator, design=design, rejected=rejected, mean_weights=means, factor_weights=triangles
    )


def _spooled(
    stretches: Iterator[_Reduced], file: Any
) -> tuple[dict[_Factoring, Array], Iterator[_Reduced]]:
    """A_T for each kind of factor, and the same stretches again, with their factors from `file`."""
    grams: dict[_Factoring, Array] = {}
    rest = []
    for stretch in stretches:
        for kind, factors in stretch.factors.items():
            grams[kind] = grams.get(kind, 0) + _on_one_thread(gram, factors.astype(float), 1)
            np.save(file, factors)
        rest.append(stretch._replace(factors={}))
    file.seek(0)
    return grams, (s._replace(factors={kind: np.load(file) for kind in grams}) for s in rest)


def _weights(
    stretches: Iterator[_Reduced], size: int, all_bases: list[Bases], kinds: list[_Factoring]
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Which of the `size` points are rejected, and m and M for each set of bases."""
    means, triangles, rejections, kept = [], [], [], 0
    for bases in all_bases:  # filled in place, since joining them would double the memory
        j_s, j_t, l_s, l_t = (basis.shape[1] for basis in vars(bases).values())
        means.append(np.empty((size, j_t, j_s)))
        triangles.append(np.empty((size, l_t, l_s * (l_s + 1) // 2), np.float32))
    with threadpool_limits(1):
        for stretch in stretches:
            rows = slice(kept, kept + int(np.sum(~stretch.rejected)))
            kept = rows.stop
            rejections.append(stretch.rejected)
            for k, (bases, kind) in enumerate(zip(all_bases, kinds, strict=True)):
                means[k][rows] = stretch.means[k]
                triangles[k][rows] = bases.cov_time.T @ stretch.factors[kind]
    pairs = [(m[:kept], t[:kept]) for m, t in zip(means, triangles, strict=True)]
    return np.concatenate(rejections), pairs


def _in_parallel(
    method: Callable[..., Any], tasks: list[_Task], *args: Any, label: str | None = None
) -> Iterator[Any]:
    """Each task's result, in order; with a progress bar if there is a `label`."""
    results = Parallel(return_as="generator")(
        delayed(_on_one_thread)(method, task, *args) for task in tasks
    )
    return iter(tqdm(results, label, len(tasks), leave=False, disable=label is None))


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
