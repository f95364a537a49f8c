"""Conditioning on one block's counts, a site at a time, given the common factors.

If the new infections D have mean m and variance v, the count is negative binomial with mean p m
and variance p^2 s: that of reporting, plus p^2 v. Treating D as gamma and the count as a scaled
Poisson is conjugate, so with g = (count / p - m) / s,

    m' = m + v g,    v' = v (1 - v / s) m' / m.

m' is positive even after a count of 0. Every other variable follows D by regression (linear
Bayes), through c, its covariance with D. A number of people moves by c g. A drift follows
log D instead, which one high count cannot throw far. The covariance becomes

    S - c c' / v + (f c) (f c)' (1 - v / s) / v,

where f is sqrt(m' / m) for a number of people and 1 for a drift, so it stays positive
semi-definite. In the variances, 1 / s is less for a count that may or may not be an outlier: see
`observation.likelihood`.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.kernels import inlined
from spatial_sir._compiled.lane_math import TINY, exp, log, sqrt
from spatial_sir._compiled.lanes import at_least, at_most, filled, span, step_kernel
from spatial_sir.filter.observation import (
    Count,
    Interval,
    Likelihood,
    count_loading,
    expected_count,
    fewest_infections,
    likelihood,
    reported_share,
)
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import (
    FACTORS,
    REPORTING,
    SUSCEPTIBLE,
    Layout,
    Slots,
    State,
    block_sites,
    drifts,
)
from spatial_sir.filter.update.factors import Evidence
from spatial_sir.model import Array
from spatial_sir.process.equations import covariance

PEOPLE, DRIFT = 0, 1  # the kinds of variable

# A drift follows log D where the expected count is well above this, and D where it is well
# below: there a count many times its mean is mostly chance.
MANY_CASES = 3.0


class Outcome(NamedTuple):
    """For each site, given the counts before its turn. Each field is (site,).

    Attributes:
        log_probability: Of the count, less log(count!); 0 where it is missing.
        mean, variance: As predicted.
        infections_variance: D's, once its own count is in.
    """

    log_probability: Array
    mean: Array
    variance: Array
    infections_variance: Array


class Gains(NamedTuple):
    """Room for a block's update. Site k's count moves a variable by its c[:, k] times these.

    Attributes:
        c: (variable, site).
        mean: (kind, site), where the kinds are numbers of people and drifts.
        covariance: (kinds added, site): for two numbers, one of each kind, and two drifts.
        loading: (site, factor).
        scale: (variable,), what the common factors have multiplied each variable by.
        row: (site,).
    """

    c: Array
    mean: Array
    covariance: Array
    loading: Array
    scale: Array
    row: Array


@step_kernel
def _shifted(value: float, change: float) -> float:
    """value + change, except that a fall of more than half bends smoothly, and never reaches 0."""
    return at_least(value + change, value * value / at_least(-4.0 * change, 2.0 * value + 1e-300))


@step_kernel
def _log_gain(g: float, m: float, v: float, expected: float, precision: float) -> float:
    """g's counterpart for log D: log(1 + b g) / b, plus what keeps its mean near 0."""
    b = v / m * expected / (expected + MANY_CASES) + 1e-4 / (m + 1.0) * sqrt(m * precision)
    return (log(at_least(1.0 + b * g, 1e-3)) + 0.5 * log(1.0 + b * b * precision)) / b


@inlined
def update_block(
    state: State,
    block: int,
    interval: Interval,
    layout: Layout,
    params: KernelParameters,
    evidence: Evidence,
    outcome: Outcome,
    gains: Gains,
) -> None:
    """Update the block, fill its part of `outcome`, and add to the evidence on the common factors.

    The means are already at `evidence.centre`, and `gains.scale` says what that did to each. The
    covariance is changed only once, at the end, which is much faster than once for each site.
    """
    slots, moments, c = layout.slots, state.covariance[block], gains.c
    (first, n), drift = block_sites(layout.graph, block), drifts(layout.slots)
    infections, frozen = state.mean[slots.new], slots.new * n
    reporting = exp(state.shared_mean[REPORTING])
    _covariances_with_infections(gains, moments, n, slots)
    for site in range(first, first + n):
        p = reported_share(site, reporting, interval, params)
        infections[site] = at_least(infections[site], fewest_infections(p))

    for i in range(n):
        site = first + i
        _given_earlier_counts(gains, i, n, slots)
        p = reported_share(site, reporting, interval, params)
        m, v = at_least(infections[site], fewest_infections(p)), at_least(c[frozen + i, i], 0.0)
        count = expected_count(site, m, v, p, interval, state, params)
        # A missing count moves nothing. Its term is 0, or NaN if the equations have failed.
        y, seen = count.mean, Likelihood(0.0 * m * count.variance, filled(0.0), filled(0.0))
        if not np.isnan(interval.counts[site]):
            y = filled(interval.counts[site])
            seen = likelihood(y, count, drift, params)
        g = _set_gains(gains, i, y, count, seen, drift)
        outcome.log_probability[site] = seen.log_probability
        outcome.mean[site], outcome.variance[site] = count.mean, count.variance
        outcome.infections_variance[site] = v * (1.0 - v * gains.covariance[0, i])
        if drift:
            _add_evidence(evidence, state, gains, i, (first, n), count, seen.curvature, slots)
        infections[site] = m + v * g
        for j in range(i + 1, n):
            infections[first + j] = _shifted(infections[first + j], c[frozen + j, i] * g)

    _update_means(state, gains, (first, n), layout.graph.population, slots)
    _update_covariance(moments, gains, n, slots)


@step_kernel
def _covariances_with_infections(gains: Gains, moments: Array, n: int, slots: Slots) -> None:
    """Set c[:, i] to every variable's covariance with D_i = X0_i - X_i, before any count."""
    c, scale, frozen, width = gains.c, gains.scale, slots.new * n, slots.size * n
    for i in range(n):
        for a in range(width):
            c[a, i] = covariance(moments, a, frozen + i) - covariance(moments, a, i)
        for j in range(n):
            c[frozen + j, i] -= c[j, i]
        for a in range(width):
            c[a, i] *= scale[a] * scale[frozen + i]


@step_kernel
def _given_earlier_counts(gains: Gains, i: int, n: int, slots: Slots) -> None:
    """Take from c[:, i] what the counts of the block's first i sites have explained."""
    c, row, frozen = gains.c, gains.row, slots.new * n
    first_drift, width = slots.drift * n, slots.size * n
    for kind in range(2 if drifts(slots) else 1):
        for k in span(0, i):
            row[k] = gains.covariance[kind, k] * c[frozen + i, k]
        low, high = (first_drift, width) if kind == DRIFT else (0, first_drift)
        for a in span(low, high):
            if not frozen <= np.int64(a) < frozen + i:
                entry = c[a, i]
                for k in span(0, i):
                    entry -= c[a, k] * row[k]
                c[a, i] = entry


@step_kernel
def _set_gains(
    gains: Gains, i: int, y: float, count: Count, seen: Likelihood, drift: bool
) -> float:
    """The formulae at the top, for site i's count y. Returns g."""
    p, m, v = count.share, count.infections, count.infections_variance
    precision, curvature = p * p * seen.precision, p * p * seen.curvature  # each 1 / s
    g, kept = (y / p - m) * precision, 1.0 - v * curvature
    gains.mean[PEOPLE, i] = g
    gains.covariance[0, i] = curvature - kept * g / m
    gains.covariance[1, i] = curvature - kept * g / (m * (1.0 + sqrt(1.0 + v * g / m)))
    gains.covariance[2, i] = curvature
    if drift:
        gains.mean[DRIFT, i] = _log_gain(g, m, v, count.mean, precision + TINY)
    return g


@step_kernel
def _add_evidence(
    evidence: Evidence,
    state: State,
    gains: Gains,
    i: int,
    sites: tuple[int, int],
    count: Count,
    curvature: float,
    slots: Slots,
) -> None:
    """Add what site i's count says of the factors. Later sites' D then respond less to them."""
    (first, n), response, g = sites, gains.loading[i], gains.mean[PEOPLE, i]
    for k in range(FACTORS):
        response[k] = count_loading(state, first + i, k, slots)
    information = count.mean * count.mean * curvature
    for k in range(FACTORS):
        evidence.score[k] += response[k] * g * count.infections
        for j in range(k + 1):
            evidence.information[k, j] += response[k] * information * response[j]
    for k in range(FACTORS):
        response[k] *= count.share * count.mean * curvature
    for j in range(i, n):
        infections = at_least(state.mean[slots.new, first + j], TINY)
        slope = gains.c[slots.new * n + j, i] / infections
        for k in range(FACTORS):
            state.loading[slots.new, first + j, k] -= slope * response[k]


@step_kernel
def _update_means(
    state: State, gains: Gains, sites: tuple[int, int], population: Array, slots: Slots
) -> None:
    """Move every variable but D, and its loadings, by all the block's counts."""
    (first, n), c = sites, gains.c
    for slot in range(slots.size):
        if slot == slots.new:
            continue
        kind = DRIFT if slot > slots.new else PEOPLE
        for i in range(n):
            a, mean, change = slot * n + i, state.mean[slot, first + i], filled(0.0)
            for k in span(0, n):
                change += c[a, k] * gains.mean[kind, k]
            if drifts(slots):
                per_unit = filled(1.0) if kind == DRIFT else 1.0 / at_least(mean, TINY)
                for factor in range(FACTORS):
                    fall = filled(0.0)
                    for k in span(0, n):
                        fall += c[a, k] * gains.loading[k, factor]
                    state.loading[slot, first + i, factor] -= fall * per_unit
            mean = mean + change if kind == DRIFT else _shifted(at_least(mean, 0.0), change)
            if slot == SUSCEPTIBLE:
                mean = at_most(mean, population[first + i])
            state.mean[slot, first + i] = mean


@step_kernel
def _update_covariance(moments: Array, gains: Gains, n: int, slots: Slots) -> None:
    """The same for the covariance. X0's part is left, as the next interval starts it afresh."""
    c, scale, row = gains.c, gains.scale, gains.row
    frozen, first_drift, width = slots.new * n, slots.drift * n, slots.size * n
    for a in range(width):
        if frozen <= a < first_drift:
            continue
        kind = DRIFT if a >= first_drift else PEOPLE
        for other in range(kind, 2 if drifts(slots) else 1):
            for k in span(0, n):
                row[k] = gains.covariance[kind + other, k] * c[a, k]
            low, high = (max(a, first_drift), width) if other == DRIFT else (a, frozen)
            for b in span(low, high):
                entry = moments[a, b] * scale[a] * scale[b]
                for k in span(0, n):
                    entry -= c[b, k] * row[k]
                moments[a, b] = entry
