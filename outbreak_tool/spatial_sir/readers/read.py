"""The way from an outbreak's files to an Outbreak: sites, then counts, then links."""

from collections.abc import Sequence

from .counts.faults import check_cases_fit
from .counts.read import read_records
from .counts.series import build_series
from .counts.summed_sites import check_sites
from .options import InputError, ReadOptions
from .outbreak import Outbreak
from .places.read import Map, join_map
from .places.site_table import one_site, read_sites
from .places.sites import Sites
from .tables.formats import Source
from .tables.read import read_table, within_memory
from .tables.table import Log

ROLES = ["counts", "sites", "edges"]


def read_outbreak(
    counts: Source,
    sites: Source | None = None,
    *,
    edges: Source | None = None,
    areas: Source | None = None,
    covariates: Sequence[str] = (),
    options: ReadOptions | None = None,
    links_optional: bool = False,
) -> Outbreak:
    """Read and join an outbreak's tables, each a path or a (Geo)DataFrame.

    Neighbours come from `edges` if given, and `areas` then serves only for maps. `covariates`
    names columns of the site table. With `links_optional`, neither is needed. One series
    needs no `sites` either, but the option `population`.
    Raises InputError for anything unreadable or ambiguous.
    """
    options, log = options or ReadOptions(), Log()
    covariates = [covariates] if isinstance(covariates, str) else covariates
    if options.population is not None:
        of_maps = [sites, edges, areas, options.site_column, options.group_column, *covariates]
        if any(given is not None for given in of_maps):
            raise InputError(
                "--population is for one series. Leave it out, or else --sites and the flags for "
                "their links and columns."
            )
        known = one_site(options)
    elif sites is None:
        raise InputError("Populations are needed. Give --sites, or for one series --population.")
    else:
        known = _sites(sites, covariates, options, log)
    with within_memory(counts, "counts"):
        table = read_table(counts, "counts", options, log, known.labels)
        series = build_series(read_records(table, known))
        check_cases_fit(table, known, series.counts)
    chart = join_map(known, edges, areas, links_optional, log)
    check_sites(table, known, series.counts, chart.adjacency)
    doubtful = filter(None, (tally.doubt() for tally in log.tallies.values()))
    outbreak = Outbreak(
        sites=tuple(known.labels),
        population=known.population,
        adjacency=chart.adjacency,
        counts=series.counts,
        times=series.times,
        interval_days=series.interval_days,
        covariates=known.covariates,
        areas=chart.areas,
        notes=tuple(dict.fromkeys([*log.notes, *doubtful])),
        directed=chart.directed,
        positions=chart.positions,
        site_table=known.columns,
        versions=series.versions,
        tests=series.tests,
        total=options.total,
        groups=known.groups,
        dates_may_be_ends=series.dates_may_be_ends,
        rows=tuple(str(log.tallies[role]) for role in sorted(log.tallies, key=ROLES.index)),
    )
    return outbreak.as_of(series.versions.dates[-1]) if series.versions else outbreak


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
    return join_map(known, edges, areas, links_optional, log)


def _sites(source: Source, covariates: Sequence[str], options: ReadOptions, log: Log) -> Sites:
    with within_memory(source, "sites"):
        return read_sites(read_table(source, "sites", options, log), covariates)
