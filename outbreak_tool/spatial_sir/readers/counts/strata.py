"""Rows that share a site and time: parts of one count, its total, its versions, or other things."""

import re
from collections.abc import Iterable
from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd

from ...model import Array
from ..options import some
from ..remedies import Offer, offer
from ..tables.column import are_distinct, groups
from ..tables.table import HEADINGS, Table
from ..times.finding_columns import holds_times
from ..vocabulary import (
    ALL_STRATA,
    AS_OF,
    CLASSIFICATION,
    CONFIRMED,
    COUNT,
    DISCARDED,
    DISEASE,
    NEGATIVE,
    NOT_A_COUNT,
    NOT_CASES,
    PART,
    STATUS,
    TITLE,
    YEAR,
    is_a,
)
from .records import Records

AGE_BAND = re.compile(
    r"\D*?(\d\d?) ?(?:(\+|plus|and over|or older)|(?:-|\u2013|to|a|bis) ?\D?(\d{1,3}))(\D*)"
)
GROUPS = 5000  # of rows to be added up, in which a total is looked for
FEWEST_CASES = 12  # fewer can add up by chance
NEARLY = 0.05  # a total often includes a few cases of unknown age or place
NOISELESS = 0.25  # of what Poisson noise leaves between a true part and the sum of the others
LEVELS = 12  # the most values that a column of status has, or that are offered
TWICE = "would count people twice"


def _only(table: Table, column: int, *texts: str) -> Offer:
    where = {table.flag_value(column): "|".join(texts)}
    return offer(f"the cases are those of {some(map(repr, texts), LEVELS)}", where=where)


def check_status(records: Records) -> None:
    """Before rows are counted together, refuse any that may be no cases, or say what they are."""
    table = records.table
    columns = [c for c in records.unused if len(table.sample[c].texts) <= LEVELS]
    named = [
        c for c in columns if table.is_a(STATUS, c) or table.share(c, partial(is_a, CONFIRMED))
    ]
    if any(table.column(name, "--where") in named for name in table.options.where):
        return
    for column in (c for c in columns if c in named or table.share(c, partial(is_a, DISCARDED))):
        texts, is_class = sorted(table[column].texts), table.is_a(CLASSIFICATION, column)
        cases = [t for t in texts if not is_a(DISCARDED + NEGATIVE * is_class, t)]
        are_codes = is_class and 1 < len(texts) <= LEVELS and max(map(len, texts)) < 4
        if are_codes or cases != texts:
            sets = [[text for text in cases if is_a(CONFIRMED, text)], cases]
            sets += [[text] for text in texts] if are_codes else []
            sets += [] if any(is_a(DISCARDED, text) for text in texts) else [texts]
            problem = f"not every row may be a case: {_levels(table, column)}. Say which are with "
            offers = [_only(table, column, *each) for each in sets if each]
            raise table.error(f"{problem}--where, and | between several.", None, column, offers)
    mixed = [c for c in named or columns[:LEVELS] if 1 < len(table[c].texts) <= LEVELS]
    if mixed and (named or records.are_cases):
        found = some((f"{table.title(c)} ({_levels(table, c)})" for c in mixed), 4)
        table.note(f"counted every row, whatever its {found}; --where chooses among them.")


def _levels(table: Table, column: int) -> str:
    cells = table[column]
    return some(map("{:,} of {!r}".format, np.bincount(cells.codes), cells.texts), LEVELS)


def without_duplicates(records: Records) -> Records:
    """One record for each site, time and version; or several, if they are to be added up."""
    table, rows, treatment = records.table, records.rows, records.table.options.duplicates
    cell = groups([rows[key].to_numpy() for key in ("site", "time", "version") if key in rows])
    if records.are_cases or not (repeated := np.bincount(cell)[cell] > 1).any():
        return records
    # A wide table has several records to a row, and its first stands for them.
    firsts = rows.assign(cell=cell)[repeated].drop_duplicates("line").sort_values("line")
    table, group = table.keep(np.isin(table.lines, firsts["line"])), groups([firsts["cell"]])
    telling = [c for c in records.unused if _tells_apart(table, c, group)]
    found = some(
        (f"column {table.title(c)} ({some(map(repr, table[c].texts))})" for c in telling), 3
    )
    unlike = [c for c in telling if _are_unlike(records, table, c, treatment)]
    if treatment != "last" and not unlike and (telling or treatment == "sum"):
        values = np.bincount(rows["line"], rows["count"])[table.lines]
        refuse_subtotals(table, records.unused, group, values, in_counts=True)
    is_wide = len(rows) > len(records.table) and not table.options.rename
    may_be_stack = is_wide or table.tally.left_out[HEADINGS]
    if treatment == "stop" or unlike or (may_be_stack and not (telling or _by_rows(rows, cell))):
        shown = records.cells(rows[repeated].sort_values(["time", "site"]))
        problem = f"duplicate rows: {shown}. " + (f"They differ in {found}. " if found else "")
        if unlike:
            problem += f"Those of {table.title(unlike[0])} are not parts of one count."
        elif may_be_stack and not telling:
            problem += "They seem to be of several tables or measures. Give each its own file."
        else:
            problem += "Keep one of each, or add up those that are parts of one count (see --help)."
        offers = _by_columns(records, table, unlike or telling, firsts) if telling else []
        raise table.error(problem, offers=offers if telling else _by_rows(rows, cell))
    verb = "added up" if treatment == "sum" else "kept the last of"
    table.note(f"{verb} {repeated.sum()} duplicate rows{found and f', which differ in {found}'}.")
    last = ~pd.Series(cell).duplicated(keep="last").to_numpy()
    return (
        records if treatment == "sum" else records.with_rows(rows[last], "replaced by a later row")
    )


def _tells_apart(table: Table, column: int, group: Array) -> bool:
    """Whether a column labels the rows of a group. Row numbers, and other measures, do not."""
    cells, is_label = table[column], table.is_a(PART + NOT_A_COUNT + STATUS, column)
    is_serial = len(cells.texts) == len(table) > 2 * (group.max() > 0)
    is_measure = table.is_numeric(column) and len(cells.texts) > 2 * np.bincount(group).max()
    is_label = holds_times(table, column) or is_label or not is_measure
    is_label &= not is_serial or (bool(table.header[column]) and len(table) <= LEVELS)
    return is_label and groups([group, cells.codes]).max() > group.max()


def _are_unlike(records: Records, table: Table, column: int, treatment: str) -> bool:
    """Whether a column makes rows of different things, whatever --duplicates says."""
    if holds_times(table, column):
        return treatment == "sum" and table.is_a(AS_OF, column)
    is_year = records.kind == "step" and table.is_a(YEAR, column)
    is_other = 0 < table.share(column, partial(is_a, NOT_CASES)) < 1 and not table.is_a(
        STATUS, column
    )
    is_stack = table.header[column] == TITLE and table.share(column, _is_part) < 0.5
    return is_year or is_other or is_stack or table.is_a(DISEASE, column)


def _is_part(cell: str) -> bool:
    return is_a(PART, cell) or bool(AGE_BAND.fullmatch(cell[:50]))


def _by_columns(
    records: Records, table: Table, telling: list[int], rows: pd.DataFrame
) -> list[Offer]:
    """Adding up is offered only across what divides people: sex, age, status or smaller places."""
    site, parts = rows["site"].to_numpy(), []
    for column in (column for column in telling if not holds_times(table, column)):
        codes = table[column].codes
        is_nested = site.max() > site.min() and groups([codes, site]).max() == codes.max()
        if is_nested or table.is_a(PART + STATUS, column) or table.share(column, _is_part) >= 0.5:
            parts.append(column)
    others = [column for column in telling if column not in parts]
    if parts and (not others or are_distinct([rows["cell"], *(table[c].codes for c in parts)])):
        one = [_only(table, parts[0], table[parts[0]][0])] if table.options.population else []
        return [*one, offer("they are parts of one count", duplicates="sum")]
    if dated := [table.flag_value(column) for column in others if holds_times(table, column)]:
        offers = [
            offer(f"each is the count as it stood on its {n!r}", as_of_column=n) for n in dated
        ]
        new = {
            "as_of_column": dated[0],
            "layout": "cases",
            "count_column": "".join(records.count_names[:1]),
        }
        return [*offers, offer("each holds newly reported cases", records.count_names, **new)]
    column = min(others, key=lambda c: (table.is_numeric(c), len(table[c].texts)))
    texts = [text for text in table[column].texts if not is_a(NOT_CASES, text)]
    texts.sort(key=lambda text: not is_a(COUNT, text))
    return [_only(table, column, text) for text in texts[:LEVELS]]


def _by_rows(rows: pd.DataFrame, cell: Array) -> list[Offer]:
    """With nothing to tell them apart, as many rows for each site and time are several tables."""
    sizes = np.bincount(cell)
    are_copies = groups([cell, rows["count"].fillna(-1).to_numpy()]).max() == cell.max()
    offers = [offer("later rows repeat or correct earlier ones", duplicates="last")]
    offers *= bool(are_copies or (sizes > 1).mean() <= 0.25)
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
    columns, sizes = table.categories(columns), np.bincount(group)
    rows = np.isin(group, np.flatnonzero(sizes > 2)[:GROUPS]) & ~np.isin(
        group, group[np.isnan(values)]
    )
    parts = pd.DataFrame({"group": group, "value": values, "row": np.arange(len(table))})[rows]
    labels = [c for c in columns if not table.is_numeric(c) or len(table[c].texts) < 30]
    # By each column in turn, as the rows may be split by others too; then row by row.
    for by in [*columns, None]:
        level = parts["row"] if by is None else table[by].codes[rows]
        row = None if by is None else _named_total(table, by, group)
        if row is None and (by is None or by in labels):
            row = _summed_total(parts.assign(level=level))
        if row is not None:
            offers = [_only(table, by, table[by][row])] if in_counts and by is not None else []
            problem = f"this row is the total of others, so adding them up {TWICE}. Keep either."
            raise table.error(problem, table.lines[row], by, offers)


def _named_total(table: Table, column: int, group: Array) -> int | None:
    """The first row that is called a total, or whose age band holds another of its group."""
    cells = table[column]
    if (totals := cells.each(partial(is_a, ALL_STRATA))).any() and not totals.all():
        return int(totals.argmax())
    found = {code: AGE_BAND.fullmatch(text[:50]) for code, text in enumerate(cells.texts[:100])}
    bands = {code: (int(m[1]), int(m[3] or 999), m[4].strip()) for code, m in found.items() if m}
    if not any(low == 0 or high == 999 for low, high, _ in bands.values()):
        return None  # codes such as 1-12, and not ages
    widest = sorted(bands.items(), key=lambda item: item[1][0] - item[1][1])
    for (whole, (low, high, unit)), (part, (start, end, other)) in permutations(widest, 2):
        is_within = low <= start <= end <= high and (low, high) != (start, end) and unit == other
        if (
            is_within
            and (rows := (cells.codes == whole) & np.isin(group, group[cells.codes == part])).any()
        ):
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
