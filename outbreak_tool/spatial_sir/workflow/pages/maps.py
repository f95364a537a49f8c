"""The report's maps, as SVG paths whose size is bounded however detailed the polygons are."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.units import figure

SIZE = 1000  # grid units along the longer side: about two to a pixel
MOST_CORNERS = 60_000  # with five maps, about 1.5 MB
GREY = "#e3e3e3"
DIVERGING, INCIDENCE = "RdYlBu_r", "YlOrBr"  # with no shade that could pass for the grey
RT_BREAKS = (0.7, 0.85, 0.95, 1.05, 1.2, 1.5)
RATIO_BREAKS = (0.5, 0.8, 1.25, 2)


class Outlines(NamedTuple):
    """Each site's SVG path, the sites in the order in which to draw them, and the view box."""

    paths: list[str]
    order: Array
    box: str
    points: bool


class Layer(NamedTuple):
    """One map: each site's colour, and the label of each colour, in the order drawn."""

    title: str
    colours: Array
    key: dict[str, str]


def outlines(outbreak: Outbreak) -> Outlines | None:
    """From the polygons, or failing them the positions. None if there are neither."""
    if outbreak.areas is not None:
        return _polygons(outbreak.areas)
    if outbreak.positions is None:
        return None
    # The biggest site's circle has four times the radius of a very small one's.
    usual = np.clip(0.35 * SIZE / np.sqrt(len(outbreak.sites)), 3, 18)
    radii = usual * (0.5 + 1.5 * np.sqrt(outbreak.population / outbreak.population.max()))
    xy = _on_grid(outbreak.positions, degrees=True)
    paths = [_circle(centre, r) for centre, r in zip(xy, radii, strict=True)]
    return Outlines(paths, np.argsort(-radii), _box(xy, radii.max() + 2), points=True)


def _on_grid(xy: Array, degrees: bool) -> Array:
    """Coordinates (point, 2) scaled to fit the grid, with north at the top."""
    x, y = xy.T
    if degrees:
        x = min(x, x % 360, key=np.ptp)  # a map may straddle the 180th meridian
        x = x * np.cos(np.radians((y.min() + y.max()) / 2))
    return np.c_[x - x.min(), y.max() - y] * SIZE / (max(np.ptp(x), np.ptp(y)) or 1)


def _box(xy: Array, margin: float) -> str:
    width, height = xy.max(axis=0) + 2 * margin
    return f"{-margin:.0f} {-margin:.0f} {width:.0f} {height:.0f}"


def _circle(centre: Array, radius: float) -> str:
    (x, y), r = centre.round(), round(radius, 1)
    return f"M{x - r:g} {y:g}a{r} {r} 0 1 0 0-.1z"


def _polygons(areas: pd.DataFrame) -> Outlines:
    import shapely

    shapes = areas.geometry.to_numpy()
    # Coordinates that claim to be degrees may not be.
    degrees = bool((np.abs(shapely.total_bounds(shapes)) <= [360, 90] * 2).all())
    shapes = shapely.transform(shapes, lambda xy: _on_grid(xy, degrees))
    bounds, tolerance = shapely.bounds(shapes), 0.5
    shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(shapes).sum() > MOST_CORNERS + 6 * len(shapes):
        tolerance *= 1.5
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)

    paths = [""] * len(shapes)
    parts, site = shapely.get_parts(shapes, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    for ring, i in zip(rings, site[part], strict=True):
        corners = shapely.get_coordinates(ring).round().astype(int)[:-1]
        steps = np.diff(corners, axis=0, prepend=0).tolist()
        moves = " ".join(f"{x} {y}" for x, y in steps[1:]).replace(" -", "-")
        paths[i] += "M{} {}l{}z".format(*steps[0], moves)
    # A site too small to see, such as a capital, is a dot on top of the others.
    extent = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    dot = np.clip(0.1 * SIZE / np.sqrt(len(shapes)), 1, 4)
    for i in np.flatnonzero((extent < 2 * dot) | shapely.is_empty(shapes)):
        paths[i] = _circle((bounds[i, :2] + bounds[i, 2:]) / 2, dot)
    return Outlines(paths, np.argsort(-extent), _box(bounds[:, 2:], 2 * dot), points=False)


def latest(outlook: Outlook) -> list[Layer]:
    """Rt, and the recent cases per head."""
    sites, lately = outlook.sites, outlook.lately
    title, rt = "Latest Rt", sites.rt.where(sites.recent != 0)
    if rt.isna().all():
        title, rt = "Latest Rt, were a case to arrive", sites.rt
    incidence = 1e5 * sites.recent / outlook.result.outbreak.population
    return [
        _classed(title, rt, RT_BREAKS, DIVERGING, f"no case in {lately}"),
        _graded(f"Cases per 100,000 in {lately}", incidence, INCIDENCE),
    ]


def overall(by_site: pd.DataFrame) -> list[Layer]:
    """Cases per head, the share infected, and the ratio of reported to modelled cases."""
    ratio = (by_site.cases + 0.5) / (by_site.fitted_cases + 0.5)
    return [
        _graded("Cases per 100,000", 1e5 * by_site.cases / by_site.population, INCIDENCE),
        _graded("Infected, at most (%)", 100 * by_site.attack_rate_upper95, "YlGnBu"),
        _classed("Reported ÷ modelled cases", ratio, RATIO_BREAKS, DIVERGING, "no value"),
    ]


def _graded(title: str, values: pd.Series, palette: str) -> Layer:
    """Five classes of about as many sites each, so that one extreme does not blank the rest."""
    cuts = values[values > 0].quantile([0.2, 0.4, 0.6, 0.8]).dropna()
    breaks = sorted({float(f"{cut:.2g}") for cut in cuts})
    return _classed(title, values.where(values > 0), breaks, palette, "none")


def _classed(
    title: str, values: pd.Series, breaks: Sequence[float], palette: str, blank: str
) -> Layer:
    """Colour by the class of each value; NaN is grey, and is labelled `blank`."""
    ends = [figure(cut) for cut in breaks]
    labels = [f"{a} to {b}" for a, b in pairwise(ends)]
    labels = [f"under {ends[0]}", *labels, f"over {ends[-1]}"] if ends else []
    shades = np.linspace(0.08, 0.92, len(labels))
    key = dict(zip(map(mpl.colors.to_hex, mpl.colormaps[palette](shades)), labels, strict=True))
    classes = np.where(values.isna(), -1, np.digitize(values, breaks))
    colours = np.array([*key, GREY])[classes]
    return Layer(title, colours, ({GREY: blank} if values.isna().any() else {}) | key)
