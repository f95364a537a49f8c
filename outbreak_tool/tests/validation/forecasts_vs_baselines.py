"""Forecasts of the second half of eleven real series by `spatial_sir.backtest`, beside two peers.

The last value is the backtest's own baseline. hhh4's scores are NOT computed by this project: they
are those of R's surveillance 1.20.3, refitted weekly, in the form that was best with hindsight.
Scores are for one week ahead, and coverage for one to four.
"""

import numpy as np
import pandas as pd
from harness import in_parallel
from matplotlib.figure import Figure
from real_series import SERIES, backtested, recorded

COVERAGES = [f"coverage95_{horizon}" for horizon in range(1, 5)]
PEERS = {"last_value": "last value", "hhh4": "hhh4 (external figure)"}


def _beside_peers(table, peers):
    """Add hhh4's scores, the comparison with the better peer, and a row for all the series."""
    for score in ("log_score", "log_wis"):
        place = table.columns.get_loc(f"last_value_{score}") + 1
        table.insert(place, f"hhh4_{score}", peers[f"hhh4_{score}"])
    table["lead"] = table[[f"{p}_log_score" for p in PEERS]].min(axis=1) - table.log_score
    table["log_wis_ratio"] = table.log_wis / table[[f"{p}_log_wis" for p in PEERS]].min(axis=1)
    table["ahead"] = (table.lead > 0).astype(int)
    overall = {
        **table[["lead", "log_wis_ratio", *COVERAGES]].mean(skipna=False),
        **table[["fits", "converged", "failed", "ahead"]].sum(),
        "median_seconds": table.median_seconds.median(),
        "slowest_seconds": table.slowest_seconds.max(),
    }
    return pd.concat([table, pd.DataFrame(overall, ["all"])]).rename_axis("outbreak")


def _plot(table):
    figure = Figure(figsize=(7, 1.6 + 0.25 * len(table)))
    left, middle, right = figure.subplots(1, 3, sharey=True)
    y = np.arange(len(table))
    for (peer, label), marker in zip(PEERS.items(), "os", strict=True):
        left.plot(table.log_score - table[f"{peer}_log_score"], y, marker, label=f"against {label}")
        middle.plot(table.log_wis / table[f"{peer}_log_wis"], y, marker)
    for k, column in enumerate(COVERAGES, 1):
        right.plot(table[column], y, marker=f"${k}$", linestyle="", color="0.2")
    for axes, par, label in (
        (left, 0, "log score less the peer's"),
        (middle, 1, "log WIS over the peer's"),
        (right, 0.95, "95% coverage, 1-4 weeks"),
    ):
        axes.axvline(par, color="0.5", linewidth=0.7, zorder=0)
        axes.set_xlabel(label)
    left.set_yticks(y, table.index)
    left.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def run(flags):
    names = flags.series or (SERIES[:2] if flags.quick else SERIES)
    rows = in_parallel(backtested, [(flags, name) for name in names], "series")
    table = _beside_peers(pd.DataFrame(rows).set_index("outbreak"), recorded(flags.outbreaks))
    return table.reset_index(), _plot(table.drop("all"))
