"""What a design of the user's own may lack, and the paper's shuffled Latin hypercube does not.

Its first points must stand for the whole, as the solver's step and the bases come from them. And
every theta within its bounds needs neighbours on all sides, to be kriged from.
"""

import warnings
from collections.abc import Iterable

import numpy as np
from scipy.stats import ks_2samp

from spatial_sir.emulator.design import Design, latin_hypercube
from spatial_sir.emulator.kriging import Kriging, matern_ranges
from spatial_sir.model import Array

_FALSE_ALARM = 1e-9  # the chance that one test takes a random arrangement for an orderly one
_PROBES = 256  # thetas spread over the bounds, at which kriging is tried
_MOST_LOSS = 5  # times a Latin hypercube's error; uniform random points stay well within it
_NEGLIGIBLE = 1e-3  # an error in functions that vary by about 1 over the bounds


def is_shuffled_hypercube(design: Design, heads: Iterable[int]) -> bool:
    """Whether it is a Latin hypercube whose first n points are a fair sample, for n in `heads`."""
    for n in (n for n in heads if n < len(design)):
        # Serfling's bound for sampling without replacement
        limit = np.sqrt(np.log(2 / _FALSE_ALARM) * (1 - (n - 1) / len(design)) / (2 * n))
        for column in (*design.theta.T, design.source):
            if ks_2samp(column[:n], column, method="asymp").statistic > limit:
                return False
    return _is_hypercube(design)


def _is_hypercube(design: Design) -> bool:
    """Whether each source has a point in every slice of every parameter, paired as by chance."""
    lower, width = design.bounds[:, 0], np.ptp(design.bounds, axis=1)
    if not np.all(width > 0):
        return False
    for site in np.unique(design.source):
        unit = (design.theta[design.source == site] - lower) / width
        n = len(unit)
        from_middles = n * np.sort(unit, axis=0) - (np.arange(n)[:, None] + 0.5)
        correlations = np.triu(12 * (unit - 0.5).T @ (unit - 0.5) / n, 1)
        if np.abs(from_middles).max() > 0.501:  # half a slice, and rounding
            return False
        if np.abs(correlations).max() > np.sqrt(2 * np.log(2 / _FALSE_ALARM) / n):  # a diagonal
            return False
    return True


def warn_of_gaps(design: Design, neighbours: int) -> None:
    """Warn if kriging would be far worse than from a Latin hypercube of as many points.

    Cross-validation cannot show this, as it predicts only at design points. So the test is to krige
    each parameter and its square, which are known everywhere, all over the bounds.
    """
    if _is_hypercube(design):
        return
    width = np.ptp(design.bounds, axis=1)
    free = np.flatnonzero(width > 0)
    if not len(free):
        return
    # From here on, each parameter that is free runs from 0 to 1.
    unit = (design.theta[:, free] - design.bounds[free, 0]) / width[free]
    cube, ranges = [(0, 1)] * len(free), matern_ranges(unit)
    probes = latin_hypercube(cube, _PROBES, sources=[0], seed=0).theta
    for site in np.unique(design.source):
        points = np.unique(unit[design.source == site], axis=0)
        even = latin_hypercube(cube, len(points), sources=[0], seed=1).theta
        error = _kriging_errors(points, ranges, probes, neighbours)
        usual = _kriging_errors(even, matern_ranges(probes), probes, neighbours).max()
        is_fixed = len(points) > 1 and np.any(np.ptp(points, axis=0) == 0)
        if is_fixed or error.max() > max(_MOST_LOSS * usual, _NEGLIGIBLE):
            worst = error.argmax()
            warnings.warn(
                f"the design leaves gaps in theta[{free[worst]}] at source {site}, where the "
                "emulator may be far out, and cross-validation will not show it. Distinct values: "
                f"{len(np.unique(points[:, worst]))}. Kriging misses a quadratic in it by "
                f"{error[worst]:.2%}, against {usual:.2%} on a Latin hypercube. Use "
                "latin_hypercube, or a grid that fills the bounds with equally many values of each "
                "parameter. To fix a parameter, set both its bounds to its value",
                stacklevel=3,
            )
            return


def _kriging_errors(points: Array, ranges: Array, probes: Array, neighbours: int) -> Array:
    """For each parameter, the mean error at `probes` in a line, plus that in a parabola."""
    kriging = Kriging(points / ranges, np.arange(len(points)), neighbours)
    rows, _, weights = kriging.weights(probes / ranges)
    offsets = points[rows] - probes[:, None]  # so both functions are 0 at the probe
    line, parabola = (np.einsum("tn,tnp->tp", weights, offsets**power) for power in (1, 2))
    return np.mean(np.abs(line) + np.abs(parabola), axis=0)
