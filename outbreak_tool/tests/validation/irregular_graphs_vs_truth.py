"""Does the constant model recover the truth on random maps, by both methods, with no tuning?

Each outbreak has its own map, source and parameters. It is fitted knowing only the infectious
period, and again knowing what the paper does: the reporting rate, start and initial size too.
"""

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import random_map

import spatial_sir
from spatial_sir.process import report_counts, simulate

SITES, PERIOD, NU, INITIAL, TIMES = 8, 2, 3.0, 100, np.arange(2, 27)
RANGES = {"beta": (0.65, 0.9), "phi": (0.02, 0.08), "reporting_rate": (0.05, 0.6)}
GIVEN, METHODS = ("period only", "all but source"), ("filter", "emulator")


def simulated(index):
    """An outbreak, read from data frames as a user's would be; its parameters; its source."""
    rng = np.random.default_rng([SEED, index])
    population, adjacency, _ = random_map(rng, SITES, 80_000)
    truth = {name: rng.uniform(*limits) for name, limits in RANGES.items()}
    model = spatial_sir.Model(
        population=population,
        adjacency=adjacency,
        eta=1 / PERIOD,
        source=int(rng.integers(SITES)),
        initial_infectious=INITIAL,
    )
    path = simulate(model, [truth["beta"], truth["phi"]], TIMES, seed=rng)
    counts = report_counts(path.new_infections, truth["reporting_rate"], NU, seed=rng)
    labels = np.array([f"site {i}" for i in range(SITES)])
    cells = pd.MultiIndex.from_product([TIMES[:-1], labels], names=["time", "site"])
    outbreak = spatial_sir.read_outbreak(
        pd.DataFrame({"count": counts.ravel()}, cells).reset_index(),
        pd.DataFrame({"site": labels, "population": population}),
        edges=pd.DataFrame(
            labels[np.argwhere(np.triu(adjacency.toarray()))], columns=["site_a", "site_b"]
        ),
    )
    return outbreak, truth, labels[model.source]


def replicate(given, method, index):
    """A row for each parameter that this fit should estimate."""
    outbreak, truth, source = simulated(index)
    known = {}
    if given == "all but source":
        known = {"reporting_rate": truth["reporting_rate"], "start": 0}
        known["initial_infectious"] = INITIAL
    if known or method == "emulator":  # which takes the rate from a preliminary fit, as exact
        del truth["reporting_rate"]
    rows = pd.DataFrame({"truth": truth}).rename_axis("parameter")
    rows = rows.assign(given=given, method=method, outbreak=index, failed=False)
    try:
        fit = spatial_sir.fit(
            outbreak,
            infectious_period=f"{PERIOD}steps",
            constant=True,
            method=method,
            seed=index,
            jobs=1,
            **known,
        )
    except spatial_sir.InputError as error:
        print(f"{method}, {given}, outbreak {index}: {error}")
        return rows.assign(failed=True)
    return rows.join(fit.summary[["mean", "lower95", "upper95"]]).assign(
        unconverged=not fit.posterior.converged,
        source_found=fit.by_site.source_probability.idxmax() == source,
    )


def _scores(rows):
    errors = (rows["mean"] / rows.truth - 1).abs()
    return pd.Series(
        {
            "outbreaks": len(rows),
            "failed": rows.failed.sum(),
            "unconverged": rows.unconverged.sum(),
            "source_found": rows.source_found.sum(),
            "covered95": rows.truth.between(rows.lower95, rows.upper95).sum(),
            "median_relative_error": errors.median(),
            "largest_relative_error": errors.max(),
        }
    )


def _plot(rows):
    figure = Figure(figsize=(7, 4.8))
    grid = figure.subplots(len(GIVEN), len(RANGES), sharex=True, sharey="col")
    for (given, name, method), fits in rows.groupby(["given", "parameter", "method"]):
        axes, k = grid[GIVEN.index(given), list(RANGES).index(name)], METHODS.index(method)
        x = fits.outbreak + 0.85 + 0.3 * k
        mean, *limits = (100 * (fits[c] / fits.truth - 1) for c in ("mean", "lower95", "upper95"))
        axes.vlines(x, *limits, color=f"C{k}", linewidth=1)
        axes.plot(x, mean, "os"[k], color=f"C{k}", markersize=2.5, label=method)
        axes.axhline(0, color="0.5", linewidth=0.7, zorder=0)
        axes.set_title(f"{name.replace('_', ' ')}\ngiven: {given}")
    grid[-1, -1].remove()
    grid[0, 0].xaxis.get_major_locator().set_params(integer=True)
    figure.supxlabel("outbreak")
    figure.supylabel("error of the posterior mean, with the 95% interval (%)")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc=(0.78, 0.25))
    return figure


def run(flags):
    outbreaks = range(flags.replicates or (2 if flags.quick else 12))
    calls = [(given, method, i) for given in GIVEN for method in METHODS for i in outbreaks]
    rows = pd.concat(in_parallel(replicate, calls, "fits")).reset_index()
    table = rows.groupby(["given", "method", "parameter"], sort=False).apply(_scores)
    return table.reset_index(), _plot(rows)
