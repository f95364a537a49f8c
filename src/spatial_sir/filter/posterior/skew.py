"""A change of variables that takes the skew out of each coordinate.

The log of a variance that may well be 0 has its prior's long tail on one side and a cliff on the
other. With v a coordinate's distance from the mode in SDs,

    x = mode + sd (v + skew (sqrt(1 + v^2) - 1))

stretches one side by up to 1 + skew, and shrinks the other by as much.
"""

import numpy as np

from spatial_sir.inference.samplers.laplace import Gaussian, LogDensity
from spatial_sir.model import Array

REACH = 2.0  # in SDs: where the two sides are compared
LARGEST_SKEW = 0.6


class Skew:
    """Fitted to how far `log_density` falls on each side, along each coordinate's regression."""

    def __init__(self, log_density: LogDensity, gaussian: Gaussian) -> None:
        covariance = gaussian.scale @ gaussian.scale.T
        self.mode, self.sd = gaussian.mode, np.sqrt(np.diag(covariance))
        moves = REACH * covariance / self.sd[:, None]
        heights = log_density(self.mode + np.vstack([0 * self.mode, moves, -moves]))
        up, down = np.sqrt(np.clip(heights[0] - heights[1:], 0.1, 100)).reshape(2, -1)
        bend = (np.hypot(1, REACH) - 1) / REACH
        self.skew = np.clip((down - up) / (down + up) / bend, -LARGEST_SKEW, LARGEST_SKEW)

    def onto(self, u: Array) -> tuple[Array, Array]:
        """x (point, size), and the log of the Jacobian (point,)."""
        v = (u - self.mode) / self.sd
        x = u + self.sd * self.skew * (np.hypot(1, v) - 1)
        return x, np.log1p(self.skew * v / np.hypot(1, v)).sum(axis=1)
