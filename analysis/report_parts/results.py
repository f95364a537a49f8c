"""The tables, figures and run records that the report reads."""

import base64
import json
from pathlib import Path
from typing import Any

import pandas as pd
from common.record import FORMAT_VERSION, SECTIONS
from runtime import ROOT

THETA = ["beta0", "beta1", "phi"]
DISCREPANCY_CHAIN = ROOT / "tests" / "validation" / "results" / "zika_discrepancy_chain.csv"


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
        self.has_zika = self.has("zika") and not self.synthetic
        self.has_walkthrough = (self.folder / "paper" / "walkthrough.html").exists()
        self.missing = [section for section in SECTIONS if section not in self.records]
        self.reduced = [section for section, record in self.records.items() if record["reduced"]]

    def has(self, *sections: str) -> bool:
        return all(section in self.records for section in sections)

    def table(self, name: str, *index: str) -> pd.DataFrame:
        table = pd.read_csv(self.tables / f"{self._stored(name)}.csv")
        return table.set_index(list(index)) if index else table

    def image(self, name: str) -> str:
        return _data_url(self.folder / "figures" / f"{self._stored(name)}.png")

    def by_model(self, statistic: str, *studies: str, column: str = "value") -> pd.DataFrame:
        """A column for each model, and a row for each scenario and parameter of these studies."""
        rows = pd.concat([self.table(f"{study}_comparison") for study in studies])
        return (
            rows[rows["statistic"] == statistic]
            .pivot_table(column, ["scenario", "parameter"], "model", sort=False, dropna=False)
            .dropna(how="all")
        )

    def fit(self, scenario: str, model: str = "full", column: str = "value") -> pd.DataFrame:
        """A Zika fit's parameters by statistics."""
        rows = self.table("zika")
        rows = rows[(rows["scenario"] == scenario) & (rows["model"] == model)]
        return rows.pivot(index="parameter", columns="statistic", values=column)

    @staticmethod
    def discrepancy_chain() -> pd.DataFrame | None:
        """That validation's kept draws, by parameter. It takes too long for every run."""
        if not DISCREPANCY_CHAIN.exists():
            return None
        return pd.read_csv(DISCREPANCY_CHAIN).query("stretch == 'kept'").set_index("parameter")

    @staticmethod
    def discrepancy_traces() -> str:
        return _data_url(DISCREPANCY_CHAIN.with_suffix(".png"))

    def _stored(self, name: str) -> str:
        return name.replace("zika", "synthetic") if self.synthetic else name


def _data_url(path: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
