"""A fit's report.html, whose size is bounded however large the map."""

import base64
import hashlib
from importlib import resources

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.workflow.fits.inferred import Inference, Residuals
from spatial_sir.workflow.pages import figures, maps, panels, places
from spatial_sir.workflow.pages.risk import section
from spatial_sir.workflow.pages.templates import page
from spatial_sir.workflow.results import estimates, tables
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.results.risk import Risk
from spatial_sir.workflow.results.totals import groups_of, summed
from spatial_sir.workflow.units import interval_name, labels

FEW_SITES = 30  # up to this, every site's chart is in view
LEADING = 8  # places in the briefing's table, so that it fits one sheet
ATTENTION = 6  # sites on each list of those that need attention
MOST_CHARTS, MOST_CHARTED_COUNTS = 300, 50_000  # about 2 MB
TABLE_ROWS = 50  # in view at first; a browser takes seconds to lay out thousands
SPARKLINE = 12  # intervals
CLOSE_UP = {"day": 42, "week": 12, "month": 12}  # the last intervals, drawn at their own scale


def render(
    fit: tables.Results,
    outlook: Outlook,
    seed: int,
    title: str | None = None,
    risk: Risk | None = None,
    changes: dict[str, str] | None = None,
) -> str:
    result, outbreak = outlook.result, outlook.result.outbreak
    sound, checked = fit._sound, ~np.isnan(result.checked)
    with figures.style(), np.errstate(all="ignore"):
        sites = _site_rows(fit.by_site, outlook)
        by_cases = list(np.argsort(-fit.by_site.cases.to_numpy(), kind="stable"))
        growing, misfits = outlook.growing[:ATTENTION], _fitted_worst(result.residuals)
        if len(sites) == 1:  # the overview says it all
            growing, misfits = [], []
        charted = by_cases[: min(MOST_CHARTS, MOST_CHARTED_COUNTS // len(outbreak.times))]
        whole = places.at_totals(outlook, {"": np.arange(len(outbreak.sites))})
        spans = _spans(result)
        charts = {
            "whole": _site_panels(outlook, charted, spans[-1]),
            "recent": _site_panels(outlook, growing, spans[0]),
            "misfits": _site_panels(outlook, misfits, spans[-1]),
        }
        groups = _group_rows(outlook, spans[0])
        images = {
            "overviews": [figures.overview(result, whole, span) for span in spans],
            "errors": figures.error_map(result),
        }
    script = resources.files(__package__).joinpath("report.js").read_text("utf-8")
    estimated = fit.summary.drop(result.retired, errors="ignore")
    return page(
        "fit.html.j2",
        title=title,
        fit=fit,
        result=result,
        outlook=outlook,
        interval=interval_name(outbreak),
        times=labels(outbreak),
        future=labels(outbreak, outlook.horizon)[-outlook.horizon :],
        recent_times=labels(outbreak)[-spans[0] :],
        groups=list(groups.itertuples()),
        sound=sound,
        answers=outlook.answers(sound, risk.answer() if risk else ""),
        changes=changes,
        where_next=risk and section(risk),
        images=images,
        outlines=maps.outlines(outbreak) if len(sites) > 1 else None,
        layers={"latest": maps.latest(outlook), "overall": maps.overall(fit.by_site)},
        sites=list(sites.itertuples()),
        leading=list((groups if len(groups) else sites).pipe(_leading).itertuples()),
        by_cases=by_cases,
        growing=growing,
        misfits=misfits,
        charted=charted,
        charts=charts,
        estimates=estimates.estimates(result),
        meanings=estimates.meanings(result),
        parameters=estimated,
        histograms={n: panels.histogram(fit.posterior.draws[n]) for n in estimated.index},
        coverage={p: 1 - result.residuals.outside(p)[checked].mean() for p in (0.5, 0.8, 0.95)},
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        seed=seed,
        FEW_SITES=FEW_SITES,
        TABLE_ROWS=TABLE_ROWS,
        ERROR_ROWS=figures.ERROR_ROWS,
    )


def _spans(result: Inference) -> list[int]:
    """How many of the last intervals to draw: a close-up, if the series is long, and then all."""
    close = CLOSE_UP.get(interval_name(result.outbreak), CLOSE_UP["week"])
    length = len(result.outbreak.times)
    return [close, length] if length > 1.5 * close else [length]


def _leading(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values(["recent", "cases"], ascending=False, kind="stable")[:LEADING]


def _site_panels(outlook: Outlook, sites: list[int], span: int) -> list[panels.Panel]:
    return panels.place_panels(places.at_sites(outlook, sites), span) if sites else []


def _group_rows(outlook: Outlook, span: int) -> pd.DataFrame:
    """What the page says about each group, with the most recent cases first."""
    outbreak = outlook.result.outbreak
    if not (groups := groups_of(outbreak)):
        return pd.DataFrame()
    at = places.at_totals(outlook, groups)
    rows = pd.DataFrame(at.rt[:3, -1].T, columns=["rt", "lower", "upper"]).assign(
        site=list(groups),
        population=summed(outbreak.population, groups).round().astype(int),
        cases=np.nansum(at.counts, axis=0).astype(int),
        recent=pd.DataFrame(at.counts[-outlook.recent :]).sum(min_count=1),
        chance=at.chance,
        first=[_forecast(*limits) for limits in at.ahead[:3, 0].T],
        last=[_forecast(*limits) for limits in at.ahead[:3, -1].T],
        panel=panels.place_panels(at, span),
    )
    return rows.sort_values("recent", ascending=False, kind="stable")


def _site_rows(by_site: pd.DataFrame, outlook: Outlook) -> pd.DataFrame:
    """Everything that the page says about each site, in the order of `outbreak.sites`."""
    result = outlook.result
    first, last = (outlook.site_fans[:3, [h]] for h in (0, -1))
    return pd.concat([by_site.reset_index(), outlook.sites], axis=1).assign(
        label=result.outbreak.sites,
        site=result.outbreak.names,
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
