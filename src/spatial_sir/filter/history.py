"""What a pass of the filter records, when more than its likelihood is wanted."""

from typing import NamedTuple

from spatial_sir._compiled.lanes import at_least, at_most, filled, step_kernel
from spatial_sir.filter.algebra import cholesky, dot
from spatial_sir.filter.observation import (
    count_loading,
    expected_count,
    fewest_infections,
    outlier_variance,
    reported_share,
)
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import (
    FACTORS,
    REPORTING,
    SUSCEPTIBLE,
    TRANSMISSION,
    Layout,
    State,
    block_sites,
    drifts,
)
from spatial_sir.filter.update.factors import Evidence, set_prior
from spatial_sir.filter.update.moves import bounded_exp
from spatial_sir.filter.update.sites import Outcome
from spatial_sir.model import Array


class History(NamedTuple):
    """Each field is (time, site), or has no times if nothing is recorded.

    Attributes:
        mean, variance, outlier_variance: Of each count given earlier intervals, if the common
            factors are 0; the last if it is an outlier.
        shared_variance, rare_variance: Of the log of that mean, from the common factors; and what a
            rare jump and a rare shock together add to it.
        susceptible, infectious: The means at the interval's end, given its counts.
        infections, infections_variance: The same for the interval's new infections.
        local, entering, own_variance: The drifts in log transmission within and into the site, and
            the first's variance. These, and `infections`, are given one draw of the common factors.
        normals: (time, factor), given, for that draw.
    """

    mean: Array
    variance: Array
    outlier_variance: Array
    shared_variance: Array
    rare_variance: Array
    susceptible: Array
    infectious: Array
    infections: Array
    infections_variance: Array
    local: Array
    entering: Array
    own_variance: Array
    normals: Array


@step_kernel
def record_prediction(
    history: History,
    t: int,
    layout: Layout,
    params: KernelParameters,
    state: State,
    variances: Array,
    scratch: Array,
) -> None:
    """Before the counts of interval t. `variances` (site,) are those of its new infections."""
    slots = layout.slots
    reported = bounded_exp(state.shared_mean[REPORTING])
    usual, rare = scratch[0, 0], scratch[0, 1]
    set_prior(usual, params, 0.0, 0.0, state.volatility[0])
    set_prior(rare, params, 1.0, 1.0, state.volatility[0])
    for site in range(len(variances)):
        p = reported_share(site, reported, params)
        m = at_least(state.mean[slots.new, site], fewest_infections(p))
        count = expected_count(site, m, variances[site], p, state, params)
        history.mean[t, site], history.variance[t, site] = count.mean, count.variance
        history.outlier_variance[t, site] = outlier_variance(count)
        history.shared_variance[t, site] = history.rare_variance[t, site] = filled(0.0)
        for k in range(FACTORS if drifts(slots) else 0):
            response = count_loading(state, site, k, slots)
            history.shared_variance[t, site] += response * response * usual[k]
            history.rare_variance[t, site] += response * response * (rare[k] - usual[k])


@step_kernel
def record_update(
    history: History,
    t: int,
    layout: Layout,
    params: KernelParameters,
    state: State,
    evidence: Evidence,
    outcome: Outcome,
    scratch: Array,
) -> None:
    """After them, with the state still at `evidence.centre`."""
    slots, graph, normals = layout.slots, layout.graph, history.normals[t]
    for site in range(len(graph.population)):
        history.susceptible[t, site] = state.mean[SUSCEPTIBLE, site]
        history.infectious[t, site] = state.mean[slots.infectious, site]
        history.infections[t, site] = state.mean[slots.new, site]
        history.infections_variance[t, site] = outcome.infections_variance[site]
    if not drifts(slots):
        return

    root, z, loading, c = scratch[0], scratch[1, 0], state.loading, params.lasting_share
    for k in range(FACTORS):
        for j in range(k + 1):
            root[k, j] = evidence.covariance[k, j]
    cholesky(root, FACTORS)
    for k in range(FACTORS):
        z[k] = evidence.shift[k]
        for j in range(k + 1):
            z[k] += root[k, j] * normals[j]
    common = (
        params.season[t]
        + state.shared_mean[TRANSMISSION]
        + dot(state.shared_loading[TRANSMISSION], z)
    )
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
