"""The moment closure against exact paths: where it holds, and one case where it fails."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from common import cache
from common.run import Run, section
from matplotlib.figure import Figure
from studies.paths import simulate_paths

from spatial_sir.model import Array, Model, lattice
from spatial_sir.process import Moments, solve_moments

SEED = 3
PATHS = (5_000, 300)  # full, quick
BATCH = 100  # paths a task

# The paper states no settings. These are study 1's rates and days, with fewer and smaller sites.
THETA = (0.043, 0.025)  # beta, phi
TIMES = np.arange(0.0, 141.0, 2.0)
CENTRE, CORNER = 4, 0  # not neighbours
MODEL = Model(population=np.full(9, 10_000), adjacency=lattice(3, 3), eta=0.019, source=CENTRE)
CASES = {  # the model, and its share of the paths: gross failure needs few to show
    "little_fadeout": (replace(MODEL, initial_infectious=100), 1.0),
    "fadeout": (replace(MODEL, initial_infectious=1), 0.2),
}

Sample = dict[str, tuple[Array, Array]]
Panel = tuple[str, tuple[int, ...], str, str]  # moment, sites, title, axis label
VARIANCE: Panel = ("cov_xx", (CENTRE, CENTRE), "Centre susceptibles", "Variance (people²)")
COVARIANCE: Panel = (
    "cov_xy",
    (CENTRE, CORNER),
    "Centre susceptibles, corner infectious",
    "Covariance (people²)",
)
MEAN: Panel = ("mean_x", (CENTRE,), "Centre susceptibles", "Mean (people)")
FIGURES = {
    "little_fadeout": ("moment_check", (VARIANCE, COVARIANCE)),
    "fadeout": ("moment_check_fadeout", (MEAN, VARIANCE)),
}


def sample_moments(paths: Array) -> Sample:
    """The five moments over the paths, each with its Monte Carlo standard error."""
    n = len(paths)
    mean, sd = paths.mean(axis=0), paths.std(axis=0, ddof=1)
    x, y = np.moveaxis(paths - mean, 1, 0)

    def covariance(a: Array, b: Array) -> tuple[Array, Array]:
        product, square = (np.einsum("pti,ptj->tij", a**k, b**k) / n for k in (1, 2))
        return product * n / (n - 1), np.sqrt(np.maximum(square - product**2, 0) / (n - 1))

    return {
        "mean_x": (mean[0], sd[0] / np.sqrt(n)),
        "mean_y": (mean[1], sd[1] / np.sqrt(n)),
        "cov_xx": covariance(x, x),
        "cov_xy": covariance(x, y),
        "cov_yy": covariance(y, y),
    }


def errors(case: str, closure: Moments, sample: Sample) -> list[dict[str, Any]]:
    """Each moment's error and Monte Carlo error, as root mean squares relative to its own."""
    rows = []
    for moment, (estimate, se) in sample.items():
        difference = getattr(closure, moment) - estimate
        error, noise = (np.linalg.norm(a) / np.linalg.norm(estimate) for a in (difference, se))
        rows.append(
            {
                "case": case,
                "moment": moment,
                "error": error,
                "monte_carlo_error": noise,
                "error_ratio": error / noise,
                "largest_z": np.max(np.abs(difference[se > 0]) / se[se > 0], initial=0),
            }
        )
    return rows


def plot(panels: tuple[Panel, ...], closure: Moments, sample: Sample, paths: int) -> Figure:
    figure = Figure()
    for letter, ax, panel in zip("ab", figure.subplots(1, 2), panels, strict=True):
        moment, sites, title, label = panel
        entry = (slice(None), *sites)
        estimate, se = (array[entry] for array in sample[moment])
        exact = f"{paths:,} exact paths, ± 2 standard errors"
        ax.errorbar(TIMES, estimate, 2 * se, fmt="o", ms=2, lw=0.6, color="k", label=exact)
        ax.set_ylim(ax.get_ylim())  # a failing closure may leave the picture
        ax.plot(TIMES, getattr(closure, moment)[entry], color="C1", label="Moment closure")
        ax.set(title=f"({letter}) {title}", xlabel="Day", ylabel=label)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def main(run: Run) -> None:
    rows, cases = [], []
    for stream, (case, (model, share)) in enumerate(CASES.items(), start=1):
        size = max(round(share * run.replicates), min(run.replicates, BATCH))
        batches = [range(size)[first : first + BATCH] for first in range(0, size, BATCH)]
        calls = [(simulate_paths, model, THETA, TIMES, [run.seed, stream], b) for b in batches]
        paths = np.concatenate(run.map(cache.stored, calls, f"{case}, {BATCH} paths a step"))
        sample, closure = sample_moments(paths), solve_moments(model, THETA, TIMES)

        rows += errors(case, closure, sample)
        name, panels = FIGURES[case]
        run.figure(name, plot(panels, closure, sample, size))
        cases.append(
            {
                "case": case,
                "sites": model.n_sites,
                "population": model.population[0],
                "initial_infectious": model.initial_infectious,
                **dict(zip(model.parameter_names, THETA, strict=True)),
                "eta": model.eta,
                "days": TIMES[-1],
                "paths": size,
                "extinct_share": np.mean(paths[:, 1, -1].sum(axis=1) == 0),
                "closure_flagged": closure.fades_out,
            }
        )
    run.table("moment_check", pd.DataFrame(rows))
    run.table("moment_check_cases", pd.DataFrame(cases))
    run.settings["cases"] = cases
    print(pd.DataFrame(rows).to_string(index=False, float_format="%.3g"))


if __name__ == "__main__":
    with section("moment_check", __doc__, seed=SEED, replicates=PATHS) as run:
        main(run)
