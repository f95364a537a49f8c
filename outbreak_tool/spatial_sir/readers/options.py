"""The reading options, and the limits."""

import math
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from typing import Literal, get_args, get_origin

from spatial_sir.errors import InputError

MAX_SITES = 12_000
MAX_STEPS = 1000
# Of one file. A tidy table of the most sites and steps is within each.
MAX_BYTES = 500 * 10**6
MAX_LINES = 15 * 10**6
MAX_COLUMNS = 100_000

Note = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read the files. Each field is the flag of the same name, and None means "detect".

    `spatial-sir check --help` and outbreak_tool/docs/input-formats.md describe the flags.
    """

    layout: Literal["long", "wide", "cases"] | None = None
    site_column: str | None = None
    time_column: str | None = None
    year_column: str | None = None
    count_column: str | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    label_column: str | None = None
    population_column: str | None = None
    weight_column: str | None = None
    polygon_column: str | None = None
    group_column: str | None = None

    encoding: str | None = None
    sheet: str | None = None
    sites_sheet: str | None = None
    edges_sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    missing: tuple[str, ...] = ()
    zero: tuple[str, ...] = ()
    layer: str | None = None

    date_order: Literal["dmy", "mdy"] | None = None
    week_start: Literal["monday", "sunday"] | None = None
    dates_mark: Literal["start", "end"] | None = None
    drop_undated: bool = False
    weekly: bool = False
    since: str | int | date | None = None
    until: str | int | date | None = None
    first_date: str | date | None = None
    step_days: int = 7
    as_of_column: str | None = None
    as_of: str | date | None = None

    cumulative: bool | None = None
    rolling: int | None = None
    absent: Literal["missing", "zero"] = "missing"
    negatives: Literal["stop", "zero", "missing"] = "stop"
    duplicates: Literal["stop", "sum", "last"] = "stop"
    round_counts: bool = False

    rename: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    unknown_sites: Literal["stop", "drop"] = "stop"
    sum_population: bool = False
    total: str | None = None
    population: float | None = None
    directed: bool = False
    tests_column: str | None = None
    time_unit: Literal["week", "month"] | None = None
    allow_loss: bool = False

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if (allowed := choices(name)) and value not in (*allowed, getattr(ReadOptions, name)):
                raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
        for name in ("missing", "zero", "ignore"):
            value = getattr(self, name)
            object.__setattr__(self, name, (value,) if isinstance(value, str) else tuple(value))
        if both := set(self.zero) & set(self.missing):
            raise InputError(f"{min(both)!r} is given to both --zero and --missing. Choose one.")
        if self.as_of is not None and self.as_of_column is None:
            raise InputError("--as-of needs --as-of-column, the column that dates each version.")
        if self.total is not None and not self.total.strip():
            raise InputError("--total needs a label for the sum of all sites, such as US.")
        if self.rolling is not None and not 1 <= self.rolling <= 366:
            raise InputError(f"--rolling must be from 1 to 366 days, not {self.rolling}.")
        if self.population is not None and not 1 <= self.population < math.inf:
            raise InputError(f"--population must be a number of persons, not {self.population}.")
        if not 1 <= self.step_days <= 366:
            raise InputError(f"--step-days must be from 1 to 366, not {self.step_days}.")


def choices(option: str) -> tuple[str, ...]:
    """The values that an option's type allows, if it lists them."""
    hint = ReadOptions.__annotations__[option]
    return next((get_args(h) for h in (hint, *get_args(hint)) if get_origin(h) is Literal), ())


def quoted(text: str) -> str:
    """A flag's value as it would be typed in a shell."""
    return f'"{text}"' if re.fullmatch(r"[\w .=-]*'[\w .='-]*", text) else shlex.quote(text)


def some(items: Iterable[object], limit: int = 6, total: int | None = None) -> str:
    """A list for a message, cut short if long. A `total` saves going through the rest."""
    items = iter(items)
    texts = [str(item) for item in islice(items, limit)]
    more = sum(1 for _ in items) if total is None else total - len(texts)
    return ", ".join(texts) + (f" and {more} more" if more else "")
