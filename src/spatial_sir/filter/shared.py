"""The causes that all sites share: learning them from an interval's counts, and moving them on.

The causes z have independent normal priors. The log of an expected count is close to linear in
them, so a few steps of Fisher scoring find their mode, and Laplace's method integrates them out.
The jump in transmission and the shock to reporting are each usually small and rarely large; the
four possibilities are weighed by their evidence, and merged by their moments.
"""

import numpy as np

from spatial_sir._compiled.lane_math import exp, log, sqrt
from spatial_sir._compiled.lanes import at_least, step_kernel
from spatial_sir.filter.algebra import JITTER, cholesky, dot, forward, solve
from spatial_sir.filter.moves import bounded_exp, jump_in_growth
from spatial_sir.filter.state import (
    CARRIED,
    CAUSES,
    FACTOR,
    JUMP,
    LEVEL,
    RARE_CHANCE,
    REPORTING,
    SHARED,
    SHOCK,
    TREND,
    Evidence,
    Rates,
    Slots,
    State,
)
from spatial_sir.filter.update import predicted_count
from spatial_sir.model import Array

SCORING_STEPS = 3
ROBUST_FREEDOM = 8.0  # scoring weighs counts as under a Student t, so that no wild one leads it
TRUSTED_GAIN = 10.0  # in log probability, from the centre to the mode; more with more sites
SHOCK_KEPT = 0.5  # the share that lasts: a holiday passes, but a new case definition does not


@step_kernel
def set_prior(variance: Array, rates: Rates, jump: float, shock: float, noise: float) -> None:
    """The causes' variances (cause,), when the chances of a rare jump and shock are as given."""
    for k in range(CARRIED):
        variance[k] = noise * 0.0 + 1.0
    variance[JUMP] = noise * (rates.innovation[FACTOR] + jump * rates.rare_jump_variance) + JITTER
    variance[SHOCK] = (
        noise * (rates.innovation[REPORTING] + shock * rates.rare_shock_variance) + JITTER
    )


@step_kernel
def find_centre(
    evidence: Evidence,
    state: State,
    counts: Array,
    variances: Array,
    noise: float,
    slots: Slots,
    rates: Rates,
    scratch: Array,
) -> None:
    """Set `evidence.centre` near the mode of z, as if the sites were independent given z.

    `variances` (site,) are those of the new infections. The first step fits logs of counts, which
    cannot overshoot. Score and information are left at 0.
    """
    z, score, information = evidence.centre, evidence.score, evidence.information
    prior, response = scratch[0, 0], scratch[0, 1]
    set_prior(prior, rates, RARE_CHANCE, RARE_CHANCE, noise)
    for k in range(CAUSES):
        z[k] = noise * 0.0
    for step in range(SCORING_STEPS + 1):
        for k in range(CAUSES):
            score[k] = noise * 0.0
            for j in range(k + 1):
                information[k, j] = noise * 0.0
        if step == SCORING_STEPS:
            break
        reporting = state.shared_mean[REPORTING] + dot(state.shared_loading[REPORTING], z)
        rise = bounded_exp(z[JUMP]) - 1.0
        for site in range(len(counts)):
            if np.isnan(counts[site]):
                continue
            loading = state.loading[slots.new, site]
            growth = jump_in_growth(loading, True)
            change = reporting + dot(loading, z) + growth * (rise - z[JUMP])
            p = rates.reporting[site] * bounded_exp(change)
            m = at_least(state.mean[slots.new, site], 1e-9)
            count = predicted_count(m, variances[site], p, rates, noise, state.roughness[site])
            error = counts[site] - count.mean
            if step == 0:
                error = (count.mean + 1.0) * log((counts[site] + 1.0) / (count.mean + 1.0))
            square = error * error / (count.variance + 1.0)
            weight = (ROBUST_FREEDOM + 1.0) / (ROBUST_FREEDOM + square)
            weight *= count.mean / count.variance
            for k in range(CAUSES):
                response[k] = loading[k] + state.shared_loading[REPORTING, k]
            response[JUMP] += growth * rise
            for k in range(CAUSES):
                score[k] += response[k] * weight * error
                for j in range(k + 1):
                    information[k, j] += response[k] * weight * count.mean * response[j]
        for k in range(CAUSES):
            score[k] -= z[k] / prior[k]
            information[k, k] += 1.0 / prior[k]
        cholesky(information, CAUSES)
        solve(information, score)
        for k in range(CAUSES):
            z[k] += score[k]


@step_kernel
def integrate(evidence: Evidence, rates: Rates, noise: float, rare: float, scratch: Array) -> float:
    """Fill `shift` and `spread`; return the counts' log probability less that at `centre`.

    With prior variances L, information H and b = score - centre / L, a possibility has
    shift = (H + 1 / L)^-1 b and log evidence (b' shift - centre' centre / L - log |I + L H|) / 2.
    `rare` scales the variances of rare events.
    """
    factor, vectors = scratch[0], scratch[1]
    prior, pull, shift, column = vectors[0], vectors[1], vectors[2], vectors[3]
    zero = noise * 0.0
    top, total = zero - 1e300, zero
    for possibility in range(4):
        jump, shock = possibility % 2, possibility // 2
        set_prior(prior, rates, rare * jump, rare * shock, noise)
        chance = RARE_CHANCE if jump else 1.0 - RARE_CHANCE
        chance *= RARE_CHANCE if shock else 1.0 - RARE_CHANCE
        for k in range(CAUSES):
            shift[k] = pull[k] = evidence.score[k] - evidence.centre[k] / prior[k]
            for j in range(k + 1):
                factor[k, j] = evidence.information[k, j]
            factor[k, k] += 1.0 / prior[k]
        cholesky(factor, CAUSES)
        solve(factor, shift)
        squares, determinant = dot(pull, shift), zero + 1.0
        for k in range(CAUSES):
            squares -= evidence.centre[k] * evidence.centre[k] / prior[k]
            determinant *= factor[k, k] * factor[k, k] * prior[k]
        log_weight = np.log(chance) + 0.5 * (squares - log(determinant))

        # Running moments, with weights relative to the largest so far.
        new_top = at_least(log_weight, top)
        weight, top, total = exp(log_weight - new_top), new_top, total * exp(top - new_top)
        total += weight
        share = weight / total
        for k in range(CAUSES):
            if possibility == 0:
                evidence.shift[k] = zero
            shift[k] -= evidence.shift[k]
            evidence.shift[k] += share * shift[k]
        for k in range(CAUSES):
            for j in range(CAUSES):
                column[j] = zero + (j == k)
            solve(factor, column)
            for j in range(CAUSES):
                before = evidence.spread[k, j] if possibility else zero
                between = share * shift[k] * shift[j]
                evidence.spread[k, j] = (1.0 - share) * (before + between) + share * column[j]

    # The quadratic holds only near the centre. Far from it, it could promise any gain at all.
    gain, limit = dot(evidence.score, evidence.shift), TRUSTED_GAIN + len(rates.reporting) / 4
    for k in range(CAUSES):
        for j in range(k + 1):
            square = evidence.shift[k] * evidence.information[k, j] * evidence.shift[j]
            gain -= square * (0.5 if j == k else 1.0)
    gain = at_least(gain, 0.0)
    return top + log(total) - gain + gain / sqrt(1.0 + gain * gain / (limit * limit))


@step_kernel
def move_on(
    state: State, evidence: Evidence, slots: Slots, rates: Rates, noise: float, scratch: Array
) -> None:
    """Take the shared quantities into the next interval, and make them the carried causes.

        g' = anchor + persistence (g - anchor) + trend
        trend' and reporting' = persistence * the last + innovation

    With the level they are q = A z + innovations, of covariance R R'. The new causes are R^-1 q,
    and a loading on z becomes its regression on them. What q does not explain is dropped.
    """
    rows, factor, regression, moved = scratch[0], scratch[1], scratch[2], scratch[3, 0]
    mean, loading, zero = state.shared_mean, state.shared_loading, noise * 0.0
    mean[REPORTING] -= (1.0 - SHOCK_KEPT) * (evidence.centre[SHOCK] + evidence.shift[SHOCK])
    loading[REPORTING, SHOCK] = zero + SHOCK_KEPT
    state.anchor[0] += rates.settling * (mean[FACTOR] - state.anchor[0])
    mean[FACTOR] -= state.anchor[0]
    for q in range(SHARED):
        mean[q] = rates.persistence[q] * mean[q] + mean[TREND] * (q == FACTOR)
        for k in range(CAUSES):
            rows[q, k] = rates.persistence[q] * loading[q, k] + loading[TREND, k] * (q == FACTOR)
    mean[FACTOR] += state.anchor[0]
    for k in range(CAUSES):
        rows[LEVEL, k] = zero
    for site in range(len(rates.reporting)):
        cases = rates.reporting[site] * state.mean[slots.infectious, site]
        weight = cases / (cases + 1.0)  # every site that has the infection counts alike
        for k in range(CAUSES):
            rows[LEVEL, k] += weight * state.loading[slots.infectious, site, k]

    for k in range(CAUSES):
        for q in range(CARRIED):
            regression[k, q] = dot(evidence.spread[k], rows[q])
    for q in range(CARRIED):
        for j in range(q + 1):
            factor[q, j] = zero
            for k in range(CAUSES):
                factor[q, j] += rows[q, k] * regression[k, j]
        factor[q, q] = factor[q, q] * (1.0 + 1e-9) + JITTER
        if q in (TREND, REPORTING):
            factor[q, q] += noise * rates.innovation[q]
    cholesky(factor, CARRIED)
    for k in range(CAUSES):
        forward(factor, regression[k], CARRIED)

    for slot in range(slots.size):
        for site in range(len(rates.reporting)):
            response = state.loading[slot, site]
            for q in range(CARRIED):
                moved[q] = zero
                for k in range(CAUSES):
                    moved[q] += response[k] * regression[k, q]
            for k in range(CAUSES):
                response[k] = moved[k] if k < CARRIED else zero
    for q in range(SHARED):
        for k in range(CAUSES):
            loading[q, k] = factor[q, k] if k <= q else zero
    loading[FACTOR, JUMP] = loading[REPORTING, SHOCK] = zero + 1.0
