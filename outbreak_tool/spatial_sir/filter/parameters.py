"""Many sets of parameters in natural units, and what the kernels derive from them."""

from collections import namedtuple
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from spatial_sir.filter.unknowns import DECLARED
from spatial_sir.filter.years import Calendar
from spatial_sir.model import Array, Model

# Over an infectious period or an interval, whichever is longer. Counts say little about either.
TREND_PERSISTENCE, REPORTING_PERSISTENCE = 0.7, 0.9
# A drift that lasts becomes the norm, by this share in each infectious period. Otherwise a lasting
# change, or immunity that was overestimated, would bias every later prediction the same way.
SETTLING = 0.1


_NAMES = [unknown.name for unknown in DECLARED]
# theta and effects are (point, parameter), and site_reporting_rate (point, site). Every other field
# is (point,), or one number for all. `rare_ahead` scales the variance of a forecast's rare events.
_FIELDS = ["theta", "site_reporting_rate", "source", "effects", "rare_ahead", *_NAMES]
_DEFAULTS = [0.0, 1.0, *(unknown.otherwise for unknown in DECLARED)]
# What the kernels get beside the declared unknowns. Every field has the points on its last axis.
_DERIVED = [
    "weight",  # W's entries, before any drift
    "site_reporting_rate",  # (site,), in the kernels' order
    "forcing",  # (time, site or 1), what the design matrix adds to log transmission
    "onset",  # the rate of leaving the exposed class
    "import_hazard",  # per susceptible
    "persistence",  # (SHARED,), the autocorrelations of g, its trend and h
    "innovation",  # (SHARED,), the variances of their usual steps
    "rare_jump_variance",  # what a rare interval adds to the variance of g's step
    "rare_shock_variance",  # and to that of the shock to reporting
    "rare_ahead",
    "settling",  # the share of the way to g that its anchor moves in an interval
]
if TYPE_CHECKING:  # which cannot follow fields that come from a table
    Parameters: TypeAlias = Any
    KernelParameters: TypeAlias = Any
else:
    Parameters = namedtuple("Parameters", _FIELDS, defaults=_DEFAULTS)
    KernelParameters = namedtuple("KernelParameters", [*_DERIVED, *_NAMES])


def take(p: Parameters, points: Array) -> Parameters:
    """These points alone, with every field an array."""
    size = len(p.theta)
    return Parameters(*((f if np.ndim(f) else np.full(size, f))[points] for f in p))


def median(p: Parameters) -> Parameters:
    """One point, at the median of each field."""
    return Parameters._make(np.median(f, axis=0)[None] if np.ndim(f) else f for f in p)


def generation_time(model: Model) -> float:
    """The mean time from one infection to the next, in intervals."""
    return model.latent_period + 1 / model.eta


def mean_links(model: Model) -> float:
    """The weight of a site's links together, on average."""
    return model.adjacency.sum() / model.n_sites


def link_weights(model: Model, p: Parameters) -> Array:
    """The entries of A, (point, link)."""
    if model.gravity is None:
        return np.broadcast_to(model.adjacency.data, (len(p.theta), model.adjacency.nnz))
    return model.gravity.weights(p.gravity_power)


def links(model: Model, p: Parameters) -> list[sparse.csr_array]:
    """A for each point."""
    if model.gravity is None:
        return [model.adjacency] * len(p.theta)
    pattern = model.adjacency.indices, model.adjacency.indptr
    shape = model.adjacency.shape
    return [sparse.csr_array((weights, *pattern), shape) for weights in link_weights(model, p)]


def persistences(p: Parameters, model: Model) -> Array:
    """The autocorrelations (SHARED, point) of g, its trend and h."""
    fixed = np.array([TREND_PERSISTENCE, REPORTING_PERSISTENCE]) ** min(model.eta, 1)
    return np.vstack([p.shared_persistence, np.outer(fixed, np.ones(len(p.theta)))])


def design_matrix(calendar: Calendar, covariates: Sequence[Array], order: Array) -> Array:
    """The covariates of log transmission (time, site or 1, column): the year's three, then these.

    Each keeps its last value from its end on, and is centred on its mean in the first interval.
    """
    times = np.arange(len(calendar.angle))
    columns = [
        x[:, None] for x in (np.cos(calendar.angle), np.sin(calendar.angle), calendar.growth)
    ]
    for x in covariates:
        x = x[np.minimum(times, len(x) - 1)] - x[0].mean()
        columns.append(x if x.shape[1] == 1 else x[:, order])
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def kernel_parameters(
    p: Parameters,
    model: Model,
    order: Array,
    row: Array,
    link: Array,
    design: Array,
) -> KernelParameters:
    """For eight points.

    `order` lists the sites as the kernels have them. `row` and `link` give each entry of W its site
    and its place in A (-1 on the diagonal).
    """
    beta, phi = model.transmission(p.theta)
    weight = beta.T[row]
    weight[link >= 0] = phi * link_weights(model, p).T[link[link >= 0]]
    coefficients = np.vstack([p.season_cos, p.season_sin, p.yearly_transmission, p.effects.T])
    params = KernelParameters(
        **{name: getattr(p, name) for name in _NAMES},
        weight=weight / model.population[row, None],
        site_reporting_rate=p.site_reporting_rate.T[order],
        forcing=design @ coefficients[: design.shape[-1]],
        onset=np.full(len(phi), 1 / model.latent_period if model.latent_period else 0.0),
        import_hazard=1e-6 * p.import_rate,
        persistence=persistences(p, model),
        innovation=np.array([p.shared_drift, p.trend_drift, p.reporting_drift]) ** 2,
        rare_ahead=p.rare_ahead,
        settling=np.full(len(phi), SETTLING * min(model.eta, 1)),
        rare_jump_variance=p.shared_jump**2,
        rare_shock_variance=p.reporting_shock**2,
    )
    return KernelParameters(*(np.array(field, float, order="C") for field in params))
