"""Is Rt right from daily counts with a weekly pattern and a delay, and how does EpiEstim do?

Each outbreak has a lockdown that partly lifts, and ends on a weekday of its own. The true Rt is
how many one case infects, averaged over everyone infectious that day. EpiEstim (it needs Rscript)
gets the counts of the whole map and the exact generation time. Its weekly windows are centred, and
moved back by the delay; so it has nothing to say of the last nine days. Errors are compared on the
days that both estimate, from the 15th. Coverage is of every day from the 15th to the last.
"""

import io
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from random_maps import NU, WEEKDAYS, random_map, reported

import spatial_sir
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate
from spatial_sir.workflow.synthetic import delayed

SITES, PERIOD, DELAY, REPORTING_RATE = 8, 5, 6, 0.25
BETA, PHI = 1.35 / PERIOD, 0.05 / PERIOD
BEFORE, FIRST_DAY = 15, 14  # days of the outbreak before the counts; days of those not scored
# A geometric serial interval ties R to growth as an exponential infectious period does.
EPIESTIM = f"""
cases <- scan("stdin", quiet = TRUE)
serial <- c(0, dgeom(0:79, 1 / {PERIOD}))
config <- EpiEstim::make_config(si_distr = serial / sum(serial))
found <- suppressMessages(EpiEstim::estimate_R(cases, "non_parametric_si", config = config))$R
wanted <- c("t_end", "Median(R)", "Quantile.0.025(R)", "Quantile.0.975(R)")
write.csv(found[wanted], row.names = FALSE)
"""


def simulated(index):
    """The outbreak, and its true Rt (time,)."""
    rng = np.random.default_rng([SEED, index])
    land = random_map(rng, SITES, 600_000, spread=0.5)
    lockdown, days = rng.integers(33, 44), rng.integers(85, 106)
    factors = np.repeat([1, 0.5, 0.75], [BEFORE + lockdown, 28, days - lockdown - 28])
    model = Model(
        population=land.population,
        adjacency=land.adjacency,
        eta=1 / PERIOD,
        source=land.central_site,
    )
    path = simulate(model, [BETA, PHI], np.arange(len(factors) + 1), seed=rng, transmission=factors)
    share = (path.susceptible[1:] + path.susceptible[:-1]) / 2 / land.population
    by_site = factors[:, None] * PERIOD * (BETA * share + PHI * share @ land.adjacency)
    truth = np.average(by_site, axis=1, weights=path.infectious[1:] + 1e-9)[BEFORE:]
    due = delayed(path.new_infections, DELAY, rng)[BEFORE:]
    counts = report_counts(due, REPORTING_RATE * np.resize(WEEKDAYS, days)[:, None], NU, seed=rng)
    times = pd.date_range("2024-01-01", periods=days, name="time")
    weekly = reported(rng, land, path, REPORTING_RATE)
    return replace(weekly, counts=counts.astype(float), times=times, interval_days=1.0), truth


def epiestim(cases):
    """Its median and 95% limits, by day of infection."""
    text = " ".join(map(str, cases))
    done = subprocess.run(
        ["Rscript", "-e", EPIESTIM], input=text, capture_output=True, text=True, check=True
    )
    names = ["end", "peer", "peer_lower95", "peer_upper95"]
    found = pd.read_csv(io.StringIO(done.stdout), names=names, header=0)
    return found.set_index(found.pop("end") - 1 - 3 - DELAY)


def replicate(index):
    """A row for each day that is scored."""
    outbreak, truth = simulated(index)
    fit = spatial_sir.fit(
        outbreak, infectious_period=f"{PERIOD}d", delay=f"{DELAY}d", seed=index, jobs=1
    )
    ours = fit.by_time.query("site == '' and quantity == 'rt'").set_index("time")
    days = ours.reindex(outbreak.times).reset_index().join(epiestim(outbreak.counts.sum(axis=1)))
    days = days.assign(outbreak=index, truth=truth, unconverged=not fit.posterior.converged)
    return days.rename_axis("day").reset_index()[FIRST_DAY:]


def _scores(days):
    both, last = days.dropna(subset="peer"), days.groupby("outbreak").tail(1)
    ours, peer = ((both[name] / both.truth - 1).abs().mean() for name in ("median", "peer"))
    scores = {
        "unconverged": last.unconverged.sum(),
        "mean_error": ours,
        "epiestim_mean_error": peer,
        "error_ratio": ours / peer,
        "coverage95": days.truth.between(days.lower95, days.upper95).mean(),
        "epiestim_coverage95": both.truth.between(both.peer_lower95, both.peer_upper95).mean(),
        "last_day_coverage95": last.truth.between(last.lower95, last.upper95).mean(),
        "last_day_error": (last["median"] / last.truth - 1).abs().mean(),
        "median_width": (days.upper95 - days.lower95).median(),
        "last_day_width": (last.upper95 - last.lower95).median(),
    }
    return pd.Series(scores)


def _plot(days, table):
    figure = Figure(figsize=(7, 3))
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    first = days[days.outbreak == 0]
    left.fill_between(first.day, first.lower95, first.upper95, alpha=0.25, linewidth=0)
    left.plot(first.day, first["median"], label="this model, with its 95% interval")
    left.plot(first.day, first.peer, label="EpiEstim")
    left.plot(first.day, first.truth, "k.", markersize=2, label="truth")
    left.set(xlabel="day of infection, in the first outbreak", ylabel="Rt")
    left.legend()
    right.plot(table.epiestim_mean_error, table.mean_error, ".")
    right.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
    right.set(xlabel="EpiEstim's mean error", ylabel="this model's, in each outbreak")
    return figure


def run(flags):
    calls = [(i,) for i in range(flags.replicates or (2 if flags.quick else 20))]
    each = in_parallel(replicate, calls, "fits")
    table, days = pd.DataFrame(map(_scores, each)), pd.concat(each)
    whole = pd.concat([table, _scores(days).to_frame("all").T])
    return whole.rename_axis("outbreak").reset_index(), _plot(days, table)
