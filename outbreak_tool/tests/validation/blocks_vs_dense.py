"""The default fit's blocks against one dense block, on the same simulated wave."""

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import large_wave

from spatial_sir.filter import MomentFilter
from spatial_sir.filter.blocks import partition
from spatial_sir.filter.fit import BLOCK_UNDER_DRIFT
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings

SITES, WEEKS = 56, 16  # the least that gives eight blocks and a whole wave; dense fits are slow


def fitted(sites, block_size):
    known = large_wave(sites, [SEED, sites], weeks=WEEKS)
    problem = pose(known.outbreak, Settings(infectious_period=known.infectious_period))
    counts, model = problem.outbreak.counts, problem.model
    moments = MomentFilter(counts, model, problem.lead, problem.unknowns, block_size=block_size)
    posterior, blocks = moments.fit(seed=SEED), len(partition(model, counts, block_size))
    return posterior.summary().assign(blocks=blocks, converged=posterior.converged)


def run(flags):
    sites = 16 if flags.quick else SITES
    dense, blocked = in_parallel(fitted, [(sites, sites), (sites, BLOCK_UNDER_DRIFT)], "fits")
    table = pd.DataFrame(
        {
            "blocks": blocked.blocks,
            "both_converged": blocked.converged & dense.converged,
            "dense_mean": dense["mean"],
            "dense_sd": dense.sd,
            "shift_in_sds": (blocked["mean"] - dense["mean"]) / dense.sd,
            "monte_carlo_error": np.sqrt(1 / blocked.ess + 1 / dense.ess),
            "sd_ratio": blocked.sd / dense.sd,
        }
    )
    figure = Figure(figsize=(7, 4.5))
    left, right = figure.subplots(1, 2, sharey=True)
    left.errorbar(table.shift_in_sds, table.index, xerr=2 * table.monte_carlo_error, fmt="o")
    right.plot(table.sd_ratio, table.index, "o")
    for axes, par, label in (
        (left, 0, "shift of the mean, in SDs"),
        (right, 1, "ratio of the SDs"),
    ):
        axes.axvline(par, color="0.5", linewidth=0.7, zorder=0)
        axes.set_xlabel(label)
    return table.reset_index(), figure
