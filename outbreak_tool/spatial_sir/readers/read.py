"""The way from an outbreak's files to an Outbreak: sites, then counts, then links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .counts.faults import check_cases_fit
from .counts.read import read_records
from .counts.series import build_series
from .counts.summed_sites import check_sites
from .options import InputError, ReadOptions
from .outbreak import Outbreak
from .places.read import Map, join_map
from .places.site_table import one_site, read_sites
from .places.sites import Sites
from .remedies import with_remedies
from .tables.formats import Source, source_name
from .tables.read import read_table, within_memory
from .tables.table import Log, Table
from .time_covariates import ROLE, read_time_covariates

ROLES = ["counts", "sites", "edges", ROLE]


def read_outbreak(
    counts: Source,
    sites: Source | None = None,
    *,
    edges: Source | None = None,
    areas: Source | None = None,
    covariates: Sequence[str] = (),
    time_covariates: Source | None = None,
    options: ReadOptions | None = None,
    links_optional: bool = False,
) -> Outbreak:
    """Read and join an outbreak's tables, each a path or a (Geo)DataFrame.

    Neighbours come from `edges` if given, and `areas` then serves only for maps. `covariates`
    names columns of the site table, and `time_covariates` is a table `time[,site],NAME...`.
    With `links_optional`, no neighbours are needed. One series needs no `sites` either, but the
    option `population`.
    Raises InputError for anything unreadable or ambiguous.
    """
    options = options or ReadOptions()
    covariates = [covariates] if isinstance(covariates, str) else covariates
    if options.population is not None:
        of_maps = [sites, edges, areas, options.site_column, options.group_column, *covariates]
        if any(given is not None for given in of_maps):
            raise InputError(
                "--population is for one series. Leave it out, or else --sites and the flags for "
                "their links and columns."
            )
    elif sites is None:
        raise InputError("Populations are needed. Give --sites, or for one series --population.")
    tables: dict[str, Table] = {}

    def read(options: ReadOptions) -> Outbreak:
        log = Log(tables=tables)
        known = one_site(options) if sites is None else _sites(sites, covariates, options, log)
        with within_memory(counts, "counts"):
            table = read_table(counts, "counts", options, log, known.labels)
            records = read_records(table, known)
            series, counted = build_series(records), [*records.count_names, options.tests_column]
            del records  # as large as the file
            check_cases_fit(table, known, series.counts)
        chart = join_map(known, edges, areas, links_optional, log)
        check_sites(table, known, series.counts, chart.adjacency)
        outbreak = Outbreak(
            **series._asdict(),
            sites=tuple(known.labels),
            population=known.population,
            adjacency=chart.adjacency,
            covariates=known.covariates,
            areas=chart.areas,
            directed=chart.directed,
            positions=chart.positions,
            site_table=known.columns,
            total=options.total,
            groups=known.groups,
        )
        frames = None
        if time_covariates is not None:
            is_same = source_name(time_covariates, ROLE) == table.name or time_covariates is counts
            with within_memory(time_covariates, ROLE):
                unwanted = counted if is_same else []
                frames = read_time_covariates(time_covariates, known, outbreak, log, unwanted)
        outbreak = replace(
            outbreak,
            time_covariates=frames,
            notes=tuple(dict.fromkeys(log.notes)),
            rows=tuple(str(log.tallies[role]) for role in ROLES if role in log.tallies),
        )
        return outbreak.as_of(series.versions.dates[-1]) if series.versions else outbreak

    return with_remedies(read, options, _summary)


def _summary(outbreak: Outbreak) -> str:
    """What a reading gives. It is not sound if most of its intervals have no count at all."""
    known = ~np.isnan(outbreak.counts)
    if known.any(axis=1).mean() < 0.5:
        raise InputError("most of the intervals would have no count.")
    times = f"{len(known)} times, {outbreak._interval} apart, from {outbreak.times.astype(str)[0]}"
    return f"{known.any(axis=0).sum()} sites, {times}; {outbreak.balance}"


def read_map(
    sites: Source,
    *,
    edges: Source | None = None,
    areas: Source | None = None,
    options: ReadOptions | None = None,
    links_optional: bool = False,
) -> Map:
    """Read the sites and their links as `read_outbreak` does."""

    def read(options: ReadOptions) -> Map:
        log = Log()
        return join_map(_sites(sites, [], options, log), edges, areas, links_optional, log)

    return with_remedies(read, options or ReadOptions(), lambda map: f"{len(map.labels)} sites")


def _sites(source: Source, covariates: Sequence[str], options: ReadOptions, log: Log) -> Sites:
    with within_memory(source, "sites"):
        return read_sites(read_table(source, "sites", options, log), covariates)
