"""An outbreak as read: counts, populations and neighbours, joined by site."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..model import Array
from .areas import queen_contiguity, read_areas
from .counts import read_records
from .labels import Labels, clean
from .neighbours import read_edges
from .options import InputError, ReadOptions, some
from .series import build_series
from .sites import read_sites
from .tables import Source, read_table


@dataclass(frozen=True, kw_only=True, eq=False)
class Outbreak:
    """What `read_outbreak` understood. Sites keep the site table's order and spelling.

    Attributes:
        sites: The labels.
        population: Shape (site,).
        adjacency: Symmetric weights, shape (site, site).
        counts: New cases, shape (time, site), NaN where missing.
        times: The start of each interval: dates, or step numbers.
        interval_days: The length of an interval; None for step numbers.
        covariates: The requested columns of the site table, unscaled, indexed by site.
        areas: A GeoDataFrame with one row per site, if polygons were given.
        notes: What was assumed or changed in reading.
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

    @property
    def islands(self) -> tuple[str, ...]:
        """The sites with no neighbour."""
        return tuple(self.sites[i] for i in np.flatnonzero(self.adjacency.sum(axis=1) == 0))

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
        gaps = some((f"{self.sites[i]} at {times[t]}" for t, i in np.argwhere(missing)), 4)
        by_site = (f"{self.sites[i]} {totals[i]:,.0f}" for i in np.argsort(-totals, kind="stable"))
        lines = {
            "Sites": f"{len(self.sites)}, with {self.population.sum():,.0f} people",
            "Times": f"{len(times)} intervals, starting {times[0]} to {times[-1]}",
            "Interval": interval,
            "Cases": f"{totals.sum():,.0f} in total: {some(by_site, 10)}",
            "Missing": f"{missing.sum()} of {missing.size} cells" + (f": {gaps}" if gaps else ""),
            "Neighbours": f"{self.adjacency.nnz // 2} pairs",
            "Islands": some(self.islands, 20) or "none",
        }
        if len(self.covariates.columns):
            lines["Covariates"] = some(self.covariates.columns)
        facts = [f"{name + ':':<12}{text}" for name, text in lines.items()]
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
) -> Outbreak:
    """Read and join an outbreak's tables, each a path or a (Geo)DataFrame.

    Neighbours come from `edges` if given, and `areas` then serves only for maps. `covariates`
    names columns of the site table. Raises InputError for anything unreadable or ambiguous.
    """
    if edges is None and areas is None:
        raise InputError("The sites' neighbours are needed. Give --edges or --areas.")
    options = options or ReadOptions()
    notes: list[str] = []
    table = read_table(sites, "sites", options, notes, sheet=options.sites_sheet)
    known = read_sites(table, [covariates] if isinstance(covariates, str) else covariates)
    labels = known.labels

    table = read_table(counts, "counts", options, notes, sheet=options.sheet, labels=labels)
    values, times, interval_days = build_series(read_records(table, known), labels)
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

    polygons = None if areas is None else read_areas(areas, known, notes)
    if edges is None:
        weights = queen_contiguity(polygons)
    else:
        table = read_table(edges, "edges", options, notes, sheet=options.edges_sheet, labels=labels)
        weights = read_edges(table, known)
    return Outbreak(
        sites=tuple(labels),
        population=known.population,
        adjacency=sparse.csr_array(weights),
        counts=values,
        times=times,
        interval_days=interval_days,
        covariates=known.covariates,
        areas=polygons,
        notes=tuple(dict.fromkeys(notes)),
    )
