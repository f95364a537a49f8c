"""Delayed-rejection adaptive Metropolis (Haario, Laine, Mira and Saksman 2006), in two stages.

The DRAM update of the paper's Appendix D.2 is `Dram.step`. Several chains move together, so that
one call evaluates the density for all of them.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from spatial_sir.inference.posterior import LARGEST_R_HAT, SMALLEST_ESS
from spatial_sir.model import Array, Seed

ADAPT_EVERY = 200
_ACCEPTANCE = 0.3  # near the best for a random walk in a few dimensions
_BOLDEST = 2.5  # the most chains that `rescale` counts in full: times _ACCEPTANCE, it is under 1
_FEWEST_DRAWS = 8  # R-hat needs four in each half of a chain
_ASYMMETRY = 1e-4  # in correlation: as much as rounding may leave in an inverted Hessian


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

    def adapt_in_steps(self, history: Array) -> None:
        """`adapt`, in units of the present step: a thin ridge's own covariance is too singular."""
        scale, moves = self.scale, (history - history[0]).reshape(-1, len(self.scale))
        self.scale = np.eye(len(scale))
        self.adapt(solve_triangular(scale, moves.T, lower=True).T.reshape(history.shape))
        self.scale = scale @ self.scale

    def rescale(
        self, x: Array, log_p: Array, log_density: Callable[[Array], Array], gain: float
    ) -> None:
        """A Metropolis step that stretches the proposal along it if accepted, or else shrinks it.

        This is Vihola's (2012) rule, with a `gain` of up to 1. It mends scales that are out by
        many powers of ten, where `adapt` would have no moves to learn from.
        """
        steps = self.rng.standard_normal(x.shape)
        points = x + steps @ self.scale.T
        log_new = log_density(points)
        chances = np.exp(np.minimum(log_new - log_p, 0))
        moved = self.rng.random(len(x)) < chances
        x[moved], log_p[moved] = points[moved], log_new[moved]
        pulls = gain * (chances - _ACCEPTANCE) / (steps**2).sum(axis=1)
        pulls *= min(_BOLDEST / len(x), 1)
        self.scale = self.scale @ np.linalg.cholesky(np.eye(x.shape[1]) + (pulls * steps.T) @ steps)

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
    `covariance` is a guess at the target's. The first half of the burn-in corrects its scales, and
    the second learns it from the draws. Warns if the chains have not mixed.
    """
    x, rng = np.array(start, dtype=float, ndmin=2), np.random.default_rng(seed)
    if x.ndim > 2 or not x.size or not np.isfinite(x).all():
        raise ValueError("start must be finite numbers, of shape (chain, dimension)")
    if draws < 0 or burn_in < 0:
        raise ValueError(f"draws and burn_in cannot be negative, but are {draws} and {burn_in}")
    density, sampler = _CheckedDensity(log_density), Dram(_checked(covariance, x.shape[1]), rng)
    log_p = density(x)
    if not np.isfinite(log_p).all():
        raise ValueError("every chain must start where the density is positive")

    rough = burn_in // 2
    for gain in np.linspace(1, 0, rough):
        sampler.rescale(x, log_p, density, gain)
    burn_in -= rough
    history = np.empty((burn_in + draws, *x.shape))
    for i in range(len(history)):
        if 0 < i <= burn_in and i % ADAPT_EVERY == 0:
            sampler.adapt_in_steps(history[i // 4 : i])
        sampler.step(x, log_p, lambda points, _: density(points))
        history[i] = x

    chains = history[burn_in:].swapaxes(0, 1)
    if density.undefined_at is not None:
        warnings.warn(
            f"log_density gave NaN, as at {density.undefined_at}, which was taken as no density. "
            "If such points are outside the support, return -inf there.",
            stacklevel=2,
        )
    if doubt := _doubt(chains):
        warnings.warn(
            f"The chains may not have mixed ({doubt}), so the draws are not to be trusted. Raise "
            "burn_in and draws, or give a start and a covariance that are closer to the target's.",
            stacklevel=2,
        )
    return chains


class _CheckedDensity:
    """A user's log density, with NaN noted and taken as -inf."""

    def __init__(self, log_density: Callable[[Array], Array]) -> None:
        self.log_density = log_density
        self.undefined_at: Array | None = None

    def __call__(self, points: Array) -> Array:
        log_p = np.array(self.log_density(points), dtype=float, ndmin=1)
        if log_p.shape != (len(points),):
            raise ValueError(
                f"log_density must give one value for each row of its argument, but gave shape "
                f"{log_p.shape} for {points.shape}"
            )
        if (infinite := log_p == np.inf).any():
            raise ValueError(f"log_density is +inf at {points[infinite][0]}: it must be bounded")
        if (undefined := np.isnan(log_p)).any():
            self.undefined_at, log_p[undefined] = points[undefined][0], -np.inf
        return log_p


def _checked(covariance: ArrayLike, dimension: int) -> Array:
    matrix = np.array(covariance, dtype=float, ndmin=2)
    if matrix.shape != (dimension, dimension):
        raise ValueError(
            f"start has {dimension} columns, so covariance must be of shape "
            f"{(dimension, dimension)}, not {matrix.shape}"
        )
    if np.isfinite(matrix).all() and (matrix.diagonal() > 0).all():
        sds = np.sqrt(matrix.diagonal())
        if (np.abs(matrix - matrix.T) <= _ASYMMETRY * np.outer(sds, sds)).all():
            with suppress(np.linalg.LinAlgError):
                np.linalg.cholesky(matrix)
                return matrix
    raise ValueError(
        "covariance must be finite, symmetric and positive definite: a diagonal matrix of "
        "guessed variances will do"
    )


def _doubt(chains: Array) -> str:
    """Why draws (chain, draw, dimension) fall short of `Posterior.converged`, if they do."""
    if chains.shape[1] < _FEWEST_DRAWS:
        return f"{chains.shape[1]} draws are too few to tell"
    entries, half = np.moveaxis(chains, -1, 0), chains.shape[1] // 2
    if len(chains) == 1:  # its halves stand in for two
        entries = entries[..., : 2 * half].reshape(-1, 2, half)
    if (np.ptp(entries, axis=-1) == 0).any():
        return "one stood still"
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat, ess = array_stats.rhat(entries).max(), array_stats.ess(entries).min()
    mixed = r_hat < LARGEST_R_HAT and ess >= SMALLEST_ESS
    return "" if mixed else f"R-hat up to {r_hat:.2f}, {ess:.0f} effective draws"
