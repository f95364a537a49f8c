"""Telling a table from what surrounds it: titles above, tags and totals within, notes below."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..labels import Labels, clean, words
from ..times.spellings import looks_like_time, step_number
from ..times.week_numbers import year_and_week
from ..vocabulary import COLUMN, FOOTNOTE, HXL, HXL_QUALIFIERS, HXL_TAG, TOTAL, is_a
from .column import Column, Tidy
from .formats import BATCH, CELLS, Row, batches
from .table import HEADINGS, LONG, NUMERIC, Table

NUMBER = re.compile(r"-?[\d ]{1,5}([.,]\d+)?")  # and not a date or a week, as 202401 is
JUDGED_CELLS = 200  # of each row, which is enough to tell a header


def header_position(rows: list[Row], sites: Labels) -> int:
    """The first full row, unless a row of text near it has more of the names that we know."""
    filled = [sum(map(bool, row)) for _, row in rows]
    usual = sorted(filled)[len(filled) * 3 // 4]

    def is_full(row: list[str], count: int) -> bool:
        # The row labels, be they first or last, may have no name above them.
        has_corner = not row[0] or len(row) == count > 1 or (not row[-1] and count > 2)
        return count + has_corner >= usual and not row[0].startswith("# ")

    first = next((i for i, (_, row) in enumerate(rows) if is_full(row, filled[i])), 0)

    def known(position: int) -> int:
        row = rows[position][1][:JUDGED_CELLS]
        others = [cell for cell in row if sites.find(cell) is None]
        if row[0].startswith("# ") or 2 * filled[position] <= usual:
            return 0
        if _is_in_column_of_sites(rows, position, sites):
            return 0
        if hxl_tags(row):
            return 2 if position == 0 or 2 * filled[position - 1] <= usual else 0
        names = sum(is_a(COLUMN, cell) for cell in others)
        # Weeks or sites under a row that spans them, as in "District, Week of report".
        is_spanned = not row[0] and 0 < position <= first + 1
        is_spanned = is_spanned and filled[position - 1] < filled[position]
        if is_spanned and not any(map(NUMBER.fullmatch, others)):
            names = max(names, sum(map(looks_like_time, others)) + len(row) - len(others))
            if names > max(1, len(row) - 3):
                return names + 1
        if any(NUMERIC.fullmatch(cell) for cell in others):
            return 0
        return names + (len(row) - len(others) if names else 0)

    # On a tie the later row wins: a title such as "Cases by site" comes before the header.
    best = max(reversed(range(min(first + 6, len(rows)))), key=known)
    if known(best) >= 2:
        return best
    # A row that is one field short is a header only if no full row of text follows it.
    following = rows[first + 1][1] if first + 1 < len(rows) else ["0"]
    is_text = not any(NUMERIC.fullmatch(cell) for cell in following)
    return first + 1 if filled[first] < usual and is_text and all(following) else first


def _is_in_column_of_sites(rows: list[Row], position: int, sites: Labels) -> bool:
    """Whether a row is data, though it may hold a word such as N or "confirmed"."""

    def is_site(cell: str) -> bool:
        return not NUMERIC.fullmatch(cell) and sites.find(cell) is not None

    other = rows[position + 1 if position + 1 < len(rows) else position - 1][1]
    pairs = zip(rows[position][1][:JUDGED_CELLS], other, strict=False)
    # A matrix with no corner, as R writes it, has its first site twice in the first column.
    return len(other) == len(rows[position][1]) and any(is_site(a) and is_site(b) for a, b in pairs)


def with_header(table: Table, head: list[Row], top: int) -> tuple[Table, int]:
    """The table with the header `head[top]` and its tags, and the position of the row below."""
    (line, header), body = head[top], head[top + 1 :]
    if head[0][0] < line:
        table.note(f"took {table.place(line)} for the header, and left out what is above it.")
    tags = hxl_tags(header)
    if (
        body
        and not any(map(NUMERIC.fullmatch, body[0][1]))
        and (both := _crossed(header, body[0][1]))
    ):
        header, body = both, body[1:]
    elif top and (both := _crossed(head[top - 1][1], header)):
        header, top = both, top - 1
    if body and not tags and (tags := hxl_tags(body[0][1])):
        table.note(f"took {table.place(body.pop(0)[0])} for a row of HXL tags.")
    # R leaves the row names' column out of the header, and quotes the rest.
    rows = [row for _, row in body if row != header]
    one_longer = all(len(row) == len(header) + 1 for row in rows) and any(row[-1] for row in rows)
    if one_longer and (table.is_quoted or table.separator in (" ", "\t")):
        header = ["", *header]
    titles = [cell for _, row in head[:top] for cell in row if cell]
    table = replace(table, header=header, header_line=line, titles=titles, tags=tags)
    return table, len(head) - len(body)


def _crossed(upper: list[str], lower: list[str]) -> list[str]:
    """One header from two, if each upper heading spans the same lower ones."""
    above = Column.of(upper + [""] * len(lower)).filled_down().cells()
    spans = list(zip(above, lower, strict=False))
    pairs = [(a, b) for a, b in spans if a and b and a != b]
    sizes = [len(set(names)) for names in zip(*pairs, strict=True)]
    if len(set(pairs)) == len(pairs) > 3 and 1 < min(sizes) <= max(sizes) <= len(pairs) / 2 + 1:
        return [f"{a} {b}" if (a, b) in pairs else b or a for a, b in spans]
    return []


def regular_rows(table: Table, rows: list[Row], tidy: Tidy) -> list[Row]:
    """Without repeats of the header, and without empty fields beyond it in a text file."""
    header, width, kept = list(table.header), len(table.header), []
    for line, row in rows:
        names = header[1:] if len(row) < width and not header[0] else header  # as R writes it
        if len(row) == len(names) and all(map(str.__eq__, map(tidy, row), names)):
            table.tally.skip(1, HEADINGS)
        elif not table.separator:
            kept.append((line, row))
        elif any(map(tidy, row[width:])) or (table.separator == " " and len(row) < width):
            problem = f"{len(row)} fields, but the header has {width}. Give every row one field"
            remedy = f"with quotation marks round any value that holds {table.separator!r}"
            raise table.error(f"{problem} per column, {remedy}.", line)
        else:
            kept.append((line, row[:width]))
    return kept


def hxl_tags(row: list[str]) -> list[str]:
    """If this is a row of HXL tags, a plain name for each column, such as "end date"."""
    tags = [cell for cell in row if cell]
    if len(tags) < 2 or not all(map(HXL_TAG.fullmatch, tags)):
        return []

    def name(cell: str) -> str:
        parts = [part.strip() for part in cell.lower().split("+")]
        meaning = next((HXL[p] for p in HXL if re.fullmatch(p, " +".join(parts))), "")
        qualifiers = [HXL_QUALIFIERS[part] for part in parts if part in HXL_QUALIFIERS]
        return " ".join([*qualifiers, meaning]) if meaning else ""

    return [name(cell) for cell in row]


def without_footnotes(
    table: Table, rows: Iterator[Row], tidy: Tidy, sites: Labels
) -> Iterator[list[Row]]:
    """Batches without blank rows, and without the notes at the foot."""
    tail: list[Row] = []
    for batch in batches(rows):
        tail += [r for r in batch if r[1] and (r[1][0][:1].isalnum() or any(map(tidy, r[1])))]
        held = min(BATCH, CELLS // (len(batch[0][1]) + 1)) + 1
        yield tail[:-held]
        tail = tail[-held:]
    if count := _footnotes([row for _, row in tail], table.separator, sites):
        last = f" to {tail[-1][0]}" if count > 1 else ""
        table.note(f"left out {table.place(tail[-count][0])}{last}, taken for a footnote.")
        table.tally.skip(count, "of notes")
    yield tail[: len(tail) - count]


def _footnotes(rows: list[list[str]], separator: str | None, sites: Labels) -> int:
    """How many of these last rows are notes: those below a mark such as "Source:", or prose."""
    count, beyond_prose = 0, False
    for below, cells in enumerate(reversed(rows[1:]), 1):
        row = [clean(cell) for cell in cells[:JUDGED_CELLS]]
        if sites.find(row[0]) is not None or _is_time(row[0]):
            break
        alone = separator != " " and not any(row[1:])
        prose = alone and not row[0][:1].isdigit() and len(words(row[0]).split()) not in (1, 2)
        if FOOTNOTE.match(row[0]) or (prose and not beyond_prose):
            count, beyond_prose = below, False
        elif alone or (separator and sum(map(bool, row)) < 4 and _is_prose(row, sites)):
            beyond_prose = True
        else:
            break
    return count


def _is_time(cell: str) -> bool:
    """Such as "Semana 5 de 2024", alone in a row of blank counts, and not a dated remark."""
    return bool(year_and_week(cell, bare=False)) or step_number(cell) is not None


def _is_prose(row: list[str], sites: Labels) -> bool:
    """Whether this is a sentence that the separator happens to divide."""
    has_data = any(NUMERIC.fullmatch(cell) or sites.find(cell) is not None for cell in row)
    return not has_data and len(" ".join(row).split()) > 4


def without_totals(
    table: Table, keys: list[int], is_site: Callable[[str], bool] = lambda _: False
) -> Table:
    """Without totals and a row of units. `keys` are the columns that say whose row it is."""

    def is_total(cell: str) -> bool:
        return is_a(TOTAL, cell) and not is_site(cell)

    if not keys:
        return table
    totals = np.any([table[key].each(is_total) for key in keys], axis=0)
    if (unlabelled := np.any([table[key].blank for key in keys], axis=0)).any():
        others = table.keep(unlabelled)
        for column in table.categories(table.columns[: 4 if len(table) > LONG else None]):
            totals[unlabelled] |= others[column].each(is_total)
    if totals.any():
        table.note(f"left out the totals in {table.places(totals)}.")
    table = table.keep(~totals, "of totals")
    first = [table[key][0] for key in keys] if len(table) else ["none"]
    unnamed = all(re.fullmatch(r"-?|[(\[].*[)\]]", c) and not is_site(c) for c in first)
    if unnamed and not any(NUMERIC.fullmatch(table.sample[c][0]) for c in table.columns):
        table.note(f"left out {table.place(table.lines[0])}, taken for a row of units.")
        return table.keep(np.arange(len(table)) > 0, "of units")
    return table
