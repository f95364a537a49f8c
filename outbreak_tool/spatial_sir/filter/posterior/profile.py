"""A change of variables for a posterior that is far from Gaussian along one coordinate, x_j.

The density's profile along x_j stands in for its marginal. Then

    x_j = (the profile's quantile function)(Phi(u_j)),    x_rest = u_rest + (their mode given x_j),

so u is nearly Gaussian even if x_j has two modes, or a cliff on one side and a plain on the other.
"""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.model import Array

NEGLIGIBLE = 9.0  # a walk ends this far below the best log density
MOST_STEPS, LONGEST_STEP = 9, 1.5  # each way; coordinates are logs or logits
FLATTENING = 0.7  # scales the profile, whose short searches stop too low in its tails
_GRID = 2000


def walk(
    maximise_rest: Callable[[Array], Gaussian], mode: Gaussian, j: int, reach: tuple[float, float]
) -> list[Gaussian]:
    """Points of the profile, in order. `maximise_rest(x)` maximises over all but x_j.

    The walk covers at least `reach`, where other modes may lie.
    """
    covariance, nodes = mode.scale @ mode.scale.T, [mode]
    for sign, furthest in ((-1, reach[0]), (1, reach[1])):
        last, direction = mode, covariance[j] / covariance[j, j]
        step = min(1.5 * np.sqrt(covariance[j, j]), LONGEST_STEP / 2)
        for _ in range(MOST_STEPS):
            node = maximise_rest(last.mode + sign * step * direction)
            fall = last.log_peak - node.log_peak
            if not fall < 3 * NEGLIGIBLE:  # over a cliff: find its edge
                step /= 3
                continue
            nodes.append(node)
            behind = max(n.log_peak for n in nodes) - node.log_peak
            if behind > NEGLIGIBLE and sign * (node.mode[j] - furthest) > 0:
                break
            direction, last = (node.mode - last.mode) / (sign * step), node
            step = min(step * (2 if fall < 2 else 1.2), LONGEST_STEP)
    return sorted(nodes, key=lambda node: node.mode[j])


class Profile:
    """The change of variables, from two or more `nodes` of the profile along x_j, in order."""

    def __init__(self, nodes: list[Gaussian], j: int) -> None:
        modes, heights = np.array([n.mode for n in nodes]), np.array([n.log_peak for n in nodes])
        # One more step each way, falling away, so that no part of the posterior is out of reach.
        ends = 2 * modes[[0, -1]] - modes[[1, -2]]
        modes = np.vstack([ends[0], modes, ends[1]])
        heights = np.concatenate([[heights[0] - NEGLIGIBLE], heights, [heights[-1] - NEGLIGIBLE]])
        self.j, self._rest = j, PchipInterpolator(modes[:, j], modes)
        self._grid = np.interp(np.linspace(0, 1, _GRID), np.linspace(0, 1, len(modes)), modes[:, j])
        middles = (self._grid[1:] + self._grid[:-1]) / 2
        log_q = PchipInterpolator(modes[:, j], FLATTENING * (heights - heights.max()))(
            middles
        ).clip(-25)
        masses = np.exp(log_q) * np.diff(self._grid)
        self._log_q, self._cdf = (
            log_q - np.log(masses.sum()),
            np.cumsum([0, *masses]) / masses.sum(),
        )

    def onto(self, u: Array) -> tuple[Array, Array]:
        """x (point, size), and the log of the Jacobian (point,), up to a constant."""
        share = special.ndtr(u[:, self.j])
        along = np.interp(share, self._cdf, self._grid)
        x = u + self._rest(along)
        x[:, self.j] = along
        cell = np.clip(np.searchsorted(self._cdf, share) - 1, 0, _GRID - 2)
        return x, -0.5 * u[:, self.j] ** 2 - self._log_q[cell]

    def gaussian(self, mode: Gaussian) -> Gaussian:
        """The approximation to u that follows from one to x."""
        whiten = np.linalg.inv(mode.scale)
        return Gaussian.from_curvature(
            0 * mode.mode, held(whiten.T @ whiten, self.j), mode.log_peak
        )


def held(curvature: Array, j: int) -> Array:
    """The curvature given x_j, with a 1 in its place."""
    curvature = curvature.copy()
    curvature[j], curvature[:, j], curvature[j, j] = 0, 0, 1
    return curvature
