"""Weighted links between sites, whatever file they came from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..model import Array
from .options import some
from .tables import Table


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
        raise table.error(
            f"{labels[a]} to {labels[b]} has the weight {value:g} here, but another above. Give "
            "each pair one weight, or one in each direction.",
            where,
        )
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
    return pd.DataFrame(
        {"site_a": names[entries.row], "site_b": names[entries.col], "weight": entries.data}
    )
