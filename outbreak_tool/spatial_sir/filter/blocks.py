"""Cutting the map into blocks of neighbouring sites, within which the filter keeps covariances."""

import numpy as np
from scipy import sparse

from spatial_sir.filter.state import Graph
from spatial_sir.model import Array, Model

# Blocks drop the covariances between them, which leaves phi up to 2% low on a map of neighbours,
# where half the links run between blocks. So log phi gets an error of this SD, times that share.
PHI_ERROR = 0.04


def partition(model: Model, counts: Array, largest: int) -> list[Array]:
    """Blocks of at most `largest` sites. A map that fits in one keeps its order.

    Blocks are merged in pairs, the most tightly linked first, until no more fit. Ties go by
    population and then by cases, so the result does not depend on the order of the sites.
    """
    n = model.n_sites
    if n <= largest:
        return [np.arange(n)]
    cases = np.nan_to_num(counts)
    ranked = np.lexsort([np.arange(len(cases)) @ cases, -cases.sum(axis=0), -model.population])
    links = (model.adjacency + model.adjacency.T)[ranked][:, ranked]
    block = np.arange(n)
    while True:
        members = sparse.csr_array((np.ones(n), (np.arange(n), block)))
        between, size = sparse.triu(members.T @ links @ members, 1).tocoo(), np.bincount(block)
        a, b = between.coords
        tightness = np.round(between.data / (size[a] * size[b]), 9)
        free, into = np.ones(len(size), bool), np.arange(len(size))
        for e in np.lexsort([b, a, -tightness]):
            if free[a[e]] and free[b[e]] and size[a[e]] + size[b[e]] <= largest:
                free[a[e]] = free[b[e]] = False
                into[b[e]] = a[e]
        if free.all():
            return np.split(ranked[np.argsort(block, kind="stable")], np.cumsum(size)[:-1])
        block = np.unique(into[block], return_inverse=True)[1]


def arranged(model: Model, blocks: list[Array]) -> tuple[Graph, Array]:
    """The kernels' graph, and for each of its entries the place in `model.adjacency.data`.

    That place is -1 for the diagonal.
    """
    order, sizes, n = np.concatenate(blocks), [len(block) for block in blocks], model.n_sites
    place, block = np.argsort(order), np.repeat(np.arange(len(blocks)), sizes)
    links = model.adjacency.tocoo()
    row, column = (np.concatenate([np.arange(n), place[sites]]) for sites in links.coords)
    source = np.concatenate([np.full(n, -1), np.arange(links.nnz)])
    outside = block[row] != block[column]
    entries = np.lexsort([column, row != column, outside, row])
    start = np.searchsorted(row[entries], np.arange(n + 1))
    graph = Graph(
        population=model.population[order],
        block_start=np.cumsum([0, *sizes]),
        start=start,
        outside=start[1:] - np.bincount(row[outside], minlength=n),
        column=column[entries].astype(np.int64),
    )
    return graph, source[entries]


def phi_error(model: Model, graph: Graph, link: Array) -> float:
    """The SD of the error that the blocks of an `arranged` map make in log phi; 0 if it has one."""
    outside = np.arange(len(link)) >= np.repeat(graph.outside, np.diff(graph.start))
    weights = model.adjacency.data
    return float(PHI_ERROR * weights[link[outside]].sum() / (weights.sum() or 1))
