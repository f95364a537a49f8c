"""Made-up counts whose means, and whose reporting, are known."""

import numpy as np

SIZES = np.array([1, 3, 1.5, 2, 0.5, 4])
WEEKDAYS = np.array([1.35, 1.3, 1.2, 1.15, 1.1, 0.6, 0.3])


def means(times, first=30.0, growth=0.03):
    return first * np.exp(growth * np.arange(times))[:, None] * SIZES


def drawn(mean, seed=0, nu=2.0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(mean / (nu - 1), nu - 1)).astype(float)


def weekly(times):
    return np.resize(WEEKDAYS, times)[:, None]
