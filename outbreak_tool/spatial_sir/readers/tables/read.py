"""From a file or a data frame to a Table."""

from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from ..labels import Labels, clean
from ..options import MAX_BYTES, MAX_COLUMNS, InputError, ReadOptions
from .archives import Choice
from .column import Packed, Tidy
from .formats import CELLS, HEAD, Row, Source, batches, open_rows, source_name, unguard
from .margins import header_position, regular_rows, with_header, without_footnotes
from .table import HEADINGS, Log, Table, Tally

# Turns the rows of a file that is not a table into one. The Table gives its name and separator.
Reshape = Callable[[Table, Iterator[Row]], Iterator[Row]]


def read_table(
    source: Source,
    role: str,
    options: ReadOptions,
    log: Log,
    labels: Sequence[str] = (),
    reshape: Reshape | None = None,
) -> Table:
    """Read the `role` ("counts", "sites", ...) table. `labels` are the sites, once known."""
    name, is_frame = source_name(source, role), isinstance(source, pd.DataFrame)
    log.tallies[role] = Tally(Path(name).name)
    table = Table(name, options, log.about(name), log.tallies[role])
    if role in log.tables and not reshape:
        table.tally.left_out[HEADINGS] = log.tables[role].tally.left_out[HEADINGS]
        return replace(log.tables[role], options=options, note=table.note, tally=table.tally)
    sheet = {
        "sites": Choice(options.sites_sheet, "--sites-sheet"),
        "edges": Choice(options.edges_sheet, "--edges-sheet"),
    }.get(role, Choice(options.sheet, "--sheet"))
    tidy, sites = clean if is_frame else unguard, Labels(labels)
    with open_rows(source, table, sheet, labels) as (table, rows):
        rows = reshape(table, rows) if reshape else rows
        rows = chain.from_iterable(without_footnotes(table, rows, tidy, sites))
        start = list(islice(rows, 12))
        start += islice(rows, min(HEAD - 12, CELLS // max([1, *(len(row) for _, row in start)])))
        if not start:
            raise InputError(f"{table.name}: there is nothing in it. Export the {role} again.")
        head = [(line, list(map(tidy, _within_width(table, line, row)))) for line, row in start]
        table, below = with_header(table, head, 0 if is_frame else header_position(head, sites))
        log.tables[role] = _with_rows(table, chain(start[below:], rows), tidy)
    return log.tables[role]


def _with_rows(table: Table, rows: Iterator[Row], tidy: Tidy) -> Table:
    """The table with all of its rows, and without columns that are empty and unnamed."""
    header = table.header
    stored, lines = [Packed(tidy) for _ in header], array("i")
    for batch in batches(rows):
        numbers, kept = zip(*batch, strict=True)
        # Nearly always, every row has the header's width, and none is the header again.
        if set(map(len, kept)) != {len(header)} or header[-1] in [r[-1].strip() for r in kept]:
            batch = [(n, _within_width(table, n, row)) for n, row in batch]
            if not (batch := regular_rows(table, batch, tidy)):
                continue
            numbers, kept = zip(*batch, strict=True)
        columns = list(zip_longest(*kept, fillvalue=""))
        # The rows of a sheet may be longer than its header.
        stored += [Packed(tidy, len(lines)) for _ in columns[len(stored) :]]
        lines.extend(numbers)
        if len(lines) * len(stored) > MAX_BYTES:
            raise table.error(f"too large: the limit is {MAX_BYTES:,} cells. Keep those needed.")
        for packed, cells in zip_longest(stored, columns):
            packed.extend(cells or [""] * len(kept))

    table.tally.read += int(np.count_nonzero(np.bincount(lines)))
    header = [*header, *[""] * (len(stored) - len(header))]
    every = np.arange(len(lines), dtype=np.int32)
    table = replace(table, header=header, stored=stored, stored_lines=np.array(lines), rows=every)
    return table.only([c for c, cells in enumerate(stored) if header[c] or cells.is_filled()])


def _within_width(table: Table, line: int, row: list[str]) -> list[str]:
    if len(row) > MAX_COLUMNS:
        problem = f"{len(row):,} columns, and the limit is {MAX_COLUMNS:,}"
        raise table.error(f"{problem}. Keep only those needed.", line)
    return row


@contextmanager
def within_memory(source: Source, role: str) -> Iterator[None]:
    """Running out of memory on a file is a fault of its size, like passing a limit."""
    try:
        yield
    except MemoryError:
        problem = f"{source_name(source, role)}: too large for the memory that is free"
        raise InputError(f"{problem}. Keep only the rows and columns needed.") from None
