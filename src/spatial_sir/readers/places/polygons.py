"""Reading the sites' polygons."""

import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from ..labels import Labels
from ..options import MAX_BYTES, InputError, quoted, some
from ..tables.archives import Choice, check_size, unpacked
from ..tables.formats import Source, source_name
from ..tables.read import read_table
from ..tables.table import Log, Table
from .sites import LEFT_OUT, Sites, site_index


def read_areas(source: Source, sites: Sites, log: Log) -> Any:
    """A GeoDataFrame with one row per site, in their order. A site's polygons are merged."""
    name = source_name(source, "areas")
    try:
        with warnings.catch_warnings(action="ignore"):
            areas = source if isinstance(source, pd.DataFrame) else _read(Path(source), sites, log)
            shapes = areas.geometry.make_valid().to_numpy()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each of GDAL's drivers fails in its own way
        raise InputError(
            f"{name}: cannot be read as polygons ({str(error).partition(chr(10))[0]}). Give "
            "GeoJSON, a GeoPackage, or a shapefile with its .shx and .dbf files."
        ) from None
    if not len(areas):
        raise InputError(f"{name}: there are no polygons in it. Export the map again.")
    table = _fields(areas.drop(columns=areas.geometry.name), sites)
    table = replace(table, name=name, note=log.about(name))
    shapes = shapes[table.lines - 1]

    column = table.find(sites.options.polygon_column, (), "--polygon-column")
    if column is None:
        column = sites.best_column(table, table.columns, "--polygon-column")
    if column is None:
        fields = f"The fields are {some(filter(None, table.header), 25)}"
        problem = f"no field holds the sites of {sites.file}. {fields}"
        raise table.error(f"{problem}. Name one with --polygon-column.")
    key, found = sites.match(table[column].texts)
    spare = [label for label in table[column].texts if label not in found]
    index = site_index(table[column], found)
    index[~(shapely.area(shapes) > 0)] = LEFT_OUT  # points, lines and empty shapes
    labels = sites.keys[key].labels if key in sites.keys else sites.labels
    if lacking := [labels[site] for site in np.setdiff1d(np.arange(len(labels)), index)]:
        remedy = "Add one, or leave the site out with --ignore."
        if spare:
            nearest = Labels([label or "?" for label in spare]).nearest(lacking[0])
            rename = quoted(f"{nearest}={lacking[0]}")
            remedy = f"If that is the polygon {nearest!r}, give --rename {rename}."
        raise table.error(f"no polygon for {some(map(repr, lacking))}. {remedy}", None, column)
    table.note(f"joined polygons to sites by the field {table.title(column)}.")
    if spare:
        table.note(f"left out the polygons of {some(map(repr, spare))}, not among the sites.")
    order = np.argsort(index, kind="stable")
    parts = np.split(shapes[order], np.searchsorted(index[order], np.arange(len(labels))))[1:]
    merged = [part[0] if len(part) == 1 else shapely.union_all(part) for part in parts]
    # Mending an outline can leave stray lines beside it.
    merged = [m.buffer(0) if m.geom_type == "GeometryCollection" else m for m in merged]
    return geopandas.GeoDataFrame({"site": sites.labels}, geometry=merged, crs=areas.crs)


def _fields(frame: pd.DataFrame, sites: Sites) -> Table:
    """The extra column keeps a row whose fields are all empty."""
    return read_table(pd.DataFrame(frame).assign(**{"": "-"}), "areas", sites.options, Log())


def _read(path: Path, sites: Sites, log: Log) -> Any:
    """The layer that the user named, or else the first that holds the most sites."""
    if not path.exists():
        raise InputError(f"{path}: No such file or directory. Give the path of a file of polygons.")
    check_size(path.stat().st_size, str(path))
    source: Any = path
    if path.suffix.lower() in (".gz", ".bz2", ".xz"):
        with unpacked(path, Choice(None, "an archive of one map"), log.notes.append) as stream:
            source = stream.read(MAX_BYTES + 1)
        check_size(len(source), str(path))
    elif path.is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()), str(path))
    layers, asked = geopandas.list_layers(source), sites.options.layer
    names = list(layers["name"])
    if asked is not None:
        if (found := Labels(names).find(asked)) is None:
            raise InputError(f"{path}: no layer {asked!r}. Give --layer one of: {some(names, 20)}.")
        return geopandas.read_file(source, layer=names[found])
    if len(names) < 2:
        return geopandas.read_file(source)

    def sites_in(layer: str) -> int:
        frame = geopandas.read_file(source, layer=layer, ignore_geometry=True)
        table = _fields(frame, sites)
        return max(len(set(sites.match(table[c].texts)[1].values())) for c in table.columns)

    is_area = layers["geometry_type"].str.contains("Polygon|Surface|Unknown|Collection", na=False)
    layer = max(list(layers["name"][is_area]) or names, key=sites_in)
    log.about(path.name)(f"read the layer {layer!r}; --layer names another ({some(names)}).")
    return geopandas.read_file(source, layer=layer)
