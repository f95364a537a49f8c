"""The report's figures, each as an SVG data URI. Text stays text, so any script is shown."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_sir.inference import Predictive
from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.forecasts import LEVELS
from spatial_sir.workflow.inferred import Inference
from spatial_sir.workflow.units import figure as rounded
from spatial_sir.workflow.units import interval_name

FITTED, FORECAST, OUTSIDE, INK = "#2166ac", "#e08214", "#c1272d", "#222222"
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "spatial-sir",
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "legend.frameon": False,
}
_MANY_TIMES = 150  # beyond this, points are drawn as pixels to keep the page small


@contextmanager
def style() -> Iterator[None]:
    """Our settings in place of the user's, for as long as the figures are drawn."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=170, metadata=dict.fromkeys(["Date", "Creator"]))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def positions(outbreak: Outbreak, horizon: int = 0) -> Array:
    times = outbreak.times.append(outbreak.future_times(horizon)) if horizon else outbreak.times
    return times.to_numpy() if outbreak.interval_days is None else dates.date2num(times)


def time_axis(axes: Axes, outbreak: Outbreak, ticks: int) -> None:
    if outbreak.interval_days is None:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True))
        return
    locator = dates.AutoDateLocator(minticks=2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=ticks > 6))


def count_axis(axes: Axes, top: float) -> None:
    axes.set_ylim(-0.03 * top, 1.06 * top)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))


def overview(result: Inference) -> str:
    """All sites' counts with the model's, and the reproduction number."""
    outbreak, track = result.outbreak, result.track
    times, seen = len(outbreak.times), ~np.isnan(outbreak.counts)
    ahead = track.predictive[times:].expected.sum(axis=1)
    x, gaps = positions(outbreak, len(ahead)), np.where(seen.any(axis=1), 1, np.nan)
    observed = gaps * np.nansum(outbreak.counts, axis=1)
    fitted = gaps * (result.fitted.expected * seen).sum(axis=1)
    figure = Figure((10, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    label = f"predicted one {interval_name(outbreak)} ahead" if result.method == "filter" else "fit"
    left.plot(x[:times], fitted, color=FITTED, label=label)
    left.plot(x[:times], observed, "o", color=INK, ms=3, label="reported")
    if len(ahead):
        left.plot(x[times:], ahead, ".-", color=FORECAST, label="forecast mean")
    left.set_title(f"Cases per {interval_name(outbreak)}, all sites", loc="left")
    left.legend()
    count_axis(left, np.nanmax([*observed, *fitted, *ahead[np.isfinite(ahead)], 1]))

    low, middle, high = np.quantile(result.reproduction, [0.025, 0.5, 0.975], axis=0)
    right.fill_between(x[:times], low, high, color=FITTED, alpha=0.2, lw=0)
    right.plot(x[:times], middle, color=FITTED)
    right.axhline(1, color="#777777", lw=0.8, ls=":")
    right.set_title("The model's reproduction number", loc="left")
    time_axis(left, outbreak, 9)
    time_axis(right, outbreak, 7)
    return uri(figure)


def site_panels(result: Inference, forecast: pd.DataFrame | None) -> list[str]:
    """For each site: its counts, the model's mean and 95% interval, and any forecast."""
    outbreak, fitted = result.outbreak, result.fitted
    # One negative binomial with the mixture's moments is close enough to draw, and far faster.
    variance = fitted.variance.mean(axis=0) + fitted.mean.var(axis=0)
    mean = fitted.expected
    low, high = Predictive(mean[None], variance[None]).quantile([0.025, 0.975])
    values = np.empty(0) if forecast is None else forecast.value.to_numpy(float, na_value=np.nan)
    horizon = len(values) // (len(outbreak.sites) * len(LEVELS))
    fan = values.reshape(len(outbreak.sites), horizon, len(LEVELS))
    x, ahead = np.split(positions(outbreak, horizon), [len(outbreak.times)])
    step, outside = x[1] - x[0], result.residuals.outside(0.95)
    pixels: dict[str, Any] = {"rasterized": len(x) > _MANY_TIMES}
    size = 3.5 if len(x) <= 40 else 2.5

    figure = Figure((3.2, 1.75))
    axes, panels = figure.add_axes((0.14, 0.14, 0.83, 0.83)), []
    axes.set_xlim(x[0] - step, x[-1] + step * (len(ahead) + 1))
    time_axis(axes, outbreak, 5)
    for i, counts in enumerate(outbreak.counts.T):
        axes.fill_between(x, low[:, i], high[:, i], color=FITTED, alpha=0.2, lw=0, **pixels)
        axes.plot(x, mean[:, i], color=FITTED, lw=1.2)
        for flags, colour in ((~outside[:, i], INK), (outside[:, i], OUTSIDE)):
            axes.plot(x[flags], counts[flags], "o", color=colour, ms=size, mew=0, **pixels)
        q = dict(zip(LEVELS, fan[i].T, strict=True))
        if horizon:
            for a, b in ((0.025, 0.975), (0.25, 0.75)):
                axes.bar(ahead, q[b] - q[a], step, q[a], color=FORECAST, alpha=0.3, lw=0)
            axes.plot(ahead, q[0.5], ".-", color=FORECAST, lw=1.2, ms=3)
        # A very wide interval is cut off, so that it does not flatten the counts.
        top = np.nanmax([*counts, *mean[:, i], *q[0.5], 1])
        count_axis(axes, np.clip(np.nanmax([*high[:, i], *q[0.975], 0]), top, 3 * top))
        panels.append(uri(figure))
        for artist in (*axes.lines, *axes.collections, *axes.patches):
            artist.remove()
    return panels


def error_map(result: Inference) -> str:
    """Each count's error, with the sites in the order of their outbreaks."""
    outbreak, z = result.outbreak, result.residuals.z
    cases = np.nan_to_num(outbreak.counts) + 1e-9
    order = np.argsort(np.arange(len(cases)) @ cases / cases.sum(axis=0), kind="stable")
    row = 0.2 if len(order) <= 40 else 0.115
    height = 1.3 + row * len(order)
    figure = Figure((10, height), layout="constrained")
    axes, x = figure.subplots(), positions(outbreak)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad="#999999")
    mesh = axes.pcolormesh(
        x, np.arange(len(order)), z.T[order], cmap=colours, vmin=-3, vmax=3, rasterized=True
    )
    names = [outbreak.sites[i] for i in order]
    names = [name if len(name) <= 32 else name[:31] + "…" for name in names]
    axes.set_yticks(range(len(order)), names, fontsize=9 if len(order) <= 40 else 6.5)
    axes.invert_yaxis()
    time_axis(axes, outbreak, 10)
    axes.tick_params(top=len(order) > 40, labeltop=len(order) > 40)
    label = "fewer cases than the model  ←  SDs  →  more cases"
    figure.colorbar(mesh, location="top", shrink=0.4, fraction=0.4 / height, pad=0.01, label=label)
    return uri(figure)


def maps(areas: Any, by_site: pd.DataFrame) -> str:
    """Cases per head, the share infected, and the ratio of reported to modelled cases."""
    west, south, east, north = areas.total_bounds
    shapes = areas.set_geometry(areas.simplify(max(east - west, north - south) / 1000))
    ratio = np.log2((by_site.cases + 0.5) / (by_site.fitted_cases + 0.5))
    layers = {
        "Cases per 100,000": (1e5 * by_site.cases / by_site.population, "Purples", 0, None),
        "Infected, by the model (%)": (100 * by_site.attack_rate, "Blues", 0, None),
        "Reported ÷ modelled cases": (ratio, "RdBu_r", -1.5, 1.5),
    }
    shape = np.clip((north - south) / (east - west), 0.4, 1.3)
    figure = Figure((10, 1 + 3.2 * shape), layout="constrained")
    for axes, (title, layer) in zip(figure.subplots(1, 3), layers.items(), strict=True):
        values, colours, low, high = layer
        scale = mpl.colors.Normalize(low, high or np.nanmax([*values, 1e-9]))
        paint = mpl.colormaps[colours](scale(values.to_numpy()))
        # Coordinates that claim to be degrees and are not would defeat the usual aspect.
        aspect = "auto" if max(abs(south), abs(north)) <= 90 else "equal"
        shapes.plot(ax=axes, color=paint, edgecolor="#555555", linewidth=0.3, aspect=aspect)
        axes.set_axis_off()
        axes.set_title(title)
        key = mpl.cm.ScalarMappable(scale, colours)
        bar = figure.colorbar(key, ax=axes, location="bottom", shrink=0.7, pad=0.02)
        if low < 0:
            bar.set_ticks([-1, 0, 1], labels=["half", "equal", "double"])
    return uri(figure)


def marginals(result: Inference) -> str:
    """A histogram of each parameter, with a line for each chain."""
    names = list(result.posterior.summary().index)
    rows = -(-len(names) // 4)
    figure = Figure((10, 1.45 * rows), layout="constrained")
    for k, name in enumerate(names):
        axes, draws = figure.add_subplot(rows, 4, k + 1), result.posterior.draws[name]
        bins = np.histogram_bin_edges(draws, 25, tuple(np.quantile(draws, [0.002, 0.99])))
        axes.stairs(np.histogram(draws, bins)[0] / len(draws), bins, fill=True, color="#bcd1e6")
        for chain in draws:
            axes.stairs(np.histogram(chain, bins)[0], bins, color=FITTED, lw=0.6)
        axes.set_title(name, loc="left", fontsize=9)
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        axes.xaxis.set_major_formatter(lambda value, _: rounded(round(value, 12), 4))
    return uri(figure)
