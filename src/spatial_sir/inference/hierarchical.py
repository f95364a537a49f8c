"""The paper's hierarchical model for the counts, on top of an emulator.

    y(t, s) ~ negative binomial with mean lambda = p_s (X(t - 1, s) - X(t, s)), variance nu lambda
    X(t) = mu_X(t; theta, S0) + Phi(t; theta, S0) alpha B(t),    alpha ~ N(0, 1),  (L_s, splines)

`mean_only` sets alpha to 0. `discrepancy` multiplies lambda by exp(B_m(t) zeta_s), with
zeta ~ N(0, sigma^2) and sigma^2 ~ InvGamma(10, 10).
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import BSpline
from threadpoolctl import threadpool_limits

from spatial_sir.emulator import Emulator
from spatial_sir.inference.chains import Chains, OneAtATime
from spatial_sir.inference.laplace import Gaussian, ascend, jacobian, positive_definite
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.model import Array, Model, Seed, checked_counts
from spatial_sir.process.counts import SMALLEST_MEAN, log_likelihood

SPLINES = 5
NU_MEAN, NU_VARIANCE = 3.0, 25.0  # a normal prior, cut off at 1
ZETA_SHAPE, ZETA_SCALE = 10.0, 10.0
_EDGE = 0.01  # a draw within this share of a range's end is at the edge


def spline_basis(times: Array) -> Array:
    """Cubic B-splines with an intercept and evenly spaced knots, (time, SPLINES)."""
    knots = np.pad(np.linspace(times[0], times[-1], SPLINES - 2), 3, mode="edge")
    return BSpline.design_matrix(times, knots, 3).toarray()


class HierarchicalModel:
    """The posterior for counts (time, site), which follow the emulator's `times[1:]`.

    It is a density over x = (theta as logits within the design, alpha, zeta, log(nu - 1)) and
    the source. sigma^2 is integrated out.
    """

    def __init__(
        self,
        counts: ArrayLike,
        model: Model,
        emulator: Emulator,
        variant: Literal["full", "mean_only", "discrepancy"] = "full",
        *,
        priors: Priors | None = None,
    ) -> None:
        if variant not in ("full", "mean_only", "discrepancy"):
            raise ValueError(f"variant must be full, mean_only or discrepancy, not {variant!r}")
        self.counts = checked_counts(counts, model)
        self.model, self.emulator, self.priors = model, emulator, priors or Priors()
        bases, times, d = emulator.bases, emulator.times, len(model.parameter_names)
        shape = (len(times) - 1, len(bases.mean_space))
        if self.counts.shape != shape or len(emulator.design.bounds) != d:
            raise ValueError(
                f"the emulator is for counts of shape {shape} and {len(emulator.design.bounds)} "
                f"parameters, but these are {self.counts.shape} and {d}"
            )
        alphas = 0 if variant == "mean_only" else emulator.ranks.cov_space * SPLINES
        zetas = model.n_sites * SPLINES if variant == "discrepancy" else 0
        self._d, self._size = d, d + alphas + zetas + 1
        self._alpha, self._zeta = slice(d, d + alphas), slice(d + alphas, -1)
        self._has_alpha, self._has_zeta = alphas > 0, zetas > 0
        self._lower, self._width = emulator.design.bounds[:, 0], np.ptp(emulator.design.bounds, 1)

        # lambda is a product of fixed curves in time and coefficients that depend on x.
        splines = spline_basis(times)
        splines /= np.linalg.norm(splines, axis=1, keepdims=True)  # so that Var X(t) = Phi Phi'
        products = (bases.cov_time[:, :, None] * splines[:, None]).reshape(len(times), -1)
        self._mean_curves = -np.diff(bases.mean_time, axis=0)
        self._latent_curves = -np.diff(products, axis=0)
        self._discrepancy_curves = spline_basis(times[1:]) if zetas else np.empty(0)
        self._mean_sites = bases.mean_space.T * model.reporting_rate
        self._latent_sites = bases.cov_space.T * model.reporting_rate
        self._last: tuple[bytes, Array, Array, Array] | None = None
        self._evaluated = self._in_rejected_region = 0

    def _theta(self, x: Array) -> Array:
        return self._lower + self._width * special.expit(x[..., : self._d])

    def _expected(self, theta: Array, source: Array, alpha: Array, zeta: Array) -> Array:
        """lambda (point, time, site); NaN where the closure fails."""
        key = theta.tobytes() + source.tobytes()
        if self._last is None or self._last[0] != key:  # most updates leave theta alone
            m, triangles, rejected = self.emulator._interpolate(theta, source)
            mean = self._mean_curves @ (m @ self._mean_sites)
            self._last = key, mean, self.emulator.bases.square(triangles), rejected
        _, expected, factors, rejected = self._last
        if self._has_alpha:
            rank = factors.shape[-1]
            weights = alpha.reshape(len(theta), 1, rank, SPLINES).mT @ factors.mT
            by_site = weights.reshape(len(theta), -1, rank) @ self._latent_sites
            expected = expected + self._latent_curves @ by_site
        if self._has_zeta:
            curves = self._discrepancy_curves @ zeta.reshape(len(theta), -1, SPLINES).mT
            expected = expected * np.exp(curves)
        return np.where(rejected[:, None, None], np.nan, expected) if rejected.any() else expected

    def _expected_at(self, x: Array, source: Array) -> Array:
        return self._expected(self._theta(x), source, x[:, self._alpha], x[:, self._zeta])

    def _log_prior(self, x: Array) -> Array:
        """With the Jacobians of the logits and of log(nu - 1)."""
        log_p = self.priors.log_density(self.model, self._theta(x))
        logits = np.abs(x[:, : self._d])
        log_p -= (logits + 2 * np.log1p(np.exp(-logits))).sum(axis=1)
        log_p += x[:, -1] - (1 + np.exp(x[:, -1]) - NU_MEAN) ** 2 / (2 * NU_VARIANCE)
        log_p -= 0.5 * (x[:, self._alpha] ** 2).sum(axis=1)
        if self._has_zeta:
            zeta = x[:, self._zeta]
            log_p -= (ZETA_SHAPE + zeta.shape[1] / 2) * np.log(ZETA_SCALE + (zeta**2).sum(1) / 2)
        return log_p

    def _log_density(self, x: Array, source: Array) -> Array:
        log_p, counts = self._log_prior(x), self.counts.ravel()
        expected = self._expected_at(x, source).reshape(len(x), -1)
        for i, nu in enumerate(1 + np.exp(np.maximum(x[:, -1], -25))):
            rejected = np.isnan(expected[i, 0])
            log_p[i] += -np.inf if rejected else log_likelihood(counts, expected[i], nu)
            self._in_rejected_region += rejected
        self._evaluated += len(x)
        return np.where(np.isnan(log_p), -np.inf, log_p)

    def _slope(self, x: Array, source: int) -> tuple[Array, Array]:
        """The gradient, and the Gauss-Newton curvature J' W J plus the prior's."""
        seen = ~np.isnan(self.counts)
        y, nu = self.counts[seen], 1 + np.exp(x[-1])

        def expected(points: Array) -> Array:
            return self._expected_at(points, np.full(len(points), source))[:, seen]

        # Wide steps in theta pass over the small jumps where kriging changes neighbours.
        derivatives = jacobian(expected, x, np.where(np.arange(len(x)) < self._d, 1e-2, 1e-4))
        mean = expected(x[None])[0]
        derivatives[:, mean < SMALLEST_MEAN] = 0
        size = np.maximum(mean, SMALLEST_MEAN) / (nu - 1)
        score = (special.digamma(size + y) - special.digamma(size) - np.log(nu)) / (nu - 1)
        # The difference of two trigammas, from psi'(r) ~ 1 / r^2 + 1 / (r + 1/2).
        weight = 1 / size**2 + 1 / (size + 0.5) - 1 / (size + y) ** 2 - 1 / (size + y + 0.5)
        gradient = derivatives @ score + jacobian(self._log_prior, x, 1e-5)[:, 0]
        prior = np.ones(len(x))
        prior[: self._d] = 0.5 / np.cosh(x[: self._d] / 2) ** 2 + 0.05
        if self._has_zeta:
            zeta = x[self._zeta]
            prior[self._zeta] = (ZETA_SHAPE + len(zeta) / 2) / (ZETA_SCALE + zeta @ zeta / 2)
        curvature = (derivatives * (weight / (nu - 1) ** 2)) @ derivatives.T + np.diag(prior)

        # nu is nearly orthogonal to the mean, so it is differenced alone.
        nearby = x + np.outer([-0.01, 0, 0.01], np.eye(len(x))[-1])
        below, here, above = self._log_density(nearby, np.full(3, source))
        gradient[-1] = (above - below) / 0.02
        curvature[-1, -1] = max((2 * here - above - below) / 1e-4, abs(gradient[-1]), 0.5)
        return gradient, positive_definite(curvature, 1e-2)

    def _approximate(self, source: int, rival: float) -> Gaussian:
        """Climb from the design point whose mean fits best; roughly, if far below `rival`."""
        design = self.emulator.design
        points = design.theta[(design.source == source) & ~self.emulator.rejected][:64]
        x, sources = np.zeros((len(points), self._size)), np.full(len(points), source)
        x[:, : self._d] = special.logit(np.clip((points - self._lower) / self._width, 1e-4, 0.9999))
        mean = np.maximum(self._expected_at(x, sources), 1)
        x[:, -1] = np.log(np.nanmean((self.counts - mean) ** 2 / mean, axis=(1, 2)).min() + 0.1)
        x[:, -1] = np.minimum(x[:, -1], 5)
        start = x[self._log_density(x, sources).argmax()]
        for tolerance in (10, 0.01):
            gaussian = ascend(
                lambda x: self._log_density(x, np.full(len(x), source)),
                lambda x: self._slope(x, source),
                start,
                tolerance=tolerance,
                iterations=200,
            )
            if gaussian.log_peak < rival - 200:
                break
            start = gaussian.mode
        return gaussian

    def fit(
        self,
        *,
        seed: Seed,
        scheme: Literal["fast", "paper"] = "fast",
        target_ess: float = 400,
        max_iterations: int = 50_000,
        progress: bool = False,
    ) -> Posterior:
        """Run four chains until theta has `target_ess` effective draws, or for `max_iterations`.

        Both schemes have the same target. `paper` updates theta with the first row of alpha by
        DRAM, then the rest one at a time; `fast` is described in `chains`.
        """
        if scheme not in ("fast", "paper"):
            raise ValueError(f"scheme must be 'fast' or 'paper', not {scheme!r}")
        rng = np.random.default_rng(seed)
        with threadpool_limits(1):
            approximations: dict[int, Gaussian] = {}
            for source in sorted(
                self.emulator.sources, key=lambda s: -np.nansum(self.counts[0, s])
            ):
                rival = max((g.log_peak for g in approximations.values()), default=-np.inf)
                approximations[source] = self._approximate(source, rival)
            if scheme == "fast":
                chains = Chains(self._log_density, approximations, self._d, rng)
            else:
                lead = self._d + SPLINES * self._has_alpha
                chains = OneAtATime(self._log_density, approximations, lead, rng)
            self._evaluated = self._in_rejected_region = 0
            x, source, info = chains.run(
                burn_in=200 if scheme == "fast" else 1000,
                target_ess=target_ess,
                max_iterations=max_iterations,
                watch=self._d,
                progress=progress,
            )
        draws = dict(
            zip(self.model.parameter_names, np.moveaxis(self._theta(x), -1, 0), strict=True)
        )
        draws |= {"nu": 1 + np.exp(x[..., -1]), "source": source}
        for name, columns in (("alpha", self._alpha), ("zeta", self._zeta)):
            if x[..., columns].size:
                draws[name] = x[..., columns].reshape(*source.shape, -1, SPLINES)
        at_edge = np.abs(x[..., : self._d]) > special.logit(1 - _EDGE)
        rejected_share = float(self._in_rejected_region / self._evaluated)
        info |= {"edge_share": float(at_edge.any(axis=-1).mean()), "rejected_share": rejected_share}
        cautions = [
            f"{share:.0%} of the draws of {name} are at the edge of the design: widen its range."
            for name, share in zip(self.model.parameter_names, at_edge.mean((0, 1)), strict=True)
            if share > 0.01
        ]
        if rejected_share > 0.01:
            cautions.append(
                f"{rejected_share:.0%} of the proposals fell where the moment closure fails, "
                "so that region cuts the posterior short."
            )
        return Posterior(draws, info, tuple(cautions))

    def expected_counts(self, posterior: Posterior, size: int = 200) -> Array:
        """Draws (draw, time, site) of lambda, matching `posterior.thinned(size)`."""
        draws = posterior.thinned(size)
        theta = np.column_stack([draws[name] for name in self.model.parameter_names])
        latent = (draws.get(name, np.empty(0)) for name in ("alpha", "zeta"))
        return np.maximum(self._expected(theta, draws["source"], *latent), SMALLEST_MEAN)
