"""The report's small charts, as SVG paths: hundreds of matplotlib figures would take minutes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.units import figure

WIDTH, HEIGHT = 1000, 400  # of a chart's plotting area, in the template's units
_BARS = np.array(list("·▁▂▃▄▅▆▇█ "))
_COMPONENTS = 1_000_000  # in all the charts' cells together; the bands' time goes with it


class Panel(NamedTuple):
    """One site's chart.

    Attributes:
        paths: By the CSS class that draws each.
        top: The count at the top of the axis.
    """

    paths: dict[str, str]
    top: float


def site_panels(outlook: Outlook, sites: Sequence[int]) -> dict[int, Panel]:
    """For each of some sites: its counts, the model's median and 95% interval, and the forecast."""
    result, chosen = outlook.result, list(sites)
    low, middle, high = limits = _at(result.fitted, chosen).quantile([0.025, 0.5, 0.975])
    fan = _at(outlook.ahead, chosen).quantile([0.025, 0.25, 0.5, 0.75, 0.975])
    if result.drifts:
        limits[:, 0] = np.nan  # the first interval is not predicted
    outside = result.residuals.outside(0.95)[:, chosen]
    step = WIDTH / (len(middle) + outlook.horizon)
    x, ahead = np.split(step * (np.arange(len(middle) + outlook.horizon) + 0.5), [len(middle)])
    edges = (ahead[:, None] + [-step / 2, step / 2]).ravel()

    def panel(j: int) -> Panel:
        counts, bars = result.outbreak.counts[:, chosen[j]], fan[..., j].repeat(2, axis=1)
        # A very wide interval is cut off, so that it does not flatten the counts.
        top = np.nanmax([*counts, *middle[:, j], *bars[2], 1])
        top = _round_up(np.clip(np.nanmax([*high[:, j], *bars[4], 0]), top, 1.5 * top))
        paths = {
            "band": _band(x, low[:, j], high[:, j], top),
            "fan": _band(edges, bars[0], bars[4], top),
            "fan inner": _band(edges, bars[1], bars[3], top),
            "fitted": _line(x, middle[:, j], top),
            "forecast": _line(edges, bars[2], top),
            "counts": _dots(x, np.where(outside[:, j], np.nan, counts), top),
            "counts outside": _dots(x, np.where(outside[:, j], counts, np.nan), top),
        }
        return Panel({kind: path for kind, path in paths.items() if path}, top)

    return {site: panel(j) for j, site in enumerate(chosen)}


def _at(predictive: Predictive, sites: list[int]) -> Predictive:
    """Some sites' cells, with as many of the components as can be afforded."""
    every = max(len(predictive.mean) * predictive.mean.shape[1] * len(sites) // _COMPONENTS, 1)
    return Predictive(predictive.mean[::every, :, sites], predictive.variance[::every, :, sites])


def _round_up(count: float) -> float:
    """The next round number whose half is a whole one."""
    tops = 10 ** np.floor(np.log10(count)) * np.array([1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10])
    return float(tops[(tops >= count) & (tops.round(6) % 2 == 0)][0])


def _points(x: Array, values: Array, top: float) -> list[str]:
    known = np.isfinite(values)
    y = HEIGHT * (1 - np.minimum(values[known] / top, 1))
    return [f"{a:.0f} {b:.0f}" for a, b in zip(x[known].tolist(), y.tolist(), strict=True)]


def _line(x: Array, values: Array, top: float) -> str:
    points = _points(x, values, top)
    return "M" + " ".join(points) if points else ""


def _band(x: Array, low: Array, high: Array, top: float) -> str:
    return _line(np.r_[x, x[::-1]], np.r_[low, high[::-1]], top)


def _dots(x: Array, values: Array, top: float) -> str:
    return "".join(f"M{point}h0" for point in _points(x, values, top))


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
        _line(x, np.pad(row.repeat(2), 1), heights.max()) for row in (heights.mean(0), *heights)
    )
    return Histogram(pooled, chains, (figure(bins[0], 2), figure(bins[-1], 2)))
