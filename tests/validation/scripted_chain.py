"""One chain for Zika, with the settings that the authors' scripts give theirs.

theta and the first row of alpha move together by two-stage DRAM. Each other entry of alpha, and
nu, then takes a Metropolis step. Our own choices are the first proposal, the sizes of the single
steps, and the start of alpha (0) and nu. Where the closure fails the kriging extrapolates, as
theirs does; a proposal outside the design's ranges is refused.
"""

from typing import NamedTuple

import numba
import numpy as np

from spatial_sir.inference.hierarchical import terms
from spatial_sir.inference.hierarchical.terms import NU_MEAN, NU_VARIANCE, SPLINES
from spatial_sir.inference.samplers.dram import ADAPT_EVERY, second_stage_ratio
from spatial_sir.process.counts import log_likelihood

START = (-0.06, 0.18, 0.085)
BURN_IN, DRAWS = 100_000, 250_000
SHRINK, INFLATE, JITTER = 0.2, 1.5, 1e-8
FIRST_SDS = (1e-3, 3e-4, 2e-4, *[0.03] * SPLINES)
FIRST_NU, BEST_RATE = 50.0, 0.44


def scripted_second_stage(log_p, log_first, log_second, out, back):
    """`second_stage_ratio`, but with 1 - a in place of log(1 - a), and with a not capped at 1."""
    with np.errstate(over="ignore"):
        refusals = np.exp(log_first - log_p) - np.exp(log_first - log_second)
    return log_second - log_p + 0.5 * (out**2 - back**2).sum(axis=1) + refusals


SECOND_STAGES = {"scripts": scripted_second_stage, "corrected": second_stage_ratio}


@numba.njit
def _log_rest(counts, mean, nu):
    """The log likelihood, with nu's prior."""
    return log_likelihood(counts, mean, nu) - (nu - NU_MEAN) ** 2 / (2 * NU_VARIANCE)


@numba.njit
def _sweep(counts, mean, by_alpha, latent, moves, bars):
    """Update `latent` (alpha, nu) past its first row, and `mean`, which is linear in alpha."""
    moved, here = np.zeros(len(latent)), _log_rest(counts, mean, latent[-1])
    for j in range(SPLINES, len(latent)):
        is_nu, new = j == len(latent) - 1, latent[j] + moves[j]
        if is_nu and new <= 1:
            continue
        trial = mean if is_nu else mean + moves[j] * by_alpha[j]
        there = _log_rest(counts, trial, new if is_nu else latent[-1])
        if there - here + (0 if is_nu else (latent[j] ** 2 - new**2) / 2) > bars[j]:
            mean[:], latent[j], here, moved[j] = trial, new, there, 1
    return moved, here


class Point(NamedTuple):
    lead: np.ndarray  # theta, and the first row of alpha
    log_p: float  # less the prior of the other rows, which DRAM holds
    mean: np.ndarray | None = None
    triangles: np.ndarray | None = None


def run_chain(density, second_stage, burn_in, draws, seed):
    """theta (draw, parameter) after burn-in, for a `HierarchicalDensity` of the full model."""
    rng, d, curves, counts = np.random.default_rng(seed), density.d, density.curves, density._cells
    source, (low, high) = np.array([density.model.source]), density.emulator.design.bounds.T
    latent = np.append(np.zeros(density.alpha.stop - d), FIRST_NU)

    def log_prior(lead):
        return (
            density.priors.log_density(density.model, lead[None, :d])[0] - lead[d:] @ lead[d:] / 2
        )

    def at(lead):
        if not ((low < lead[:d]) & (lead[:d] < high)).all():
            return Point(lead, -np.inf)
        [m], [triangles], _ = density.kriged(lead[None, :d], source)
        alpha = np.append(lead[d:], latent[SPLINES:-1])
        mean = terms.expected_one(m, triangles, alpha, np.empty(0), curves).ravel()
        return Point(lead, _log_rest(counts, mean, latent[-1]) + log_prior(lead), mean, triangles)

    point, last = at(np.append(START, np.zeros(SPLINES))), None
    scale, steps = np.diag(FIRST_SDS), np.full(len(latent), 0.1)
    history = np.empty((burn_in + draws, len(point.lead)))
    for i in range(len(history)):
        if 0 < i <= burn_in and i % ADAPT_EVERY == 0:
            scale = np.linalg.cholesky(
                INFLATE * np.cov(history[:i].T) + JITTER * np.eye(len(scale))
            )
        out, short = rng.standard_normal((2, 1, len(scale))) * [[[1]], [[SHRINK]]]
        first = at(point.lead + scale @ out[0])
        if first.log_p - point.log_p > -rng.standard_exponential():
            point = first
        elif (second := at(point.lead + scale @ short[0])).mean is not None:
            ratio = second_stage(point.log_p, first.log_p, second.log_p, out, out - short)
            point = second if ratio[0] > -rng.standard_exponential() else point
        if point.lead is not last:
            by_alpha = terms.alpha_derivatives(point.triangles, curves).reshape(-1, len(counts))
        moves, bars = steps * rng.standard_normal(len(steps)), -rng.standard_exponential(len(steps))
        moved, log_rest = _sweep(counts, point.mean, by_alpha, latent, moves, bars)
        if i < burn_in:
            steps *= np.exp((moved - BEST_RATE) / np.sqrt(10 + i))
        point = point._replace(log_p=log_rest + log_prior(point.lead))
        history[i] = last = point.lead
    return history[burn_in:, :d]
