"""Counts that cannot be taken as they stand: fractions, duplicates, negatives and gaps."""

from functools import partial

import numpy as np
import pandas as pd

from ...model import Array
from ..options import quoted, some
from ..places.sites import Sites
from ..tables.column import groups
from ..tables.table import Table
from ..times.finding_columns import holds_times
from ..vocabulary import ALL_STRATA, COUNT, MEASURE, NOT_A_COUNT, OTHER_OUTCOME, is_a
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
            remedy = "Give numbers of cases, not rates or averages"
            if 2 * fractional.sum() <= (rows["count"] > 0).sum():
                remedy += ", or round them with --round-counts"
            raise table.error(f"{found}. {remedy}.")
        table.note(f"rounded the {found}.")
    return rows["count"].to_numpy().round()


def without_duplicates(records: Records, cell: Array) -> Array | slice:
    """The records to be added up, given the number of each one's cell."""
    table, treatment = records.table, records.table.options.duplicates
    if records.are_cases or not (repeated := np.bincount(cell)[cell] > 1).any():
        return slice(None)
    if treatment == "stop":
        rows = records.rows.assign(cell=cell)[repeated].sort_values(["time", "site"])
        raise table.error(
            f"duplicate rows: {records.cells(rows)}. {_duplicates_remedy(records, rows)}"
        )
    verb = "added up" if treatment == "sum" else "kept the last of"
    table.note(f"{verb} the duplicate rows of a site and time ({repeated.sum()} rows).")
    if treatment == "sum":
        return slice(None)
    last = ~pd.Series(cell).duplicated(keep="last").to_numpy()
    table.tally.settle(records.rows["line"].to_numpy()[last], "replaced by a later one")
    return last


def _duplicates_remedy(records: Records, rows: pd.DataFrame) -> str:
    """What to do depends on the column that tells the rows of a cell apart, if one does."""
    table = records.table.keep(np.isin(records.table.lines, rows["line"]))
    row, cell = np.searchsorted(table.lines, rows["line"]), rows["cell"].to_numpy()
    cells = len(np.unique(cell))
    telling = [c for c in records.unused if groups([cell, table[c].codes[row]]).max() >= cells]
    if dated := [
        column for column in telling if holds_times(table, column) and table.header[column]
    ]:
        name = quoted(table.header[dated[0]])
        return (
            f"They differ in column {table.title(dated[0])}. If a row is the count as it stood on "
            f"that date, give --as-of-column {name}. If it holds only the cases reported then, "
            "add --layout cases and --count-column."
        )
    labels = [
        column
        for column in telling
        if not table.is_numeric(column) or table.is_a(NOT_A_COUNT, column)
    ]
    if not labels and groups([cell, rows["count"].fillna(-1).to_numpy()]).max() < cells:
        return "They are copies. Remove them, or give --duplicates last."
    if not labels:
        return (
            "If later rows correct earlier ones, give --duplicates last; if each holds different "
            "cases, give --duplicates sum; or choose among them with --where COLUMN=VALUE."
        )
    measures = [
        c for c in labels if table.is_a(MEASURE, c) or table.share(c, partial(is_a, OTHER_OUTCOME))
    ]
    column = (measures or labels)[0]
    texts = sorted(table[column].texts, key=lambda text: not is_a(COUNT + ALL_STRATA, text))
    choice = f"Choose one, as with --where {quoted(f'{table.header[column]}={texts[0]}')}"
    adding = "" if measures else ", or if they are parts of one count give --duplicates sum"
    return (
        f"They differ in column {table.title(column)}: {some(map(repr, texts))}. {choice}{adding}."
    )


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
        remedy = "Correct them, or give --negatives zero or --negatives missing"
        # A total that collapses is no correction: the count after it would be wrong too.
        so_far = np.nancumsum(counts, axis=0)
        collapses = (-counts > np.maximum((so_far - counts) / 2, FEW)).any()
        if options.cumulative and collapses:
            remedy = "If that total is a mistake, empty its cell. If the totals start again there, "
            remedy += "read one period at a time"
        raise table.error(f"negative counts{cause}: {found}. {remedy}.")
    table.note(f"set negative counts to {options.negatives}{cause}: {found}.")
    return np.where(negative, 0 if options.negatives == "zero" else np.nan, counts)


def check_gaps(records: Records, counts: Array, summed: bool) -> None:
    table, missing = records.table, np.isnan(counts)
    if not np.nansum(counts) > 0:
        hint = "; a week with an absent day needs --absent zero" if summed else ""
        raise table.error(f"no case is left to fit. Check the count column and the window{hint}.")
    if blank := [records.labels[site] for site in np.flatnonzero(missing.all(axis=0))]:
        table.note(f"every count is missing for {some(blank)}.")
    if missing.mean() > MOSTLY:
        table.note(
            f"the series is mostly gaps: {missing.mean():.0%} of its cells are missing. Check the "
            "dates and the interval; --absent zero and --zero read gaps as no cases."
        )


def check_cases_fit(table: Table, sites: Sites, counts: Array) -> None:
    labels, totals = sites.labels, np.nansum(counts, axis=0)
    if (over := np.flatnonzero(totals > sites.population)).size:
        found = some(f"{labels[i]} ({totals[i]:,.0f} > {sites.population[i]:,.0f})" for i in over)
        problem = (
            f"more cases than people in {found}. Check that the counts are new cases, and that "
            "the populations are persons, not thousands."
        )
        if totals.sum() > 2 * sites.population.sum():  # beyond what noise in reporting explains
            raise table.error(problem)
        table.note(problem)
