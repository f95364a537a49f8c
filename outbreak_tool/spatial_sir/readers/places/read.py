"""The sites' links and positions, from whichever of edges and polygons were given."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from scipy import sparse

from ...model import Array
from ..options import InputError
from ..tables.formats import Source, source_name
from ..tables.read import read_table, within_memory
from ..tables.table import Log
from .edge_list import read_edge_list
from .links import Links, doubts
from .matrix import read_matrix
from .neighbour_lists import as_pairs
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


def join_map(
    sites: Sites, edges: Source | None, areas: Source | None, optional: bool, log: Log
) -> Map:
    """Several sites need `edges` or `areas`, unless links are `optional`."""
    labels, positions, polygons = sites.labels, sites.positions, None
    links = Links(sparse.csr_array((len(labels),) * 2))
    if edges is None and areas is None and not optional and len(labels) > 1:
        raise InputError(
            "The sites' neighbours are needed. Give --edges or --areas, or do without them by "
            "--coupling gravity (from positions) or --coupling none."
        )
    if areas is not None:
        # These import geopandas, which is slow.
        from .geometry import area_positions, queen_contiguity
        from .polygons import read_areas

        with within_memory(areas, "areas"):
            polygons, note = read_areas(areas, sites, log), log.about(source_name(areas, "areas"))
            links = Links(queen_contiguity(polygons, note)) if edges is None else links
            positions = area_positions(polygons, note) if positions is None else positions
    if edges is not None:
        with within_memory(edges, "edges"):
            reshape = partial(as_pairs, sites=sites)
            table = read_table(edges, "edges", sites.options, log, labels, reshape)
            for title in table.titles:  # a GAL file names the column that its ids are from
                sites = sites.with_key(title)
            links = read_matrix(table, sites) or read_edge_list(table, sites)
    log.notes += doubts(labels, links.adjacency)
    return Map(labels, sites.population, links.adjacency, links.directed, positions, polygons)
