"""Weighted links between sites, and the columns that give their weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...model import Array
from ..options import quoted, some
from ..tables.numbers import number_values
from ..tables.table import Table
from ..vocabulary import DASHES, LINKED, MAYBE_LINKED, MISSING, NO, YES

TRUTH = {**dict.fromkeys(YES, 1.0), **dict.fromkeys(NO, 0.0)}


@dataclass(frozen=True)
class Links:
    """`adjacency[i, k]` is the weight with which cases at k infect people at i."""

    adjacency: sparse.csr_array
    directed: bool = False


def link(
    table: Table, labels: list[str], start: Array, end: Array, weight: Array, line: Array
) -> Links:
    """Links from rows that each point from the site `start` to the site `end`.

    They hold both ways, unless a pair's two rows differ in weight or the user says otherwise.
    """
    rows = pd.DataFrame({"start": start, "end": end, "weight": weight, "line": line})
    loops = rows["start"] == rows["end"]
    if looped := [labels[site] for site in rows["start"][loops & (rows["weight"] > 0)].unique()]:
        table.note(f"left out links from a site to itself: {some(looped)}.")
    rows = rows[~loops].drop_duplicates(["start", "end", "weight"])
    if (repeated := rows.duplicated(["start", "end"])).any():
        a, b, value, where = next(rows[repeated].itertuples(index=False))
        problem = f"{labels[a]} to {labels[b]} has the weight {value:g} here, but another above"
        raise table.error(f"{problem}. Give each pair one weight, or one each way.", where)
    mirrored = rows.rename(columns={"start": "end", "end": "start"})
    both = pd.concat([rows, mirrored]).drop_duplicates(["start", "end", "weight"])
    uneven = both[both.duplicated(["start", "end"])]
    directed = table.options.directed or not uneven.empty
    if directed and not table.options.directed:
        a, b, *_ = next(uneven.itertuples(index=False))
        table.note(
            f"read the links as directed, as {labels[b]} to {labels[a]} and {labels[a]} to "
            f"{labels[b]} differ in weight. A pair that is listed once is linked one way."
        )
    rows = rows if directed else both
    rows = rows[rows["weight"] > 0]
    entries = rows["weight"].to_numpy(float), (rows["end"].to_numpy(), rows["start"].to_numpy())
    return Links(sparse.csr_array(entries, shape=(len(labels),) * 2), directed)


def doubts(labels: list[str], adjacency: sparse.csr_array) -> list[str]:
    """Signs that links were lost or invented, whatever the cause."""
    n = len(labels)
    group = connected_components(adjacency, directed=False)[1]
    sizes = np.bincount(group)
    found = []
    if (sizes > 1).sum() > 1:  # single sites are listed as islands
        _, first = np.unique(group, return_index=True)
        order = np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]
        found.append(
            f"the map falls into {len(order)} unlinked groups, and infection cannot pass between "
            f"them: {some(f'{sizes[g]} sites with {labels[first[g]]}' for g in order)}. If links "
            "are missing, add them; --tidy-edges shows those that were read."
        )
    if n > 3 and adjacency.nnz == n * (n - 1):
        found.append(
            "every site is linked to every other. Check that the weights measure contact, and not "
            "distance, and that pairs which are not linked were left out."
        )
    return found


def edge_table(labels: list[str], adjacency: sparse.csr_array, directed: bool) -> pd.DataFrame:
    """`site_a, site_b, weight`: a row for each pair, or if directed for each way from a to b."""
    outward = sparse.csr_array(adjacency.T if directed else sparse.triu(adjacency))
    outward.sort_indices()
    entries, names = outward.tocoo(), np.array(labels, dtype=object)
    ends = {"site_a": names[entries.row], "site_b": names[entries.col]}
    return pd.DataFrame({**ends, "weight": entries.data})


def is_logical(table: Table, column: int) -> bool:
    """Whether a column holds only yes and no, in any spelling."""
    texts = {text.casefold() for text in table[column].texts} - MISSING
    return bool(texts) and texts <= {*TRUTH, "0", "1", "0.0", "1.0"}


def weight_values(table: Table, columns: list[int], blanks: bool) -> dict[str, float]:
    """The weight for each text in the columns. With `blanks`, a missing one is NaN."""
    values = number_values(table, columns, TRUTH)
    for text, value in values.items():
        if value < 0 or (np.isnan(value) and not blanks):
            problem = f"the weight is {text!r}. Give a number of 0 or more."
            raise table.error(problem, *table.locate(text, columns))
    return values


def _column(table: Table, column: int) -> Array:
    # A column that has only ticks, such as x, is blank where there is no link.
    texts = {text.casefold() for text in table[column].texts}
    is_ticked = texts - {"", *DASHES} <= YES | {"1"} and table.is_a(LINKED, column)
    values = weight_values(table, [column], blanks=is_ticked)
    return np.nan_to_num(table[column].each(values.__getitem__, float))


def row_weights(table: Table, weight: int | None, others: list[int], is_complete: bool) -> Array:
    """The weight of each row of an edge list. `is_complete` says that it has every pair."""
    values = np.ones(len(table)) if weight is None else _column(table, weight)
    logical = [c for c in others if is_logical(table, c) and len(table[c].texts) > 1]
    flags = [column for column in logical if table.is_a(LINKED, column)]
    if len(flags) == 1:
        table.note(f"only the pairs marked in column {table.title(flags[0])} are linked.")
        return values * _column(table, flags[0])
    if weight is not None:
        return values
    # No map has every site bordering every other, so such a list must have a column that tells.
    two_words = [c for c in others if len(table[c].texts) == 2 and not table.is_numeric(c)]
    telling = [c for c in others if c in two_words or _has_zeros(table, c)]
    hinting = [column for column in logical if table.is_a(MAYBE_LINKED, column)]
    if suspects := flags or hinting or (telling if is_complete else []):
        name = table.header[suspects[0]]
        raise table.error(
            f"the column {some(map(table.title, suspects))} may say which pairs are linked. If it "
            f"holds weights, or yes for a link, give --weight-column {quoted(name)}; otherwise "
            "keep only the linked rows, and remove it.",
            table.header_line,
        )
    unused = [c for c in others if table.header[c] and (c in logical or table.is_numeric(c))]
    if unused:
        names = some(map(table.title, unused))
        table.note(f"did not use column {names}; --weight-column names one of weights.")
    return values


def _has_zeros(table: Table, column: int) -> bool:
    zeros = table[column].each(lambda cell: not cell.strip("0.,") or cell.casefold() in MISSING)
    return bool(0 < zeros.sum() < len(table))
