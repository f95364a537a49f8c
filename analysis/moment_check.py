"""The moment closure against exact paths: where it holds, and one case where it fails."""

import timeit
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from common.run import Run, Sizes, section
from joblib import delayed
from matplotlib.figure import Figure
from studies.paths import simulate_paths

from spatial_sir.model import Array, Model, lattice
from spatial_sir.process import Moments, solve_moments

SEED = 3
FULL, QUICK = Sizes(replicates=5_000), Sizes(replicates=300)  # exact paths
BATCH = 100  # paths a task

# The paper states no settings. These are study 1's rates and days, with fewer and smaller sites.
THETA = (0.043, 0.025)  # beta, phi
TIMES = np.arange(0.0, 141.0, 2.0)
CENTRE, CORNER = 4, 0  # not neighbours
MODEL = Model(population=np.full(9, 10_000), adjacency=lattice(3, 3), eta=0.019, source=CENTRE)


@dataclass(frozen=True)
class Panel:
    """One entry of one moment, drawn against time."""

    moment: str
    sites: tuple[int, ...]
    title: str
    label: str


MEAN = Panel("mean_x", (CENTRE,), "Centre susceptibles", "Mean (people)")
VARIANCE = Panel("cov_xx", (CENTRE, CENTRE), "Centre susceptibles", "Variance (people²)")
COVARIANCE = Panel(
    "cov_xy", (CENTRE, CORNER), "Centre susceptibles, corner infectious", "Covariance (people²)"
)


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    model: Model
    stream: int  # of random numbers
    share: float  # of the run's number of paths
    figure: str
    panels: tuple[Panel, Panel]


CASES = (
    Case(
        name="little_fadeout",
        model=replace(MODEL, initial_infectious=100),
        stream=1,
        share=1.0,
        figure="moment_check",
        panels=(VARIANCE, COVARIANCE),
    ),
    Case(
        name="fadeout",
        model=replace(MODEL, initial_infectious=1),
        stream=2,
        share=0.2,  # gross failure needs few paths to show
        figure="moment_check_fadeout",
        panels=(MEAN, VARIANCE),
    ),
)


class Estimate(NamedTuple):
    """A moment over the paths, and its Monte Carlo standard error."""

    value: Array
    se: Array


def main(run: Run) -> None:
    errors, cases = [], []
    for case in CASES:
        paths = exact_paths(run, case)
        sample, closure = sample_moments(paths), solve_moments(case.model, THETA, TIMES)
        errors += compare(case, closure, sample)
        cases.append(describe(case, closure, paths))
        run.figure(case.figure, plot(case, closure, sample, len(paths)))
    run.table("moment_check", pd.DataFrame(errors))
    run.table("moment_check_cases", pd.DataFrame(cases))
    solves = timeit.repeat(lambda: solve_moments(CASES[0].model, THETA, TIMES), number=1)
    run.note(cases=cases, solve_seconds=round(min(solves), 5))  # to set beside the paths' time
    print(pd.DataFrame(errors).to_string(index=False, float_format="%.3g"))


def exact_paths(run: Run, case: Case) -> Array:
    """Susceptible and infectious, shape (path, 2, time, site)."""
    size = max(round(case.share * run.sizes.replicates), min(run.sizes.replicates, BATCH))
    batches = [range(size)[first : first + BATCH] for first in range(0, size, BATCH)]
    seed = [run.seed, case.stream]
    tasks = [delayed(simulate_paths)(case.model, THETA, TIMES, seed, batch) for batch in batches]
    return np.concatenate(run.parallel(f"{case.name}, {BATCH} paths a step", tasks))


def sample_moments(paths: Array) -> dict[str, Estimate]:
    """The five moments, under the names that `Moments` gives them."""
    n = len(paths)
    mean, sd = paths.mean(axis=0), paths.std(axis=0, ddof=1)
    x, y = np.moveaxis(paths - mean, 1, 0)

    def covariance(a: Array, b: Array) -> Estimate:
        product, square = (np.einsum("pti,ptj->tij", a**k, b**k) / n for k in (1, 2))
        se = np.sqrt(np.maximum(square - product**2, 0) / (n - 1))
        return Estimate(product * n / (n - 1), se)

    return {
        "mean_x": Estimate(mean[0], sd[0] / np.sqrt(n)),
        "mean_y": Estimate(mean[1], sd[1] / np.sqrt(n)),
        "cov_xx": covariance(x, x),
        "cov_xy": covariance(x, y),
        "cov_yy": covariance(y, y),
    }


def compare(case: Case, closure: Moments, sample: dict[str, Estimate]) -> list[dict]:
    """A row for each moment: its error and Monte Carlo error, as relative root mean squares."""
    rows = []
    for moment, (estimate, se) in sample.items():
        difference = getattr(closure, moment) - estimate
        error, noise = (np.linalg.norm(a) / np.linalg.norm(estimate) for a in (difference, se))
        rows.append(
            {
                "case": case.name,
                "moment": moment,
                "error": error,
                "monte_carlo_error": noise,
                "error_ratio": error / noise,
                "largest_z": np.max(np.abs(difference[se > 0]) / se[se > 0], initial=0),
            }
        )
    return rows


def describe(case: Case, closure: Moments, paths: Array) -> dict:
    """The case's row: its settings, and its fadeout in fact and by the closure's check."""
    model, infectious_at_end = case.model, paths[:, 1, -1].sum(axis=1)
    return {
        "case": case.name,
        "sites": model.n_sites,
        "population": model.population[0],
        "initial_infectious": model.initial_infectious,
        **dict(zip(model.parameter_names, THETA, strict=True)),
        "eta": model.eta,
        "days": TIMES[-1],
        "paths": len(paths),
        "extinct_share": np.mean(infectious_at_end == 0),
        "closure_flagged": closure.fades_out,
    }


def plot(case: Case, closure: Moments, sample: dict[str, Estimate], paths: int) -> Figure:
    figure = Figure()
    for letter, ax, panel in zip("ab", figure.subplots(1, 2), case.panels, strict=True):
        entry = (slice(None), *panel.sites)
        estimate, se = (array[entry] for array in sample[panel.moment])
        exact = f"{paths:,} exact paths, ± 2 standard errors"
        ax.errorbar(TIMES, estimate, 2 * se, fmt="o", ms=2, lw=0.6, color="k", label=exact)
        ax.set_ylim(ax.get_ylim())  # a failing closure may leave the picture
        ax.plot(TIMES, getattr(closure, panel.moment)[entry], color="C1", label="Moment closure")
        ax.set(title=f"({letter}) {panel.title}", xlabel="Day", ylabel=panel.label)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


if __name__ == "__main__":
    with section("moment_check", __doc__, seed=SEED, full=FULL, quick=QUICK) as run:
        main(run)
