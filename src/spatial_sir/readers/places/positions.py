"""Where the sites are. Most fits do not use this, so a fault gives a note and no positions."""

from typing import Any

import numpy as np

from ...model import Array
from ..options import InputError, Note
from ..tables.numbers import read_numbers
from ..tables.table import Table
from ..vocabulary import LATITUDE, LONGITUDE


def _on_globe(positions: Array) -> Array:
    """Whether each row is a longitude (east of Greenwich up to 360, or either way) and latitude."""
    longitude, latitude = positions.T
    return (longitude >= -180) & (longitude <= 360) & (np.abs(latitude) <= 90)


def table_positions(table: Table) -> Array | None:
    """Degrees (site, 2) from the columns of longitude and latitude, if a site table has them."""
    unused = "so the table's positions are not used"
    try:
        found = [table.find(None, role, "a clearer heading") for role in (LONGITUDE, LATITUDE)]
        columns = [column for column in found if column is not None]
        if len(columns) < 2:
            return None
        positions = read_numbers(table, columns, small=True)
    except InputError as error:
        problem = str(error).removeprefix(table.name).lstrip(",: ")
        table.note(f"{problem} Until then the table's positions are not used.")
        return None
    if not (valid := _on_globe(positions)).all():
        row = int(valid.argmin())
        line, (east, north) = table.lines[row], (table[column][row] for column in columns)
        problem = f"the longitude {east!r} and latitude {north!r} are not a place in degrees"
        table.note(f"in {table.place(line)}, {problem}, {unused}.")
        return None
    if len(positions) > 1 and (positions == positions[0]).all():
        table.note(f"every site has the same longitude and latitude, {unused}.")
        return None
    return positions


def area_positions(areas: Any, note: Note) -> Array | None:
    """The centre of each area in degrees (site, 2)."""
    import geopandas
    import shapely

    parts, site = shapely.get_parts(areas.geometry.to_numpy(), return_index=True)
    centres = geopandas.GeoSeries(shapely.centroid(parts), crs=areas.crs)
    if areas.crs is not None and (areas.crs.is_projected or areas.crs.is_geographic):
        centres = centres.to_crs(4326)
    degrees = np.column_stack([centres.x, centres.y])
    if not _on_globe(degrees).all():
        note("the coordinates are not degrees, nor of a stated projection, so give no positions.")
        return None
    # Longitudes are averaged as directions, as an area may have parts either side of 180 degrees.
    size, east = shapely.area(parts), np.radians(degrees[:, 0])
    sine, cosine, north, total = (
        np.bincount(site, size * value) for value in (np.sin(east), np.cos(east), degrees[:, 1], 1)
    )
    return np.column_stack([np.degrees(np.arctan2(sine, cosine)), north / total])
