"""The state from which the filter starts: at one source, or at every site from its first count."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from spatial_sir.filter.parameters import Parameters, links, mean_links, persistences
from spatial_sir.filter.state import (
    INFECTED,
    JUMP,
    LEVEL,
    RARE_CHANCE,
    REPORTING,
    SHOCK,
    SUSCEPTIBLE,
    TRANSMISSION,
    TREND,
    Graph,
    Slots,
    State,
)
from spatial_sir.model import Array, Model

# A drift that hardly reverts has no useful stationary law, so its first variance levels off here.
WIDEST_FIRST_VARIANCE = 0.5
# The first counts are taken in again as usual, so the start that they set is kept vague.
VAGUENESS, LEAST_SQUARED_CV = 4.0, 1.0
SMALLEST_SHAPE, LARGEST_SHAPE = 1e-4, 2.0
MOST_INFECTED = 0.25  # the share of a site, at the start, which leaves room for its vagueness
SLOWEST_GROWTH = 0.5  # over eta: a slower outbreak is still taken to be a few generations old


class FirstCases(NamedTuple):
    """A gamma law for each site's expected cases in the first interval, each field (site,)."""

    mean: Array
    shape: Array

    @classmethod
    def of(cls, counts: Array, share: Array, model: Model) -> "FirstCases":
        """Empirical Bayes from that interval's counts (site,).

        `share` (site,) is how much of an ordinary interval's cases each count holds. The sites
        that have no neighbour with a case get a law of their own. Over hundreds of sites, the
        errors of one law for all would add up, and pass for a jump in transmission.
        """
        quiet, seen = model.adjacency @ np.nan_to_num(counts) == 0, ~np.isnan(counts)
        if len(set(quiet[seen])) < 2:
            return cls._pooled(counts, share, model.population)
        fields = np.empty((2, len(counts)))
        for sites in (quiet, ~quiet):
            fields[:, sites] = cls._pooled(counts[sites], share[sites], model.population[sites])
        return cls(*fields)

    @classmethod
    def _pooled(cls, counts: Array, share: Array, population: Array) -> "FirstCases":
        """With one gamma law for cases per head.

        If all cases are at one site its shape is tiny, and the others start next to empty.
        """
        seen, y = ~np.isnan(counts), np.nan_to_num(counts)
        even = share * population * (y.sum() + 0.5) / (share * population)[seen].sum()

        def misfit(log_shape: float) -> float:
            shape = np.exp(log_shape)
            return -stats.nbinom.logpmf(y.round(), shape, shape / (shape + even))[seen].sum()

        bounds = np.log([SMALLEST_SHAPE, LARGEST_SHAPE])
        shape = np.exp(optimize.minimize_scalar(misfit, bounds=bounds).x)
        return cls((shape + y) / (shape / even + seen) / share, shape + y)


def at_source(state: State, p: Parameters, graph: Graph, order: Array, slots: Slots) -> None:
    """All are susceptible but those infectious at the source. `order` lists the kernels' sites."""
    people = graph.population[:, None]
    infectious = (order[:, None] == p.source) * np.minimum(p.initial_infectious, people)
    state.mean[SUSCEPTIBLE], state.mean[slots.infectious] = people - infectious, infectious


def _in_steady_growth(rate: Array, eta: Array, model: Model) -> Array:
    """The exposed, infectious and immune (3, site, point) for each infection in the first interval.

    If each infectious person infects at `rate` b, the growth rate r solves (r + eta) (1 + r L) = b,
    for a latent period L. Any other start would make the first counts look like news of the drift.
    """
    latent, excess = model.latent_period, rate - eta
    linear = 1 + latent * eta
    growth = 2 * excess / (linear + np.sqrt(linear**2 + 4 * latent * excess))
    infectious = 1 / (rate * special.exprel(growth))
    immune = infectious * eta / np.maximum(growth, SLOWEST_GROWTH * eta)
    return np.array([infectious * latent * (growth + eta), infectious, immune])


def under_way(
    state: State,
    p: Parameters,
    graph: Graph,
    order: Array,
    slots: Slots,
    model: Model,
    first: FirstCases,
) -> None:
    """Enough are infectious to cause the first cases, and the drift is stationary."""
    people, sizes = graph.population[:, None], np.diff(graph.block_start)
    block = np.repeat(np.arange(len(sizes)), sizes)
    i, n = np.arange(len(order)) - graph.block_start[block], sizes[block]

    def set_covariance(a: int, b: int, value: Array) -> None:
        state.covariance[block, a * n + i, b * n + i] = value

    beta, phi = model.transmission(p.theta)
    rate = beta.T[order] + phi * mean_links(model) + p.mixing
    new = first.mean / p.site_reporting_rate
    near = np.array([a @ row for a, row in zip(links(model, p), new, strict=True)])
    new = (new / (1 + phi[:, None] * near / (beta * new))).T[order]  # less what neighbours cause
    exposed, infectious, immune = each = _in_steady_growth(rate, p.eta, model)
    new = 1 / (1 / new + each.sum(axis=0) / (MOST_INFECTED * people))
    infected = new * each.sum(axis=0)
    state.mean[INFECTED], state.mean[slots.infectious] = new * exposed, new * infectious
    state.mean[SUSCEPTIBLE] = people - infected

    # One error in the outbreak's size moves every class, and X loses what the others gain. The
    # immune also have an error of their own, as growth may not have been steady.
    squared_cv = VAGUENESS / first.shape[order, None] + LEAST_SQUARED_CV
    response = [-infected, *state.mean[INFECTED : slots.new]]
    for a in range(slots.new):
        state.loading[a, :, LEVEL] = response[a] / state.mean[a]
        for b in range(a, slots.new):
            own = new**2 * (1 + immune**2) if b == SUSCEPTIBLE else 0
            set_covariance(a, b, squared_cv * response[a] * response[b] + own)

    def stationary(variance: Array, persistence: Array) -> Array:
        return 1 / ((1 - persistence**2) / (variance + 1e-12) + 1 / WIDEST_FIRST_VARIANCE)

    set_covariance(slots.drift, slots.drift, stationary(p.site_drift**2, p.site_persistence))
    persistence, loading = persistences(p, model), state.shared_loading
    trend = stationary(p.trend_drift**2, persistence[TREND])
    both = persistence[TRANSMISSION] * persistence[TREND]
    steps = p.shared_drift**2 + RARE_CHANCE * p.shared_jump**2 + trend * (1 + both) / (1 - both)
    for q, innovation in (
        (TRANSMISSION, steps),
        (TREND, p.trend_drift**2),
        (REPORTING, p.reporting_drift**2),
    ):
        loading[q, q] = np.sqrt(stationary(innovation, persistence[q]))
    loading[TRANSMISSION, JUMP] = loading[REPORTING, SHOCK] = 1.0

    # Under a higher drift, fewer would have caused the same first counts. Without this, those
    # counts would seem to confirm that the drift is 0.
    sd = loading[TRANSMISSION, TRANSMISSION]
    low, high = (_in_steady_growth(rate * np.exp(sign * sd), p.eta, model) for sign in (-1, 1))
    state.loading[INFECTED : slots.new, :, TRANSMISSION] = np.log(high[1] / low[1]) / 2
    spared = new * (low - high).sum(axis=0) / 2
    state.loading[SUSCEPTIBLE, :, TRANSMISSION] = spared / state.mean[SUSCEPTIBLE]
