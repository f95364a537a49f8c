"""The default fit on maps of every size: alone, and as the whole command with its report."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import runtime
from random_maps import NU, WEEKDAYS, as_outbreak, large_wave, random_map, reported, write_inputs
from stages import Row, timed

from spatial_sir.inference import Posterior
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate
from spatial_sir.workflow.fits.methods import infer
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings

SEED, CORES = 1, 2
SITES_A_SOURCE = 300  # so that the wave reaches most of the map
KEPT = runtime.ROOT / "build" / "benchmarks"  # the inputs and reports, to look at afterwards
REAL = {"flu_bybw_2007": ("4d", 30), "zika_colombia_municipalities_2015": ("12d", 180)}


class Command(NamedTuple):
    seconds: float
    megabytes: float
    posterior: Posterior
    report_megabytes: float


def command(folder, period, *flags):
    """`spatial-sir fit` with its defaults, in a process of its own, on the files in `folder`."""
    out = KEPT / folder.name / "fit"
    words = [sys.executable, "-m", "spatial_sir", "fit", folder / "counts.csv", "--out", out]
    words += ["--sites", folder / "sites.csv", "--edges", folder / "edges.csv", "--quiet"]
    words += ["--infectious-period", period, "--jobs", str(CORES), *flags]
    child = subprocess.Popen(words, stdout=subprocess.DEVNULL)
    seconds, (_, status, usage) = timed(os.wait4, child.pid, 0)
    if status:
        raise RuntimeError(f"the fit of {folder} failed")
    posterior, page = Posterior.load(out / "posterior.nc"), (out / "report.html").stat()
    return Command(seconds, usage.ru_maxrss / 1e3, posterior, page.st_size / 1e6)


def of_outbreak(outbreak, period):
    folder = KEPT / "{1}_sites_{0}_weeks".format(*outbreak.counts.shape)
    folder.mkdir(parents=True, exist_ok=True)
    write_inputs(outbreak, folder)
    return command(folder, period)


def rows(what, done, seconds="", megabytes=""):
    info, state = done.posterior.info, "converged" if done.posterior.converged else "NOT converged"
    described = f"{CORES} cores; {info['passes']:.0f} passes; {state}"
    yield Row(f"{what}: time", done.seconds, "s", seconds and f"<= {seconds}", described)
    yield Row(f"{what}: peak memory", done.megabytes, "MB", megabytes and f"<= {megabytes}")
    yield Row(f"{what}: report", done.report_megabytes, "MB", "<= 10")


def waves(sites, weeks):
    """Transmission that rises and falls about the threshold, so that cases go on for any length."""
    rng = np.random.default_rng([SEED, sites, weeks])
    land = random_map(rng, sites, 300_000)
    model = Model(
        population=land.population, adjacency=land.adjacency, eta=1, initial_infectious=2000
    )
    cycle = np.exp(0.25 * np.cos(np.arange(weeks + 4) / 4))
    path = simulate(model, (0.85, 0.04), 4 + np.arange(weeks + 1), seed=rng, transmission=cycle)
    return reported(rng, land, path, 0.3)


def drifting_fit(size):
    def fit(outbreak):
        return timed(infer, pose(outbreak, Settings(infectious_period="7d")), 4)

    fit(waves(4, 6))
    seconds, result = fit(waves(*size.medium_map))
    described = f"with its track, on one core; {result.posterior.info['passes']} passes"
    yield Row("{} sites and {} weeks".format(*size.medium_map), seconds, "s", "<= 20", described)


def weekly_refit(size):
    """A week on, from the last week's posterior as `--previous` starts, and afresh."""
    outbreak = waves(size.medium_map[0] // 2, size.medium_map[1] // 3)
    earlier = replace(outbreak, counts=outbreak.counts[:-1], times=outbreak.times[:-1])
    before, now = (pose(o, Settings(infectious_period="7d")) for o in (earlier, outbreak))
    start = infer(before, 4).posterior
    (cold, fresh), (warm, result) = (timed(infer, now, 4, start_from=s) for s in (None, start))
    passes = "{} passes against {}".format(*(r.posterior.info["passes"] for r in (result, fresh)))
    described = "{1} sites and {0} weeks; ".format(*outbreak.counts.shape) + passes
    yield Row("time from the last fit, over afresh", warm / cold, "times", "<= 0.5", described)
    one, other = (r.posterior.summary().query("sd > 1e-9") for r in (result, fresh))
    error = np.sqrt(one.sd**2 / one.ess + other.sd**2 / other.ess)
    gap = ((one["mean"] - other["mean"]).abs() / error).max()
    yield Row("the largest difference of their means", gap, "Monte Carlo SEs", "<= 3")


def real_maps(size):
    """Only if SPATIAL_SIR_OUTBREAKS names the folder of real outbreaks."""
    folder = os.environ.get("SPATIAL_SIR_OUTBREAKS")
    for name, (period, limit) in REAL.items() if folder else ():
        yield from rows(name, command(Path(folder, name), period), limit)


def country(sites, weeks=40):
    known = large_wave(sites, [SEED, sites], weeks, sources=1 + sites // SITES_A_SOURCE)
    return known.truth, of_outbreak(known.outbreak, known.infectious_period)


def whole_country(size):
    """A country, a tenth of it and a hundredth."""
    sizes, fits = [max(size.country // k, 10) for k in (100, 10, 1)], []
    for sites in sizes:
        truth, done = country(sites)
        yield from rows(f"{sites} sites", done, *[360, 2500] * (sites == size.country))
        fits.append(done)
    summary = done.posterior.summary()
    for name in ("beta", "phi"):
        error, sd = (
            100 * (summary["mean"][name] / truth[name] - 1),
            100 * summary.sd[name] / truth[name],
        )
        yield Row(
            f"{sites} sites: error in {name}",
            abs(error),
            "%",
            "<= 3",
            f"{error:+.2f}%, SD {sd:.2f}%",
        )
    for k in (1, 2):
        yield from growth(f"{sizes[k]} sites over {sizes[k - 1]}", fits[k - 1], fits[k])


def growth(what, small, large):
    yield Row(f"{what}: growth in time", large.seconds / small.seconds, "times", "<= 12")
    yield Row(f"{what}: growth in memory", large.megabytes / small.megabytes, "times", "<= 15")


def long_series(size):
    sites, weeks = size.medium_map[0] // 2, size.medium_map[1] // 3
    fits = [of_outbreak(waves(sites, length), "7d") for length in (weeks, 10 * weeks)]
    for length, done in zip((weeks, 10 * weeks), fits, strict=True):
        yield from rows(f"{sites} sites, {length} weeks", done)
    yield from growth("ten times the weeks", *fits)


def daily_versions(size):
    """Daily counts with a weekly pattern, of which 40% of the missing cases come in each day."""
    (sites, days), rng = size.daily, np.random.default_rng(SEED)
    land = random_map(rng, sites, 200_000)
    model = Model(population=land.population, adjacency=land.adjacency, eta=0.2)
    factors = np.repeat([1, 0.55, 0.8], [30 + days // 3, days // 3, days])
    path = simulate(model, (0.27, 0.025), 30 + np.arange(days + 1), seed=rng, transmission=factors)
    share = 0.25 * np.resize(WEEKDAYS, days)[:, None]
    final = report_counts(path.new_infections, share, NU, seed=rng)
    times = pd.date_range("2024-01-01", periods=days, name="time")
    outbreak = replace(as_outbreak(land, final), times=times, interval_days=1.0)
    versions, late = [], final
    for age in range(1, 11):
        late = rng.binomial(late, 0.6)
        table = replace(outbreak, counts=(final - late).astype(float)).tidy()
        table["as_of"] = pd.to_datetime(table.time) + pd.Timedelta(days=age)
        versions.append(table[table.as_of <= times[-1] + pd.Timedelta(days=1)])
    folder = KEPT / "daily_versions"
    folder.mkdir(parents=True, exist_ok=True)
    write_inputs(outbreak, folder)
    pd.concat(versions).to_csv(folder / "counts.csv", index=False)
    done = command(folder, "5d", "--as-of-column", "as_of")
    yield from rows(f"{sites} sites, {days} days", done, 120)


def most_sites(size):
    """At the limit on sites, for the first weeks of an outbreak."""
    yield from rows(f"{size.most_sites} sites, 6 weeks", country(size.most_sites, 6)[1])


STAGES = {
    stage.__name__: stage
    for stage in (
        drifting_fit,
        real_maps,
        whole_country,
        daily_versions,
        long_series,
        most_sites,
        weekly_refit,
    )
}
