"""A change of variables that centres alpha on its conditional mode, given theta.

Not in the paper, whose Appendix D.2 describes the slow mixing that this cures.

The data pin down lambda, so alpha must make up for any change in theta. Laplace's approximation
does that along a line. The true ridge is curved, and has steps where kriging changes neighbours.
So the latent variables are shifted by what it takes to undo lambda's departure from linearity:

    shift(theta) = C J W (lambda_linear(theta) - lambda(line(theta))),

with C their covariance given theta, and J and W as in `HierarchicalDensity.linearised`. The shift
depends on theta alone, so its Jacobian is 1 and the posterior is unchanged. Without a discrepancy,
lambda is linear in m and in M alpha, so C J W is applied to their curves once and for all.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.inference import terms
from spatial_sir.inference.accelerated.laplace import HOPELESS, Gaussian
from spatial_sir.inference.density import HierarchicalDensity
from spatial_sir.model import Array


class _Tangent(NamedTuple):
    mode: Array
    line: Array  # dx / dtheta, (parameter, size)
    mean: Array  # lambda at the mode, (cell,)
    gain: Array  # (C J W)', (cell, latent)
    linear: Array  # lambda at the mode and its slopes along the line, times the gain
    by_mean: Array  # the gain for each entry of m, (J_t x J_s, latent)
    by_latent: Array  # and of M alpha, (L_s x L_t x spline, latent)
    weight: Array  # W, and 0 where lambda has no effect, (cell,)
    score: Array  # of the log-likelihood in lambda, over the root of W, (cell,)


class Centring:
    """The shift for `density`, from the approximations to `smooth`, its stand-in without steps."""

    def __init__(
        self,
        density: HierarchicalDensity,
        smooth: HierarchicalDensity,
        approximations: dict[int, Gaussian],
    ) -> None:
        self.density, self.tangents, d = density, {}, density.d
        best = max((g.log_peak for g in approximations.values()), default=0.0)
        for source, (mode, scale, log_peak) in approximations.items():
            if log_peak > best - HOPELESS:  # no chain will stay at any other source
                mean, derivatives, weight = smooth.linearised(mode, source, scale)
                line = np.linalg.solve(scale[:d, :d].T, scale[:, :d].T)
                gain = (derivatives * weight).T @ (scale[:, d:] @ scale[d:, d:].T)
                weight = np.maximum(weight, 0) * derivatives.any(axis=0)
                score = smooth.score(mode, mean) / np.sqrt(np.where(weight > 0, weight, np.inf))
                linear = np.vstack([mean, line @ derivatives]) @ gain
                self.tangents[source] = _Tangent(
                    mode, line, mean, gain, linear, *self._by_curve(gain), weight, score
                )

    def _by_curve(self, gain: Array) -> tuple[Array, Array]:
        curves, cells = self.density.curves, gain.T.reshape(-1, *self.density.counts.shape)
        by_mean = curves.mean_time.T @ cells @ curves.mean_sites.T
        by_latent = curves.latent_sites @ cells.mT @ curves.latent_time
        return by_mean.reshape(len(cells), -1).T, by_latent.reshape(len(cells), -1).T

    def _gained(self, x: Array, source: Array, tangent: _Tangent) -> Array:
        """lambda at x times the gain, (point, latent)."""
        density, alpha = self.density, x[:, self.density.alpha]
        if x[:, density.zeta].size or not alpha.size:
            return density.expected_at(x, source).reshape(len(x), -1) @ tangent.gain
        m, triangles, _ = density.kriged(density.theta(x), source)
        latent = np.array(list(map(terms.latent_weights, triangles, alpha))).reshape(len(x), -1)
        return m.reshape(len(x), -1) @ tangent.by_mean + latent @ tangent.by_latent

    def log_density(self, x: Array, source: Array) -> Array:
        return self.density(self.onto(x, source), source)

    def onto(self, x: Array, source: Array) -> Array:
        """x (point, size), with its latent variables shifted."""
        x, d = x.copy(), self.density.d
        distinct = set(source.tolist())
        for site in self.tangents.keys() & distinct:
            these = slice(None) if len(distinct) == 1 else source == site  # a slice is quicker
            tangent = self.tangents[site]
            move = x[these, :d] - tangent.mode[:d]
            on_line = tangent.mode + move @ tangent.line
            on_line[:, :d] = x[these, :d]  # to the last bit, so that the kriging is reused
            linear = tangent.linear[0] + move @ tangent.linear[1:]
            x[these, d:] += linear - self._gained(on_line, source[these], tangent)
        return x
