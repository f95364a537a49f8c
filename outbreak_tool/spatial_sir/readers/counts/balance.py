"""What became of the file's cases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model import Array
from ..remedies import offer
from ..tables.column import groups
from ..tables.numbers import likely_numbers
from ..tables.table import Table

GAPS = "in intervals with a missing count"
LARGE_LOSS = 0.25  # of the cases asked for


class Balance(NamedTuple):
    """Cases in the file, used, and left out by reason: a negative number if that added some."""

    in_file: float
    used: float
    left_out: dict[str, float]

    def __str__(self) -> str:
        parts = (
            f"{abs(n):,.0f} {'left out' if n > 0 else 'added'} ({why})"
            for why, n in self.left_out.items()
        )
        return ", ".join(
            [f"{self.in_file:,.0f} cases in the file", f"{self.used:,.0f} used", *parts]
        )


def balance_of(table: Table, counts: Array) -> Balance:
    """Gaps are the only loss that no flag asks for, so a large one stops the run."""
    left_out = {why: float(cases) for why, cases in table.tally.cases.items() if round(cases)}
    used, lost, options = float(np.nansum(counts)), left_out.get(GAPS, 0), table.options
    if lost > LARGE_LOSS * (used + lost) and not options.allow_loss:
        offers = [offer("a site and time with no row had no new cases", absent="zero")]
        offers += [offer("a blank count is 0", zero=("",))]
        problem = f"{lost:,.0f} of {used + lost:,.0f} cases would be lost, {GAPS}"
        raise table.error(f"{problem}. Fill the gaps, or go on by --allow-loss.", offers=offers)
    return Balance(used + sum(left_out.values()), used, left_out)


def tally_rows(table: Table, counts: Sequence[int], site: list[int], times: list[int]) -> None:
    """Tally the cases of the rows that were left out before the counts' columns were known."""
    chosen = [table.column(name, "--where") for name in table.options.where]
    for why, rows in table.tally.dropped:
        part = replace(table, rows=rows)
        values = likely_numbers(part, counts) if counts else np.ones((len(rows), 1))
        table.tally.cases[why] += unread_cases(part, values, site + chosen, times)


def unread_cases(table: Table, values: Array, series: list[int], times: list[int]) -> float:
    """The cases in `values` (row, column), whose times, across if no column has them, are unread.

    So of a series' running totals, or of a count's versions, the highest is taken.
    """
    options, zeros = table.options, np.zeros(len(table))
    keys = [groups([zeros, *(table[c].codes for c in columns)]) for columns in (series, times)]
    cells = pd.DataFrame(values).groupby(keys)
    totals = (
        cells.max()
        if options.as_of_column and options.layout != "cases" and (values != 1).any()
        else cells.sum()
    )
    if options.cumulative:
        totals = totals.groupby(level=0).max() if times else totals.max(axis=1)
    return float(np.nansum(totals)) / (options.rolling or 1)
