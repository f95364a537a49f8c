"""Periods, dates and numbers, between users' units and the model's."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from spatial_sir.readers import InputError, Outbreak, ReadOptions, parse_time
from spatial_sir.readers.times.months import MEAN_MONTH, month_start, spelled_month

Period = str | float | timedelta
_DAYS = {"h": 1 / 24, "hour": 1 / 24, "d": 1, "day": 1, "w": 7, "week": 7, "month": MEAN_MONTH}


def in_steps(period: Period, interval_days: float | None, flag: str) -> float:
    """A period such as 7d, 1w, 36h or 1.5steps, in reporting intervals.

    A bare number is taken only where it cannot be mistaken: with daily or undated counts.
    """
    text = f"{period / timedelta(days=1)}d" if isinstance(period, timedelta) else str(period)
    parts = re.fullmatch(
        r"(\d+\.?\d*|\.\d+) *(?:(h|hour|d|day|w|week|month|step)s?)?", text.strip().lower()
    )
    if parts and not float(parts[1]) and flag == "--latent-period":
        raise InputError(f"{flag} must be above 0. For no latent period, leave it out.")
    if not parts or not float(parts[1]) > 0:
        raise InputError(f"{flag}: {text!r} is not a period. Write it as 7d, 1w, 36h or 1.5steps.")
    value, unit = float(parts[1]), parts[2]
    if unit is None and interval_days not in (None, 1):
        raise InputError(f"{flag}: {text} needs a unit. Write {text}d, {text}w or {text}steps.")
    if unit in (None, "step"):
        return value
    if interval_days is None:
        raise InputError(
            f"{flag}: the counts have step numbers, not dates, so {text} has no length in steps. "
            "Give it in steps, as in 1.5steps, or date them with --first-date and --step-days."
        )
    return value * _DAYS[unit] / interval_days


def time_in(
    outbreak: Outbreak, given: str | int | date, flag: str, options: ReadOptions | None = None
) -> pd.Timestamp | int:
    """A date or step typed by a user. Where the counts are monthly, 2024-03 is a month."""
    if outbreak.monthly and (month := spelled_month(str(given), bare=True)) is not None:
        return pd.Timestamp(month_start(month))
    return parse_time(given, options, name=flag)


def within(value: Any, flag: str, low: float, high: float, *, whole: bool = False) -> None:
    """Raise InputError unless the value is a number from `low` to `high`."""
    if not isinstance(value, Integral if whole else Real) or not low <= value <= high:  # type: ignore[operator]
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{flag} must be {kind} from {low:,.12g} to {high:,.12g}, not {value}.")


def interval_name(outbreak: Outbreak) -> str:
    """What to call one reporting interval."""
    if outbreak.monthly:
        return "month"
    names = {None: "step", 1: "day", 7: "week"}
    return names.get(outbreak.interval_days, "interval")  # type: ignore[arg-type]


def whole_weeks(steps: float, outbreak: Outbreak) -> int:
    """At least so many intervals: whole weeks of daily counts, which share their weekend dips."""
    unit = 7 if outbreak.interval_days == 1 else 1
    return unit * int(np.ceil(round(steps / unit, 6)))


def several(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(steps: float, outbreak: Outbreak, digits: int = 3) -> str:
    days = outbreak.interval_days
    text = figure(steps * (days or 1), digits)
    return f"{text} {'day' if days else 'step'}{'' if text == '1' else 's'}"


def moment(steps: float, outbreak: Outbreak) -> str:
    """The date, or step, that is `steps` intervals after the start of the first."""
    if outbreak.interval_days is None:
        return f"step {round(outbreak.times[0] + steps, 1):g}"
    day = outbreak.times[0] + pd.Timedelta(days=round(steps * outbreak.interval_days))
    return str(day.date())


def starts(outbreak: Outbreak, ahead: int = 0) -> pd.Index:
    """The start of each interval, and of so many after the last."""
    return outbreak.times.append(outbreak.future_times(ahead)) if ahead else outbreak.times


def last_days(outbreak: Outbreak, ahead: int = 0) -> pd.Index:
    """The last day of each interval, and of so many after the last; or their step numbers."""
    if outbreak.interval_days is None:
        return starts(outbreak, ahead)
    return starts(outbreak, ahead + 1)[1:] - pd.Timedelta(days=1)


def labels(outbreak: Outbreak, ahead: int = 0) -> pd.Index:
    """What to call each interval, and so many after the last: its first day, month or step."""
    times = starts(outbreak, ahead)
    return times.strftime("%Y-%m") if outbreak.monthly else times.astype(str)


def when(outbreak: Outbreak, span: Sequence[int]) -> str:
    """The first and last of some intervals, by their dates or steps."""
    first, last = labels(outbreak)[[span[0], span[-1]]]
    prefix = "step " if outbreak.interval_days is None else ""
    return f"{prefix}{first} to {last}" if len(span) > 1 else f"{prefix}{first}"


def figure(value: float, digits: int = 3) -> str:
    """A number to a few significant figures, with no exponent unless it is tiny."""
    if not np.isfinite(value) or 0 < abs(value) < 1e-6:
        return f"{value:.1e}"
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")


def percent(share: float, digits: int = 2) -> str:
    return f"{figure(100 * share, digits)}%"
