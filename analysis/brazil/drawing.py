"""The parts that the figures of Zika share."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from brazil.data import Country
from spatial_sir.model import Array

CASES = "Reported cases per week"
BAND = [0.025, 0.975]
PLAIN = FuncFormatter(lambda value, _: f"{value:,g}")


def marked(country: Country, figure: Figure) -> Figure:
    if country.synthetic:
        figure.suptitle("SYNTHETIC DATA: a made-up country, not Zika", c="C1", weight="bold")
    return figure


def two_largest(country: Country) -> Array:
    return np.argsort(-country.counts.sum(axis=0))[:2]


def draw_observed(axes: Axes, country: Country, site: int) -> None:
    axes.plot(country.weeks, country.counts[:, site], "k.", zorder=3, label="Reported")
    axes.set(title=country.sites[site], ylabel=CASES)
    axes.yaxis.set_major_formatter(PLAIN)
    date_axis(axes)


def draw_fitted(axes: Axes, country: Country, draws: Array, colour: str, label: str) -> None:
    draw_band(
        axes, country.weeks, draws.mean(axis=0), np.quantile(draws, BAND, axis=0), colour, label
    )


def draw_band(
    axes: Axes, weeks: pd.Index, centre: Array, band: Array, colour: str, label: str
) -> None:
    axes.fill_between(weeks, *band, color=colour, alpha=0.25, linewidth=0)
    axes.plot(weeks, centre, color=colour, label=label)


def date_axis(axes: Axes, every: int = 2) -> None:
    axes.xaxis.set_major_locator(dates.MonthLocator(range(1, 13, every)))
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b\n%Y"))


def draw_legend(figure: Figure, *panels: Axes, **style: float) -> None:
    handles = [handle for axes in panels for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), **style)
