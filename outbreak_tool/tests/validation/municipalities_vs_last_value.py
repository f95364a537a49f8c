"""Zika in Colombia's 1,122 municipalities, where most counts are 0: forecasts of the second half.

One fit sees the first half. One pass of the filter then predicts each later week from those before
it, as a backtest with one fit and one horizon would, at a fraction of the cost.
"""

import time

import pandas as pd
from harness import SEED
from matplotlib.figure import Figure
from real_series import read

from spatial_sir.workflow.backtests.origins import Origin, before
from spatial_sir.workflow.backtests.scores import last_value
from spatial_sir.workflow.fits.methods import infer, update
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings

NAME, PERIOD = "zika_colombia_municipalities_2015", "12d"


def run(flags):
    outbreak = read(flags.outbreaks, NAME)
    counts, half, started = outbreak.counts, len(outbreak.times) // 2, time.process_time()
    problem = pose(before(outbreak, Origin(half)), Settings(infectious_period=PERIOD))
    fitted = infer(problem, seed=SEED, jobs=flags.jobs)
    seconds, first = time.process_time() - started, half - len(problem.outbreak.times)
    print(fitted.posterior.info, fitted.posterior.summary(), sep="\n")
    ours = update(fitted, outbreak).fitted[half - first :].log_score(counts[half:])
    theirs = [
        last_value(counts[:t], 1).log_score(counts[t : t + 1]) for t in range(half, len(counts))
    ]
    weekly = pd.DataFrame(
        {"log_score": ours.mean(axis=1), "last_value_log_score": [s.mean() for s in theirs]}
    )
    figure = Figure(figsize=(6, 3))
    weekly.plot(ax=figure.subplots(), xlabel="week of the second half", ylabel="lower is better")
    facts = {"weeks": len(weekly), "converged": fitted.posterior.converged, "cpu_seconds": seconds}
    return pd.DataFrame([facts | dict(weekly.mean())]), figure
