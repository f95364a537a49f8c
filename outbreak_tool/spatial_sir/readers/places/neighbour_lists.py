"""Each site's neighbours in a list: in one cell, along a row, or in a GAL or GWT file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ...model import Array
from ..labels import clean
from ..tables.column import Column
from ..tables.formats import HEAD, Row
from ..tables.table import Table
from ..vocabulary import MISSING, NEIGHBOURS, is_a
from .sites import Sites

SEPARATORS = (";", r"\|", ",", r"[,;|/]| and | & ", " ", r"[,; ]")
# The number of sites; or else 0, that number, the map and its field of ids.
GEODA_HEADER = re.compile(r"[0-9]{1,9}|0 [0-9]{1,9} .+ \S*[^\W\d]\S*")


def mentions_in(cells: Column, sites: Sites, is_list: bool) -> tuple[Array, Column]:
    """The row and the label of each site that is named. A cell may list several, or none.

    `is_list` says that the column's heading speaks of neighbours.
    """
    known = sites.match(cells.texts)[1]
    unknown = [text for text in cells.texts if text not in known]
    empty = {"", "[]", "()", "{}", "character(0)", *(MISSING if is_list else ())}
    lists: dict[str, list[str]] = {text: [] for text in unknown if text.casefold() in empty}
    lists |= _split([text for text in unknown if text not in lists], sites, is_list)
    items = [lists.get(text, [text]) for text in cells.texts]
    sizes = np.array([len(each) for each in items], int)
    rows = np.repeat(np.arange(len(cells)), sizes[cells.codes])
    within = np.arange(len(rows)) - np.searchsorted(rows, rows)
    names = Column.of(chain.from_iterable(items))
    return rows, names.take((np.cumsum(sizes) - sizes)[cells.codes[rows]] + within)


def _split(texts: list[str], sites: Sites, is_list: bool) -> dict[str, list[str]]:
    """The texts divided by the separator that gives most sites, if any does."""

    def score(separator: str) -> int:
        lists = [_items(text, separator) for text in texts[:HEAD]]
        found = sites.match(chain.from_iterable(lists))[1]
        hits = [sum(item in found for item in items) for items in lists]
        # One site among other words, as in "Alder Creek", is not a list.
        listed = sum(n for n, items in zip(hits, lists, strict=True) if n > 1 or n == len(items))
        return listed if is_list or 2 * listed > sum(map(len, lists)) else 0

    best = max(SEPARATORS, key=score)
    return {text: _items(text, best) for text in texts} if score(best) else {}


def _items(text: str, separator: str) -> list[str]:
    """The parts of a list, which may be written as in Python or R."""
    text = re.sub(r"^(?:c?\((.*)\)|\[(.*)\]|\{(.*)\})$", r"\1\2\3", text)
    return [item for part in re.split(separator, text) if (item := part.strip(" '\""))]


def as_pairs(table: Table, rows: Iterator[Row], sites: Sites) -> Iterator[Row]:
    """The rows of a file of neighbours, as pairs under a header if it is not a table as it is."""
    rows = ((line, row) for line, row in rows if any(row))
    start = list(islice(rows, 20))
    head = [_filled(row) for _, row in start]
    rows = chain(start, rows)
    if len(head) < 2 or not table.separator:
        return rows
    header = " ".join(head[0]).split()
    if table.separator in " \t" and GEODA_HEADER.fullmatch(" ".join(header)):
        line, size = next(rows)[0], int(header[1] if len(header) > 1 else header[0])
        names, title = ["focal", "neighbor"], [(line, header[-1:])] if len(header) > 1 else []
        if all(len(row) == 3 for row in head[1:]):
            # GeoDa puts a distance beside each pair, and libpysal a weight, so the user must say.
            names, pairs = [*names, table.options.weight_column or "distance"], list(rows)
        else:
            pairs = list(_gal(table, rows, line, size))
        if not title or sites.with_key(header[-1]) is sites:
            _check_ids(table, [row[0] for _, row in pairs], size, sites, line)
        return chain(title, [(line, names)], pairs)
    has_header = len(head[0]) == 2 and is_a(NEIGHBOURS, head[0][1])
    if all(row[0] for _, row in start) and _are_lists(head[1:] if has_header else head, sites):
        line = next(rows)[0] if has_header else start[0][0]
        listed = ((n, [row[0], cell]) for n, row in rows for cell in _filled(row[1:]) or [""])
        return chain([(line, ["site_a", "site_b"])], listed)
    return rows


def _are_lists(rows: list[list[str]], sites: Sites) -> bool:
    """Whether there is a row for each site, as long as it has neighbours."""
    widths, cells = {len(row) for row in rows}, [cell for row in rows for cell in row]
    if len(widths) < 2 or min(widths) < 1 or max(widths) < 3:
        return False
    known = sites.match(cells)[1]
    has_repeats = any(len(set(row[1:])) < len(row) - 1 for row in rows)  # as a matrix does
    is_headed = rows[0][0] in known and len({row[0] for row in rows}) == len(rows)
    return is_headed and not has_repeats and sum(cell in known for cell in cells) > 0.8 * len(cells)


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in map(clean, row) if cell]


def _gal(table: Table, rows: Iterator[Row], header_line: int, size: int) -> Iterator[Row]:
    """Each site is followed by its number of neighbours, and then by them."""
    fields = ((line, field) for line, row in rows for field in row)
    found = 0
    for line, site in fields:
        count = next(fields, (line, ""))[1]
        neighbours = list(islice(fields, int(count))) if re.fullmatch("[0-9]{1,6}", count) else None
        if neighbours is None or len(neighbours) < int(count):
            problem = f"in a GAL file, {site!r} needs its number of neighbours and then their ids"
            raise table.error(f"{problem}, none with a space in it. Write the file again.", line)
        yield from ((where, [site, other]) for where, other in neighbours or [(line, "")])
        found += 1
    if found != size:
        problem = f"the GAL header gives {size} sites, but {found} follow. Write the file again."
        raise table.error(problem, header_line)


def _check_ids(table: Table, focal: list[str], size: int, sites: Sites, line: int) -> None:
    """Ids that count up from 0 or 1, from no column that is named, may be a map's row numbers.

    They are taken for codes only if the site table has those codes in the same order.
    """
    ids = list(dict.fromkeys(focal))
    if not ids or not all(re.fullmatch("0|[1-9][0-9]{0,5}", label) for label in ids):
        return
    numbers = [int(label) for label in ids]
    if numbers != sorted(numbers) or numbers[-1] > size or sites.are_renamed(ids):
        return
    key, found = replace(sites, options=replace(sites.options, rename={})).match(ids)
    in_order = list(found.values()) == sorted(found.values())
    if not found or not in_order or (ids[0] == "0" and "0" not in found):
        raise table.error(
            "the ids seem to be the row numbers of a map, which the site table may not follow. "
            f"Add a column to {sites.file} with each site's id in this file, such as map_row, and "
            f"name it in this line: 0 {size} map map_row. If a column has them already, name that.",
            line,
        )
    table.note(
        f"the ids may be a map's row numbers, and were taken for the sites' {key!r}. That is right "
        "only if the map's rows are in the order of the site table."
    )
