"""The filter's parameters in natural units, and the rates and first state that they give."""

from typing import Any, NamedTuple

import numpy as np

from spatial_sir.filter.state import Rates
from spatial_sir.gravity import USUAL_POWER
from spatial_sir.model import Array, Model

# Over an infectious period or an interval, whichever is longer. Counts say little about either.
TREND_PERSISTENCE, REPORTING_PERSISTENCE = 0.7, 0.9
# Real growth ends sooner than its own past suggests, and counts from before the peak cannot show
# it. So from its second interval a forecast halves the excess of log Rt over 0 in each infectious
# period. Where transmission has drifted by less than SLIGHT_DRIFT, the model is trusted instead.
BRAKE, SLIGHT_DRIFT = 0.5, 0.04
# A drift that lasts becomes the norm, by this share in each infectious period. Otherwise a lasting
# change, or immunity that was overestimated, would bias every later prediction the same way.
SETTLING = 0.1


class Parameters(NamedTuple):
    """Many sets of parameters. Each field is (point,), or one number for all, unless it says.

    docs/fitting.md gives their meanings, and the defaults are those of the paper's process.
    """

    theta: Array  # (point, parameter)
    site_reporting_rate: Array  # (point, site)
    source: Any
    lead: Any
    initial_infectious: Any
    eta: Any
    nu: Any
    site_noise: Any = 0.0
    reporting_noise: Any = 0.0
    noise_adaptation: Any = 0.0
    import_rate: Any = 0.0
    gravity_power: Any = USUAL_POWER
    mixing: Any = 0.0
    waning: Any = 0.0
    season_cos: Any = 0.0
    season_sin: Any = 0.0
    shared_drift: Any = 0.0
    shared_jump: Any = 0.0
    shared_persistence: Any = 0.9
    trend_drift: Any = 0.0
    site_drift: Any = 0.0
    site_persistence: Any = 0.7
    site_spread: Any = 0.0
    lasting_share: Any = 0.0
    reporting_shock: Any = 0.0
    reporting_drift: Any = 0.0
    outlier_share: Any = 0.0
    site_adaptation: Any = 0.0
    rare_ahead: Any = 1.0  # not estimated: see `track`

    def take(self, points: Array) -> "Parameters":
        """These points alone, with every field an array."""
        size = len(self.theta)
        return Parameters(*((f if np.ndim(f) else np.full(size, f))[points] for f in self))


def link_weights(model: Model, p: Parameters) -> Array:
    """The entries of A, (point, link)."""
    if model.gravity is None:
        return np.broadcast_to(model.adjacency.data, (len(p.theta), model.adjacency.nnz))
    return model.gravity.weights(p.gravity_power)


def persistences(p: Parameters, model: Model) -> Array:
    """The autocorrelations (SHARED, point) of the shared factor, its trend and reporting."""
    fixed = np.array([TREND_PERSISTENCE, REPORTING_PERSISTENCE]) ** min(model.eta, 1)
    return np.vstack([p.shared_persistence, np.outer(fixed, np.ones(len(p.theta)))])


def kernel_rates(
    p: Parameters, model: Model, order: Array, row: Array, link: Array, angle: Array
) -> Rates:
    """`Rates` with the points on the last axis.

    `order` lists the sites as the kernels have them. `row` and `link` give each entry of W its site
    and its place in A (-1 on the diagonal). `angle` (time,) is the time of year, in radians.
    """
    beta, phi = model.transmission(p.theta)
    weight = beta.T[row]
    weight[link >= 0] = phi * link_weights(model, p).T[link[link >= 0]]
    drift = p.shared_drift**2 + p.site_drift**2
    return Rates(
        weight=weight / model.population[row, None],
        reporting=p.site_reporting_rate.T[order],
        season=np.outer(np.cos(angle), p.season_cos) + np.outer(np.sin(angle), p.season_sin),
        lead=p.lead,
        nu=p.nu,
        recovery=p.eta,
        onset=np.full(len(phi), 1 / model.latent_period if model.latent_period else 0.0),
        waning=p.waning,
        imports=1e-6 * p.import_rate,
        mixing=p.mixing,
        site_variance=p.site_noise**2,
        reporting_variance=p.reporting_noise**2,
        adaptation=p.noise_adaptation,
        site_adaptation=p.site_adaptation,
        wild_chance=p.outlier_share,
        passing_variance=p.site_drift**2,
        passing_persistence=p.site_persistence,
        lasting_share=p.lasting_share,
        persistence=persistences(p, model),
        innovation=np.array([p.shared_drift, p.trend_drift, p.reporting_drift]) ** 2,
        rare_ahead=p.rare_ahead,
        settling=np.full(len(phi), SETTLING * min(model.eta, 1)),
        brake=BRAKE * min(model.eta, 1) * drift / (drift + SLIGHT_DRIFT**2 * min(model.eta, 1)),
        rare_jump_variance=p.shared_jump**2,
        rare_shock_variance=p.reporting_shock**2,
    )
