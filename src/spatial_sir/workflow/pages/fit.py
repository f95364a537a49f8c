"""A fit's report.html, whose size is bounded however large the map."""

import base64
import hashlib
from importlib import resources

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.workflow.fits.inferred import Residuals
from spatial_sir.workflow.pages import figures, maps, panels
from spatial_sir.workflow.pages.templates import page
from spatial_sir.workflow.results import estimates, tables
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.units import interval_name

FEW_SITES = 30  # up to this, every site's chart is in view
ATTENTION = 6  # sites on each list of those that need attention
MOST_CHARTS, MOST_CHARTED_COUNTS = 300, 50_000  # about 2 MB
TABLE_ROWS = 50  # in view at first; a browser takes seconds to lay out thousands
SPARKLINE = 12  # intervals


def render(fit: tables.Results, outlook: Outlook, seed: int) -> str:
    result, outbreak = outlook.result, outlook.result.outbreak
    sound, checked = fit._sound, ~np.isnan(result.checked)
    with figures.style(), np.errstate(all="ignore"):
        sites = _site_rows(fit.by_site, outlook)
        by_cases = list(np.argsort(-fit.by_site.cases.to_numpy(), kind="stable"))
        growing, misfits = outlook.growing[:ATTENTION], _fitted_worst(result.residuals)
        charted = by_cases[: min(MOST_CHARTS, MOST_CHARTED_COUNTS // len(outbreak.times))]
        charts = panels.site_panels(outlook, sorted({*charted, *growing, *misfits}))
        images = {"overview": figures.overview(outlook), "errors": figures.error_map(result)}
    script = resources.files(__package__).joinpath("report.js").read_text("utf-8")
    return page(
        "fit.html.j2",
        fit=fit,
        result=result,
        outlook=outlook,
        interval=interval_name(outbreak),
        times=outbreak.times.astype(str),
        future=outbreak.future_times(outlook.horizon).astype(str),
        sound=sound,
        answers=outlook.answers(sound),
        images=images,
        outlines=maps.outlines(outbreak),
        layers={"latest": maps.latest(outlook), "overall": maps.overall(fit.by_site)},
        sites=list(sites.itertuples()),
        by_cases=by_cases,
        growing=growing,
        misfits=misfits,
        charted=charted,
        charts=charts,
        estimates=estimates.estimates(result),
        meanings=estimates.meanings(result),
        histograms={n: panels.histogram(fit.posterior.draws[n]) for n in fit.summary.index},
        coverage={p: 1 - result.residuals.outside(p)[checked].mean() for p in (0.5, 0.8, 0.95)},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        seed=seed,
        FEW_SITES=FEW_SITES,
        TABLE_ROWS=TABLE_ROWS,
        ERROR_ROWS=figures.ERROR_ROWS,
    )


def _site_rows(by_site: pd.DataFrame, outlook: Outlook) -> pd.DataFrame:
    """Everything that the page says about each site, in the order of `outbreak.sites`."""
    result, ahead = outlook.result, outlook.ahead
    first, last = (ahead[h : h + 1].quantile([0.5, 0.025, 0.975]) for h in (0, outlook.horizon - 1))
    return pd.concat([by_site.reset_index(), outlook.sites], axis=1).assign(
        sparkline=panels.sparklines(result.outbreak.counts[-SPARKLINE:]),
        first=[_forecast(*limits) for limits in first[:, 0].T.tolist()],
        last=[_forecast(*limits) for limits in last[:, 0].T.tolist()],
        misses=result.residuals.outside(0.95).sum(axis=0),
        tested=(~np.isnan(result.checked)).sum(axis=0),
    )


def _forecast(median: float, low: float, high: float) -> str:
    return f"{median:,.0f} ({low:,.0f}\N{EN DASH}{high:,.0f})" if np.isfinite(high) else ""


def _fitted_worst(errors: Residuals) -> list[int]:
    """The sites whose errors are larger than chance would make them at one site in a hundred.

    Fisher's method joins the counts' two-sided p-values, so it weighs both size and frequency.
    """
    surprise = -2 * np.log(np.clip(2 * errors.tail, 1e-12, 1))
    counted = np.isfinite(surprise).sum(axis=0)
    chance = pd.Series(stats.chi2.sf(np.nansum(surprise, axis=0), 2 * counted))
    return list(chance[chance < 0.01].nsmallest(ATTENTION).index)
