"""Delayed-rejection adaptive Metropolis (Haario, Laine, Mira and Saksman 2006), in two stages.

The DRAM update of the paper's Appendix D.2 is `Dram.step`. Several chains move together, so that
one call evaluates the density for all of them.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir.model import Array, Seed

ADAPT_EVERY = 200


class Dram:
    """A Gaussian random walk that follows a rejection with a second, shorter try."""

    def __init__(self, covariance: Array, rng: np.random.Generator, shrink: float = 0.2) -> None:
        """`covariance` is a guess at the target's; `shrink` scales the second stage's steps."""
        self.rng, self.shrink = rng, shrink
        self._set_covariance(covariance)

    def _set_covariance(self, covariance: Array) -> None:
        self.scale = 2.38 / np.sqrt(len(covariance)) * np.linalg.cholesky(covariance)

    def adapt(self, history: Array) -> None:
        """Learn the proposal from past draws (draw, chain, dimension), within chains."""
        deviations = (history - history.mean(axis=0)).reshape(-1, history.shape[-1])
        # A little of the old proposal keeps the new one positive definite if nothing moved.
        old = self.scale @ self.scale.T * len(self.scale) / 2.38**2
        self._set_covariance(0.95 * deviations.T @ deviations / len(deviations) + 0.05 * old)

    def step(self, x: Array, log_p: Array, log_density: Callable[[Array, Array], Array]) -> None:
        """Move x (chain, dimension) and its log density (chain,) in place.

        `log_density(points, chains)` is given proposals, and the chains that they belong to.
        """
        chains = np.arange(len(x))
        first_step, second_step = self.rng.standard_normal((2, *x.shape))
        first_bar, second_bar = -self.rng.standard_exponential((2, len(x)))
        first = x + first_step @ self.scale.T
        log_first = log_density(first, chains)
        moved = log_first - log_p > first_bar
        x[moved], log_p[moved] = first[moved], log_first[moved]

        again = chains[~moved]
        if len(again):
            out, short = first_step[again], self.shrink * second_step[again]
            second = x[again] + short @ self.scale.T
            log_second = log_density(second, again)
            ratio = second_stage_ratio(log_p[again], log_first[again], log_second, out, out - short)
            moved = ratio > second_bar[again]
            x[again[moved]], log_p[again[moved]] = second[moved], log_second[moved]


def second_stage_ratio(
    log_p: Array, log_first: Array, log_second: Array, out: Array, back: Array
) -> Array:
    """The log of p(y2) q(y2, y1) (1 - a(y2, y1)) / (p(x) q(x, y1) (1 - a(x, y1))).

    y1 is the rejected first try, y2 the second and a the first stage's acceptance probability.
    `out` and `back` are the standardised first-stage steps to y1, from x and from y2.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        refusal_back = np.log(-np.expm1(np.minimum(log_first - log_second, 0)))
        refusal_out = np.log(-np.expm1(log_first - log_p))
        proposal = 0.5 * (out**2 - back**2).sum(axis=1)
        return log_second - log_p + proposal + refusal_back - refusal_out


def sample_dram(
    log_density: Callable[[Array], Array],
    start: ArrayLike,
    covariance: ArrayLike,
    *,
    draws: int,
    burn_in: int,
    seed: Seed,
) -> Array:
    """Sample any density, adapting during burn-in only. Returns (chain, draw, dimension).

    `start` is (chain, dimension), and `log_density` maps (point, dimension) to (point,).
    """
    x = np.array(start, dtype=float, ndmin=2)
    log_p = np.array(log_density(x), dtype=float)
    if not np.isfinite(log_p).all():
        raise ValueError("every chain must start where the density is positive")
    sampler = Dram(np.atleast_2d(covariance), np.random.default_rng(seed))
    history = np.empty((burn_in + draws, *x.shape))
    for i in range(len(history)):
        if 0 < i <= burn_in and i % ADAPT_EVERY == 0:
            sampler.adapt(history[i // 2 : i])
        sampler.step(x, log_p, lambda points, _: log_density(points))
        history[i] = x
    return history[burn_in:].swapaxes(0, 1)
