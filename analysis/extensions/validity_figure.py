"""The map of where the method holds. It stands apart so that editing it keeps the cache."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_sir.inference.validity import LARGEST_TIMING_ERROR

SPREAD = 1.22  # the factor by which settings that share a place on the map are moved off it
BIN = 10**0.5  # the ratio of the ends of a bin of timing errors
COLOURS = {"lattices": "C0", "irregular": "C1"}


def draw(settings: pd.DataFrame, fits: pd.DataFrame, paper: pd.DataFrame, miss: float) -> Figure:
    figure = Figure(figsize=(7, 7.4))
    above, below = figure.subfigures(2, height_ratios=[1.7, 1])
    axes = below.subplot_mosaic("bcd", sharex=True)
    grid, paper = settings[settings.maps == "lattices"], paper.drop_duplicates("analysis")
    _map(above.subplots(), grid, paper)

    axes["b"].scatter(grid.timing_error, grid.peak_skewness, s=12, color=COLOURS["lattices"])
    axes["b"].axhline(0, color="0.5", lw=0.7)
    axes["b"].set(title="(b) The closure", ylabel="Skewness of exact peak infections")
    for maps, these in fits.groupby("maps", sort=False):
        style = {"color": COLOURS[maps], "label": maps.capitalize()}
        axes["c"].scatter(these.timing_error, these.distance, s=5, lw=0, **style)
        bins = np.floor(np.log(these.timing_error / LARGEST_TIMING_ERROR) / np.log(BIN))
        binned = these.groupby(bins.clip(-2, 2))
        coverage = binned[["covers_beta", "covers_phi"]].mean().mean(axis=1)
        axes["d"].plot(binned.timing_error.median(), 100 * coverage, "o-", **style)
    axes["c"].axhline(miss, color="0.5", lw=0.7)
    axes["c"].set(title="(c) Each fit", ylabel="Distance from the truth (SDs)", yscale="log")
    axes["d"].axhline(95, color="0.5", lw=0.7)
    axes["d"].set(title="(d) Coverage", ylabel="95% intervals that hold (%)", ylim=(0, 103))
    axes["d"].legend(loc="lower left", handlelength=1)
    for letter in "bcd":
        axes[letter].axvline(LARGEST_TIMING_ERROR, color="k", ls="--", lw=0.8)
        axes[letter].set(xscale="log", xlabel="Timing error (noise SDs)")
        axes[letter].minorticks_off()
    return figure


def _map(ax: Axes, grid: pd.DataFrame, paper: pd.DataFrame) -> None:
    """Each place holds four settings, which differ in R0 and population."""
    x = grid.link_share * np.where(grid.r0 > grid.r0.min(), SPREAD**0.5, SPREAD**-0.5)
    y = grid.initial_infectious * np.where(
        grid.population > grid.population.min(), SPREAD, 1 / SPREAD
    )
    coverage = 100 * (grid.coverage_beta + grid.coverage_phi) / 2
    dots = ax.scatter(x, y, 70, coverage, vmin=0, vmax=100)
    ax.figure.colorbar(dots, ax=ax, label="95% intervals that hold beta and phi (%)")
    rings = pd.concat([grid.assign(link_share=x, initial_infectious=y), paper])
    rings = rings[rings.timing_error > LARGEST_TIMING_ERROR]
    label = f"Timing error over {LARGEST_TIMING_ERROR:g}"
    ax.scatter(
        rings.link_share,
        rings.initial_infectious,
        170,
        "none",
        edgecolors="C1",
        lw=1.2,
        label=label,
    )
    ax.scatter(x[grid.refused], y[grid.refused], 30, "0.4", "x", label="The closure fails")
    ax.scatter(paper.link_share, paper.initial_infectious, 70, "k", "*", label="The paper")
    for i, row in enumerate(paper.itertuples()):
        error = "diverges" if np.isnan(row.timing_error) else f"{row.timing_error:.2g}"
        place, offset = (row.link_share, row.initial_infectious), (14, 30 if i % 2 == 0 else -34)
        ax.annotate(
            f"{row.analysis}: {error}",
            place,
            offset,
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "-", "lw": 0.6},
        )
    ax.set(xscale="log", yscale="log", xlim=(0.02, 1.3), ylabel="Number first infectious")
    ax.set_xlabel(
        f"The links' share of R0\nIn each four, R0 is {grid.r0.min():g} (left) or "
        f"{grid.r0.max():g}, and a site has {grid.population.min():,.0f} (below) or "
        f"{grid.population.max():,.0f} people"
    )
    ax.set_title("(a) The map, with the timing error of each of the paper's analyses", pad=22)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 0.99), ncols=3)
    for axis, values in ((ax.xaxis, grid.link_share), (ax.yaxis, grid.initial_infectious)):
        axis.set_ticks(values.unique(), [f"{value:g}" for value in values.unique()])
