"""A table of text cells that knows where each came from, and safe writing of one."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...model import Array
from ...storage import atomic_path
from ..labels import Labels, clean
from ..options import InputError, Note, ReadOptions, some
from ..vocabulary import MISSING, TOTAL, is_a
from .column import Column, Packed

FORMULA = re.compile(r"'*[=+\-@\t\r]")
NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/TWe+-]*")
SAMPLE = 1000  # the rows from which a column's kind is judged
LONG = 100_000  # rows, beyond which a column is unpacked only if it may be needed
# Leaving out rows for these reasons is what the user asked for, however many they are.
NOT_CHOSEN, OUTSIDE_WINDOW, NOT_LINKS = "not chosen", "outside the dates kept", "of no link"
MANY_ROWS = 0.25  # a larger share of rows left out for other reasons gets a note


@dataclass
class Tally:
    """The rows of one file below its header, blank ones apart."""

    file: str
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def used(self) -> int:
        return self.read - self.left_out.total()

    def settle(self, lines: Array, why: str) -> None:
        """Only these lines are still in use, and `why` is what the others were."""
        if (lost := self.used - int(np.count_nonzero(np.bincount(lines)))) > 0:
            self.left_out[why] += lost

    def __str__(self) -> str:
        reasons = ", ".join(f"{rows:,} {why}" for why, rows in (+self.left_out).items())
        counts = f"{self.read:,} read, {self.used:,} used, {self.left_out.total():,} left out"
        return f"{self.file}: {counts}" + (f" ({reasons})" if reasons else "")

    def doubt(self) -> str | None:
        expected = sum(self.left_out[why] for why in (NOT_CHOSEN, OUTSIDE_WINDOW, NOT_LINKS))
        lost = self.left_out.total() - expected
        if lost <= max(MANY_ROWS * (self.read - expected), 1):
            return None
        return (
            f"{self.file}: many rows were left out ({lost:,} of {self.read:,}). Check that this is "
            "meant; --tidy and --tidy-edges write what was kept."
        )


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)  # by role: "counts", "sites", "edges"


@dataclass(frozen=True)
class Table:
    """`table[c]` is the column under `header[c]`, and `lines` has each row's line in the file.

    Attributes:
        stored: Every row that was read, by column; `rows` are those still in use.
        titles: The cells above the header.
        tags: What a row of HXL tags calls each column, if there is one.
    """

    name: str
    header: list[str]
    header_line: int
    separator: str | None
    options: ReadOptions
    note: Note
    tally: Tally
    stored: Sequence[Column | Packed]
    stored_lines: Array
    rows: Array
    titles: Sequence[str] = ()
    tags: Sequence[str] = ()
    _taken: dict[int, Column] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: int) -> Column:
        if column not in self._taken:
            self._taken[column] = self.stored[column].take(self.rows)
        return self._taken[column]

    @property
    def columns(self) -> range:
        return range(len(self.header))

    @cached_property
    def lines(self) -> Array:
        return self.stored_lines[self.rows]

    @cached_property
    def sample(self) -> "Table":
        return self if len(self) <= SAMPLE else replace(self, rows=self.rows[:SAMPLE])

    def place(self, line: int) -> str:
        return f"{'line' if self.separator else 'row'} {line}"

    def places(self, rows: Array) -> str:
        lines = self.lines[rows]
        return some(map(self.place, lines), total=len(lines))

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

    def is_a(self, role: tuple[str, ...], column: int) -> bool:
        return is_a(role, self.header[column]) or bool(self.tags and is_a(role, self.tags[column]))

    def best_named(self, role: Sequence[str], among: Iterable[int]) -> list[int]:
        """The columns whose names fit a role best."""
        among = list(among)
        for names in filter(None, (self.header, self.tags)):
            for pattern in role:
                if hits := [column for column in among if is_a((pattern,), names[column])]:
                    return hits
        return []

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
        hits = self.best_named(role, self.columns if among is None else among)
        if len(hits) > 1:
            problem = f"the columns {some(map(self.title, hits))} could each be meant"
            raise self.error(f"{problem}. Choose one with {flag}.", self.header_line)
        return hits[0] if hits else None

    def keep(self, rows: Array, why: str | None = None) -> "Table":
        """Only the rows marked True. With `why`, the others are tallied as left out."""
        if rows.all():
            return self
        if why:
            self.tally.settle(self.lines[rows], why)
        return replace(self, rows=self.rows[rows])

    def with_columns(self, changed: Mapping[int, Column]) -> "Table":
        """With other text in some columns, given for the rows in use."""
        stored = list(self.stored)
        for position, column in changed.items():
            codes = np.zeros(len(self.stored_lines), column.codes.dtype)
            codes[self.rows] = column.codes
            stored[position] = Column(codes, column.texts)
        return replace(self, stored=stored)

    def share(self, column: int, test: Callable[[str], Any]) -> float:
        """The share of a column's filled cells that pass a test, in the first rows."""
        cells = self.sample[column]
        filled = cells.each(lambda cell: cell.casefold() not in MISSING)
        return cells.each(lambda cell: bool(test(cell)))[filled].mean() if filled.any() else 0.0

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells look like numbers."""
        return self.share(column, NUMERIC.fullmatch) > 0.5

    def categories(self, columns: Iterable[int]) -> list[int]:
        """Without those of a long table that differ in nearly every row, such as case numbers."""
        if len(self) <= LONG:
            return list(columns)
        return [column for column in columns if len(self.sample[column].texts) < 0.9 * SAMPLE]

    def body(self, keys: list[int], is_site: Callable[[str], bool] = lambda _: False) -> "Table":
        """Without totals and a row of units. `keys` are the columns that say whose row it is."""

        def is_total(cell: str) -> bool:
            return is_a(TOTAL, cell) and not is_site(cell)

        totals = np.any([self[key].each(is_total) for key in keys], axis=0)
        if (unlabelled := np.any([self[key].blank for key in keys], axis=0)).any():
            others = self.keep(unlabelled)
            for column in self.categories(self.columns[: 4 if len(self) > LONG else None]):
                totals[unlabelled] |= others[column].each(is_total)
        if totals.any():
            self.note(f"left out the totals in {self.places(totals)}.")
        table = self.keep(~totals, "of totals")
        first = [table[key][0] for key in keys] if len(table) else ["none"]
        unnamed = all(re.fullmatch(r"-?|[(\[].*[)\]]", c) and not is_site(c) for c in first)
        if unnamed and not any(NUMERIC.fullmatch(table.sample[c][0]) for c in table.columns):
            self.note(f"left out {self.place(table.lines[0])}, taken for a row of units.")
            return table.keep(np.arange(len(table)) > 0, "of units")
        return table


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
