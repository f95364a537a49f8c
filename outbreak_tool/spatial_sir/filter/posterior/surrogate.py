"""A cheap stand-in for the log posterior, fitted to the points that have been filtered.

The priors are normal in logs, but the likelihood is nearer to quadratic in a variance or a rate
than in its log. That is why the log of a variance that may well be 0 has its prior's tail on one
side and a cliff on the other, and why two such variances trade off along a bent ridge. So, with v
the distance from the mode in marginal SDs,

    log posterior = normal prior(v) + c + g'z - z'Hz / 2,    z = W (exp(power v) - 1) / power,

where W whitens. The Box-Cox powers, c, g and H are fitted by penalised least squares, about their
values in Laplace's approximation. The surrogate only chooses where to look: see `importance`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.model import Array

# How far each kind of coefficient may be from Laplace's, as an SD.
LEVEL_SD, GRADIENT_SD, DIAGONAL_SD, CROSS_SD, POWER_SD = 10.0, 0.3, 0.4, 0.06, 0.4
MISFIT = 0.7  # the SD of its error in log density, near the mode
# Errors are like a Student t's with these degrees of freedom. Where the posterior falls off a cliff
# a draw is wasted, but where it is far above the surrogate one weight swamps the rest.
FREEDOM_BELOW, FREEDOM_ABOVE = 4, 100
OVERSHOOT = 1.0  # the most that its log-likelihood may exceed the highest that was seen
FARTHEST = 12.0  # power x v is cut off here, where the density is nil either way
STEPS, STEP_LENGTHS = 4, (0, 0.1, 0.3, 1, 2)  # of Gauss-Newton, in each fit


class NormalPrior(NamedTuple):
    """The log prior about the mode: slope' d - precision' d^2 / 2 for a move d. Each is (size,)."""

    slope: Array
    precision: Array


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Maps x (point, size) to its log posterior, less that at the mode.

    Attributes:
        coefficients: c, g, the upper triangle of H, and the powers, in one vector.
        centre: Their values before any fit.
        highest: A ceiling on the quadratic.
    """

    laplace: Gaussian
    prior: NormalPrior
    coefficients: Array
    centre: Array
    highest: float

    @classmethod
    def of(cls, laplace: Gaussian, prior: NormalPrior, powers: Array) -> "Surrogate":
        """The one with Laplace's mode and curvature, and these `powers` (size,) of exp(x)."""
        d, scale = len(laplace.mode), laplace.scale
        explained = prior.precision + np.maximum(powers * prior.slope, 0)
        bends = (np.eye(d) - (scale.T * explained) @ scale)[np.triu_indices(d)]
        first = np.r_[0, -prior.slope @ scale, bends, powers * np.linalg.norm(scale, axis=1)]
        return cls(laplace, prior, first, first, np.sum(np.abs(prior.slope)) + OVERSHOOT)

    def __call__(self, x: Array) -> Array:
        level, gradient, curvature, power = self._parts()
        values, vectors = np.linalg.eigh(curvature)
        z = self._warped(x, power)
        # Beyond the points seen, a curve upward would promise ever more.
        quadratic = level + z @ gradient - (z @ vectors) ** 2 @ np.maximum(values, 0) / 2
        return np.minimum(quadratic, self.highest) + self._log_prior(x)

    def fitted(self, x: Array, log_p: Array) -> "Surrogate":
        """To the log posterior (point,) at x (point, size). Points far down count for less."""
        x, log_p = x[np.isfinite(log_p)], log_p[np.isfinite(log_p)] - self.laplace.log_peak
        d, (rows, columns) = x.shape[1], np.triu_indices(x.shape[1])
        target, error_sd = (
            log_p - self._log_prior(x),
            MISFIT * (1 + ((log_p.max() - log_p) / d) ** 2),
        )
        bends = np.where(rows == columns, DIAGONAL_SD, CROSS_SD)
        penalty = np.r_[LEVEL_SD, [GRADIENT_SD] * d, bends, [POWER_SD] * d] ** -2.0

        def errors(trial: Surrogate) -> tuple[Array, Array]:
            error = (target - trial._quadratic(x)) / error_sd
            return error, np.where(error > 0, FREEDOM_ABOVE, FREEDOM_BELOW)

        def loss(trial: Surrogate) -> float:
            error, freedom = errors(trial)
            strain = penalty @ (trial.coefficients - self.centre) ** 2
            return float(freedom @ np.log1p(error**2 / freedom) + strain)

        best = replace(self, highest=target.max() + OVERSHOOT)
        for _ in range(STEPS):
            error, freedom = errors(best)
            weight, now = (1 + error**2 / freedom) ** -0.5, best.coefficients
            slopes = best._jacobian(x) * (weight / error_sd)[:, None]
            pull = slopes.T @ (weight * error) - penalty * (now - self.centre)
            move = np.linalg.solve(slopes.T @ slopes + np.diag(penalty), pull)
            best = min((replace(best, coefficients=now + k * move) for k in STEP_LENGTHS), key=loss)
        return best

    def _parts(self) -> tuple[Array, Array, Array, Array]:
        """c, g, H and the powers."""
        d = len(self.laplace.mode)
        level, gradient, bends, power = np.split(self.coefficients, [1, 1 + d, -d])
        curvature = np.zeros((d, d))
        curvature[np.triu_indices(d)] = curvature.T[np.triu_indices(d)] = bends
        return level, gradient, curvature, power

    def _log_prior(self, x: Array) -> Array:
        move = x - self.laplace.mode
        return move @ self.prior.slope - move**2 @ self.prior.precision / 2

    def _box_cox(self, x: Array, power: Array) -> Array:
        """Each coordinate's move from the mode, transformed, in its own units."""
        rate = np.where(power == 0, 1e-9, power) / np.linalg.norm(self.laplace.scale, axis=1)
        return np.expm1(np.minimum(rate * (x - self.laplace.mode), FARTHEST)) / rate

    def _warped(self, x: Array, power: Array) -> Array:
        """z (point, size)."""
        return self._box_cox(x, power) @ np.linalg.inv(self.laplace.scale).T

    def _quadratic(self, x: Array) -> Array:
        level, gradient, curvature, power = self._parts()
        z = self._warped(x, power)
        return level + np.vecdot(z, gradient - z @ curvature / 2)

    def _jacobian(self, x: Array) -> Array:
        """Of `_quadratic` in the coefficients, (point, coefficient)."""
        _, gradient, curvature, power = self._parts()
        z, (rows, columns) = self._warped(x, power), np.triu_indices(len(power))
        products = z[:, rows] * z[:, columns] * np.where(rows == columns, -0.5, -1)
        by_power = (self._box_cox(x, power + 1e-6) - self._box_cox(x, power)) / 1e-6
        by_power *= (gradient - z @ curvature) @ np.linalg.inv(self.laplace.scale)
        return np.column_stack([np.ones(len(x)), z, products, by_power])
