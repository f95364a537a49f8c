"""What a fit's report draws and lists for some places, be they sites or sums of sites."""

from typing import NamedTuple

import numpy as np

from spatial_sir.model import Array
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.results.forecasts import path_quantiles
from spatial_sir.workflow.results.outlook import FAN, Outlook
from spatial_sir.workflow.results.totals import Totals, summed


class Places(NamedTuple):
    """Arrays (..., time, place). The limits are the quantiles at FAN, on the first axis.

    Attributes:
        counts: As reported. A sum is over the sites that have a count, and NaN if none has.
        surprising: Whether a count is outside the 95% interval predicted for it.
        curve: The limits of the expected count at those same sites, given all the counts.
        rt: The limits of Rt.
        chance: That the last Rt is above 1, (place,).
        final: The limits of the last intervals' final counts; it has no times if they are complete.
        ahead: The limits of the forecast.
    """

    counts: Array
    surprising: Array
    curve: Array
    rt: Array
    chance: Array
    final: Array
    ahead: Array


def at_sites(outlook: Outlook, sites: list[int]) -> Places:
    result = outlook.result
    rt = result.track.reproduction[..., sites]
    return Places(
        counts=result.outbreak.counts[:, sites],
        surprising=result.residuals.outside(0.95)[:, sites],
        curve=_limits(_expected(result)[..., sites]),
        rt=_limits(rt),
        chance=(rt[:, -1] > 1).mean(axis=0),
        final=path_quantiles(_nowcast(result)[..., sites], FAN),
        ahead=outlook.site_fans[..., sites],
    )


def at_totals(outlook: Outlook, totals: Totals) -> Places:
    """A total's Rt is the mean over everyone infectious in it."""
    result, seen = outlook.result, ~np.isnan(outlook.result.outbreak.counts)
    blank = np.where(summed(seen, totals) > 0, 0, np.nan)
    infectious = result.track.infectious + 1e-9
    rt = summed(result.track.reproduction * infectious, totals) / summed(infectious, totals)
    return Places(
        counts=summed(np.nan_to_num(result.outbreak.counts), totals) + blank,
        surprising=np.zeros(blank.shape, bool),
        curve=_limits(summed(_expected(result) * seen, totals)) + blank,
        rt=_limits(rt),
        chance=(rt[:, -1] > 1).mean(axis=0),
        final=path_quantiles(summed(_nowcast(result), totals), FAN),
        ahead=outlook.fans(totals),
    )


def _limits(draws: Array) -> Array:
    return np.quantile(draws, FAN, axis=0, method="weibull")  # as `interval` does


def _expected(result: Inference) -> Array:
    """The fitted counts (draw, time, site) with their weekly pattern, but no lumps or lateness."""
    if result.settings.method == "emulator":
        return result.fitted.mean
    surveillance = result.surveillance
    return result.track.fitted * (
        surveillance.calendar
        * surveillance.testing()
        / surveillance.reporting.share[: len(surveillance.counts)]
    )


def _nowcast(result: Inference) -> Array:
    return np.zeros((1, 0, result.model.n_sites)) if result.nowcast is None else result.nowcast
