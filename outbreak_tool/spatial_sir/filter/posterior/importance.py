"""Adaptive importance sampling, with Pareto-smoothed weights (Vehtari et al. 2024)."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.inference.chains import Draws, Facts, JointDensity
from spatial_sir.inference.posterior import RELIABLE_K
from spatial_sir.model import Array

ROUNDS = 16
# The proposal is a product of Student t's, narrowed a little. Large weights come from one
# coordinate's tail at a time, which such a product covers more cheaply than a multivariate t.
FREEDOM, NARROWING = 6, 0.9
DRAWS_PER_DIMENSION, FEWEST_DRAWS = 10, 200  # in a round
SPARE = 1.15  # a first round of so many times the target reaches it, if the posterior is Gaussian
# Pareto k is noisy, and would pass by chance if it were looked at after every round. Once it has
# failed, the draws must grow by this factor before it is looked at again.
GROWTH_TO_LOOK = 2


def smoothed_weights(log_ratios: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the Pareto shape of their tail."""
    weights, finite = np.zeros(len(log_ratios)), np.isfinite(log_ratios)
    if finite.sum() < 50:
        return np.full(len(weights), 1 / len(weights)), np.inf
    with np.errstate(all="ignore"):
        # ArviZ is built for leave-one-out, and takes the negated log ratios.
        log_weights, shape = array_stats.psislw(log_ratios[finite].max() - log_ratios[finite])
    weights[finite] = softmax(log_weights)
    return weights, float(np.nan_to_num(shape, nan=np.inf, posinf=np.inf))


def is_reliable(info: Facts) -> bool:
    """Whether Pareto k is under min(1 - 1 / log10 S, 0.7), for S draws."""
    return float(info["pareto_k"]) < min(1 - 1 / np.log10(float(info["evaluations"])), RELIABLE_K)


def _log_t(gaussian: Gaussian, x: Array) -> Array:
    """The log density of its Student-t form, up to a constant."""
    squares = (gaussian.standardised(x) / NARROWING) ** 2
    return -(FREEDOM + 1) / 2 * np.log1p(squares / FREEDOM).sum(axis=1) - gaussian.log_volume


def _drawn(gaussian: Gaussian, size: int, rng: np.random.Generator) -> Array:
    u = NARROWING * rng.standard_t(FREEDOM, (size, len(gaussian.mode)))
    return gaussian.mode + u @ gaussian.scale.T


def _resampled(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices in proportion to the weights. Systematic resampling adds the least noise."""
    marks = (rng.random() + np.arange(size)) / size
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)


def importance_sample(
    log_density: JointDensity,
    approximations: dict[int, Gaussian],
    rng: np.random.Generator,
    *,
    target_ess: float,
    rounds: int = ROUNDS,
    first_round: float | None = None,
) -> tuple[Draws, dict[int, Gaussian]]:
    """Weigh draws from Student-t forms of the approximations, one for each source.

    While the weights are poor, move the proposal to the weighted moments and draw more. No draw
    is thrown away: all are weighed against the mixture of every proposal so far (Cornuet et al.
    2012). `first_round` is how many to draw before that; by default, enough for the target.

    Returns equally weighted draws, whose `info` holds `pareto_k` and `ess`, and the last proposal.
    """
    sources, gaussians = np.array(list(approximations)), list(approximations.values())
    d = len(gaussians[0].mode)
    shares = softmax([g.log_evidence for g in gaussians])
    x, which, log_p, log_q = np.empty((0, d)), np.empty(0, dtype=int), np.empty(0), np.empty(0)
    used: list[list[tuple[float, Gaussian]]] = [[] for _ in gaussians]  # with their expected draws
    fewest = max(DRAWS_PER_DIMENSION * d, FEWEST_DRAWS)
    size = first_round or max(SPARE * target_ess, fewest)
    next_look = 0.0
    for _ in range(rounds):
        shares, size = 0.97 * shares + 0.03 / len(shares), WIDTH * int(np.ceil(size / WIDTH))
        before = len(x)
        for k, number in enumerate(rng.multinomial(size, shares / shares.sum())):
            proposal, new = gaussians[k], _drawn(gaussians[k], number, rng)
            used[k].append((size * shares[k], proposal))
            own = np.log(size * shares[k]) + _log_t(proposal, x[which == k])
            log_q[which == k] = np.logaddexp(log_q[which == k], own)
            mixture = logsumexp([np.log(n) + _log_t(q, new) for n, q in used[k]], axis=0)
            x, which = np.vstack([x, new]), np.append(which, np.full(number, k))
            log_q = np.append(log_q, mixture)
        log_p = np.append(log_p, log_density(x[before:], sources[which[before:]]))

        weights, shape = smoothed_weights(log_p - log_q)
        ess = float(1 / np.sum(weights**2))
        info: Facts = {"sampler": "importance", "pareto_k": shape, "ess": ess}
        info |= {"evaluations": len(x), "failed_evaluations": int(np.isinf(log_p).sum())}
        if not np.isfinite(log_p).any():
            break
        if ess >= target_ess and len(x) >= next_look:
            if is_reliable(info):
                break
            next_look = GROWTH_TO_LOOK * len(x)
        shares = np.bincount(which, weights, len(shares))
        gaussians = [
            _moved(gaussian, x[which == k], (log_p - log_q)[which == k])
            for k, gaussian in enumerate(gaussians)
        ]
        largest = max(target_ess, min(len(x) / 2, 2 * fewest), fewest)
        size = np.clip(len(x) * (target_ess / ess - 1), len(x) / 5, largest)
        size = max(size, next_look - len(x))

    size = int(max(4 * min(ess, 2 * target_ess), 1000))
    picks = rng.permutation(_resampled(weights, size, rng))
    draws = Draws(x[None, picks], sources[which][None, picks], info)
    return draws, dict(zip(approximations, gaussians, strict=True))


def _moved(gaussian: Gaussian, x: Array, log_ratios: Array) -> Gaussian:
    """The Gaussian moved toward the weighted moments of x, by as much as the draws can support."""
    d, u = len(gaussian.mode), gaussian.standardised(x)
    if np.isfinite(log_ratios).sum() < 5 * d:
        return gaussian
    for power in 0.8 ** np.arange(30):  # flatten the weights until enough draws count
        weights = np.exp(power * log_ratios - logsumexp(power * log_ratios))
        if (ess := 1 / np.sum(weights**2)) > 2 * d:
            break
    mean = weights @ u
    trust = ess / (ess + 3 * d)
    covariance = trust * (weights * (u - mean).T) @ (u - mean) + (1 - trust) * np.eye(d)
    return gaussian._replace(
        mode=gaussian.mode + gaussian.scale @ mean,
        scale=gaussian.scale @ np.linalg.cholesky(covariance),
    )
