"""Is Rt right, given the mean and SD of the generation time, on outbreaks of a renewal process?

There is an outbreak for each interval, mean, SD and course of the reproduction number. Each lasts
seven generations, and at least six weeks. Every interval after the first is scored.
"""

from itertools import product

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from renewal_process import renewal_outbreak

import spatial_sir

INTERVALS, MEANS, CVS = (1, 7), (5, 12), (0.25, 0.5, 1.0)
# The reproduction numbers of each half, and a site's first infections in a generation
COURSES = {
    "0.7": (0.7, 0.7, 20_000),
    "1.3": (1.3, 1.3, 300),
    "2.5": (2.5, 2.5, 30),
    "1.8, then 0.8": (1.8, 0.8, 200),
}


def replicate(index, interval, mean, cv, course):
    """A row for each interval, of the whole map and of each site."""
    (*halves, first), days = COURSES[course], max(7 * mean, 42)
    numbers = np.repeat(halves, days // 2)
    outbreak, truth = renewal_outbreak(
        [SEED, index], mean, cv * mean, numbers, interval, first / mean
    )
    given = {"generation_time": f"{mean}d", "generation_sd": f"{cv * mean}d"}
    fit = spatial_sir.fit(outbreak, **given, seed=index, jobs=1)
    rows = fit.by_time.query("quantity == 'rt'").assign(truth=truth.T.ravel())
    facts = {"interval": interval, "mean": mean, "cv": cv, "course": course, "outbreak": index}
    facts["unconverged"] = not fit.posterior.converged
    return rows[rows.time > outbreak.times[0]].assign(**facts)


def _scores(rows):
    """Each outbreak counts alike, however many intervals it has."""
    scores = {"outbreaks": rows.outbreak.nunique()}
    scores["unconverged"] = rows.groupby("outbreak").unconverged.first().sum()
    for name, part in (("map", rows[rows.site == ""]), ("site", rows[rows.site != ""])):
        errors = (part["median"] / part.truth - 1).abs().groupby(part.outbreak).median()
        held = part.truth.between(part.lower95, part.upper95).groupby(part.outbreak).mean()
        scores |= {f"{name}_median_error": errors.median(), f"{name}_worst_error": errors.max()}
        scores[f"{name}_coverage95"] = held.mean()
    return scores


def run(flags):
    cases = list(enumerate(product(INTERVALS, MEANS, CVS, COURSES)))[:: 23 if flags.quick else 1]
    rows = pd.concat(in_parallel(replicate, [(i, *case) for i, case in cases], "fits"))
    table = [
        {"by": column, "value": value, **_scores(part)}
        for column in ("interval", "mean", "cv", "course")
        for value, part in rows.groupby(column)
    ]
    figure = Figure()
    axes = figure.subplots()
    for cv, part in rows[rows.site == ""].groupby("cv"):
        axes.plot(part.truth, part["median"], ".", markersize=2, label=f"SD {cv} of the mean")
    axes.axline((1, 1), slope=1, color="0.5", linewidth=0.7)
    axes.set(xlabel="the whole map's true Rt", ylabel="its estimate")
    axes.legend()
    return pd.DataFrame([*table, {"by": "all", **_scores(rows)}]), figure
