"""How the report writes names and numbers. Each function is a filter of its templates."""

from collections.abc import Iterable

import pandas as pd

LABELS = {
    "beta": "β",
    "beta0": "β₀",
    "beta1": "β₁",
    "phi": "φ",
    "full": "full model",
    "mean_only": "mean only",
    "sim_study_1": "study 1",
    "sim_study_2": "study 2",
    "covariate": "study 2",
    "mean_x": "mean of X",
    "mean_y": "mean of Y",
    "cov_xx": "Cov(X, X)",
    "cov_xy": "Cov(X, Y)",
    "cov_yy": "Cov(Y, Y)",
    "rk4": "RK4",
    "euler": "Euler",
}


def label(name: str) -> str:
    return LABELS.get(name, name.replace("_", " "))


def number(value: float, spec: str = ".3g") -> str:
    return "" if pd.isna(value) else format(value, spec).replace("-", "\N{MINUS SIGN}")


def with_error(value: float, se: float, spec: str) -> str:
    return number(value, spec) + ("" if pd.isna(se) else f" ± {number(se, spec)}")


def interval(row: pd.Series, spec: str = ".3f") -> str:
    """'mean (lower, upper)', leaving out what is missing."""
    mean, lower, upper = (number(row[name], spec) for name in ("mean", "lower95", "upper95"))
    return f"{mean} ({lower}, {upper})".strip() if lower else mean


def span(values: Iterable[float], spec: str) -> str:
    values = pd.Series(list(values), dtype=float)
    return " to ".join(dict.fromkeys(number(v, spec) for v in (values.min(), values.max())))


def of_three(count: int) -> str:
    return ("none of the three", "one of the three", "two of the three", "all three")[count]


def listed(items: Iterable[str]) -> str:
    *others, last = list(items) or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


FILTERS = {f.__name__: f for f in (label, number, with_error, interval, span, of_three, listed)}
