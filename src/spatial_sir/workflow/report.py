"""Stage 5, report: report.html, one self-contained page."""

from functools import partial
from importlib.metadata import version
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.workflow import figures, tables
from spatial_sir.workflow.inferred import Inference
from spatial_sir.workflow.units import duration, figure, interval_name, moment, percent

MEANINGS = {
    "beta": "transmission within a site, per {interval}",
    "beta0": "log of transmission per {interval} within a site of average covariates",
    "phi": "transmission to each neighbour, per {interval}",
    "nu": "overdispersion of reporting: variance over mean",
    "reporting_rate": "share of infections reported (with a rate for each site, their median)",
    "reporting_spread": "SD of the sites' logit reporting rates",
    "lead": "{interval}s from the start to the first count's {interval}",
    "initial_infectious": "number infectious at the start",
    "eta": "recovery rate, per {interval}",
    "site_noise": "CV of transmission at a site over one {interval}, at the start",
    "reporting_noise": "CV of reporting, at the start",
    "noise_adaptation": "how fast the extra noise follows recent prediction errors",
    "import_rate": "infections from outside, per million susceptibles per {interval}",
}
_FORMATS = {"figure": figure, "percent": "{:.0%}".format, "share": percent}


def render(fit: tables.Results, result: Inference, seed: int) -> str:
    outbreak, interval = result.outbreak, interval_name(fit.outbreak)
    meanings = {name: text.format(interval=interval) for name, text in MEANINGS.items()}
    if "reporting_spread" not in fit.summary.index:
        meanings["reporting_rate"] = "share of infections reported"
    for j, name in enumerate(outbreak.covariates.columns, 1):
        meanings[f"beta{j}"] = f"change in log transmission for one SD more {name}"
    with figures.style(), np.errstate(all="ignore"):
        panels = figures.site_panels(result, fit.forecast)
        images = {
            "overview": figures.overview(result),
            "errors": figures.error_map(result),
            "maps": None if outbreak.areas is None else figures.maps(outbreak.areas, fit.by_site),
            "marginals": figures.marginals(result),
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: partial(_or_blank, show) for name, show in _FORMATS.items()}
    rows = zip(fit.by_site.reset_index().to_dict("records"), panels, strict=True)
    seen = ~np.isnan(outbreak.counts)
    return environment.get_template("report.html.j2").render(
        fit=fit,
        result=result,
        interval=interval,
        sound=fit.posterior.converged and not any(finding.grave for finding in fit.findings),
        estimates=estimates(result),
        meanings=meanings,
        sites=sorted(rows, key=lambda pair: -pair[0]["cases"]),
        forecast=_forecast_rows(fit.forecast),
        coverage={p: 1 - result.residuals.outside(p)[seen].mean() for p in (0.5, 0.8, 0.95)},
        images=images,
        seed=seed,
        version=version("spatial-sir"),
    )


def _or_blank(show: Any, value: float, *digits: int) -> str:
    return "" if pd.isna(value) else show(value, *digits)


def estimates(result: Inference) -> list[tuple[str, str, str]]:
    """What an epidemiologist would ask: (quantity, median and 95% interval, explanation)."""
    outbreak, posterior, model = result.outbreak, result.posterior, result.model

    def spread(draws: Array, show: Any = figure) -> str:
        low, middle, high = (show(q) for q in np.quantile(draws, [0.025, 0.5, 0.975]))
        return f"{middle} ({low} to {high})"

    share = partial(percent, digits=3)
    average = partial(np.average, axis=1, weights=model.population)
    r0 = result.basic_reproduction
    lowest, highest = figure(r0.mean(axis=0).min()), figure(r0.mean(axis=0).max())
    neighbours = (result.draws("phi") / result.draws("eta"))[:, None] * model.adjacency.sum(axis=0)
    latest = "The same among those still susceptible. Below 1, the outbreak shrinks."
    rows = [
        (
            "Basic reproduction number",
            spread(average(r0)),
            "How many people one case infects when all are susceptible, averaged over the "
            "population. It depends on the infectious period."
            + f" Sites range from {lowest} to {highest}."
            * (lowest != highest),
        ),
        ("Reproduction number at the end", spread(result.reproduction[:, -1]), latest),
        (
            "Spread between sites",
            spread(average(neighbours) / average(r0), percent),
            "The share of a case's infections that fall in neighbouring sites.",
        ),
        *(
            (
                f"Effect of {name}",
                spread(np.expm1(posterior.draws[f"beta{j}"]), lambda change: f"{change:+.1%}"),
                f"The change in transmission within a site whose {name} is one SD "
                f"({figure(column.std())}) higher. It is an association, not a cause.",
            )
            for j, (name, column) in enumerate(outbreak.covariates.items(), 1)
        ),
        (
            "Infected by the end",
            spread(result.infected.sum(axis=1) / model.population.sum(), share),
            "The share of the population, reported or not. Compare it with any serosurvey.",
        ),
    ]
    optional = {
        "reporting_rate": (
            "Infections reported",
            share,
            "Inferred from how fast the outbreak slows, so it is right only if immunity slowed it.",
        ),
        "eta": ("Infectious period", lambda steps: duration(steps, outbreak), "The mean."),
        "lead": (
            "Start",
            lambda steps: moment(steps, outbreak),
            "An earlier, smaller start looks much like a later, larger one.",
        ),
        "initial_infectious": ("Infectious at the start", figure, "All of them at the source."),
    }
    for name, (title, show, text) in optional.items():
        if (draws := posterior.draws.get(name)) is not None:
            draws = 1 / draws if name == "eta" else -draws if name == "lead" else draws
            rows.append((title, spread(draws, show), text))
    if len(result.unknowns.sources or ()) > 1:
        likeliest = list(posterior.source_probabilities.items())[:3]
        names = ", ".join(f"{outbreak.sites[i]} ({p:.0%})" for i, p in likeliest if p >= 0.005)
        rows.append(("Source", names, "Where the outbreak started, if it started at one site."))
    return rows


def _forecast_rows(forecast: pd.DataFrame | None) -> dict[str, Any] | None:
    """The median and 95% interval by site, for four horizons at most."""
    if forecast is None:
        return None
    horizons = np.unique(np.linspace(1, forecast.horizon.max(), 4).round())
    shown = forecast[forecast.horizon.isin(horizons)]
    values = shown[shown.output_type_id.isin([0.025, 0.5, 0.975])].value
    cells = values.to_numpy(float, na_value=np.nan).reshape(-1, len(horizons), 3)
    by_site = dict(zip(shown.location.unique(), cells, strict=True))
    return {"ends": shown.target_end_date.astype(str).unique(), "cells": by_site}
