"""The course of an outbreak and its forecasts, from passes of the filter with posterior draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.filter.parameters import Parameters, link_weights
from spatial_sir.filter.runs import Filter, Run
from spatial_sir.filter.state import FACTORS, RARE_CHANCE
from spatial_sir.model import Array, Model

# Of a log-normal factor's variance, this share widens each component instead of moving it, so that
# a mixture of few components is still smooth.
SMOOTHING = 0.2
FEW_DRAWS = 40  # from this many on, at least one stands for an outlier
WIDEST_LOG_VARIANCE = 4.0  # far ahead the linear response overstates it, as immunity sets a ceiling


@dataclass(frozen=True, eq=False)
class Track:
    """The course of the outbreak, for each of some posterior draws.

    All but the predictions are given the counts up to and including their interval. Under drift,
    `reproduction` and `infections` are draws that include the state's own uncertainty, so their
    quantiles over draws are intervals, for a site or for a sum over sites.

    Attributes:
        susceptible, infectious: Filtered means at the end of each interval, (draw, time, site).
        reproduction: How many one infectious person at the site would infect, anywhere: at the
            interval's end or, under drift, in its middle.
        predictive: Each count given those of earlier intervals, followed by the forecasts. Under
            drift, each draw also has its own value of what the sites share.
        infections: The interval's new infections, (draw, time, site).
        basic: The reproduction number before any drift or immunity, (draw, site).
        by_draw: `predictive` given each draw's parameters and nothing more, for likelihoods.
    """

    susceptible: Array
    infectious: Array
    reproduction: Array
    predictive: Predictive
    infections: Array = None  # type: ignore[assignment]
    basic: Array = None  # type: ignore[assignment]
    by_draw: Predictive = None  # type: ignore[assignment]


def links(model: Model, p: Parameters) -> list[sparse.csr_array]:
    """A for each point."""
    pattern = model.adjacency.indices, model.adjacency.indptr
    shape = model.adjacency.shape
    return [sparse.csr_array((weights, *pattern), shape) for weights in link_weights(model, p)]


def _reproduction(model: Model, p: Parameters, local: Array, entering: Array) -> Array:
    """R_k = (beta_k local_k + phi sum_i A_ik entering_i + mixing sum_i N_i entering_i / N) / eta.

    `local` and `entering` (point, time, site) are the shares susceptible, times any drift.
    """
    beta, phi = model.transmission(p.theta)
    near = np.array([share @ a for share, a in zip(entering, links(model, p), strict=True)])
    far = p.mixing[:, None] * (entering @ model.population) / model.population.sum()
    return (beta[:, None] * local + phi[:, None, None] * near + far[..., None]) / p.eta[
        :, None, None
    ]


class _Kinds(NamedTuple):
    """What each component of a predictive mixture stands for; each field is (draw,).

    Attributes:
        rare, outlier: Whether the interval is a rare one, and whether the count is an outlier.
        z: Evenly spaced normal quantiles within each kind, for the common factors.
        alone: Whether it has no such quantile, and so must hold all their variance itself.
    """

    rare: Array
    outlier: Array
    z: Array
    alone: Array

    @classmethod
    def of(cls, size: int, outlier_share: float, rng: np.random.Generator) -> "_Kinds":
        outlier = max(round(size * outlier_share), size >= FEW_DRAWS)
        rare = round((size - outlier) * (1 - (1 - RARE_CHANCE) ** 2))
        kind, z = np.repeat(range(3), [size - rare - outlier, rare, outlier]), np.zeros(size)
        for k in (0, 1):
            if (number := np.sum(kind == k)) > 1:
                quantiles = special.ndtri((np.arange(number) + 0.5) / number)
                z[kind == k] = quantiles / quantiles.std()
        shuffled = rng.permutation(size)
        kind, alone = kind[shuffled], (kind == 2) | (np.bincount(kind)[kind] == 1)
        return cls(kind == 1, kind == 2, z[shuffled], alone[shuffled])


def _widened(mean: Array, excess: Array, log_variance: Array) -> tuple[Array, Array]:
    """The moments of a count of variance mean + excess mean^2, times a log-normal of median 1."""
    mean = mean * np.exp(log_variance / 2)
    return mean, mean + np.maximum((1 + excess) * np.exp(log_variance) - 1, 1e-7 / mean) * mean**2


def _component(done: Run, kinds: _Kinds) -> tuple[Array, Array, Array, Array]:
    """The mean and variance of each draw's component, and of its whole prediction."""
    h = done.history
    rare, outlier, z, alone = (field[:, None, None] for field in kinds)
    excess = np.maximum(np.where(outlier, h.outlier_variance, h.variance) - h.mean, 0) / h.mean**2
    shared = h.shared_variance + rare * h.rare_variance / (2 - RARE_CHANCE)
    shared = np.minimum(shared, WIDEST_LOG_VARIANCE)
    kept = np.where(alone, 1, SMOOTHING * (1 + rare)) * shared
    component = _widened(h.mean * np.exp(z * np.sqrt(shared - kept)), excess, kept)

    share = done.parameters.outlier_share[:, None, None]
    excess = (h.variance + share * (h.outlier_variance - h.variance) - h.mean) / h.mean**2
    shared = np.minimum(h.shared_variance + RARE_CHANCE * h.rare_variance, WIDEST_LOG_VARIANCE)
    return *component, *_widened(h.mean, excess, shared)


def follow(
    filter: Filter, p: Parameters, step: float, times: int, rng: np.random.Generator
) -> Track:
    """The track of each point of `p`, over the first `times` intervals and any that follow."""
    model, size = filter.model, len(p.theta)
    kinds = _Kinds.of(size, float(np.mean(p.outlier_share)), rng)
    # Far ahead, the rare events of the intervals between also fall to the rare components alone.
    # Shared out evenly they would widen every interval, where they should only fatten the tails.
    p = p._replace(rare_ahead=kinds.rare / max(kinds.rare.mean(), RARE_CHANCE))
    seeds = rng.integers(2**63, size=size)
    normals = np.moveaxis(rng.standard_normal((filter.times, size, FACTORS)), 1, 0)

    def course(done: Run) -> list[Array]:
        h, q = done.history, done.parameters
        past = type(h)(*(field[:, :times] for field in h))
        local = entering = past.susceptible / model.population
        infections = np.maximum(past.infections, 1e-12)
        if filter.drift:
            predictions = _component(done, _Kinds(*(field[done.points] for field in kinds)))
            middle = np.minimum(local + infections / (2 * model.population), 1)
        else:
            predictions = (h.mean, h.variance) * 2
        own = np.random.default_rng(seeds[done.points])
        scale = np.maximum(np.nan_to_num(past.infections_variance / infections), 1e-12)
        if filter.drift:
            drift = np.sqrt(np.maximum(past.own_variance, 0)) * own.standard_normal(local.shape)
            local, entering = (middle * np.exp(f + drift) for f in (past.local, past.entering))
        everyone = np.ones((len(local), 1, model.n_sites))
        return [
            past.susceptible,
            past.infectious,
            _reproduction(model, q, local, entering),
            own.gamma(np.nan_to_num(infections / scale), scale),
            _reproduction(model, q, everyone, everyone)[:, 0],
            *predictions,
        ]

    parts = filter.run(course, p, step, normals=normals)
    x, y, number, infections, basic, *moments = (
        np.concatenate([part.pop(0) for part in parts]) for _ in range(len(parts[0]))
    )
    # Counts that came after the fit can break the equations for a draw, and so rule it out.
    broken = ~np.isfinite(x[:, -1]).all(axis=1)
    if filter.drift and broken.any() and not broken.all():
        others = rng.choice(np.flatnonzero(~broken), broken.sum())
        for field in (x, y, number, infections, basic, *moments):
            field[broken] = field[others]
    return Track(
        x, y, number, Predictive(*moments[:2]), infections, basic, Predictive(*moments[2:])
    )
