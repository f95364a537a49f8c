"""How good are the nowcasts, made each day from the counts as they then stood?

For Germany this is the task of the COVID-19 Nowcast Hub (Wolffram et al. 2023): seven quantiles of
each state's final 7-day sum, ending 0 to 28 days before each of 159 days, on the tasks that the
study scored. For the weekly series it is the same quantiles of the last three weeks' counts, at
each of a hub's rounds. "Frozen" takes the counts so far as final, as the nowcast also does when it
has too few versions. A nowcast rests on no fitted parameter, so all of it is learned each day.
"""

import numpy as np
import pandas as pd
import versioned
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view

from spatial_sir.workflow.fits import reporting

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
DAYS, WEEKS = 29, 3  # horizons


def nowcast(outbreak):
    """A row for each site and horizon of an outbreak as it stood, with quantiles q0 to q6."""
    width, horizons = (7, DAYS) if outbreak.interval_days == 1 else (1, WEEKS)
    span = horizons + width - 1
    so_far = outbreak.counts[None, -span:]
    paths = reporting.surveillance(outbreak, None, None).nowcast(SEED, span)
    sums, frozen = (
        sliding_window_view(counts, width, axis=1).sum(axis=3)
        for counts in (so_far if paths is None else paths, so_far)
    )
    times = outbreak.times[-sums.shape[1] :]
    cells = pd.MultiIndex.from_product([times, outbreak.sites], names=["time", "site"])
    quantiles = np.quantile(sums, LEVELS, axis=0).reshape(len(LEVELS), -1).T
    table = pd.DataFrame(quantiles, cells).add_prefix("q").reset_index()
    horizon = (table.time - times[-1]).dt.days // int(outbreak.interval_days)
    return table.assign(frozen=frozen.ravel(), horizon=horizon, reference_date=times[-1])


def scored(folder, name, every):
    outbreak, dates = versioned.read(folder, name)
    calls = [(outbreak.as_of(date),) for date in dates[::every]]
    rows = pd.concat(in_parallel(nowcast, calls, name))
    if name == versioned.GERMANY:
        tasks = pd.read_csv(folder / name / "peers.csv.gz", parse_dates=["reference_date"])
        truth = pd.read_csv(folder / name / "truth.csv", parse_dates=["time"])
        rows = rows.merge(tasks[["reference_date", "site", "horizon"]])
        rows = rows.merge(truth.rename(columns={"sum7": "count"}))
    else:
        rows = rows.merge(outbreak.tidy()).dropna(subset=["count", "frozen"])
    errors = rows[["count"]].to_numpy() - rows.filter(regex=r"^q\d").to_numpy()
    return rows.assign(
        series=name,
        wis=2 * (errors * (LEVELS - (errors < 0))).mean(axis=1),
        frozen_wis=(rows["count"] - rows.frozen).abs(),
        coverage50=rows["count"].between(rows.q2, rows.q4),
        coverage95=rows["count"].between(rows.q0, rows.q6),
    )


def _summary(rows):
    newest = rows[rows.horizon >= (-7 if rows.name == versioned.GERMANY else 0)]
    means = rows[["wis", "frozen_wis", "coverage50", "coverage95"]].mean()
    recent = {"recent_wis": newest.wis.mean(), "recent_frozen_wis": newest.frozen_wis.mean()}
    return pd.Series({"model": "spatial_sir", "tasks": len(rows), **means, **recent})


def _plot(germany, published):
    figure = Figure(figsize=(7, 3))
    left, right = figure.subplots(1, 2)
    latest = germany[(germany.horizon == 0) & (germany.site == "Bayern")]
    left.fill_between(latest.time, latest.q0, latest.q6, alpha=0.25, linewidth=0)
    left.plot(latest.time, latest.q3, label="same-day nowcast")
    left.plot(latest.time, latest.frozen, label="reported by then")
    left.plot(latest.time, latest["count"], "k", label="final")
    left.set(ylabel="admissions in 7 days, Bavaria", ylim=0)
    left.tick_params(axis="x", rotation=30)
    left.legend()
    scores = published.set_index("model").wis.drop("KIT-frozen_baseline")
    scores = pd.concat([scores, pd.Series({"this model": germany.wis.mean()})]).sort_values()
    right.barh(scores.index, scores, color=np.where(scores.index == "this model", "C0", "0.7"))
    right.invert_yaxis()
    right.set(xlabel="mean weighted interval score")
    return figure


def run(flags):
    names = (versioned.GERMANY, *versioned.WEEKLY)
    rows = pd.concat(scored(flags.outbreaks, name, 20 if flags.quick else 1) for name in names)
    published = pd.read_csv(flags.outbreaks / versioned.GERMANY / "ranking.csv")
    published = published.rename(columns={"mean_wis": "wis", "mean_wis_0_to_7": "recent_wis"})
    peers = published[["model", "wis", "recent_wis"]].assign(
        series=f"{versioned.GERMANY}, published"
    )
    table = rows.groupby("series", sort=False).apply(_summary).reset_index()
    return pd.concat([table, peers]), _plot(rows[rows.series == versioned.GERMANY], published)
