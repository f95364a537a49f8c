"""The jump process run on from a fitted state, in binomial leaps with rates from their middles.

Every scenario takes the same random numbers for the same leap, site and path. Two scenarios are
therefore the same until one changes, and then differ by little more than the change.
Arrays here are (site, path), which suits products with the sparse links.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.readers.scenarios import Change
from spatial_sir.workflow.projections.quantiles import binomial, negative_binomial, poisson
from spatial_sir.workflow.results.stored import State

LONGEST_LEAP = 0.35  # times the fastest rate; a rate of growth is then under 2% low
MOST_LEAPS = 200  # in an interval, whatever the rates
DAYS = 7  # up to a week, no leap is over a day, so that a change starts on its date


class Hazard:
    """The rate at which a susceptible is infected, under the changes so far."""

    def __init__(self, state: State, outbreak: Outbreak, draws: Array) -> None:
        self._people, self._links = outbreak.population[:, None], outbreak.adjacency.tocoo()
        self._fitted, self._beta = _by_site(state.transmission, draws), _by_site(state.beta, draws)
        self._phi, self._imports = state.phi[draws], state.imports[draws]
        self._mixing = state.mixing[draws] / outbreak.population.sum()
        self.factors = {kind: np.ones(len(self._people)) for kind in ("transmission", "spread")}
        self.renew()

    def renew(self) -> None:
        """Take in `factors`, which are by kind of change and site."""
        spread, (target, origin) = self.factors["spread"], self._links.coords
        weights = self._links.data * _between(spread[target], spread[origin])
        self._near = sparse.csr_array((weights, (target, origin)), self._links.shape)
        # All sites mix with all, so they are pooled by their factor on spread.
        levels, self._level = np.unique(spread, return_inverse=True)
        self._pools = sparse.csr_array((np.ones(len(spread)), (self._level, range(len(spread)))))
        self._levels, self._far = levels[:, None], _between(levels[:, None], levels)
        self._scale = self._fitted * self.factors["transmission"][:, None]

    def __call__(self, infectious: Array) -> Array:
        near = (self._beta * infectious + self._phi * (self._near @ infectious)) / self._people
        far = self._mixing * (self._far @ (self._pools @ infectious)) + self._imports * self._levels
        return self._scale * (near + far[self._level])


def _between(one: Array, other: Array) -> Array:
    """A link's factor from its ends': the deeper cut, times the greater rise."""
    return np.minimum(np.minimum(one, other), 1) * np.maximum(np.maximum(one, other), 1)


def _by_site(values: Array, draws: Array) -> Array:
    return np.ascontiguousarray(values[draws].T, dtype=float)


def leaps_an_interval(state: State, outbreak: Outbreak) -> int:
    """It does not depend on the scenario, so that they all share their random numbers."""
    infecting = state.transmission * state.beta * state.susceptible / outbreak.population
    onset = 1 / state.latent_period if state.latent_period else 0
    fastest = max(np.quantile(infecting, 0.9), state.eta.max(), onset)
    fewest = min(outbreak.interval_days or 1, DAYS)
    return math.ceil(np.clip(fastest / LONGEST_LEAP, fewest, MOST_LEAPS))


def reported_cases(
    state: State, outbreak: Outbreak, changes: Sequence[Change], draws: Array, seed: int
) -> Iterator[Array]:
    """The counts (site, path) of each interval in turn, without end. Path j has draw `draws[j]`."""
    rng, vaccine = np.random.default_rng(seed).spawn(2)
    hazard, leaps = Hazard(state, outbreak, draws), leaps_an_interval(state, outbreak)
    people, reported = np.ceil(outbreak.population)[:, None], _by_site(state.reported, draws)
    susceptible = np.rint(_by_site(state.susceptible, draws))
    exposed, infectious = (
        poisson(_by_site(mean, draws), rng.standard_normal(susceptible.shape))
        for mean in (state.exposed, state.infectious)
    )
    onset = 1 / (state.latent_period * leaps) if state.latent_period else 0
    recovery, waiting = state.eta[draws] / leaps, deque(changes)

    for t in itertools.count():
        infections = np.zeros(susceptible.shape)
        for leap in range(leaps):
            # The state is dated as the counts are, so a change reaches it a delay later.
            due = []
            while waiting and max(waiting[0].start, 0) + state.delay < t + (leap + 0.5) / leaps:
                due.append(waiting.popleft())
            if due:
                susceptible -= _changed(hazard, due, susceptible, vaccine)

            z = rng.standard_normal((3 if onset else 2, *susceptible.shape))
            first_guess = susceptible * -np.expm1(hazard(infectious) / -leaps)
            falling_ill = onset * exposed if onset else first_guess
            midway = infectious + (falling_ill - recovery * infectious) / 2
            new = ill = binomial(susceptible, -np.expm1(hazard(midway) / -leaps), z[0])
            if onset:
                ill = _leaving(
                    exposed, new, onset * (exposed + (first_guess - falling_ill) / 2), z[2]
                )
                exposed += new - ill
            infectious += ill - _leaving(infectious, ill, recovery * midway, z[1])
            susceptible -= new
            infections += new
        if state.waning.any():
            immune = np.maximum(people - susceptible - exposed - infectious, 0)
            chance = np.broadcast_to(state.waning[draws].astype(float), immune.shape)
            susceptible += binomial(immune, chance, rng.standard_normal(immune.shape))
        mean = infections * reported * state.cycle[t % len(state.cycle), :, None]
        variance = state.nu[draws] * mean + (state.reporting_noise[draws] * mean) ** 2
        yield negative_binomial(mean, variance, rng)


def _leaving(present: Array, arriving: Array, mean: Array, z: Array) -> Array:
    """How many leave a compartment in a leap. Arrivals do so only if too few were present."""
    trials = np.minimum(np.maximum(present, np.ceil(mean)), present + arriving)
    return binomial(trials, np.minimum(mean / np.maximum(trials, 1), 1), z)


def _changed(
    hazard: Hazard, changes: Sequence[Change], susceptible: Array, rng: np.random.Generator
) -> Array:
    """Make the changes to the hazard, and return how many susceptibles they immunise."""
    shares: dict[float, Array] = {}  # by start: a site's own row replaces a wider one of that date
    for change in changes:
        if change.kind == "immunised":
            shares.setdefault(change.start, np.zeros(len(susceptible)))[change.sites] = change.value
        else:
            hazard.factors[change.kind][change.sites] = change.value
    hazard.renew()
    missed = np.prod([np.ones(len(susceptible)), *(1 - s for s in shares.values())], axis=0)
    return rng.binomial(susceptible.astype(np.int64), 1 - missed[:, None])
