"""Does `--time-covariates` find a measure's effect, and none in columns that have none?

The outbreaks come from a renewal process. A measure halves transmission, from a day that differs by
site. Transmission also wanders and trends at all sites, for reasons that the fit is not told. It
is also given two columns with no effect: one that wanders at each site, and one that mostly trends.
An effect is called real if its 95% interval leaves out 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from renewal_process import SITES, renewal_outbreak

import spatial_sir

WEEKS, MEAN, SDS = 16, 6, (6, 4.5, 3)  # the generation time is in days
TRUTH = {"measure": np.log(0.5), "wandering": 0.0, "trending": 0.0}


def simulated(seed, sd):
    rng, days = np.random.default_rng(seed), np.arange(7 * WEEKS)
    measure = 1.0 * (days[:, None] >= rng.integers(28, 70, SITES))
    unknown = np.cumsum(rng.normal(0, 0.01, len(days))) + rng.uniform(-0.2, 0.2) * days / len(days)
    numbers = rng.uniform(1.4, 1.7) * np.exp(unknown)
    outbreak, _ = renewal_outbreak(rng, MEAN, sd, numbers, 7, effect=0.5**measure)
    columns = {
        "measure": measure.reshape(WEEKS, 7, SITES).mean(axis=1),
        "wandering": np.cumsum(rng.normal(size=(WEEKS, SITES)), axis=0),
        "trending": (np.arange(WEEKS) + np.cumsum(rng.normal(0, 0.5, WEEKS)))[:, None],
    }
    frames = {name: pd.DataFrame(values, outbreak.times) for name, values in columns.items()}
    return replace(outbreak, time_covariates=frames)


def replicate(index):
    sd = SDS[index % len(SDS)]
    given = {"generation_time": f"{MEAN}d", "generation_sd": f"{sd}d"}
    posterior = spatial_sir.fit(simulated([SEED, index], sd), **given, seed=index, jobs=1).posterior
    limits = [np.quantile(posterior.draws[f"effect_{n}"], [0.5, 0.025, 0.975]) for n in TRUTH]
    rows = pd.DataFrame(limits, columns=["median", "lower95", "upper95"])
    facts = {"outbreak": index, "generation_sd": sd, "unconverged": not posterior.converged}
    return rows.assign(column=list(TRUTH), truth=list(TRUTH.values()), **facts)


def _scores(rows):
    error = rows["median"] / rows.truth.replace(0, np.nan) - 1
    return {
        "outbreaks": len(rows),
        "unconverged": rows.unconverged.sum(),
        "covered95": rows.truth.between(rows.lower95, rows.upper95).sum(),
        "called_real": (rows.lower95 * rows.upper95 > 0).sum(),
        "median_relative_error": error.median(),
        "median_absolute_error": error.abs().median(),
    }


def run(flags):
    calls = [(i,) for i in range(flags.replicates or (2 if flags.quick else 40))]
    rows = pd.concat(in_parallel(replicate, calls, "fits"))
    table, figure = [], Figure(figsize=(7, 2.6))
    by_column = rows.groupby("column", sort=False)
    for axes, (name, own) in zip(figure.subplots(1, len(TRUTH)), by_column, strict=True):
        for sd, part in [("all", own), *own.groupby("generation_sd")]:
            table.append({"column": name, "generation_sd": sd, **_scores(part)})
        axes.vlines(own.outbreak + 1, own.lower95, own.upper95, linewidth=1)
        axes.axhline(TRUTH[name], color="0.5", linewidth=0.7, zorder=0)
        axes.set(title=name, xlabel="outbreak")
    figure.axes[0].set_ylabel("effect on log transmission")
    return pd.DataFrame(table), figure
