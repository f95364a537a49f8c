"""Pareto-smoothed importance sampling (Vehtari et al. 2024) from Laplace approximations."""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax
from tqdm.auto import tqdm

from spatial_sir.inference.chains import Draws, JointDensity
from spatial_sir.inference.laplace import Gaussian
from spatial_sir.model import Array

RELIABLE_K = 0.7  # above this Pareto shape, the weights cannot be trusted
_ROUNDS = 6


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
    progress: bool = False,
) -> tuple[Draws, dict[int, Gaussian]]:
    """Weigh draws from Student-t forms of the approximations, one for each source.

    While the weights are poor, move the proposal to the weighted moments and draw again. Returns
    equally weighted draws, whose `info` holds `pareto_k` and `ess`, and the last proposal.
    """
    sources, gaussians = np.array(list(approximations)), list(approximations.values())
    d = len(gaussians[0].mode)
    freedom = 8 + d  # heavy tails cost more in more dimensions
    shares = softmax([g.log_evidence for g in gaussians])
    size = int(max(1.4 * target_ess, 40 * d, 200))
    for _ in tqdm(range(_ROUNDS), "importance sampling", leave=False, disable=not progress):
        shares = 0.97 * shares + 0.03 / len(shares)
        which = rng.choice(len(shares), size=size, p=shares)
        u = rng.standard_normal((size, d)) / np.sqrt(rng.chisquare(freedom, (size, 1)) / freedom)
        x = np.empty_like(u)
        log_proposal = -(freedom + d) / 2 * np.log1p((u**2).sum(axis=1) / freedom)
        for k, gaussian in enumerate(gaussians):
            x[which == k] = gaussian.mode + u[which == k] @ gaussian.scale.T
            log_proposal[which == k] += np.log(shares[k]) - gaussian.log_volume
        log_ratios = log_density(x, sources[which]) - log_proposal
        weights, shape = smoothed_weights(log_ratios)
        ess = float(1 / np.sum(weights**2))
        if (shape < RELIABLE_K and ess >= target_ess) or not np.isfinite(log_ratios).any():
            break
        shares = np.bincount(which, weights, len(shares))
        gaussians = [
            _moved(gaussian, u[which == k], log_ratios[which == k])
            for k, gaussian in enumerate(gaussians)
        ]
        size = int(min(size * np.clip(1.1 * target_ess / ess, 1, 1.6), 12 * target_ess + 40 * d))

    # Systematic resampling adds the least noise.
    marks = (rng.random() + np.arange(4 * size)) / (4 * size)
    picks = rng.permutation(np.minimum(np.searchsorted(np.cumsum(weights), marks), len(x) - 1))
    info: dict[str, float | str] = {"sampler": "importance", "pareto_k": shape, "ess": ess}
    draws = Draws(x[None, picks], sources[which][None, picks], info)
    return draws, dict(zip(approximations, gaussians, strict=True))


def _moved(gaussian: Gaussian, u: Array, log_ratios: Array) -> Gaussian:
    """The Gaussian moved toward the weighted moments of u, by as much as the draws can support."""
    d = len(gaussian.mode)
    if np.isfinite(log_ratios).sum() < 10 * d:
        return gaussian
    for power in 0.8 ** np.arange(30):  # flatten the weights until enough draws count
        weights = np.exp(power * log_ratios - logsumexp(power * log_ratios))
        if (ess := 1 / np.sum(weights**2)) > 5 * d:
            break
    mean = weights @ u
    trust = ess / (ess + 3 * d)
    covariance = trust * (weights * (u - mean).T) @ (u - mean) + (1 - trust) * np.eye(d)
    return gaussian._replace(
        mode=gaussian.mode + gaussian.scale @ mean,
        scale=gaussian.scale @ np.linalg.cholesky(covariance),
    )
