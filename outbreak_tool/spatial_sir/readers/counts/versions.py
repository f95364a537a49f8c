"""Counts as they stood on each date: from a table of versions, or from dates of report."""

from dataclasses import dataclass, replace
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...model import Array
from ..options import InputError
from ..remedies import offer
from ..tables.table import Table
from ..times.read import dated_rows
from ..times.spellings import parse_time, parse_times
from .conversion import Conversion
from .records import Records

Day: TypeAlias = str | date | np.datetime64
CHANGE = ("cell", "count", "version", "replaced")
FALLEN = 0.5  # of the final counts: more than revisions ever take away
NEVER = date.max.toordinal()


def as_day(day: Day) -> date:
    return pd.Timestamp(day).date()


@dataclass(frozen=True, eq=False)
class Versions:
    """What was known on each date. Only the changes are stored, at the file's own times.

    Attributes:
        dates: Those of the versions, in order: datetime64[D], shape (version,).
        times: The starts of the intervals, as in `Outbreak.times`.
        changes: A cell of the file's flat (time, site) array has `count` from the ordinal day
            `version` until the day `replaced`.
        no_cases_from: For each of the file's times, the day from which no count means no cases.
        sites: How many there are.
        conversion: From the file's times to the intervals.
        negative: What a negative count becomes.
        tests: The versions of the tests done, if those were read.
    """

    dates: Array
    times: pd.Index
    changes: pd.DataFrame
    no_cases_from: Array
    sites: int
    conversion: Conversion
    negative: float
    tests: "Versions | None" = None

    def counts_on(self, day: Day) -> Array:
        """The counts (time, site) as they stood on a date; NaN where none had been published."""
        ordinal = min(as_day(day), as_day(self.dates[-1])).toordinal()
        cell, count, version, replaced = (self.changes[name].to_numpy() for name in CHANGE)
        stood = (version <= ordinal) & (ordinal < replaced)
        counts = np.full((len(self.no_cases_from), self.sites), np.nan)
        counts.flat[cell[stood]] = count[stood]
        no_cases = np.repeat(self.no_cases_from[:, None] <= ordinal, self.sites, axis=1)
        no_cases.flat[cell[stood]] = False
        counts = self.conversion.apply(counts, no_cases)
        return np.where(counts < 0, self.negative, counts)

    def until(self, day: Day) -> "Versions":
        """Without the later versions."""
        dates = self.dates[self.dates <= np.datetime64(as_day(day))]
        known = self.changes["version"] <= as_day(day).toordinal()
        tests = self.tests and self.tests.until(day)
        return replace(self, dates=dates, changes=self.changes[known], tests=tests)

    def at_times(self, times: pd.Index) -> "Versions":
        """For only these of the intervals."""
        if ((positions := self.times.get_indexer(times)) < 0).any():
            raise ValueError("the versions do not cover these times")
        conversion = replace(self.conversion, kept=self.conversion.kept[positions])
        tests = self.tests and self.tests.at_times(times)
        return replace(self, times=times, conversion=conversion, tests=tests)


def with_versions(records: Records, table: Table, column: int) -> Records:
    """The records up to --as-of, each with its version from a column of the table."""
    rows, options = records.rows, table.options
    table = dated_rows(table.keep(np.isin(table.lines, rows["line"])), [column])
    if not len(table):
        raise table.error("no row has a date here. Check --as-of-column.", None, column)
    cells = table[column]

    def fail(text: str, problem: str) -> InputError:
        return table.error(problem, table.lines[cells.first(text)], column)

    if records.kind == "week" and not options.week_start:  # numbered weeks have one calendar
        options = replace(options, week_start="sunday" if records.calendar.weekday else "monday")
    days, kind = parse_times(cells.texts, [table.header[column]], options, fail)
    if kind == "step":
        raise fail(cells[0], f"{cells[0]!r} is not a date. Give --as-of-column a column of dates.")
    days_of_rows = np.array(days)[cells.codes] + (6 if kind == "week" else 0)  # at the week's end
    rows = records.with_rows(rows[rows["line"].isin(table.lines)], "with no time").rows
    rows = rows.assign(version=days_of_rows[np.searchsorted(table.lines, rows["line"])])
    records = replace(records, rows=rows, versions=(versions := np.unique(days_of_rows)))
    if options.as_of is not None:
        limit = parse_time(options.as_of, options, name="--as-of")
        if isinstance(limit, int) or limit.toordinal() < versions[0]:
            first = date.fromordinal(versions[0])
            raise table.error(f"the first version is of {first}. Give --as-of a date from then on.")
        last = min(limit.toordinal(), versions[-1])
        rows, versions = rows[rows["version"] <= last], versions[versions <= last]
        versions = np.union1d(versions, [last]) if records.are_cases else versions
    if records.are_cases:  # a list has a version for every day, or week, even if none was added
        spacing = 7 if (np.diff(versions) % 7 == 0).all() else 1
        versions = np.arange(versions[0], versions[-1] + 1, spacing)
    return replace(records.with_rows(rows, "of later versions"), versions=versions)


def list_changes(records: Records, entries: pd.DataFrame) -> pd.DataFrame:
    """`Versions.changes`, with the `line` of each, from the entries of a table or of a list."""
    parts = entries.groupby(["cell", "version"])
    changes = parts.agg(count=("count", "sum"), line=("line", "first"), parts=("line", "size"))
    changes["count"] = changes["count"].where(parts["count"].count() == changes["parts"])
    changes = changes.reset_index()
    by_cell = changes.groupby("cell")
    if records.are_cases:
        changes["count"] = by_cell["count"].cumsum()
    elif (fewer := by_cell["parts"].diff() < 0).any():
        problem = "this version has fewer rows than the one before, so its sum would be too low"
        remedy = "Give every part in every version, or choose one part with --where"
        raise records.table.error(f"{problem}. {remedy}.", changes["line"][fewer].iloc[0])
    else:
        change = by_cell["count"].diff()
        often_fall = (change < 0).sum() > max((change > 0).sum() / 2, 3)
        if often_fall and -change[change < 0].sum() > FALLEN * by_cell["count"].last().sum():
            when, name = "a row holds only the cases newly reported", records.count_names[:1]
            offers = [offer(when, layout="cases", count_column=column) for column in name]
            raise records.table.error(
                "the counts fall steeply from version to version.", offers=offers
            )
    changes = changes[changes.groupby("cell")["count"].diff() != 0]
    return changes.assign(replaced=changes.groupby("cell")["version"].shift(-1, fill_value=NEVER))


def standing(changes: pd.DataFrame) -> pd.DataFrame:
    return changes[changes["replaced"] == NEVER]


def build_versions(
    records: Records,
    changes: pd.DataFrame,
    conversion: Conversion,
    file_times: Array,
    times: pd.Index,
    interval_days: float | None,
) -> Versions:
    table, sites = records.table, len(records.labels)
    if interval_days is None or records.versions is None:
        raise table.error("versions need dated intervals. Date the steps with --first-date.")
    # The first day of the interval that each of the file's times is in, or 0 if that is not kept.
    starts = np.zeros(len(conversion.firsts), int)
    starts[conversion.kept] = [time.toordinal() for time in times]
    starts = np.repeat(starts, np.diff(conversion.firsts, append=len(file_times)))
    position = changes["cell"].to_numpy() // sites
    if (early := (changes["version"] < starts[position]) & changes["count"].notna()).any():
        version, line = changes[early][["version", "line"]].iloc[0]
        problem = f"the version of {date.fromordinal(version)} is dated before its interval, which "
        problem += f"starts on {date.fromordinal(starts[position[early][0]])}. Correct the dates, "
        raise table.error(f"{problem}or check --as-of-column and --dates-mark.", line)
    no_cases_from = starts if records.are_cases else np.full(len(file_times), NEVER)
    if table.options.absent == "zero" and not records.are_cases:  # once it or a later time is out
        np.minimum.at(no_cases_from, position, changes["version"].to_numpy())
        no_cases_from = np.minimum.accumulate(no_cases_from[::-1])[::-1]
    days = records.versions[records.versions >= min(changes["version"].min(), no_cases_from.min())]
    dates = np.array([date.fromordinal(day) for day in days], "datetime64[D]")
    negative = np.nan if table.options.negatives == "missing" else 0.0
    changes = changes[list(CHANGE)].reset_index(drop=True)
    return Versions(dates, times, changes, no_cases_from, sites, conversion, negative)
