"""One chain for Zika's discrepancy model, set like the authors' chain for their base fit.

theta and the first row of alpha move together by two-stage DRAM. Each other entry of alpha, nu, and
each entry of zeta then takes a Metropolis step, and zeta's variance is drawn from its conditional.
Our own choices are the first proposal, the sizes of the single steps, and all that concerns zeta,
for which the authors released no script. Where the closure fails the kriging extrapolates, as
theirs does; a proposal outside the design's ranges is refused.
"""

from typing import NamedTuple

import numba
import numpy as np

from spatial_sir.inference import terms
from spatial_sir.inference.dram import ADAPT_EVERY
from spatial_sir.inference.priors import PAPERS_NU
from spatial_sir.inference.terms import SPLINES, ZETA_SCALE, ZETA_SHAPE
from spatial_sir.process.counts import log_likelihood

NU_MEAN, NU_SD = PAPERS_NU
START = (-0.06, 0.18, 0.085)
SHRINK, INFLATE, JITTER = 0.2, 1.5, 1e-8
FIRST_SDS = (1e-3, 3e-4, 2e-4, *[0.03] * SPLINES)
FIRST_NU, FIRST_STEP, BEST_RATE = 50.0, 0.1, 0.44


def scripted_second_stage(log_p, log_first, log_second, out, back):
    """`second_stage_ratio`, but with 1 - a in place of log(1 - a), and with a not capped at 1."""
    with np.errstate(over="ignore"):
        refusals = np.exp(log_first - log_p) - np.exp(log_first - log_second)
    return log_second - log_p + 0.5 * (out**2 - back**2).sum(axis=1) + refusals


class Lengths(NamedTuple):
    """Iterations. During `base`, zeta is held at 0, so the burn-in starts from the base fit."""

    base: int
    burn_in: int
    draws: int


@numba.njit
def _log_rest(counts, mean, nu):
    """The log likelihood, with nu's prior."""
    return log_likelihood(counts, mean, nu) - (nu - NU_MEAN) ** 2 / (2 * NU_SD**2)


@numba.njit
def _sweep(counts, mean, by_alpha, discrepancy, latent, moves, bars):
    """Update `latent` (alpha, nu) past its first row, and `mean`, which is linear in alpha."""
    moved, here = np.zeros(len(latent)), _log_rest(counts, mean, latent[-1])
    for j in range(SPLINES, len(latent)):
        is_nu, new = j == len(latent) - 1, latent[j] + moves[j]
        if is_nu and new <= 1:
            continue
        trial = mean if is_nu else mean + moves[j] * by_alpha[j] * discrepancy
        there = _log_rest(counts, trial, new if is_nu else latent[-1])
        if there - here + (0 if is_nu else (latent[j] ** 2 - new**2) / 2) > bars[j]:
            mean[:], latent[j], here, moved[j] = trial, new, there, 1
    return moved


@numba.njit
def _sweep_zeta(counts, mean, splines, zeta, nu, variance, moves, bars):
    """Update `zeta` (site, spline) and `mean` (time, site). An entry touches one site alone."""
    moved = np.zeros(zeta.shape)
    for site in range(len(zeta)):
        own, curve = counts[:, site].copy(), mean[:, site].copy()
        here = log_likelihood(own, curve, nu)
        for b in range(SPLINES):
            old, new = zeta[site, b], zeta[site, b] + moves[site, b]
            trial = curve * np.exp(moves[site, b] * splines[:, b])
            there = log_likelihood(own, trial, nu)
            if there - here + (old**2 - new**2) / (2 * variance) > bars[site, b]:
                curve, zeta[site, b], here, moved[site, b] = trial, new, there, 1
        mean[:, site] = curve
    return moved


class Point(NamedTuple):
    lead: np.ndarray  # theta, and the first row of alpha
    log_p: float  # less the prior of the other rows, which DRAM holds
    mean: np.ndarray | None = None
    triangles: np.ndarray | None = None


def run_chain(density, second_stage, lengths, seed):
    """theta and nu (iteration, parameter), for a `HierarchicalDensity` of the discrepancy model."""
    rng, d, curves = np.random.default_rng(seed), density.d, density.curves
    source, (low, high) = np.array([density.model.source]), density.emulator.design.bounds.T
    counts, splines = density.counts.ravel(), curves.discrepancy
    latent = np.append(np.zeros(density.alpha.stop - d), FIRST_NU)
    zeta = np.zeros((density.model.n_sites, SPLINES))

    def log_p(lead, mean):
        theta_prior = density.priors.log_density(density.model, lead[None, :d])[0]
        return _log_rest(counts, mean, latent[-1]) + theta_prior - lead[d:] @ lead[d:] / 2

    def at(lead):
        if not ((low < lead[:d]) & (lead[:d] < high)).all():
            return Point(lead, -np.inf)
        [m], [triangles], _ = density.kriged(lead[None, :d], source)
        alpha = np.append(lead[d:], latent[SPLINES:-1])
        mean = terms.expected_one(m, triangles, alpha, zeta.ravel(), curves).ravel()
        return Point(lead, log_p(lead, mean), mean, triangles)

    def dram_step(point, scale):
        out, short = rng.standard_normal((2, 1, len(scale))) * [[[1]], [[SHRINK]]]
        first = at(point.lead + scale @ out[0])
        if first.log_p - point.log_p > -rng.standard_exponential():
            return first
        second = at(point.lead + scale @ short[0])
        if second.mean is None:
            return point
        [ratio] = second_stage(point.log_p, first.log_p, second.log_p, out, out - short)
        return second if ratio > -rng.standard_exponential() else point

    def proposals(steps):
        return steps * rng.standard_normal(steps.shape), -rng.standard_exponential(steps.shape)

    point, last, scale = at(np.append(START, np.zeros(SPLINES))), None, np.diag(FIRST_SDS)
    steps, zeta_steps = np.full(len(latent), FIRST_STEP), np.full(zeta.shape, FIRST_STEP)
    history, nus = np.empty((sum(lengths), len(point.lead))), np.empty(sum(lengths))
    for i in range(len(history)):
        began = 0 if i < lengths.base else lengths.base  # each model adapts afresh
        adapting = i < lengths.base + lengths.burn_in
        rate = 1 / np.sqrt(10 + i - began) if adapting else 0
        if adapting and i > began and (i - began) % ADAPT_EVERY == 0:
            covariance = INFLATE * np.cov(history[began:i].T) + JITTER * np.eye(len(scale))
            scale = np.linalg.cholesky(covariance)

        point = dram_step(point, scale)
        if point.lead is not last:
            by_alpha = terms.alpha_derivatives(point.triangles, curves).reshape(-1, len(counts))
        discrepancy = np.exp(splines @ zeta.T).ravel()
        moved = _sweep(counts, point.mean, by_alpha, discrepancy, latent, *proposals(steps))
        steps *= np.exp(rate * (moved - BEST_RATE))
        if i >= lengths.base:
            variance = (ZETA_SCALE + np.sum(zeta**2) / 2) / rng.gamma(ZETA_SHAPE + zeta.size / 2)
            by_site = density.counts, point.mean.reshape(density.counts.shape)
            moved = _sweep_zeta(
                *by_site, splines, zeta, latent[-1], variance, *proposals(zeta_steps)
            )
            zeta_steps *= np.exp(rate * (moved - BEST_RATE))

        point = point._replace(log_p=log_p(point.lead, point.mean))
        history[i] = last = point.lead
        nus[i] = latent[-1]
    return np.column_stack([history[:, :d], nus])
