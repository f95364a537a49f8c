"""One-week-ahead forecasts of the second half of three real outbreaks, beside two baselines.

The filter has the defaults of `spatial-sir fit`. Each fit, its set-up included, sees only the
weeks before the first that it forecasts; until the next fit, later weeks update only the state.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

import spatial_sir
from spatial_sir.inference import MomentFilter, Predictive
from spatial_sir.workflow.methods import MANY_SITES, filter_effort
from spatial_sir.workflow.problem import Settings, pose


class Series(NamedTuple):
    title: str
    infectious_period: str  # a round figure from the literature, not chosen by its score
    refit_every: int  # weeks


OUTBREAKS = {
    "flu_bybw_2007": Series("Influenza, southern Germany", "5d", 12),
    "covid_italy_2020": Series("COVID-19, Italy", "7d", 2),
    "cholera_haiti_2010": Series("Cholera, Haiti", "7d", 2),
}
FILES = ("counts.csv", "sites.csv", "edges.csv")

# NOT computed by this project, and only for comparison: the mean negative log scores of hhh4 (R's
# surveillance 1.20.3) on the same weeks, refitted weekly, with constant autoregressive, neighbour
# and population-offset endemic terms and one overdispersion.
HHH4 = {"flu_bybw_2007": 1.34, "covid_italy_2020": 5.24, "cholera_haiti_2010": 6.69}


def missing_files(folder):
    return [path for name in OUTBREAKS for f in FILES if not (path := folder / name / f).is_file()]


def by_filter(outbreak, infectious_period, start, stop):
    """The Predictive of weeks start to stop - 1, and whether its fit converged."""
    past = replace(outbreak, counts=outbreak.counts[:start], times=outbreak.times[:start])
    defaults = spatial_sir.fit.__kwdefaults__ | {"infectious_period": infectious_period}
    problem = pose(past, Settings(**{name: defaults[name] for name in Settings.__annotations__}))
    counts, setting = problem.outbreak.counts, (problem.model, problem.lead, problem.unknowns)
    posterior = MomentFilter(counts, *setting).fit(seed=[SEED, start], **filter_effort(problem))
    onward = MomentFilter(np.vstack([counts, outbreak.counts[start : stop - 1]]), *setting)
    return onward.track(posterior, horizon=1).predictive[len(counts) :], posterior.converged


def by_last_value(past):
    """Negative binomial about last week's count m plus 1/2, with variance m + k m^2.

    k is what would have scored best over the last four weeks.
    """
    past = past[-5:]

    def about(counts, log_k):
        mean = counts[None] + 0.5
        return Predictive(mean, mean + np.exp(log_k) * mean**2)

    best = minimize_scalar(lambda k: about(past[:-1], k).log_score(past[1:]).mean(), bounds=(-8, 4))
    return about(past[-1:], best.x)


def scored(predictive, outbreak, start):
    """A row for each week from `start` that is predicted, with its means over the sites."""
    weeks = slice(start, start + len(predictive.expected))
    counts, (lower, upper) = outbreak.counts[weeks], predictive.quantile([0.025, 0.975])
    return pd.DataFrame(
        {
            "week": outbreak.times[weeks],
            "log_score": predictive.log_score(counts).mean(axis=1),
            "coverage95": ((lower <= counts) & (counts <= upper)).mean(axis=1),
        }
    )


def block(name, outbreak, start, stop):
    """Both forecasters' weekly scores, from one fit of the filter."""
    predictive, converged = by_filter(outbreak, OUTBREAKS[name].infectious_period, start, stop)
    ours = scored(predictive, outbreak, start).assign(forecaster="moment filter")
    ours.loc[0, ["fits", "unconverged"]] = 1, int(not converged)
    naive = [scored(by_last_value(outbreak.counts[:t]), outbreak, t) for t in range(start, stop)]
    naive = pd.concat(naive).assign(forecaster="last value", fits=1, unconverged=0)
    return pd.concat([ours, naive]).assign(outbreak=name)


def _plot(weekly):
    figure, outbreaks = Figure(), weekly.groupby("outbreak", sort=False)
    for k, (name, rows) in enumerate(outbreaks, 1):
        axes = figure.add_subplot(1, len(outbreaks), k)
        for forecaster, scores in rows.groupby("forecaster", sort=False):
            axes.plot(scores.week, scores.log_score, "o-", label=forecaster)
        axes.axhline(HHH4[name], color="0.4", linestyle="--", label="hhh4's mean (external figure)")
        ticks = scores.week.iloc[::4]
        axes.set_xticks(ticks, ticks.dt.strftime("%d %b"))
        axes.set(title=OUTBREAKS[name].title, xlabel=f"week, {ticks.iloc[0].year}")
    figure.supylabel("mean negative log score (lower is better)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def run(flags):
    calls = []
    for name, series in OUTBREAKS.items():
        counts, sites, edges = (flags.outbreaks / name / file for file in FILES)
        outbreak = spatial_sir.read_outbreak(counts, sites, edges=edges)
        if flags.quick and len(outbreak.sites) > MANY_SITES:
            continue
        weeks = len(outbreak.counts)
        every = weeks if flags.quick else series.refit_every
        calls += [
            (name, outbreak, t, min(t + every, weeks)) for t in range(weeks // 2, weeks, every)
        ]
    weekly = pd.concat(in_parallel(block, calls, "fits"))

    groups = weekly.groupby(["outbreak", "forecaster"], sort=False)
    table = groups[["fits", "unconverged"]].sum().assign(weeks=groups.size())
    table = table.join(groups[["log_score", "coverage95"]].mean(skipna=False)).reset_index()
    table.insert(2, "refit_every_weeks", np.ceil(table.weeks / table.fits))
    table["external_hhh4_log_score"] = table.outbreak.map(HHH4)
    return table, _plot(weekly)
