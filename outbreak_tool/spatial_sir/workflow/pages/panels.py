"""The report's small charts, as SVG paths: hundreds of matplotlib figures would take minutes."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import EngFormatter

from spatial_sir.model import Array
from spatial_sir.workflow.pages.places import Places
from spatial_sir.workflow.pages.scales import Scale
from spatial_sir.workflow.units import figure

WIDTH, HEIGHT = 1000, 400  # of a chart's plotting area, in the template's units
_BARS = np.array(list("·▁▂▃▄▅▆▇█ "))


class Panel(NamedTuple):
    """One place's chart.

    Attributes:
        paths: By the CSS class that draws each.
        ticks: The counts marked on the axis, by their distance from its top.
        log: Whether the axis is linear in log(1 + count).
    """

    paths: dict[str, str]
    ticks: dict[int, str]
    log: bool


def place_panels(places: Places, shown: int) -> list[Panel]:
    """For each place: its last `shown` counts, the fitted curve, the nowcast and the forecast."""
    horizon = places.ahead.shape[1]
    step = WIDTH / (shown + horizon)
    x, ahead = np.split(step * (np.arange(shown + horizon) + 0.5), [shown])
    late = x[shown - min(places.final.shape[1], shown) :]
    late_edges, edges = ((t[:, None] + [-step / 2, step / 2]).ravel() for t in (late, ahead))

    def panel(j: int) -> Panel:
        counts, surprising = places.counts[-shown:, j], places.surprising[-shown:, j]
        curve = places.curve[:, -shown:, j]
        final = places.final[:, -shown:, j].repeat(2, axis=1)
        fan = places.ahead[..., j].repeat(2, axis=1)
        scale = Scale.of([counts, curve[0], final[0]], [curve, final, fan])
        top = _round_up(scale.reach)
        ticks = [top, 10 ** round(np.log10(top) / 2) if scale.log else top / 2, 0]
        stretch = np.log1p if scale.log else np.asarray
        counts, curve, final, fan, marks = (
            stretch(values) / stretch(top) for values in (counts, curve, final, fan, ticks)
        )
        paths = {
            "band": _band(x, *curve[1:3]),
            "late": _band(late_edges, *final[1:3]),
            "late inner": _band(late_edges, *final[3:]),
            "fan": _band(edges, *fan[1:3]),
            "fan inner": _band(edges, *fan[3:]),
            "fitted": _line(x, curve[0]),
            "nowcast": _line(late, final[0, ::2]),
            "forecast": _line(edges, fan[0]),
            "counts": _dots(x, np.where(surprising, np.nan, counts)),
            "counts outside": _dots(x, np.where(surprising, counts, np.nan)),
        }
        labels = {round(HEIGHT * (1 - m)): _short(t) for m, t in zip(marks, ticks, strict=True)}
        return Panel({kind: path for kind, path in paths.items() if path}, labels, scale.log)

    return [panel(j) for j in range(places.counts.shape[1])]


def _round_up(count: float) -> float:
    """The next round number whose half is a whole one."""
    tops = 10 ** np.floor(np.log10(count)) * np.array([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10])
    return float(tops[(tops >= count) & (tops.round(6) % 2 == 0)][0])


def _short(count: float) -> str:
    return EngFormatter(sep="")(count) if count >= 10_000 else figure(count)


def _points(x: Array, shares: Array) -> list[str]:
    """From `shares` of the chart's height."""
    known = np.isfinite(shares)
    y = HEIGHT * (1 - shares[known])
    return [f"{a:.0f} {b:.0f}" for a, b in zip(x[known].tolist(), y.tolist(), strict=True)]


def _line(x: Array, shares: Array) -> str:
    points = _points(x, shares)
    return "M" + " ".join(points) if points else ""


def _band(x: Array, low: Array, high: Array) -> str:
    return _line(np.r_[x, x[::-1]], np.r_[low, high[::-1]])


def _dots(x: Array, shares: Array) -> str:
    return "".join(f"M{point}h0" for point in _points(x, shares))


def sparklines(counts: Array) -> list[str]:
    """Each site's counts (time, site) as a row of bars. A dot is 0, and a space is missing."""
    heights = np.ceil(8 * counts / np.nan_to_num(counts).max(axis=0).clip(1))
    return ["".join(row) for row in _BARS[np.nan_to_num(heights, nan=-1).astype(int).T]]


class Histogram(NamedTuple):
    """A parameter's draws: the outline for all chains, one for each, and the ends of the axis."""

    pooled: str
    chains: list[str]
    ends: tuple[str, str]


def histogram(draws: Array) -> Histogram:
    """From draws (chain, draw)."""
    bins = np.histogram_bin_edges(draws, 25, tuple(np.quantile(draws, [0.002, 0.99])))
    heights = np.array([np.histogram(chain, bins)[0] for chain in draws])
    x = np.linspace(0, WIDTH, len(bins)).repeat(2)
    pooled, *chains = (
        _line(x, np.pad(row.repeat(2), 1) / heights.max()) for row in (heights.mean(0), *heights)
    )
    return Histogram(pooled, chains, (figure(bins[0], 2), figure(bins[-1], 2)))
