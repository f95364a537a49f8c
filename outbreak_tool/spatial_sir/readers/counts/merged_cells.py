"""A label given once for a run of rows, by merged cells, a pivot table or a table's title."""

from dataclasses import replace

import numpy as np

from ...model import Array
from ..options import some
from ..places.sites import Sites
from ..tables.column import Column, are_distinct, groups
from ..tables.table import HEADINGS, TITLE, Table
from ..times.finding_columns import holds_times
from ..times.spellings import looks_like_time
from ..vocabulary import COLUMN, COUNT, MONTH, NOT_A_COUNT, PLACE, SITE, TIME, YEAR, is_a

LABEL_COLUMNS = 12  # labels stand at the left; a wide table's other columns need no look


def with_titles(table: Table, sites: Sites) -> Table:
    """Tables stacked under titles, as one table with a last column of each row's title."""
    if not table.categories([0]):
        return table
    cells, alone = table[0], np.ones(len(table), bool)
    if table.header[0] in cells.texts and is_a(COLUMN, table.header[0]) > sites.knows(
        table.header[0]
    ):
        problem = "another table starts here, with other headings. Give each its own file."
        raise table.error(problem, table.lines[cells.first(table.header[0])])
    for column in table.columns[1:]:
        alone &= table[column].blank if alone.any() else False
    if alone.any() and not alone.all():  # a row of a site or a time may just have no counts
        kind = cells.each(lambda text: 2 if sites.knows(text) else looks_like_time(text), int)
        alone &= (kind == 0) | (kind != np.median(kind[~alone]))
    if not alone.any() or alone.all() or not (table.titles or alone[0]):
        return table
    if are_distinct([cells.codes[~alone]]) and not table.tally.left_out[HEADINGS]:
        return table
    rows = np.flatnonzero(alone)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)  # a title may have several lines
    titles = [" ".join(cells[row] for row in run) for run in runs]
    top = " ".join(table.titles[-min(map(len, runs)) :])
    section = np.searchsorted([run[0] for run in runs], np.arange(len(table)), "right")
    named = Column.of([top, *titles]).take(section)
    table.note(f"took {some(map(repr, named.texts))} for titles of tables, in a column {TITLE!r}.")
    tags = [*table.tags, ""] if table.tags else ()
    table = replace(table, header=[*table.header, TITLE], stored=[*table.stored, named], tags=tags)
    return table.with_column(table.columns[-1], named).keep(~alone, HEADINGS)


def fill_runs(table: Table, sites: Sites) -> Table:
    """The counts with such labels repeated in each row, where blanks can mean nothing else.

    A blank may also be an unknown site or date. So most labels must be followed by blanks, none
    may come back after another, and in a table of counts no row may then repeat another.
    """
    left = table.categories(table.columns[:LABEL_COLUMNS])
    if not any("" in table.sample[column].texts for column in left):
        return table
    labels = [column for column in left if _is_label(table, column, sites)]
    has_counts = table.options.layout != "cases" and any(
        looks_like_time(table.header[c]) or (table.is_numeric(c) and not table.is_a(NOT_A_COUNT, c))
        for c in table.columns[: 2 * LABEL_COLUMNS]
        if c not in labels
    )
    complete = [table[c].codes for c in labels if has_counts and "" not in table[c].texts]
    # If the other labels tell the rows apart, a column of text with blanks holds remarks.
    is_keyed = bool(complete) and are_distinct(complete)
    filled: dict[int, Column] = {}
    outer: list[Array] = []
    for column in labels:
        cells = table[column]
        blank = cells.blank
        if has_counts:
            is_plausible = not is_keyed or table.is_a((*YEAR, *MONTH), column)
            is_plausible = is_plausible or holds_times(table, column) or sites.knows(cells[0])
        else:  # in a list of cases, only a first column that is mostly blank
            is_plausible = blank.mean() > 0.5 and not holds_times(table, column)
        if is_plausible and blank.any() and not blank[0] and _starts_runs(cells, outer):
            cells = filled[column] = cells.filled_down()
        if len(cells.texts) < len(table):  # row numbers nest nothing
            outer.append(cells.codes)
            if not has_counts:
                break
    keys = [filled.get(column, table[column]).codes for column in labels]
    if not filled or (has_counts and not are_distinct(keys)):
        return table
    for column in filled:
        table = table.filled_down(column)
    # A label may have a row to itself, above its run.
    others = [column for column in table.categories(table.columns) if column not in filled]
    has_more = np.any([~table[column].blank for column in others] or [np.ones(len(table))], axis=0)
    return table.keep(has_more, HEADINGS)


def _is_label(table: Table, column: int, sites: Sites) -> bool:
    heading = table.header[column]
    if looks_like_time(heading) or sites.knows(heading) or not any(table.sample[column].texts):
        return False
    if heading in (table.options.site_column, table.options.time_column, *table.options.where):
        return True
    if not table.is_numeric(column):
        return table.share(column, bool) > 0
    if table.is_a(COUNT, column):
        return False
    is_named = table.is_a((*SITE, *PLACE, *TIME, *YEAR, *MONTH, *NOT_A_COUNT), column)
    return is_named or holds_times(table, column) or table.share(column, _is_band) > 0.5


def _is_band(cell: str) -> bool:
    return "-" in cell[1:] or cell.endswith("+")


def _starts_runs(cells: Column, outer: list[Array]) -> bool:
    heads = np.flatnonzero(~cells.blank)
    lengths = np.diff(heads, append=len(cells))
    label = groups([codes[heads] for codes in (*outer, cells.codes)])
    # A label may be given again at the top of a page, but not after another.
    is_grouped = (np.diff(label) >= 0).all() and 2 * (label.max() + 1) > len(heads)
    return bool(is_grouped and (lengths > 1).mean() >= 0.5)
