"""Three seasons of US admissions, forecast in real time, beside the hubs' ensembles and baselines.

Each round sees every week that had been published, as it then stood, and is given only the
infectious period. Parameters are refitted every `--refit-every` rounds, and every round takes in
its own version of the counts. The score is the weighted interval score against the final counts, on
the tasks that the ensemble forecast. The hub models' scores are NOT computed by this project.
"""

import time

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure

import spatial_sir
from spatial_sir.workflow.backtests.scores import weighted_interval_score
from spatial_sir.workflow.fits.methods import infer, update
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.results.forecasts import LEVELS

PERIODS = {"flu_us_2024": "3.5d", "flu_us_2023": "3.5d", "covid_us_2024": "5d"}
HORIZONS, TASK = range(4), ["reference_date", "horizon", "site"]


def _read(folder, file, **options):
    sites, edges = folder / "sites.csv", folder / "edges.csv"
    options = spatial_sir.ReadOptions(**options)
    return spatial_sir.read_outbreak(folder / file, sites, edges=edges, options=options)


def scored_rounds(folder, rounds):
    """A row for each task of these rounds, which share the first one's fit."""
    versions, final = (
        _read(folder, "versions.csv.gz", as_of_column="as_of"),
        _read(folder, "counts.csv"),
    )
    final, result, rows = pd.DataFrame(final.counts, final.times, final.sites), None, []
    for one in rounds.itertuples():
        outbreak, started, facts = versions.as_of(one.as_of), time.process_time(), {}
        assert outbreak.times[-1] == pd.Timestamp(one.last_time)
        if result is None:
            problem = pose(outbreak, Settings(infectious_period=PERIODS[folder.name]))
            result = infer(problem, len(HORIZONS), seed=SEED)
            facts = {
                "converged": result.posterior.converged,
                "seconds": time.process_time() - started,
            }
        else:
            result = update(result, outbreak, len(HORIZONS), smooth=False)
        counts = final.reindex(outbreak.future_times(len(HORIZONS)))[
            list(outbreak.sites)
        ].to_numpy()
        quantiles = result.ahead.quantile(LEVELS)
        q = dict(zip(LEVELS, quantiles, strict=True))
        columns = {
            "wis": weighted_interval_score(quantiles, counts),
            "coverage50": (q[0.25] <= counts) & (counts <= q[0.75]),
            "coverage95": (q[0.025] <= counts) & (counts <= q[0.975]),
        }
        tasks = pd.MultiIndex.from_product(
            [[one.reference_date], HORIZONS, outbreak.sites], names=TASK
        )
        rows.append(pd.DataFrame({k: v.ravel() for k, v in columns.items()} | facts, tasks))
    return pd.concat(rows).assign(season=folder.name)


def _beside_peers(folder, ours):
    peers = pd.read_csv(folder / "peers.csv.gz").pivot(index=TASK, columns="model", values="wis")
    peers = peers.filter(regex="(FluSight|CovidHub)-").rename(columns=lambda m: m.split("-")[1])
    wanted = peers.index.isin(ours.index.unique("reference_date"), "reference_date")
    return peers[wanted].dropna(subset="ensemble").join(ours)


def _means(tasks):
    """A task with no forecast makes its means empty, and is not dropped."""
    names = ["wis", "ensemble", "baseline", "coverage50", "coverage95"]
    means = tasks[names].astype(float).mean(skipna=False)
    return {"tasks": len(tasks), **means, "over_ensemble": means.wis / means.ensemble}


def _plot(seasons):
    figure = Figure(figsize=(7, 6))
    for axes, (name, tasks) in zip(figure.subplots(len(seasons)), seasons.items(), strict=True):
        means = tasks.groupby("reference_date")[["wis", "ensemble", "baseline"]].mean()
        axes.plot(
            pd.to_datetime(means.index), means, ".-", label=["this model", *means.columns[1:]]
        )
        axes.set(title=name, ylabel="mean WIS")
    figure.axes[0].legend()
    return figure


def run(flags):
    calls = []
    for name in PERIODS:
        rounds = pd.read_csv(flags.outbreaks / name / "rounds.csv")[: 1 if flags.quick else None]
        blocks = rounds.groupby(np.arange(len(rounds)) // flags.refit_every)
        calls += [(flags.outbreaks / name, block) for _, block in blocks]
    ours = pd.concat(in_parallel(scored_rounds, calls, "fits"))
    seasons = {
        name: _beside_peers(flags.outbreaks / name, part) for name, part in ours.groupby("season")
    }

    rows = []
    for name, tasks in seasons.items():
        rows += [
            {"season": name, "horizon": h, **_means(part)} for h, part in tasks.groupby("horizon")
        ]
        fits = tasks.groupby("reference_date")[["converged", "seconds"]].first().dropna()
        effort = {
            "fits": len(fits),
            "converged": fits.converged.sum(),
            "slowest_seconds": fits.seconds.max(),
        }
        rows.append({"season": name, "horizon": "all", **_means(tasks), **effort})
    table = pd.DataFrame(rows)
    overall = table.groupby("horizon", sort=False).agg(
        over_ensemble=("over_ensemble", lambda ratios: np.exp(np.log(ratios).mean(skipna=False))),
        coverage50=("coverage50", "mean"),
        coverage95=("coverage95", "mean"),
    )
    return pd.concat([table, overall.reset_index().assign(season="all")]), _plot(seasons)
