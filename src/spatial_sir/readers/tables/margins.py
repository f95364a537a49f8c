"""Telling a table from what surrounds it: titles above, tags within, and notes below."""

import re

from ..labels import Labels, clean, words
from ..times.spellings import looks_like_time, step_number
from ..times.week_numbers import year_and_week
from ..vocabulary import COLUMN, FOOTNOTE, HXL, HXL_TAG, is_a
from .formats import Row
from .table import NUMERIC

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
            return 2 * (position == 0 or 2 * filled[position - 1] <= usual)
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
    return first + (filled[first] < usual and is_text and all(following))


def _is_in_column_of_sites(rows: list[Row], position: int, sites: Labels) -> bool:
    """Whether a row is data, though it may hold a word such as N or "confirmed"."""

    def is_site(cell: str) -> bool:
        return not NUMERIC.fullmatch(cell) and sites.find(cell) is not None

    other = rows[position + 1 if position + 1 < len(rows) else position - 1][1]
    pairs = zip(rows[position][1][:JUDGED_CELLS], other, strict=False)
    # A matrix with no corner, as R writes it, has its first site twice in the first column.
    return len(other) == len(rows[position][1]) and any(is_site(a) and is_site(b) for a, b in pairs)


def hxl_tags(row: list[str]) -> list[str]:
    """If this is a row of HXL tags, a plain name for each column."""
    tags = [cell for cell in row if cell]
    if len(tags) < 2 or not all(map(HXL_TAG.fullmatch, tags)):
        return []
    return [next((HXL[p] for p in HXL if re.fullmatch(p, cell.lower())), "") for cell in row]


def footnotes(rows: list[list[str]], separator: str | None, sites: Labels) -> int:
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
