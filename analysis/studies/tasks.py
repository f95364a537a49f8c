"""One replicate of a simulation study: an exact epidemic, its counts, and the paper's fits.

The results are cached, so a change to this file runs the replicates again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd
from common import cache
from common.effort import Effort

from spatial_sir.emulator import Ranks
from spatial_sir.inference import HierarchicalModel, Posterior
from spatial_sir.model import Array, Model
from spatial_sir.process import report_counts, simulate

METHODS = ("full", "mean_only", "filter")  # the "model" column of the tables
SUMMARIES = ["mean", "sd", "lower95", "upper95", "lower99", "upper99", "r_hat", "ess"]
COLUMNS = [
    *("scenario", "model", "replicate", "parameter", "truth", *SUMMARIES, "below_truth"),
    *("true_source_probability", "converged", "failed", "warnings"),
]


class Stream(IntEnum):
    """Random numbers are seeded by [seed, stream, replicate, ...], never by the order of work."""

    DESIGN = 1
    COVARIATE = 2
    EPIDEMIC = 3
    REPORTING = 4
    FIT = 5
    CHECKS = 6


@dataclass(frozen=True)
class Scenario:
    name: str
    reporting_rate: float
    nu: float  # the variance of a count over its mean


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The truth (model, theta, scenarios), when it is observed, and the emulator's settings."""

    model: Model
    theta: tuple[float, ...]
    times: Array  # the ends of the reporting intervals, after the start of the first
    scenarios: tuple[Scenario, ...]
    sources: tuple[int, ...]  # the candidates
    bounds: tuple[tuple[float, float], ...]
    ranks: Ranks
    neighbours: int


def simulate_counts(study: Study, seed: int, replicate: int) -> list[Array]:
    """Each scenario's counts (time, site), all reported from the same epidemic."""
    path = simulate(study.model, study.theta, study.times, seed=[seed, Stream.EPIDEMIC, replicate])
    return [
        report_counts(
            path.new_infections, s.reporting_rate, s.nu, seed=[seed, Stream.REPORTING, replicate, i]
        )
        for i, s in enumerate(study.scenarios)
    ]


def fit_by_emulator(
    study: Study,
    data: list[Array],
    variant: str,
    emulator: Path,
    effort: Effort,
    seed: int,
    replicate: int,
) -> pd.DataFrame:
    """The paper's full model, or its mean curves alone."""

    def fit(counts: Array, model: Model, stream: list[int]) -> Posterior:
        method = HierarchicalModel(counts, model, cache.load_emulator(emulator), variant)
        return method.fit(seed=stream, **effort)

    return each_scenario(fit, variant, study, data, seed, replicate)


def each_scenario(
    fit: Callable[[Array, Model, list[int]], Posterior],
    method: str,
    study: Study,
    data: list[Array],
    seed: int,
    replicate: int,
) -> pd.DataFrame:
    """One row for each scenario and parameter. A fit that raises is marked as failed."""
    rows = []
    for i, (scenario, counts) in enumerate(zip(study.scenarios, data, strict=True)):
        truths = dict(zip(study.model.parameter_names, study.theta, strict=True), nu=scenario.nu)
        # The source is to be estimated, so the fits get a model that does not name the true one.
        known = replace(study.model, reporting_rate=scenario.reporting_rate, source=0)
        try:
            posterior = fit(counts, known, [seed, Stream.FIT, replicate, i, METHODS.index(method)])
            results = _describe(posterior, truths, study.model.source)
        except (MemoryError, OSError):
            raise  # the machine's failure, not the method's: it must not be cached
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            results = [{"converged": False, "failed": True, "warnings": message}] * len(truths)
        which = {"scenario": scenario.name, "model": method, "replicate": replicate}
        for (name, truth), result in zip(truths.items(), results, strict=True):
            rows.append(which | {"parameter": name, "truth": truth} | result)
    return pd.DataFrame(rows, columns=COLUMNS)


def _describe(posterior: Posterior, truths: dict[str, float], source: int) -> list[dict]:
    """The rest of each parameter's row of the table."""
    summary = posterior.summary()
    return [
        {
            **summary.loc[name, SUMMARIES],
            "below_truth": np.mean(posterior.draws[name] < truth),
            "true_source_probability": posterior.source_probabilities.get(source, 0.0),
            "converged": bool(posterior.converged),
            "failed": False,
            "warnings": " ".join(posterior.warnings),
        }
        for name, truth in truths.items()
    ]
