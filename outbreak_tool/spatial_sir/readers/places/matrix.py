"""Links from a labelled matrix. It is taken a column at a time, and never held dense."""

import numpy as np
from scipy import sparse

from ...model import Array
from ..options import some
from ..tables.margins import without_totals
from ..tables.table import Table
from ..vocabulary import DESTINATION, ORIGIN, TOTAL, is_a
from .links import Links, link, weight_values
from .sites import LEFT_OUT, Sites


def read_matrix(table: Table, sites: Sites) -> Links | None:
    """The links, if both the headings and one column name the sites."""
    known = sites.match(table.header)[1]
    if len(known) < 2:
        return None
    others = [column for column in table.columns if table.header[column] not in known]
    named = {column: set(sites.match(table[column].texts)[1].values()) for column in others}
    # A column of weights can pass for numeric labels, but does not name as many sites.
    label = max(named, key=lambda column: len(named[column]), default=-1)
    down, across = named.get(label, set()), set(known.values())
    if 2 * len(down & across) > len(down | across) or (len(across) > 3 and len(down) > 3):
        return _links(without_totals(table, [label], sites.knows), sites, label, set(known))
    if len(across) > 3:
        raise table.error("the matrix has no row labels. Add a first column that names each site.")
    return None


def _links(table: Table, sites: Sites, label: int, known: set[str]) -> Links:
    """`label` is the column of row labels, and `known` the headings that are sites."""
    columns = [
        column
        for column, name in enumerate(table.header)
        if column != label
        and (name in known or (name and table.is_numeric(column) and not is_a(TOTAL, name)))
    ]
    sites.refuse_row_numbers(table, table[label].texts)
    (table, down), across = sites.rows_in(table, [label]), sites.join_headings(table, columns)
    n = len(sites.labels)
    for index, what in ((down, "row"), (across, "column")):
        seen = np.bincount(index[index != LEFT_OUT], minlength=n)
        if found := some(f"{sites.labels[i]} has {seen[i]}" for i in np.flatnonzero(seen != 1)):
            raise table.error(f"each site needs one {what} of the matrix, but {found}.")
    # Sorting puts what was left out first, and then the sites in order.
    columns, row_of = [columns[i] for i in np.argsort(across)[-n:]], np.argsort(down)
    values = weight_values(table, columns, blanks=True)

    def cells(site: int) -> Array:
        return table[columns[site]].each(values.__getitem__, float)[row_of]

    strips = [sparse.csc_array(np.nan_to_num(cells(site))[:, None]) for site in range(n)]
    weights = sparse.hstack(strips).tocsr()
    (a, b), weight = weights.nonzero(), weights.data
    lines = table.lines[row_of[a]]
    # What stands across the diagonal from each weight.
    partners = np.split(b, weights.indptr[1:-1])
    mirror = np.concatenate([cells(site)[partners[site]] for site in range(n)])
    differ = (mirror > 0) & ~np.isclose(weight, mirror, atol=0)
    if not table.options.directed and not differ.any():
        if (blank := np.isnan(mirror)).any():
            table.note("a blank cell takes the value across the diagonal, or else 0.")
        if (mirror == 0).any():
            first = np.argmax(mirror == 0)
            problem = f"the weight is {weight[first]:g}, but 0 across the diagonal"
            remedy = "If links are symmetric, fill in the other half or leave it blank; if only "
            remedy += "a row's site infects a column's, give --directed"
            raise table.error(f"{problem}. {remedy}.", lines[first], columns[b[first]])
        weight = np.where(blank, weight, (weight + mirror) / 2)
    if is_a(DESTINATION, table.header[label]) and not is_a(ORIGIN, table.header[label]):
        a, b = b, a
    return link(table, sites.labels, a, b, weight, lines)
