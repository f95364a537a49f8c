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
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.pages.places import Places
from spatial_sir.workflow.units import interval_name, several, starts

FITTED, NOWCAST, FORECAST, OUTSIDE, INK = "#2166ac", "#762a83", "#e08214", "#c1272d", "#222222"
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
    times = starts(outbreak, horizon)
    return times.to_numpy() if outbreak.interval_days is None else dates.date2num(times)


def time_axis(axes: Axes, outbreak: Outbreak, ticks: int) -> None:
    if outbreak.interval_days is None:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True))
        return
    locator = dates.AutoDateLocator(minticks=3 if ticks > 6 else 2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=ticks > 6))


def count_axis(axes: Axes, top: float) -> None:
    axes.set_ylim(-0.03 * top, 1.06 * top)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))


def overview(result: Inference, whole: Places, spans: list[int]) -> str:
    """Rt and the cases of the `whole` map: a row for each span, a number of the last intervals."""
    outbreak, unit = result.outbreak, interval_name(result.outbreak)
    figure = Figure((10, 3 * len(spans)), layout="constrained")
    x = positions(outbreak, whole.ahead.shape[1])
    rt = whole.rt[..., 0].copy()
    if result.drifts:
        rt[:, 0] = np.nan  # the fit starts from this interval, which shows no growth
    place = " at all sites" if len(outbreak.sites) > 1 else ""
    rows = figure.subplots(len(spans), 2, squeeze=False)
    for span, (left, right) in zip(spans, rows, strict=True):
        first = len(outbreak.times) - span
        period = f", last {several(span, unit)}" if first else ""
        _draw_rt(left, x[first : first + span], rt[:, first:])
        _draw_cases(right, x[first:], whole, span)
        left.set_title(f"Rt{place}{period}", loc="left")
        right.set_title(f"Cases per {unit}{place}{period}", loc="left")
        left.set_xlim(right.get_xlim())
        for axes in (left, right):
            time_axis(axes, outbreak, 8)
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower right", ncols=4)
    return uri(figure)


def _draw_rt(axes: Axes, x: Array, limits: Array) -> None:
    middle, low, high = limits
    axes.fill_between(x, low, high, color=FITTED, alpha=0.2, lw=0)
    axes.plot(x, middle, color=FITTED)
    axes.plot(x[-1], middle[-1], "o", color=FITTED, ms=4)
    axes.axhline(1, color=OUTSIDE, lw=0.9, ls="--")
    # A wide band, as at the start, is cut off so that it does not flatten the rest.
    top = 1.1 * np.nanmax([*middle, 1.1])
    axes.set_ylim(0, np.clip(np.nanmax([*high, 0]), top, 1.4 * top))


def _draw_cases(axes: Axes, x: Array, whole: Places, span: int) -> None:
    past, ahead = np.split(x, [span])
    counts, (middle, low, high) = whole.counts[-span:, 0], whole.curve[:, -span:, 0]
    axes.plot(past, counts, "o", color=INK, ms=3 if span < 100 else 2, label="reported", zorder=3)
    axes.fill_between(past, low, high, color=FITTED, alpha=0.2, lw=0)
    axes.plot(past, middle, color=FITTED, label="fitted")
    top, reach = np.nanmax([*counts, *middle, 1]), np.nanmax([*high, 0])
    final = whole.final[:, -span:, 0]
    for times, (middle, low, high), colour, label in (
        (past[span - final.shape[1] :], final, NOWCAST, "once all reports are in"),
        (ahead, whole.ahead[:3, :, 0], FORECAST, "forecast"),
    ):
        if len(times):
            axes.bar(times, high - low, np.diff(x).min(), low, color=colour, alpha=0.3, lw=0)
            axes.plot(times, middle, ".-", color=colour, label=label)
            top, reach = np.nanmax([top, *middle]), np.nanmax([reach, *high])
    count_axis(axes, np.clip(reach, top, 1.6 * top))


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
    half = np.diff(x).mean() / 2
    edges = np.append(x - half, x[-1] + half), np.arange(len(order) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, z.T[order], cmap=colours, vmin=-3, vmax=3, rasterized=True)
    names = [outbreak.names[i] for i in order]
    names = [name if len(name) <= 32 else name[:31] + "…" for name in names]
    axes.set_yticks(range(len(order)), names, fontsize=9 if len(order) <= 40 else 6.5)
    axes.invert_yaxis()
    time_axis(axes, outbreak, 10)
    axes.tick_params(top=len(order) > 40, labeltop=len(order) > 40)
    label = "fewer cases than the model  ←  SDs  →  more cases"
    figure.colorbar(mesh, location="top", shrink=0.4, fraction=0.4 / height, pad=0.01, label=label)
    return uri(figure)
