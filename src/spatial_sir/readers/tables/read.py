"""From a file or a data frame to a Table: finding its header, and what is not part of it."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..labels import Labels, clean
from ..options import MAX_BYTES, MAX_COLUMNS, InputError, ReadOptions
from .archives import ZIP, peek, unpacked
from .column import Packed
from .encodings import decode
from .formats import HEAD, Row, frame_rows, split, workbook_rows
from .margins import footnotes, header_position, hxl_tags
from .table import FORMULA, Log, Table, Tally

Source: TypeAlias = str | Path | pd.DataFrame
Tidy = Callable[[str], str]
# Turns the rows of a file that is not a table into one. The Table gives its name and separator.
Reshape = Callable[[Table, Iterator[Row]], Iterator[Row]]

BINARY: tuple[bytes, ...] = (
    b"\xd0\xcf\x11\xe0",
    b"\x1f\x8b",
    b"%PDF",
    b"PAR1",
    b"\x89",
    b"(\xb5/\xfd",
    b"7z\xbc",
)
BINARY += (b"Rar!", b"RDX", b"X\n\0\0", b"SQLite format")
# Rows that are handled at a time. More would set off the garbage collector, and take longer.
BATCH = 100
HEAD_CELLS = 200_000


def read_table(
    source: Source,
    role: str,
    options: ReadOptions,
    log: Log,
    *,
    sheet: str | None = None,
    labels: Sequence[str] = (),
    reshape: Reshape | None = None,
) -> Table:
    """Read the `role` ("counts", "sites", ...) table. `labels` are the sites, once known."""
    is_frame = isinstance(source, pd.DataFrame)
    name = f"the {role} data frame" if is_frame else str(source)
    tally = log.tallies[role] = Tally(Path(name).name)
    flag = "--sheet" if role == "counts" else f"--{role}-sheet"
    separator, quoted = None, False

    def note(text: str) -> None:
        log.notes.append(f"{tally.file}: {text}")

    with ExitStack() as stack:
        if isinstance(source, pd.DataFrame):
            rows = frame_rows(source)
        elif (
            peek(stream := stack.enter_context(unpacked(Path(source), sheet, flag, note)), 4) == ZIP
        ):
            rows, title = workbook_rows(stream, name, sheet, flag)
            if title and not sheet:
                note(f"read the sheet {title!r}; {flag} names another.")
            name += f" (sheet {title!r})" if title else ""
        elif peek(stream).startswith(BINARY):
            raise InputError(f"{name}: not text or an .xlsx workbook. Save it as CSV or .xlsx.")
        else:
            text = decode(stream, name, options.encoding, labels, note)
            rows, separator, quoted = split(text, name)

        none = np.empty(0, int)
        table = Table(name, [], 0, separator, options, note, tally, [], none, none)
        tidy, sites = clean if is_frame else _unguard, Labels(labels)
        rows = reshape(table, rows) if reshape else rows
        rows = chain.from_iterable(_filled_rows(table, rows, tidy, sites))
        start = list(_first(rows, table))
        head = [(line, list(map(tidy, row))) for line, row in start]
        if not head:
            raise InputError(f"{name}: there is nothing in it. Export the {role} table again.")
        top = 0 if is_frame else header_position(head, sites)
        table, below = _headed(table, head, top, quoted)
        return _packed(table, chain(start[below:], rows), tidy)


@contextmanager
def within_memory(source: Source | None) -> Iterator[None]:
    """Running out of memory on a file is a fault of its size, like passing a limit."""
    try:
        yield
    except MemoryError:
        name = "a data frame" if isinstance(source, pd.DataFrame) else source
        raise InputError(
            f"{name}: too large for the memory that is free. Keep only the rows and columns "
            "needed, or allow more memory."
        ) from None


@lru_cache(maxsize=1 << 14)
def _unguard(cell: str) -> str:
    """Clean a cell, and undo the apostrophe that `write_csv` puts before a would-be formula."""
    cell = clean(cell)
    return cell.removeprefix("'") if FORMULA.match(cell) else cell


def _batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    for first in rows:
        yield [first, *islice(rows, min(BATCH, HEAD_CELLS // (len(first[1]) + 1)))]


def _filled_rows(
    table: Table, rows: Iterator[Row], tidy: Tidy, sites: Labels
) -> Iterator[list[Row]]:
    """Batches without blank rows, and without the notes at the foot."""
    tail: list[Row] = []
    for batch in _batches(rows):
        tail += [r for r in batch if r[1] and (r[1][0][:1].isalnum() or any(map(tidy, r[1])))]
        held = min(BATCH, HEAD_CELLS // (len(batch[0][1]) + 1))
        yield tail[: -held - 1]
        tail = tail[-held - 1 :]
    if count := footnotes([row for _, row in tail], table.separator, sites):
        first, last = tail[-count][0], tail[-1][0]
        what = f"{table.place(first)}" + (f" to {last}" if count > 1 else "")
        table.note(f"left out {what}, taken for a footnote.")
        table.tally.read += count
        table.tally.left_out["of notes"] += count
    yield tail[: len(tail) - count]


def _first(rows: Iterator[Row], table: Table) -> Iterator[Row]:
    """The rows in which to look for the header: fewer if they are very wide."""
    cells = 0
    for count, (line, row) in enumerate(islice(rows, HEAD)):
        _check_width(table, len(row), line)
        yield line, row
        cells += len(row)
        if cells > HEAD_CELLS and count > 10:
            return


def _check_width(table: Table, width: int, line: int) -> None:
    if width > MAX_COLUMNS:
        problem = f"{width:,} columns, and the limit is {MAX_COLUMNS:,}. Keep only those needed."
        raise table.error(problem, line)


def _headed(table: Table, head: list[Row], top: int, quoted: bool) -> tuple[Table, int]:
    """The table with its header and tags, and the position in `head` of the row below them."""
    (line, header), body = head[top], head[top + 1 :]
    if head[0][0] < line:
        table.note(f"took {table.place(line)} for the header, and left out what is above it.")
    tags = hxl_tags(header)
    if body and not tags and (tags := hxl_tags(body[0][1])):
        table.note(f"took {table.place(body.pop(0)[0])} for a row of HXL tags.")
    # R leaves the row names' column out of the header, and quotes the rest.
    rows = [row for _, row in body if row != header]
    one_longer = all(len(row) == len(header) + 1 for row in rows)
    if one_longer and any(row[-1] for row in rows) and (quoted or table.separator in (" ", "\t")):
        header = ["", *header]
    titles = [cell for _, row in head[:top] for cell in row if cell]
    return replace(table, header=header, header_line=line, titles=titles, tags=tags), len(
        head
    ) - len(body)


def _packed(table: Table, rows: Iterator[Row], tidy: Tidy) -> Table:
    """The table with all of its rows, and without columns that are empty and unnamed."""
    header = table.header
    stored = [Packed(tidy) for _ in header]
    lines, repeats = array("i"), 0
    for batch in _batches(rows):
        numbers, kept = zip(*batch, strict=True)
        # Nearly always, every row has the header's width, and none is the header again.
        if set(map(len, kept)) != {len(header)} or header[-1] in [r[-1].strip() for r in kept]:
            regular = [
                (n, _fitted(table, r, n, tidy)) for n, r in batch if not _same(r, header, tidy)
            ]
            repeats += len(batch) - len(regular)
            numbers, kept = zip(*regular, strict=True) if regular else ((), ())
        lines.extend(numbers)
        if len(lines) * len(stored) > MAX_BYTES:
            raise table.error(f"too large: the limit is {MAX_BYTES:,} cells. Keep those needed.")
        columns = list(zip_longest(*kept, fillvalue=""))
        # The rows of a sheet may be longer than its header.
        stored += [Packed(tidy, len(lines) - len(kept)) for _ in columns[len(stored) :]]
        for packed, cells in zip_longest(stored if kept else [], columns):
            packed.extend(cells or [""] * len(kept))

    every = np.arange(len(lines), dtype=np.int32)
    header, tags = ([*names, *[""] * len(stored)] for names in (header, table.tags))
    used = [c for c, cells in enumerate(stored) if header[c] or _is_filled(cells, every)]
    table.tally.read += repeats + int(np.count_nonzero(np.bincount(lines)))
    table.tally.left_out["of headings"] += repeats
    return replace(
        table,
        header=[header[c] for c in used],
        tags=[tags[c] for c in used] if table.tags else (),
        stored=[stored[c] for c in used],
        stored_lines=np.array(lines, np.int32),
        rows=every,
    )


def _same(row: list[str], header: list[str], tidy: Tidy) -> bool:
    header = header[1:] if len(row) < len(header) and not header[0] else header  # as R writes it
    return len(row) == len(header) and all(map(str.__eq__, map(tidy, row), header))


def _fitted(table: Table, row: list[str], line: int, tidy: Tidy) -> list[str]:
    width = len(table.header)
    _check_width(table, len(row), line)
    if not table.separator:
        return row
    if any(map(tidy, row[width:])) or (table.separator == " " and len(row) < width):
        raise table.error(
            f"{len(row)} fields, but the header has {width}. Give every row one field per "
            f"column, with quotation marks round any value that holds {table.separator!r}.",
            line,
        )
    return row[:width]


def _is_filled(cells: Packed, rows: np.ndarray) -> bool:
    return bool(re.search(rb"\w", cells.data)) or any(cells.take(rows).texts)
