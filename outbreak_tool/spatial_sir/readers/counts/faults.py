"""Counts that cannot be taken as they stand: fractions, negatives and gaps."""

import numpy as np

from ...model import Array
from ..options import some
from ..places.sites import Sites
from ..remedies import offer
from ..tables.table import Table
from .balance import LARGE_LOSS
from .records import Records
from .restarts import FEW

MOSTLY = 0.5  # a larger share of missing cells gets a note
LARGEST_COUNT = 1e10  # more than there are people


def whole_counts(records: Records) -> Array:
    table, rows = records.table, records.rows
    if (huge := rows["count"].abs() > LARGEST_COUNT).any():
        raise table.error(f"too large for a count: {records.cells(rows[huge])}. Mend it.")
    if (fractional := (rows["count"] - rows["count"].round()).abs() > 1e-6).any():
        found = f"non-integer counts: {records.cells(rows[fractional])}"
        if not table.options.round_counts:
            are_few = 2 * fractional.sum() <= (rows["count"] > 0).sum()
            offers = [offer("they are cases all the same", are_few, round_counts=True)]
            raise table.error(f"{found}. Give cases, not rates or averages.", offers=offers)
        table.tally.cases["by rounding"] += (rows["count"] - rows["count"].round()).sum()
        table.note(f"rounded the {found}.")
    return rows["count"].to_numpy().round()


def without_negatives(records: Records, counts: Array, times: Array, step: int) -> Array:
    """Negatives are judged last, as a day's correction usually cancels within its week."""
    table, options, rows = records.table, records.table.options, records.rows
    if not (negative := counts < 0).any():
        return counts

    def cell(t: int, site: int) -> str:
        own = rows[(rows["site"] == site) & rows["time"].between(times[t], times[t] + step - 1)]
        line = f", {table.place(own['line'][own['count'].idxmin()])}" if len(own) else ""
        return f"{records.labels[site]} at {records.show(times[t])} ({counts[t, site]:.0f}{line})"

    found = some((cell(*at) for at in np.argwhere(negative)), total=int(negative.sum()))
    cause = ", where the running total falls" if options.cumulative else ""
    if options.negatives == "stop":
        is_small = -counts[negative].sum() < LARGE_LOSS * counts[counts > 0].sum()
        remedy = "Correct them."
        # A total that collapses is no correction: the count after it would be wrong too.
        before = np.nancumsum(counts, axis=0) - counts
        if options.cumulative and (-counts > np.maximum(before / 2, FEW)).any():
            remedy = "If it is a mistake, empty its cell. If totals restart there, read one period."
            is_small = False
        ways = ("zero", "missing") if is_small else ()
        offers = [offer(f"corrections may count as {way}", negatives=way) for way in ways]
        raise table.error(f"negative counts{cause}: {found}. {remedy}", offers=offers)
    table.tally.cases[f"negative counts set to {options.negatives}"] += counts[negative].sum()
    table.note(f"set negative counts to {options.negatives}{cause}: {found}.")
    return np.where(negative, 0 if options.negatives == "zero" else np.nan, counts)


def check_gaps(records: Records, counts: Array) -> None:
    table, missing = records.table, np.isnan(counts)
    if not np.nansum(counts) > 0:
        raise table.error("no case is left to fit. Check the count column and the window.")
    if blank := [records.labels[site] for site in np.flatnonzero(missing.all(axis=0))]:
        table.note(f"every count is missing for {some(blank)}.")
    if missing.mean() > MOSTLY:
        table.note(f"the series is mostly gaps: {missing.mean():.0%} of it. Check its times.")


def check_cases_fit(table: Table, sites: Sites, counts: Array) -> None:
    labels, totals = sites.labels, np.nansum(counts, axis=0)
    if (over := np.flatnonzero(totals > sites.population)).size:
        found = some(f"{labels[i]} ({totals[i]:,.0f} > {sites.population[i]:,.0f})" for i in over)
        problem = f"more cases than people in {found}. Check that the counts are new cases, and "
        problem += "that the populations are persons, not thousands."
        if totals.sum() > 2 * sites.population.sum():  # beyond what noise in reporting explains
            raise table.error(problem)
        table.note(problem)
