"""Taking in one block's counts, a site at a time, given the causes that all sites share.

If the new infections D have mean m and variance v, the count is negative binomial with mean p m
and variance p^2 s: that of reporting, plus p^2 v. Treating D as gamma and the count as a scaled
Poisson is conjugate, so with g = (count / p - m) / s,

    m' = m + v g,    v' = v (1 - v / s) m' / m.

m' is positive even after a count of 0. Every other variable follows D by regression (linear
Bayes), through c, its covariance with D. A number of people moves by c g. A log factor follows
log D instead, which one high count cannot throw far. The covariance becomes

    S - c c' / v + (f c) (f c)' (1 - v / s) / v,

where f is sqrt(m' / m) for a number of people and 1 for a log factor, so it stays positive
semi-definite. A count may be wild, with a far larger variance; 1 / s is then averaged over both
possibilities, by their posterior chances.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.lane_math import TINY, exp, log, sqrt
from spatial_sir._compiled.lanes import at_least, at_most, span, step_kernel
from spatial_sir.filter.state import (
    CAUSES,
    REPORTING,
    SUSCEPTIBLE,
    Evidence,
    Graph,
    Rates,
    Slots,
    State,
    block_sites,
)
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN, log_probability
from spatial_sir.process.equations import covariance

# A log factor follows log D where the expected count is well above this, and D where it is well
# below: there a count many times its mean is mostly chance.
MANY_CASES = 3.0
# A wild count has this many times the usual variance, plus this squared CV.
WILD_RATIO, WILD_SQUARED_CV = 6.0, 0.5
WILD_TRUST = 0.2  # the share of the usual weight that it keeps, as it may be a real flare-up


class Count(NamedTuple):
    """A count's predicted mean and variance, and the part of that variance due to reporting."""

    mean: float
    variance: float
    reporting: float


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
        mean: (kind, site), where the kinds are numbers of people and log factors.
        covariance: (kinds added, site): for two numbers, one of each kind, and two log factors.
        loading: (site, cause).
        scale: (variable,), the factor that the shared causes put on each variable.
        row: (site,).
    """

    c: Array
    mean: Array
    covariance: Array
    loading: Array
    scale: Array
    row: Array


@step_kernel
def predicted_count(
    m: float, v: float, p: float, rates: Rates, noise: float, rough: float
) -> Count:
    """For new infections of mean m and variance v. `noise` and `rough` scale the extra noise."""
    dispersion = 1.0 + (rates.nu - 1.0) * rough
    reporting = dispersion * p * m + rates.reporting_variance * noise * rough * p * p * (m * m + v)
    return Count(p * m, reporting + p * p * v, reporting)


@step_kernel
def wild_variance(count: Count) -> float:
    return WILD_RATIO * count.variance + WILD_SQUARED_CV * count.mean * count.mean


@step_kernel
def infections_variance(moments: Array, i: int, frozen: int) -> float:
    """Var(X0 - X) for site i of a block, whose X0 stands at `frozen + i`."""
    start = frozen + i
    return at_least(moments[start, start] - 2.0 * moments[i, start] + moments[i, i], 0.0)


@step_kernel
def _shifted(value: float, change: float) -> float:
    """value + change, except that a fall of more than half bends smoothly, and never reaches 0."""
    return at_least(value + change, value * value / at_least(-4.0 * change, 2.0 * value + 1e-300))


@step_kernel
def _gains(gains: Gains, i: int, count: float, m: float, v: float, precision: float) -> None:
    """The formulae at the top, for a count in infections, with precision = 1 / s."""
    g, kept = (count - m) * precision, 1.0 - v * precision
    gains.mean[0, i] = g
    gains.covariance[0, i] = precision - kept * g / m
    gains.covariance[1, i] = precision - kept * g / (m * (1.0 + sqrt(1.0 + v * g / m)))
    gains.covariance[2, i] = precision


@step_kernel
def _log_gain(g: float, m: float, v: float, expected: float, precision: float) -> float:
    """g's counterpart for log D: log(1 + b g) / b, plus what keeps its mean near 0."""
    b = v / m * expected / (expected + MANY_CASES) + 1e-4 / (m + 1.0) * sqrt(m * precision)
    return (log(at_least(1.0 + b * g, 1e-3)) + 0.5 * log(1.0 + b * b * precision)) / b


@step_kernel
def take_in(
    state: State,
    block: int,
    counts: Array,
    noise: float,
    slots: Slots,
    graph: Graph,
    rates: Rates,
    evidence: Evidence,
    outcome: Outcome,
    gains: Gains,
) -> None:
    """Update the block, fill its part of `outcome`, and add to the evidence on the shared causes.

    The means are already at `evidence.centre`, and
    `gains.scale` says what that did to each. c[:, i] is every variable's
    covariance with D_i when site i's turn comes. The covariance is changed only once, at the end,
    which is much faster than once for each site.
    """
    (first, n), moments, c = block_sites(graph, block), state.covariance[block], gains.c
    drift, reported = slots.size > slots.passing, exp(state.shared_mean[REPORTING])
    frozen, logs, width = slots.new * n, slots.passing * n, slots.size * n
    infections, scale, row = state.mean[slots.new], gains.scale, gains.row
    for i in range(n):
        for a in range(width):
            c[a, i] = covariance(moments, a, frozen + i) - covariance(moments, a, i)
        for j in range(n):
            c[frozen + j, i] -= c[j, i]
        for a in range(width):
            c[a, i] *= scale[a] * scale[frozen + i]
        infections[first + i] = at_least(
            infections[first + i], SMALLEST_MEAN / (rates.reporting[first + i] * reported)
        )

    for i in range(n):
        site = first + i
        for kind in range(1 + drift):
            for k in span(0, i):
                row[k] = gains.covariance[kind, k] * c[frozen + i, k]
            for a in span(logs * kind, width if kind else logs):
                if not frozen <= np.int64(a) < frozen + i:
                    entry = c[a, i]
                    for k in span(0, i):
                        entry -= c[a, k] * row[k]
                    c[a, i] = entry
        p = rates.reporting[site] * reported
        m, v = at_least(infections[site], SMALLEST_MEAN / p), at_least(c[frozen + i, i], 0.0)
        count = predicted_count(m, v, p, rates, noise, state.roughness[site])
        y, log_p, precision = count.mean, m * 0.0 * count.variance, m * 0.0
        if not np.isnan(counts[site]):
            y, precision = y * 0.0 + counts[site], 1.0 / count.variance
            log_p = log_probability(y, count.mean, count.variance)
            if drift:
                wide = wild_variance(count)
                log_wild = log_probability(y, count.mean, wide)
                top = at_least(log_p, log_wild)
                usual = (1.0 - rates.wild_chance) * exp(log_p - top)
                wild = rates.wild_chance * exp(log_wild - top)
                log_p = top + log(usual + wild)
                precision = (
                    usual * precision + wild * (WILD_TRUST * precision + (1.0 - WILD_TRUST) / wide)
                ) / (usual + wild)
        _gains(gains, i, y / p, m, v, p * p * precision)
        g = gains.mean[0, i]
        outcome.log_probability[site] = log_p
        outcome.mean[site], outcome.variance[site] = count.mean, count.variance
        outcome.infections_variance[site] = v * (1.0 - v * gains.covariance[0, i])
        if drift:
            gains.mean[1, i] = _log_gain(
                g,
                m,
                v,
                count.mean,
                p * p * precision + TINY,
            )
            response = gains.loading[i]  # of the log of the expected count, until it is scaled
            for k in range(CAUSES):
                response[k] = state.loading[slots.new, site, k] + state.shared_loading[REPORTING, k]
            information = count.mean * count.mean * precision
            for k in range(CAUSES):
                evidence.score[k] += response[k] * g * m
                for j in range(k + 1):
                    evidence.information[k, j] += response[k] * information * response[j]
            for k in range(CAUSES):
                response[k] *= p * count.mean * precision
            for j in range(i, n):
                slope = c[frozen + j, i] / at_least(infections[first + j], TINY)
                for k in range(CAUSES):
                    state.loading[slots.new, first + j, k] -= slope * response[k]
        infections[site] = m + v * g
        for j in range(i + 1, n):
            infections[first + j] = _shifted(infections[first + j], c[frozen + j, i] * g)

    for slot in range(slots.size):
        kind = int(slot > slots.new)
        for i in range(n * (slot != slots.new)):
            a, mean, change = slot * n + i, state.mean[slot, first + i], reported * 0.0
            for k in span(0, n):
                change += c[a, k] * gains.mean[kind, k]
            if drift:
                per_unit = reported * 0.0 + 1.0 if kind else 1.0 / at_least(mean, TINY)
                for cause in range(CAUSES):
                    fall = reported * 0.0
                    for k in span(0, n):
                        fall += c[a, k] * gains.loading[k, cause]
                    state.loading[slot, first + i, cause] -= fall * per_unit
            mean = mean + change if kind else _shifted(at_least(mean, 0.0), change)
            if slot == SUSCEPTIBLE:
                mean = at_most(mean, graph.population[first + i])
            state.mean[slot, first + i] = mean
            for other in range(kind, 1 + drift):
                for k in span(0, n):
                    row[k] = gains.covariance[kind + other, k] * c[a, k]
                for b in span(max(a, logs * other), width if other else frozen):
                    entry = moments[a, b] * scale[a] * scale[b]
                    for k in span(0, n):
                        entry -= c[b, k] * row[k]
                    moments[a, b] = entry
