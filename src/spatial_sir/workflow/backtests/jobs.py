"""One job of a backtest: a refit, and the forecasts that rest on it. It needs no other job."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow.backtests.scores import last_value, score
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.methods import infer, update
from spatial_sir.workflow.fits.problem import Settings, pose
from spatial_sir.workflow.results.forecasts import LEVELS, quantiles_of

FORECASTERS = ("spatial_sir", "last_value")


class Refit(NamedTuple):
    """An attempt to fit the intervals before `origin`: converged, unconverged or failed."""

    origin: int
    status: str
    seconds: float
    message: str


class Forecast(NamedTuple):
    """What was forecast at one origin. The model's entries are NaN if it gave no forecast.

    Attributes:
        quantiles: The model's, (level, horizon, site).
        scores: (forecaster, score, horizon, site), NaN where there is no count.
    """

    origin: int
    quantiles: Array
    scores: Array


def run_job(
    outbreak: Outbreak, settings: Settings, origins: range, horizon: int, seed: int
) -> tuple[list[Refit], list[Forecast]]:
    """Fit at the first origin and carry that fit through the rest. After a failure, fit again.

    An origin is the position of the first interval forecast.
    """
    refits, forecasts, fitted = [], [], None
    for origin in origins:
        # Both forecasters are handed `past` alone, so even the window is chosen without hindsight.
        past = before(outbreak, origin)
        started = time.thread_time()
        try:
            if fitted is None:
                own_seed = np.random.SeedSequence([seed, origin]).generate_state(1)
                fitted = infer(pose(past, settings), horizon, int(own_seed[0]))
                refits.append(_outcome(fitted, origin, time.thread_time() - started))
            else:
                fitted = update(fitted, past, horizon)
            ahead = fitted.ahead
        except Exception as error:  # whatever it is, the other origins are still worth having
            message = str(error) if isinstance(error, InputError) else repr(error)
            refits.append(Refit(origin, "failed", time.thread_time() - started, message))
            nothing = np.full((1, horizon, len(outbreak.sites)), np.nan)
            fitted, ahead = None, Predictive(nothing, nothing)
        forecasts.append(_scored(outbreak.counts, origin, ahead, last_value(past.counts, horizon)))
    return refits, forecasts


def before(outbreak: Outbreak, origin: int) -> Outbreak:
    """The outbreak as it stood before the interval at this position."""
    return replace(outbreak, counts=outbreak.counts[:origin], times=outbreak.times[:origin])


def _outcome(fitted: Inference, origin: int, seconds: float) -> Refit:
    if fitted.posterior.converged:
        return Refit(origin, "converged", seconds, "")
    return Refit(origin, "unconverged", seconds, " ".join(fitted.posterior.warnings))


def _scored(counts: Array, origin: int, model: Predictive, baseline: Predictive) -> Forecast:
    came = np.full(model.mean.shape[1:], np.nan)
    came[: len(counts) - origin] = counts[origin : origin + len(came)]
    quantiles = quantiles_of(model)
    with np.errstate(all="ignore"):
        scores = [score(model, quantiles, came), score(baseline, baseline.quantile(LEVELS), came)]
    return Forecast(origin, quantiles, np.array(scores))
