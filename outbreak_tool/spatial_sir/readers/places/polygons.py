"""Reading the sites' polygons."""

import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import shapely

from ..labels import Labels, are_alike, fold
from ..options import MAX_BYTES, InputError, quoted, some
from ..remedies import offer
from ..tables.archives import Choice, check_size, unpacked
from ..tables.formats import Source, source_name
from ..tables.read import read_table
from ..tables.table import Log, Table
from .sites import FEW_LABELS, LEFT_OUT, Sites, site_index

AREA = re.compile("Polygon|Surface|Unknown|Collection")  # GDAL's types that may hold areas


class Layer(NamedTuple):
    source: Any
    number: int
    name: str
    shape: str | None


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
        column = next(iter(sites.best_column(table, list(table.columns), "polygon")), None)
    if column is None:
        fields = f"The fields are {some(filter(None, table.header), 25)}"
        problem = f"no field holds the sites of {sites.file}. {fields}"
        raise table.error(f"{problem}. Name one with --polygon-column.")
    sites.refuse_row_numbers(table, table[column].texts)
    key, found = sites.match(table[column].texts)
    spare = [label for label in table[column].texts if label not in found]
    index = site_index(table[column], found)
    index[~(shapely.area(shapes) > 0)] = LEFT_OUT  # points, lines and empty shapes
    labels = sites.keys[key].labels if key in sites.keys else sites.labels
    if lacking := [labels[site] for site in np.setdiff1d(np.arange(len(labels)), index)]:
        others = Labels([label or "?" for label in spare])
        nearest = {others.nearest(label): label for label in lacking[:FEW_LABELS] if spare}
        alike = {old: new for old, new in nearest.items() if are_alike(old, new)}
        offers = [offer("they are the same places", alike, rename=alike)]
        problem = f"no polygon for {some(map(repr, lacking))}. Add one, or see --ignore"
        problem += f"; or --rename, if it is one of {some(map(repr, spare))}." if spare else "."
        raise table.error(problem, None, column, offers)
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
    layers = [
        Layer(source, number, name, shape)
        for source in _sources(path, log)
        for number, (name, shape) in enumerate(pyogrio.list_layers(source))
    ]
    names, asked = [layer.name for layer in layers], sites.options.layer
    if asked is not None:
        if (found := Labels(names).find(asked)) is None:
            raise InputError(f"{path}: no layer {asked!r}. Give --layer one of: {some(names, 20)}.")
        return _features(layers[found], sites)
    if len(layers) == 1:
        return _features(layers[0], sites)

    def sites_in(layer: Layer) -> int:
        return _most_sites(_features(layer, sites, ignore_geometry=True), sites)

    areas = [layer for layer in layers if AREA.search(layer.shape or "")]
    best = max(areas or layers, key=sites_in)
    log.about(path.name)(f"read the layer {best.name!r}; --layer names another ({some(names)}).")
    return _features(best, sites)


def _sources(path: Path, log: Log) -> list[Any]:
    """What GDAL is to open: the file, what it holds if compressed, or each map in a zip."""
    if not path.exists():
        raise InputError(f"{path}: No such file or directory. Give the path of a file of polygons.")
    check_size(path.stat().st_size, str(path))
    if path.suffix.lower() in (".gz", ".bz2", ".xz"):
        with unpacked(path, Choice(None, "an archive of one map"), log.notes.append) as stream:
            data = stream.read(MAX_BYTES + 1)
        check_size(len(data), str(path))
        return [data]
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return [path]
    with zipfile.ZipFile(path) as archive:
        check_size(sum(entry.file_size for entry in archive.infolist()), str(path))
        files = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX)", name)]
    maps = [name for name in files if name.lower().endswith((".shp", ".gpkg", ".geojson"))]
    maps = maps or [name for name in files if name.lower().endswith(".json")]
    return [f"/vsizip/{{{path.resolve().as_posix()}}}/{name}" for name in maps] or [path]


def _features(layer: Layer, sites: Sites, ignore_geometry: bool = False) -> Any:
    """With their own ids as a field, if those name more sites than any other field does.

    Ids that only count the rows would fit any codes from 1 to n, so they need more to go by: the
    user's word, or the name or the order of the site table's codes.
    """
    frame = pyogrio.read_dataframe(
        layer.source, layer=layer.number, read_geometry=not ignore_geometry, fid_as_index=True
    )
    name = pyogrio.read_info(layer.source, layer=layer.number)["fid_column"] or "id"
    ids, frame = frame.index.to_numpy(), frame.reset_index(drop=True)
    if name in frame.columns or not len(frame):
        return frame
    key, found = sites.match(map(str, ids))
    count_rows = ids[0] <= 1 and (np.diff(ids) == 1).all()
    is_meant = fold(key) == fold(name) != "fid" or list(found.values()) == list(range(len(ids)))
    is_asked = fold(sites.options.polygon_column or "") == fold(name)
    if is_asked or (len(found) > _most_sites(frame, sites) and (is_meant or not count_rows)):
        return frame.assign(**{name: ids})
    if len(found) == len(sites.labels) > _most_sites(frame, sites):
        raise InputError(
            f"{layer.name}: no field holds the sites, and the polygons' ids only count their rows. "
            f"If they are the sites' {key!r} all the same, give --polygon-column {quoted(name)}."
        )
    return frame


def _most_sites(frame: pd.DataFrame, sites: Sites) -> int:
    table = _fields(frame.drop(columns="geometry", errors="ignore"), sites)
    return max(len(set(sites.match(table[c].texts)[1].values())) for c in table.columns)
