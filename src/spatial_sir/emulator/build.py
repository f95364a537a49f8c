"""Building emulators by streaming over the design: the paper's Algorithms 4 and 5 (Appendix E).

`algorithms` states them plainly. `build_emulators` runs the two side by side, to share each solve:

    pass             Algorithm 4 (mean)        Algorithm 5 (covariance)
    _first_pass      B_S, B_T: gamma, delta    A_S: Gamma
    _second_pass     m                         C, and A_T: Delta

The Cholesky factors C wait in a temporary file until Delta is known, and then give M.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile, TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from spatial_sir.emulator.design import Design
from spatial_sir.emulator.design_checks import is_shuffled_hypercube, warn_of_gaps
from spatial_sir.emulator.emulator import Emulator
from spatial_sir.emulator.hosvd import (
    Bases,
    Ranks,
    Repair,
    factors_by_repair,
    gram,
    leading_vectors,
)
from spatial_sir.emulator.solutions import STRETCH_POINTS, Stretch
from spatial_sir.model import Array, Model, checked_times
from spatial_sir.process.forward import ACCURATE, Solver, with_checked_step

# The bases settle long before the kriging does, so by default they come from this many points.
BASIS_POINTS = 10_000
_STEP_POINTS = 128  # at which the solver's step is checked
_SPOOL_BYTES = 200_000_000  # factors beyond this much wait on disk
_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


class _Factoring(NamedTuple):
    """Emulators that agree in these share their Cholesky factors."""

    cov_space: int
    repair: Repair


class _Reduced(NamedTuple):
    """A stretch of the design. Only `rejected` has entries for the rejected points."""

    rejected: Array
    means: list[Array]  # m, for each set of bases
    factors: dict[_Factoring, Array]  # C (point, time, triangle), in single precision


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
    design, which is taken in a fixed random order unless it is a shuffled Latin hypercube already.
    The work is spread over whatever `joblib.parallel_config` is in force. Up to 4 GB of solutions,
    or SPATIAL_SIR_SCRATCH_GB, wait in the temporary folder, to save solving twice.
    """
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
    if not np.isfinite(design.theta).all():
        raise ValueError("the design's theta must be finite: drop the points that are not")
    warn_of_gaps(design, neighbours)

    # Reconstructing every point would double the cost; an eighth of those behind the bases do.
    sample_points = basis_points // 8 + STRETCH_POINTS
    is_shuffled = is_shuffled_hypercube(design, [_STEP_POINTS, sample_points, basis_points])
    order = np.arange(len(design))
    if not is_shuffled:
        np.random.default_rng(0).shuffle(order)
    theta, source = design.theta[order], design.source[order]
    solver = with_checked_step(solver, model, theta[:_STEP_POINTS], source[:_STEP_POINTS], times)
    whole = Stretch(model, times, solver, theta, source)
    kinds = [_Factoring(r.cov_space, repair) for r, repair in zip(ranks, repairs, strict=True)]

    with TemporaryDirectory(prefix="spatial-sir-") as folder:
        stretches = whole.split_with_files(Path(folder))
        leading = stretches[: math.ceil(basis_points / STRETCH_POINTS)]
        all_bases, rejected = _first_bases(leading, ranks, "bases" if progress else None)
        rejected = np.pad(rejected, (0, len(design) - len(rejected)))

        sample = _unrejected(stretches, rejected[:sample_points])
        behind_bases = len(_unrejected(leading, rejected))
        remaining = _unrejected(stretches, rejected)
        label = "weights" if progress else None
        reduced = _in_parallel(_second_pass, remaining, all_bases, kinds, label=label)
        with SpooledTemporaryFile(_SPOOL_BYTES) as file:
            grams, waiting = _spooled(islice(reduced, behind_bases), file)
            all_bases = [
                replace(bases, cov_time=leading_vectors(grams[kind], rank.cov_time))
                for bases, kind, rank in zip(all_bases, kinds, ranks, strict=True)
            ]
            late, weights = _weights(chain(waiting, reduced), len(design), all_bases, kinds)
        rejected[~rejected] = late
        sums = sum(_in_parallel(_fit_sums, sample, all_bases, kinds), np.zeros((len(ranks), 2, 4)))

    if not is_shuffled:  # back to the design's own order
        rows = np.argsort(order[~rejected])
        weights = [(means[rows], triangles[rows]) for means, triangles in weights]
        rejected = rejected[np.argsort(order)]
    count, total, squares, residual = np.moveaxis(sums, -1, 0)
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
    whole = Stretch(model, emulator.times, emulator.solver, design.theta, design.source)
    settings = [emulator.bases], [_Factoring(emulator.ranks.cov_space, repair)]
    stretches = (_second_pass(stretch, *settings) for stretch in whole.split())
    rejected, [(means, triangles)] = _weights(stretches, len(design), *settings)
    return replace(
        emulator, design=design, rejected=rejected, mean_weights=means, factor_weights=triangles
    )


def _first_pass(stretch: Stretch) -> tuple[Array, list[Array]]:
    """Which points are rejected, and the others' part of B_S, B_T and A_S."""
    return _gathered(
        (rejected, [gram(mean, 2), gram(mean, 1), gram(cov, 3)])
        for rejected, mean, cov in stretch.solve_and_keep()
    )


def _gathered(parts: Iterator[tuple[Array, list[Array]]]) -> tuple[Array, list[Array]]:
    """Join the parts' rejections, and add up their Gram matrices."""
    rejected, grams = next(parts)
    for more_rejected, more_grams in parts:
        rejected = np.append(rejected, more_rejected)
        grams = [a + b for a, b in zip(grams, more_grams, strict=True)]
    return rejected, grams


def _first_bases(
    stretches: list[Stretch], ranks: Sequence[Ranks], label: str | None
) -> tuple[list[Bases], Array]:
    """All the bases but Delta, and which points of these stretches are rejected."""
    rejected, grams = _gathered(_in_parallel(_first_pass, stretches, label=label))
    site_gram, time_gram, cov_gram = grams
    if not site_gram.any():
        raise ValueError(
            "the moment closure fails all over this design, as the outbreak may die out: "
            "use more initial infectious, or higher transmission rates"
        )
    all_bases = [
        Bases(
            mean_space=leading_vectors(site_gram, rank.mean_space),
            mean_time=leading_vectors(time_gram, rank.mean_time),
            cov_space=leading_vectors(cov_gram, rank.cov_space),
            cov_time=np.empty(0),  # not yet known
        )
        for rank in ranks
    ]
    return all_bases, rejected


def _unrejected(stretches: list[Stretch], rejected: Array) -> list[Stretch]:
    """The stretches as far as `rejected` goes, without the points that it marks."""
    marks = np.split(rejected, range(STRETCH_POINTS, len(rejected), STRETCH_POINTS))
    pairs = zip(stretches, marks, strict=False)
    return [stretch.at(np.flatnonzero(~mark)) for stretch, mark in pairs if not mark.all()]


def _second_pass(stretch: Stretch, all_bases: list[Bases], kinds: list[_Factoring]) -> _Reduced:
    rejections, means, factors = [], [], []
    for rejected, mean, cov in stretch.load_or_solve():
        rejections.append(rejected)
        means.append(mean)
        factors.append(_factors(cov, all_bases, kinds))
    mean = np.concatenate(means)
    return _Reduced(
        np.concatenate(rejections),
        [bases.mean_time.T @ mean @ bases.mean_space for bases in all_bases],
        {kind: np.concatenate([f[kind] for f in factors], dtype=np.float32) for kind in factors[0]},
    )


def _factors(
    cov: Array, all_bases: list[Bases], kinds: list[_Factoring]
) -> dict[_Factoring, Array]:
    """C for each kind of factor."""
    spaces = {kind.cov_space: bases.cov_space for kind, bases in zip(kinds, all_bases, strict=True)}
    factors = {}
    for rank, space in spaces.items():
        repairs = sorted({kind.repair for kind in kinds if kind.cov_space == rank})
        for repair, triangles in factors_by_repair(cov, space, repairs).items():
            factors[_Factoring(rank, repair)] = triangles
    return factors


def _fit_sums(stretch: Stretch, all_bases: list[Bases], kinds: list[_Factoring]) -> Array:
    """For each set of bases, `_sums` of the mean and of the covariance."""
    totals = np.zeros((len(all_bases), 2, 4))
    for _, mean, cov in stretch.load_or_solve():
        factors = _factors(cov, all_bases, kinds)
        for total, bases, kind in zip(totals, all_bases, kinds, strict=True):
            m, triangles = bases.weights(mean, factors[kind])
            phi = bases.factor(triangles)
            total += [_sums(mean, bases.mean(m)), _sums(cov, phi @ phi.mT)]
    return totals


def _sums(exact: Array, approximate: Array) -> Array:
    """What "variance explained" is made from: count, sum, sum of squares, residual squares."""
    values, residuals = exact.ravel(), (exact - approximate).ravel()
    return np.array([values.size, values.sum(), values @ values, residuals @ residuals])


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
    with _thread_pools().limit(limits=1):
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
    method: Callable[..., Any], tasks: list[Stretch], *args: Any, label: str | None = None
) -> Iterator[Any]:
    """Each task's result, in order; with a progress bar if there is a `label`."""
    results = Parallel(return_as="generator")(
        delayed(_on_one_thread)(method, task, *args) for task in tasks
    )
    return iter(tqdm(results, label, len(tasks), leave=False, disable=label is None))


def _on_one_thread(function: Callable[..., Any], *args: Any) -> Any:
    """BLAS threads would fight the other workers, and change the rounding."""
    with _thread_pools().limit(limits=1):
        return function(*args)
