"""An independence sampler, for a few variables with many narrow modes. Not in the paper.

A random walk finds such a peak by luck and then cannot leave it. So the peaks are mapped first, by
importance sampling whose weights are tempered until they can bear their full power. The map is a
mixture, from which the chains propose jumps. Metropolis's rule keeps their target as it was.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, softmax

from spatial_sir.inference.accelerated.laplace import LogDensity
from spatial_sir.inference.chains import BaseChains, Draws
from spatial_sir.model import Array

_FIRST_DRAWS, _DRAWS, _MOST_ROUNDS = 6000, 1500, 24
_WIDE, _NARROW = 2.5, 0.05  # in SDs of Laplace's approximation: the first search, and any later
_SUPPORT = 150  # the effective draws that a mixture is fitted to
_SETTLED = 1000  # the effective draws, at full power, at which the map is done
_COMPONENTS, _FREEDOM = 16, 6
_DEFENCE = 0.1
# Proposed in each iteration; and where the first, wide draws were map enough, as there are then no
# narrow peaks to stick in.
_JUMPS, _EASY_JUMPS = 8, 3
_BATCH = 256  # jumps that are drawn and evaluated at a time
_LEAST_PATIENCE = 300  # iterations before the map is blamed


class Mixture(NamedTuple):
    """Of Student-t laws: shares (k,), centres (k, dimension) and lower-triangular scales."""

    shares: Array
    centres: Array
    scales: Array

    @classmethod
    def about(cls, centres: Array, widths: Array) -> "Mixture":
        """Equal components at `centres` (k, dimension), with these SDs (dimension,)."""
        shares = np.full(len(centres), 1 / len(centres))
        return cls(shares, centres, np.tile(np.diag(widths), (len(centres), 1, 1)))

    @classmethod
    def fitted(cls, u: Array, lead: int, components: int, rng: np.random.Generator) -> "Mixture":
        """A component for each cluster of the points in their `lead` leading entries."""
        components = min(components, len(np.unique(u[:, 0])))
        with warnings.catch_warnings(action="ignore"):  # an empty cluster does no harm
            labels = kmeans2(u[:, :lead], components, minit="++", rng=rng)[1]
        clusters = [u[labels == k] for k in np.unique(labels)]
        covariances = np.array([np.atleast_2d(np.cov(points.T, bias=True)) for points in clusters])
        sizes = np.array([len(np.unique(points[:, 0])) for points in clusters])[:, None, None]
        # A cluster of few distinct points borrows its width from the others.
        covariances += np.diag(np.median(covariances.diagonal(0, 1, 2), axis=0) + 1e-10) / sizes
        # The root keeps minor peaks in view.
        shares = np.sqrt([len(points) for points in clusters])
        centres = np.array([points.mean(axis=0) for points in clusters])
        return cls(shares / shares.sum(), centres, np.linalg.cholesky(covariances))

    def defended(self, wide: "Mixture") -> "Mixture":
        """With a share left to `wide`, so that a chain can jump to and from anywhere."""
        parts = [
            m._replace(shares=m.shares * s) for m, s in ((self, 1 - _DEFENCE), (wide, _DEFENCE))
        ]
        return Mixture(*map(np.concatenate, zip(*parts, strict=True)))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        k = rng.choice(len(self.shares), size, p=self.shares)
        z = rng.standard_normal((size, self.centres.shape[1], 1))
        z /= np.sqrt(rng.chisquare(_FREEDOM, (size, 1, 1)) / _FREEDOM)
        return self.centres[k] + (self.scales[k] @ z)[..., 0]

    def log_density(self, u: Array) -> Array:
        """Up to a constant that all mixtures share."""
        z = (u - self.centres[:, None]) @ np.linalg.inv(self.scales).mT
        heights = self.shares / self.scales.diagonal(0, 1, 2).prod(axis=1)
        squares = np.einsum("kpd,kpd->kp", z, z)
        return np.log(heights @ (1 + squares / _FREEDOM) ** (-(_FREEDOM + u.shape[1]) / 2) + 1e-300)


def _effective(log_weights: Array) -> float:
    return float(1 / np.sum(softmax(log_weights) ** 2))


class AdaptiveImportance:
    """Draws of u from a density whose envelope is roughly standard normal, and their weights.

    Every draw is weighed against all the proposals so far (Cornuet et al. 2012).
    """

    def __init__(
        self, log_density: LogDensity, size: int, lead: int, rng: np.random.Generator
    ) -> None:
        self.log_density, self.lead, self.rng = log_density, lead, rng
        self.u, self.log_p, self.log_q = np.empty((0, size)), np.empty(0), np.empty(0)
        self.proposals: list[tuple[int, Mixture]] = []

    def _add(self, number: int, mixture: Mixture) -> None:
        self.proposals.append((number, mixture))
        new = mixture.draw(number, self.rng)
        self.log_q = np.append(
            np.logaddexp(self.log_q, np.log(number) + mixture.log_density(self.u)),
            logsumexp([np.log(n) + each.log_density(new) for n, each in self.proposals], axis=0),
        )
        self.u, self.log_p = np.vstack([self.u, new]), np.append(self.log_p, self.log_density(new))

    def explore(self, centres: Array, width: float, number: int) -> Mixture:
        """Draw about `centres` (point, size), then close in on whatever has weight."""
        widths = np.where(np.arange(centres.shape[1]) < self.lead, width, 1.0)
        self._add(number, Mixture.about(centres, widths))
        for _ in range(_MOST_ROUNDS):
            log_weights = self.log_p - self.log_q
            for power in 0.85 ** np.arange(60):
                if (effective := _effective(power * log_weights)) > _SUPPORT:
                    break
            picks = self.rng.choice(len(self.u), _DRAWS, p=softmax(power * log_weights))
            mixture = Mixture.fitted(self.u[picks], self.lead, _COMPONENTS, self.rng)
            if power == 1 and effective > _SETTLED:
                break
            self._add(_DRAWS, mixture)
        return mixture.defended(self.proposals[0][1])


class IndependenceSampler(BaseChains):
    """DRAM for the leading entries, then jumps among the peaks of the likeliest source."""

    name = "dram, jumps"

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.home, size = int(np.bincount(self.which).argmax()), self.u.shape[1]
        self.map = AdaptiveImportance(self._at_home, size, self.lead, self.rng)
        self.peaks = self.map.explore(np.zeros((1, size)), _WIDE, _FIRST_DRAWS)
        self.offers = self._offers()

    def _at_home(self, u: Array) -> Array:
        return self._density(u, np.full(len(u), self.home))

    def run(self, *, max_iterations: int, target_ess: float, **options: Any) -> Draws:  # type: ignore[override]
        """A chain that sticks has found a peak that the map lacks: add it, and start afresh."""
        patience, spent = max(int(target_ess), _LEAST_PATIENCE), 0
        while True:
            limit = max_iterations - spent
            limit = patience if limit >= 2 * patience else limit
            draws = super().run(max_iterations=limit, target_ess=target_ess, **options)
            spent += limit
            if self.settled or spent >= max_iterations:
                return draws._replace(info=draws.info | {"mapped": len(self.map.u)})
            self.peaks = self.map.explore(self.u.copy(), _NARROW, _DRAWS)
            self.offers = self._offers()

    def _offers(self) -> Iterator[tuple[Array, float, float]]:
        """Jumps do not depend on the state, so they come in batches: u, log p and log(p / q)."""
        while True:
            points = self.peaks.draw(_BATCH, self.rng)
            log_p = self._at_home(points)
            yield from zip(points, log_p, log_p - self.peaks.log_density(points), strict=True)

    def _update_rest(self, learning_rate: float) -> None:
        jumps = _EASY_JUMPS if len(self.map.u) == _FIRST_DRAWS else _JUMPS
        held = self.log_p - self.peaks.log_density(self.u)
        for chain in np.flatnonzero(self.which == self.home).tolist() * jumps:
            point, log_p, ratio = next(self.offers)
            if ratio - held[chain] > -self.rng.standard_exponential():
                self.u[chain], self.log_p[chain], held[chain] = point, log_p, ratio
