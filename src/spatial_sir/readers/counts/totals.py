"""Totals that pass for data: a stratum that holds the others, and a site that does."""

import re
from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np
import pandas as pd
from scipy import sparse

from ...model import Array
from ..options import quoted, some
from ..places.sites import Sites
from ..tables.column import groups
from ..tables.table import Table
from ..times.read import holds_times
from ..vocabulary import ALL_STRATA, AS_OF, COUNT, INCIDENCE, OTHER_OUTCOME, RATE, YEAR, is_a
from .records import Records

AGE_BAND = re.compile(
    r"\D*?(\d\d?) ?(?:(\+|plus|and over|or older)|(?:-|\u2013|to|a|bis) ?\D?(\d{1,3}))(\D*)"
)
GROUPS = 5000  # of rows to be added up, in which a total is looked for
FEWEST_CASES = 12  # fewer can add up by chance
NEARLY = 0.05  # a total often includes a few cases of unknown age or place
UNPLACED = 0.4  # the most of a nation's cases that may be at none of its sites
NOISELESS = 0.25  # of the gap that Poisson noise leaves between a true site and the others' sum
LARGEST_SITES = 100  # those that are tried as sums of other sites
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


def check_sites(table: Table, sites: Sites, counts: Array, adjacency: sparse.csr_array) -> None:
    """Refuse a site that is the sum of others, and note one that may be. `counts` is (time, site).

    A true site can have half the people and about half the cases. But it has some neighbours and
    not all, and its counts differ from the others' sum by at least their noise.
    """
    labels, population, cases = sites.labels, sites.population, np.nan_to_num(counts)
    sums = dict(_exact_sums(cases, population, sites.columns))
    # The whole map, allowing for cases of unknown place and for populations of another year.
    whole = int(cases.sum(axis=0).argmax())
    rest = np.setdiff1d(np.arange(len(labels)), [whole, *sums])
    own = cases[:, whole]
    excess = (own - cases[:, rest].sum(axis=1))[~np.isnan(counts[:, whole])]
    misfit = np.abs(excess).sum() / own.sum()
    has_all_people = abs(population[rest].sum() / population[whole] - 1) < NEARLY
    is_telling = own.sum() >= FEWEST_CASES and cases[:, rest].any(axis=0).sum() > 1
    is_near = (
        is_telling and has_all_people and misfit <= (UNPLACED if excess.min() >= 0 else 3 * NEARLY)
    )
    neighbours = np.diff((adjacency + adjacency.T).tocsr().indptr)
    is_apart = neighbours[whole] == 0 or neighbours[whole] == len(labels) - 1 > 3
    is_noiseless = np.abs(excess).sum() < NOISELESS * np.sqrt(2 * own).sum() and len(excess) > 4
    if is_national := is_near and (is_apart or is_noiseless):
        sums.setdefault(whole, rest)
    if sums:
        first, *others = sorted(sums, key=lambda site: site != whole)
        parts, name = some(labels[site] for site in sums[first]), quoted(labels[first])
        nearly = "nearly " if is_national and misfit > 0 else ""
        flags = " ".join(f"--ignore {quoted(labels[site])}" for site in (first, *others))
        problem = (
            f"{labels[first]!r} is {nearly}the sum of {parts}, in population and in every "
            f"interval. As a total it {TWICE}: give {flags}."
        )
        if is_national:
            problem += (
                f" To have the sum in the results, give --total {name} in place of the first."
            )
        if is_national or not neighbours[list(sums)].any():
            raise table.error(problem)
        table.note(problem)
    elif is_near or (is_telling and misfit <= NEARLY / 2):
        _note_sum(table, labels[whole], "cases")
    elif len(labels) > 3 and abs(population.sum() / population.max() - 2) < NEARLY / 5:
        _note_sum(table, labels[population.argmax()], "people")


def _note_sum(table: Table, label: str, what: str) -> None:
    table.note(
        f"{label!r} has about as many {what} as all other sites together. If it is their total, "
        f"give --total {quoted(label)} or --ignore {quoted(label)}."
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
