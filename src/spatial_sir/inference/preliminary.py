"""The paper's preliminary fit (Section 5): Poisson counts around the deterministic model.

That model is the spatial form of equation (9) in Appendix A.1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special
from scipy.integrate import solve_ivp

from spatial_sir.inference.priors import rate_columns
from spatial_sir.inference.starts import plausible_thetas
from spatial_sir.model import Array, Model, checked_counts, checked_times


class PoissonFit(NamedTuple):
    """theta (parameter,), a reporting rate (site,), and the expected counts (time, site)."""

    theta: Array
    reporting_rate: Array
    expected: Array


def deterministic_infections(model: Model, thetas: Array, times: Array) -> Array:
    """New infections (theta, time - 1, site) in the model without chance."""
    beta, phi = model.transmission(thetas)
    adjacency, latent = model.adjacency.toarray(), model.latent_period
    start = np.zeros((3 if latent else 2, *beta.shape))  # ever infected, Y, and any exposed
    start[1, :, model.source] = model.initial_infectious
    susceptible = model.population - start[1]

    def derivative(_: float, state: Array) -> Array:
        # Counting up from 0 keeps small values exact.
        infected, y, *exposed = state.reshape(start.shape)
        rate = (susceptible - infected) * (beta * y + phi[:, None] * (y @ adjacency.T))
        rate /= model.population
        if latent:
            onsets = exposed[0] / latent
            return np.ravel([rate, onsets - model.eta * y, rate - onsets])
        return np.ravel([rate, rate - model.eta * y])

    path = solve_ivp(derivative, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-7, atol=1e-9)
    return np.diff(path.y.reshape(*start.shape, -1)[0]).mT


def fit_poisson(counts: ArrayLike, model: Model, times: ArrayLike) -> PoissonFit:
    """Maximise the likelihood over theta and a reporting rate for each site.

    `times` starts one interval before the first count. Given theta, a site's best rate is its
    cases over its infections, or 1 if that is less. A site with no case is credited with half.
    """
    if model.compartments is not None:
        raise ValueError(
            "fit_poisson cannot guess starting values for declared compartments: choose the "
            "design's bounds yourself, and fit with HierarchicalModel"
        )
    counts, times = checked_counts(counts, model), checked_times(times)
    if len(times) != len(counts) + 1:
        raise ValueError(f"{len(counts)} rows of counts need {len(counts) + 1} times")
    seen, y, rates = ~np.isnan(counts), np.nan_to_num(counts), rate_columns(model)

    def fitted(points: Array) -> tuple[Array, Array, Array]:
        thetas = points.copy()
        thetas[:, rates] = np.exp(points[:, rates])
        infections = np.maximum(deterministic_infections(model, thetas, times), 1e-9)
        total = np.maximum((infections * seen).sum(axis=1), 1e-9)
        rate = np.minimum(np.maximum(y.sum(axis=0), 0.5) / total, 1)
        return thetas, rate, rate[:, None] * infections

    def deviance(points: Array) -> Array:
        return special.kl_div(y, fitted(points)[2])[:, seen].sum(axis=1) / y.sum()

    def with_gradient(point: Array) -> tuple[float, Array]:
        steps = 1e-5 * np.eye(len(point))
        values = deviance(np.vstack([point, point + steps, point - steps]))
        return values[0], np.subtract(*np.split(values[1:], 2)) / 2e-5

    starts = plausible_thetas(model, counts, times[0])
    starts[:, rates] = np.log(starts[:, rates])
    results = [
        optimize.minimize(with_gradient, x, jac=True, bounds=np.add.outer(x, [-4, 2]))
        for x in starts[np.argsort(deviance(starts))[:3]]
    ]
    best = min(results, key=lambda result: result.fun)
    return PoissonFit(*(part[0] for part in fitted(best.x[None])))
