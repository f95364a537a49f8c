"""Links from a labelled matrix. It is taken a column at a time, and never held dense."""

import numpy as np
from scipy import sparse

from ...model import Array
from ..options import some
from ..tables.table import Table
from ..vocabulary import DESTINATION, ORIGIN, TOTAL, is_a
from .links import Links, link, weight_values
from .sites import LEFT_OUT, Sites


def read_matrix(table: Table, sites: Sites, label: int, known: set[str]) -> Links:
    """`label` is the column of row labels, and `known` the headings that are sites."""
    table = table.body([label], sites.knows)
    columns = [
        column
        for column, name in enumerate(table.header)
        if column != label
        and (name in known or (name and table.is_numeric(column) and not is_a(TOTAL, name)))
    ]
    down, across = sites.join(table, table[label], table.lines), sites.join_headings(table, columns)
    n = len(sites.labels)
    for index, what in ((down, "row"), (across, "column")):
        seen = np.bincount(index[index != LEFT_OUT], minlength=n)
        if (wrong := np.flatnonzero(seen != 1)).size:
            found = some(f"{sites.labels[site]} has {seen[site]}" for site in wrong)
            raise table.error(f"each site needs one {what} of the matrix, but {found}.")
    table, down = table.keep(down != LEFT_OUT, "of other sites"), down[down != LEFT_OUT]
    # Sorting puts what was left out first, and then the sites in order.
    columns = [columns[i] for i in np.argsort(across)[-n:]]
    row_of = np.argsort(down)
    values = weight_values(table, columns, blanks=True)

    def cells(site: int) -> Array:
        return table[columns[site]].each(values.__getitem__, float)[row_of]

    filled = [np.flatnonzero(cells(site) > 0) for site in range(n)]
    data = np.concatenate([cells(site)[rows] for site, rows in enumerate(filled)])
    starts = np.cumsum([0, *map(len, filled)])
    weights = sparse.csc_array((data, np.concatenate(filled), starts), shape=(n, n)).tocoo()
    a, b, weight = weights.row, weights.col, weights.data
    if not table.options.directed:
        # What stands across the diagonal from each weight, in the order of the weights.
        by_row = np.argsort(a, kind="stable")
        mirror = np.empty(len(a))
        for site, entries in enumerate(
            np.split(by_row, np.cumsum(np.bincount(a, minlength=n))[:-1])
        ):
            mirror[entries] = cells(site)[b[entries]]
        if (blank := np.isnan(mirror) & (a != b)).any() and not _differ(weight, mirror):
            table.note("a blank cell takes the value across the diagonal, or else 0.")
        if (lone := np.flatnonzero(mirror == 0)).size and not _differ(weight, mirror):
            first = lone[np.argmin(a[lone])]
            raise table.error(
                f"the weight is {weight[first]:g}, but 0 across the diagonal. Make the matrix "
                "symmetric, or give --directed if a row's site infects a column's.",
                table.lines[row_of[a[first]]],
                columns[b[first]],
            )
        if not _differ(weight, mirror):
            weight = np.where(blank, weight, (weight + mirror) / 2)
    corner = table.header[label]
    lines = table.lines[row_of[a]]
    if is_a(DESTINATION, corner) and not is_a(ORIGIN, corner):
        a, b = b, a
    return link(table, sites.labels, a, b, weight, lines)


def _differ(weight: Array, mirror: Array) -> bool:
    """Whether some pair has a weight in each direction, and they differ beyond rounding."""
    return bool(((mirror > 0) & ~np.isclose(weight, mirror, atol=0)).any())
