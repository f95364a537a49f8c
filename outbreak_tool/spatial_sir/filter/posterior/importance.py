"""Pareto-smoothed importance sampling (Vehtari et al. 2024) from Laplace approximations."""

from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp, softmax

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter.posterior.surrogate import Surrogate
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.inference.chains import Draws, Facts, JointDensity
from spatial_sir.inference.posterior import RELIABLE_K
from spatial_sir.model import Array

ROUNDS = 16
FREEDOM = 20  # of the Student t; heavier tails waste many draws in twenty dimensions
DRAWS_PER_DIMENSION = 10  # in a round
SPARE = 1.15  # a first round of so many times the target reaches it, if the posterior is Gaussian
# A surrogate raises or lowers a draw's chance of being filtered, but only within these bounds, and
# its log density is scaled down: looking too widely costs far less than looking too narrowly.
LEAST_CHANCE, MOST_CHANCE, CREDENCE = 0.2, 20, 0.8
WIDER = 1.05  # a screen can narrow a proposal, but not reach beyond it
LATEST = 3000  # the draws that a surrogate is fitted to, which bounds its cost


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


class Proposal(NamedTuple):
    """A Student-t form of `gaussian`. With a `surrogate`, its draws are screened by that first.

    Attributes:
        level: The log ratio of the surrogate to the Student t at which a draw has an even chance.
        mean_chance: What normalises the screened density.
    """

    gaussian: Gaussian
    surrogate: Surrogate | None = None
    level: float = 0.0
    mean_chance: float = 1.0

    def _log_t(self, x: Array) -> Array:
        d, squares = x.shape[1], (self.gaussian.standardised(x) ** 2).sum(axis=1)
        return -(FREEDOM + d) / 2 * np.log1p(squares / FREEDOM) - self.gaussian.log_volume

    def _log_ratio(self, x: Array) -> Array:
        assert self.surrogate is not None
        return CREDENCE * self.surrogate(x) - self._log_t(x)

    def log_density(self, x: Array) -> Array:
        if self.surrogate is None:
            return self._log_t(x)
        chance = LEAST_CHANCE + _capped(self._log_ratio(x) - self.level)
        return self._log_t(x) + np.log(chance / self.mean_chance)

    def drawn(self, size: int, rng: np.random.Generator) -> tuple["Proposal", Array]:
        """The proposal, normalised, and draws (size, dimension) from it."""
        many = size if self.surrogate is None else 2 * MOST_CHANCE * size  # none is picked twice
        u = rng.standard_normal((many, len(self.gaussian.mode)))
        u /= np.sqrt(rng.chisquare(FREEDOM, (many, 1)) / FREEDOM)
        x = self.gaussian.mode + u @ self.gaussian.scale.T
        if self.surrogate is None or not size:
            return self, x
        log_ratio = self._log_ratio(x)
        level = logsumexp(log_ratio) - np.log(many)
        for _ in range(8):  # lower the level until the chances average 1 despite their cap
            level += np.log(_capped(log_ratio - level).mean())
        chance = LEAST_CHANCE + _capped(log_ratio - level)
        picks = _resampled(chance / chance.sum(), size, rng)
        return self._replace(level=level, mean_chance=chance.mean()), x[picks]


def _capped(log_chance: Array) -> Array:
    return np.exp(np.minimum(log_chance, np.log(MOST_CHANCE)))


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
    surrogate: Surrogate | None = None,
) -> tuple[Draws, dict[int, Gaussian]]:
    """Weigh draws from Student-t forms of the approximations, one for each source.

    While the weights are poor, move the proposal to the weighted moments and draw more. No draw
    is thrown away: all are weighed against the mixture of every proposal so far (Cornuet et al.
    2012). If there is one source, a `surrogate` can screen each round's draws, and is refitted
    after each. The weights correct for its errors.

    Returns equally weighted draws, whose `info` holds `pareto_k` and `ess`, and the last proposal.
    """
    sources, gaussians = np.array(list(approximations)), list(approximations.values())
    d = len(gaussians[0].mode)
    shares = softmax([g.log_evidence for g in gaussians])
    x, which, log_p, log_q = np.empty((0, d)), np.empty(0, dtype=int), np.empty(0), np.empty(0)
    used: list[list[tuple[float, Proposal]]] = [[] for _ in gaussians]  # with their expected draws
    fewest = max(DRAWS_PER_DIMENSION * d, 200)
    size = fewest if surrogate else max(SPARE * target_ess, fewest)
    for _ in range(rounds):
        shares, size = 0.97 * shares + 0.03 / len(shares), WIDTH * int(np.ceil(size / WIDTH))
        before = len(x)
        for k, number in enumerate(rng.multinomial(size, shares / shares.sum())):
            proposal, new = Proposal(gaussians[k], surrogate).drawn(number, rng)
            used[k].append((size * shares[k], proposal))
            own = np.log(size * shares[k]) + proposal.log_density(x[which == k])
            log_q[which == k] = np.logaddexp(log_q[which == k], own)
            mixture = logsumexp([np.log(n) + q.log_density(new) for n, q in used[k]], axis=0)
            x, which = np.vstack([x, new]), np.append(which, np.full(number, k))
            log_q = np.append(log_q, mixture)
        log_p = np.append(log_p, log_density(x[before:], sources[which[before:]]))

        weights, shape = smoothed_weights(log_p - log_q)
        ess = float(1 / np.sum(weights**2))
        if (shape < RELIABLE_K and ess >= target_ess) or not np.isfinite(log_p).any():
            break
        shares = np.bincount(which, weights, len(shares))
        gaussians = [
            _moved(gaussian, x[which == k], (log_p - log_q)[which == k])
            for k, gaussian in enumerate(gaussians)
        ]
        if surrogate and np.isfinite(log_p[-LATEST:]).any():
            surrogate = surrogate.fitted(x[-LATEST:], log_p[-LATEST:])
            gaussians = [g._replace(scale=WIDER * g.scale) for g in gaussians]
        largest = max(target_ess, min(len(x) / 2, 2 * fewest), fewest)
        size = np.clip(len(x) * (target_ess / ess - 1), len(x) / 5, largest)

    size = int(max(4 * min(ess, 2 * target_ess), 1000))
    picks = rng.permutation(_resampled(weights, size, rng))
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
