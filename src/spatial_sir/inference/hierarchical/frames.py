"""A change of variables for where `ridge` is not enough: a frame for the latent ones at each theta.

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
from spatial_sir.inference.hierarchical import terms
from spatial_sir.inference.hierarchical.density import HierarchicalDensity
from spatial_sir.inference.hierarchical.ridge import Ridge
from spatial_sir.inference.hierarchical.terms import NU, SPLINES, Curves
from spatial_sir.inference.samplers.laplace import Gaussian
from spatial_sir.model import Array

_KEPT = 64  # frames: enough for each chain's own to outlast the proposals in between
_NEWTON_STEPS = 2
_PROBES = 256  # design points at which a better mode is looked for
_MOST_CLIMBS, _BETTER = 3, 1.0  # and the gain in log density that calls for another


class _Frame(NamedTuple):
    centre: Array  # (size,), theta's entries included
    root: Array  # R, lower triangular, (latent, latent)


class _Bowl(NamedTuple):
    """The quadratic that stands in for the log posterior, from its mode."""

    root_weight: Array  # of W, (time, site)
    target: Array  # root(W) times the lambda that the likelihood pulls toward, (time, site)
    prior: Array  # the curvature's diagonal for alpha and zeta; for nu, the posterior's


@kernel
def _normal_equations(
    latent: Array, m: Array, triangles: Array, by_alpha: Array, curves: Curves, bowl: _Bowl
) -> tuple[Array, Array]:
    """Gauss-Newton's curvature and slope. A site's zeta touches that site alone."""
    (alphas, times, sites), splines = by_alpha.shape, curves.discrepancy
    alpha, zeta = latent[:alphas], latent[alphas:NU]
    mean = bowl.root_weight * terms.expected_one(m, triangles, alpha, zeta, curves)
    scale, residual = bowl.root_weight, bowl.target - mean
    if len(zeta):
        scale = scale * np.exp(splines @ zeta.copy().reshape(-1, SPLINES).T)
    flat = by_alpha.reshape(alphas, -1) * scale.ravel()
    curvature, slope = np.diag(bowl.prior), -bowl.prior * latent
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


class Frames:
    """The density of (theta unbounded, z), for the sources that have a mode worth a chain."""

    def __init__(
        self,
        density: HierarchicalDensity,
        smooth: HierarchicalDensity,
        approximations: dict[int, Gaussian],
    ) -> None:
        self.density, self.d = density, density.d
        self.ridge = Ridge(density, smooth, approximations)
        self.modes = {site: approximations[site] for site in self.ridge.tangents}
        self._bowls = {site: self._bowl(site) for site in self.modes}
        # By source and theta, the latest last
        self._kept: OrderedDict[tuple[float, ...], _Frame] = OrderedDict()

    @classmethod
    def at_best_mode(
        cls,
        density: HierarchicalDensity,
        smooth: HierarchicalDensity,
        approximations: dict[int, Gaussian],
    ) -> "Frames":
        """Frames show how high the posterior is all over the design: climb again from the top."""
        frames = cls(density, smooth, approximations)
        for _ in range(_MOST_CLIMBS):
            site = max(frames.modes, key=lambda site: frames.modes[site].log_evidence)
            points, sources = density.design_points(site, _PROBES)
            top, mode = frames.approximations[site], frames.modes[site]
            heights = frames.log_density(points, sources)
            if not heights.max() > top.log_peak + _BETTER:
                break
            [start] = frames.onto(points[[heights.argmax()]], sources[:1])
            if (better := smooth.climb(start, site, mode.scale)).log_evidence <= mode.log_evidence:
                break
            frames = cls(density, smooth, frames.modes | {site: better})
        return frames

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

    def _bowl(self, site: int) -> _Bowl:
        tangent, shape = self.ridge.tangents[site], self.density.counts.shape
        root_weight, prior = np.sqrt(tangent.weight), self.density.prior_curvature(tangent.mode)
        prior[NU] = self.modes[site].scale[NU, NU] ** -2
        target = root_weight * tangent.mean + tangent.score
        return _Bowl(root_weight.reshape(shape), target.reshape(shape), prior[self.d :])

    def _new_frame(self, x: Array, site: int, m: Array, triangles: Array) -> _Frame:
        """From x on the ridge."""
        d, curves = self.d, self.density.curves
        by_alpha = terms.alpha_derivatives(triangles, curves)
        # lambda is linear in alpha, so without zeta one step is all there is to take.
        for _ in range(_NEWTON_STEPS if x[self.density.zeta].size else 1):
            curvature, slope = _normal_equations(
                x[d:], m, triangles, by_alpha, curves, self._bowls[site]
            )
            root, failed = linalg.lapack.dpotrf(curvature, lower=True)
            if failed or not np.isfinite(slope).all():  # as the closure does: any frame is valid
                return _Frame(np.append(x[:d], self.modes[site].mode[d:]), np.eye(len(slope)))
            x[d:] += linalg.lapack.dpotrs(root, slope, lower=True)[0]
        return _Frame(x, root)

    def _frames(self, x: Array, source: Array) -> list[_Frame]:
        d, keys = self.d, list(map(tuple, np.column_stack([source, x[:, : self.d]]).tolist()))
        if new := [k for k, key in enumerate(keys) if key not in self._kept]:
            leading, sites = x[new, :d], source[new]
            tangents = [self.ridge.tangents[site] for site in sites]
            on_line = np.array(
                [t.mode + (u - t.mode[:d]) @ t.line for t, u in zip(tangents, leading, strict=True)]
            )
            on_line[:, :d] = leading
            starts = self.ridge.onto(on_line, sites)
            m, triangles, _ = self.density.kriged(self.density.theta(starts), sites)
            for k, *point in zip(new, starts, sites, m, triangles, strict=True):
                self._kept[keys[k]] = self._new_frame(*point)
        frames = [self._kept[key] for key in keys]
        for key in keys:
            self._kept.move_to_end(key)
        while len(self._kept) > _KEPT:
            self._kept.popitem(last=False)
        return frames

    def _placed(self, x: Array, frames: list[_Frame]) -> Array:
        out = np.array([frame.centre for frame in frames])
        for row, z, frame in zip(out, x[:, self.d :], frames, strict=True):
            row[self.d :] += linalg.blas.dtrsv(frame.root, z, lower=True, trans=True)
        return out

    def onto(self, x: Array, source: Array) -> Array:
        """The model's own x (point, size)."""
        return self._placed(x, self._frames(x, source))

    def log_density(self, x: Array, source: Array) -> Array:
        frames = self._frames(x, source)
        volumes = [np.log(frame.root.diagonal()).sum() for frame in frames]
        return self.density(self._placed(x, frames), source) - volumes

    def gradient(self, x: Array, source: Array) -> Array:
        """In z; it is 0 in theta's entries."""
        frames = self._frames(x, source)
        gradient = self.density.latent_gradient(self._placed(x, frames), source)
        for row, frame in zip(gradient, frames, strict=True):
            row[self.d :] = linalg.blas.dtrsv(frame.root, row[self.d :], lower=True)
        return gradient
