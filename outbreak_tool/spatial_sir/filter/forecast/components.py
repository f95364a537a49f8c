"""From the filter's predicted moments to the components of a mixture of negative binomials."""

from typing import NamedTuple

import numpy as np
from scipy import special

from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.filter.history import Predictions
from spatial_sir.filter.state import RARE_CHANCE
from spatial_sir.model import Array

# Of a log-normal factor's variance, this share widens each component instead of moving it, so that
# a mixture of few components is still smooth.
SMOOTHING = 0.2
FEW_DRAWS = 40  # from this many on, at least one stands for an outlier
WIDEST_LOG_VARIANCE = 4.0  # far ahead the linear response overstates it, as immunity sets a ceiling


class Kinds(NamedTuple):
    """What each component of a predictive mixture stands for; each field is (draw,).

    Attributes:
        rare, outlier: Whether the interval is a rare one, and whether the count is an outlier.
            There are half as many rare ones as in the model, whose own rate for them leaves real
            forecasts' tails too wide.
        z: Evenly spaced normal quantiles within each kind, for the common factors.
        alone: Whether it has no such quantile, and so must hold all their variance itself.
    """

    rare: Array
    outlier: Array
    z: Array
    alone: Array

    @classmethod
    def of(cls, size: int, outlier_share: float, rng: np.random.Generator) -> "Kinds":
        outlier = max(round(size * outlier_share), size >= FEW_DRAWS)
        rare = round((size - outlier) * RARE_CHANCE)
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


def components(h: Predictions, kinds: Kinds) -> Predictive:
    """Each draw's component, from its predictions (draw, time, site)."""
    rare, outlier, z, alone = (field[:, None, None] for field in kinds)
    excess = np.maximum(np.where(outlier, h.outlier_variance, h.variance) - h.mean, 0) / h.mean**2
    shared = h.shared_variance + rare * h.rare_variance / (2 - RARE_CHANCE)
    shared = np.minimum(shared, WIDEST_LOG_VARIANCE)
    kept = np.where(alone, 1, SMOOTHING * (1 + rare)) * shared
    return Predictive(*_widened(h.mean * np.exp(z * np.sqrt(shared - kept)), excess, kept))


def whole_predictions(h: Predictions, outlier_share: Array) -> Predictive:
    """One negative binomial for all that each draw predicts. `outlier_share` is (draw,)."""
    variance = h.variance + outlier_share[:, None, None] * (h.outlier_variance - h.variance)
    shared = np.minimum(h.shared_variance + RARE_CHANCE * h.rare_variance, WIDEST_LOG_VARIANCE)
    return Predictive(*_widened(h.mean, (variance - h.mean) / h.mean**2, shared))
