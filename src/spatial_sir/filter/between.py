"""Between intervals: the noise follows the errors, and each site's drift moves on."""

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lane_math import TINY, log
from spatial_sir._compiled.lanes import WIDTH, at_least, at_most, span, step_kernel
from spatial_sir.filter.state import (
    CAUSES,
    FACTOR,
    INFECTED,
    SUSCEPTIBLE,
    Graph,
    Rates,
    Slots,
    State,
    block_sites,
)
from spatial_sir.filter.update import Outcome
from spatial_sir.model import Array

# (k + 3) x / (k + x) levels off a squared normal error x, and still has a mean of about 1. Under
# drift, which expects wild counts, it does so sooner.
LEVELLING, LEVELLING_UNDER_DRIFT = 23.0, 8.0
# Under drift, the share of its departure from 1 that a factor on the noise keeps over an interval.
NOISE_MEMORY, ROUGHNESS_MEMORY = 0.98, 0.9


@step_kernel
def adapted_noise(
    noise: float, roughness: Array, counts: Array, outcome: Outcome, rates: Rates, drift: bool
) -> float:
    """The factor on all extra variances, times 1 + noise_adaptation (mean squared residual - 1).

    A site weighs as much as the share of its variance that nu does not explain. Its own
    `roughness` follows its own residual in the same way.
    """
    excess, total = noise * 0.0, noise * 0.0 + 1.0
    k = LEVELLING_UNDER_DRIFT if drift else LEVELLING
    for i in range(len(counts)):
        if not np.isnan(counts[i]):
            mean, variance = outcome.mean[i], outcome.variance[i]
            square = (counts[i] - mean) * (counts[i] - mean) / variance
            surprise = (k + 3.0) * square / (k + square) - 1.0
            weight = 1.0 - (1.0 + (rates.nu - 1.0) * roughness[i]) * mean / variance
            excess += weight * surprise
            total += weight
            weight = (1.0 - mean / variance) * mean / (mean + 1.0)  # a count of 0 or 1 says little
            own = roughness[i] * (1.0 + rates.site_adaptation * weight * surprise)
            roughness[i] = 1.0 + ROUGHNESS_MEMORY * (own - 1.0)
    noise *= 1.0 + rates.adaptation * excess / total
    return 1.0 + NOISE_MEMORY * (noise - 1.0) if drift else noise


@step_kernel
def age(
    state: State, block: int, scale: Array, noise: float, slots: Slots, graph: Graph, rates: Rates
) -> None:
    """Scale the block's covariance by `scale` (variable,). Then u' = persistence u + innovation,
    and a share `waning` of the immune become susceptible."""
    (first, n), moments = block_sites(graph, block), state.covariance[block]
    for i in range(n):
        site, people = first + i, graph.population[first + i]
        x = at_most(state.mean[SUSCEPTIBLE, site], people)
        immune = people - x
        for slot in range(SUSCEPTIBLE + 1, slots.new):
            immune -= state.mean[slot, site]
        state.mean[SUSCEPTIBLE, site] = after = x + rates.waning * at_least(immune, 0.0)
        state.mean[slots.passing, site] *= rates.passing_persistence
        scale[SUSCEPTIBLE * n + i] *= 1.0 - rates.waning
        scale[slots.passing * n + i] = rates.passing_persistence
        kept = (1.0 - rates.waning) * x / at_least(after, 1e-9)
        for k in range(CAUSES):
            state.loading[SUSCEPTIBLE, site, k] *= kept
            state.loading[slots.passing, site, k] *= rates.passing_persistence
    for a in span(0, slots.size * n):
        for b in span(a, slots.size * n):
            moments[a, b] *= scale[a] * scale[b]
    for i in range(n):
        u = slots.passing * n + i
        moments[u, u] += rates.passing_variance * noise * state.roughness[first + i]


@step_kernel
def _total(people: Array) -> float:
    total = people[0]
    for site in range(1, len(people)):
        total += people[site]
    return total


@step_kernel
def infected(state: State, slots: Slots) -> float:
    """How many on the map are exposed or infectious."""
    exposed = _total(state.mean[INFECTED]) * (slots.infectious != INFECTED)
    return exposed + _total(state.mean[slots.infectious])


@step_kernel
def brake(state: State, before: float, slots: Slots, rates: Rates) -> None:
    """Lower transmission if infections outran recoveries since `before` were infected."""
    infections = _total(state.mean[slots.new])
    recoveries = at_least(infections + before - infected(state, slots), TINY)
    state.shared_mean[FACTOR] -= rates.brake * log(at_least(infections / recoveries, 1.0))


@kernel
def repair(moments: Array, n: int, slots: Slots) -> None:
    """Where the solver's error has left a negative variance, raise negative eigenvalues to 0.

    `moments` is one block's upper triangle (variable, variable, lane); X0 is left out.
    """
    size = (slots.size - 1) * n
    for lane in range(WIDTH):
        smallest = 0.0
        for a in range(slots.new * n):
            smallest = min(smallest, moments[a, a, lane])
        if smallest > -1e-6:
            continue
        kept = np.empty(size, np.int64)
        correlation, sd, sane = np.empty((size, size)), np.empty(size), True
        for a in range(size):
            kept[a] = a if a < slots.new * n else a + n
            sd[a] = np.sqrt(abs(moments[kept[a], kept[a], lane])) + 1e-6
            for b in range(a + 1):
                entry = moments[kept[b], kept[a], lane] / (sd[a] * sd[b])
                correlation[a, b] = correlation[b, a] = entry
                sane &= abs(entry) < 1e6
        if not sane:
            continue
        values, vectors = np.linalg.eigh(correlation)
        for a in range(size):
            for b in range(a, size):
                entry = 0.0
                for k in range(size):
                    entry += vectors[a, k] * max(values[k], 0.0) * vectors[b, k]
                moments[kept[a], kept[b], lane] = entry * sd[a] * sd[b]
