"""From a text file, a workbook or a data frame to numbered rows of text."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .options import InputError, some

Rows = list[tuple[int, list[str]]]
Note = Callable[[str], None]

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
CODE_PAGES += ["cp874", "cp850", "mac_roman", "gbk", "cp932", "cp949", "big5"]
# What cp1252 text holds beyond ASCII: accented letters in ones and twos, and common signs.
WESTERN = re.compile("[À-ÿŠšŽžŒœ\xa0\u2018\u2019“”\u2013—…€°µ²ºª\xb4«»±©]{1,2}")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a readable file.") from None


def decode(data: bytes, name: str, encoding: str | None, labels: list[str], note: Note) -> str:
    """Decode by the file's own mark, else as UTF-8, else by `encoding`, else on evidence."""
    marked = next((codec for mark, codec in MARKS.items() if data.startswith(mark)), None)
    if not marked and data[:200].count(0) > len(data[:200]) / 4:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"{name}: not valid {marked} text. Save it as UTF-8 CSV.") from None
        line = len(data[: error.start + 1].splitlines())
    if encoding:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            raise InputError(
                f"{name}: cannot be read with --encoding {encoding}. Name its code page, such as "
                "cp1252, or save it as UTF-8."
            ) from None

    # A code page is right if it spells the site table's names.
    accented = [label for label in labels if not label.isascii()]
    found = {
        page: sum(label.encode(page, "xmlcharrefreplace") in data for label in accented)
        for page in CODE_PAGES
    }
    best = max(found, key=found.__getitem__)
    if found[best] > found["cp1252"]:
        note(f"not UTF-8; read in the encoding {best}, which spells the sites' names.")
        return data.decode(best, "replace")

    def western(run: str) -> str:
        return run.encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    # Decoding only the stray bytes also mends a UTF-8 file that was edited on Windows.
    text, stray = data.decode("utf-8", "surrogateescape"), re.compile("[\udc80-\udcff]+")
    if all(WESTERN.fullmatch(western(run)) for run in set(stray.findall(text))):
        text = stray.sub(lambda run: western(run[0]), text)
        note(
            f"line {line} is not UTF-8; read in the encoding cp1252 (Western European). "
            "If names look wrong, give --encoding."
        )
        return text
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(data, cp_isolation=CODE_PAGES)]
    raise InputError(
        f"{name}, line {line}: the text is not UTF-8, and its encoding is uncertain. Save it as "
        f"UTF-8, or name the code page with --encoding (perhaps {some(guesses[:3] or CODE_PAGES)})."
    )


def split(text: str, name: str) -> tuple[Rows, str]:
    """Split text into rows, and return them with the separator that gives the most even ones."""
    text = re.sub(r"\r\n?", "\n", text).replace("\0", "").rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?\s*?\n', text, re.IGNORECASE)
    # Blanked, not removed, to keep the line numbers.
    text = re.sub(r'(?m)\A"?(?i:sep)=.*|^```\w*$', "", text)
    head = [line for line in islice(io.StringIO(text), 200) if line.strip()]
    head = [line for line in head if not line.startswith("# ")]

    def even_rows(separator: str) -> int:
        lengths = (len(next(csv.reader([line], delimiter=separator))) for line in head)
        widths = Counter(length for length in lengths if length > 1)
        return max(widths.values(), default=0) if widths.total() > len(head) / 3 else 0

    rows: Rows = []
    line = 1
    try:
        separator = declared[1] if declared else max("\t;|,", key=even_rows)
        if not declared and not even_rows(separator):
            separator, text = " ", re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            width = len(rows[-1][1]) if rows else 2
            if reader.line_num > line and any(_holds_rows(c, separator, width) for c in row):
                raise csv.Error
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quotation mark is never closed, or this is not a table. "
            "Mend the line, or save the file again as CSV."
        ) from None
    return rows, separator


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a quoted cell has swallowed the rows below it, and is not just a long remark."""
    lines = [line for line in cell.splitlines()[1:] if line]
    return sum(line.count(separator) == width - 1 > 0 for line in lines) > len(lines) / 2


def as_text(value: Any) -> str:
    """A typed cell, spelled so that it reads back without ambiguity."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime):
        return value.date().isoformat()
    if isinstance(value, float | np.floating):
        # A fourth decimal shows that the point in 1.125 does not separate thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", str(value).removesuffix(".0"))
    return str(value)


def frame_rows(frame: pd.DataFrame) -> Rows:
    """The header and rows of a data frame, with its index if that holds labels or times."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    rows = [frame.columns, *frame.itertuples(index=False, name=None)]
    return [(number, [as_text(cell) for cell in row]) for number, row in enumerate(rows)]


def workbook_rows(data: bytes, name: str, sheet: str | None, flag: str) -> tuple[Rows, str | None]:
    """The rows of the named sheet, or else of the first table; and its title, if there are more."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not used
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some programs record them wrongly
            if sheet:
                titles = [title for title in pages if title.lower() == sheet.lower()]
            else:
                titles = sorted(pages, key=lambda title: not _holds_table(pages[title]))
            rows = list(pages[titles[0]].values) if titles else []
    except Exception:  # a damaged archive raises whatever its parser meets
        raise InputError(f"{name}: not a readable .xlsx workbook. Save it again.") from None
    if not titles:
        raise InputError(f"{name}: no sheet {sheet!r}. Give {flag} one of: {some(pages, 20)}.")
    texts = [(number, [as_text(cell) for cell in row]) for number, row in enumerate(rows, 1)]
    return texts, titles[0] if len(pages) > 1 else None


def _holds_table(page: Any) -> bool:
    """Whether a sheet is more than a cover page."""
    return sum(len(row) - row.count(None) > 1 for row in islice(page.values, 50)) > 1
