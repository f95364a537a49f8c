"""Who borders whom: from a list of pairs, or of each site's neighbours."""

from dataclasses import replace

import numpy as np

from ...model import Array
from ..options import some
from ..tables.column import Column, groups
from ..tables.margins import without_totals
from ..tables.table import Table
from ..vocabulary import DESTINATION, ENDS, FOCAL, NEIGHBOURS, ORIGIN, TALLY, WEIGHT, is_a
from .links import Links, is_logical, link, row_weights
from .neighbour_lists import mentions_in
from .sites import LEFT_OUT, OTHER_SITES, Sites, site_index

NOT_LINKS = "of no link"


def read_edge_list(table: Table, sites: Sites) -> Links:
    table = _with_header(table) if _starts_with_edge(table, sites) else table
    weight = table.find(table.options.weight_column, WEIGHT, "--weight-column")
    rest = table.besides(weight)
    ends = _ends(table, sites, rest)
    if len(ends) == 2 and _lists_sites(table, ends[0], sites) > _lists_sites(table, ends[1], sites):
        ends.reverse()
    if _is_continued(table, ends[0], ends[1]):
        table = table.filled_down(ends[0])
    table = without_totals(table, ends[:2], sites.knows)
    rows, start, end = _pairs(table, sites, ends[0], ends[1:])
    first, second = (table.header[column] for column in ends[:2])
    if is_a(FOCAL, first) or (is_a(DESTINATION, first) and is_a(ORIGIN, second)):
        start, end = end, start
    kept = (start != LEFT_OUT) & (end != LEFT_OUT)
    table.tally.settle(table.lines[rows[kept]], OTHER_SITES)
    if looped := [sites.labels[site] for site in np.unique(start[kept & (start == end)])]:
        table.note(f"left out links from a site to itself: {some(looped)}.")
    kept &= start != end
    rows, start, end = rows[kept], start[kept], end[kept]
    used = np.isin(np.arange(len(table)), rows)
    others = table.besides(weight, *ends)
    weights = row_weights(table.keep(used), weight, others, _has_every_pair(start, end))
    weights, lines = weights[np.cumsum(used)[rows] - 1], table.lines[rows]
    table.tally.settle(lines[weights > 0], NOT_LINKS)
    return link(table, sites.labels, start, end, weights, lines)


def _starts_with_edge(table: Table, sites: Sites) -> bool:
    # Headings such as a and b are not the sites A and B.
    names = [n for n in table.header if n in sites.labels or not is_a((*ENDS, "[a-z]"), n)]
    if sites.match(names)[1]:
        return True
    # Its sites may be unknown ones, which come again below.
    again = {name for c in table.columns for name in table.sample[c].texts} & set(names)
    return sum(len(name) > 1 for name in again) > 1


def _with_header(table: Table) -> Table:
    """An edge list whose first row is already an edge."""
    width = len(table.header)
    header = ["site_a", "site_b", "weight"][:width] if width < 4 else [""] * width
    taken = f"; took the columns for {some(header)}" if width < 4 else ""
    table.note(f"there is no header{taken}.")
    table.tally.read += 1
    lines = np.append(table.header_line, table.lines)
    stored = [Column.of([table.header[c], *table[c].cells()]) for c in table.columns]
    rows = np.arange(len(lines))
    return replace(table, header=header, stored=stored, stored_lines=lines, rows=rows)


def _lists_sites(table: Table, column: int, sites: Sites) -> bool:
    """Whether some cell of a column names several sites."""
    rows, _ = mentions_in(table.sample[column], sites, table.is_a(NEIGHBOURS, column))
    return bool((np.diff(rows) == 0).any())


def _pairs(table: Table, sites: Sites, first: int, seconds: list[int]) -> tuple[Array, ...]:
    """The row, and the two sites, of each pair that is named."""
    mentions = [mentions_in(table[c], sites, table.is_a(NEIGHBOURS, c)) for c in seconds]
    rows = np.concatenate([rows for rows, _ in mentions])
    names = Column.of(name for _, cells in mentions for name in cells.cells())

    # A row that names one site and no neighbour is how some tools list an island.
    paired = np.isin(np.arange(len(table)), rows) & ~table[first].blank
    if not paired.all():
        table.note(f"no neighbour is named in {table.places(~paired)}.")
        table.tally.settle(table.lines[paired], NOT_LINKS)
    rows, names = rows[paired[rows]], names.take(paired[rows])
    if not len(rows) and len(sites.labels) > 1:
        raise table.error("there is no pair of neighbours in it. Give one row per pair.")
    return rows, *_join(table, sites, table[first].take(rows), names, table.lines[rows])


def _has_every_pair(start: Array, end: Array) -> bool:
    n = len(np.union1d(start, end))
    low, high = np.minimum(start, end), np.maximum(start, end)
    return n > 2 and len(low) >= n * (n - 1) // 2 == groups([low, high]).max(initial=-1) + 1


def _join(
    table: Table, sites: Sites, starts: Column, ends: Column, lines: Array
) -> tuple[Array, Array]:
    """The two ends together, unless one has the sites' names and the other their codes."""
    keys = [sites.match(cells.texts) for cells in (starts, ends)]
    both = Column.of([*starts.texts, *ends.texts])
    sites.refuse_row_numbers(table, both.texts)
    if len(sites.match(both.texts)[1]) < len({*keys[0][1], *keys[1][1]}):
        return sites.join(table, starts, lines), sites.join(table, ends, lines)
    codes = np.column_stack([both.codes[starts.codes], both.codes[len(starts.texts) :][ends.codes]])
    in_turn = Column(codes.ravel(), both.texts).take(np.arange(codes.size))
    index = sites.join(table, in_turn, lines.repeat(2))
    return index[::2], index[1::2]


def _ends(table: Table, sites: Sites, columns: list[int]) -> list[int]:
    """The column of sites, and then the column or columns of their neighbours."""
    if len(columns) == 2:
        return columns
    named = {c: sites.match(mentions_in(table[c], sites, False)[1].texts)[1] for c in columns}
    ends = [c for c in columns if is_a(ENDS, table.header[c])]
    ends = [c for c in ends if named[c] or not is_logical(table, c)]
    numbered = [c for c in columns if table.is_a(NEIGHBOURS, c) and table.header[c][-1:].isdigit()]
    if len(ends) == 2 and all(named[column] for column in ends) and not numbered:
        return ends
    # Of columns that say the same, as a name and its code do, the one that knows most is kept.
    joins: dict[int, Array] = {}
    for column in sorted((c for c in columns if named[c]), key=lambda c: -len(named[c])):
        join = site_index(table[column], named[column])
        twins = (joins[c] for c in joins if (table[c].blank == table[column].blank).all())
        if column in numbered or not any(_agree(join, other) for other in twins):
            joins[column] = join
    ends = sorted(joins)
    if len(numbered) > 1 and (firsts := [column for column in ends if column not in numbered]):
        return [firsts[0], *numbered]
    # Row numbers, and numbers of neighbours, can pass for numeric labels.
    headed = [column for column in ends if table.header[column]]
    ends = headed if len(headed) >= 2 else ends
    labels = [c for c in ends if not is_logical(table, c) and not table.is_a(TALLY, c)]
    ends = labels if len(labels) >= 2 else ends
    if len(ends) != 2:
        remedy = "Head them site_a and site_b, or give a matrix labelled with the sites"
        raise table.lacks(f"found no two columns that hold the sites of {sites.file}", remedy)
    return ends


def _agree(one: Array, other: Array) -> bool:
    both = (one != LEFT_OUT) & (other != LEFT_OUT)
    return bool(both.any() and (one == other)[both].all())


def _is_continued(table: Table, first: int, second: int) -> bool:
    """Whether a blank first site repeats the one above: not if the file repeats them itself."""
    cells = table[first]
    heads = cells.codes[~cells.blank]
    repeats = (heads[1:] == heads[:-1]).sum()
    return bool((cells.blank & ~table[second].blank).any() and 5 * repeats <= len(heads))
