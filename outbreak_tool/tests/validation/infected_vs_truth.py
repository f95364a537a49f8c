"""Does the stated range of infections hold the truth, whatever ended the outbreak?

Measures cut transmission over three weeks, from when the infections per head pass a trigger: those
of the whole map, or each site's own. The fit is told neither of them nor the reporting rate.
"""

import numpy as np
import pandas as pd
import recovery
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import NU, Known, as_outbreak, random_map, run_events
from scipy import sparse

from spatial_sir.process import report_counts
from spatial_sir.workflow.fits.inferred import interval

ENDINGS = ("immunity", "common measures", "each site's own")
SITES, WEEKS, WEEKS_TO_ACT, FIRST_INFECTIOUS = 6, 36, 3, 100
CROSSING = 0.02  # of transmission, to each neighbour
# Each is drawn log-uniformly. The infectious period is a week.
R0, RT_UNDER_MEASURES, TRIGGER, REPORTING_RATE = (1.4, 2), (0.6, 0.8), (0.005, 0.05), (0.05, 0.8)


def simulated(ending, index):
    """The outbreak, and the share of the population that was infected."""
    rng = np.random.default_rng([SEED, ENDINGS.index(ending), index])
    ranges = R0, RT_UNDER_MEASURES, TRIGGER, REPORTING_RATE
    r0, low, trigger, rate = (np.exp(rng.uniform(*np.log(limits))) for limits in ranges)
    land = random_map(rng, SITES, 300_000)
    people = land.population
    w = sparse.diags_array(r0 / people) @ (sparse.eye_array(SITES) + CROSSING * land.adjacency)
    state = np.zeros((3, SITES))
    state[1, land.central_site] = FIRST_INFECTIOUS
    state[0] = people - state[1]
    acted, susceptible = np.zeros(SITES), [state[0].astype(int)]
    for _ in range(WEEKS):
        infected = 1 - state[0] / people
        if ending == "common measures":
            infected = np.average(infected, weights=people)
        acted += (ending != "immunity") & (infected > trigger)
        cut = (low / r0) ** np.minimum(acted / WEEKS_TO_ACT, 1)
        run_events(state, sparse.diags_array(cut) @ w, 1, [1], rng)
        susceptible.append(state[0].astype(int))
    counts = report_counts(-np.diff(susceptible, axis=0), rate, NU, seed=rng)
    known = Known(as_outbreak(land, counts), "7d", {"reporting_rate": rate})
    return known, 1 - state[0].sum() / people.sum()


def replicate(ending, index):
    """A failed fit counts as a range that missed."""
    known, truth = simulated(ending, index)
    fit, rows = recovery.recover(known, ending, index)
    stated = own = np.full(3, np.nan)
    if fit is not None:
        stated, own = fit._inference.attack_rates[0], interval(fit._inference.attack_rate)
    return {
        "ending": ending,
        "outbreak": index,
        **rows.iloc[0][["failed", "unconverged"]].astype(int),
        "held": int(stated[1] <= truth <= stated[2]),
        "held_by_model_alone": int(own[1] <= truth <= own[2]),
        "truth": truth,
        "lower": stated[1],
        "upper": stated[2],
        "width": stated[2] - stated[1],
        "upper_over_lower": stated[2] / stated[1],
        "width_by_model_alone": own[2] - own[1],
    }


def _summary(rows, ending):
    """The counts are sums, and the rest are medians."""
    sums = rows.loc[:, "failed":"held_by_model_alone"].sum()
    return {"ending": ending, "outbreak": "all", **sums, **rows.loc[:, "truth":].median()}


def _plot(table):
    figure = Figure(figsize=(7, 3))
    for axes, ending in zip(figure.subplots(1, len(ENDINGS), sharey=True), ENDINGS, strict=True):
        rows = table[table.ending == ending]
        axes.vlines(rows.outbreak + 1, 100 * rows.lower, 100 * rows.upper, label="stated range")
        axes.plot(rows.outbreak + 1, 100 * rows.truth, "k.", label="truth")
        axes.set(title=ending, xlabel="outbreaks", xticks=[], yscale="log")
    figure.axes[0].set_ylabel("infected (%)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def run(flags):
    each = flags.replicates or (1 if flags.quick else 10)
    calls = [(ending, index) for ending in ENDINGS for index in range(each)]
    table = pd.DataFrame(in_parallel(replicate, calls, "fits"))
    totals = [_summary(table[table.ending == ending], ending) for ending in ENDINGS]
    return pd.concat([table, pd.DataFrame([*totals, _summary(table, "all")])]), _plot(table)
