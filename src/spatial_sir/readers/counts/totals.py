"""Totals that pass for data: a stratum that holds the others, and a site that does."""

import re
from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np
import pandas as pd

from ...model import Array
from ..options import quoted, some
from ..places.sites import Sites
from ..tables.column import groups
from ..tables.table import Table
from ..vocabulary import ALL_STRATA, INCIDENCE, RATE, YEAR, is_a
from .records import Records

AGE_BAND = re.compile(
    r"\D*?(\d\d?) ?(?:(\+|plus|and over|or older)|(?:-|\u2013|to|a|bis) ?\D?(\d{1,3}))(\D*)"
)
GROUPS = 5000  # of rows to be added up, in which a total is looked for
FEWEST_CASES = 12  # fewer can add up by chance
NEARLY = 0.05  # a total often includes a few cases of unknown age or place
LARGEST_SITES = 100  # those that are tried as sums of other sites
TWICE = "would count people twice"


def check_strata(records: Records) -> None:
    """Before --duplicates sum adds up the table's rows of one site and time."""
    table, rows = records.table, records.rows
    if table.options.duplicates != "sum" or records.are_cases:
        return
    table = table.keep(np.isin(table.lines, rows["line"]))
    firsts = rows[:: len(rows) // len(table)]  # a wide table has several records to a row
    group = groups([firsts[key].to_numpy() for key in ("site", "time", "version") if key in rows])
    refuse_subtotals(table, records.unused, group, rows["count"].to_numpy())
    for column in records.unused if records.kind == "step" else ():
        is_year = table.is_a(YEAR, column) and len(table.header[column].split()) == 1
        if is_year and groups([group, table[column].codes]).max() > group.max():
            problem = "adding up would mix weeks of different years. Choose one year with --where."
            raise table.error(problem, None, column)


def refuse_subtotals(table: Table, columns: Iterable[int], group: Array, values: Array) -> None:
    """Before the rows of each group are added up, check that none is the total of the others.

    `group` numbers the rows from 0, and `values` has one or more numbers for each row.
    """
    columns = table.categories(columns)
    sizes = np.bincount(group)
    if sizes.max(initial=0) < 2:
        return
    for column in columns:
        _refuse_by_name(table, column, group)
    rows = np.isin(group, np.flatnonzero(sizes > 2)[:GROUPS])
    values = values.reshape(len(group), -1)[rows].sum(axis=1)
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


def check_sites(table: Table, sites: Sites, counts: Array, is_linked: Array) -> None:
    """Refuse a site that is the sum of others and has no neighbour. Note any other likely total.

    `counts` is (time, site), and `is_linked` says which sites have a neighbour.
    """
    labels, population = sites.labels, sites.population
    cases = np.nan_to_num(counts)
    sums = dict(_exact_sums(cases, population, sites.columns))
    # The whole map, allowing for cases of unknown place and for populations of another year.
    whole = int(cases.sum(axis=0).argmax()) if cases.any() else 0
    rest = np.setdiff1d(np.arange(len(labels)), [whole, *sums])
    seen = ~np.isnan(counts[:, whole])
    misfit = np.abs(cases[:, whole] - cases[:, rest].sum(axis=1))[seen].sum()
    by_people = abs(population[whole] - population[rest].sum()) / population[whole]
    total = cases[:, whole].sum()
    is_telling = total >= FEWEST_CASES and cases[:, rest].any(axis=0).sum() > 1
    if is_telling and misfit == 0 and by_people < NEARLY and whole not in sums:
        sums[whole] = rest
    if sums:
        first = next(iter(sums))
        flags = " ".join(f"--ignore {quoted(labels[site])}" for site in sums)
        problem = (
            f"{labels[first]!r} is the sum of {some(labels[site] for site in sums[first])}, in "
            f"population and in every interval. As a total it {TWICE}: give {flags}."
        )
        if not is_linked[list(sums)].any():
            raise table.error(problem)
        table.note(problem)
        return
    largest = int(population.argmax())
    if is_telling and misfit <= total * (3 * NEARLY if by_people < NEARLY else NEARLY / 2):
        _note_sum(table, labels[whole], "cases")
    elif len(labels) > 3 and abs(population.sum() / population[largest] - 2) < NEARLY / 5:
        _note_sum(table, labels[largest], "people")


def _note_sum(table: Table, label: str, what: str) -> None:
    table.note(
        f"{label!r} has about as many {what} as all other sites together. If it is their total, "
        f"leave it out with --ignore {quoted(label)}."
    )


def _exact_sums(
    cases: Array, population: Array, columns: pd.DataFrame
) -> Iterator[tuple[int, Array]]:
    """Sites, each with those of which it is the sum in people and in every interval.

    The parts of a region stand together in the site table, as it is or sorted by some column.
    Each site gets one number that adds up as its counts do, so that a run is found by bisection.
    """
    weights = np.random.default_rng(0).integers(1, 1000, len(cases))
    key = np.rint(population) + weights @ cases
    orders = [np.arange(len(key)), *np.argsort(columns.to_numpy()[:, :8].T, kind="stable")]
    for site in np.argsort(-population, kind="stable")[:LARGEST_SITES]:
        for order in orders if cases[:, site].sum() >= FEWEST_CASES else ():
            order = order[key[order] < key[site]]
            running = np.concatenate([[0], np.cumsum(key[order])])
            end = np.searchsorted(running, running + key[site]).clip(max=len(order))
            starts = np.flatnonzero(running[end] == running + key[site])[:5]
            runs = (order[start : end[start]] for start in starts)
            exact = (run for run in runs if (cases[:, run].sum(axis=1) == cases[:, site]).all())
            parts = next((run for run in exact if cases[:, run].any(axis=0).sum() > 1), None)
            if parts is not None:
                yield int(site), parts
                break
