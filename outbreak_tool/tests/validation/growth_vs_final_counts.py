"""How often is "very probably" wrong, when "Is it growing?" is answered in real time?

German hospital admissions from October 2021 are taken as they stood on every second day of the
Nowcast Hub's, with their versions and no other flag. The parameters are refitted every four weeks.
An answer is contradicted if the final total of the next seven days moves the other way from that
of the last seven; or, by a second rule, if the last seven moved the other way from those before.
"""

import numpy as np
import pandas as pd
import versioned
from harness import SEED, in_parallel
from matplotlib.figure import Figure

from spatial_sir.workflow.fits.inferred import interval
from spatial_sir.workflow.fits.methods import infer, update
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.outlook import Outlook

SINCE, PERIOD, EVERY, REFIT_EVERY = "2021-10-01", "5d", 2, 14
RULES = ("next_week", "last_week")


def answers(outbreak, dates):
    """One fit, on the first date, carried through the rest."""
    result = infer(pose(outbreak.as_of(dates[0]), Settings(infectious_period=PERIOD)), seed=SEED)
    rows = []
    for date in dates:
        result = result if date == dates[0] else update(result, outbreak.as_of(date))
        answer = Outlook(result, 0).trend().partition(".")[0]
        limits = dict(
            zip(("rt", "lower", "upper"), interval(result.reproduction[:, -1]), strict=True)
        )
        converged = result.posterior.converged
        rows.append({"date": date, "answer": answer, "converged": converged, **limits})
    return pd.DataFrame(rows)


def _summary(rows):
    counts = {"days": len(rows), "from_unconverged_fits": (~rows.converged).sum()}
    side = -1 if rows.name.endswith("not") else 1
    for rule in RULES:
        wrong = (side * np.log(rows[rule]) < 0).sum()
        counts[f"judged_by_{rule}"] = rows[rule].count()
        counts[f"contradicted_by_{rule}"] = np.nan if rows.name.startswith("It could") else wrong
    return pd.Series(counts)


def _plot(rows):
    figure = Figure(figsize=(7, 3))
    axes = figure.subplots()
    axes.fill_between(rows.date, rows.lower, rows.upper, alpha=0.25, linewidth=0)
    axes.plot(rows.date, rows.rt, label="Rt as given that day, with its 95% interval")
    sure = rows[rows.answer.str.startswith("Very")]
    axes.plot(sure.date, sure.rt, "o", markersize=3, label='"very probably"')
    implied = 1 + np.log(rows.next_week) * int(PERIOD[:-1]) / 7
    axes.plot(rows.date, implied, "k", label="Rt that the final weekly totals imply")
    axes.axhline(1, color="0.5", linewidth=0.7)
    axes.legend()
    return figure


def run(flags):
    outbreak, dates = versioned.read(flags.outbreaks, versioned.GERMANY, since=SINCE)
    dates = dates[:: 20 if flags.quick else EVERY]
    calls = [(outbreak, dates[i : i + REFIT_EVERY]) for i in range(0, len(dates), REFIT_EVERY)]
    week = pd.Series(outbreak.counts.sum(axis=1), outbreak.times).rolling(7).sum()
    change = pd.DataFrame({"next_week": week.shift(-7) / week, "last_week": week / week.shift(7)})
    rows = pd.concat(in_parallel(answers, calls, "fits")).join(change, on="date")
    return rows.groupby("answer").apply(_summary).reset_index(), _plot(rows)
