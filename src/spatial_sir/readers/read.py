"""The way from an outbreak's files to an Outbreak: sites, then counts, then links."""

from collections.abc import Sequence

import numpy as np

from ..model import Array
from .counts.read import read_records
from .counts.series import build_series
from .counts.totals import check_sites
from .options import ReadOptions, some
from .outbreak import Outbreak
from .places.links import has_neighbour
from .places.read import Map, join_map, need_links
from .places.site_table import read_sites
from .places.sites import Sites
from .tables.read import Source, read_table, within_memory
from .tables.table import Log, Table

ROLES = ["counts", "sites", "edges"]


def read_outbreak(
    counts: Source,
    sites: Source,
    *,
    edges: Source | None = None,
    areas: Source | None = None,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
    links_optional: bool = False,
) -> Outbreak:
    """Read and join an outbreak's tables, each a path or a (Geo)DataFrame.

    Neighbours come from `edges` if given, and `areas` then serves only for maps. `covariates`
    names columns of the site table. With `links_optional`, the sites' positions will do in place
    of both. Raises InputError for anything unreadable or ambiguous.
    """
    options, log = options or ReadOptions(), Log()
    known = _sites(sites, [covariates] if isinstance(covariates, str) else covariates, options, log)
    need_links(known, edges, areas, links_optional, log)
    with within_memory(counts):
        labels = known.labels
        table = read_table(counts, "counts", options, log, sheet=options.sheet, labels=labels)
        values, times, interval_days = build_series(read_records(table, known), labels)
        _check_cases_fit(table, known, values)
        chart = join_map(known, edges, areas, log)
        check_sites(table, known, values, has_neighbour(chart.adjacency))
    doubtful = filter(None, (tally.doubt() for tally in log.tallies.values()))
    return Outbreak(
        sites=tuple(known.labels),
        population=known.population,
        adjacency=chart.adjacency,
        counts=values,
        times=times,
        interval_days=interval_days,
        covariates=known.covariates,
        areas=chart.areas,
        notes=tuple(dict.fromkeys([*log.notes, *doubtful])),
        directed=chart.directed,
        positions=chart.positions,
        site_table=known.columns,
        rows=tuple(str(log.tallies[role]) for role in sorted(log.tallies, key=ROLES.index)),
    )


def read_map(
    sites: Source,
    *,
    edges: Source | None = None,
    areas: Source | None = None,
    options: ReadOptions | None = None,
    links_optional: bool = False,
) -> Map:
    """Read the sites and their links as `read_outbreak` does."""
    log = Log()
    known = _sites(sites, [], options or ReadOptions(), log)
    need_links(known, edges, areas, links_optional, log)
    return join_map(known, edges, areas, log)


def _sites(source: Source, covariates: Sequence[str], options: ReadOptions, log: Log) -> Sites:
    with within_memory(source):
        table = read_table(source, "sites", options, log, sheet=options.sites_sheet)
        return read_sites(table, covariates)


def _check_cases_fit(table: Table, known: Sites, values: Array) -> None:
    labels = known.labels
    totals = np.nansum(values, axis=0)
    if (over := np.flatnonzero(totals > known.population)).size:
        found = some(f"{labels[i]} ({totals[i]:,.0f} > {known.population[i]:,.0f})" for i in over)
        problem = (
            f"more cases than people in {found}. Check that the counts are new cases, and that "
            "the populations are persons, not thousands."
        )
        if totals.sum() > 2 * known.population.sum():  # beyond what noise in reporting explains
            raise table.error(problem)
        table.note(problem)
