"""One job of a backtest: a refit, and the forecasts that rest on it. It needs no other job."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_sir.filter.fit import LEAST_ESS
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow.backtests.origins import Origin, before, finished, settings_at
from spatial_sir.workflow.backtests.risk import RiskScores, score_risk
from spatial_sir.workflow.backtests.scores import SCORES, last_value, score, score_paths
from spatial_sir.workflow.checks.errors import breakdown
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.methods import infer, update
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.forecasts import LEVELS, Hub, forecast_quantiles, path_quantiles
from spatial_sir.workflow.results.totals import summed, totals_of, with_totals

FORECASTERS = ("spatial_sir", "last_value")


class Plan(NamedTuple):
    """What every job shares. `paths` is how many joint paths each forecast needs, if any."""

    outbreak: Outbreak
    settings: Settings
    hub: Hub
    horizon: int
    paths: int
    seed: int
    threshold: int = 1


class Refit(NamedTuple):
    """An attempt to fit the intervals before `origin`: converged, unconverged or failed."""

    origin: int
    status: str
    seconds: float
    message: str


class Forecast(NamedTuple):
    """What was forecast at one origin. The model's entries are NaN if it could not be fitted.

    Attributes:
        quantiles: The model's, (level, horizon, location).
        table: Its rows of forecast.csv.
        scores: (forecaster, score, horizon, location), NaN where there is no count.
        risk: The scores of its chances of reaching the threshold, if there is a fit.
    """

    origin: int
    quantiles: Array
    table: pd.DataFrame
    scores: Array
    risk: RiskScores | None = None


class Nowcast(NamedTuple):
    """Its rows of nowcast.csv, and its scores (forecaster, score, age, location), newest first."""

    origin: int
    table: pd.DataFrame
    scores: Array


def run_job(plan: Plan, origins: list[Origin]) -> tuple[list[Refit], list[Forecast], list[Nowcast]]:
    """Fit at the first origin, and carry that fit through the rest for as long as it holds."""
    refits, forecasts, nowcasts = [], [], []
    fitted: Inference | None = None
    for origin in origins:
        # Both forecasters are handed `past` alone, so even the window is chosen without hindsight.
        past = before(plan.outbreak, origin)
        settings = settings_at(plan.outbreak, plan.settings, origin)
        if fitted is not None:
            fitted = _updated(plan, fitted, past, settings)
        if fitted is None:
            fitted, refit = _refit(plan, past, settings, origin.position)
            refits.append(refit)
        with np.errstate(all="ignore"):
            forecasts.append(_forecast(plan, past, origin.position, fitted))
            if origin.as_of is not None and fitted is not None and fitted.nowcast is not None:
                nowcasts.append(_nowcast(plan, past, origin.position, fitted.nowcast))
    return refits, forecasts, nowcasts


def _updated(
    plan: Plan, earlier: Inference, past: Outbreak, settings: Settings
) -> Inference | None:
    """None if the earlier parameters cannot follow the new counts. A refit then has its say."""
    try:
        fitted = update(earlier, past, plan.horizon, plan.paths, settings, smooth=False)
    except InputError:  # the refit meets the same cause, and records it if it is not the parameters
        return None
    return None if fitted.track.failed.any() else fitted


def _refit(
    plan: Plan, past: Outbreak, settings: Settings, origin: int
) -> tuple[Inference | None, Refit]:
    started = time.thread_time()
    seed = int(np.random.SeedSequence([plan.seed, origin]).generate_state(1)[0])
    try:
        problem = pose(past, settings)
        ess = LEAST_ESS if problem.drifts else None  # forecasts need fewer draws than intervals do
        fitted = infer(problem, plan.horizon, seed, paths=plan.paths, target_ess=ess)
    except Exception as error:  # whatever it is, the other origins are still worth having
        message = str(error) if isinstance(error, InputError) else repr(error)
        return None, Refit(origin, "failed", time.thread_time() - started, message)
    seconds = time.thread_time() - started
    failures = [finding.problem for finding in breakdown(fitted)]
    if fitted.posterior.converged:
        return fitted, Refit(origin, "converged", seconds, " ".join(failures))
    message = " ".join([*fitted.posterior.warnings, *failures])
    return fitted, Refit(origin, "unconverged", seconds, message)


def _forecast(plan: Plan, past: Outbreak, origin: int, fitted: Inference | None) -> Forecast:
    totals, sites = totals_of(past), len(past.sites)
    stop = min(origin + plan.horizon, finished(plan.outbreak, plan.settings))
    later = with_totals(plan.outbreak.counts[origin:stop], past)
    came = np.pad(later, ((0, plan.horizon - len(later)), (0, 0)), constant_values=np.nan)
    quantiles, paths = np.full((len(LEVELS), *came.shape), np.nan), None
    model, baseline = scores = np.full((len(FORECASTERS), len(SCORES), *came.shape), np.nan)

    latest = _completed(past.counts, None if fitted is None else fitted.nowcast)
    baseline[..., :sites] = _last_value_scores(latest, came[:, :sites])
    if totals:
        baseline[..., sites:] = _last_value_scores(summed(latest, totals), came[:, sites:])
    if fitted is not None:
        paths = fitted.track.paths
        quantiles = forecast_quantiles(past, fitted.ahead, paths)
        model[..., :sites] = score(fitted.ahead, quantiles[..., :sites], came[:, :sites])
        if totals:
            model[..., sites:] = score_paths(summed(paths, totals), came[:, sites:])
    risk = None if fitted is None else score_risk(past, fitted, came[:, :sites], plan.threshold)
    return Forecast(origin, quantiles, plan.hub.forecast(past, quantiles, paths), scores, risk)


def _completed(counts: Array, nowcast: Array | None) -> Array:
    """The last counts at their nowcasts' medians: to repeat a half-reported count is no contest."""
    if nowcast is None:
        return counts
    return np.vstack([counts[: -nowcast.shape[1]], path_quantiles(nowcast, [0.5])[0]])


def _last_value_scores(past: Array, came: Array) -> Array:
    baseline = last_value(past, len(came))
    return score(baseline, baseline.quantile(LEVELS), came)


def _nowcast(plan: Plan, past: Outbreak, origin: int, paths: Array) -> Nowcast:
    """The baseline is each count as it stood. That is a point, and so has no log score."""
    ages = paths.shape[1]
    final = with_totals(plan.outbreak.counts[origin - ages : origin], past)
    stood = with_totals(past.counts[-ages:], past)
    final[np.isnan(stood)] = np.nan
    model, baseline = (score_paths(p, final) for p in (with_totals(paths, past), stood[None]))
    baseline[SCORES.index("log_score")] = np.nan
    return Nowcast(origin, plan.hub.nowcast(past, paths), np.array([model, baseline])[:, :, ::-1])
