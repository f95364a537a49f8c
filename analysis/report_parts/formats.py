"""How the report writes names and numbers. Each function is a filter of its templates."""

from collections.abc import Iterable

import pandas as pd

LABELS = {
    "beta": "β",
    "beta0": "β₀",
    "beta1": "β₁",
    "phi": "φ",
    "nu": "\N{GREEK SMALL LETTER NU}",
    "baseline": "1, baseline",
    "underreported": "1, under-reported",
    "overdispersed": "1, overdispersed",
    "full": "full model",
    "mean_only": "mean only",
    "sim_study_1": "study 1",
    "sim_study_2": "study 2",
    "covariate": "2",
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


def means(fit: pd.DataFrame) -> str:
    """Of a Zika fit's beta0, beta1 and phi."""
    return listed(number(fit.at[name, "mean"], ".3f") for name in ("beta0", "beta1", "phi"))


def listed(items: Iterable[str]) -> str:
    *others, last = list(items) or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


FILTERS = {f.__name__: f for f in (label, number, with_error, interval, span, means, listed)}
