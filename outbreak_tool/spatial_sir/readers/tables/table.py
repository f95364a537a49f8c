"""A table of text cells that knows where each came from, and what became of its rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ...model import Array
from ..labels import Labels, clean
from ..options import Note, ReadOptions, some
from ..remedies import Offer, Stop
from ..vocabulary import MISSING, is_a
from .column import Column, Packed

NUMERIC = re.compile(r"[-+]?\d[\d\s.,:/TWe+-]*")
SAMPLE = 1000  # the rows from which a column's kind is judged
LONG = 100_000  # rows, beyond which a column is unpacked only if it may be needed
NOT_CHOSEN, OUTSIDE_WINDOW, HEADINGS = "not chosen", "outside the dates kept", "of headings"
TITLE = "title"  # the column that is made of the titles of stacked tables


@dataclass
class Tally:
    """The rows of one file below its header, blank ones apart, and why some were left out.

    `dropped` has the stored rows that each reason took from the table, and `cases` their cases.
    """

    file: str
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    dropped: list[tuple[str, Array]] = field(default_factory=list)
    cases: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def used(self) -> int:
        return self.read - self.left_out.total()

    def skip(self, rows: int, why: str) -> None:
        """Count rows that never became part of the table."""
        self.read += rows
        self.left_out[why] += rows

    def settle(self, lines: Array, why: str) -> None:
        """Only these lines are still in use, and `why` is what the others were."""
        if (lost := self.used - int(np.count_nonzero(np.bincount(lines)))) > 0:
            self.left_out[why] += lost

    def __str__(self) -> str:
        reasons = ", ".join(f"{rows:,} {why}" for why, rows in (+self.left_out).items())
        counts = f"{self.read:,} read, {self.used:,} used, {self.left_out.total():,} left out"
        return f"{self.file}: {counts}" + (f" ({reasons})" if reasons else "")


@dataclass
class Log:
    """What was assumed and what was left out in reading, for `check` to show."""

    notes: list[str] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)  # by role: "counts", "sites", "edges"
    tables: dict[str, "Table"] = field(default_factory=dict)  # as loaded, for trying other flags

    def about(self, name: str) -> Note:
        """A function that adds a note on this file."""
        return lambda text: self.notes.append(f"{Path(name).name}: {text}")


@dataclass(frozen=True)
class Table:
    """`table[c]` is the column under `header[c]`, and `lines` has each row's line in the file.

    Attributes:
        is_quoted: Whether the text opens with a quotation mark.
        stored: Every row that was read, by column; `rows` are those still in use.
        titles: The cells above the header.
        tags: What a row of HXL tags calls each column, if there is one.
    """

    name: str
    options: ReadOptions
    note: Note
    tally: Tally
    separator: str | None = None
    is_quoted: bool = False
    header: Sequence[str] = ()
    header_line: int = 0
    stored: Sequence[Column | Packed] = ()
    stored_lines: Array = field(default_factory=lambda: np.empty(0, int))
    rows: Array = field(default_factory=lambda: np.empty(0, int))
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

    def locate(self, text: str, columns: Iterable[int]) -> tuple[int, int]:
        """The line and the column in which a text first stands."""
        row, column = min((self[c].first(text), c) for c in columns if text in self[c].texts)
        return self.lines[row], column

    def title(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def flag_value(self, column: int) -> str:
        """What a flag calls a column: its heading, or if that is blank or shared its number."""
        name = self.header[column]
        return name if name and self.header.count(name) == 1 else str(column + 1)

    def error(
        self,
        problem: str,
        line: int | None = None,
        column: int | None = None,
        offers: Sequence[Offer] = (),
    ) -> Stop:
        place = [self.name] if line is None else [self.name, self.place(line)]
        place += [] if column is None else [f"column {self.title(column)}"]
        return Stop(f"{', '.join(place)}: {problem}", offers)

    def lacks(self, problem: str, remedy: str, offers: Sequence[Offer] = ()) -> Stop:
        problem += f". The columns are {some(map(self.title, self.columns), 25)}. {remedy}."
        return self.error(problem, self.header_line, offers=offers)

    def names(self, column: int) -> list[str]:
        return [self.header[column], self.tags[column]] if self.tags else [self.header[column]]

    def is_a(self, role: tuple[str, ...], column: int) -> bool:
        return any(is_a(role, name) for name in self.names(column))

    def rank(self, role: tuple[str, ...], column: int) -> float:
        """How well a column's name fits a role: 0 if not at all. A tag counts for less."""
        names = enumerate(self.names(column))
        fits = (
            len(role) - k - i / 2 for i, n in names for k, p in enumerate(role) if is_a((p,), n)
        )
        return max(fits, default=0)

    def column(self, name: str, flag: str) -> int:
        """The column that the user named by `flag`, or numbered from 1."""
        names = Labels(self.header)
        if (column := names.find(clean(name))) is not None:
            return column
        if name.isdecimal() and int(name) - 1 in self.columns:
            return int(name) - 1
        remedy = f"Correct {flag}: the nearest is {names.nearest(name)!r}"
        raise self.lacks(f"no single column is called {name!r}", remedy)

    def find(
        self, given: str | None, role: Sequence[str], flag: str, among: Iterable[int] | None = None
    ) -> int | None:
        """The column that the user named, or else the one whose name best fits a role."""
        if given is not None:
            return self.column(given, flag)
        ranks = {c: self.rank(tuple(role), c) for c in (self.columns if among is None else among)}
        best = max(ranks.values(), default=0)
        if len(hits := [column for column in ranks if 0 < ranks[column] == best]) > 1:
            problem = f"the columns {some(map(self.title, hits))} could each be meant"
            option = flag[2:].replace("-", "_")
            offers = [(f"it is {self.title(c)}", {option: self.flag_value(c)}) for c in hits]
            problem += f". Choose one with {flag}."
            raise self.error(problem, self.header_line, offers=offers * flag.startswith("--"))
        return hits[0] if hits else None

    def besides(self, *columns: int | None) -> list[int]:
        return [column for column in self.columns if column not in columns]

    def keep(self, rows: Array, why: str | None = None) -> "Table":
        """Only the rows marked True. With `why`, the others are tallied as left out."""
        if rows.all():
            return self
        if why:
            self.tally.settle(self.lines[rows], why)
            self.tally.dropped += [] if why == HEADINGS else [(why, self.rows[~rows])]
        return replace(self, rows=self.rows[rows])

    def only(self, columns: Sequence[int]) -> "Table":
        return replace(
            self,
            header=[self.header[c] for c in columns],
            stored=[self.stored[c] for c in columns],
            tags=[self.tags[c] if c < len(self.tags) else "" for c in columns] if self.tags else (),
        )

    def with_column(self, column: int, cells: Column) -> "Table":
        """With other text in a column, given for the rows in use."""
        stored, codes = list(self.stored), np.zeros(len(self.stored_lines), cells.codes.dtype)
        codes[self.rows] = cells.codes
        stored[column] = Column(codes, cells.texts)
        return replace(self, stored=stored)

    def filled_down(self, column: int) -> "Table":
        self.note(f"a blank in column {self.title(column)} repeats the value above it.")
        return self.with_column(column, self[column].filled_down())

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
