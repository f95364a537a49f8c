"""The figures of the moment filter's fits and forecasts of Zika."""

import numpy as np
import pandas as pd
from brazil.data import Country
from brazil.drawing import (
    BAND,
    PLAIN,
    date_axis,
    draw_band,
    draw_legend,
    draw_observed,
    two_largest,
)
from matplotlib.figure import Figure

from extensions.zika_tasks import FilterFit, Forecast


def filtered(country: Country, fit: FilterFit) -> Figure:
    """The filter's one-step predictions, and its reproduction numbers at each week's end."""
    figure = Figure(figsize=(7, 4.6))
    predictive = fit.predictive
    band = predictive.quantile(BAND)
    for (top, below), site in zip(
        figure.subplots(2, 2, height_ratios=[3, 2]).T, two_largest(country), strict=True
    ):
        draw_observed(top, country, site)
        label = "One-week-ahead mean, 95% predictive band"
        draw_band(top, country.weeks, predictive.expected[:, site], band[..., site], "C0", label)
        draws, ends = fit.reproduction[..., site], country.weeks + pd.Timedelta(weeks=1)
        label = "Mean, 95% credible band"
        draw_band(below, ends, draws.mean(axis=0), np.quantile(draws, BAND, axis=0), "C2", label)
        below.axhline(1, color="0.5", linewidth=0.7, linestyle=":")
        below.set_ylabel("Reproduction number")
        below.sharex(top)
        date_axis(below)
    draw_legend(figure, top, below)
    return figure


def forecasts(country: Country, fits: dict[int, Forecast]) -> Figure:
    """The shortest and the longest forecast from each origin, in the two largest outbreaks."""
    figure = Figure(figsize=(7, 4.8))
    levels = {o: fits[o].predictive.quantile([0.025, 0.5, 0.975]) for o in sorted(fits)}
    longest = next(iter(levels.values())).shape[1]
    for row, horizon in zip(figure.subplots(2, 2, sharey="col"), (1, longest), strict=True):
        origins = np.array([o for o in levels if o + horizon <= len(country.weeks)])
        for axes, site in zip(row, two_largest(country), strict=True):
            draw_observed(axes, country, site)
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
    draw_legend(figure, axes)
    return figure
