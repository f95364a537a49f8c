"""One replicate of a simulation study: an exact epidemic, its reported counts, and every fit.

The results are cached, so a change to this file runs the replicates again.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd
from common import cache
from common.effort import Effort

from spatial_sir.emulator import Ranks
from spatial_sir.filter import MomentFilter, Unknowns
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


def fit_replicate(
    study: Study,
    data: list[Array],
    methods: dict[str, Effort],
    emulator: Path | None,
    seed: int,
    replicate: int,
) -> pd.DataFrame:
    """One row for each scenario, method and parameter. A fit that raises is marked as failed.

    `methods` names those of METHODS to use. The filter needs no emulator.
    """
    rows = []
    for i, (scenario, counts) in enumerate(zip(study.scenarios, data, strict=True)):
        truths = dict(zip(study.model.parameter_names, study.theta, strict=True), nu=scenario.nu)
        # The source is to be estimated, so the fits get a model that does not name the true one.
        known = replace(study.model, reporting_rate=scenario.reporting_rate, source=0)
        for method, effort in methods.items():
            stream = [seed, Stream.FIT, replicate, i, METHODS.index(method)]
            try:
                fitter = _fitter(method, counts, known, study, emulator)
                posterior = fitter.fit(seed=stream, **effort.options)
                results = _describe(posterior, truths, study.model.source)
            except (MemoryError, OSError):
                raise  # the machine's failure, not the method's: it must not be cached
            except Exception as error:
                message = f"{type(error).__name__}: {error}"
                results = [{"converged": False, "failed": True, "warnings": message}] * len(truths)
            fit = {"scenario": scenario.name, "model": method, "replicate": replicate}
            for (name, truth), result in zip(truths.items(), results, strict=True):
                rows.append(fit | {"parameter": name, "truth": truth} | result)
    return pd.DataFrame(rows, columns=COLUMNS)


def _fitter(
    method: str, counts: Array, model: Model, study: Study, emulator: Path | None
) -> HierarchicalModel | MomentFilter:
    if method == "filter":
        unknowns = Unknowns(sources=list(study.sources))
        return MomentFilter(counts, model, lead=study.times[0], unknowns=unknowns)
    return HierarchicalModel(counts, model, cache.load_emulator(emulator), variant=method)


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
