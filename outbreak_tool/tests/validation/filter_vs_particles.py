"""The filter's log-likelihood against a bootstrap particle filter's, on two sites.

The particles move by the plain Gillespie twin, so their estimate of the likelihood is unbiased
and shares no code with the library. No constant is fitted between the two.
"""

import numpy as np
import pandas as pd
import twin_constant_filter
import twins
from filtering import run_filter
from harness import SEED, in_parallel
from matplotlib.figure import Figure
from scipy import special

from spatial_sir.model import Model, lattice
from spatial_sir.process import report_counts, simulate

THETA, NU, INTERVALS, RUNS = np.array([0.6, 0.15]), 2.0, 15, 4
# Populations, initial infectious, and how far beta and phi are moved from the truth.
CASES = (([180, 120], 8, (0.2, 0.12)), ([1200, 800], 40, (0.08, 0.05)))


def particle_log_likelihood(counts, model, theta, particles, seed):
    rng, n, w = np.random.default_rng(seed), model.n_sites, twins.contact_matrix(model, theta)
    states, total = np.tile(twins.initial_state(model), (particles, 1)), 0.0
    for row in counts:
        moved = twins.gillespie(states, w, model.eta, 1.0, rng)
        mean = np.maximum(model.reporting_rate * (states - moved)[:, :n], twins.SMALLEST_MEAN)
        log_weights = twins.log_pmf(row, mean, NU * mean).sum(axis=1)
        total += special.logsumexp(log_weights) - np.log(particles)
        marks = (rng.random() + np.arange(particles)) / particles
        states = moved[np.searchsorted(special.softmax(log_weights).cumsum()[:-1], marks)]
    return total


def profiles(population, infectious, reach, points, particles):
    """Both log-likelihoods along beta and along phi, through the truth."""
    model = Model(
        population=population,
        adjacency=lattice(1, 2),
        eta=0.3,
        reporting_rate=0.5,
        initial_infectious=infectious,
    )
    rng = np.random.default_rng([SEED, infectious])
    path = simulate(model, THETA, np.arange(INTERVALS + 1), seed=rng)
    counts = report_counts(path.new_infections, model.reporting_rate, NU, seed=rng).astype(float)
    thetas = np.vstack([THETA + np.outer(np.linspace(-1, 1, points), r) for r in np.diag(reach)])

    terms = run_filter(
        counts, model, twin_constant_filter.filter_values(model, thetas, nu=NU), 0.25
    )[0]
    filtered = (terms - special.gammaln(counts + 1)).sum(axis=(1, 2))
    calls = [(counts, model, t, particles, seed) for t in thetas for seed in rng.spawn(RUNS)]
    runs = np.reshape(in_parallel(particle_log_likelihood, calls, "particle filters"), (-1, RUNS))
    estimate = special.logsumexp(runs, axis=1) - np.log(RUNS)
    return pd.DataFrame(
        {
            "people": sum(population),
            "varied": np.repeat(model.parameter_names, points),
            **dict(zip(model.parameter_names, thetas.T, strict=True)),
            "filter": filtered,
            "particles": estimate,
            "particles_se": runs.std(axis=1, ddof=1) / np.sqrt(RUNS),
            "difference": filtered - estimate,
        }
    )


def run(flags):
    points, particles = (3, 200) if flags.quick else (5, 2000)
    table = pd.concat([profiles(*case, points, particles) for case in CASES])
    figure = Figure(figsize=(7, 5))
    panels = table.groupby(["people", "varied"])
    for axes, ((people, name), rows) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        axes.plot(rows[name], rows["filter"], label="moment filter")
        axes.errorbar(
            rows[name], rows.particles, 2 * rows.particles_se, fmt="o", label="particles, ± 2 SE"
        )
        axes.set(title=f"{people:,} people", xlabel=f"{name}, per interval")
    figure.supylabel("log-likelihood")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return table, figure
