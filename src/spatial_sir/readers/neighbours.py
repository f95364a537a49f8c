"""Who borders whom: from an edge list or a labelled matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..model import Array
from .links import Links, link
from .numbers import read_numbers
from .options import some
from .sites import LEFT_OUT, Sites
from .tables import Table
from .vocabulary import ENDS, TOTAL, WEIGHT, is_a


def read_edges(table: Table, sites: Sites) -> Links:
    """The links, from a list or a matrix."""
    known = sites.match(table.header)[1]
    others = [column for column in table.columns if table.header[column] not in known]
    labelled = [c for c in others if len(sites.match(table.cells[c])[1]) > len(table.cells) / 2]
    if len(known) > 1 and labelled:
        # A column of weights can pass for numeric labels, but does not name as many sites.
        label = max(labelled, key=lambda column: len(sites.match(table.cells[column])[1]))
        return _matrix(table, sites, label, set(known))
    if len(known) > 3:
        raise table.error("the matrix has no row labels. Add a first column that names each site.")
    # Headings such as a and b are not the sites A and B.
    is_edge = any(name in sites.labels or not is_a((*ENDS, "[a-z]"), name) for name in known)
    return _edge_list(_with_header(table) if is_edge else table, sites)


def _with_header(table: Table) -> Table:
    """An edge list whose first row is already an edge."""
    if len(table.header) > 3:
        raise table.lacks("found no header", "Head the columns site_a, site_b and weight")
    header = ["site_a", "site_b", "weight"][: len(table.header)]
    table.note(f"there is no header; took the columns for {some(header)}.")
    cells = pd.concat([pd.DataFrame([table.header], [table.header_line]), table.cells])
    return replace(table, header=header, cells=cells)


def _weights(table: Table, columns: list[int], blanks: bool) -> Array:
    logical = table.cells.replace({"TRUE": "1", "True": "1", "FALSE": "0", "False": "0"})
    weights = read_numbers(replace(table, cells=logical), columns)
    if (bad := np.argwhere(weights < 0 if blanks else ~(weights >= 0))).size:
        line, column = table.cells.index[bad[0, 0]], columns[bad[0, 1]]
        problem = f"the weight is {table.cells[column][line]!r}. Give a number of 0 or more."
        raise table.error(problem, line, column)
    return weights


def _edge_list(table: Table, sites: Sites) -> Links:
    weight = table.find(table.options.weight_column, WEIGHT, "--weight-column")
    rest = [column for column in table.columns if column != weight]
    ends = [column for column in rest if is_a(ENDS, table.header[column])]
    if len(ends) != 2:
        ends = rest if len(rest) == 2 else [c for c in rest if sites.match(table.cells[c])[1]]
    if len(ends) > 2:  # row numbers can pass for numeric labels
        ends = [column for column in ends if table.header[column]]
    if len(ends) != 2:
        remedy = "Head them site_a and site_b, or give a matrix labelled with the sites"
        raise table.lacks(f"found no two columns that hold the sites of {sites.file}", remedy)
    table = table.body(ends, sites.knows)
    unused = [table.title(c) for c in rest if c not in ends and table.is_numeric(c)]
    if unused and weight is None:
        table.note(f"did not use column {some(unused)}; --weight-column names one of weights.")
    table = table.keep(_no_lone_site(table, ends, sites))
    if table.cells.empty and len(sites.labels) > 1:
        raise table.error("there is no pair of neighbours in it. Give one row per pair.")

    lines = table.cells.index
    pairs = sites.join(table, list(table.cells[ends].to_numpy().ravel()), lines.repeat(2))
    values = np.ones(len(lines)) if weight is None else _weights(table, [weight], False)[:, 0]
    return link(table, sites.labels, pairs[::2], pairs[1::2], values, lines.to_numpy())


def _no_lone_site(table: Table, ends: list[int], sites: Sites) -> pd.Series:
    """False for a row that names one site and no neighbour, as some tools list an island."""
    named = table.cells[ends[0]] + table.cells[ends[1]]
    lone = (table.cells[ends] == "").any(axis=1) & named.isin(list(sites.match(named)[1]))
    if lone.any():
        table.note(f"no neighbour is named in {some(map(table.place, lone.index[lone]))}.")
    return ~lone


def _matrix(table: Table, sites: Sites, label: int, known: set[str]) -> Links:
    table = table.body([label], sites.knows)
    columns = [
        column
        for column, name in enumerate(table.header)
        if column != label
        and (name in known or (name and table.is_numeric(column) and not is_a(TOTAL, name)))
    ]
    down = sites.join(table, list(table.cells[label]), table.cells.index)
    across = sites.join(
        table, [table.header[c] for c in columns], [table.header_line] * len(columns)
    )
    n = len(sites.labels)
    for index, what in ((down, "row"), (across, "column")):
        seen = np.bincount(index[index != LEFT_OUT], minlength=n)
        if (wrong := np.flatnonzero(seen != 1)).size:
            found = some(f"{sites.labels[site]} has {seen[site]}" for site in wrong)
            raise table.error(f"each site needs one {what} of the matrix, but {found}.")
    # Sorting puts what was left out first, and then the sites in order.
    order = np.argsort(down)[-n:]
    table = replace(table, cells=table.cells.iloc[order])
    columns = [columns[i] for i in np.argsort(across)[-n:]]
    weights = _weights(table, columns, blanks=True)
    if not table.options.directed:
        if np.isnan(weights[~np.eye(n, dtype=bool)]).any():
            table.note("a blank cell takes the value across the diagonal, or else 0.")
        weights = np.nan_to_num(np.where(np.isnan(weights), weights.T, weights))
        uneven = ~np.isclose(weights, weights.T, atol=0)
        if not uneven.any():
            weights = (weights + weights.T) / 2
        elif not (uneven & (weights > 0) & (weights.T > 0)).any():
            a, b = np.argwhere(uneven)[0]
            raise table.error(
                f"the weight is {weights[a, b]:g}, but {weights[b, a]:g} across the diagonal. Make "
                "the matrix symmetric, or give --directed if a row's site infects a column's.",
                table.cells.index[a],
                columns[b],
            )
    a, b = np.nonzero(weights > 0)
    return link(table, sites.labels, a, b, weights[a, b], table.cells.index.to_numpy()[a])
