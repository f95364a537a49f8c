"""Counts drawn by inversion, so that the same random numbers give like counts from like means."""

from itertools import count

import numpy as np
from scipy import special

from spatial_sir.model import Array

SMALL_VARIANCE = 9.0  # below it the probabilities are summed; above, a skewed normal is as good
_NEARLY_ZERO = 1e-12  # a chance that makes a binomial a Poisson


def binomial(trials: Array, chance: Array, z: Array) -> Array:
    """The quantile of Binomial(trials, chance) at the level of each standard normal z."""
    if (likely := chance > 0.5).any():  # count the failures, whose sum is the shorter
        rare = binomial(trials, np.where(likely, 1 - chance, chance), np.where(likely, -z, z))
        return np.where(likely, trials - rare, rare)
    return np.minimum(_quantile(trials * chance, chance, z), trials)


def poisson(mean: Array, z: Array) -> Array:
    return _quantile(mean, np.zeros(mean.shape), z)


def negative_binomial(mean: Array, variance: Array, rng: np.random.Generator) -> Array:
    """A Poisson count about a gamma. It takes as many random numbers whatever the moments.

    Gamma(a) is Gamma(a + 1) U^(1/a), and for a shape above 1 Wilson and Hilferty's cube is close.
    """
    (z, w), u = rng.standard_normal((2, *mean.shape)), rng.random(mean.shape)
    mean = np.maximum(mean, _NEARLY_ZERO)
    shape = mean / np.maximum(variance / mean - 1, _NEARLY_ZERO)
    c = 1 / (9 * (shape + 1))
    gamma = (shape + 1) * np.maximum(1 - c + z * np.sqrt(c), 0) ** 3 * u ** (1 / shape)
    return poisson(mean * gamma / shape, w)


def _quantile(mean: Array, chance: Array, z: Array) -> Array:
    """Of a binomial with this mean and a chance of at most a half; 0 makes it a Poisson."""
    variance = mean * (1 - chance)
    cornish_fisher = mean + np.sqrt(variance) * z + (1 - 2 * chance) * (z * z - 1) / 6
    counts = np.where(variance < SMALL_VARIANCE, 0, np.maximum(np.rint(cornish_fisher), 0))

    cells = np.flatnonzero((variance < SMALL_VARIANCE) & (mean > 0))
    mean, chance = mean.take(cells), np.maximum(chance.take(cells), _NEARLY_ZERO)
    mass = np.exp(mean * np.log1p(-chance) / chance)
    left = special.ndtr(z.take(cells)) - mass
    for k in count(1):
        more = np.flatnonzero((left > 0) & (mass > 0))
        if not len(more):
            break
        cells, mean, chance = cells[more], mean[more], chance[more]
        mass = mass[more] * (mean - (k - 1) * chance) / (k * (1 - chance))
        left = left[more] - mass
        counts.put(cells, k)
    return counts
