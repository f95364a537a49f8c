"""Pareto-smoothed importance sampling (Vehtari et al. 2024) from Laplace approximations."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax

from spatial_sir.inference.posterior import RELIABLE_K
from spatial_sir.inference.samplers.chains import Draws, Facts, JointDensity
from spatial_sir.inference.samplers.laplace import Gaussian
from spatial_sir.model import Array

ROUNDS = 16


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


def importance_sample(
    log_density: JointDensity,
    approximations: dict[int, Gaussian],
    rng: np.random.Generator,
    *,
    target_ess: float,
    rounds: int = ROUNDS,
) -> tuple[Draws, dict[int, Gaussian]]:
    """Weigh draws from Student-t forms of the approximations, one for each source.

    While the weights are poor, move the proposal to the weighted moments and draw more. No draw
    is thrown away: all are weighed against the mixture of every proposal so far (Cornuet et al.
    2012). Returns equally weighted draws, whose `info` holds `pareto_k` and `ess`, and the last
    proposal.
    """
    sources, gaussians = np.array(list(approximations)), list(approximations.values())
    d = len(gaussians[0].mode)
    freedom = 8 + d  # heavy tails cost more in more dimensions
    shares = softmax([g.log_evidence for g in gaussians])
    x, which, log_p = np.empty((0, d)), np.empty(0, dtype=int), np.empty(0)
    proposals: list[tuple[int, float, Gaussian]] = []  # source, expected draws, shape
    size = max(1.3 * target_ess, 15 * d, 200)
    for _ in range(rounds):
        shares, size = 0.97 * shares + 0.03 / len(shares), 8 * int(np.ceil(size / 8))
        proposals += [(k, size * shares[k], gaussian) for k, gaussian in enumerate(gaussians)]
        picks = rng.choice(len(shares), size=size, p=shares)
        new = rng.standard_normal((size, d)) / np.sqrt(rng.chisquare(freedom, (size, 1)) / freedom)
        for k, gaussian in enumerate(gaussians):
            new[picks == k] = gaussian.mode + new[picks == k] @ gaussian.scale.T
        x, which = np.vstack([x, new]), np.append(which, picks)
        log_p = np.append(log_p, log_density(new, sources[picks]))

        log_q = np.full(len(x), -np.inf)
        for k, number, gaussian in proposals:
            squares = (gaussian.standardised(x[which == k]) ** 2).sum(axis=1)
            log_t = -(freedom + d) / 2 * np.log1p(squares / freedom) - gaussian.log_volume
            log_q[which == k] = np.logaddexp(log_q[which == k], np.log(number) + log_t)
        weights, shape = smoothed_weights(log_p - log_q)
        ess = float(1 / np.sum(weights**2))
        if (shape < RELIABLE_K and ess >= target_ess) or not np.isfinite(log_p).any():
            break
        shares = np.bincount(which, weights, len(shares))
        gaussians = [
            _moved(gaussian, x[which == k], (log_p - log_q)[which == k])
            for k, gaussian in enumerate(gaussians)
        ]
        size = np.clip(len(x) * (target_ess / ess - 1), len(x) / 4, max(target_ess, 15 * d, 200))

    # Systematic resampling adds the least noise.
    size = int(max(4 * min(ess, 2 * target_ess), 1000))
    marks = (rng.random() + np.arange(size)) / size
    picks = rng.permutation(np.minimum(np.searchsorted(np.cumsum(weights), marks), len(x) - 1))
    info: Facts = {"sampler": "importance", "pareto_k": shape, "ess": ess}
    draws = Draws(x[None, picks], sources[which][None, picks], info | {"evaluations": len(x)})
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
