"""What the report is made of: the results on disk, claims, and escaped pieces of HTML."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from common.record import FORMAT_VERSION
from IPython.display import HTML

STUDIES = ("sim_study_1", "sim_study_2")
SECTIONS = ("moment_check", *STUDIES, "zika")
LABELS = {
    "beta": "β",
    "beta0": "β₀",
    "beta1": "β₁",
    "phi": "φ",
    "nu": "ν",  # noqa: RUF001
    "full": "full model",
    "mean_only": "mean only",
    "sim_study_1": "study 1",
    "sim_study_2": "study 2",
    "covariate": "study 2",
    "coverage95": "95% coverage",
    "coverage99": "99% coverage",
    "mse": "MSE",
}


class Results:
    """The finished sections under one output folder: those that have a run record.

    Real Zika results are always preferred. Without them, `zika` stands for the synthetic run.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.tables = self.folder / "paper" / "tables"
        self.records: dict[str, dict[str, Any]] = {}
        for name in (*SECTIONS, "synthetic"):
            if (path := self.tables / f"{name}_run.json").exists():
                self.records[name] = json.loads(path.read_bytes())
                if self.records[name]["format_version"] != FORMAT_VERSION:
                    raise ValueError(f"{path} is from another version: run its section again")
        self.has_synthetic = "synthetic" in self.records
        self.synthetic = self.has_synthetic and "zika" not in self.records
        if self.has_synthetic:
            self.records.setdefault("zika", self.records.pop("synthetic"))

    def has(self, *sections: str) -> bool:
        return all(section in self.records for section in sections)

    def reduced(self, *sections: str) -> bool:
        return any(self.records[s]["reduced"] for s in sections if s in self.records)

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.tables / f"{self._stored(name)}.csv")

    def studies(self, suffix: str = "") -> pd.DataFrame:
        """One kind of table from both simulation studies, whose scenarios have distinct names."""
        return pd.concat([self.table(study + suffix) for study in STUDIES], ignore_index=True)

    def figure(self, name: str, caption: str) -> str:
        image = (self.folder / "figures" / f"{self._stored(name)}.png").read_bytes()
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        caption = escape(self.marked(name, caption))
        picture = f'<img src="{source}" alt="{caption}">'
        return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"

    def marked(self, name: str, caption: str) -> str:
        return caption if self._stored(name) == name else f"Synthetic data. {caption}"

    def _stored(self, name: str) -> str:
        return name.replace("zika", "synthetic") if self.synthetic else name


@dataclass(frozen=True)
class Claim:
    """A statement with its test. `holds` is None where the results cannot decide it."""

    statement: str
    holds: bool | None
    evidence: str
    context: str = ""  # what the tables say about the cause, shown if the claim fails


def part(*sections: str) -> Callable[[Callable[..., Iterator[str]]], Callable[..., HTML]]:
    """Make a generator of HTML into a part of the page, which says so if it lacks a section."""

    def decorate(pieces: Callable[..., Iterator[str]]) -> Callable[..., HTML]:
        @wraps(pieces)
        def show(results: Results, *args: str) -> HTML:
            missing = [f"analysis/{s}.py" for s in (*sections, *args) if not results.has(s)]
            if missing:
                return HTML(text(f"No results yet: run {listed(missing)}.", "notice"))
            return HTML("\n".join(pieces(results, *args)))

        return show

    return decorate


def text(words: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(words)}</p>'


def table(rows: Any, caption: str) -> str:
    """A table from a data frame, a dict of columns or a list of rows, already formatted."""
    body = pd.DataFrame(rows).to_html(index=False, border=0, na_rep="", justify="left")
    return (
        f'<figure><figcaption>{escape(caption)}</figcaption><div class="wide">{body}</div></figure>'
    )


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


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
