"""Partial pooling: how far each unit, such as a site, departs from what was expected of it."""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.reporting.trend import TINY
from spatial_sir.model import Array

POOLED_REPEATS = 3  # a unit's own noise is blended with so many repeats' worth of everyone's


class Ratio(NamedTuple):
    """The posterior mean and variance of observed / expected, each (..., unit)."""

    mean: Array
    variance: Array


def pooled_ratio(observed: Array, expected: Array, weights: Array) -> Ratio:
    """Each unit's ratio, shrunk toward 1 by empirical Bayes. The inputs are (repeat, ..., unit).

    With r = sum(w observed) / sum(w expected), of variance v by the scatter of the repeats, and
    s the variance of the true ratios between units, the mean is 1 + (r - 1) s / (s + v).
    """
    weights = np.where(np.isfinite(observed) & (expected > 0), weights, 0)
    observed, expected = np.nan_to_num(observed), np.nan_to_num(expected)
    exposure = (weights * expected).sum(axis=0) + TINY
    raw = ((weights * observed).sum(axis=0) + TINY) / exposure
    leverage = (weights**2 * expected).sum(axis=0) / exposure

    squares = (weights * (observed - raw * expected) ** 2 / (expected + 1)).sum(axis=0)
    freedom = np.maximum(weights.sum(axis=0) - leverage, 0)
    usual = (squares.sum(axis=-1, keepdims=True) + TINY) / (
        freedom.sum(axis=-1, keepdims=True) + TINY
    )
    dispersion = (squares + POOLED_REPEATS * usual) / (freedom + POOLED_REPEATS)
    noise = dispersion * (leverage + TINY) / exposure + TINY

    departure = (raw - 1) ** 2
    spread = departure.mean(axis=-1, keepdims=True)
    for _ in range(3):  # each unit counts by its precision, which depends on the answer
        precision = (spread + noise) ** -2.0
        spread = np.average(departure - noise, axis=-1, weights=precision, keepdims=True).clip(0)
    trust = spread / (spread + noise)
    return Ratio(1 + trust * (raw - 1), trust * noise)
