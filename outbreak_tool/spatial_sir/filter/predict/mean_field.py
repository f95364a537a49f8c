"""The mean field: the whole map's epidemic without chance, over one interval.

It gives each block the hazard from outside it. Its derivatives along the common factors carry the
loadings. The cost is in step with the number of links.
"""

from typing import NamedTuple

from spatial_sir._compiled.lane_math import TINY, exp
from spatial_sir._compiled.lanes import at_least, at_most, filled, span, step_kernel
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import (
    INFECTED,
    SUSCEPTIBLE,
    TRANSMISSION,
    Graph,
    Slots,
    State,
    block_sites,
    drifts,
)
from spatial_sir.model import Array

LARGEST_LOG_FACTOR = 5.0  # only a hopeless trial point gets here, and would overflow
# Variances at an interval's start understate those within it. With this allowance, blocks of any
# size let a run of zeros tell as much as one dense block does.
ALLOWANCE = 1.5
# Under drift, the most hazard from its neighbours that a site takes in one solver step. A village
# beside a city can face far more, on which Runge-Kutta would diverge and spoil the whole map. It
# still loses three quarters of its susceptibles in two steps.
STEEPEST = 0.7
# Where a village has run out of susceptibles, the slope of the log of what is left has no bound,
# and would pass for a count that says everything about the common factors.
LARGEST_LOADING = 30.0


class Forces(NamedTuple):
    """What drives each site during one interval.

    Attributes:
        weight: W's entries, times the expected drift.
        openness: (site,), the expected drift in what enters the site.
        hazard: (step, stage, site), from outside the site's block, at each Runge-Kutta stage.
        dispersion: (site,), the variance of that hazard over its mean.
        between: (site,), how much that hazard is taken to rise with the site's own Y.
        noise: (1,), the squared CV of white noise on transmission.
    """

    weight: Array
    openness: Array
    hazard: Array
    dispersion: Array
    between: Array
    noise: Array


class MeanField(NamedTuple):
    """Room for Runge-Kutta's values, each (slot, site, 1 + factor), and for sums over sites."""

    now: Array
    stage: Array
    total: Array
    slope: Array
    sums: Array


@step_kernel
def at_site(values: Array, site: int) -> float:
    """Of `values` (site,), or (1,) for all sites."""
    return values[min(site, len(values) - 1)]


@step_kernel
def _rarity(mean: float, variance: float) -> float:
    """Near 1 if infection is probably absent, and near 0 if it is surely there."""
    return variance / (variance + mean * mean + TINY)


@step_kernel
def set_forces(
    forces: Forces,
    state: State,
    forcing: Array,
    step: float,
    variances: Array,
    slots: Slots,
    graph: Graph,
    params: KernelParameters,
) -> None:
    """Fill all of `forces` but the hazards.

    A normal drift v has E exp(v) = exp(E v + Var v / 2). `variances` (site,) is scratch.

    Where infection is probably absent, neighbours have it together or not at all, so a run of
    zeros at either tells against both. Blocks lose that covariance, and an epidemic of small
    chances would grow unseen. `between` restores its sum: a site's variance grows as if such a
    neighbour's Y moved with its own.
    """
    infectious = state.mean[slots.infectious]
    forces.noise[0] = params.site_noise * params.site_noise * state.volatility[0]
    for block in range(len(graph.block_start) - 1):
        (first, n), moments = block_sites(graph, block), state.covariance[block]
        for i in range(n):
            site, y = first + i, slots.infectious * n + i
            local = entering = filled(1.0)
            if drifts(slots):
                u, shared = slots.drift * n + i, state.shared_mean[TRANSMISSION]
                drift = shared + state.mean[slots.drift, site] + 0.5 * moments[u, u]
                local = exp(at_most(at_site(forcing, site) + drift, LARGEST_LOG_FACTOR))
                hazard = filled(0.0)
                for e in span(graph.start[site] + 1, graph.start[site + 1]):
                    hazard += params.weight[e] * infectious[graph.column[e]]
                entering = at_most(local, STEEPEST / at_least(hazard * step, TINY))
            for e in span(graph.start[site], graph.start[site + 1]):
                forces.weight[e] = entering * params.weight[e]
            forces.weight[graph.start[site]] = local * params.weight[graph.start[site]]
            forces.openness[site] = entering
            variances[site] = at_least(moments[y, y], 0.0)

    for site in range(len(graph.population)):
        mean, variance = forces.openness[site] * params.import_hazard + TINY, filled(0.0)
        between, own = filled(0.0), at_least(infectious[site], TINY)
        for e in span(graph.outside[site], graph.start[site + 1]):
            k, weight = graph.column[e], forces.weight[e]
            mean += weight * infectious[k]
            variance += weight * weight * variances[k]
            between += (
                weight * at_most(infectious[k] / own, 1.0) * _rarity(infectious[k], variances[k])
            )
        forces.dispersion[site] = variance / mean
        forces.between[site] = ALLOWANCE * between * _rarity(own, variances[site])


@step_kernel
def _derivative(
    out: Array,
    at: Array,
    hazard: Array,
    sums: Array,
    state: State,
    slots: Slots,
    graph: Graph,
    params: KernelParameters,
    forces: Forces,
) -> None:
    """d at / dt. `at` is (slot, site, 1 + factor): a number of people, then its derivatives."""
    columns, people = at.shape[2], 0.0
    everywhere, force = sums[0], sums[1]
    for c in range(columns):
        everywhere[c] = filled(0.0)
    for site in range(len(graph.population)):
        people += graph.population[site]
        for c in range(columns):
            everywhere[c] += at[slots.infectious, site, c]
    for c in range(columns):
        everywhere[c] *= params.mixing / people
    everywhere[0] += params.import_hazard

    infectious = at[slots.infectious]
    for site in range(len(graph.population)):
        for c in range(columns):
            force[c] = forces.openness[site] * everywhere[c]
        for part in range(2):  # first from beyond the block, then from within it
            low, high = graph.outside[site], graph.start[site + 1]
            if part:
                hazard[site], low, high = force[0], graph.start[site], graph.outside[site]
            for e in span(low, high):
                for c in range(columns):
                    force[c] += forces.weight[e] * infectious[graph.column[e], c]
        x = at[SUSCEPTIBLE, site, 0]
        for c in range(columns):
            rate = x * force[c]
            if c:
                drift = (
                    state.shared_loading[TRANSMISSION, c - 1]
                    + state.loading[slots.drift, site, c - 1]
                )
                rate += force[0] * (at[SUSCEPTIBLE, site, c] + x * drift)
            out[SUSCEPTIBLE, site, c], out[slots.new, site, c] = 0.0 - rate, rate
            if slots.infectious != INFECTED:
                onsets = params.onset * at[INFECTED, site, c]
                out[INFECTED, site, c], rate = rate - onsets, onsets
            out[slots.infectious, site, c] = rate - params.eta * infectious[site, c]


@step_kernel
def solve_mean_field(
    state: State,
    steps: int,
    step: float,
    slots: Slots,
    graph: Graph,
    params: KernelParameters,
    forces: Forces,
    scratch: MeanField,
) -> None:
    """Take Runge-Kutta steps from the means; fill `forces.hazard` and move the loadings on."""
    now, stage, total, slope, sums = scratch
    sites, factors = now.shape[1], now.shape[2] - 1
    for slot in range(slots.new + 1):
        for site in range(sites):
            now[slot, site, 0] = filled(0.0) if slot == slots.new else state.mean[slot, site]
            for c in range(factors):
                now[slot, site, 1 + c] = now[slot, site, 0] * state.loading[slot, site, c]

    for j in range(steps):
        for k in range(4):
            at, so_far = (stage, total) if k else (now, now)
            _derivative(slope, at, forces.hazard[j, k], sums, state, slots, graph, params, forces)
            weight, ahead = step / (3.0 if k in (1, 2) else 6.0), step * (1.0 if k == 2 else 0.5)
            out = now if k == 3 else total
            for slot in range(slots.new + 1):
                for site in range(sites):
                    for c in range(1 + factors):
                        stage[slot, site, c] = now[slot, site, c] + ahead * slope[slot, site, c]
                        out[slot, site, c] = so_far[slot, site, c] + weight * slope[slot, site, c]

    for slot in range(slots.new + 1):
        for site in range(sites):
            per_person = 1.0 / at_least(now[slot, site, 0], TINY)
            for c in range(factors):
                loading = at_most(now[slot, site, 1 + c] * per_person, LARGEST_LOADING)
                state.loading[slot, site, c] = at_least(loading, -LARGEST_LOADING)
