"""Outbreaks from a renewal process, which shares no code and no compartment with the library."""

from dataclasses import replace

import numpy as np
import pandas as pd
from random_maps import as_outbreak, random_map
from scipy import stats

TICKS = 4  # in a day
SITES, PEOPLE, AT_HOME, REPORTED, NU = 6, 5e6, 0.9, 0.3, 3.0


def renewal_outbreak(seed, mean, sd, numbers, interval, first=20.0, effect=None):
    """The outbreak, and its true Rt (time, 1 + site), of the whole map and then of each site.

    The generation time is gamma, in days. `numbers` (day,) are the reproduction numbers before
    immunity, which `effect` (day, site) multiplies. Each site starts in steady growth, with about
    `first` infections a day. `interval` is in days.
    """
    rng = np.random.default_rng(seed)
    land, shape = random_map(rng, SITES, PEOPLE, spread=0.3), (mean / sd) ** 2
    lags = np.arange(1, int((mean + 10 * sd) * TICKS))
    chances = np.diff(stats.gamma.cdf(np.r_[0, lags + 0.5] / TICKS, shape, scale=mean / shape))
    links = land.adjacency.toarray()
    contact = AT_HOME * np.eye(SITES) + (1 - AT_HOME) * links / links.sum(axis=0)
    growth = (numbers[0] ** (1 / shape) - 1) * shape / mean
    past = np.outer(np.exp(-growth * lags / TICKS), first / TICKS * rng.uniform(0.5, 1.5, SITES))
    susceptible, new, truth = land.population.copy(), [], []
    by_site = np.outer(numbers, np.ones(SITES)) * (1 if effect is None else effect)
    for number in np.repeat(by_site, TICKS, axis=0):
        infectiousness, at_risk = chances @ past, number * susceptible / land.population
        new.append(np.minimum(rng.poisson(at_risk * (contact @ infectiousness)), susceptible))
        rt = at_risk @ contact
        truth.append([np.average(rt, weights=infectiousness + 1e-9), *rt])
        past, susceptible = np.vstack([new[-1], past[:-1]]), susceptible - new[-1]
    intervals = len(numbers) // interval
    new, truth = (
        np.reshape(x[: intervals * interval * TICKS], (intervals, interval * TICKS, -1))
        for x in (new, truth)
    )
    counts = rng.poisson(rng.gamma(REPORTED * new.sum(axis=1) / (NU - 1), NU - 1))
    outbreak = as_outbreak(land, counts)
    times = pd.date_range(outbreak.times[0], periods=intervals, freq=f"{interval}D", name="time")
    return replace(outbreak, times=times, interval_days=float(interval)), truth.mean(axis=1)
