"""Rows that share a site and time: parts of one count, its total, its versions, or other things."""

import re
from collections.abc import Iterable
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from ...model import Array
from .. import vocabulary as known
from ..options import some
from ..remedies import Offer, offer
from ..tables.column import are_distinct, groups
from ..tables.table import HEADINGS, TITLE, Table
from ..times.finding_columns import holds_times
from ..vocabulary import PART, STATUS, is_a
from .records import Records
from .status import LEVELS, only

AGE_BAND = re.compile(
    r"\D*?(\d\d?) ?(?:(\+|plus|and over|or older)|(?:-|\u2013|to|a|bis) ?\D?(\d{1,3}))(\D*)"
)
GROUPS = 5000  # of rows to be added up, in which a total is looked for
FEWEST_CASES = 12  # fewer can add up by chance
NEARLY = 0.05  # a total often includes a few cases of unknown age or place
NOISELESS = 0.25  # of what Poisson noise leaves between a true part and the sum of the others
TWICE = "would count people twice"


def without_duplicates(records: Records) -> Records:
    """One record for each site, time and version; or several, if they are to be added up."""
    table, rows, way = records.table, records.rows, records.table.options.duplicates
    cell = groups([rows[key].to_numpy() for key in ("site", "time", "version") if key in rows])
    if records.are_cases or not (repeated := np.bincount(cell)[cell] > 1).any():
        return records
    is_wide = len(rows) > len(table) and not table.options.rename
    # A wide table has several records to a row, and its first stands for them.
    firsts = rows.assign(cell=cell)[repeated].drop_duplicates("line").sort_values("line")
    table, group = table.keep(np.isin(table.lines, firsts["line"])), groups([firsts["cell"]])
    telling = [c for c in records.unused if _tells_apart(table, c, group)]
    unlike = [c for c in telling if _are_unlike(table, c, records.kind)]
    if way != "last" and not unlike and (telling or way == "sum"):
        values = np.bincount(rows["line"], rows["count"])[table.lines]
        refuse_subtotals(table, records.unused, group, values, in_counts=True)
    levels = (f"column {table.title(c)} ({some(map(repr, table[c].texts))})" for c in telling)
    differ = f" They differ in {some(levels, 3)}." if telling else ""
    offers = (
        _by_columns(records, table, unlike or telling, firsts) if telling else _by_rows(rows, cell)
    )
    is_stack = not (telling or offers) and (is_wide or table.tally.left_out[HEADINGS])
    is_stack = is_stack and (way != "last" or are_distinct([group]))  # a later table may correct
    if way == "stop" or unlike or is_stack:
        remedy = "Keep one of each, or add up those that are parts of one count (see --help)."
        if unlike or is_stack:
            remedy = "They are of several tables or measures, and not parts of one count."
        shown = records.cells(rows[repeated].sort_values(["time", "site"]))
        raise table.error(f"duplicate rows: {shown}.{differ} {remedy}", offers=offers)
    table.note(f"took the {way} of {repeated.sum()} duplicate rows.{differ}")
    kept = ~pd.Series(cell).duplicated(keep="last").to_numpy() | (way == "sum")
    return records.with_rows(rows[kept], "replaced by a later row")


def _tells_apart(table: Table, column: int, group: Array) -> bool:
    """Whether a column labels the rows of a group. Row numbers, and other measures, do not."""
    cells, is_named = table[column], table.is_a(PART + STATUS + known.YEAR, column)
    is_measure = table.is_numeric(column) and len(cells.texts) > 2 * np.bincount(group).max()
    if len(cells.texts) == len(table) and (len(table) > LEVELS or not table.header[column]):
        return False
    is_label = is_named or not is_measure or _is_dated(table, column)
    return is_label and groups([group, cells.codes]).max() > group.max()


def _are_unlike(table: Table, column: int, kind: str) -> bool:
    """Whether a column makes rows of different things, whatever --duplicates says."""
    if _is_dated(table, column):
        return table.options.duplicates == "sum" and table.is_a(known.AS_OF, column)
    if table.header[column] == TITLE:
        return table.share(column, _is_part) < 0.5
    return table.is_a(known.DISEASE + known.YEAR * (kind == "step"), column) or bool(
        _others(table, column)
    )


def _others(table: Table, column: int) -> list[str]:
    """A column's values that stand beside cases and are something else, such as deaths or rates."""
    texts = table[column].texts[:100]
    others = [text for text in texts if is_a(known.NOT_CASES, text)]
    has_cases = any(is_a(known.COUNT, text) for text in texts if text not in others)
    return others if has_cases else [text for text in others if is_a(known.RATE, text)]


def _is_dated(table: Table, column: int) -> bool:
    """Bare numbers pass for a spreadsheet's dates, or for weeks, only under a heading of times."""
    is_bare = table.share(column, re.compile(r"\d{5,6}([.,]\d+)?").fullmatch) > 0.5
    return holds_times(table, column) and (
        not is_bare or table.is_a(known.TIME + known.AS_OF, column)
    )


def _is_part(cell: str) -> bool:
    return is_a(PART, cell) or bool(AGE_BAND.fullmatch(cell[:50]))


def _by_columns(records: Records, table: Table, telling: list[int], rows: Any) -> list[Offer]:
    """Adding up is offered only across what divides people: sex, age, status or smaller places."""
    dated, parts = [column for column in telling if _is_dated(table, column)], []
    for column in (column for column in telling if column not in dated):
        codes, site = table[column].codes, rows["site"]
        is_nested = site.max() > site.min() and groups([codes, site]).max() == codes.max()
        is_named = table.is_a(PART + STATUS, column) or table.share(column, _is_part) >= 0.5
        if (is_nested or is_named) and not _are_unlike(table, column, records.kind):
            parts.append(column)
    keys = [rows["cell"], *(table[column].codes for column in parts)]
    if parts and (parts == telling or are_distinct(keys)):
        one = [only(table, parts[0], table[parts[0]][0])] if table.options.population else []
        return [*one, offer("they are parts of one count", duplicates="sum")]
    if dated:
        name, count = table.flag_value(dated[0]), "".join(records.count_names[:1])
        stood = offer(f"each is the count as it stood on its {name!r}", as_of_column=name)
        new = {"as_of_column": name, "layout": "cases", "count_column": count}
        return [stood, offer("each holds newly reported cases", count, **new)]
    column = min({*telling} - {*parts}, key=lambda c: (table.is_numeric(c), len(table[c].texts), c))
    others = _others(table, column)
    texts = sorted(table[column].texts, key=lambda text: not is_a(known.COUNT, text))
    return [only(table, column, text) for text in texts[:LEVELS] if text not in others]


def _by_rows(rows: pd.DataFrame, cell: Array) -> list[Offer]:
    """With nothing to tell them apart, as many rows for each site and time are several tables."""
    sizes, offers = np.bincount(cell), []
    are_copies = groups([cell, rows["count"].fillna(-1).to_numpy()]).max() == cell.max()
    if are_copies or (sizes > 1).mean() <= 0.25:
        offers.append(offer("later rows repeat or correct earlier ones", duplicates="last"))
    is_uneven = np.bincount(sizes)[2:].max() < 0.8 * len(sizes)
    if is_uneven and (not are_copies or (rows["count"] == 1).all()):
        offers.append(offer("each holds different cases", duplicates="sum"))
    return offers


def refuse_subtotals(
    table: Table, columns: Iterable[int], group: Array, values: Array, in_counts: bool = False
) -> None:
    """Before the rows of each group are added up, check that none is the total of the others.

    `group` numbers the rows from 0, and `values` has a number for each.
    """
    columns, large = table.categories(columns), np.flatnonzero(np.bincount(group) > 2)[:GROUPS]
    rows = np.isin(group, np.setdiff1d(large, group[np.isnan(values)]))
    parts = pd.DataFrame({"group": group, "value": values, "row": np.arange(len(table))})[rows]
    # By each column in turn, as the rows may be split by others too; then row by row.
    for by in [*columns, None]:
        level = parts["row"] if by is None else table[by].codes[rows]
        row = None if by is None else _named_total(table, by, group)
        if row is None and (by is None or not table.is_numeric(by) or len(table[by].texts) < 30):
            row = _summed_total(parts.assign(level=level))
        if row is not None:
            offers = [only(table, by, table[by][row])] if in_counts and by is not None else []
            problem = f"this row is the total of others, so adding them up {TWICE}. Keep either."
            raise table.error(problem, table.lines[row], by, offers)


def _named_total(table: Table, column: int, group: Array) -> int | None:
    """The first row that is called a total, or whose age band holds another of its group."""
    cells = table[column]
    if (totals := cells.each(partial(is_a, known.ALL_STRATA))).any() and not totals.all():
        return int(totals.argmax())
    found = {code: AGE_BAND.fullmatch(text[:50]) for code, text in enumerate(cells.texts[:100])}
    bands = {code: (int(m[1]), int(m[3] or 999), m[4].strip()) for code, m in found.items() if m}
    if not any(low == 0 or high == 999 for low, high, _ in bands.values()):
        return None  # codes such as 1-12, and not ages
    widest = sorted(bands.items(), key=lambda item: item[1][0] - item[1][1])
    for (whole, (low, high, unit)), (part, (start, end, other)) in permutations(widest, 2):
        if low <= start <= end <= high and (low, high) != (start, end) and unit == other:
            rows = (cells.codes == whole) & np.isin(group, group[cells.codes == part])
            if rows.any():
                return int(rows.argmax())
    return None


def _summed_total(parts: pd.DataFrame) -> int | None:
    """A row of the largest level, if each group's sum is one multiple of that, or just short."""
    levels = parts.groupby(["group", "level"]).agg(value=("value", "sum"), row=("row", "first"))
    sums = levels["value"].groupby("group").agg(["sum", "max", "size"])
    sums["filled"] = (levels["value"] > 0).groupby("group").sum()
    total, largest, size, filled = sums[(sums["sum"] > 0) & (sums["size"] > 2)].to_numpy().T
    if len(total) < 2 or largest.sum() < FEWEST_CASES:
        return None
    # A total for each way of splitting people makes the multiple more than 2.
    times = round(total.sum() / largest.sum())
    if times < 2 or 2 * times - 1 > np.median(size) or filled.max() <= times:
        return None
    short = times * largest - total
    share = short.sum() / largest.sum()
    is_steady = ((short - share * largest) ** 2).sum() < NOISELESS * total.sum()
    is_near = (short > -0.5).mean() >= 0.95 and share < (3 if is_steady else 1) * NEARLY
    is_total = (np.abs(short) < 0.5).mean() >= 0.9 or (is_near and len(total) > 5)
    return int(levels["row"][levels["value"].idxmax()]) if is_total else None
