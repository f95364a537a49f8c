"""The posterior density of the paper's hierarchical model, and the search for its mode.

Section 3.4, equations (8a) and (8b), with that section's priors:

    y(t, s) ~ negative binomial with mean lambda = p_s (X(t - 1, s) - X(t, s)), variance nu lambda
    X(t) = mu_X(t; theta, S0) + Phi(t; theta, S0) alpha B(t),    alpha ~ N(0, 1),  (L_s, splines)

`mean_only` sets alpha to 0. `discrepancy` multiplies lambda by exp(B_m(t) zeta_s), with
zeta ~ N(0, sigma^2) and sigma^2 ~ InvGamma(10, 10): Appendix H, equations (49) and (50), which
as printed apply p twice.
"""

from functools import partial
from typing import Literal

import numpy as np
from scipy import special
from scipy.interpolate import BSpline

from spatial_sir.emulator.emulator import Emulator, Weights
from spatial_sir.inference import terms
from spatial_sir.inference.accelerated.laplace import Gaussian, ascend, jacobian, positive_definite
from spatial_sir.inference.priors import PAPERS_NU, Priors
from spatial_sir.inference.terms import (
    LEAST_LOG_EXCESS,
    NU,
    SHARPNESS,
    SPLINES,
    ZETA_SCALE,
    ZETA_SHAPE,
    Curves,
    NuPrior,
)
from spatial_sir.model import Array, Model
from spatial_sir.process.counts import SMALLEST_MEAN

Variant = Literal["full", "mean_only", "discrepancy"]

# A source whose first, rough climb ends this far below another's, in log density, is left there.
# The finer climbs gain up to about 20, which would still leave it hopeless.
_OUTCLIMBED = 80


def spline_basis(times: Array) -> Array:
    """B of equation (8b): cubic B-splines with an intercept and even knots, (time, SPLINES)."""
    knots = np.pad(np.linspace(times[0], times[-1], SPLINES - 2), 3, mode="edge")
    return BSpline.design_matrix(times, knots, 3).toarray()


class HierarchicalDensity:
    """Maps x (point, size) and source (point,) to the log posterior, up to a constant.

    x is (theta unbounded, alpha, zeta, log(nu - 1)); sigma^2 is integrated out. The design spans
    -2 to 2 in x, and theta is linear in x except close to its ends: a logit would bend the thin
    ridges that these posteriors have.
    """

    def __init__(
        self, counts: Array, model: Model, emulator: Emulator, variant: Variant, priors: Priors
    ) -> None:
        self.counts, self.model, self.emulator, self.priors = counts, model, emulator, priors
        bases, times, d = emulator.bases, emulator.times, len(model.parameter_names)
        alphas = 0 if variant == "mean_only" else emulator.ranks.cov_space * SPLINES
        zetas = model.n_sites * SPLINES if variant == "discrepancy" else 0
        self.d, self._size = d, d + alphas + zetas + 1
        self.alpha, self.zeta = slice(d, d + alphas), slice(d + alphas, NU)
        self._alphas, self._has_zeta, self._cells = alphas, zetas > 0, counts.flatten()
        self._bounds = np.ascontiguousarray(emulator.design.bounds, dtype=float)
        nu_mean, nu_sd = priors.nu or PAPERS_NU
        self.nu_prior = NuPrior(float(nu_mean), float(nu_sd) ** 2)

        splines = spline_basis(times)
        splines /= np.linalg.norm(splines, axis=1, keepdims=True)  # so that Var X(t) = Phi Phi'
        products = (bases.cov_time[:, :, None] * splines[:, None]).reshape(len(times), -1)
        curves = Curves(
            mean_time=-np.diff(bases.mean_time, axis=0),
            mean_sites=bases.mean_space.T * model.reporting_rate,
            latent_time=-np.diff(products, axis=0),
            latent_sites=bases.cov_space.T * model.reporting_rate,
            discrepancy=spline_basis(times[1:]) if zetas else np.empty((0, SPLINES)),
        )
        self.curves = Curves(*map(np.ascontiguousarray, curves))
        self._last: tuple[bytes, Weights] | None = None
        self.evaluated = self.in_rejected_region = 0

    def theta(self, x: Array) -> Array:
        flat = terms.thetas(x.reshape(-1, x.shape[-1]), self._bounds)
        return flat.reshape(*x.shape[:-1], self.d)

    def unbounded(self, theta: Array) -> Array:
        """The leading entries of x for each theta, but for the bend at the ends of the design."""
        return 4 * (theta - self._bounds[:, 0]) / np.ptp(self._bounds, axis=1) - 2

    def kriged(self, theta: Array, source: Array) -> Weights:
        key = theta.tobytes() + source.tobytes()
        if self._last is None or self._last[0] != key:  # most updates leave theta alone
            self._last = key, self.emulator.weights(theta, source, self._alphas > 0)
        return self._last[1]

    def expected(self, theta: Array, source: Array, alpha: Array, zeta: Array) -> Array:
        """lambda (point, time, site), from X of equation (8b); NaN where the closure fails."""
        latent = (np.array(part).reshape(len(theta), -1) for part in (alpha, zeta))
        return terms.expected_counts(self.kriged(theta, source), *latent, self.curves)

    def expected_at(self, x: Array, source: Array) -> Array:
        return self.expected(self.theta(x), source, x[:, self.alpha], x[:, self.zeta])

    def _log_prior(self, x: Array) -> Array:
        """With the Jacobians of theta(x) and of log(nu - 1)."""
        latent = terms.latent_log_priors(x, self.d, self._alphas, self.nu_prior)
        return latent + self.priors.log_density(self.model, self.theta(x))

    def __call__(self, x: Array, source: Array) -> Array:
        theta = self.theta(x)
        kriged = self.kriged(theta, source)
        self.evaluated += len(x)
        self.in_rejected_region += int(kriged.rejected.sum())
        rest = terms.log_posteriors(
            x, self.d, self._alphas, self.nu_prior, kriged, self.curves, self._cells
        )
        return rest + self.priors.log_density(self.model, theta)

    def walk_alpha(self, x: Array, source: Array, moves: Array, bars: Array) -> Array:
        """`terms.walk_alpha` at each x, for the last entries of alpha: all are (point, entry)."""
        kriged, means = self.kriged(self.theta(x), source), self.expected_at(x, source)
        entries, moved = moves.shape[1], np.zeros(moves.shape, dtype=bool)
        for i in np.flatnonzero(~kriged.rejected):
            by_alpha = self._alpha_derivatives(x[i], kriged.triangles[i])[-entries:]
            alpha, nu = x[i, self.alpha][-entries:], 1 + np.exp(max(x[i, NU], LEAST_LOG_EXCESS))
            moved[i] = terms.walk_alpha(
                alpha, moves[i], bars[i], means[i].ravel(), by_alpha, self._cells, nu
            )
        self.evaluated += moves.size
        return moved

    def latent_gradient(self, x: Array, source: Array) -> Array:
        """The gradient (point, size) with theta held, which is 0 in theta's own entries."""
        alpha, zeta, excess = x[:, self.alpha], x[:, self.zeta], np.exp(x[:, NU])
        mean, y = self.expected_at(x, source), self.counts
        nu, size = 1 + excess, np.maximum(mean, SMALLEST_MEAN) / excess[:, None, None]
        by_size = special.digamma(size + y) - special.digamma(size) - np.log(nu)[:, None, None]
        by_size[:, np.isnan(y)] = 0
        by_mean = by_size * (mean > SMALLEST_MEAN) / excess[:, None, None]

        gradient = np.zeros_like(x)
        by_nu = (y - size * excess[:, None, None]) / nu[:, None, None] - size * by_size
        prior_pull = excess * (nu - self.nu_prior.mean) / self.nu_prior.variance
        gradient[:, NU] = np.nansum(by_nu, axis=(1, 2)) + 1 - prior_pull
        if self._has_zeta:
            pull = (ZETA_SHAPE + zeta.shape[1] / 2) / (ZETA_SCALE + (zeta**2).sum(axis=1) / 2)
            by_zeta = (by_mean * mean).mT @ self.curves.discrepancy
            gradient[:, self.zeta] = by_zeta.reshape(zeta.shape) - pull[:, None] * zeta
            by_mean *= np.exp(self.curves.discrepancy @ zeta.reshape(len(x), -1, SPLINES).mT)
        if self._alphas:
            factors = self.emulator.bases.square(self.kriged(self.theta(x), source).triangles)
            by_weight = self.curves.latent_time.T @ by_mean @ self.curves.latent_sites.T
            by_alpha = (by_weight.reshape(*factors.shape[:2], SPLINES, -1) @ factors).sum(axis=1)
            gradient[:, self.alpha] = by_alpha.mT.reshape(alpha.shape) - alpha
        return gradient

    def _alpha_derivatives(self, x: Array, triangles: Array) -> Array:
        """dlambda / dalpha (entry, cell) at one x, where M is `triangles`."""
        by_alpha = terms.alpha_derivatives(triangles, self.curves)
        if self._has_zeta:
            by_alpha *= np.exp(self.curves.discrepancy @ x[self.zeta].reshape(-1, SPLINES).T)
        return by_alpha.reshape(self._alphas, -1)

    def _latent_derivatives(self, x: Array, source: int, mean: Array) -> Array:
        """dlambda / dx (size, cell) at one x, where lambda is `mean`; 0 in theta and in nu."""
        times, sites = self.counts.shape
        derivatives = np.zeros((len(x), times * sites))
        if self._alphas:
            [triangles] = self.kriged(self.theta(x[None]), np.array([source])).triangles
            derivatives[self.alpha] = self._alpha_derivatives(x, triangles)
        for site, by_zeta in enumerate(derivatives[self.zeta].reshape(-1, SPLINES, times, sites)):
            by_zeta[..., site] = self.curves.discrepancy.T * mean[site::sites]
        return derivatives if np.isfinite(derivatives).all() else np.nan_to_num(derivatives)

    def linearised(self, x: Array, source: int, scale: Array) -> tuple[Array, Array, Array]:
        """lambda (cell,), its derivatives J (size, cell), and each cell's curvature W (cell,).

        Those in theta are secants across the leading columns of `scale`, the posterior's width:
        shorter steps would measure the jumps where kriging changes neighbours.
        """

        def expected(points: Array) -> Array:
            return self.expected_at(points, np.full(len(points), source)).reshape(len(points), -1)

        d, steps = self.d, scale.T[: self.d].copy()
        for _ in range(6):  # a secant that reaches where the closure fails is shortened
            ends = expected(np.vstack([x + steps, x - steps]))
            if not (too_far := np.isnan(ends[:d, 0] + ends[d:, 0])).any():
                break
            steps[too_far] /= 3
        mean, y, excess = expected(x[None])[0], self._cells, np.exp(x[NU])
        derivatives = self._latent_derivatives(x, source, mean)
        changes = np.nan_to_num((ends[:d] - ends[d:]) / 2, nan=0, posinf=0, neginf=0)
        derivatives[:d] = np.linalg.inv(steps[:, :d]) @ (changes - steps[:, d:] @ derivatives[d:])
        derivatives[:, (mean < SMALLEST_MEAN) | np.isnan(y)] = 0
        size, y = np.maximum(mean, SMALLEST_MEAN) / excess, np.nan_to_num(y)
        # The difference of two trigammas, from psi'(r) ~ 1 / r^2 + 1 / (r + 1/2).
        weight = 1 / size**2 + 1 / (size + 0.5) - 1 / (size + y) ** 2 - 1 / (size + y + 0.5)
        return mean, derivatives, weight / excess**2

    def score(self, x: Array, mean: Array) -> Array:
        """The derivative of the log-likelihood in each lambda (cell,), at one x."""
        y, nu = np.nan_to_num(self._cells), 1 + np.exp(x[NU])
        size = np.maximum(mean, SMALLEST_MEAN) / (nu - 1)
        return (special.digamma(size + y) - special.digamma(size) - np.log(nu)) / (nu - 1)

    def prior_curvature(self, x: Array) -> Array:
        """A positive stand-in for its diagonal (size,), at one x."""
        prior, beyond = np.ones(len(x)), np.minimum(SHARPNESS * (np.abs(x[: self.d]) - 2), 4)
        prior[: self.d] = 0.5 + (SHARPNESS / 2 / np.cosh(beyond / 2)) ** 2
        zeta = x[self.zeta]
        prior[self.zeta] = (ZETA_SHAPE + len(zeta) / 2) / (ZETA_SCALE + zeta @ zeta / 2)
        return prior

    def _slope(self, x: Array, source: int, scale: Array) -> tuple[Array, Array]:
        """The gradient, and the Gauss-Newton curvature J W J' plus the prior's."""
        mean, derivatives, weight = self.linearised(x, source, scale)
        gradient = derivatives @ self.score(x, mean) + jacobian(self._log_prior, x, 1e-5)[:, 0]
        curvature = (derivatives * weight) @ derivatives.T + np.diag(self.prior_curvature(x))

        # nu is nearly orthogonal to the mean, so it is differenced alone.
        nearby = x + np.outer([-0.01, 0, 0.01], np.eye(len(x))[NU])
        below, here, above = self(nearby, np.full(3, source))
        gradient[NU] = (above - below) / 0.02
        curvature[NU, NU] = max((2 * here - above - below) / 1e-4, abs(gradient[NU]), 0.5)
        return gradient, positive_definite(curvature, 1e-2)

    def design_points(self, source: int, size: int) -> tuple[Array, Array]:
        """x and the source at the first `size` of its kept design points, with all else 0."""
        design = self.emulator.design
        points = design.theta[(design.source == source) & ~self.emulator.rejected][:size]
        x = np.zeros((len(points), self._size))
        x[:, : self.d] = self.unbounded(points)
        return x, np.full(len(points), source)

    def approximate(self, source: int, rival: float = -np.inf) -> Gaussian:
        """Climb from the design point whose mean fits best."""
        x, sources = self.design_points(source, 64)
        mean = np.maximum(self.expected_at(x, sources), 1)
        x[:, NU] = np.log(np.nanmean((self.counts - mean) ** 2 / mean, axis=(1, 2)).min() + 0.1)
        x[:, NU] = np.minimum(x[:, NU], 5)
        return self.climb(x[self(x, sources).argmax()], source, 0.02 * np.eye(self._size), rival)

    def climb(self, start: Array, source: int, scale: Array, rival: float = -np.inf) -> Gaussian:
        """From a guess at the posterior's `scale`; only roughly, if far below `rival`."""
        for tolerance in (10, 0.3, 0.1, 0.1):
            gaussian = ascend(
                lambda x: self(x, np.full(len(x), source)),
                partial(self._slope, source=source, scale=scale),
                start,
                tolerance=tolerance,
                iterations=60,
            )
            if gaussian.log_peak < rival - _OUTCLIMBED:
                break
            start, scale = gaussian.mode, gaussian.scale
        return gaussian
