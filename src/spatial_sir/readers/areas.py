"""Polygons, and the neighbours that they imply. Only this module needs geopandas."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .labels import Labels
from .options import InputError, quoted, some
from .sites import LEFT_OUT, Sites
from .tables import Source, read_table


def read_areas(source: Source, sites: Sites, notes: list[str]) -> Any:
    """A GeoDataFrame with one row per site, in their order. A site's polygons are merged."""
    import geopandas
    import shapely

    is_frame = isinstance(source, pd.DataFrame)
    name = "the areas data frame" if is_frame else str(source)
    if not is_frame and not Path(source).exists():
        raise InputError(f"{name}: No such file or directory. Give the path of a file of polygons.")
    try:
        with warnings.catch_warnings(action="ignore"):
            areas: Any = source if is_frame else geopandas.read_file(source)
        shapes = areas.geometry.make_valid().to_numpy()
    except Exception as error:  # each of GDAL's drivers fails in its own way
        raise InputError(
            f"{name}: cannot be read as polygons ({str(error).splitlines()[0]}). Give GeoJSON, "
            "a GeoPackage, or a shapefile with its .shx and .dbf files."
        ) from None
    if not len(areas):
        raise InputError(f"{name}: there are no polygons in it. Export the map again.")
    fields = pd.DataFrame(areas.drop(columns=areas.geometry.name)).assign(**{"": "-"})
    table = replace(read_table(fields, "areas", sites.options, []), name=name)
    table = replace(table, note=lambda text: notes.append(f"{Path(name).name}: {text}"))
    shapes = shapes[table.cells.index - 1]

    column = table.find(sites.options.polygon_column, (), "--polygon-column")
    if column is None:
        column = sites.best_column(table, table.columns, "--polygon-column")
    if column is None:
        raise InputError(
            f"{name}: no field holds the sites of {sites.file}. The fields are "
            f"{some(filter(None, table.header), 25)}. Name one with --polygon-column."
        )
    labels = list(table.cells[column])
    key, found = sites.match(labels)
    spare = [label for label in dict.fromkeys(labels) if label not in found]
    index = np.array([found.get(label, LEFT_OUT) for label in labels])
    index[~(shapely.area(shapes) > 0)] = LEFT_OUT  # points, lines and empty shapes
    if lacking := [label for site, label in enumerate(sites.keys[key].labels) if site not in index]:
        remedy = "Add one, or leave the site out with --ignore."
        if spare:
            nearest = Labels([label or "?" for label in spare]).nearest(lacking[0])
            rename = quoted(f"{nearest}={lacking[0]}")
            remedy = f"If that is the polygon {nearest!r}, give --rename {rename}."
        raise table.error(f"no polygon for {some(map(repr, lacking))}. {remedy}", None, column)
    table.note(f"joined polygons to sites by the field {table.title(column)}.")
    if spare:
        table.note(f"left out the polygons of {some(map(repr, spare))}, not among the sites.")
    merged = [shapely.union_all(shapes[index == site]) for site in range(len(sites.labels))]
    # Mending an outline can leave stray lines beside it.
    merged = [m.buffer(0) if m.geom_type == "GeometryCollection" else m for m in merged]
    return geopandas.GeoDataFrame({"site": sites.labels}, geometry=merged, crs=areas.crs)


def queen_contiguity(areas: Any) -> sparse.csr_array:
    """1 where two areas share at least a point, allowing for rounding in their coordinates."""
    west, south, east, north = areas.total_bounds
    slack = 1e-7 * max(east - west, north - south)
    a, b = areas.sindex.query(areas.geometry, predicate="dwithin", distance=slack)
    a, b = a[a != b], b[a != b]
    return sparse.csr_array((np.ones(len(a)), (a, b)), shape=(len(areas),) * 2)
