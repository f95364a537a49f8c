"""The Zika section's figures."""

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from brazil.data import Country
from brazil.filtering import FilterFit, Forecast
from brazil.labels import SCENARIOS
from brazil.results import PaperFit
from spatial_sir.inference.posterior import LARGEST_R_HAT
from spatial_sir.model import Array

PARAMETERS = {
    "beta0": r"$\beta_0$ (log weekly rate)",
    "beta1": r"$\beta_1$ (per SD of log density)",
    "phi": r"$\phi$ (per week)",
}
CASES = "Reported cases per week"
BAND = [0.025, 0.975]
PLAIN = FuncFormatter(lambda value, _: f"{value:,g}")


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
    _date_axis(below, every=1)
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
    _legend(figure, axes, markerscale=3)
    return figure


def largest(country: Country, fit: PaperFit) -> Figure:
    figure = Figure()
    for axes, site in zip(figure.subplots(1, 2), _two_largest(country), strict=True):
        _observed(axes, country, site)
        _fitted(axes, country, fit.expected[..., site], "C0", "Fitted mean, 95% credible band")
    _legend(figure, axes)
    return figure


def fit_map(country: Country, fit: PaperFit, score: pd.Series) -> Figure:
    figure = Figure(figsize=(7, 3.4))
    axes, chart = figure.subplots(1, 2, width_ratios=[1, 1.15])
    site = country.sites.index(score.idxmin() if country.synthetic else "Piauí")
    _observed(axes, country, site)
    _fitted(axes, country, fit.expected[..., site], "C0", "Fitted mean, 95% credible band")
    _legend(figure, axes)
    bar = {
        "label": r"Score of fit, $1 - \Vert y - \lambda \Vert \,/\, \Vert y \Vert$",
        "shrink": 0.8,
    }
    country.areas.plot(
        score.to_numpy(), ax=chart, edgecolor="white", linewidth=0.4, legend=True, legend_kwds=bar
    )
    country.areas.iloc[[site]].boundary.plot(ax=chart, color="C1", linewidth=1.2)
    chart.set_title(f"All sites ({country.sites[site]} outlined)")
    chart.set_axis_off()
    return figure


def traces(fit: PaperFit) -> Figure:
    figure = Figure(figsize=(7, 2.5))
    for axes, (name, label) in zip(figure.subplots(1, 3), PARAMETERS.items(), strict=True):
        for chain, draws in enumerate(fit.traces[name], 1):
            axes.plot(draws, linewidth=0.4, alpha=0.7, label=f"Chain {chain}")
        axes.set(xlabel="Draw after burn-in", ylabel=label)
        axes.xaxis.set_major_formatter(PLAIN)
    _legend(figure, axes)
    for line in figure.legends[0].get_lines():
        line.set_linewidth(2)
    return figure


def discrepancy(country: Country, fits: dict[str, PaperFit], score: pd.Series) -> Figure:
    figure = Figure()
    names = score.nsmallest(2).index if country.synthetic else ["Mato Grosso", "Piauí"]
    for axes, site in zip(figure.subplots(1, 2), map(country.sites.index, names), strict=True):
        _observed(axes, country, site)
        for scenario, colour, label in [
            ("base", "C0", "Base fit, 95% credible band"),
            ("discrepancy", "C1", "With the discrepancy term"),
        ]:
            _fitted(axes, country, fits[scenario].expected[..., site], colour, label)
    _legend(figure, axes)
    return figure


def estimates(table: pd.DataFrame) -> Figure:
    """Means and 95% intervals by the paper's method; below, on their own scale, by the filter."""
    figure = Figure(figsize=(7, 4.6))
    paper = [key for key in SCENARIOS if key[1] == "full"]
    groups = [paper, paper[:1] + [key for key in SCENARIOS if key not in paper]]
    wide = table.pivot(index=["parameter", "scenario", "model"], columns="statistic")
    unsettled = wide["value", "r_hat"].groupby(["scenario", "model"]).max() >= LARGEST_R_HAT
    styles = {
        "value": (-0.14, {"color": "C0", "marker": "o", "label": "This run: mean, 95% interval"}),
        "published": (0.14, {"color": "C1", "marker": "s", "label": "Published"}),
    }
    grid = figure.subplots(2, 3, sharey="row", height_ratios=[len(keys) for keys in groups])
    for panels, keys in zip(grid, groups, strict=True):
        for axes, (name, label) in zip(panels, PARAMETERS.items(), strict=True):
            for column, (shift, style) in styles.items():
                rows, y = wide[column].loc[name].loc[keys], np.arange(len(keys)) + shift
                if rows["lower95"].notna().any():
                    axes.hlines(y, rows["lower95"], rows["upper95"], color=style["color"])
                    axes.plot(rows["mean"], y, linestyle="none", markersize=3, **style)
            axes.set_xlabel(label)
            axes.xaxis.set_major_locator(MaxNLocator(3))
            axes.grid(axis="x", color="0.92")
        labels = [
            f"{SCENARIOS[key]}\n(not converged)" if unsettled[key] else SCENARIOS[key]
            for key in keys
        ]
        panels[0].set_yticks(range(len(keys)), labels)
        panels[0].set_ylim(len(keys) - 0.5, -0.5)
    _legend(figure, axes)
    return figure


def filtered(country: Country, fit: FilterFit) -> Figure:
    """The filter's one-step predictions, and its reproduction numbers at each week's end."""
    figure = Figure(figsize=(7, 4.6))
    predictive = fit.predictive
    band = predictive.quantile(BAND)
    for (top, below), site in zip(
        figure.subplots(2, 2, height_ratios=[3, 2]).T, _two_largest(country), strict=True
    ):
        _observed(top, country, site)
        label = "One-week-ahead mean, 95% predictive band"
        _band(top, country.weeks, predictive.expected[:, site], band[..., site], "C0", label)
        draws, ends = fit.reproduction[..., site], country.weeks + pd.Timedelta(weeks=1)
        label = "Mean, 95% credible band"
        _band(below, ends, draws.mean(axis=0), np.quantile(draws, BAND, axis=0), "C2", label)
        below.axhline(1, color="0.5", linewidth=0.7, linestyle=":")
        below.set_ylabel("Reproduction number")
        below.sharex(top)
        _date_axis(below)
    _legend(figure, top, below)
    return figure


def forecasts(country: Country, fits: dict[int, Forecast]) -> Figure:
    """The shortest and the longest forecast from each origin, in the two largest outbreaks."""
    figure = Figure(figsize=(7, 4.8))
    levels = {o: fits[o].predictive.quantile([0.025, 0.5, 0.975]) for o in sorted(fits)}
    longest = next(iter(levels.values())).shape[1]
    for row, horizon in zip(figure.subplots(2, 2, sharey="col"), (1, longest), strict=True):
        origins = np.array([o for o in levels if o + horizon <= len(country.weeks)])
        for axes, site in zip(row, _two_largest(country), strict=True):
            _observed(axes, country, site)
            lower, median, upper = np.array([levels[o][:, horizon - 1, site] for o in origins]).T
            axes.errorbar(
                country.weeks[origins + horizon - 1],
                median,
                [median - lower, upper - median],
                fmt="_",
                elinewidth=1,
                label="Forecast median, 95% predictive interval",
            )
            ahead = "1 week" if horizon == 1 else f"{horizon} weeks"
            axes.set_title(f"{country.sites[site]}, {ahead} ahead")
            axes.set_yscale("symlog", linthresh=10, linscale=0.4)
            axes.yaxis.set_major_formatter(PLAIN)
    _legend(figure, axes)
    return figure


def _two_largest(country: Country) -> Array:
    return np.argsort(-country.counts.sum(axis=0))[:2]


def _observed(axes: Axes, country: Country, site: int) -> None:
    axes.plot(country.weeks, country.counts[:, site], "k.", zorder=3, label="Reported")
    axes.set(title=country.sites[site], ylabel=CASES)
    axes.yaxis.set_major_formatter(PLAIN)
    _date_axis(axes)


def _fitted(axes: Axes, country: Country, draws: Array, colour: str, label: str) -> None:
    _band(axes, country.weeks, draws.mean(axis=0), np.quantile(draws, BAND, axis=0), colour, label)


def _band(axes: Axes, weeks: pd.Index, centre: Array, band: Array, colour: str, label: str) -> None:
    axes.fill_between(weeks, *band, color=colour, alpha=0.25, linewidth=0)
    axes.plot(weeks, centre, color=colour, label=label)


def _date_axis(axes: Axes, every: int = 2) -> None:
    axes.xaxis.set_major_locator(dates.MonthLocator(range(1, 13, every)))
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b\n%Y"))


def _legend(figure: Figure, *panels: Axes, **style: float) -> None:
    handles = [handle for axes in panels for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), **style)
