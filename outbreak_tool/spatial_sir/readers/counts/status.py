"""Rows that may be no cases: those that were discarded, or whose classification is in codes."""

from functools import partial

import numpy as np

from ..options import some
from ..remedies import Offer, offer
from ..tables.table import Table
from ..vocabulary import CLASSIFICATION, CONFIRMED, DISCARDED, NEGATIVE, STATUS, is_a
from .records import Records

LEVELS = 12  # the most values that a column of status has, or that are offered


def only(table: Table, column: int, *texts: str) -> Offer:
    where = {table.flag_value(column): "|".join(texts)}
    return offer(f"the cases are those of {some(map(repr, texts), LEVELS)}", where=where)


def check_status(records: Records) -> None:
    """Before rows are counted together, refuse any that may be no cases, or say what they are."""
    table, is_status = records.table, partial(is_a, CONFIRMED + DISCARDED)
    columns = [c for c in records.unused if len(table.sample[c].texts) <= LEVELS]
    named = [c for c in columns if table.is_a(STATUS, c) or table.share(c, is_status)]
    if any(table.column(name, "--where") in named for name in table.options.where):
        return
    for column in named:
        texts, is_class = sorted(table[column].texts), table.is_a(CLASSIFICATION, column)
        cases = [text for text in texts if not is_a(DISCARDED + NEGATIVE * is_class, text)]
        are_codes = is_class and 1 < len(texts) <= LEVELS and max(map(len, texts)) < 4
        if are_codes or cases != texts:
            sets = [[text for text in cases if is_a(CONFIRMED, text)], cases]
            sets += [[text] for text in texts] if are_codes else []
            sets += [] if any(is_a(DISCARDED, text) for text in texts) else [texts]
            problem = f"not every row may be a case: {_levels(table, column)}. Say which are with "
            offers = [only(table, column, *each) for each in sets if each]
            raise table.error(f"{problem}--where, and | between several.", None, column, offers)
    mixed = [c for c in named or columns[:LEVELS] if 1 < len(table[c].texts) <= LEVELS]
    if mixed and (named or records.are_cases):
        found = some((f"{table.title(c)} ({_levels(table, c)})" for c in mixed), 4)
        table.note(f"counted every row, whatever its {found}; --where chooses among them.")


def _levels(table: Table, column: int) -> str:
    cells = table[column]
    return some(map("{:,} of {!r}".format, np.bincount(cells.codes), cells.texts), LEVELS)
