"""The neighbours and the positions that polygons imply."""

from typing import Any

import geopandas
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...model import Array
from ..options import Note, some
from .site_table import on_globe

# Distances, as shares of the smaller area's width (the square root of its area).
HAIRLINE = 1e-3  # a gap that digitising or rounding left: 10 m between districts 10 km wide
NEAR = 2e-2  # a gap that may be a river or a strait, and gets a note if it splits the map
ROUNDING = 1e-7  # of the whole map's width: not a gap at all


def queen_contiguity(areas: Any, note: Note) -> sparse.csr_array:
    """1 where two areas share at least a point, or would but for a hairline gap."""
    shapes, labels = areas.geometry.to_numpy(), list(areas["site"])
    west, south, east, north = areas.total_bounds
    rounding = ROUNDING * max(east - west, north - south)
    width = np.sqrt(shapely.area(shapes))
    reach = np.maximum(NEAR * width, rounding)[:, None] * [-1, -1, 1, 1]
    tree = shapely.STRtree(shapes)
    a, b = tree.query(shapely.box(*(shapely.bounds(shapes) + reach).T))
    a, b = np.unique(np.sort([a, b], axis=0)[:, a != b], axis=1)

    def within(pairs: Any, share: float) -> Any:
        """Which of the marked pairs are that close."""
        i, k = a[pairs], b[pairs]
        distance = np.maximum(share * np.minimum(width[i], width[k]), rounding)
        close = pairs.copy()
        close[pairs] = shapely.dwithin(shapes[i], shapes[k], distance)
        return close

    def names(pairs: Any) -> str:
        return some(f"{labels[i]} and {labels[k]}" for i, k in zip(a[pairs], b[pairs], strict=True))

    shapely.prepare(shapes)
    linked = shapely.intersects(shapes[a], shapes[b])
    close = within(~linked, HAIRLINE)
    gaps = close & ~within(close, 0)
    close[gaps] = _nothing_between(tree, shapes[a[gaps]], shapes[b[gaps]])
    if (gaps := gaps & close).any():
        note(f"took these for neighbours, though a hairline gap parts them: {names(gaps)}.")
    linked |= close
    upper = sparse.csr_array((np.ones(linked.sum()), (a[linked], b[linked])), (len(shapes),) * 2)
    group = connected_components(upper, directed=False)[1]
    if (near := within(group[a] != group[b], NEAR)).any():
        note(f"these nearly touch, but are unlinked: {names(near)}. If they border, give --edges.")
    shapely.destroy_prepared(shapes)
    return sparse.csr_array(upper + upper.T)


def _nothing_between(tree: Any, one: Any, other: Any) -> Any:
    """Whether the gap in each pair of shapes is empty, and not the tip of a third area."""

    def is_empty(lines: Any) -> Any:
        hits = tree.query(shapely.centroid(lines), "dwithin", shapely.length(lines) / 10)[0]
        return ~np.isin(np.arange(len(lines)), hits)

    across = shapely.shortest_line(one, other)
    empty = is_empty(across)
    # A long gap may be narrowest at its end, where it meets a third area. So try its middle.
    one, other, reach = one[~empty], other[~empty], 2 * shapely.length(across[~empty])
    stretch = shapely.intersection(shapely.boundary(one), shapely.buffer(other, reach, quad_segs=2))
    middle = shapely.shortest_line(stretch, shapely.centroid(stretch))
    empty[~empty] = is_empty(shapely.shortest_line(shapely.get_point(middle, 0), other))
    return empty


def area_positions(areas: Any, note: Note) -> Array | None:
    """The centre of each area in degrees (site, 2)."""
    parts, site = shapely.get_parts(areas.geometry.to_numpy(), return_index=True)
    centres = geopandas.GeoSeries(shapely.centroid(parts), crs=areas.crs)
    if areas.crs is not None and (areas.crs.is_projected or areas.crs.is_geographic):
        centres = centres.to_crs(4326)
    degrees = np.column_stack([centres.x, centres.y])
    if not on_globe(degrees).all():
        note("the coordinates are not degrees, nor of a stated projection, so give no positions.")
        return None
    # Longitudes are averaged as directions, as an area may have parts either side of 180 degrees.
    size, east = shapely.area(parts), np.radians(degrees[:, 0])
    sine, cosine, north, total = (
        np.bincount(site, size * value) for value in (np.sin(east), np.cos(east), degrees[:, 1], 1)
    )
    return np.column_stack([np.degrees(np.arctan2(sine, cosine)), north / total])
