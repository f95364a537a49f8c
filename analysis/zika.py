"""Zika in Brazil: the paper's analysis and its variants, the moment filter, and forecasts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from brazil import data, figures, tables, tasks
from brazil.data import Country
from brazil.tables import Fits
from brazil.tasks import Fit
from common import cache
from common.record import FILTER
from common.run import Run, section

from spatial_sir.emulator import Ranks, latin_hypercube
from spatial_sir.inference import Unknowns
from spatial_sir.process import Solver

SEED = 2016
DESIGN_SIZE = (100_000, 3_000)  # full, quick
# (beta0, beta1, phi), from the authors' scripts.
BOUNDS = [(-0.15, 0.0), (0.14, 0.24), (0.06, 0.125)]
# The paper's text gives wider ranges (and -0.015 for -0.15). Only their rejected share is found.
TEXT_BOUNDS = [(-0.15, 0.0), (0.13, 0.28), (0.055, 0.145)]
TEXT_POINTS = (10_000, 500)
SYNTHETIC_MARGINS = (0.06, 0.04, 0.03)  # the made-up country's design, about its preliminary fit
NEIGHBOURS = 20
EULER = Solver("euler", 0.1)
RANKS = {"base": Ranks(), "js25": Ranks(mean_space=25), "ls15": Ranks(cov_space=15)}

FIRST_FORECAST_WEEK, HORIZON = 21, 4
# Weeks fitted before each forecast. The full set reaches weeks 21-40 at every horizon.
ORIGINS = (range(FIRST_FORECAST_WEEK - HORIZON, data.WEEKS), (20, 30))
PAPER_EFFORT = ({"max_iterations": 30_000}, {"target_ess": 100, "max_iterations": 600})
DISCREPANCY_EFFORT = ({"max_iterations": 20_000}, {"target_ess": 100, "max_iterations": 150})
BRIEFLY = {"target_ess": 100, "max_iterations": 50}
FILTER_EFFORT = ({"target_ess": 400, "max_iterations": 300}, BRIEFLY)
FORECAST_EFFORT = ({"target_ess": 100, "max_iterations": 100}, BRIEFLY)

Call = tuple[Any, ...]


def preliminaries(run: Run, country: Country) -> Fit:
    """The Poisson fit and, for Brazil, the share rejected within the ranges of the paper's text."""
    model, times, points = country.model, country.times, TEXT_POINTS[run.quick]
    calls: list[Call] = [(tasks.preliminary, country.counts, model, times)]
    if not country.synthetic:
        calls.append(
            (tasks.rejected_share, model, times, EULER, TEXT_BOUNDS, points, [run.seed, 4])
        )
        run.settings |= {"text_bounds": TEXT_BOUNDS, "text_points": points}
    fit, *share = run.map(cache.stored, calls, "preliminaries")
    return fit if country.synthetic else fit | {"text_rejected": share[0]}


def emulators(run: Run, country: Country, preliminary: Fit) -> dict[str, Path]:
    """Three sets of ranks on the authors' Euler scheme, and the first on the accurate solver."""
    model, bounds = country.model, BOUNDS
    if country.synthetic:
        centre = preliminary["theta"]
        bounds = list(zip(centre - SYNTHETIC_MARGINS, centre + SYNTHETIC_MARGINS, strict=True))
        bounds[-1] = (max(bounds[-1][0], centre[-1] / 4), bounds[-1][1])  # phi stays positive
    run.settings["bounds"] = bounds
    design = latin_hypercube(bounds, run.design_size, sources=[model.source], seed=[run.seed, 0])
    setting, ranks = (model, country.times, design), list(RANKS.values())
    with run.stage("emulators"):
        euler = cache.emulators(*setting, ranks, solver=EULER, neighbours=NEIGHBOURS)
        [accurate] = cache.emulators(*setting, ranks[:1], solver=Solver(), neighbours=NEIGHBOURS)
    return dict(zip(RANKS, euler, strict=True)) | {"accurate_solver": accurate}


def paper_calls(run: Run, country: Country, preliminary: Fit) -> dict[Any, Call]:
    """`base` is the paper's fit, and each other scenario changes one thing in it."""
    given, paths = country.model, emulators(run, country, preliminary)
    own = replace(given, reporting_rate=preliminary["reporting_rate"])
    scenarios = {
        "base": (given, paths["base"], "full"),
        "js25": (given, paths["js25"], "full"),
        "ls15": (given, paths["ls15"], "full"),
        "discrepancy": (given, paths["base"], "discrepancy"),
        "own_rates": (own, paths["base"], "full"),
        "accurate_solver": (given, paths["accurate_solver"], "full"),
    }
    return {
        (name, "full"): (
            tasks.paper_method,
            country.counts,
            *scenario,
            [run.seed, 1, i],
            (DISCREPANCY_EFFORT if name == "discrepancy" else PAPER_EFFORT)[run.quick],
        )
        for i, (name, scenario) in enumerate(scenarios.items())
    }


def filter_calls(run: Run, country: Country) -> dict[Any, Call]:
    """The filter with what `base` is given; then with extra noise; then with free rates too."""
    scenarios = {
        "base": Unknowns(),
        "extra_noise": Unknowns(noise=True, imports=True),
        "extra_noise_own_rates": Unknowns(noise=True, imports=True, reporting_rate="per_site"),
    }
    task = (tasks.moment_filter, country.counts, country.model, country.lead)
    return {
        (name, "filter"): (*task, unknowns, [run.seed, 2, i], FILTER_EFFORT[run.quick])
        for i, (name, unknowns) in enumerate(scenarios.items())
    }


def forecast_call(country: Country, origin: int, seed: int, effort: dict[str, int]) -> Call:
    """The task that forecasts from the first `origin` weeks. It is handed no later count."""
    known = (country.counts[:origin], country.model, country.lead)
    return (tasks.forecast, *known, HORIZON, [seed, 3, origin], effort)


def analyse(run: Run, country: Country) -> None:
    origins = list(ORIGINS[run.quick])
    run.section = country.name
    run.settings |= {
        "synthetic": country.synthetic,
        "neighbours": NEIGHBOURS,
        "paper_effort": PAPER_EFFORT[run.quick],
        "discrepancy_effort": DISCREPANCY_EFFORT[run.quick],
        "filter_effort": FILTER_EFFORT[run.quick],
        "forecast_effort": FORECAST_EFFORT[run.quick],
        "forecast_origins": origins,
    }
    preliminary = preliminaries(run, country)
    calls = paper_calls(run, country, preliminary)
    fits = _longest_first(run, calls, "paper's fits", first=("discrepancy", "full"))

    calls = filter_calls(run, country)
    for origin in reversed(origins):
        calls[origin] = forecast_call(country, origin, run.seed, FORECAST_EFFORT[run.quick])
    fits |= _longest_first(run, calls, f"{FILTER} fits", first=("extra_noise_own_rates", "filter"))
    forecasts = {origin: fits.pop(origin) for origin in origins}

    written = write_tables(run, country, preliminary, fits, forecasts)
    draw_figures(run, country, written, fits, forecasts)
    for (scenario, method), fit in fits.items():
        if fit["warnings"]:
            print(f"{scenario} ({method}): {fit['warnings']}")
    means = written[""].query("statistic == 'mean' and parameter != 'reporting_rate'")
    print(f"Posterior means ({country.name} data):")
    print(means.pivot(index=["model", "scenario"], columns="parameter", values="value").round(4))


def write_tables(
    run: Run, country: Country, preliminary: Fit, fits: Fits, forecasts: dict[int, Fit]
) -> dict[str, pd.DataFrame]:
    scores = tables.forecast_origins(country, forecasts, FIRST_FORECAST_WEEK)
    by_suffix = {
        "": tables.estimates(country, fits),
        "_quantities": tables.quantities(country, preliminary, fits["base", "full"]),
        "_diagnostics": tables.diagnostics(country, fits),
        "_sites": tables.sites(country, preliminary, fits),
        "_filter": tables.filter_parameters(fits),
        "_forecast_origins": scores,
        "_forecasts": tables.forecast_scores(country, scores),
    }
    mark = {"data": "synthetic"} if country.synthetic else {}
    for suffix, table in by_suffix.items():
        run.table(country.name + suffix, table.assign(**mark))
    return by_suffix


def draw_figures(
    run: Run, country: Country, written: dict[str, Any], fits: Fits, forecasts: dict[int, Fit]
) -> None:
    base, sites = fits["base", "full"], written["_sites"].set_index("site")
    for name, figure in {
        "incidence": figures.incidence(country),
        "reporting_rates": figures.reporting_rates(country, sites),
        "design": figures.design(base),
        "largest": figures.largest(country, base),
        "fit_map": figures.fit_map(country, base, sites["score_base"]),
        "traces": figures.traces(base),
        "discrepancy": figures.discrepancy(country, fits, sites["score_base"]),
        "estimates": figures.estimates(written[""]),
        "filter": figures.filtered(country, fits["extra_noise", "filter"]),
        "forecasts": figures.forecasts(country, forecasts),
    }.items():
        if country.synthetic:
            figure.suptitle("SYNTHETIC DATA: a made-up country, not Zika", c="C1", weight="bold")
        run.figure(f"{country.name}_{name}", figure)


def _longest_first(run: Run, calls: dict[Any, Call], label: str, first: Any) -> dict[Any, Fit]:
    """Run the calls, starting with the slowest so that no worker is left alone with it."""
    order = sorted(calls, key=lambda key: key != first)
    results = run.map(cache.stored, [calls[key] for key in order], label)
    return {key: results[order.index(key)] for key in calls}


if __name__ == "__main__":
    with section("zika", __doc__, seed=SEED, design_size=DESIGN_SIZE) as run:
        analyse(run, data.load())
