"""A table of text cells that knows where each came from, and safe writing of one."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..storage import atomic_path
from . import files
from .labels import Labels, clean, words
from .options import InputError, ReadOptions, some
from .vocabulary import COLUMN, MISSING, TOTAL, is_a

Source: TypeAlias = str | Path | pd.DataFrame
FORMULA = re.compile(r"'*[=+\-@\t\r]")
NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/TWe+-]*")


@dataclass(frozen=True)
class Table:
    """`cells` has columns 0, 1, ... named by `header`, and the file's line numbers as its index."""

    name: str
    header: list[str]
    header_line: int
    cells: pd.DataFrame
    separator: str | None
    options: ReadOptions
    note: files.Note

    @property
    def columns(self) -> range:
        return range(len(self.header))

    def place(self, line: int) -> str:
        return f"{'line' if self.separator else 'row'} {line}"

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def error(self, problem: str, line: int | None = None, column: int | None = None) -> InputError:
        place = [self.name]
        place += [] if line is None else [self.place(line)]
        place += [] if column is None else [f"column {self.title(column)}"]
        return InputError(f"{', '.join(place)}: {problem}")

    def lacks(self, problem: str, remedy: str) -> InputError:
        found = some(map(self.title, self.columns), 25)
        return self.error(f"{problem}. The columns are {found}. {remedy}.", self.header_line)

    def find(
        self, given: str | None, role: Sequence[str], flag: str, among: Iterable[int] | None = None
    ) -> int | None:
        """The column that the user named, or else the one whose name best fits a role."""
        if given is not None:
            names = Labels(self.header)
            if (column := names.find(clean(given))) is None:
                raise self.lacks(
                    f"no single column is called {given!r}",
                    f"Correct {flag}: the nearest is {names.nearest(given)!r}",
                )
            return column
        among = list(self.columns if among is None else among)
        for pattern in role:
            hits = [column for column in among if is_a((pattern,), self.header[column])]
            if len(hits) > 1:
                problem = f"the columns {some(map(self.title, hits))} could each be meant"
                raise self.error(f"{problem}. Choose one with {flag}.", self.header_line)
            if hits:
                return hits[0]
        return None

    def keep(self, rows: Any) -> "Table":
        return replace(self, cells=self.cells[rows])

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells look like numbers."""
        filled = [cell for cell in self.cells[column].head(1000) if cell.casefold() not in MISSING]
        return sum(bool(NUMERIC.fullmatch(cell)) for cell in filled) > len(filled) / 2

    def refuse_subtotals(self, columns: Iterable[int]) -> None:
        """Before rows are added up, check that none is already the total of the others."""
        for column in columns:
            cells = self.cells[column]
            totals = cells.isin([cell for cell in cells.unique() if is_a(TOTAL, cell)])
            if totals.any() and not totals.all():
                problem = "adding up this total and its parts would count people twice."
                raise self.error(f"{problem} Keep one or the other.", totals.idxmax(), column)

    def body(self, keys: list[int], is_site: Callable[[str], bool] = lambda _: False) -> "Table":
        """Without totals and a row of units. `keys` are the columns that say whose row it is."""
        is_total = cache(lambda cell: is_a(TOTAL, cell) and not is_site(cell))
        labels = self.cells[keys]
        drop = labels.map(is_total).any(axis=1)
        unlabelled = (labels == "").any(axis=1)
        drop.loc[self.cells[unlabelled].map(is_total).any(axis=1).loc[lambda x: x].index] = True
        if drop.any():
            self.note(f"left out the totals in {some(map(self.place, drop.index[drop]))}.")
        if len(drop) and not any(NUMERIC.fullmatch(cell) for cell in self.cells.iloc[0]):
            first = labels.iloc[0]
            if all(re.fullmatch(r"-?|[(\[].*[)\]]", c) and not is_site(c) for c in first):
                self.note(f"left out {self.place(drop.index[0])}, taken for a row of units.")
                drop.iloc[0] = True
        return self.keep(~drop.astype(bool))


def read_table(
    source: Source,
    role: str,
    options: ReadOptions,
    notes: list[str],
    *,
    sheet: str | None = None,
    labels: Sequence[str] = (),
) -> Table:
    """Read the `role` ("counts", "sites", ...) table. `labels` are the sites, once known."""
    name = f"the {role} data frame" if isinstance(source, pd.DataFrame) else str(source)
    separator, quoted = None, False

    def note(text: str) -> None:
        notes.append(f"{Path(name).name}: {text}")

    if isinstance(source, pd.DataFrame):
        rows = files.frame_rows(source)
    elif (data := files.read_bytes(Path(source))).startswith(b"PK\x03\x04"):
        flag = "--sheet" if role == "counts" else f"--{role}-sheet"
        rows, title = files.workbook_rows(data, name, sheet, flag)
        if title and not sheet:
            note(f"read the sheet {title!r}; {flag} names another.")
        name += f" (sheet {title!r})" if title else ""
    elif data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"PAR1", b"\x89")):
        raise InputError(f"{name}: not text or an .xlsx workbook. Save it as CSV or .xlsx.")
    else:
        text = files.decode(data, name, options.encoding, list(labels), note)
        rows, separator = files.split(text, name)
        quoted = text.startswith('"')

    tidy = cache(clean if isinstance(source, pd.DataFrame) else _unguard)
    rows = [(line, [tidy(cell) for cell in row]) for line, row in rows]
    rows = [(line, row) for line, row in rows if any(row)]
    if not rows:
        raise InputError(f"{name}: there is nothing in it. Export the {role} table again.")
    sites = Labels(labels)
    top = 0 if isinstance(source, pd.DataFrame) else _header_position(rows[:200], sites)
    header_line, header = rows[top]
    table = Table(name, header, header_line, pd.DataFrame(), separator, options, note)
    if top:
        note(f"took {table.place(header_line)} for the header, and left out what is above it.")
    body = [(line, row) for line, row in rows[top + 1 :] if row != header]
    while body and _is_footnote(body[-1][1], separator, sites):
        note(f"left out {table.place(body.pop()[0])}, taken for a footnote.")

    # R leaves the row names' column out of the header, and quotes the rest.
    one_longer = all(len(row) == len(header) + 1 for _, row in body)
    if one_longer and any(row[-1] for _, row in body) and (quoted or separator in (" ", "\t")):
        header = ["", *header]
    width = len(header) if separator else max(len(row) for _, row in rows[top:])
    for line, row in body:
        if any(row[width:]) or (separator == " " and len(row) < width):
            raise table.error(
                f"{len(row)} fields, but the header has {width}. Give every row one field per "
                f"column, with quotation marks round any value that holds {separator!r}.",
                line,
            )
    header, *padded = ((row + [""] * width)[:width] for row in [header, *(r for _, r in body)])
    cells = pd.DataFrame(padded, [line for line, _ in body], range(width), dtype=object)
    used = [column for column in range(width) if header[column] or (cells[column] != "").any()]
    cells = cells[used].set_axis(range(len(used)), axis=1)
    return replace(table, header=[header[column] for column in used], cells=cells)


def _unguard(cell: str) -> str:
    """Clean a cell, and undo the apostrophe that `write_csv` puts before a would-be formula."""
    cell = clean(cell)
    return cell.removeprefix("'") if FORMULA.match(cell) else cell


def _header_position(rows: files.Rows, sites: Labels) -> int:
    """The first full row, unless a row of text near it has more of the names that we know."""
    filled = [sum(map(bool, row)) for _, row in rows]
    usual = sorted(filled)[len(filled) * 3 // 4]

    def is_full(row: list[str], count: int) -> bool:
        # The row labels, be they first or last, may have no name above them.
        has_corner = not row[0] or len(row) == count > 1 or (not row[-1] and count > 2)
        return count + has_corner >= usual and not row[0].startswith("# ")

    first = next((i for i, (_, row) in enumerate(rows) if is_full(row, filled[i])), 0)

    def known(position: int) -> int:
        row = rows[position][1]
        others = [cell for cell in row if sites.find(cell) is None]
        if row[0].startswith("# ") or any(NUMERIC.fullmatch(cell) for cell in others):
            return 0
        names = sum(is_a(COLUMN, cell) for cell in others)
        wide_enough = 2 * filled[position] > usual
        return wide_enough * (names + (len(row) - len(others) if names else 0))

    # On a tie the later row wins: a title such as "Cases by site" comes before the header.
    best = max(reversed(range(min(first + 6, len(rows)))), key=known)
    if known(best) >= 2:
        return best
    # A row that is one field short is a header only if no full row of text follows it.
    following = rows[first + 1][1] if first + 1 < len(rows) else ["0"]
    is_text = not any(NUMERIC.fullmatch(cell) for cell in following)
    return first + (filled[first] < usual and is_text and all(following))


def _is_footnote(row: list[str], separator: str | None, sites: Labels) -> bool:
    if sites.find(row[0]) is not None:
        return False
    if re.match(r"[#*†] |(source|note|fonte|fuente|quelle)s? ?:", row[0], re.IGNORECASE):
        return True
    alone = separator != " " and not any(row[1:])
    return alone and not row[0][0].isdigit() and len(words(row[0]).split()) > 2


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write UTF-8 CSV atomically, without the index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the readers
    take off again.
    """

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    frame = frame.rename(columns=guard)
    for column in frame.columns:
        if frame[column].dtype.kind == "O":
            frame[column] = frame[column].map(guard)
    with atomic_path(path) as partial:
        frame.to_csv(partial, index=False, encoding="utf-8", lineterminator="\n")
