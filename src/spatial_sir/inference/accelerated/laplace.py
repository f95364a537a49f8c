"""Finding a posterior's mode, and the Gaussian that approximates it there.

Densities take many points at once, (point, dimension), because eight cost no more than one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from spatial_sir.model import Array

LogDensity = Callable[[Array], Array]
# Gives the gradient at a point, and a positive definite stand-in for minus the Hessian.
Slope = Callable[[Array], tuple[Array, Array]]

# Four lengths along each of two directions fill the lanes. The second row is for when those fail.
_STEP_LENGTHS = np.array([[5, 2, 1, 0.4], [0.15, 0.05, 0.015, 0.003]])[..., None]
_LONGEST_MOVE = 3.0  # coordinates are logs, logits or standard normals
HOPELESS = 30  # a mode this far below the best, in log density, would never be drawn


class Gaussian(NamedTuple):
    """x = mode + scale u, for standard normal u and lower-triangular `scale`."""

    mode: Array
    scale: Array
    log_peak: float

    @classmethod
    def from_curvature(cls, mode: Array, curvature: Array, log_peak: float) -> "Gaussian":
        # Factoring in reverse order gives the covariance's lower factor without forming it.
        upper = np.linalg.cholesky(curvature[::-1, ::-1])[::-1, ::-1]
        return cls(mode, np.tril(np.linalg.inv(upper).T), log_peak)

    def standardised(self, x: Array) -> Array:
        """u for each x (point, dimension)."""
        return solve_triangular(self.scale, (x - self.mode).T, lower=True).T

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.scale)).sum())

    @property
    def log_evidence(self) -> float:
        """Laplace's estimate of the log of the density's integral, up to a constant."""
        return self.log_peak + self.log_volume


def ascend(
    log_density: LogDensity, slope: Slope, x: Array, *, tolerance: float, iterations: int = 100
) -> Gaussian:
    """Climb from x until two steps in a row gain under `tolerance` each.

    Each step searches along two Newton directions: one from the curvature that `slope` gives, and
    one from its BFGS correction, which follows a ridge that the first would only creep along.
    """
    value, gain = float(log_density(x[None])[0]), np.inf
    gradient, curvature = slope(x)
    learned = curvature
    for _ in range(iterations):
        directions = [np.linalg.solve(matrix, gradient) for matrix in (curvature, learned)]
        directions = [d / max(1, np.abs(d).max() / _LONGEST_MOVE) for d in directions]
        for lengths in _STEP_LENGTHS:
            moves = np.vstack([lengths * direction for direction in directions])
            values = log_density(x + moves)
            if values.max() > value:
                break
        move, gain, last_gain = moves[values.argmax()], values.max() - value, gain
        if not gain > 0:
            break
        x, value = x + move, float(values.max())
        if max(gain, last_gain) < tolerance:
            break
        change, (gradient, curvature) = gradient, slope(x)
        change, implied = change - gradient, learned @ move
        if move @ change > 1e-3 * (move @ implied):
            learned = learned + np.outer(change, change) / (move @ change)
            learned -= np.outer(implied, implied) / (move @ implied)
        else:
            learned = curvature
    return Gaussian.from_curvature(x, curvature, value)


def jacobian(function: Callable[[Array], Array], x: Array, step: Array | float) -> Array:
    """Central differences (dimension, output) of a function (point, dimension) -> (point, output).

    A difference that is not finite, as at the edge of the support, is taken as 0.
    """
    steps = np.broadcast_to(step, x.shape)
    above, below = np.split(function(np.vstack([x + np.diag(steps), x - np.diag(steps)])), 2)
    with np.errstate(invalid="ignore"):
        differences = (above - below).reshape(len(x), -1) / (2 * steps[:, None])
    return np.nan_to_num(differences, nan=0, posinf=0, neginf=0)


def second_differences(log_density: LogDensity, x: Array, steps: Array) -> Array:
    """Minus the Hessian at x, in units of the steps, which are the columns of `steps`."""
    d = len(x)
    i, j = np.triu_indices(d, 1)
    moves = np.vstack([steps.T, steps.T[i] + steps.T[j]])
    values = log_density(np.vstack([x, x + moves, x - moves]))
    drops = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
    curvature = np.diag(drops[:d])
    with np.errstate(invalid="ignore"):
        curvature[i, j] = curvature[j, i] = (drops[d:] - drops[i] - drops[j]) / 2
    return curvature


def positive_definite(matrix: Array, floor: float) -> Array:
    """The symmetric matrix with each eigenvalue replaced by its size, and at least `floor`."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(np.abs(values), max(floor, 1e-13 * np.abs(values).max()))
    return (vectors * values) @ vectors.T
