"""Between intervals: the drifts take their steps or, without any, the noise follows the errors."""

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lane_math import TINY
from spatial_sir._compiled.lanes import WIDTH, at_least, at_most, filled, span, step_kernel
from spatial_sir.filter.algebra import JITTER, cholesky, dot, forward
from spatial_sir.filter.observation import Interval
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import (
    CARRIED,
    FACTORS,
    JUMP,
    LEVEL,
    RARE_CHANCE,
    REPORTING,
    SHARED,
    SHOCK,
    SUSCEPTIBLE,
    TRANSMISSION,
    TREND,
    Graph,
    Slots,
    State,
    block_sites,
)
from spatial_sir.filter.update.factors import Evidence
from spatial_sir.filter.update.sites import Outcome
from spatial_sir.model import Array

SHOCK_KEPT = 0.5  # the share that lasts: a holiday passes, but a new case definition does not
LARGEST_RESPONSE = 0.5  # in an interval: a few cases in a village are many per thousand
# (k + 3) x / (k + x) levels off a squared normal error x, and still has a mean of about 1.
LEVELLING = 23.0


@step_kernel
def adapt_volatility(
    state: State, counts: Array, outcome: Outcome, params: KernelParameters
) -> None:
    """Multiply the volatility by 1 + noise_adaptation (mean squared residual - 1).

    A site weighs as much as the share of its variance that nu does not explain.
    """
    excess, total = filled(0.0), filled(1.0)
    for i in range(len(counts)):
        if not np.isnan(counts[i]):
            mean, variance = outcome.mean[i], outcome.variance[i]
            square = (counts[i] - mean) * (counts[i] - mean) / variance
            weight = 1.0 - params.nu * mean / variance
            excess += weight * ((LEVELLING + 3.0) * square / (LEVELLING + square) - 1.0)
            total += weight
    state.volatility[0] *= 1.0 + params.noise_adaptation * excess / total


@step_kernel
def step_sites(
    state: State, block: int, scale: Array, slots: Slots, graph: Graph, params: KernelParameters
) -> None:
    """Scale the block's covariance by `scale` (variable,). Then a share `waning` of the immune
    become susceptible, and u' = site_persistence u - response x cases per thousand + innovation.
    """
    (first, n), moments = block_sites(graph, block), state.covariance[block]
    for i in range(n):
        site, people = first + i, graph.population[first + i]
        x = at_most(state.mean[SUSCEPTIBLE, site], people)
        immune = people - x
        for slot in range(SUSCEPTIBLE + 1, slots.new):
            immune -= state.mean[slot, site]
        state.mean[SUSCEPTIBLE, site] = after = x + params.waning * at_least(immune, 0.0)
        cases = params.site_reporting_rate[site] * state.mean[slots.new, site]
        fall = at_most(params.response * 1e3 * cases / people, LARGEST_RESPONSE)
        state.mean[slots.drift, site] *= params.site_persistence
        state.mean[slots.drift, site] -= fall
        scale[SUSCEPTIBLE * n + i] *= 1.0 - params.waning
        scale[slots.drift * n + i] = params.site_persistence
        kept = (1.0 - params.waning) * x / at_least(after, 1e-9)
        for k in range(FACTORS):
            state.loading[SUSCEPTIBLE, site, k] *= kept
            state.loading[slots.drift, site, k] *= params.site_persistence
            state.loading[slots.drift, site, k] -= fall * state.loading[slots.new, site, k]
    for a in span(0, slots.size * n):
        for b in span(a, slots.size * n):
            moments[a, b] *= scale[a] * scale[b]
    for i in range(n):
        u = slots.drift * n + i
        moments[u, u] += params.site_drift * params.site_drift


@step_kernel
def renew_factors(
    state: State,
    evidence: Evidence,
    interval: Interval,
    slots: Slots,
    graph: Graph,
    params: KernelParameters,
    scratch: Array,
) -> None:
    """Take the shared quantities into the next interval, and make them the carried factors.

        g' = anchor + persistence (g - anchor) + trend
        trend' and reporting' = persistence * the last + innovation

    With the level they are q = A z + innovations, of covariance R R'. The new factors are R^-1 q,
    and a loading on z becomes its regression on them. What q does not explain goes to the blocks.
    """
    rows, root, regression, moved = scratch[0], scratch[1], evidence.with_next, scratch[3, 0]
    mean, loading, zero = state.shared_mean, state.shared_loading, filled(0.0)
    # What is known to be an error in the interval's reported share does not last.
    shock = params.innovation[REPORTING] + RARE_CHANCE * params.rare_shock_variance
    kept = SHOCK_KEPT * (shock + TINY) / (shock + TINY + interval.shared_sd**2)
    mean[REPORTING] -= (1.0 - kept) * (evidence.centre[SHOCK] + evidence.shift[SHOCK])
    loading[REPORTING, SHOCK] = kept
    state.anchor[0] += params.settling * (mean[TRANSMISSION] - state.anchor[0])
    mean[TRANSMISSION] -= state.anchor[0]
    for q in range(SHARED):
        trend = 1.0 if q == TRANSMISSION else 0.0
        mean[q] = params.persistence[q] * mean[q] + mean[TREND] * trend
        for k in range(FACTORS):
            rows[q, k] = params.persistence[q] * loading[q, k] + loading[TREND, k] * trend
    mean[TRANSMISSION] += state.anchor[0]
    for k in range(FACTORS):
        rows[LEVEL, k] = zero
    for site in range(len(params.site_reporting_rate)):
        cases = params.site_reporting_rate[site] * state.mean[slots.infectious, site]
        weight = cases / (cases + 1.0)  # every site that has the infection counts alike
        for k in range(FACTORS):
            rows[LEVEL, k] += weight * state.loading[slots.infectious, site, k]

    for k in range(FACTORS):
        for q in range(CARRIED):
            regression[k, q] = dot(evidence.covariance[k], rows[q])
    for q in range(CARRIED):
        for j in range(q + 1):
            root[q, j] = zero
            for k in range(FACTORS):
                root[q, j] += rows[q, k] * regression[k, j]
        root[q, q] = root[q, q] * (1.0 + 1e-9) + JITTER
        if q in (TREND, REPORTING):
            root[q, q] += params.innovation[q]
    cholesky(root, CARRIED)
    for k in range(FACTORS):
        forward(root, regression[k], CARRIED)

    unexplained = scratch[0]
    for k in range(FACTORS):
        for j in range(FACTORS):
            unexplained[k, j] = evidence.covariance[k, j]
            for q in range(CARRIED):
                unexplained[k, j] -= regression[k, q] * regression[j, q]
    for block in range(len(graph.block_start) - 1):
        _absorb(state, block, unexplained, slots, graph, moved)
    for slot in range(slots.size):
        for site in range(len(params.site_reporting_rate)):
            response = state.loading[slot, site]
            for q in range(CARRIED):
                moved[q] = zero
                for k in range(FACTORS):
                    moved[q] += response[k] * regression[k, q]
            for k in range(FACTORS):
                response[k] = moved[k] if k < CARRIED else zero
    for q in range(SHARED):
        for k in range(FACTORS):
            loading[q, k] = root[q, k] if k <= q else zero
    loading[TRANSMISSION, JUMP] = loading[REPORTING, SHOCK] = filled(1.0)


@step_kernel
def _absorb(
    state: State, block: int, variance: Array, slots: Slots, graph: Graph, row: Array
) -> None:
    """Add what this `variance` (factor, factor) of the factors causes to a block's covariance."""
    (first, n), moments = block_sites(graph, block), state.covariance[block]

    def unit(slot: int, i: int) -> float:
        """A number of people's loading is that of its log."""
        return state.mean[slot, first + i] if slot < slots.new else filled(1.0)

    for slot in range(slots.size):
        if slot == slots.new:  # the next interval starts it afresh
            continue
        for i in range(n):
            for k in range(FACTORS):
                row[k] = dot(variance[k], state.loading[slot, first + i]) * unit(slot, i)
            for other in range(slot, slots.size):
                if other == slots.new:
                    continue
                for j in range(i if other == slot else 0, n):
                    added = dot(row, state.loading[other, first + j]) * unit(other, j)
                    moments[slot * n + i, other * n + j] += added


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
