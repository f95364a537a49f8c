"""The report's figures, each as an SVG data URI. Text stays text, so any script is shown."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.results.outlook import Outlook, total_cases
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
ERROR_ROWS = 60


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


def overview(outlook: Outlook) -> str:
    """Rt, and the cases at all sites with the model's predictions and forecast."""
    result, outbreak = outlook.result, outlook.result.outbreak
    x, ahead = np.split(positions(outbreak, outlook.horizon), [len(outbreak.times)])
    figure = Figure((10, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)

    middle, low, high = limits = interval(result.reproduction)
    if result.drifts:
        limits[:, 0] = np.nan  # one interval's counts say nothing of growth
    left.fill_between(x, low, high, color=FITTED, alpha=0.2, lw=0)
    left.plot(x, middle, color=FITTED)
    left.plot(x[-1], middle[-1], "o", color=FITTED, ms=4)
    left.axhline(1, color=OUTSIDE, lw=0.9, ls="--")
    # A wide band, as at the start, is cut off so that it does not flatten the rest.
    top = 1.1 * np.nanmax([*middle, high[-1], 1.1])
    left.set_ylim(0, np.clip(np.nanmax([*high, 0]), top, 1.4 * top))
    left.set_title("Rt, all sites", loc="left")

    seen, unit = ~np.isnan(outbreak.counts), interval_name(outbreak)
    observed = np.where(seen.any(axis=1), np.nansum(outbreak.counts, axis=1), np.nan)
    fitted, low, high = limits = total_cases(result.fitted, seen)
    limits[:, np.isnan(result.checked).all(axis=1)] = np.nan
    right.fill_between(x, low, high, color=FITTED, alpha=0.2, lw=0)
    highest = np.nanmax([*high, 0])
    label = f"predicted one {unit} ahead" if result.settings.method == "filter" else "fit"
    right.plot(x, observed, "o", color=INK, ms=3 if len(x) < 100 else 2, label="reported", zorder=3)
    right.plot(x, fitted, color=FITTED, label=label)
    middle, low, high = outlook.total_ahead
    right.bar(ahead, high - low, x[1] - x[0], low, color=FORECAST, alpha=0.3, lw=0)
    right.plot(ahead, middle, ".-", color=FORECAST, label="forecast")
    right.set_title(f"Cases per {unit}, all sites", loc="left")
    right.legend()
    top = np.nanmax([*observed, *fitted, *middle, 1])
    count_axis(right, np.clip(np.nanmax([*high, highest]), top, 1.4 * top))
    left.set_xlim(right.get_xlim())
    for axes in (left, right):
        time_axis(axes, outbreak, 8)
    return uri(figure)


def error_map(result: Inference) -> str:
    """Each count's error at the sites with most cases, in the order of their outbreaks."""
    outbreak, z = result.outbreak, result.residuals.z
    cases = np.nan_to_num(outbreak.counts) + 1e-9
    most = np.argsort(-cases.sum(axis=0), kind="stable")[:ERROR_ROWS]
    timing = np.arange(len(cases)) @ cases / cases.sum(axis=0)
    order = most[np.argsort(timing[most], kind="stable")]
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
