"""Columns of text, held so that millions of rows take little memory or time."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ...model import Array

Tidy = Callable[[str], str]  # cleans a cell
SLICE = 1 << 18  # bytes of a packed column that are unpacked at a time
TIME_OF_DAY = re.compile(r"(?<=\d)(?:[T ]|, |(?<=\d{4}):)\d\d?:\d\d[^\0]*")


@dataclass(frozen=True)
class Column:
    """Row i holds `texts[codes[i]]`. The texts are distinct, in order of first appearance.

    A column has few distinct texts, so work on text is done once for each and not for each row.
    """

    codes: Array
    texts: list[str]

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        seen: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(seen.__getitem__, cells), np.int32)
        return cls(codes.astype(np.min_scalar_type(len(seen))), list(seen))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]

    @property
    def blank(self) -> Array:
        return self.each(lambda text: not text)

    def cells(self) -> Array:
        return self.each(str, object)

    def each(self, function: Callable[[str], Any], dtype: type = bool) -> Array:
        """The function's value in every row."""
        return np.array([function(text) for text in self.texts], dtype)[self.codes]

    def first(self, text: str) -> int:
        """The first row that holds the text."""
        return int(np.argmax(self.codes == self.texts.index(text)))

    def mapped(self, function: Callable[[str], str]) -> "Column":
        changed = Column.of(map(function, self.texts))
        return Column(changed.codes[self.codes], changed.texts)

    def filled_down(self) -> "Column":
        """With each blank replaced by the text above it."""
        return self.take(np.maximum.accumulate(np.where(self.blank, 0, np.arange(len(self)))))

    def take(self, rows: Array) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        texts = [self.texts[code] for code in used.tolist()]
        return Column(codes.astype(np.min_scalar_type(len(texts))), texts)


def groups(keys: Sequence[Array]) -> Array:
    """Numbers the rows from 0, alike where all the keys are alike, in order of appearance."""
    group = np.zeros(len(keys[0]), np.int64)
    for codes, values in map(pd.factorize, keys):
        group = pd.factorize(group * len(values) + codes)[0]
    return group


def are_distinct(keys: Sequence[Array]) -> bool:
    """Whether no two rows are alike in all the keys."""
    return bool(groups(keys).max() + 1 == len(keys[0]))


def joined(columns: Sequence[Column], between: str) -> Column:
    group = groups([column.codes for column in columns])
    firsts = pd.Series(group).drop_duplicates().index
    texts = Column.of(between.join(column[row] for column in columns) for row in firsts)
    return Column(texts.codes[group], texts.texts)


class Packed:
    """A column as it was read. Most of a line list's are never needed, and stay as bytes."""

    def __init__(self, tidy: Tidy, size: int = 0) -> None:
        self.tidy, self.size = tidy, size
        self.data = bytearray(size)  # each cell, followed by a zero byte
        self.whole: Column | None = None

    def extend(self, cells: Sequence[str]) -> None:
        self.data += ("\0".join(cells) + "\0").encode(errors="surrogatepass")
        self.size += len(cells)

    def take(self, rows: Array) -> Column:
        """Unpacks only as far as the last of `rows`."""
        needed = int(rows.max()) + 1 if len(rows) else 0
        if self.whole is None and (needed > self.size / 2 or len(self.data) < SLICE):
            self.whole, self.data = self._unpack(self.size), bytearray()
        column = self._unpack(needed) if self.whole is None else self.whole
        return column if len(rows) == len(column) else column.take(rows)

    def is_filled(self) -> bool:
        return bool(re.search(rb"\w", self.data)) or any(self.take(np.arange(self.size)).texts)

    def _unpack(self, size: int) -> Column:
        seen: dict[str, int] = defaultdict(count().__next__)
        codes = np.empty(size, np.int32)
        start = done = 0
        while done < size:
            end = self.data.find(0, min(start + SLICE, len(self.data) - 1))
            text = self.data[start:end].decode(errors="surrogatepass")
            if len(self.data) > SLICE and ":" in text:  # or every timestamp would be distinct
                text = TIME_OF_DAY.sub("", text)
            cells = text.split("\0")[: size - done]
            codes[done : done + len(cells)] = np.fromiter(map(seen.__getitem__, cells), np.int32)
            start, done = end + 1, done + len(cells)
        return Column(codes, list(seen)).mapped(self.tidy)
