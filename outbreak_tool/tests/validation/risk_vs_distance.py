"""Does the chance of a case at a quiet site beat one from distance and population alone?

Each series is backtested with the defaults from its fourth week, the first that can be, for as long
as it was still reaching new sites: to the week with the fewest sites at 0, and four more.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure

import spatial_sir

# The infectious period, and the weeks between fits
SERIES = {
    "zika_colombia_municipalities_2015": ("12d", 10),
    "zika_colombia_2015": ("12d", 4),
    "cholera_haiti_2010": ("7d", 1),
}
FIRST, AFTER = 3, 4


def scored(folder, name, quick):
    counts, sites, edges, areas = (
        folder / name / file for file in ("counts.csv", "sites.csv", "edges.csv", "areas.geojson")
    )
    outbreak = spatial_sir.read_outbreak(
        counts, sites, edges=edges, areas=areas if areas.exists() else None
    )
    end = FIRST + 2 if quick else np.argmin((outbreak.counts == 0).sum(axis=1)) + 1 + AFTER
    outbreak = replace(outbreak, counts=outbreak.counts[:end], times=outbreak.times[:end])
    period, refit_every = SERIES[name]
    result = spatial_sir.backtest(
        outbreak,
        infectious_period=period,
        from_time=outbreak.times[FIRST],
        refit_every=refit_every,
        seed=SEED,
        jobs=1,
    )
    table = result.risk_scores.pivot(
        index=["sites", "horizon", "counts"], columns="forecaster", values="brier"
    )
    fits = result.refits.status
    table = table.reset_index().assign(
        weeks=end,
        fits=len(fits),
        unconverged=(fits == "unconverged").sum(),
        failed=(fits == "failed").sum(),
    )
    table.insert(0, "outbreak", name)
    return table


def run(flags):
    calls = [(flags.outbreaks, name, flags.quick) for name in list(SERIES)[flags.quick :]]
    table = pd.concat(in_parallel(scored, calls, "backtests"), ignore_index=True)
    figure = Figure(figsize=(7, 2.6))
    quiet = table[table.sites == "quiet"].groupby("outbreak")
    for axes, (name, rows) in zip(figure.subplots(1, len(calls)), quiet, strict=True):
        for forecaster in ("spatial_sir", "distance"):
            axes.plot(rows.horizon, rows[forecaster], "o-", label=forecaster)
        axes.set(xlabel="weeks ahead", ylim=(0, None), xticks=rows.horizon)
        axes.set_title(name.replace("_", " "), fontsize="small")
    figure.axes[0].set_ylabel("Brier score at quiet sites")
    figure.axes[0].legend()
    return table, figure
