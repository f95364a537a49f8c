"""The tables, figures and run records that the report reads."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
from common.record import FORMAT_VERSION, SECTIONS, STUDIES
from runtime import ROOT

THETA = ["beta0", "beta1", "phi"]
DISCREPANCY_CHAIN = ROOT / "tests" / "validation" / "results" / "zika_discrepancy_chain.csv"
BENCHMARKS = ROOT / "tests" / "benchmarks" / "results.csv"
FILTERED = [f"{section}_filter" for section in (*STUDIES, "zika")]
EXTENSIONS = [*FILTERED, "validity", "seir_study"]


class Results:
    """The finished sections and extensions under one output folder: those with a run record.

    Real Zika results are always preferred. Without them, `zika` stands for the synthetic run.
    """

    def __init__(self, folder: str | Path, paper_only: bool = False) -> None:
        self.folder = Path(folder)
        self.tables = self.folder / "paper" / "tables"
        self.has_synthetic = (self.tables / "synthetic_run.json").exists()
        self.synthetic = self.has_synthetic and not (self.tables / "zika_run.json").exists()
        self.records: dict[str, dict[str, Any]] = {}
        for name in SECTIONS if paper_only else (*SECTIONS, *EXTENSIONS):
            path = self.tables / f"{self._stored(name)}_run.json"
            if path.exists() and not self._lost_its_rows(name):
                self.records[name] = json.loads(path.read_bytes())
                if self.records[name]["format_version"] != FORMAT_VERSION:
                    raise ValueError(f"{path} is from another version: run its section again")
        self.has_zika = self.has("zika") and not self.synthetic
        self.has_walkthrough = (self.folder / "paper" / "walkthrough.ipynb").exists()
        self.missing = [section for section in SECTIONS if section not in self.records]
        self.complete = self.has_zika and not self.missing
        self.extensions = [name for name in EXTENSIONS if name in self.records]
        self.reduced = [section for section, record in self.records.items() if record["reduced"]]

    def _lost_its_rows(self, name: str) -> bool:
        """A section that is run again writes its tables without the filter's rows."""
        section = name.removesuffix("_filter")
        if name not in FILTERED:
            return False
        return not self.has(section) or "filter" not in set(self.table(section)["model"])

    def has(self, *sections: str) -> bool:
        return all(section in self.records for section in sections)

    def table(self, name: str, *index: str) -> pd.DataFrame:
        table = pd.read_csv(self.tables / f"{self._stored(name)}.csv")
        return table.set_index(list(index)) if index else table

    def figure(self, name: str) -> str:
        """Its path from the article."""
        return f"../figures/{self._stored(name)}.png"

    def studies(self, suffix: str, *index: str) -> pd.DataFrame:
        """One table of each finished study, end to end."""
        rows = pd.concat(self.table(f"{study}_{suffix}") for study in filter(self.has, STUDIES))
        return rows.set_index(list(index)) if index else rows

    def schemes(self) -> pd.DataFrame:
        """By replicate and parameter: the two samplers' means apart, in Monte Carlo errors."""
        fits = self.table("sim_study_1_schemes", "scheme", "replicate", "parameter")
        fast, paper = fits.loc["fast"], fits.loc["paper"]
        error = (fast["sd"] ** 2 / fast["ess"] + paper["sd"] ** 2 / paper["ess"]) ** 0.5
        z, ratio = (paper["mean"] - fast["mean"]) / error, paper["sd"] / fast["sd"]
        return pd.DataFrame({"z": z, "sd_ratio": ratio})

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

    def cost(self, quantity: str) -> list[float]:
        """From the record of each of the paper's sections."""
        return [self.records[section][quantity] for section in SECTIONS]

    def widths(self, scenario: str) -> list[float]:
        """Of a Zika fit's 95% intervals for theta, over those of the base fit."""
        fits = self.fit(scenario), self.fit("base")
        ours, base = (fit.loc[THETA, "upper95"] - fit.loc[THETA, "lower95"] for fit in fits)
        return list(ours / base)

    @staticmethod
    def discrepancy_chain() -> pd.DataFrame:
        """That validation's kept draws, by parameter. It takes too long for every run."""
        return pd.read_csv(DISCREPANCY_CHAIN).query("stretch == 'kept'").set_index("parameter")

    @staticmethod
    def benchmark(measure: str) -> float:
        """As last recorded: a time means something only on an idle machine."""
        return pd.read_csv(BENCHMARKS).set_index("measure").at[measure, "value"]

    def _stored(self, name: str) -> str:
        return name.replace("zika", "synthetic") if self.synthetic else name
