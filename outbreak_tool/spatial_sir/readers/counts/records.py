"""Counts as a file lists them, and the regular times that they lie on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..options import MAX_STEPS, some
from ..remedies import offer
from ..tables.table import Table
from ..times.months import MEAN_MONTH, month_start, spelled_month
from ..times.read import Calendar
from ..times.spellings import parse_time
from ..times.week_numbers import first_day, year_and_week

LONG_GAP = 26  # intervals, or weeks if they are shorter, with no row
IMPLAUSIBLE_GAP = 5 * 365  # days


@dataclass(frozen=True)
class Records:
    """`rows` has site, time (a day, month or step), count and line: one per cell or case.

    `unused` are the table's other columns, which may say what part of a count a row holds. If the
    file has versions, `versions` are their ordinal days, and `rows` has a version too.
    """

    table: Table
    labels: list[str]
    rows: pd.DataFrame
    calendar: Calendar
    unused: Sequence[int] = ()
    count_names: Sequence[str] = ()
    are_cases: bool = False
    versions: Array | None = None

    @property
    def kind(self) -> str:
        return self.calendar.kind

    @property
    def mark(self) -> str | None:
        return self.table.options.dates_mark or self.calendar.mark

    @property
    def cases(self) -> float:
        """Of versions the last counts, and of running totals the last before each restart."""
        has_versions = self.versions is not None and not self.are_cases
        if not (has_versions or self.table.options.cumulative):
            return self.rows["count"].sum()
        cells = self.rows.groupby(["site", "time", *["version"] * has_versions])["count"]
        counts = cells.sum(min_count=1).groupby(["site", "time"]).tail(1).dropna()
        stands = ~(counts.groupby("site").shift(-1) >= counts / 2)
        return (counts[stands] if self.table.options.cumulative else counts).sum()

    def with_rows(self, rows: pd.DataFrame, why: str) -> "Records":
        """With fewer rows. `why` is what the others were, for the tallies of rows and of cases."""
        fewer, tally = replace(self, rows=rows.reset_index(drop=True)), self.table.tally
        if len(rows) < len(self.rows):
            tally.settle(rows["line"].to_numpy(), why)
            tally.cases[why] += self.cases - fewer.cases
        return fewer

    def show(self, time: float) -> str:
        if self.kind == "month":
            return f"{month_start(int(time)):%Y-%m}"
        return f"step {int(time)}" if self.kind == "step" else str(date.fromordinal(int(time)))

    def span(self, first: int, last: int) -> str:
        """Two of the times, each with its first line in the file."""
        lines = (self.rows["line"][self.rows["time"] == time].iloc[0] for time in (first, last))
        one, other = map(self.table.place, lines)
        return f"from {self.show(first)} ({one}) to {self.show(last)} ({other})"

    def cells(self, rows: pd.DataFrame) -> str:
        """Some of the rows, for a message."""
        cells = (
            f"{self.labels[row.site]} at {self.show(row.time)} "
            f"({row.count:.10g}, {self.table.place(row.line)})"
            for row in rows.head(10).itertuples()
        )
        return some(cells, total=len(rows))


def cell_rows(table: Table, site: Array, time: Array, count: Array) -> pd.DataFrame:
    """`Records.rows`, from arrays that broadcast to the counts' shape: (row,) or (row, column)."""
    line = table.lines if count.ndim == 1 else table.lines[:, None]
    given = {"site": site, "time": time, "count": count, "line": line}
    flat = {name: np.broadcast_to(a, count.shape).ravel() for name, a in given.items()}
    return pd.DataFrame(flat, copy=False)


def interval(records: Records) -> int:
    """The spacing of the times, allowing for absent ones."""
    if (days := records.table.options.rolling or 1) > 1:
        return days
    if records.kind in ("week", "month", "step"):
        return 7 if records.kind == "week" else 1
    rows, times = records.rows, np.unique(records.rows["time"])
    if len(times) == 1:
        problem = f"the only time is {records.show(times[0])}. Give at least two intervals."
        raise records.table.error(problem)
    gaps = np.diff(times)
    step, usual = int(np.gcd.reduce(gaps)), int(pd.Series(gaps).mode()[0])
    if records.are_cases:
        return 1 if step % 7 else 7
    if step == usual or step % 7 == 0 or gaps.min() == step > 1:
        return step
    # Rows, not distinct dates, vote on the rhythm, so that one mistyped date stands out.
    rhythm = max(usual, 7)
    phase = rows["time"] % rhythm
    odd = rows[phase != phase.mode()[0]]
    if usual < 7 and len(odd) > len(rows) / 2:
        return step
    problem = f"{records.show(odd['time'].iloc[0])} is out of step with the other dates, which are "
    problem += f"mostly {rhythm} days apart. Correct it, or write weeks or months, as in 2016-W05."
    offers = [offer("they are running totals, at uneven dates", cumulative=True, weekly=True)]
    raise records.table.error(problem, odd["line"].iloc[0], offers=offers)


def check_length(records: Records, size: int, step: int) -> None:
    """Refuse a series of too many intervals, or one that is mostly a gap, as a wrong year makes."""
    table, options = records.table, records.table.options
    times = np.unique(records.rows["time"])
    gaps = np.diff(times, append=times[-1])
    in_days, is_dated, finding = records.kind not in ("step", "month"), records.kind != "step", ""
    gap = round(gaps.max() * MEAN_MONTH) if records.kind == "month" else gaps.max()
    if gaps.max() > max(LONG_GAP * (max(step, 7) if in_days else 1), np.ptp(times) / 2):
        length = f"{gap / 365.25:.0f} years" if gap > 730 else f"{gap // 7} weeks"
        ends = records.span(*times[gaps.argmax() :][:2])
        finding = f"there is a gap of {length if is_dated else f'{gap} steps'}, {ends}"
    if size > MAX_STEPS:
        problem = f"{size} time steps, {records.span(times[0], times[-1])}, and the limit is "
        problem += f"{MAX_STEPS}. Choose a window with --since and --until."
        can_sum = in_days and step == 1 and not options.weekly and not finding
        offers = [offer("weeks will do", can_sum and size < 7 * MAX_STEPS, weekly=True)]
        raise table.error(problem + (finding and f" Also, {finding}."), offers=offers)
    if finding and gap > IMPLAUSIBLE_GAP and None in (options.since, options.until):
        remedy = "Correct the dates, which a spreadsheet may have rewritten, or choose among them"
        raise table.error(f"{finding}. {remedy} with --since and --until.")
    if finding:
        table.note(f"{finding}. Check the dates either side; --since and --until leave some out.")


def window_limit(records: Records, name: str) -> int | None:
    """The time that --since or --until gives."""
    options = records.table.options
    if (text := getattr(options, name)) is None:
        return None
    # A numbered week is one of the file's own calendar.
    week = year_and_week(str(text), bare=True) if records.kind == "week" else None
    if week and (day := first_day(*week, records.calendar.weekday)):
        return day
    if records.kind == "month" and (month := spelled_month(str(text), bare=True)):
        return month
    time = parse_time(text, options, name=f"--{name}")
    if isinstance(time, int) != (records.kind == "step"):
        need = "a step number" if records.kind == "step" else "a date"
        raise records.table.error(f"--{name} must be {need}, like the file's times, not {text}.")
    return time if isinstance(time, int) else records.calendar.time_of(time.toordinal())
