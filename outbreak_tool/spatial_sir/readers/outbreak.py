"""An outbreak as read: counts, populations and neighbours, joined by site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..model import Array
from .counts.balance import Balance
from .counts.versions import Day, Versions, as_day
from .labels import Labels, clean
from .options import InputError, some
from .places.links import edge_table
from .times.months import MEAN_MONTH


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
        interval_days: The length of an interval, or the mean month; None for step numbers.
        covariates: The requested columns of the site table, unscaled, indexed by site.
        areas: A GeoDataFrame with one row per site, if polygons were given.
        notes: What was assumed or changed in reading.
        directed: Whether the links have a direction.
        positions: Longitude and latitude in degrees, shape (site, 2), if they are known.
        site_table: Every column of the site table as text, one row per site.
        rows: For each table, how many rows were read, used and left out.
        versions: The counts as they stood on earlier dates, if the file holds them. `counts` are
            those of the last.
        total: The label for the sum of all sites, if one was given.
        groups: Each site's group, if a column of them was named.
        dates_may_be_ends: Whether the file's dates were taken for the first days of their weeks,
            though they may be the last.
        tests: The tests done, shaped as `counts`, NaN where unknown; None if they were not read.
        balance: The file's cases: `in_file`, `used`, and `left_out` by reason.
        time_covariates: By name, the mean in each interval, with a column for each site or one for
            all. The rows may begin before `times`, and run on past them.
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
    versions: Versions | None = None
    total: str | None = None
    groups: tuple[str, ...] | None = None
    dates_may_be_ends: bool = False
    tests: Array | None = None
    balance: Balance | None = None
    time_covariates: Mapping[str, pd.DataFrame] | None = None
    _uncut_times: pd.Index | None = field(default=None, repr=False)
    _names: tuple[str, ...] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.versions is not None:  # so that they follow when the times are cut
            object.__setattr__(self, "versions", self.versions.at_times(self.times))
        if self.tests is not None and len(self.tests) != len(self.times):
            tests = pd.DataFrame(self.tests, self._uncut_times).reindex(self.times)
            object.__setattr__(self, "tests", tests.to_numpy(copy=True))
        object.__setattr__(self, "_uncut_times", self.times)

    @property
    def names(self) -> tuple[str, ...]:
        """What pages and sentences call the sites: their labels, unless a fit was given names."""
        return self._names or self.sites

    def _site_column(self, column: str, flag: str) -> pd.Series:
        """Each site's entry in a column of the site table, as text, so that 01 stays 01."""
        table = pd.DataFrame() if self.site_table is None else self.site_table
        headings = [str(heading) for heading in table.columns]
        alike = [h for h in headings if h.casefold() == str(column).strip().casefold()]
        if not alike:
            raise InputError(
                f"{flag}: the site table has no column {column!r}. "
                f"Its columns are {some(map(repr, headings), 20) or 'not known'}."
            )
        place = headings.index(column if column in alike else alike[0])
        return pd.Series(table.iloc[:, place].fillna("").to_numpy(), self.sites).astype(str)

    @property
    def monthly(self) -> bool:
        """Whether the intervals are calendar months."""
        return self.interval_days == MEAN_MONTH

    @property
    def lengths(self) -> Array | None:
        """The days in each interval, shape (time,); None for step numbers."""
        if self.monthly:
            return self.times.days_in_month.to_numpy(float)
        return None if self.interval_days is None else np.full(len(self.times), self.interval_days)

    def as_of(self, day: Day) -> "Outbreak":
        """The outbreak as it stood on a date, without later intervals and versions."""
        if self.versions is None:
            raise InputError("The counts have no versions. Read them with --as-of-column.")
        counts = self.versions.counts_on(day)
        if not (published := np.flatnonzero(~np.isnan(counts).all(axis=1))).size:
            raise InputError(f"No count had been published by {as_day(day)}. Give a later date.")
        end, versions = published[-1] + 1, self.versions.until(day)
        tests = self.tests if self.versions.tests is None else self.versions.tests.counts_on(day)
        known = replace(self, counts=counts, tests=tests, versions=versions)
        return replace(known, counts=counts[:end], times=self.times[:end])

    @property
    def islands(self) -> tuple[str, ...]:
        """The sites with no neighbour."""
        weight = self.adjacency.sum(axis=0) + self.adjacency.sum(axis=1)
        return tuple(self.sites[i] for i in np.flatnonzero(weight == 0))

    def site_index(self, label: str) -> int:
        """The position of a site, whatever the case, accents and spacing of `label`."""
        return find_site(self.sites, label)

    def future_times(self, steps: int) -> pd.Index:
        """The starts of the `steps` intervals after the last."""
        if self.monthly:
            return pd.date_range(self.times[-1], periods=steps + 1, freq="MS", name="time")[1:]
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

    @property
    def _interval(self) -> str:
        named = {None: "one step (no dates)", 1: "1 day", MEAN_MONTH: "1 calendar month"}
        return named.get(self.interval_days) or f"{self.interval_days:g} days"

    def describe(self) -> str:
        """A few lines for checking that the files were read as meant."""
        missing = np.isnan(self.counts)
        totals = np.nansum(self.counts, axis=0)
        times = self.times.astype(str)
        weekday = f", from {self.times[0].day_name()}" if self.interval_days in (7, 14, 28) else ""
        cells = (f"{self.sites[i]} at {times[t]}" for t, i in np.argwhere(missing)[:4])
        gaps = some(cells, total=int(missing.sum()))
        by_site = (f"{self.sites[i]} {totals[i]:,.0f}" for i in np.argsort(-totals, kind="stable"))
        links = f"{(self.adjacency + self.adjacency.T).nnz // 2} pairs"
        if self.directed:
            links += f", in {self.adjacency.nnz} directed links: cases at a row's first site (its "
            links += "origin) infect people at its second, but a focal site is infected"
        lines = {
            "Sites": f"{len(self.sites)}, with {self.population.sum():,.0f} people",
            "Times": f"{len(times)} intervals, starting {times[0]} to {times[-1]}",
            "Interval": self._interval + weekday,
            "Cases": f"{totals.sum():,.0f} in total: {some(by_site, 10)}",
            "Missing": f"{missing.sum()} of {missing.size} cells" + (f": {gaps}" if gaps else ""),
            "Neighbours": links if self.adjacency.nnz else "none",
        }
        if self.adjacency.nnz:
            lines["Islands"] = some(self.islands, 20) or "none"
        if self.tests is not None:
            lines["Tests"] = f"{np.nansum(self.tests):,.0f} in total"
        if self.groups is not None:
            lines["Groups"] = some(dict.fromkeys(self.groups))
        if self.versions is not None:
            dates = self.versions.dates
            lines["Versions"] = f"{len(dates)}, from {dates[0]} to {dates[-1]}"
        if len(self.covariates.columns):
            lines["Covariates"] = some(self.covariates.columns)
        if self.time_covariates:
            lines["In time"] = "; ".join(
                f"{name}, {'by site' if frame.columns[1:].size else 'for all sites'}, "
                f"{frame.min(axis=None):.4g} to {frame.max(axis=None):.4g}, up to "
                f"{frame.index.astype(str)[-1]}"
                for name, frame in self.time_covariates.items()
            )
        facts = [f"{name + ':':<12}{text}" for name, text in lines.items()]
        facts += [f"{'Balance:':<12}{self.balance}"] if self.balance else []
        facts += [f"{'Rows:':<12}{rows}" for rows in self.rows]
        return "\n".join(facts + [f"{'Note:':<12}{note}" for note in self.notes])


def find_site(sites: Sequence[str], label: str) -> int:
    """The position of `label` among the sites, or an InputError that names the nearest."""
    labels, label = Labels(sites), clean(str(label))
    if (index := labels.find(label)) is None:
        raise InputError(f"{label!r} is not a site; the nearest is {labels.nearest(label)!r}.")
    return index
