"""A non-centred parameterisation, for where `centring` is not enough.

Not in the paper. Where the covariance is repaired, its factor can turn sharply as theta moves, so
the same lambda needs quite another alpha. With J = dlambda / d(latent) at that theta,

    latent = centre(theta) + R(theta)'^-1 z,    R R' = J W J' + the prior's curvature,

and the centre is a Gauss-Newton step or two from the ridge. z is then nearly standard normal at
every theta, so theta moves almost as if the rest were integrated out. The Jacobian is 1 / det R,
and the posterior is unchanged.
"""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatial_sir._compiled.kernels import kernel
from spatial_sir.inference import terms
from spatial_sir.inference.accelerated.centring import Centring
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.inference.density import HierarchicalDensity
from spatial_sir.inference.terms import NU, SPLINES, Curves
from spatial_sir.model import Array

_KEPT = 64  # conditionals: enough for each chain's own to outlast the proposals in between
_NEWTON_STEPS = 2
_PROBES = 256  # design points at which a better mode is looked for
_MOST_CLIMBS, _BETTER = 3, 1.0  # and the gain in log density that calls for another


class _Conditional(NamedTuple):
    """The Gaussian that approximates the latent variables at one theta."""

    centre: Array  # (size,), theta's entries included
    root: Array  # R, lower triangular, (latent, latent)


class _Quadratic(NamedTuple):
    """The quadratic that stands in for the log posterior, from its mode."""

    root_weight: Array  # of W, (time, site)
    target: Array  # root(W) times the lambda that the likelihood pulls toward, (time, site)
    prior: Array  # the curvature's diagonal for alpha and zeta; for nu, the posterior's


@kernel
def _normal_equations(
    latent: Array,
    m: Array,
    triangles: Array,
    by_alpha: Array,
    curves: Curves,
    quadratic: _Quadratic,
) -> tuple[Array, Array]:
    """Gauss-Newton's curvature and slope. A site's zeta touches that site alone."""
    (alphas, times, sites), splines = by_alpha.shape, curves.discrepancy
    alpha, zeta = latent[:alphas], latent[alphas:NU]
    mean = quadratic.root_weight * terms.expected_one(m, triangles, alpha, zeta, curves)
    scale, residual = quadratic.root_weight, quadratic.target - mean
    if len(zeta):
        scale = scale * np.exp(splines @ zeta.copy().reshape(-1, SPLINES).T)
    flat = by_alpha.reshape(alphas, -1) * scale.ravel()
    curvature, slope = np.diag(quadratic.prior), -quadratic.prior * latent
    curvature[:alphas, :alphas] += flat @ flat.T
    slope[:alphas] += flat @ residual.ravel()
    by_cell = flat.T.copy()
    for site, t, b in np.ndindex(len(zeta) // SPLINES, times, SPLINES):
        first, by_zeta = alphas + site * SPLINES, mean[t, site] * splines[t, b]
        slope[first + b] += by_zeta * residual[t, site]
        for a in range(alphas):
            curvature[first + b, a] += by_zeta * by_cell[t * sites + site, a]
        for c in range(b + 1):
            curvature[first + b, first + c] += by_zeta * mean[t, site] * splines[t, c]
    slope[NU] = 0
    return curvature, slope


class Whitening:
    """The density of (theta unbounded, z), for the sources that have a mode worth a chain."""

    def __init__(
        self,
        density: HierarchicalDensity,
        smooth: HierarchicalDensity,
        approximations: dict[int, Gaussian],
    ) -> None:
        self.density, self.d = density, density.d
        self.centring = Centring(density, smooth, approximations)
        self.modes = {site: approximations[site] for site in self.centring.tangents}
        self._quadratics = {site: self._quadratic(site) for site in self.modes}
        # By source and theta, the latest last
        self._kept: OrderedDict[tuple[float, ...], _Conditional] = OrderedDict()

    @classmethod
    def at_best_mode(
        cls,
        density: HierarchicalDensity,
        smooth: HierarchicalDensity,
        approximations: dict[int, Gaussian],
    ) -> "Whitening":
        """At z = 0 the density is a profile over the design: climb again from its top."""
        whitening = cls(density, smooth, approximations)
        for _ in range(_MOST_CLIMBS):
            site = max(whitening.modes, key=lambda site: whitening.modes[site].log_evidence)
            points, sources = density.design_points(site, _PROBES)
            top, mode = whitening.approximations[site], whitening.modes[site]
            heights = whitening.log_density(points, sources)
            if not heights.max() > top.log_peak + _BETTER:
                break
            [start] = whitening.onto(points[[heights.argmax()]], sources[:1])
            if (better := smooth.climb(start, site, mode.scale)).log_evidence <= mode.log_evidence:
                break
            whitening = cls(density, smooth, whitening.modes | {site: better})
        return whitening

    @property
    def approximations(self) -> dict[int, Gaussian]:
        """Laplace's, in the new variables."""
        return {
            site: Gaussian(
                np.pad(g.mode[: self.d], (0, len(g.mode) - self.d)),
                linalg.block_diag(g.scale[: self.d, : self.d], np.eye(len(g.mode) - self.d)),
                g.log_peak + np.log(np.diag(g.scale)[self.d :]).sum(),
            )
            for site, g in self.modes.items()
        }

    def _quadratic(self, site: int) -> _Quadratic:
        tangent, shape = self.centring.tangents[site], self.density.counts.shape
        root_weight, prior = np.sqrt(tangent.weight), self.density.prior_curvature(tangent.mode)
        prior[NU] = self.modes[site].scale[NU, NU] ** -2
        target = root_weight * tangent.mean + tangent.score
        return _Quadratic(root_weight.reshape(shape), target.reshape(shape), prior[self.d :])

    def _new_conditional(self, x: Array, site: int, m: Array, triangles: Array) -> _Conditional:
        """From x on the ridge."""
        d, curves = self.d, self.density.curves
        by_alpha = terms.alpha_derivatives(triangles, curves)
        # lambda is linear in alpha, so without zeta one step is all there is to take.
        for _ in range(_NEWTON_STEPS if x[self.density.zeta].size else 1):
            curvature, slope = _normal_equations(
                x[d:], m, triangles, by_alpha, curves, self._quadratics[site]
            )
            root, failed = linalg.lapack.dpotrf(curvature, lower=True)
            if failed or not np.isfinite(slope).all():  # as the closure does: any scaling is valid
                return _Conditional(np.append(x[:d], self.modes[site].mode[d:]), np.eye(len(slope)))
            x[d:] += linalg.lapack.dpotrs(root, slope, lower=True)[0]
        return _Conditional(x, root)

    def _conditionals(self, x: Array, source: Array) -> list[_Conditional]:
        d, keys = self.d, list(map(tuple, np.column_stack([source, x[:, : self.d]]).tolist()))
        if new := [k for k, key in enumerate(keys) if key not in self._kept]:
            leading, sites = x[new, :d], source[new]
            tangents = [self.centring.tangents[site] for site in sites]
            on_line = np.array(
                [t.mode + (u - t.mode[:d]) @ t.line for t, u in zip(tangents, leading, strict=True)]
            )
            on_line[:, :d] = leading
            starts = self.centring.onto(on_line, sites)
            m, triangles, _ = self.density.kriged(self.density.theta(starts), sites)
            for k, *point in zip(new, starts, sites, m, triangles, strict=True):
                self._kept[keys[k]] = self._new_conditional(*point)
        conditionals = [self._kept[key] for key in keys]
        for key in keys:
            self._kept.move_to_end(key)
        while len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return conditionals

    def _placed(self, x: Array, conditionals: list[_Conditional]) -> Array:
        out = np.array([conditional.centre for conditional in conditionals])
        for row, z, conditional in zip(out, x[:, self.d :], conditionals, strict=True):
            row[self.d :] += linalg.blas.dtrsv(conditional.root, z, lower=True, trans=True)
        return out

    def onto(self, x: Array, source: Array) -> Array:
        """The model's own x (point, size)."""
        return self._placed(x, self._conditionals(x, source))

    def log_density(self, x: Array, source: Array) -> Array:
        conditionals = self._conditionals(x, source)
        volumes = [np.log(conditional.root.diagonal()).sum() for conditional in conditionals]
        return self.density(self._placed(x, conditionals), source) - volumes

    def gradient(self, x: Array, source: Array) -> Array:
        """In z; it is 0 in theta's entries."""
        conditionals = self._conditionals(x, source)
        gradient = self.density.latent_gradient(self._placed(x, conditionals), source)
        for row, conditional in zip(gradient, conditionals, strict=True):
            row[self.d :] = linalg.blas.dtrsv(conditional.root, row[self.d :], lower=True)
        return gradient
