"""Zika in Brazil: the paper's analysis and its variants, the moment filter, and forecasts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import cache
import common
import numpy as np
import pandas as pd
import zika_data
import zika_figures as figures
import zika_fits
import zika_tables as tables
from zika_data import Country
from zika_fits import Fit

from spatial_sir.emulator import Ranks, latin_hypercube
from spatial_sir.inference import Unknowns
from spatial_sir.process import Solver

SEED = 2016
DESIGN_SIZE = (100_000, 3_000)  # full, quick
# (beta0, beta1, phi), from the authors' scripts: the paper's range for beta0 omits its estimate.
BOUNDS = [(-0.15, 0.0), (0.14, 0.24), (0.06, 0.125)]
SYNTHETIC_MARGINS = (0.06, 0.04, 0.03)  # the made-up country's design, about its preliminary fit
NEIGHBOURS = 20
EULER = Solver("euler", 0.1)
RANKS = {"base": Ranks(), "js25": Ranks(mean_space=25), "ls15": Ranks(cov_space=15)}

FIRST_FORECAST_WEEK, HORIZON = 21, 4
# Weeks fitted before each forecast. The full set reaches weeks 21-40 at every horizon.
ORIGINS = (range(FIRST_FORECAST_WEEK - HORIZON, zika_data.WEEKS), (20, 30))
PAPER_EFFORT = ({"target_ess": 400}, {"target_ess": 100, "max_iterations": 2_000})
FILTER_EFFORT = ({"target_ess": 400}, {"target_ess": 100, "max_iterations": 50})

Call = tuple[Any, ...]


def emulators(run: common.Run, country: Country, preliminary: Fit) -> dict[str, Path]:
    """Three sets of ranks on the authors' Euler scheme, and the first on the accurate solver."""
    model, bounds = country.model, BOUNDS
    if country.synthetic:
        centre = preliminary["theta"]
        bounds = list(zip(centre - SYNTHETIC_MARGINS, centre + SYNTHETIC_MARGINS, strict=True))
        bounds[-1] = (max(bounds[-1][0], centre[-1] / 4), bounds[-1][1])  # phi stays positive
    run.settings["bounds"] = bounds
    design = latin_hypercube(bounds, run.design_size, sources=[model.source], seed=[run.seed, 0])
    ranks = [
        replace(
            r,
            mean_space=min(r.mean_space, model.n_sites),
            cov_space=min(r.cov_space, model.n_sites),
        )
        for r in RANKS.values()
    ]
    setting = (model, country.times, design)
    euler = cache.emulators(*setting, ranks, solver=EULER, neighbours=NEIGHBOURS)
    (accurate,) = cache.emulators(*setting, ranks[:1], solver=Solver(), neighbours=NEIGHBOURS)
    return dict(zip(RANKS, euler, strict=True)) | {"accurate_solver": accurate}


def paper_calls(run: common.Run, country: Country, preliminary: Fit) -> dict[Any, Call]:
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
    effort = PAPER_EFFORT[run.quick]
    return {
        (name, "full"): (
            zika_fits.paper_method,
            country.counts,
            *scenario,
            [run.seed, 1, i],
            effort,
        )
        for i, (name, scenario) in enumerate(scenarios.items())
    }


def filter_calls(run: common.Run, country: Country) -> dict[Any, Call]:
    """The filter with what `base` is given; then with extra noise; then with free rates too."""
    scenarios = {
        "base": Unknowns(),
        "extra_noise": Unknowns(noise=True, imports=True),
        "extra_noise_own_rates": Unknowns(noise=True, imports=True, reporting_rate="per_site"),
    }
    task = (zika_fits.moment_filter, country.counts, country.model, country.lead)
    return {
        (name, "filter"): (*task, unknowns, [run.seed, 2, i], FILTER_EFFORT[run.quick])
        for i, (name, unknowns) in enumerate(scenarios.items())
    }


def forecast_call(country: Country, origin: int, seed: int, effort: dict[str, int]) -> Call:
    """The task that forecasts from the first `origin` weeks. It is handed no later count."""
    known = (country.counts[:origin], country.model, country.lead)
    return (zika_fits.forecast, *known, HORIZON, [seed, 3, origin], effort)


def analyse(run: common.Run, country: Country) -> None:
    model, origins = country.model, list(ORIGINS[run.quick])
    run.section = country.name
    run.settings |= {
        "synthetic": country.synthetic,
        "neighbours": NEIGHBOURS,
        "paper_effort": PAPER_EFFORT[run.quick],
        "filter_effort": FILTER_EFFORT[run.quick],
        "forecast_origins": origins,
    }
    preliminary = cache.stored(zika_fits.preliminary, country.counts, model, country.times)
    calls = paper_calls(run, country, preliminary) | filter_calls(run, country)
    rolling = [forecast_call(country, o, run.seed, FILTER_EFFORT[run.quick]) for o in origins]
    results = run.map(cache.stored, [*calls.values(), *rolling], "fits and forecasts")
    fits = dict(zip(calls, results[: len(calls)], strict=True))
    forecasts = dict(zip(origins, results[len(calls) :], strict=True))

    theta = np.array([draws.mean() for draws in fits["base", "full"]["traces"].values()])
    quantities = {
        f"preliminary_{name}": value
        for name, value in zip(model.parameter_names, preliminary["theta"], strict=True)
    } | {"euler_error": zika_fits.solver_error(model, theta, country.times, EULER)}
    estimates = tables.estimates(country, fits)
    sites = tables.sites(country, preliminary, fits)
    scores = tables.forecast_origins(country, forecasts, FIRST_FORECAST_WEEK)
    for suffix, table in {
        "": estimates,
        "_quantities": pd.DataFrame(quantities.items(), columns=["quantity", "value"]),
        "_diagnostics": tables.diagnostics(country, fits),
        "_sites": sites,
        "_filter": tables.filter_parameters(fits),
        "_forecast_origins": scores,
        "_forecasts": tables.forecast_scores(country, scores),
    }.items():
        run.table(
            country.name + suffix, table.assign(data="synthetic") if country.synthetic else table
        )

    sites = sites.set_index("site")
    for name, figure in {
        "incidence": figures.incidence(country),
        "reporting_rates": figures.reporting_rates(country, sites),
        "design": figures.design(fits["base", "full"]),
        "largest": figures.largest(country, fits["base", "full"]),
        "fit_map": figures.fit_map(country, fits["base", "full"], sites["score_base"]),
        "traces": figures.traces(fits["base", "full"]),
        "discrepancy": figures.discrepancy(country, fits, sites["score_base"]),
        "estimates": figures.estimates(estimates),
        "filter": figures.filtered(country, fits["extra_noise", "filter"]),
        "forecasts": figures.forecasts(country, forecasts),
    }.items():
        if country.synthetic:
            figure.suptitle(
                "SYNTHETIC DATA: a made-up country, not Zika", color="C1", weight="bold"
            )
        run.figure(f"{country.name}_{name}", figure)

    for (scenario, method), fit in fits.items():
        if fit["warnings"]:
            print(f"{scenario} ({method}): {fit['warnings']}")
    means = estimates.query("statistic == 'mean' and parameter in @model.parameter_names")
    print(f"Posterior means ({country.name} data):")
    print(means.pivot(index=["model", "scenario"], columns="parameter", values="value").round(4))


if __name__ == "__main__":
    with common.section("zika", __doc__, seed=SEED, design_size=DESIGN_SIZE) as run:
        analyse(run, zika_data.load())
