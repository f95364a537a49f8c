"""An outbreak as read: counts, populations and neighbours, joined by site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..model import Array
from .counts import read_records
from .labels import Labels, clean
from .links import edge_table
from .loading import Source, read_table, within_memory
from .log import Log
from .maps import Map, join_map, need_links
from .options import InputError, ReadOptions, some
from .series import build_series
from .site_table import read_sites
from .sites import Sites
from .tables import Table
from .totals import check_sites

ROLES = ["counts", "sites", "edges"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Outbreak:
    """What `read_outbreak` understood. Sites keep the site table's order and spelling.

    Attributes:
        sites: The labels.
        population: Shape (site,).
        adjacency: Sparse, shape (site, site): [i, k] is the weight with which cases at k infect
            people at i. It is symmetric unless `directed`.
        counts: New cases, shape (time, site), NaN where missing.
        times: The start of each interval: dates, or step numbers.
        interval_days: The length of an interval; None for step numbers.
        covariates: The requested columns of the site table, unscaled, indexed by site.
        areas: A GeoDataFrame with one row per site, if polygons were given.
        notes: What was assumed or changed in reading.
        directed: Whether the links have a direction.
        positions: Longitude and latitude in degrees, shape (site, 2), if they are known.
        site_table: Every column of the site table as text, one row per site.
        rows: For each table, how many rows were read, used and left out.
    """

    sites: tuple[str, ...]
    population: Array
    adjacency: sparse.csr_array
    counts: Array
    times: pd.Index
    interval_days: float | None
    covariates: pd.DataFrame
    areas: Any = None
    notes: tuple[str, ...] = ()
    directed: bool = False
    positions: Array | None = None
    site_table: pd.DataFrame | None = None
    rows: tuple[str, ...] = ()

    @property
    def islands(self) -> tuple[str, ...]:
        """The sites with no neighbour."""
        return tuple(self.sites[i] for i in np.flatnonzero(~_is_linked(self.adjacency)))

    def site_index(self, label: str) -> int:
        """The position of a site, whatever the case, accents and spacing of `label`."""
        return find_site(self.sites, label)

    def future_times(self, steps: int) -> pd.Index:
        """The starts of the `steps` intervals after the last."""
        ahead = np.arange(1, steps + 1)
        if self.interval_days is not None:
            ahead = pd.to_timedelta(ahead * self.interval_days, unit="D")
        return pd.Index(self.times[-1] + ahead, name="time")

    def tidy(self) -> pd.DataFrame:
        """The counts as `site, time, count`, with an empty count where it is missing."""
        index = pd.MultiIndex.from_product([self.sites, self.times], names=["site", "time"])
        return pd.DataFrame({"count": self.counts.T.ravel()}, index, dtype="Int64").reset_index()

    def tidy_edges(self) -> pd.DataFrame:
        """The links as `site_a, site_b, weight`. If `directed`, cases at a infect people at b."""
        return edge_table(list(self.sites), self.adjacency, self.directed)

    def describe(self) -> str:
        """A few lines for checking that the files were read as meant."""
        missing = np.isnan(self.counts)
        totals = np.nansum(self.counts, axis=0)
        times = self.times.astype(str)
        interval = "one step (no dates)"
        if self.interval_days == 1:
            interval = "1 day"
        elif self.interval_days is not None:
            weekday = f", from {self.times[0].day_name()}" if self.interval_days % 7 == 0 else ""
            interval = f"{self.interval_days:g} days{weekday}"
        cells = (f"{self.sites[i]} at {times[t]}" for t, i in np.argwhere(missing)[:4])
        gaps = some(cells, total=int(missing.sum()))
        by_site = (f"{self.sites[i]} {totals[i]:,.0f}" for i in np.argsort(-totals, kind="stable"))
        links = f"{(self.adjacency + self.adjacency.T).nnz // 2} pairs"
        if self.directed:
            links += f", in {self.adjacency.nnz} directed links: cases at a row's first site (its "
            links += "origin) infect people at its second"
        lines = {
            "Sites": f"{len(self.sites)}, with {self.population.sum():,.0f} people",
            "Times": f"{len(times)} intervals, starting {times[0]} to {times[-1]}",
            "Interval": interval,
            "Cases": f"{totals.sum():,.0f} in total: {some(by_site, 10)}",
            "Missing": f"{missing.sum()} of {missing.size} cells" + (f": {gaps}" if gaps else ""),
            "Neighbours": links,
            "Islands": some(self.islands, 20) or "none",
        }
        if len(self.covariates.columns):
            lines["Covariates"] = some(self.covariates.columns)
        facts = [f"{name + ':':<12}{text}" for name, text in lines.items()]
        facts += [f"{'Rows:':<12}{rows}" for rows in self.rows]
        return "\n".join(facts + [f"{'Note:':<12}{note}" for note in self.notes])


def find_site(sites: Sequence[str], label: str) -> int:
    """The position of `label` among the sites, or an InputError that names the nearest."""
    labels, label = Labels(sites), clean(str(label))
    if (index := labels.find(label)) is None:
        raise InputError(f"{label!r} is not a site; the nearest is {labels.nearest(label)!r}.")
    return index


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
        check_sites(table, known, values, _is_linked(chart.adjacency))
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


def _is_linked(adjacency: sparse.csr_array) -> Array:
    return adjacency.sum(axis=0) + adjacency.sum(axis=1) > 0
