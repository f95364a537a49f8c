"""Do the forecasts hold at sites that have had no case yet?

Each series that spread to new sites is backtested with the defaults, from its fourth week to its
sixteenth. Coverage is by randomised PIT.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import real_series
from harness import SEED, in_parallel
from matplotlib.figure import Figure

import spatial_sir

SERIES = (
    "cholera_haiti_2010",
    "flu_bybw_2007",
    "measles_weser_ems_2001",
    "zika_brazil",
    "zika_colombia_2015",
)
FIRST, WEEKS, REFIT_EVERY = 3, 16, 3
CLASS = "no_cases_yet_"


def scored(folder, name):
    outbreak = real_series.read(folder, name)
    start = np.argmax(np.nansum(outbreak.counts, axis=1) > 0)
    span = slice(start, start + WEEKS)
    outbreak = replace(outbreak, counts=outbreak.counts[span], times=outbreak.times[span])
    result = spatial_sir.backtest(
        outbreak,
        infectious_period=real_series.recorded(folder).infectious_period[name],
        from_time=outbreak.times[FIRST],
        refit_every=REFIT_EVERY,
        seed=SEED,
        jobs=1,
    )
    scores = result.scores.set_index(["forecaster", "horizon"])
    ours, status = scores.loc["spatial_sir"], result.refits.status
    table = ours[[f"{CLASS}{column}" for column in ("forecasts", "coverage95", "log_score")]]
    table = table.rename(columns=lambda column: column.removeprefix(CLASS)).astype(float)
    table["last_value_log_score"] = scores.loc["last_value"][f"{CLASS}log_score"]
    table["all_sites_coverage95"] = ours.coverage95
    fits = {"fits": len(status), "unconverged": sum(status == "unconverged")}
    return table.assign(**fits, failed=sum(status == "failed"))


def run(flags):
    names = SERIES[:1] if flags.quick else SERIES
    each = in_parallel(scored, [(flags.outbreaks, name) for name in names], "backtests")
    table = pd.concat(each, keys=names, names=["outbreak"]).reset_index()
    held = (table.coverage95 * table.forecasts).groupby(table.horizon).sum()
    whole = table.groupby("horizon")[["forecasts", "fits", "unconverged", "failed"]].sum()
    whole = whole.assign(outbreak="all", coverage95=held / whole.forecasts).reset_index()
    table, figure = pd.concat([table, whole]), Figure()
    axes = figure.subplots()
    for name, rows in table.groupby("outbreak"):
        axes.plot(rows.horizon, rows.coverage95, "o-", label=name)
    axes.axhline(0.95, color="0.5", linewidth=0.7)
    axes.set(xlabel="weeks ahead", ylabel="95% coverage at sites with no cases yet")
    axes.legend()
    return table, figure
