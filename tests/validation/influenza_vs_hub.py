"""US influenza admissions in 2023-24, forecast as in real time, beside CDC's FluSight hub.

Each week's `fit(forecast=4)` sees the counts from September 2023 as they were then published. It is
scored against the final counts on the same cells as the hub's ensemble and baseline (CC-BY-4.0,
from cdcepi/FluSight-forecast-hub), whose quantiles are scored here by the same code.
"""

import time

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from real_series import recorded

import spatial_sir
from spatial_sir.workflow.backtests.scores import weighted_interval_score
from spatial_sir.workflow.results.forecasts import LEVELS

NAME, SINCE = "flu_us_2023", "2023-09-01"
CELL = ["reference_date", "horizon", "target_end_date", "location"]
WEEK, TO_SATURDAY = pd.Timedelta(days=7), pd.Timedelta(days=6)


def forecast(folder, counts, period):
    """One vintage's quantiles, or None if the fit fails; and how the fit went."""
    outbreak = spatial_sir.read_outbreak(counts, folder / "sites.csv", edges=folder / "edges.csv")
    started = time.process_time()
    try:
        fit = spatial_sir.fit(
            outbreak, infectious_period=period, forecast=4, first_horizon=0, seed=SEED, jobs=1
        )
    except spatial_sir.InputError as error:
        print(f"counts to {outbreak.times[-1].date()}: {error}", flush=True)
        return None, {"converged": False, "failed": True}
    seconds = time.process_time() - started
    return fit.forecast, {"converged": fit.posterior.converged, "failed": False, "seconds": seconds}


def scored(quantiles, final):
    """A row for each cell that has a final count."""
    wide = quantiles.pivot(index=CELL, columns="output_type_id", values="value").astype(float)
    counts = final.reindex(wide.index.droplevel(["reference_date", "horizon"])).to_numpy()
    q = dict(zip(LEVELS, wide.to_numpy().T, strict=True))
    columns = {
        "wis": weighted_interval_score(wide.to_numpy().T, counts),
        "coverage50": (q[0.25] <= counts) & (counts <= q[0.75]),
        "coverage95": (q[0.025] <= counts) & (counts <= q[0.975]),
    }
    return pd.DataFrame(columns, wide.index)[~np.isnan(counts)]


def hub_cells(folder, final):
    """The hub's two models' scores by cell, checked against the recorded means."""
    hub = pd.read_csv(
        folder / "hub_forecasts.csv.gz", parse_dates=["reference_date", "target_end_date"]
    ).rename(columns={"site": "location", "quantile": "output_type_id"})
    cells = {model: scored(rows, final) for model, rows in hub[hub.horizon >= 0].groupby("model")}
    for row in pd.read_csv(folder / "hub_wis.csv").query("horizon >= 0").itertuples():
        wis = cells[row.model].wis.xs(row.horizon, level="horizon")
        np.testing.assert_allclose([len(wis), wis.mean()], [row.n, row.mean_wis], atol=1e-3)
    return cells


def _means(cells):
    """A cell with no forecast makes its means empty, and is not dropped."""
    return pd.Series({"cells": len(cells), **cells.astype(float).mean(skipna=False)})


def _plot(cells):
    figure = Figure(figsize=(7, 3))
    axes = figure.subplots()
    for model, rows in cells.items():
        axes.plot(rows.wis.groupby("reference_date").mean(), "o-", label=model)
    axes.set(xlabel="reference date", ylabel="mean WIS (lower is better)")
    axes.legend()
    return figure


def run(flags):
    folder, period = flags.outbreaks / NAME, recorded(flags.outbreaks).infectious_period[NAME]
    final = pd.read_csv(folder / "counts.csv", parse_dates=["time"])
    final = final.set_index([final.time + TO_SATURDAY, "site"])["count"]
    cells = hub_cells(folder, final)
    wanted = cells["FluSight-ensemble"].index
    dates = wanted.unique("reference_date")[: 1 if flags.quick else None]
    wanted = wanted[wanted.isin(dates, "reference_date")]

    vintages = pd.read_csv(folder / "vintages.csv.gz", parse_dates=["vintage"])
    vintages = vintages[vintages.time >= SINCE].set_index("vintage")
    calls = [(folder, vintages.loc[d - WEEK].reset_index(drop=True), period) for d in dates]
    quantiles, fits = zip(*in_parallel(forecast, calls, "fits"), strict=True)
    cells = {"spatial_sir": scored(pd.concat(quantiles), final)} | cells
    cells = {model: rows.reindex(wanted) for model, rows in cells.items()}

    rows = []
    for model, scores in cells.items():
        for horizon, part in [*scores.groupby("horizon"), ("all", scores)]:
            rows.append({"forecaster": model, "horizon": horizon, **_means(part)})
    table, fits = pd.DataFrame(rows), pd.DataFrame(fits)
    effort = {
        "fits": len(fits),
        **fits[["converged", "failed"]].sum(),
        "median_seconds": fits.seconds.median(),
        "slowest_seconds": fits.seconds.max(),
    }
    ours = (table.forecaster == "spatial_sir") & (table.horizon == "all")
    return table.join(pd.DataFrame(effort, table.index[ours])), _plot(cells)
