"""The sites' links and positions, from whichever of edges and polygons were given."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse

from ...model import Array
from ..options import InputError
from ..tables.read import Source, read_table, within_memory
from ..tables.table import Log
from .contiguity import queen_contiguity
from .edge_list import read_edges
from .links import Links, doubts
from .neighbour_lists import as_pairs
from .polygons import read_areas
from .positions import area_positions
from .sites import Sites


@dataclass(frozen=True)
class Map:
    """The sites and their links, without counts. The fields are as in `Outbreak`."""

    labels: list[str]
    population: Array
    adjacency: sparse.csr_array
    directed: bool = False
    positions: Array | None = None
    areas: Any = None


def need_links(
    sites: Sites, edges: Source | None, areas: Source | None, optional: bool, log: Log
) -> None:
    if edges is not None or areas is not None:
        return
    if not optional:
        raise InputError("The sites' neighbours are needed. Give --edges or --areas.")
    if sites.positions is None:
        faults = "".join(f" {note}" for note in log.notes if "positions" in note)
        raise InputError(
            f"{sites.file}: the sites' positions are needed. Give columns longitude and latitude "
            f"in degrees, or polygons with --areas.{faults}"
        )


def join_map(sites: Sites, edges: Source | None, areas: Source | None, log: Log) -> Map:
    options, labels, positions = sites.options, sites.labels, sites.positions

    def note_areas(text: str) -> None:
        name = "the areas data frame" if isinstance(areas, pd.DataFrame) else Path(str(areas)).name
        log.notes.append(f"{name}: {text}")

    polygons, links = None, Links(sparse.csr_array((len(labels),) * 2))
    if areas is not None:
        with within_memory(areas):
            polygons = read_areas(areas, sites, log)
            links = Links(queen_contiguity(polygons, note_areas)) if edges is None else links
            positions = area_positions(polygons, note_areas) if positions is None else positions
    if edges is not None:
        with within_memory(edges):
            sheet, reshape = options.edges_sheet, partial(as_pairs, sites=sites)
            table = read_table(
                edges, "edges", options, log, sheet=sheet, labels=labels, reshape=reshape
            )
            links = read_edges(table, sites)
    log.notes += doubts(labels, links.adjacency)
    return Map(labels, sites.population, links.adjacency, links.directed, positions, polygons)
