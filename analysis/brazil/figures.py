"""The Zika section's figures."""

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, patheffects
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from brazil.data import Country
from brazil.drawing import PLAIN, date_axis, draw_fitted, draw_legend, draw_observed, two_largest
from brazil.labels import SCENARIOS
from brazil.results import PaperFit
from spatial_sir.inference.posterior import LARGEST_R_HAT

PARAMETERS = {
    "beta0": r"$\beta_0$ (log weekly rate)",
    "beta1": r"$\beta_1$ (per SD of log density)",
    "phi": r"$\phi$ (per week)",
}
# The map's labels of the small states stand this far off, in points.
BESIDE = {"RN": (15, 8), "PB": (20, 3), "PE": (28, -1), "AL": (17, -3), "SE": (14, -8)}
BESIDE |= {"ES": (14, -2), "RJ": (12, -8), "DF": (3, 9), "SC": (16, -3)}


def incidence(country: Country) -> Figure:
    """Weekly cases per head, with sites in the order in which the wave reached its midpoint."""
    figure = Figure(figsize=(7, 1.9 + 0.14 * len(country.sites)))
    top, below = figure.subplots(2, sharex=True, height_ratios=[7, len(country.sites)])
    rate = 1e5 * country.counts / country.model.population
    order = np.argsort(np.arange(len(rate)) @ rate / rate.sum(axis=0))
    edges = pd.date_range(country.weeks[0], periods=len(rate) + 1, freq="7D")
    national = 1e5 * country.counts.sum(axis=1) / country.model.population.sum()
    top.stairs(national, dates.date2num(edges), fill=True)
    top.set(title="Whole country", ylabel="Cases per\n100,000")
    colours = colormaps["viridis"].with_extremes(bad="0.9")
    cells = below.pcolormesh(
        edges, np.arange(len(order) + 1), rate.T[order], norm=LogNorm(), cmap=colours
    )
    below.set_yticks(np.arange(len(order)) + 0.5, np.array(country.sites)[order])
    below.invert_yaxis()
    date_axis(below, every=1)
    label = "Reported cases per 100,000 people per week (grey: none)"
    figure.colorbar(cells, ax=below, label=label, format=PLAIN, aspect=30)
    return figure


def reporting_rates(country: Country, sites: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7, 3.3))
    axes = figure.subplots()
    sites = sites.sort_values("own_rate", ascending=False)
    given = "Simulated" if country.synthetic else "The authors' rates"
    axes.plot(sites.index, 100 * sites["given_rate"], "s", color="C1", mfc="none", label=given)
    axes.plot(sites.index, 100 * sites["own_rate"], "o", label="Our preliminary fit")
    axes.set(yscale="log", ylabel="Infections reported (%)")
    axes.yaxis.set_major_formatter(PLAIN)
    axes.set_xticks(range(len(sites)), sites.index, rotation=55, ha="right", rotation_mode="anchor")
    axes.legend()
    return figure


def design(fit: PaperFit, shown: int = 4000) -> Figure:
    """Where in the design the closure fails, and where the posterior lies."""
    figure = Figure(figsize=(7, 2.7))
    theta, rejected = fit.design[:shown], fit.rejected[:shown]
    draws = np.stack([trace.ravel() for trace in fit.traces.values()], axis=-1)
    groups = {
        "Design point kept": (theta[~rejected], "0.78"),
        "Rejected: the closure fails": (theta[rejected], "C1"),
        "Posterior draw": (draws[:: max(1, len(draws) // 500)], "C0"),
    }
    labels = list(PARAMETERS.values())
    for axes, (x, y) in zip(figure.subplots(1, 3), [(0, 1), (0, 2), (1, 2)], strict=True):
        for label, (points, colour) in groups.items():
            axes.scatter(points[:, x], points[:, y], s=2.5, color=colour, linewidths=0, label=label)
        axes.set(xlabel=labels[x], ylabel=labels[y])
    draw_legend(figure, axes, markerscale=3)
    return figure


def largest(country: Country, fit: PaperFit) -> Figure:
    figure = Figure()
    for axes, site in zip(figure.subplots(1, 2), two_largest(country), strict=True):
        draw_observed(axes, country, site)
        _draw_fit(axes, country, fit, site)
    draw_legend(figure, axes)
    return figure


def fit_map(country: Country, fit: PaperFit, score: pd.Series) -> Figure:
    figure = Figure(figsize=(7, 3.7))
    axes, chart = figure.subplots(1, 2, width_ratios=[1, 1.5])
    site = country.sites.index(score.idxmin() if country.synthetic else "Piauí")
    draw_observed(axes, country, site)
    _draw_fit(axes, country, fit, site)
    draw_legend(figure, axes)
    bar = {
        "label": r"Score of fit, $1 - \Vert y - \lambda \Vert \,/\, \Vert y \Vert$",
        "shrink": 0.8,
    }
    country.areas.plot(
        score.to_numpy(), ax=chart, edgecolor="white", linewidth=0.4, legend=True, legend_kwds=bar
    )
    outline = [patheffects.withStroke(linewidth=1.5, foreground="white")]
    for code, point in zip(
        country.areas["code"], country.areas.representative_point(), strict=True
    ):
        offset = BESIDE.get(code)
        line = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 0} if offset else None
        chart.annotate(
            code,
            (point.x, point.y),
            offset or (0, 0),
            textcoords="offset points",
            arrowprops=line,
            ha="center",
            va="center",
            size=6,
            path_effects=outline,
        )
    if not country.synthetic:
        northeast = country.areas.query("region == 'Northeast'").dissolve()
        northeast.boundary.plot(ax=chart, color="C1", linewidth=1.1)
        chart.set_title("All states (the north-east outlined)")
    chart.set_axis_off()
    return figure


def traces(fit: PaperFit) -> Figure:
    figure = Figure(figsize=(7, 2.5))
    for axes, (name, label) in zip(figure.subplots(1, 3), PARAMETERS.items(), strict=True):
        for chain, draws in enumerate(fit.traces[name], 1):
            axes.plot(draws, linewidth=0.4, alpha=0.7, label=f"Chain {chain}")
        axes.set(xlabel="Draw after burn-in", ylabel=label)
        axes.xaxis.set_major_formatter(PLAIN)
    draw_legend(figure, axes)
    for line in figure.legends[0].get_lines():
        line.set_linewidth(2)
    return figure


def discrepancy(country: Country, fits: dict[str, PaperFit], score: pd.Series) -> Figure:
    figure = Figure()
    names = score.nsmallest(2).index if country.synthetic else ["Mato Grosso", "Piauí"]
    for axes, site in zip(figure.subplots(1, 2), map(country.sites.index, names), strict=True):
        draw_observed(axes, country, site)
        for scenario, colour, label in [
            ("base", "C0", "Base fit, 95% credible band"),
            ("discrepancy", "C1", "With the discrepancy term"),
        ]:
            draw_fitted(axes, country, fits[scenario].expected[..., site], colour, label)
    draw_legend(figure, axes)
    return figure


def estimates(table: pd.DataFrame, keys: list[tuple[str, str]]) -> Figure:
    """Means and 95% intervals of the fits `keys`, each a (scenario, model), and the published."""
    figure = Figure(figsize=(7, 1.1 + 0.27 * len(keys)))
    wide = table.pivot(index=["parameter", "scenario", "model"], columns="statistic")
    unsettled = wide["value", "r_hat"].groupby(["scenario", "model"]).max() >= LARGEST_R_HAT
    styles = {
        "value": (-0.14, {"color": "C0", "marker": "o", "label": "This run: mean, 95% interval"}),
        "published": (0.14, {"color": "C1", "marker": "s", "label": "Published"}),
    }
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (name, label) in zip(panels, PARAMETERS.items(), strict=True):
        for column, (shift, style) in styles.items():
            rows, y = wide[column].loc[name].loc[keys], np.arange(len(keys)) + shift
            if rows["lower95"].notna().any():
                axes.hlines(y, rows["lower95"], rows["upper95"], color=style["color"])
                axes.plot(rows["mean"], y, linestyle="none", markersize=3, **style)
        axes.set_xlabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.grid(axis="x", color="0.92")
    labels = [SCENARIOS[key] + ("\n(not converged)" if unsettled[key] else "") for key in keys]
    panels[0].set_yticks(range(len(keys)), labels)
    panels[0].set_ylim(len(keys) - 0.5, -0.5)
    draw_legend(figure, axes)
    return figure


def _draw_fit(axes: Axes, country: Country, fit: PaperFit, site: int) -> None:
    lower, upper = fit.predictive[..., site]
    axes.fill_between(country.weeks, lower, upper, color="0.88", label="95% predictive band")
    draw_fitted(axes, country, fit.expected[..., site], "C0", "Fitted mean, 95% credible band")
