"""Delimited text, workbooks and data frames as numbered rows of text; and writing CSV."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

from ...storage import atomic_path
from ..labels import as_text, clean
from ..options import MAX_BYTES, MAX_LINES, some
from ..vocabulary import FOOTNOTE
from .archives import ZIP, Choice, peek, unpacked
from .encodings import decode
from .table import Table

Source: TypeAlias = str | Path | pd.DataFrame
Row = tuple[int, list[str]]  # the number of a line, and its cells
BINARY = re.compile(
    rb"\xd0\xcf\x11\xe0|\x1f\x8b|%PDF|\x89|\(\xb5/\xfd|7z\xbc|Rar!|RDX|X\n\0\0|SQLite format"
)
BATCH = 100  # rows handled at a time: more would set off the garbage collector
CELLS = 200_000  # at most, in those rows
HEAD = 200  # the rows from which a file's separator and header are judged
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def source_name(source: Source, role: str) -> str:
    return f"the {role} data frame" if isinstance(source, pd.DataFrame) else str(source)


@contextmanager
def open_rows(
    source: Source, table: Table, sheet: Choice, labels: Sequence[str]
) -> Iterator[tuple[Table, Iterator[Row]]]:
    """The empty `table` with its separator or its sheet's name, and the rows of `source`."""
    if isinstance(source, pd.DataFrame):
        yield table, _frame_rows(source)
        return
    with unpacked(Path(source), sheet, table.note) as stream:
        if peek(stream).startswith(ZIP):
            yield _workbook_rows(stream, table, sheet)
        elif peek(stream).startswith(b"PAR1\x15"):
            yield table, _frame_rows(_parquet(stream, table))
        elif BINARY.match(peek(stream)):
            raise table.error("not text, Parquet or an .xlsx workbook. Save it as one of those.")
        else:
            yield _text_rows(decode(stream, table, labels), table)


def _text_rows(runs: Iterator[str], table: Table) -> tuple[Table, Iterator[Row]]:
    """Excel's line "sep=;" and Markdown's fences are blanked, which keeps the line numbers."""
    runs = (re.sub(r"(?m)^```\w*$", "", run) if "```" in run else run for run in runs)
    start = next(runs, "")
    declared = re.match(r'"?sep=([^"\n])"?\s*?\n', start, re.IGNORECASE)
    start = re.sub(r'\A"?(?i:sep)=.*', "", start)
    separator = declared[1] if declared else _separator(start)
    lines: Iterator[str] = chain.from_iterable(map(io.StringIO, chain([start], runs)))
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    table = replace(table, separator=separator, is_quoted=start.startswith('"'))
    return table, _split(lines, separator, table)


def batches(rows: Iterator[Row]) -> Iterator[list[Row]]:
    """Runs of rows: fewer if they are very wide."""
    for first in rows:
        yield [first, *islice(rows, min(BATCH, CELLS // (len(first[1]) + 1)))]


def _separator(text: str) -> str:
    """The one that gives the most even rows, or a space if none divides many."""
    head: list[str] = []
    figures = 0
    for line in islice(io.StringIO(text), HEAD):
        if figures > 1 and FOOTNOTE.match(line.lstrip(' "')):
            break  # the notes below a short table can outnumber its rows
        if line.strip() and not line.startswith("# "):
            head.append(line)
            figures += bool(re.search(r'[\t;|,]"?\d+"?([\t;|,]|$)', line))

    def even_rows(separator: str) -> int:
        try:
            widths = Counter(len(next(csv.reader([line], delimiter=separator))) for line in head)
        except csv.Error:  # a very long line is one field, and too long, by the wrong separator
            return 0
        del widths[1]
        return max(widths.values(), default=0) if widths.total() > len(head) / 3 else 0

    best = max("\t;|,", key=even_rows)
    return best if even_rows(best) else " "


def _split(lines: Iterator[str], separator: str, table: Table) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line, above = 1, ["", ""]
    try:
        for row in reader:
            last = reader.line_num
            if last > line and any(_holds_rows(cell, separator, len(above)) for cell in row):
                raise csv.Error
            yield line, row
            line, above = last + 1, row
    except csv.Error:
        problem = "a quotation mark is never closed, or this is not a table"
        raise table.error(f"{problem}. Mend the line, or save it again as CSV.", line) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a quoted cell has swallowed the rows below it, and is not just a long remark."""
    lines = [line for line in cell.splitlines()[1:] if line]
    return sum(line.count(separator) == width - 1 > 0 for line in lines) > len(lines) / 2


def _parquet(stream: IO[bytes], table: Table) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        with parquet.ParquetFile(io.BytesIO(stream.read())) as file:
            rows, columns = file.metadata.num_rows, file.metadata.num_columns
            if rows > MAX_LINES or rows * columns > MAX_BYTES // 8:
                raise table.error(f"too large, at {rows:,} rows. Keep only those needed.")
            return file.read().to_pandas(date_as_object=False)
    except (ArrowException, OSError):
        raise table.error("not a readable Parquet file. Save or download it again.") from None


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """The header and rows of a data frame, with its index if that holds labels or times."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [as_text(name) for name in frame.columns]
    columns = [_column_texts(column) for _, column in frame.items()]
    return enumerate(chain([header], map(list, zip(*columns, strict=True))))


def _column_texts(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "M":  # or every timestamp would be distinct
        column = column.dt.tz_localize(None).dt.normalize()
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # cells that are lists
        codes, values = pd.factorize(column.map(as_text))
    return np.array([as_text(value).replace("\0", "") for value in values], object)[codes]


def _workbook_rows(stream: IO[bytes], table: Table, sheet: Choice) -> tuple[Table, Iterator[Row]]:
    """The rows of the named sheet, or else of the first that shows more than a cover page."""
    import openpyxl

    data = io.BytesIO(stream.read())  # jumping about in a compressed stream is slow
    text = lru_cache(maxsize=1 << 16, typed=True)(as_text)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some programs record them wrongly
            if sheet.name:
                titles = [title for title in pages if title.lower() == sheet.name.lower()]
            else:
                titles = sorted(pages, key=lambda title: pages[title].sheet_state != "visible")
                titles.sort(key=lambda title: not _holds_table(pages[title]))
            values = pages[titles[0]].values if titles else []
            rows = [list(map(text, _without_padding(row))) for row in values]
    except MemoryError:
        raise
    except Exception:  # a damaged archive raises whatever its parser meets
        raise table.error("not a readable .xlsx workbook. Save it again.") from None
    if not titles:
        raise table.error(f"no sheet {sheet.name!r}. Give {sheet.flag} one of: {some(pages, 20)}.")
    if len(pages) > 1:
        if not sheet.name:
            table.note(f"read the sheet {titles[0]!r}; {sheet.flag} names another.")
        table = replace(table, name=f"{table.name} (sheet {titles[0]!r})")
    return table, enumerate(rows, 1)


def _without_padding(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """Formatting a whole row gives it thousands of empty cells."""
    end = len(row) - row.count(None)
    while row[end:].count(None) < len(row) - end:
        end += len(row) - end - row[end:].count(None)
    return row[:end]


def _holds_table(page: Any) -> bool:
    return sum(len(row) - row.count(None) > 1 for row in islice(page.values, 50)) > 1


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


@lru_cache(maxsize=1 << 14)
def unguard(cell: str) -> str:
    """Clean a cell, and undo the apostrophe that `write_csv` puts before a would-be formula."""
    cell = clean(cell)
    return cell.removeprefix("'") if FORMULA.match(cell) else cell
