"""The cached task of `validity`: exact outbreaks in one setting, and a brief fit to each."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from common.effort import Effort
from scipy import stats
from scipy.integrate import solve_ivp

from spatial_sir.emulator import Emulator, Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel
from spatial_sir.inference.validity import timing_errors
from spatial_sir.model import Array, Model
from spatial_sir.process import Solver, Trajectory, report_counts, simulate, solve_moments

INTERVALS = 24
WINDOW = (0.005, 0.98)  # the counts run between these shares of all infections
LONGEST = 100  # infectious periods: every outbreak here is over by then
RANGES = (0.5, 1.5)  # of the design, as multiples of the truth: those of study 1
NEIGHBOURS = 20


class Stream(IntEnum):
    """Random numbers are seeded by [seed, set of maps, setting, stream, outbreak]."""

    MAP = 1
    DESIGN = 2
    EPIDEMIC = 3
    REPORTING = 4
    FIT = 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """A true model, and how it is observed."""

    model: Model
    theta: tuple[float, ...]
    nu: float
    times: Array


def window(model: Model, theta: tuple[float, float]) -> Array:
    """Even times across the wave of the deterministic model, which exists where no closure does."""
    (beta, phi), people = theta, model.population

    def slope(_: float, state: Array) -> Array:
        x, y = state.reshape(2, -1)
        infections = x * (beta * y + phi * (model.adjacency @ y)) / people
        return np.append(-infections, infections - model.eta * y)

    first = model.initial_infectious * (np.arange(model.n_sites) == model.source)
    path = solve_ivp(slope, (0, LONGEST / model.eta), np.append(people - first, first), rtol=1e-8)
    left = path.y[: model.n_sites].sum(axis=0)
    ends = np.interp(WINDOW, (left[0] - left) / (left[0] - left[-1]), path.t)
    return np.linspace(*ends.round(2), INTERVALS + 1)


def rule_at_truth(setting: Setting, solver: Solver) -> float:
    """The worst site's timing error; NaN if the closure fails."""
    model, times = setting.model, np.union1d(0, setting.times)
    moments = solve_moments(model, setting.theta, times, solver)
    if moments.fades_out:
        return np.nan
    variance = moments.cov_xx.diagonal(axis1=1, axis2=2)
    seen = np.ones((len(setting.times) - 1, model.n_sites), dtype=bool)
    errors = timing_errors(times, moments.mean_x, variance, seen, model.reporting_rate, setting.nu)
    return float(errors.max())


def trial(
    setting: Setting, paths: int, fits: int, design_size: int, effort: Effort, seed: list[int]
) -> tuple[dict, pd.DataFrame]:
    """The closure against `paths` exact outbreaks, and a row for a fit to the first `fits`.

    There are none if no emulator can be built, or if the closure fails at the truth: the method
    itself then refuses the setting, or the part of the design that matters.
    """
    model, theta, times = setting.model, setting.theta, setting.times
    design = latin_hypercube(
        np.outer(theta, RANGES), design_size, sources=[model.source], seed=[*seed, Stream.DESIGN]
    )
    full = Ranks(model.n_sites, len(times), model.n_sites, len(times))
    try:
        [emulator] = build_emulators(model, times, design, [full], neighbours=NEIGHBOURS)
        emulator.predict(theta, model.source)
    except ValueError as error:
        return {"refused": True, "reason": str(error)}, pd.DataFrame()

    outbreaks = [
        simulate(model, theta, times, seed=[*seed, Stream.EPIDEMIC, i])
        for i in range(max(paths, fits))
    ]
    facts = {"refused": False, "timing_error": rule_at_truth(setting, emulator.solver)}
    if paths:
        facts |= _closure_errors(setting, outbreaks)
    rows = [_fit(setting, emulator, outbreaks[i], effort, seed, i) for i in range(fits)]
    return facts, pd.DataFrame(rows)


def _closure_errors(setting: Setting, outbreaks: list[Trajectory]) -> dict[str, float]:
    """The exact process at each site's peak, in the closure's units; averaged over the sites.

    Were the closure exact, these would be 0, 1 and 0, but for Monte Carlo error.
    """
    moments = solve_moments(setting.model, setting.theta, setting.times)
    peak, site = moments.new_infections.argmax(axis=0), np.arange(setting.model.n_sites)
    x = np.array([path.susceptible[peak, site] for path in outbreaks])
    z = (x - moments.mean_x[peak, site]) / np.sqrt(moments.cov_xx[peak, site, site])
    new = np.array([path.new_infections[peak, site] for path in outbreaks])
    return {
        "paths": len(outbreaks),
        "mean_error": z.mean(),
        "mean_error_se": stats.sem(z.mean(axis=1)),
        "sd_ratio": z.std(axis=0, ddof=1).mean(),
        "peak_skewness": stats.skew(new, bias=False).mean(),
    }


def _fit(
    setting: Setting, emulator: Emulator, path: Trajectory, effort: Effort, seed: list[int], i: int
) -> dict:
    """How far the posterior is from the truth, and what it said. A fit that raises has failed."""
    model = setting.model
    counts = report_counts(
        path.new_infections, model.reporting_rate, setting.nu, seed=[*seed, Stream.REPORTING, i]
    )
    try:
        method = HierarchicalModel(counts, model, emulator)
        posterior = method.fit(seed=[*seed, Stream.FIT, i], **effort)
    except (ValueError, np.linalg.LinAlgError) as error:
        return {"outbreak": i, "failed": True, "reason": str(error)}
    summary = posterior.summary()
    row = {"outbreak": i, "failed": False, "converged": posterior.converged}
    for name, truth in zip(model.parameter_names, setting.theta, strict=True):
        mean, sd, lower, upper = summary.loc[name, ["mean", "sd", "lower95", "upper95"]]
        row |= {name: mean, f"z_{name}": (mean - truth) / sd}
        row |= {f"covers_{name}": bool(lower <= truth <= upper)}
    row |= {"nu": summary.loc["nu", "mean"], "ess": summary.ess.min()}
    kept = ("edge_share", "timing_error", "emulator_error", "diverged_share")
    return row | {key: posterior.info[key] for key in kept}
