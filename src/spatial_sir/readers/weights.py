"""The weights of links, and columns that say which pairs are linked at all."""

import numpy as np

from ..model import Array
from .numbers import number_values
from .options import quoted, some
from .tables import Table
from .vocabulary import DASHES, LINKED, MAYBE_LINKED, MISSING, NO, YES

TRUTH = {**dict.fromkeys(YES, 1.0), **dict.fromkeys(NO, 0.0)}


def is_logical(table: Table, column: int) -> bool:
    """Whether a column holds only yes and no, in any spelling."""
    texts = {text.casefold() for text in table[column].texts} - MISSING
    return bool(texts) and texts <= {*TRUTH, "0", "1", "0.0", "1.0"}


def weight_values(table: Table, columns: list[int], blanks: bool) -> dict[str, float]:
    """The weight for each text in the columns. With `blanks`, a missing one is NaN."""
    values = number_values(table, columns, TRUTH)
    if bad := {text for text, value in values.items() if (value < 0 if blanks else not value >= 0)}:
        row, column = min(
            (table[c].first(t), c) for c in columns for t in bad & set(table[c].texts)
        )
        problem = f"the weight is {table[column][row]!r}. Give a number of 0 or more."
        raise table.error(problem, table.lines[row], column)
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
            f"holds weights, or yes and no, give --weight-column {quoted(name)}; otherwise keep "
            "only the linked rows, and remove it.",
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
