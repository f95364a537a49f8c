"""The report's figures, each as an SVG data URI. Text stays text, so any script is shown."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.pages.scales import Scale
from spatial_sir.workflow.units import interval_name, several, starts

if TYPE_CHECKING:  # they load the filter, which a projection's page does without
    from spatial_sir.workflow.fits.inferred import Inference
    from spatial_sir.workflow.pages.places import Places

FITTED, NOWCAST, FORECAST, OUTSIDE, INK = "#2166ac", "#762a83", "#e08214", "#c1272d", "#222222"
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "spatial-sir",
    "text.parse_math": False,
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "legend.frameon": False,
}
ERROR_ROWS = 60
CHART = (4.2, 2.5)  # inches: across a phone of 390 pixels, its letters are 11 pixels high
OVERHANG = 0.3  # of an interval


@contextmanager
def style() -> Iterator[None]:
    """Our settings in place of the user's, for as long as the figures are drawn."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def uri(axes: Axes) -> str:
    """The whole figure that holds these axes."""
    figure, buffer = cast(Figure, axes.figure), io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=170, metadata=dict.fromkeys(["Date", "Creator"]))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def positions(outbreak: Outbreak, horizon: int = 0) -> Array:
    times = starts(outbreak, horizon)
    return times.to_numpy() if outbreak.interval_days is None else dates.date2num(times)


def time_axis(axes: Axes, outbreak: Outbreak, ticks: int) -> None:
    """The horizontal axis, with at most so many ticks. Call it once all is drawn."""
    if outbreak.interval_days is None:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(ticks, integer=True))
        return
    locator = dates.AutoDateLocator(minticks=3 if ticks > 7 else 2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    marks = np.asarray(locator())
    gaps = np.diff(marks)
    crowded = np.flatnonzero(gaps < 0.6 * gaps.max(initial=0))  # as the 31st is by the 1st
    axes.xaxis.set_major_locator(ticker.FixedLocator(np.delete(marks, crowded).tolist()))
    day, hours = "%d %b", ["%H:%M"] * 3  # a format for each spacing of ticks, from years down
    formatter = dates.ConciseDateFormatter(
        locator,
        formats=["%Y", "%b", day, *hours],
        zero_formats=["", "%Y", day, day, *hours[1:]],
        offset_formats=["", *["%Y"] * 5],
        show_offset=ticks > 6,
    )
    axes.xaxis.set_major_formatter(formatter)


def chart() -> Axes:
    """A chart of its own, so that a page can set two side by side, or stack them on a phone."""
    return Figure(CHART, layout="constrained").subplots()


def value_axis(axes: Axes, scale: Scale, counts: bool = True) -> None:
    """The vertical axis of counts, or of Rt. Call it once all is drawn."""
    if not scale.log:
        axes.set_ylim(-0.03 * scale.reach * counts, 1.06 * scale.reach)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=counts))
    else:
        floor = 10 ** np.floor(np.log10(least)) if (least := axes.dataLim.ymin) >= 10 else 0
        low, high = np.log1p([floor, scale.reach])
        axes.set_yscale("function", functions=(np.log1p, np.expm1))
        axes.set_ylim(*np.expm1([low - 0.03 * (high - low), high + 0.06 * (high - low)]))
        decades = 10.0 ** np.arange(np.log10(scale.reach) + 1)
        narrow = high - low < np.log(1000)  # on a wider axis, 1 would run into 0
        ticks = np.append(0, np.outer(decades, [1, 3]) if narrow else decades[1:])
        shown = ticks[(floor <= ticks) & (ticks <= axes.get_ylim()[1])]
        shown = shown[:: -1 - len(shown) // 9]  # from the top, which says how far the band goes
        axes.yaxis.set_major_locator(ticker.FixedLocator(shown.tolist()))
        axes.set_ylabel("log scale")
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep="") if counts else "{x:g}")
    axes.grid(axis="y", color="#e4e4e4", lw=0.6)
    axes.set_axisbelow(True)


def fan(axes: Axes, x: Array, limits: Array, colour: str, step: float) -> None:
    """The median with its 95% and 50% bands, from limits (FAN, time).

    The bands overhang by a part of the `step` between times, so that a lone time has them too.
    """
    known = np.isfinite(limits).all(axis=0)
    ends = np.diff(known, prepend=False, append=False).nonzero()[0]
    for start, stop in ends.reshape(-1, 2):
        wide = np.r_[x[start] - OVERHANG * step, x[start:stop], x[stop - 1] + OVERHANG * step]
        bands = np.pad(limits[1:, start:stop], [(0, 0), (1, 1)], "edge").reshape(2, 2, -1)
        for (low, high), alpha in zip(bands, (0.18, 0.32), strict=True):
            axes.fill_between(wide, low, high, color=colour, alpha=alpha, lw=0)
    lone = known.sum() == 1
    axes.plot(x, limits[0], "_" if lone else "-", color=colour, lw=1.5, mew=1.5)


def overview(result: "Inference", whole: "Places", span: int) -> dict[str, str]:
    """The cases and Rt of the `whole` map in the last `span` intervals, by their headings."""
    outbreak, unit = result.outbreak, interval_name(result.outbreak)
    first = len(outbreak.times) - span
    x = positions(outbreak, whole.ahead.shape[1])[first:]
    rt = whole.rt[..., 0].copy()
    if result.drifts:
        rt[:, 0] = np.nan  # the fit starts from this interval, which shows no growth
    cases, growth = chart(), chart()
    _draw_cases(cases, x, whole, span)
    _draw_rt(growth, x[:span], rt[:, first:], x[1] - x[0])
    scope = " at all sites" if len(outbreak.sites) > 1 else ""
    scope += f", last {several(span, unit)}" if first else ""
    charts = {f"Cases per {unit}{scope}": cases, f"Rt{scope}": growth}
    for axes in charts.values():
        time_axis(axes, outbreak, 7)
    return {heading: uri(axes) for heading, axes in charts.items()}


def _draw_rt(axes: Axes, x: Array, limits: Array, step: float) -> None:
    fan(axes, x, limits, FITTED, step)
    axes.plot(x[-1], limits[0, -1], "o", color=FITTED, ms=4)
    axes.axhline(1, color=OUTSIDE, lw=0.9, ls="--")
    axes.set_xlim(x[0] - step, x[-1] + step)
    value_axis(axes, Scale.of([limits[0], np.array(1.2)], [limits], small=0), counts=False)


def _draw_cases(axes: Axes, x: Array, whole: "Places", span: int) -> None:
    (past, ahead), step = np.split(x, [span]), x[1] - x[0]
    counts, curve = whole.counts[-span:, 0], whole.curve[:, -span:, 0]
    final, forecast = whole.final[:, -span:, 0], whole.ahead[..., 0]
    axes.plot(past, counts, "o", color=INK, ms=3 if span < 100 else 2, zorder=3)
    fan(axes, past, curve, FITTED, step)
    fan(axes, past[span - final.shape[1] :], final, NOWCAST, step)
    fan(axes, ahead, forecast, FORECAST, step)
    value_axis(axes, Scale.of([counts, curve[0], final[0]], [curve, final, forecast]))


def error_map(result: "Inference") -> str:
    """Each count's error at the sites with most cases, in the order of their outbreaks."""
    outbreak, z = result.outbreak, result.residuals.z
    cases = np.nan_to_num(outbreak.counts) + 1e-9
    most = np.argsort(-cases.sum(axis=0), kind="stable")[:ERROR_ROWS]
    timing = np.arange(len(cases)) @ cases / cases.sum(axis=0)
    order = most[np.argsort(timing[most], kind="stable")]
    row = 0.16 if len(order) <= 40 else 0.115
    height = 1.1 + row * len(order)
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
    return uri(axes)
