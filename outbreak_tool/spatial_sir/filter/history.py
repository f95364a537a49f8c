"""What a pass of the filter records, when more than its likelihood is wanted."""

from typing import NamedTuple

from spatial_sir._compiled.lane_math import TINY
from spatial_sir._compiled.lanes import at_least, at_most, filled, span, step_kernel
from spatial_sir.filter.algebra import dot
from spatial_sir.filter.observation import (
    Interval,
    count_loading,
    expected_count,
    fewest_infections,
    outlier_variance,
    reported_share,
)
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.predict.mean_field import Forces, at_site
from spatial_sir.filter.state import (
    CARRIED,
    FACTORS,
    JUMP,
    REPORTING,
    SUSCEPTIBLE,
    TRANSMISSION,
    Layout,
    Slots,
    State,
    block_sites,
    drifts,
)
from spatial_sir.filter.update.factors import Evidence, set_prior
from spatial_sir.filter.update.moves import bounded_exp, multiplier, rise_in_growth
from spatial_sir.filter.update.sites import Outcome
from spatial_sir.model import Array


class Predictions(NamedTuple):
    """Of each count (time, site), given those of earlier intervals.

    Attributes:
        mean, variance, outlier_variance: If the common factors are 0; the last for an outlier.
        shared_variance, rare_variance: Of the log of that mean, from the common factors; and what
            a rare jump and a rare shock together add to it.
        own_variance: The squared CV of the infections, if the common factors are 0.
        transmission: The response of the log of the infectious to a step in log transmission,
            which is near the rate at which each of them infects.
    """

    mean: Array
    variance: Array
    outlier_variance: Array
    shared_variance: Array
    rare_variance: Array
    own_variance: Array
    transmission: Array


class Filtered(NamedTuple):
    """The state (time, site), given the counts up to and including its interval.

    Attributes:
        susceptible, infectious: The means at the interval's end.
        infections, infections_variance: The moments of the interval's new infections.
        reported: The share of them that is expected in the count.
        drift: The log of the factor on transmission. It and the three above are given
            `History.path`.
    """

    susceptible: Array
    infectious: Array
    infections: Array
    infections_variance: Array
    reported: Array
    drift: Array


class SiteMoments(NamedTuple):
    """What the smoother needs of each site (time, site), given `History.path`.

    d and y are the new infections and the infectious, each over its predicted mean, and w is the
    site's own drift in log transmission.

    Attributes:
        dd, dy, dw, yw, ww: Their covariances before the counts.
        d_on_w, y_on_w: Their responses to w.
        d_ratio: What the counts multiplied the new infections by.
        own_share: Of the site's hazard, the share that comes from its own infectious.
    """

    dd: Array
    dy: Array
    dw: Array
    yw: Array
    ww: Array
    d_on_w: Array
    y_on_w: Array
    d_ratio: Array
    own_share: Array


class FactorMoments(NamedTuple):
    """The common factors given the counts so far: their `mean` (time, factor), their `covariance`,
    and their covariance `with_next` (time, factor, CARRIED) interval's carried factors."""

    mean: Array
    covariance: Array
    with_next: Array


class History(NamedTuple):
    """A record with no times is not filled. `path` (time, factor) is given, not recorded."""

    predictions: Predictions
    factors: FactorMoments
    filtered: Filtered
    sites: SiteMoments
    path: Array


@step_kernel
def record_predictions(
    out: Predictions,
    interval: Interval,
    slots: Slots,
    params: KernelParameters,
    state: State,
    variances: Array,
    scratch: Array,
) -> None:
    """Before the interval's counts. `variances` (site,) are those of its new infections."""
    t, drift = interval.t, bounded_exp(state.shared_mean[REPORTING])
    usual, rare = scratch[0, 0], scratch[0, 1]
    set_prior(usual, interval, params, 0.0, 0.0)
    set_prior(rare, interval, params, 1.0, 1.0)
    for site in range(len(variances)):
        p = reported_share(site, drift, interval, params)
        m = at_least(state.mean[slots.new, site], fewest_infections(p))
        count = expected_count(site, m, variances[site], p, interval, state, params)
        out.mean[t, site], out.variance[t, site] = count.mean, count.variance
        out.outlier_variance[t, site] = outlier_variance(count)
        out.own_variance[t, site] = variances[site] / (m * m)
        out.shared_variance[t, site] = out.rare_variance[t, site] = filled(0.0)
        if not drifts(slots):
            continue
        out.transmission[t, site] = state.loading[slots.infectious, site, JUMP]
        for k in range(FACTORS):
            response = count_loading(state, site, k, slots)
            out.shared_variance[t, site] += response * response * usual[k]
            out.rare_variance[t, site] += response * response * (rare[k] - usual[k])


@step_kernel
def record_factors(out: FactorMoments, t: int, evidence: Evidence) -> None:
    """After the transition from interval t."""
    for k in range(FACTORS):
        out.mean[t, k] = evidence.centre[k] + evidence.shift[k]
        for j in range(FACTORS):
            out.covariance[t, k, j] = evidence.covariance[k, j]
        for j in range(CARRIED):
            out.with_next[t, k, j] = evidence.with_next[k, j]


@step_kernel
def record_sites(
    out: SiteMoments, t: int, z: Array, layout: Layout, state: State, forces: Forces
) -> None:
    """Before the counts of interval t. `record_filtered` completes `d_ratio`."""
    slots, graph = layout.slots, layout.graph
    infectious, rise = state.mean[slots.infectious], rise_in_growth(z)
    for block in range(len(graph.block_start) - 1):
        (first, n), moments = block_sites(graph, block), state.covariance[block]
        for i in range(n):
            site, start, y = first + i, slots.new * n + i, slots.infectious * n + i
            per_d = 1.0 / at_least(state.mean[slots.new, site], TINY)
            per_y = 1.0 / at_least(infectious[site], TINY)
            out.dd[t, site] = (moments[start, start] - 2.0 * moments[i, start]) + moments[i, i]
            out.dd[t, site] *= per_d * per_d
            out.d_ratio[t, site] = per_d
            out.dy[t, site] = (moments[y, start] - moments[i, y]) * per_d * per_y
            if drifts(slots):
                u = slots.drift * n + i
                out.dw[t, site] = (moments[start, u] - moments[i, u]) * per_d
                out.yw[t, site], out.ww[t, site] = moments[y, u] * per_y, moments[u, u]
                out.y_on_w[t, site] = state.loading[slots.infectious, site, JUMP]
                out.d_on_w[t, site] = state.loading[slots.new, site, JUMP]
                out.d_ratio[t, site] /= multiplier(state.loading[slots.new, site], z, rise, True)
            hazard = forces.hazard[0, 3, site] + TINY
            for e in span(graph.start[site], graph.outside[site]):
                hazard += forces.weight[e] * infectious[graph.column[e]]
            out.own_share[t, site] = forces.weight[graph.start[site]] * infectious[site] / hazard


@step_kernel
def record_filtered(
    history: History,
    interval: Interval,
    layout: Layout,
    params: KernelParameters,
    state: State,
    evidence: Evidence,
    outcome: Outcome,
    z: Array,
) -> None:
    """After the counts, with the state still at `evidence.centre`. z (factor,) is scratch."""
    slots, graph = layout.slots, layout.graph
    t, out = interval.t, history.filtered
    for k in range(FACTORS):
        z[k] = history.path[t, k] - evidence.centre[k]
    common = state.shared_mean[TRANSMISSION] + dot(state.shared_loading[TRANSMISSION], z)
    rise = rise_in_growth(z)
    drift = bounded_exp(state.shared_mean[REPORTING] + dot(state.shared_loading[REPORTING], z))
    for site in range(len(graph.population)):
        mean, loading, change = state.mean[:, site], state.loading[:, site], filled(1.0)
        x, y = mean[SUSCEPTIBLE], mean[slots.infectious]
        if drifts(slots):
            x *= bounded_exp(dot(loading[SUSCEPTIBLE], evidence.shift))
            y *= bounded_exp(dot(loading[slots.infectious], evidence.shift))
            change = multiplier(loading[slots.new], z, rise, True)
            own = mean[slots.drift] + dot(loading[slots.drift], z)
            out.drift[t, site] = at_site(params.forcing[t], site) + common + own
        out.susceptible[t, site], out.infectious[t, site] = at_most(x, graph.population[site]), y
        out.infections[t, site] = mean[slots.new] * change
        out.infections_variance[t, site] = outcome.infections_variance[site] * change * change
        out.reported[t, site] = reported_share(site, drift, interval, params)
        history.sites.d_ratio[t, site] *= out.infections[t, site]
