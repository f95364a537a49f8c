"""Do `project`'s intervals hold an outbreak's own continuation, unchanged and with a lockdown?

The outbreaks come from the library's exact, event-by-event simulator, which shares no code with
`project`'s leaps. Every second one has a latent period. The counts are cut before the peak, in the
first week that has a quarter of its cases, and the reporting rate is given.
"""

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import NU, as_outbreak, random_map

import spatial_sir
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate

SITES, STEPS, WEEKS, RATE, CUT = 12, 26, 80, 0.2, 0.25
FACTORS = {"unchanged": 1.0, "halved": 0.5}
FEWEST_WEEKS, LIMITS = 4, ["median", "lower95", "upper95"]


def simulated(index, seed=SEED):
    """The outbreak up to the cut, its periods, and each scenario's counts (step, site) after it."""
    rng = np.random.default_rng([seed, index])
    land, latent = random_map(rng, SITES, 150_000), index % 2 * 3 / 7
    model = Model(
        population=land.population,
        adjacency=land.adjacency,
        eta=1,
        latent_period=latent,
        source=land.central_site,
    )
    theta, events = (rng.uniform(1.25, 1.7), rng.uniform(0.03, 0.08)), int(rng.integers(2**32))

    def infections(transmission):
        # With a row for each week, runs from one seed are the same until their rows differ.
        weeks = np.arange(WEEKS + 1)
        return simulate(model, theta, weeks, seed=events, transmission=transmission).new_infections

    steady = 1 + 1e-9 * np.arange(WEEKS)
    whole = infections(steady)
    totals = whole.sum(axis=1)
    cut = max(np.argmax(totals >= CUT * totals.max()) + 1, FEWEST_WEEKS)
    halved = infections(np.where(np.arange(WEEKS) < cut, 1, FACTORS["halved"]) * steady)
    assert cut <= totals.argmax() and np.array_equal(halved[:cut], whole[:cut])
    past, *later = (
        report_counts(part, RATE, NU, seed=rng)
        for part in (whole[:cut], whole[cut : cut + STEPS], halved[cut : cut + STEPS])
    )
    periods = {"infectious_period": "7d"} | ({"latent_period": "3d"} if latent else {})
    return as_outbreak(land, past), periods, dict(zip(FACTORS, later, strict=True))


def compared(fit, later):
    """The outcomes for the map and each site, beside the truth."""
    start = fit.outbreak.future_times(1)[0]
    row = {
        "scenario": "halved",
        "from": start,
        "change": "transmission",
        "value": FACTORS["halved"],
    }
    outcomes = spatial_sir.project(fit, steps=STEPS, scenarios=pd.DataFrame([row])).outcomes
    counts = np.array([np.c_[part.sum(axis=1), part] for part in later.values()])
    total = counts.sum(axis=1)
    truth = np.dstack([total, counts.max(axis=1), counts.argmax(axis=1) + 1, total[0] - total])
    return outcomes.assign(truth=truth.ravel()).query(
        "scenario == 'halved' or quantity != 'averted'"
    )


def replicate(index):
    outbreak, periods, later = simulated(index)
    try:
        fit = spatial_sir.fit(outbreak, **periods, reporting_rate=RATE, seed=index, jobs=1)
        return compared(fit, later).assign(outbreak=index, converged=fit.posterior.converged)
    except spatial_sir.InputError as error:
        print(f"outbreak {index}: {error}", flush=True)
        return None


def summarised(rows, outbreaks):
    """A failed outbreak counts as one whose intervals missed."""

    def scores(own):
        whole, held = own[own.site == ""], own.truth.between(own.lower95, own.upper95)
        return pd.Series(
            {
                "outbreaks": outbreaks,
                "failed": outbreaks - len(whole),
                "unconverged": (~whole.converged).sum(),
                "covered95": held[own.site == ""].sum(),
                "median_relative_error": (whole["median"] / whole.truth - 1).median(),
                "median_absolute_error": (whole["median"] / whole.truth - 1).abs().median(),
                "median_upper_over_lower": (whole.upper95 / whole.lower95).median(),
                "site_coverage95": held[own.site != ""].mean(),
            }
        )

    return rows.groupby(["scenario", "quantity"], sort=False).apply(scores).reset_index()


def _plot(rows):
    figure = Figure(figsize=(7, 4))
    whole = rows[(rows.site == "") & rows.quantity.isin(["total", "peak"])]
    panels = whole.groupby(["scenario", "quantity"], sort=False)
    for axes, (names, own) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        middle, low, high = (own[limit] / own.truth for limit in LIMITS)
        axes.vlines(own.outbreak + 1, low, high, linewidth=1)
        axes.plot(own.outbreak + 1, middle, "o", markersize=2.5)
        axes.axhline(1, color="0.5", linewidth=0.7, zorder=0)
        axes.set(title=", ".join(names), xlabel="outbreak", ylabel="projected / true")
    return figure


def run(flags):
    calls = [(i,) for i in range(flags.replicates or (2 if flags.quick else 40))]
    rows = pd.concat(in_parallel(replicate, calls, "fits"), ignore_index=True)
    return summarised(rows, len(calls)), _plot(rows)
