"""How well a study's emulator stands in for the forward equations. The results are cached."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import cache

from spatial_sir.emulator import cross_validate, latin_hypercube, noise_errors, variogram
from spatial_sir.model import Array
from spatial_sir.process import solve_moments
from studies.tasks import Stream, Study, simulate_counts

TEST_POINTS = 100  # in each region
NEAR = 0.1  # "near the truth" is within this share of the design's range, for every parameter


def check_emulator(study: Study, emulator_path: Path, seed: int) -> dict[str, Any]:
    """Cross-validation, variogram, and errors at new points in the first scenario's noise SDs."""
    emulator = cache.load_emulator(emulator_path)
    scenario = study.scenarios[0]
    model = replace(study.model, reporting_rate=scenario.reporting_rate)

    def errors(bounds: Any, sources: list[int], stream: int) -> Array:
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
    return {
        "rejected_share": emulator.rejected_share,
        "explained_mean": emulator.explained_mean,
        "explained_covariance": emulator.explained_covariance,
        "cross_validation": cross_validate(emulator, seed=[seed, Stream.CHECKS, 1]),
        "variogram": variogram(emulator, seed=[seed, Stream.CHECKS, 2]),
        "at_truth": noise_errors(emulator, model, truth[None], nu=scenario.nu, source=model.source),
        "near_truth": errors(np.column_stack([truth - reach, truth + reach]), [model.source], 3),
        "design": errors(study.bounds, list(study.sources), 4),
    }


def curves_at_truth(study: Study, emulator_path: Path, seed: int) -> dict[str, Array]:
    """New infections (..., time, site): solved, emulated, at the neighbours, and one data set."""
    emulator = cache.load_emulator(emulator_path)
    theta, source = np.array(study.theta), study.model.source
    neighbours = emulator.design.theta[emulator.nearest(theta, source)]
    solved = [
        solve_moments(study.model, t, study.times).new_infections for t in (theta, *neighbours)
    ]
    return {
        "solved": solved[0],
        "neighbours": np.array(solved[1:]),
        "emulated": -np.diff(emulator.predict(theta, source).mean, axis=0),
        "counts": simulate_counts(study, seed, 0)[0],
    }
