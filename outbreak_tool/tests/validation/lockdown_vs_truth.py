"""Does the default fit follow Rt through a lockdown that halves transmission and partly lifts?

The true Rt is how many one case at the site infects anywhere, with the week's transmission and the
mean of the susceptibles at its two ends. It is compared where the count is 20 or more.
"""

import numpy as np
import pandas as pd
import recovery
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import Known, random_map, reported

from spatial_sir.model import Model
from spatial_sir.process import simulate

SITES, TIMES, SMALLEST_COUNT = 30, np.arange(2, 37), 20
# With an infectious period of a week, R0 is 1.7 at a site with four neighbours.
TRUTH = {"beta": 1.46, "phi": 0.06, "reporting_rate": 0.2}
TRANSMISSION = np.repeat([1, 0.5, 0.8], [9, 8, TIMES[-1] - 17])


def simulated(index):
    """The outbreak, and its true Rt (time, site)."""
    rng = np.random.default_rng([SEED, index])
    land = random_map(rng, SITES, 140_000, spread=0.4)
    model = Model(
        population=land.population, adjacency=land.adjacency, eta=1, source=land.central_site
    )
    path = simulate(
        model, [TRUTH["beta"], TRUTH["phi"]], TIMES, seed=rng, transmission=TRANSMISSION
    )
    share = (path.susceptible[1:] + path.susceptible[:-1]) / 2 / land.population
    rate = TRUTH["beta"] * share + TRUTH["phi"] * share @ land.adjacency
    known = Known(reported(rng, land, path, TRUTH["reporting_rate"]), "7d", TRUTH)
    return known, TRANSMISSION[TIMES[:-1], None] * rate / model.eta


def replicate(index):
    """The outbreak's row, and a row for each cell compared."""
    known, true_rt = simulated(index)
    fit, rows = recovery.recover(known, "lockdown", index)
    row = {"outbreak": index, **rows.iloc[0][["failed", "unconverged", "seconds"]]}
    if fit is None:
        return row, None
    cells = known.outbreak.tidy().assign(truth=true_rt.T.ravel(), outbreak=index)
    estimates = fit.by_time[fit.by_time.quantity == "rt"]
    cells = cells[cells["count"] >= SMALLEST_COUNT].merge(estimates, "left", ["site", "time"])
    ratio = np.mean(fit.posterior.draws["phi"] / fit.posterior.draws["beta"])
    row["phi_over_beta_error"] = ratio / (TRUTH["phi"] / TRUTH["beta"]) - 1
    return row | _scores(cells), cells


def _scores(cells):
    return {
        "cells": len(cells),
        "rt_median_error": (cells["median"] / cells.truth - 1).abs().median(skipna=False),
        "rt_coverage95": cells.truth.between(cells.lower95, cells.upper95).mean(),
    }


def _plot(cells):
    figure = Figure(figsize=(7, 3))
    left, right = figure.subplots(1, 2)
    first = cells[cells.outbreak == cells.outbreak.iloc[0]]
    site = first[first.site == first.site.mode()[0]]
    weeks = (site.time - cells.time.min()).dt.days / 7
    left.fill_between(weeks, site.lower95, site.upper95, alpha=0.25, linewidth=0)
    left.plot(weeks, site["median"], label="estimate, with its 95% interval")
    left.plot(weeks, site.truth, "k.", label="truth")
    left.set(xlabel="week", ylabel="Rt at one site")
    left.legend()
    right.plot(cells.truth, cells["median"], ".", markersize=1.5, alpha=0.4)
    right.axline((1, 1), slope=1, color="0.5", linewidth=0.7)
    right.set(xlabel="true Rt, in every outbreak", ylabel="estimate")
    return figure


def run(flags):
    calls = [(i,) for i in range(flags.replicates or (1 if flags.quick else 12))]
    rows, cells = zip(*in_parallel(replicate, calls, "fits"), strict=True)
    table, cells = pd.DataFrame(rows).astype({"failed": int, "unconverged": int}), pd.concat(cells)
    overall = {
        "outbreak": "all",
        **table[["failed", "unconverged"]].sum(),
        **table[["seconds", "phi_over_beta_error"]].median(),
        **_scores(cells),
    }
    return pd.concat([table, pd.DataFrame([overall])]), _plot(cells)
