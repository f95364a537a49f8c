"""Compare a rerun's tables with the committed ones: ./run_all.sh --verify [SECTION ...]

Another processor rounds differently, so its chains take other paths through the same posteriors.
A sampled figure therefore agrees if it is within the two runs' Monte Carlo error.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import published
from common.flags import parse
from common.record import STUDIES
from runtime import ROOT
from studies import tables

# Standard errors. A full run compares some 20,000 figures, so under 5 some would differ by chance.
SES = 5.0
# The error of an interval's limit over that of the mean: 2.7 for independent normal draws, and
# more for a chain, which mixes more slowly in the tails.
LIMIT_OVER_MEAN = 4.0
ROUNDING = 1e-6  # relative, of a figure that is recomputed from a table of nine digits
UNSAMPLED = 0.02  # relative, of a figure with no Monte Carlo error: kriging amplifies rounding
SCORE = 0.03  # of a state's score of fit, which is taken from 200 draws
STATISTICS = {"mean": 1.0, "lower95": LIMIT_OVER_MEAN, "upper95": LIMIT_OVER_MEAN}


def figures(
    table: pd.DataFrame,
    keys: list[str],
    value: pd.Series,
    se: pd.Series | float = 0.0,
    fixed: pd.Series | float = 0.0,
) -> pd.DataFrame:
    """A table's figures by name, each with its standard error or with a fixed tolerance."""
    names = table[keys].astype(str).agg(" ".join, axis=1)
    return pd.DataFrame({"value": value, "se": se, "fixed": fixed}).set_axis(names)


def replicates(table: pd.DataFrame) -> pd.DataFrame:
    """Each fit's mean and, but for the mean-only model, its interval.

    That model's posterior has many narrow modes in study 2, and about one fit in twenty settles in
    another when its chains take another path. Its effective sample size does not show that, so it
    may also move by that model's root mean square error.
    """
    keys, parts = ["replicate", *tables.CELL, "statistic"], []
    table = table.assign(squared_error=(table["mean"] - table["truth"]) ** 2)
    mse = table.groupby(tables.CELL)["squared_error"].transform("mean")
    multimodal = table.eval("model == 'mean_only' and scenario == 'covariate'")
    table = table.assign(between_modes=np.sqrt(mse).where(multimodal, 0))
    for statistic, factor in STATISTICS.items():
        fits = table if statistic == "mean" else table.query("model != 'mean_only'")
        named, se = fits.assign(statistic=statistic), factor * fits["sd"] / np.sqrt(fits["ess"])
        parts.append(figures(named, keys, fits[statistic], se, fits["between_modes"]))
    return pd.concat(parts)


def performance(table: pd.DataFrame) -> pd.DataFrame:
    """Both runs fit the same data sets, so they differ by less than fresh ones would."""
    few_fits = 3 / published.REPLICATES * (table["statistic"] != "mse")
    tolerance = np.maximum(2 * table["se"], few_fits)
    return figures(table, [*tables.CELL, "statistic"], table["value"], fixed=tolerance)


def exact_performance(table: pd.DataFrame) -> pd.DataFrame:
    value = table["value"]
    return figures(table, [*tables.CELL, "statistic"], value, fixed=ROUNDING * value)


def quantities(table: pd.DataFrame) -> pd.DataFrame:
    """An emulator's diagnostics. A share explained is judged by what it leaves."""
    value = table["value"]
    size = value.where(~table["quantity"].str.contains("explained"), 1 - value)
    return figures(table, ["quantity"], value, fixed=UNSAMPLED * size.abs() + ROUNDING / 10)


def moments(table: pd.DataFrame) -> pd.DataFrame:
    return figures(table, ["case", "moment"], table["error"], fixed=table["monte_carlo_error"])


def zika(table: pd.DataFrame) -> pd.DataFrame:
    se = table.groupby(tables.CELL)["se"].transform("first")  # that of the mean
    se *= table["statistic"].map(STATISTICS)
    return figures(table, [*tables.CELL, "statistic"], table["value"], se).dropna(subset="se")


def zika_quantities(table: pd.DataFrame) -> pd.DataFrame:
    return quantities(table[table["quantity"].str.contains("preliminary|rejected|cases")])


def zika_sites(table: pd.DataFrame) -> pd.DataFrame:
    rate, score = table["own_rate"], table["score_base"]
    return pd.concat(
        [
            figures(table, ["site"], rate, fixed=UNSAMPLED * rate).add_suffix(" own_rate", axis=0),
            figures(table, ["site"], score, fixed=SCORE).add_suffix(" score_base", axis=0),
        ]
    )


Reader = Callable[[pd.DataFrame], pd.DataFrame]
READERS: dict[str, dict[str, Reader]] = {
    "moment_check": {"": moments},
    **{s: {"": performance, "_replicates": replicates, "_emulator": quantities} for s in STUDIES},
    "zika": {"": zika, "_quantities": zika_quantities, "_sites": zika_sites},
}


def compare(name: str, committed: pd.DataFrame, rerun: pd.DataFrame) -> pd.DataFrame:
    """A row for each figure. One that only one side has differs."""
    old, new = committed.align(rerun, axis=0)
    tolerance = SES * np.hypot(old["se"], new["se"]) + old["fixed"]
    close = (old["value"] - new["value"]).abs() <= tolerance
    both_failed = (
        old["value"].isna() & new["value"].isna() & old["fixed"].notna() & new["fixed"].notna()
    )
    columns = {
        "table": name,
        "committed": old["value"],
        "rerun": new["value"],
        "tolerance": tolerance,
    }
    result = np.where(close | both_failed, "agree", "DIFFER")
    return pd.DataFrame(columns | {"result": result}).rename_axis("figure").reset_index()


def verify(committed: Path, rerun: Path, first: int | None = None) -> pd.DataFrame:
    """Compare the sections that the folder `rerun` has; of a study, the `first` replicates."""
    found = []
    for section, readers in READERS.items():
        if not (rerun / f"{section}_run.json").exists():
            continue
        for suffix, reader in readers.items():
            name = section + suffix
            old, new = (pd.read_csv(folder / f"{name}.csv") for folder in (committed, rerun))
            if first and suffix == "":  # its rerun would be of too few: rebuild it instead
                fits = pd.read_csv(committed / f"{section}_replicates.csv")
                new = tables.performance(fits, published.results(section))
                name, reader = f"{name}, from the committed replicates", exact_performance
            elif "model" in old and not all((t["model"] == "filter").any() for t in (old, new)):
                old, new = (t[t["model"] != "filter"] for t in (old, new))
            old, new = reader(old), reader(new)
            if first and suffix == "_replicates":  # a figure's name starts with its replicate
                old = old[old.index.str.split().str[0].astype(int) < first]
            found.append(compare(name, old, new))
    if not found or (rerun / "synthetic_run.json").exists():
        raise SystemExit(f"{rerun} holds no rerun on the real data; see data/README.md")
    return pd.concat(found, ignore_index=True)


def main(committed: Path) -> int:
    flags = parse("verify", __doc__)
    found = verify(committed, flags.tables, flags.replicates)
    differing = found[found["result"] != "agree"]
    print(found.to_string(index=False, float_format="%.6g"))
    print(found.groupby(["table", "result"], sort=False).size().to_string())
    print(f"== verify: {len(found) - len(differing)} figures agree, and {len(differing)} differ")
    return int(len(differing) > 0)


if __name__ == "__main__":
    raise SystemExit(main(ROOT / "paper" / "tables"))
