"""Zika in Brazil: the paper's analysis, and variants of it.

`main` is the whole section, and the functions after it are its steps, in order.
"""

from dataclasses import asdict, dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd
from brazil import data, drawing, figures, tables, tasks
from brazil.data import Country
from brazil.results import PaperFit, Preliminary
from brazil.tasks import Refinement
from common.effort import Effort
from common.run import Recipe, Run, Sizes, section
from joblib import delayed
from numpy.typing import ArrayLike

from spatial_sir.emulator import Ranks, latin_hypercube
from spatial_sir.emulator.build import BASIS_POINTS
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.inference import Priors
from spatial_sir.model import Array
from spatial_sir.process import Solver

SEED = 2016
# The ranges of (beta0, beta1, phi) in the paper's text, which misprints -0.15 as -0.015
BOUNDS = ((-0.15, 0.0), (0.13, 0.28), (0.055, 0.145))
SCRIPT_BOUNDS = ((-0.15, 0.0), (0.14, 0.24), (0.06, 0.125))  # in the authors' released scripts
SYNTHETIC_MARGINS = (0.06, 0.04, 0.03)  # the made-up country's design, about its preliminary fit
SYNTHETIC_NARROWING = 0.7  # of those margins, where Brazil has the scripts' ranges
NEIGHBOURS = 20
EULER = Solver("euler", 0.1)
RANKS = Ranks(mean_space=20, mean_time=10, cov_space=10, cov_time=10)
PRIORS = Priors()  # the paper's
RESTARTS = (-9, -6, -3, 0, 3, 6, 9)  # SDs along the ridge, where the repair leaves several modes


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A fit by the paper's method. The defaults are the paper's own."""

    ranks: Ranks = RANKS
    solver: Solver = EULER
    repair: Repair = "floor"
    script_ranges: bool = False
    discrepancy: bool = False
    own_rates: bool = False  # our preliminary fit's reporting rates, in place of the authors'
    priors: Priors = PRIORS

    @property
    def moves_the_posterior(self) -> bool:
        """Whether the model is another, for which the authors' design was not chosen."""
        return self.discrepancy or self.own_rates


# A scenario's place in its table is part of its seed, so add new ones at the end.
PAPER_SCENARIOS = {
    "base": Scenario(),
    "js25": Scenario(ranks=replace(RANKS, mean_space=25)),
    "ls15": Scenario(ranks=replace(RANKS, cov_space=15)),
    "discrepancy": Scenario(discrepancy=True),
    "own_rates": Scenario(own_rates=True),
    "accurate_solver": Scenario(solver=Solver("rk4")),
    "flipped_repair": Scenario(repair="flip"),
    "script_ranges": Scenario(script_ranges=True),
    "flat_nu_prior": Scenario(priors=replace(PRIORS, nu=(0.0, np.inf))),
}


@dataclass(frozen=True, kw_only=True)
class ZikaSizes(Sizes):
    usual_refinement: Refinement
    own_refinement: Refinement  # for a scenario that moves the posterior
    paper_effort: Effort
    discrepancy_effort: Effort


FULL = ZikaSizes(
    design_size=100_000,
    usual_refinement=Refinement(points=0, restarts=RESTARTS),  # on the authors' design
    own_refinement=Refinement(points=15_000, restarts=RESTARTS),
    paper_effort=Effort(max_iterations=6_000),
    discrepancy_effort=Effort(max_iterations=6_000),
)
QUICK = ZikaSizes(
    design_size=2_000,  # for the bases alone
    usual_refinement=Refinement(points=2_000),
    own_refinement=Refinement(points=3_000, restarts=RESTARTS),
    paper_effort=Effort(target_ess=120, max_iterations=1_500),
    discrepancy_effort=Effort(target_ess=100, max_iterations=3_000),
)


class Stream(IntEnum):
    """Random numbers are seeded by [seed, stream, ...], never by the order of work."""

    DESIGN = 0
    PAPER_FIT = 1
    FILTER_FIT = 2
    FORECAST = 3


def main(run: Run[ZikaSizes], country: Country) -> None:
    # Data: `data.load` gives Brazil or, without its files, a made-up country, named as such.
    run.name = country.name
    run.note(synthetic=country.synthetic)

    # The preliminary Poisson fit
    poisson = delayed(tasks.preliminary)(country.counts, country.model, country.times)
    [preliminary] = run.parallel("preliminary fit", [poisson])

    # Not in the paper: what the states' totals alone say, given the reporting rates
    known = country.counts, country.model, country.times, preliminary.theta
    [totals] = run.parallel("fit to the totals", [delayed(tasks.fit_to_totals)(*known)])

    # Emulators
    emulators = build_emulators(run, country, preliminary)

    # Fits
    paper = fit_paper_method(run, country, preliminary, emulators)

    # Tables
    estimates = tables.estimates(country, paper)
    errors = {name: asdict(fit.emulator) for name, fit in paper.items()}
    sites = tables.sites(country, preliminary, paper)
    for suffix, table in {
        "": estimates,
        "_quantities": tables.quantities(country, preliminary, paper),
        "_totals": totals,
        "_shifts": tables.shifts(paper),
        "_diagnostics": tables.diagnostics(paper, errors),
        "_sites": sites,
        "_conclusions": tables.conclusions(country, paper),
    }.items():
        run.table(country.name + suffix, tables.marked(country, table))

    # Figures
    draw_figures(run, country, paper, estimates, sites.set_index("site"))
    print(tables.digest(country, paper))


def build_emulators(run: Run, country: Country, preliminary: Preliminary) -> dict[str, Path]:
    """Each scenario's emulator. Scenarios that can share one do."""
    text, script = BOUNDS, SCRIPT_BOUNDS
    if country.synthetic:
        text = ranges_about(preliminary.theta, np.array(SYNTHETIC_MARGINS))
        script = ranges_about(preliminary.theta, SYNTHETIC_NARROWING * np.array(SYNTHETIC_MARGINS))
    run.note(bounds=text, script_bounds=script, neighbours=NEIGHBOURS)
    recipes = {
        name: recipe(
            country, each, script if each.script_ranges else text, run.sizes.design_size, run.seed
        )
        for name, each in PAPER_SCENARIOS.items()
    }
    return run.emulators("emulators", recipes)


def ranges_about(theta: Array, margins: Array) -> Array:
    bounds = np.column_stack([theta - margins, theta + margins])
    bounds[-1, 0] = max(bounds[-1, 0], theta[-1] / 4)  # phi stays positive
    return bounds


def recipe(country: Country, scenario: Scenario, bounds: ArrayLike, size: int, seed: int) -> Recipe:
    sources = [country.model.source]
    return Recipe(
        model=country.model,
        times=country.times,
        design=latin_hypercube(bounds, size, sources=sources, seed=[seed, Stream.DESIGN]),
        ranks=scenario.ranks,
        solver=scenario.solver,
        neighbours=NEIGHBOURS,
        repair=scenario.repair,
        # The authors' bases are from every point. RK4 costs twice as much, and is not theirs.
        basis_points=size if scenario.solver == EULER else BASIS_POINTS,
    )


def fit_paper_method(
    run: Run[ZikaSizes], country: Country, preliminary: Preliminary, emulators: dict[str, Path]
) -> dict[str, PaperFit]:
    sizes = run.sizes
    usual, discrepancy = map(run.with_scheme, (sizes.paper_effort, sizes.discrepancy_effort))
    run.note(paper_effort=usual, discrepancy_effort=discrepancy)
    with_own_rates = replace(country.model, reporting_rate=preliminary.reporting_rate)
    fits = {
        name: delayed(tasks.paper_method)(
            country.counts,
            model=with_own_rates if scenario.own_rates else country.model,
            path=emulators[name],
            variant="discrepancy" if scenario.discrepancy else "full",
            repair=scenario.repair,
            priors=scenario.priors,
            refinement=sizes.own_refinement
            if scenario.moves_the_posterior
            else sizes.usual_refinement,
            seed=[run.seed, Stream.PAPER_FIT, place],
            effort=discrepancy if scenario.discrepancy else usual,
        )
        for place, (name, scenario) in enumerate(PAPER_SCENARIOS.items())
    }
    # The slowest starts first, so that no worker is left alone with it.
    results = run.parallel("fits", {"discrepancy": fits["discrepancy"]} | fits)
    return {name: results[name] for name in PAPER_SCENARIOS}


def draw_figures(
    run: Run,
    country: Country,
    paper: dict[str, PaperFit],
    estimates: pd.DataFrame,
    sites: pd.DataFrame,
) -> None:
    for name, figure in {
        "incidence": figures.incidence(country),
        "reporting_rates": figures.reporting_rates(country, sites),
        "design": figures.design(paper["base"]),
        "largest": figures.largest(country, paper["base"]),
        "fit_map": figures.fit_map(country, paper["base"], sites["score_base"]),
        "traces": figures.traces(paper["base"]),
        "discrepancy": figures.discrepancy(country, paper, sites["score_base"]),
        "estimates": figures.estimates(estimates, [(name, "full") for name in paper]),
    }.items():
        run.figure(f"{country.name}_{name}", drawing.marked(country, figure))


if __name__ == "__main__":
    with section("zika", __doc__, seed=SEED, full=FULL, quick=QUICK) as run:
        main(run, data.load())
