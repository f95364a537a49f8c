"""What a pass of the filter records, when more than its likelihood is wanted."""

from typing import NamedTuple

from spatial_sir._compiled.lanes import at_least, at_most, step_kernel
from spatial_sir.filter import shared
from spatial_sir.filter.algebra import cholesky, dot
from spatial_sir.filter.moves import bounded_exp
from spatial_sir.filter.state import (
    CAUSES,
    FACTOR,
    REPORTING,
    SUSCEPTIBLE,
    Evidence,
    Graph,
    Rates,
    Slots,
    State,
    block_sites,
)
from spatial_sir.filter.update import Outcome, predicted_count, wild_variance
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN


class History(NamedTuple):
    """Each field is (time, site), or has no times if nothing is recorded.

    Attributes:
        mean, variance, wild_variance: Of each count given earlier intervals, if the shared causes
            are 0; the last if it is a wild one.
        shared_variance, rare_variance: Of the log of that mean, from the shared causes; and what a
            rare jump and a rare shock together add to it.
        susceptible, infectious: The means at the interval's end, given its counts.
        infections, infections_variance: The same for the interval's new infections.
        local, entering, own_variance: The log factors on transmission within and into the site, and
            the first's variance. These, and `infections`, are given one draw of the shared causes.
    """

    mean: Array
    variance: Array
    wild_variance: Array
    shared_variance: Array
    rare_variance: Array
    susceptible: Array
    infectious: Array
    infections: Array
    infections_variance: Array
    local: Array
    entering: Array
    own_variance: Array


@step_kernel
def record_predictions(
    history: History,
    t: int,
    state: State,
    variances: Array,
    noise: float,
    slots: Slots,
    rates: Rates,
    scratch: Array,
) -> None:
    """Before the counts of interval t. `variances` (site,) are those of its new infections."""
    drift, zero = slots.size > slots.passing, noise * 0.0
    reported = bounded_exp(state.shared_mean[REPORTING])
    usual, rare = scratch[0, 0], scratch[0, 1]
    shared.set_prior(usual, rates, 0.0, 0.0, noise)
    shared.set_prior(rare, rates, 1.0, 1.0, noise)
    for site in range(len(variances)):
        p = rates.reporting[site] * reported
        m = at_least(state.mean[slots.new, site], SMALLEST_MEAN / p)
        count = predicted_count(m, variances[site], p, rates, noise, state.roughness[site])
        history.mean[t, site], history.variance[t, site] = count.mean, count.variance
        history.wild_variance[t, site] = wild_variance(count)
        history.shared_variance[t, site] = history.rare_variance[t, site] = zero
        for k in range(CAUSES * drift):
            response = state.loading[slots.new, site, k] + state.shared_loading[REPORTING, k]
            history.shared_variance[t, site] += response * response * usual[k]
            history.rare_variance[t, site] += response * response * (rare[k] - usual[k])


@step_kernel
def record_state(
    history: History,
    t: int,
    state: State,
    evidence: Evidence,
    outcome: Outcome,
    normals: Array,
    slots: Slots,
    graph: Graph,
    rates: Rates,
    scratch: Array,
) -> None:
    """After them, with the state still at `evidence.centre`. `normals` (cause,) make the draw."""
    for site in range(len(graph.population)):
        history.susceptible[t, site] = state.mean[SUSCEPTIBLE, site]
        history.infectious[t, site] = state.mean[slots.infectious, site]
        history.infections[t, site] = state.mean[slots.new, site]
        history.infections_variance[t, site] = outcome.infections_variance[site]
    if slots.size == slots.passing:
        return

    factor, z, loading, c = scratch[0], scratch[1, 0], state.loading, rates.lasting_share
    for k in range(CAUSES):
        for j in range(k + 1):
            factor[k, j] = evidence.spread[k, j]
    cholesky(factor, CAUSES)
    for k in range(CAUSES):
        z[k] = evidence.shift[k]
        for j in range(k + 1):
            z[k] += factor[k, j] * normals[j]
    common = rates.season[t] + state.shared_mean[FACTOR] + dot(state.shared_loading[FACTOR], z)
    for block in range(len(graph.block_start) - 1):
        (first, n), moments = block_sites(graph, block), state.covariance[block]
        for i in range(n):
            site, u, a = first + i, slots.passing * n + i, slots.lasting * n + i
            x = history.susceptible[t, site] * bounded_exp(
                dot(loading[SUSCEPTIBLE, site], evidence.shift)
            )
            history.susceptible[t, site] = at_most(x, graph.population[site])
            history.infectious[t, site] *= bounded_exp(
                dot(loading[slots.infectious, site], evidence.shift)
            )
            change = bounded_exp(dot(loading[slots.new, site], z))
            history.infections[t, site] *= change
            history.infections_variance[t, site] *= change * change
            passing = state.mean[slots.passing, site] + dot(loading[slots.passing, site], z)
            lasting = state.mean[slots.lasting, site] + dot(loading[slots.lasting, site], z)
            history.local[t, site] = common + passing + c * lasting
            history.entering[t, site] = common + passing + lasting
            history.own_variance[t, site] = moments[u, u] + c * (
                2.0 * moments[u, a] + c * moments[a, a]
            )
