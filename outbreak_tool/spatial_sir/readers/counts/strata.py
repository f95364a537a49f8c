"""Rows that cannot be added up: a total with its parts, or cases with something else."""

import re
from collections.abc import Iterable
from itertools import permutations

import numpy as np
import pandas as pd

from ...model import Array
from ..options import quoted
from ..tables.column import groups
from ..tables.table import Table
from ..times.finding_columns import holds_times
from ..vocabulary import ALL_STRATA, AS_OF, COUNT, INCIDENCE, OTHER_OUTCOME, RATE, YEAR, is_a
from .records import Records

AGE_BAND = re.compile(
    r"\D*?(\d\d?) ?(?:(\+|plus|and over|or older)|(?:-|\u2013|to|a|bis) ?\D?(\d{1,3}))(\D*)"
)
GROUPS = 5000  # of rows to be added up, in which a total is looked for
FEWEST_CASES = 12  # fewer can add up by chance
NEARLY = 0.05  # a total often includes a few cases of unknown age or place
TWICE = "would count people twice"


def check_strata(records: Records) -> None:
    """Before --duplicates sum adds up the table's rows of one site and time."""
    table, rows = records.table, records.rows
    if table.options.duplicates != "sum" or records.are_cases:
        return
    table = table.keep(np.isin(table.lines, rows["line"]))
    firsts = rows.drop_duplicates("line")  # a wide table has several records to a row
    group = groups([firsts[key].to_numpy() for key in ("site", "time", "version") if key in rows])
    refuse_subtotals(
        table, records.unused, group, np.bincount(rows["line"], rows["count"])[table.lines]
    )
    for column in records.unused if records.versions is None else ():
        is_dated = table.is_a(AS_OF, column) and holds_times(table, column)
        if is_dated and groups([group, table[column].codes]).max() > group.max():
            remedy = f"give --as-of-column {quoted(table.header[column])} in place of --duplicates"
            raise table.error(f"versions of a count cannot be added up: {remedy}.", None, column)
    for column in records.unused if records.kind == "step" else ():
        is_year = table.is_a(YEAR, column) and len(table.header[column].split()) == 1
        if is_year and groups([group, table[column].codes]).max() > group.max():
            problem = "adding up would mix weeks of different years. Choose one year with --where."
            raise table.error(problem, None, column)


def refuse_subtotals(table: Table, columns: Iterable[int], group: Array, values: Array) -> None:
    """Before the rows of each group are added up, check that none is the total of the others.

    `group` numbers the rows from 0, and `values` has a number for each.
    """
    columns = table.categories(columns)
    sizes = np.bincount(group)
    if sizes.max(initial=0) < 2:
        return
    for column in columns:
        _refuse_by_name(table, column, group)
    rows = np.isin(group, np.flatnonzero(sizes > 2)[:GROUPS])
    values = values[rows]
    parts = pd.DataFrame({"group": group[rows], "value": values}, np.flatnonzero(rows))
    parts = parts[~parts["group"].isin(parts["group"][np.isnan(values)])]
    # By each column in turn, as the rows may be split by others too; then row by row.
    for by in [*(c for c in columns if not table.is_numeric(c) or len(table[c].texts) < 30), None]:
        level = parts.index if by is None else table[by].codes[parts.index]
        _refuse_by_sum(table, by, parts.assign(level=level, row=parts.index))


def _remedy(table: Table, column: int | None, row: int) -> str:
    if column is None or not table.header[column]:
        return "Keep one or the other."
    choice = quoted(f"{table.header[column]}={table[column][row]}")
    return f"Keep one or the other; in the counts, --where {choice} keeps only the totals."


def _refuse_by_name(table: Table, column: int, group: Array) -> None:
    cells = table[column]
    totals = cells.each(lambda cell: is_a(ALL_STRATA, cell))
    if totals.any() and not totals.all():
        row = int(totals.argmax())
        problem = f"adding up this total and its parts {TWICE}. {_remedy(table, column, row)}"
        raise table.error(problem, table.lines[row], column)
    if len(cells.texts) > 100:
        return
    rates = cells.each(lambda cell: is_a((*RATE, *INCIDENCE), cell))
    if np.isin(group[rates], group[~rates]).any():
        problem = "this row is a rate, and cannot be added to counts. Choose rows with --where."
        raise table.error(problem, table.lines[rates.argmax()], column)
    outcomes = cells.each(lambda cell: is_a(OTHER_OUTCOME, cell) and not is_a(COUNT, cell))
    if np.isin(group[outcomes], group[cells.each(lambda cell: is_a(COUNT, cell))]).any():
        problem = "this row is not of cases, and cannot be added to them. Choose rows with --where."
        raise table.error(problem, table.lines[outcomes.argmax()], column)
    found = {code: AGE_BAND.fullmatch(text[:50]) for code, text in enumerate(cells.texts)}
    bands = {code: (int(m[1]), int(m[3] or 999), m[4].strip()) for code, m in found.items() if m}
    if not any(low == 0 or high == 999 for low, high, _ in bands.values()):
        return  # codes such as 1-12, and not ages
    for (whole, (low, high, unit)), (part, (start, end, other)) in permutations(bands.items(), 2):
        if low <= start <= end <= high and (low, high) != (start, end) and unit == other:
            rows = np.flatnonzero(cells.codes == whole)
            if (rows := rows[np.isin(group[rows], group[cells.codes == part])]).size:
                problem = f"{cells.texts[whole]!r} includes {cells.texts[part]!r}, so adding them"
                remedy = _remedy(table, column, rows[0]) if low == 0 and high > 98 else "Keep one."
                raise table.error(f"{problem} up {TWICE}. {remedy}", table.lines[rows[0]], column)


def _refuse_by_sum(table: Table, column: int | None, parts: pd.DataFrame) -> None:
    """Whether the groups' sums are all the same multiple of their largest level."""
    levels = parts.groupby(["group", "level"]).agg(value=("value", "sum"), row=("row", "first"))
    by_group = levels["value"].groupby("group")
    total, largest, size = by_group.sum(), by_group.max(), by_group.size()
    if (telling := (total > 0) & (size > 2)).sum() < 2 or largest[telling].sum() < FEWEST_CASES:
        return
    total, largest, size = total[telling], largest[telling], size[telling]
    times = round(total.sum() / largest.sum())
    # A total for each way of splitting people makes the multiple more than 2.
    if times < 2 or 2 * times - 1 > size.median():
        return
    short = times * largest - total
    row = int(levels["row"][levels["value"].idxmax()])
    has_parts = (levels["value"] > 0).groupby("group").sum().max() > times  # not a copy of one row
    if has_parts and (short.abs() < 0.5).mean() >= 0.9:
        problem = f"this row is the total of others, so adding them up {TWICE}."
        raise table.error(f"{problem} {_remedy(table, column, row)}", table.lines[row], column)
    if (short >= 0).all() and short.sum() < NEARLY * largest.sum():
        table.note(
            f"rows such as {table.place(table.lines[row])} nearly equal the sum of those they were "
            f"added to. If they are totals, that {TWICE}. {_remedy(table, column, row)}"
        )
