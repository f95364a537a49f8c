"""Putting records into the cells of a (time, site) array, and judging what they hold."""

import numpy as np
import pandas as pd

from ...model import Array
from ..options import some
from ..vocabulary import CUMULATIVE, is_a
from .read import Records

MOSTLY = 0.5  # a larger share of missing cells gets a note


def _cells(records: Records, rows: pd.DataFrame, labels: list[str]) -> str:
    cells = (
        f"{labels[site]} at {records.show(time)} ({count:.10g}, {records.table.place(line)})"
        for site, time, count, line in rows.head(10).itertuples(index=False, name=None)
    )
    return some(cells, total=len(rows))


def fill(records: Records, rows: pd.DataFrame, times: Array, labels: list[str]) -> Array:
    """Put each record in its cell, and deal with fractions, duplicates and absent rows."""
    table, options = records.table, records.table.options
    if (huge := rows["count"].abs() > 1e10).any():
        raise table.error(f"too large for a count: {_cells(records, rows[huge], labels)}. Mend it.")
    if (fractional := (rows["count"] - rows["count"].round()).abs() > 1e-6).any():
        cells = _cells(records, rows[fractional], labels)
        if not options.round_counts:
            raise table.error(
                f"non-integer counts: {cells}. Give numbers of cases, not rates, or round them "
                "with --round-counts."
            )
        table.note(f"rounded the non-integer counts: {cells}.")
    shape = len(times), len(labels)
    cell = np.searchsorted(times, rows["time"]) * len(labels) + rows["site"].to_numpy()
    entries, values = np.bincount(cell, minlength=np.prod(shape)), rows["count"].to_numpy().round()
    key = ["time", "site"]
    if not records.are_cases and entries.max() > 1:
        repeated = entries[cell] > 1
        if options.duplicates == "stop":
            raise table.error(
                f"duplicate rows: {_cells(records, rows[repeated].sort_values(key), labels)}. "
                "Remove them, choose among them with --where COLUMN=VALUE, add them up with "
                "--duplicates sum, or keep the last with --duplicates last."
            )
        verb = "added up" if options.duplicates == "sum" else "kept the last of"
        table.note(f"{verb} the duplicate rows of a site and time ({repeated.sum()} rows).")
        if options.duplicates == "last":
            last = ~pd.Series(cell).duplicated(keep="last").to_numpy()
            cell, values = cell[last], values[last]
            table.tally.settle(rows["line"].to_numpy()[last], "replaced by a later one")

    absent = (entries == 0).reshape(shape)
    counts = np.bincount(cell, values, np.prod(shape)).reshape(shape)
    if records.are_cases or not absent.any():
        return counts
    if options.absent == "zero":
        table.note(f"took {absent.sum()} absent rows to mean no new cases.")
        for t in range(1, len(times) if options.cumulative else 0):
            counts[t, absent[t]] = counts[t - 1, absent[t]]
        return counts
    gaps = [records.show(time) for time in times[absent.all(axis=1)]]
    table.note(
        f"cells with no row are missing ({absent.sum()}{', including all of ' * bool(gaps)}"
        f"{some(gaps)}); if they mean no cases, give --absent zero."
    )
    return np.where(absent, np.nan, counts)


def check_not_cumulative(records: Records, counts: Array) -> None:
    change = pd.DataFrame(counts).ffill().diff().to_numpy()
    rises, falls = (change > 0).sum(), (change < 0).sum()
    named = is_a(CUMULATIVE, records.count_heading)
    evidence = f"the counts look cumulative: they rise {rises} times and fall {falls} times"
    if (named and falls <= rises / 4) or (len(counts) >= 6 and rises >= 10 and falls <= rises / 20):
        raise records.table.error(
            f"{evidence}. Give --cumulative if they are running totals, or --no-cumulative if "
            "they are new cases."
        )
    if rises >= 3 and not falls:
        records.table.note(f"{evidence}. They were read as new cases; see --cumulative.")


def treat_negatives(
    records: Records, rows: pd.DataFrame, counts: Array, times: Array, step: int, labels: list[str]
) -> None:
    """Negatives are judged last, as a day's correction usually cancels within its week."""
    table, options = records.table, records.table.options
    cells = []
    for t, site in np.argwhere(counts < 0)[:7]:
        own = rows[(rows["site"] == site) & rows["time"].between(times[t], times[t] + step - 1)]
        line = f", {table.place(own['line'][own['count'].idxmin()])}" if len(own) else ""
        cells.append(f"{labels[site]} at {records.show(times[t])} ({counts[t, site]:.0f}{line})")
    if not cells:
        return
    found = some(cells, total=int((counts < 0).sum()))
    cause = ", where the running total falls" if options.cumulative else ""
    if options.negatives == "stop":
        raise table.error(
            f"negative counts{cause}: {found}. Correct them, or give --negatives zero or "
            "--negatives missing."
        )
    table.note(f"set negative counts to {options.negatives}{cause}: {found}.")
    counts[counts < 0] = 0 if options.negatives == "zero" else np.nan


def note_gaps(records: Records, counts: Array, labels: list[str]) -> None:
    missing = np.isnan(counts)
    if blank := [labels[site] for site in np.flatnonzero(missing.all(axis=0))]:
        records.table.note(f"every count is missing for {some(blank)}.")
    if missing.mean() > MOSTLY:
        records.table.note(
            f"the series is mostly gaps: {missing.mean():.0%} of its cells are missing. Check the "
            "dates and the interval; --absent zero and --zero read gaps as no cases."
        )
