"""How well a study's emulator stands in for the forward equations. The results are cached."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import cache
from numpy.typing import ArrayLike

from spatial_sir.emulator import (
    build_emulators,
    cross_validate,
    latin_hypercube,
    noise_errors,
    variogram,
)
from spatial_sir.model import Array
from spatial_sir.process import Solver, solve_moments
from studies.tasks import Stream, Study, simulate_counts

TEST_POINTS = 100  # in each region
NEAR = 0.1  # "near the truth" is within this share of the design's range, for every parameter


@dataclass(frozen=True, kw_only=True, eq=False)
class Checks:
    """Each error is the largest at a test point, in the first scenario's noise SDs."""

    rejected_share: float
    explained_mean: float
    explained_covariance: float
    cross_validation: pd.DataFrame
    variogram: pd.DataFrame
    error_at_truth: float
    errors_near_truth: Array
    errors_over_design: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Curves:
    """New infections (time, site) at the true parameters."""

    solved: Array
    emulated: Array
    neighbours: Array  # (neighbour, time, site): solved at the nearest design points
    counts: Array  # as reported in the first data set


def check_emulator(study: Study, emulator_path: Path, seed: int) -> Checks:
    emulator = cache.load_emulator(emulator_path)
    scenario = study.scenarios[0]
    model = replace(study.model, reporting_rate=scenario.reporting_rate)

    def errors(bounds: ArrayLike, sources: list[int], stream: int) -> Array:
        points = latin_hypercube(
            bounds, TEST_POINTS, sources=sources, seed=[seed, Stream.CHECKS, stream]
        )
        return np.concatenate(
            [
                noise_errors(
                    emulator, model, points.theta[points.source == s], nu=scenario.nu, source=s
                )
                for s in sources
            ]
        )

    truth = np.array(study.theta)
    reach = NEAR * np.ptp(study.bounds, axis=1)
    near = np.column_stack([truth - reach, truth + reach])
    [at_truth] = noise_errors(emulator, model, truth[None], nu=scenario.nu, source=model.source)
    return Checks(
        rejected_share=emulator.rejected_share,
        explained_mean=emulator.explained_mean,
        explained_covariance=emulator.explained_covariance,
        cross_validation=cross_validate(emulator, seed=[seed, Stream.CHECKS, 1]),
        variogram=variogram(emulator, seed=[seed, Stream.CHECKS, 2]),
        error_at_truth=at_truth,
        errors_near_truth=errors(near, [model.source], stream=3),
        errors_over_design=errors(study.bounds, list(study.sources), stream=4),
    )


def curves_at_truth(study: Study, emulator_path: Path, seed: int) -> Curves:
    emulator = cache.load_emulator(emulator_path)
    theta, source = np.array(study.theta), study.model.source
    neighbours = emulator.design.theta[emulator.nearest(theta, source)]
    solved = [
        solve_moments(study.model, t, study.times).new_infections for t in (theta, *neighbours)
    ]
    return Curves(
        solved=solved[0],
        emulated=-np.diff(emulator.predict(theta, source).mean, axis=0),
        neighbours=np.array(solved[1:]),
        counts=simulate_counts(study, seed, replicate=0)[0],
    )


def explained_shares(study: Study, solver: Solver, size: int, seed: int) -> dict[str, float]:
    """What an emulator of `size` points holds of the variance, and how much it had to reject."""
    design = latin_hypercube(
        study.bounds, size, sources=study.sources, seed=[seed, Stream.CHECKS, 5]
    )
    ranks = [study.ranks, replace(study.ranks, cov_space=1)]
    emulator, of_rank_one = build_emulators(
        study.model, study.times, design, ranks, solver=solver, repairs=["floor"] * 2
    )
    return {
        "design_size": size,
        "rejected_share": emulator.rejected_share,
        "explained_mean": emulator.explained_mean,
        "explained_covariance": emulator.explained_covariance,
        "at_rank_one": of_rank_one.explained_covariance,
    }
