"""Learning the common factors from an interval's counts.

The factors z have independent normal priors. The log of an expected count is close to linear in
them, so a few steps of Fisher scoring find their mode, and Laplace's method integrates them out.
The jump in transmission and the shock to reporting are each usually small and rarely large; the
four possibilities are weighed by their evidence, and merged by their moments.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.lane_math import exp, log, sqrt
from spatial_sir._compiled.lanes import at_least, filled, step_kernel
from spatial_sir.filter.algebra import JITTER, cholesky, dot, solve
from spatial_sir.filter.observation import Interval, count_loading, expected_count, reported_share
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import (
    CARRIED,
    FACTORS,
    JUMP,
    RARE_CHANCE,
    REPORTING,
    SHOCK,
    TRANSMISSION,
    Slots,
    State,
)
from spatial_sir.filter.update.moves import bounded_exp, jump_in_growth, rise_in_growth
from spatial_sir.model import Array

SCORING_STEPS = 3
ROBUST_FREEDOM = 8.0  # scoring weighs counts as under a Student t, so that no outlier leads it
TRUSTED_GAIN = 10.0  # in log probability, from the centre to the mode; more with more sites


class Evidence(NamedTuple):
    """What an interval's counts say of the common factors z, about the point `centre`.

    Their log probability is about its value there + score' (z - centre)
    - (z - centre)' information (z - centre) / 2. `covariance` then receives z's posterior
    covariance, and `shift` its posterior mean less `centre`. `with_next` receives its covariance
    with the next interval's carried factors.
    """

    centre: Array
    score: Array
    information: Array
    shift: Array
    covariance: Array
    with_next: Array


@step_kernel
def set_prior(
    variance: Array, interval: Interval, params: KernelParameters, jump: float, shock: float
) -> None:
    """The factors' variances (factor,), when the chances of a rare jump and shock are as given."""
    for k in range(CARRIED):
        variance[k] = filled(1.0)
    variance[JUMP] = params.innovation[TRANSMISSION] + jump * params.rare_jump_variance + JITTER
    usual = params.innovation[REPORTING] + interval.shared_sd**2
    variance[SHOCK] = usual + shock * params.rare_shock_variance + JITTER


@step_kernel
def find_centre(
    evidence: Evidence,
    state: State,
    interval: Interval,
    variances: Array,
    slots: Slots,
    params: KernelParameters,
    scratch: Array,
) -> None:
    """Set `evidence.centre` near the mode of z, as if the sites were independent given z.

    `variances` (site,) are those of the new infections. The first step fits logs of counts, which
    cannot overshoot. Score and information are left at 0.
    """
    z, score, information = evidence.centre, evidence.score, evidence.information
    counts, prior, response = interval.counts, scratch[0, 0], scratch[0, 1]
    set_prior(prior, interval, params, RARE_CHANCE, RARE_CHANCE)
    for k in range(FACTORS):
        z[k] = filled(0.0)
    for step in range(SCORING_STEPS + 1):
        for k in range(FACTORS):
            score[k] = filled(0.0)
            for j in range(k + 1):
                information[k, j] = filled(0.0)
        if step == SCORING_STEPS:
            break
        reporting = state.shared_mean[REPORTING] + dot(state.shared_loading[REPORTING], z)
        rise = rise_in_growth(z)
        for site in range(len(counts)):
            if np.isnan(counts[site]):
                continue
            loading = state.loading[slots.new, site]
            growth = jump_in_growth(loading, True)
            change = reporting + dot(loading, z) + growth * (rise - z[JUMP])
            p = reported_share(site, bounded_exp(change), interval, params)
            m = at_least(state.mean[slots.new, site], 1e-9)
            count = expected_count(site, m, variances[site], p, interval, state, params)
            error = counts[site] - count.mean
            if step == 0:
                error = (count.mean + 1.0) * log((counts[site] + 1.0) / (count.mean + 1.0))
            square = error * error / (count.variance + 1.0)
            weight = (ROBUST_FREEDOM + 1.0) / (ROBUST_FREEDOM + square)
            weight *= count.mean / count.variance
            for k in range(FACTORS):
                response[k] = count_loading(state, site, k, slots)
            response[JUMP] += growth * rise
            for k in range(FACTORS):
                score[k] += response[k] * weight * error
                for j in range(k + 1):
                    information[k, j] += response[k] * weight * count.mean * response[j]
        for k in range(FACTORS):
            score[k] -= z[k] / prior[k]
            information[k, k] += 1.0 / prior[k]
        cholesky(information, FACTORS)
        solve(information, score)
        for k in range(FACTORS):
            z[k] += score[k]


@step_kernel
def integrate_factors(
    evidence: Evidence, interval: Interval, params: KernelParameters, rare: float, scratch: Array
) -> float:
    """Fill `shift` and `covariance`; return the counts' log probability less that at `centre`.

    With prior variances L, information H and b = score - centre / L, a possibility has
    shift = (H + 1 / L)^-1 b and log evidence (b' shift - centre' centre / L - log |I + L H|) / 2.
    `rare` scales the variances of rare events.
    """
    root, vectors = scratch[0], scratch[1]
    prior, pull, shift, column = vectors[0], vectors[1], vectors[2], vectors[3]
    zero = filled(0.0)
    top, total = filled(-1e300), zero
    for possibility in range(4):
        jump, shock = possibility % 2, possibility // 2
        set_prior(prior, interval, params, rare * jump, rare * shock)
        chance = RARE_CHANCE if jump else 1.0 - RARE_CHANCE
        chance *= RARE_CHANCE if shock else 1.0 - RARE_CHANCE
        for k in range(FACTORS):
            shift[k] = pull[k] = evidence.score[k] - evidence.centre[k] / prior[k]
            for j in range(k + 1):
                root[k, j] = evidence.information[k, j]
            root[k, k] += 1.0 / prior[k]
        cholesky(root, FACTORS)
        solve(root, shift)
        squares, determinant = dot(pull, shift), filled(1.0)
        for k in range(FACTORS):
            squares -= evidence.centre[k] * evidence.centre[k] / prior[k]
            determinant *= root[k, k] * root[k, k] * prior[k]
        log_weight = np.log(chance) + 0.5 * (squares - log(determinant))

        # Running moments, with weights relative to the largest so far.
        new_top = at_least(log_weight, top)
        weight, top, total = exp(log_weight - new_top), new_top, total * exp(top - new_top)
        total += weight
        share = weight / total
        for k in range(FACTORS):
            if possibility == 0:
                evidence.shift[k] = zero
            shift[k] -= evidence.shift[k]
            evidence.shift[k] += share * shift[k]
        for k in range(FACTORS):
            for j in range(FACTORS):
                column[j] = filled(1.0 if j == k else 0.0)
            solve(root, column)
            for j in range(FACTORS):
                before = evidence.covariance[k, j] if possibility else zero
                between = share * shift[k] * shift[j]
                evidence.covariance[k, j] = (1.0 - share) * (before + between) + share * column[j]

    # The quadratic holds only near the centre. Far from it, it could promise any gain at all.
    gain, limit = (
        dot(evidence.score, evidence.shift),
        TRUSTED_GAIN + len(params.site_reporting_rate) / 4,
    )
    for k in range(FACTORS):
        for j in range(k + 1):
            square = evidence.shift[k] * evidence.information[k, j] * evidence.shift[j]
            gain -= square * (0.5 if j == k else 1.0)
    gain = at_least(gain, 0.0)
    return top + log(total) - gain + gain / sqrt(1.0 + gain * gain / (limit * limit))
