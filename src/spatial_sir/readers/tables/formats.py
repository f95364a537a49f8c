"""From a text file, a workbook or a data frame to numbered rows of text."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pandas as pd

from ..labels import as_text
from ..options import InputError, some
from ..vocabulary import FOOTNOTE

Row = tuple[int, list[str]]
HEAD = 200  # the rows from which a file's separator and header are judged


def split(text: Iterator[str], name: str) -> tuple[Iterator[Row], str, bool]:
    """Runs of lines as rows, their separator, and whether the text opens with a quotation mark."""
    start = next(text, "")
    declared = re.match(r'"?sep=([^"\n])"?\s*?\n', start, re.IGNORECASE)
    # Blanked, not removed, to keep the line numbers.
    start = re.sub(r'\A"?(?i:sep)=.*', "", start)
    runs: Iterator[str] = (
        re.sub(r"(?m)^```\w*$", "", run) if "```" in run else run for run in chain([start], text)
    )
    start = next(runs)
    separator = declared[1] if declared else _separator(start)
    lines: Iterator[str] = chain.from_iterable(map(io.StringIO, chain([start], runs)))
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return _rows(lines, separator, name), separator, start.startswith('"')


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

    return max(" \t;|,", key=lambda separator: separator != " " and even_rows(separator))


def _rows(lines: Iterator[str], separator: str, name: str) -> Iterator[Row]:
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
        raise InputError(
            f"{name}, line {line}: a quotation mark is never closed, or this is not a table. "
            "Mend the line, or save the file again as CSV."
        ) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a quoted cell has swallowed the rows below it, and is not just a long remark."""
    lines = [line for line in cell.splitlines()[1:] if line]
    return sum(line.count(separator) == width - 1 > 0 for line in lines) > len(lines) / 2


def frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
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


def workbook_rows(
    stream: IO[bytes], name: str, sheet: str | None, flag: str
) -> tuple[Iterator[Row], str | None]:
    """The rows of the named sheet, or else of the first table; and its title, if there are more."""
    import openpyxl

    data = io.BytesIO(stream.read())  # jumping about in a compressed stream is slow
    text = lru_cache(maxsize=1 << 16, typed=True)(as_text)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some programs record them wrongly
            if sheet:
                titles = [title for title in pages if title.lower() == sheet.lower()]
            else:
                titles = sorted(pages, key=lambda title: not _holds_table(pages[title]))
            values = pages[titles[0]].values if titles else []
            rows = [list(map(text, _without_padding(row))) for row in values]
    except MemoryError:
        raise
    except Exception:  # a damaged archive raises whatever its parser meets
        raise InputError(f"{name}: not a readable .xlsx workbook. Save it again.") from None
    if not titles:
        raise InputError(f"{name}: no sheet {sheet!r}. Give {flag} one of: {some(pages, 20)}.")
    return enumerate(rows, 1), titles[0] if len(pages) > 1 else None


def _without_padding(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """Formatting a whole row gives it thousands of empty cells."""
    end = len(row) - row.count(None)
    while row[end:].count(None) < len(row) - end:
        end += len(row) - end - row[end:].count(None)
    return row[:end]


def _holds_table(page: Any) -> bool:
    """Whether a sheet is more than a cover page."""
    return sum(len(row) - row.count(None) > 1 for row in islice(page.values, 50)) > 1
