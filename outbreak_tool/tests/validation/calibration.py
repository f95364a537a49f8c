"""Simulation-based calibration of the moment filter (Talts et al. 2018).

Draw the parameters from the prior, an outbreak from the exact process, and then the posterior.
If that is right, the share of its draws below the truth is uniform over replicates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import random_map
from scipy import stats

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.inference import Priors
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate

SITES, ETA, TIMES = 5, 0.3, np.arange(3.0, 28.0)
PRIORS = Priors(beta=(np.log(0.5), 0.15), phi=(np.log(0.05), 0.4), lognormal=True)
STYLES = ("-", "--", ":", "-.")  # of lines, once the colours run out


class Case(NamedTuple):
    name: str
    typical_population: int
    initial_infectious: int
    reporting_rate: float | None  # None: drawn from its prior, and estimated


def replicate(case, index):
    """A row for each parameter: the truth's rank in the posterior, or NaN if the fit fails."""
    rng = np.random.default_rng([SEED, index, *case.name.encode()])
    population, adjacency, _ = random_map(rng, SITES, case.typical_population)
    model = Model(
        population=population,
        adjacency=adjacency,
        eta=ETA,
        reporting_rate=case.reporting_rate or 1.0,
        initial_infectious=case.initial_infectious,
    )
    unknowns = Unknowns(
        sources=range(SITES), reporting_rate="known" if case.reporting_rate else "one"
    )
    coordinates = Coordinates(model, TIMES[0], unknowns, PRIORS)
    x = rng.normal(*np.transpose([PRIORS.beta, PRIORS.phi, *coordinates.normal.values()]))
    truth = {name: value[0] for name, value in coordinates.to_values(x[None]).items()}
    source = int(rng.integers(SITES))
    path = simulate(replace(model, source=source), [truth["beta"], truth["phi"]], TIMES, seed=rng)
    rate = truth.get("reporting_rate", case.reporting_rate)
    counts = report_counts(path.new_infections, rate, truth["nu"], seed=rng)

    facts = {"case": case.name, "zeros": np.mean(counts == 0), "count": counts.mean()}
    try:
        posterior = MomentFilter(counts, model, TIMES[0], unknowns, priors=PRIORS).fit(seed=rng)
    except ValueError as error:
        print(f"{case.name}, replicate {index}: {error}")
        return [facts | {"parameter": name, "rank": np.nan} for name in [*truth, "source"]]
    ranks = {name: np.mean(posterior.draws[name] < value) for name, value in truth.items()}
    # Sources are ranked from the likeliest, and the true one's own share is split at random.
    shares = np.bincount(posterior.draws["source"].ravel(), minlength=SITES)
    shares = shares / shares.sum()
    tied = shares[shares == shares[source]].sum()
    ranks["source"] = shares[shares > shares[source]].sum() + rng.random() * tied
    facts["unconverged"] = not posterior.converged
    return [facts | {"parameter": name, "rank": rank} for name, rank in ranks.items()]


def calibrate(cases, replicates, replicate=replicate):
    calls = [(case, index) for case in cases for index in range(replicates)]
    rows = pd.DataFrame([row for fit in in_parallel(replicate, calls, "fits") for row in fit])
    return rows.groupby(["case", "parameter"], sort=False).apply(_scores).reset_index(), _plot(rows)


def _scores(rows):
    """Unconverged fits are scored with the rest; failed ones have nothing to score."""
    ranks = rows["rank"].dropna()
    return pd.Series(
        {
            "replicates": len(rows),
            "failed": len(rows) - len(ranks),
            "unconverged": rows.unconverged.sum(),
            "median_count": rows["count"].median(),
            "zero_share": rows.zeros.mean(),
            "coverage50": ranks.between(0.25, 0.75).mean(),
            "coverage95": ranks.between(0.025, 0.975).mean(),
            "coverage95_se": np.sqrt(0.95 * 0.05 / len(ranks)),
            "mean_rank": ranks.mean(),
            "uniform_p_value": stats.kstest(ranks, "uniform").pvalue,
            **rows.filter(like="warning").sum(),
        }
    )


def _plot(rows):
    figure, grid = Figure(), np.linspace(0, 1, 201)
    colours = {name: f"C{i % 6}{STYLES[i // 6]}" for i, name in enumerate(rows.parameter.unique())}
    cases = rows.dropna(subset="rank").groupby("case", sort=False)
    lines = {}
    for axes, (case, fits) in zip(
        figure.subplots(1, len(cases), sharey=True, squeeze=False)[0], cases, strict=True
    ):
        for name, ranks in fits.groupby("parameter", sort=False)["rank"]:
            excess = stats.ecdf(ranks).cdf.evaluate(grid) - grid
            [lines[name.replace("_", " ")]] = axes.plot(grid, excess, colours[name])
        limit = stats.kstwo.ppf(0.95, len(ranks))
        lines["95% band, if calibrated"] = axes.axhspan(-limit, limit, color="0.92", zorder=0)
        axes.set(title=case, xlabel="share of the posterior below the truth")
    figure.axes[0].set_ylabel("empirical CDF less the uniform")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=min(len(lines), 6))
    return figure
