"""Nearest-neighbour ordinary kriging with a Matern 5/2 correlation.

The paper's Section 3.3, equation (7). That predictor is a weighted sum of the neighbours' values:
`Kriging.weights` gives the weights, and `combine` the sum.
"""

import numpy as np
from scipy.spatial import KDTree

from spatial_sir._compiled.kernels import kernel
from spatial_sir.model import Array

# Close neighbours make the correlation matrix singular to working precision.
NUGGET = 1e-13


@kernel
def matern(distance: float) -> float:
    """The correlation at a distance measured in ranges."""
    return (1 + distance + distance * distance / 3) * np.exp(-distance)


def matern_ranges(theta: Array) -> Array:
    """The range along each parameter of a design (K, parameter): its SD, or 1 if it is constant."""
    return np.where(np.ptp(theta, axis=0) > 0, theta.std(axis=0, ddof=1), 1.0)


class Kriging:
    """Interpolates among the rows `rows` of `points` (K, parameter), which are in ranges.

    A repeated point counts once, or its copies would crowd out the other neighbours.
    """

    def __init__(self, points: Array, rows: Array, neighbours: int) -> None:
        if len(np.unique(points[rows, 0])) < len(rows):  # a quick test, as repeats are rare
            rows = rows[np.sort(np.unique(points[rows], axis=0, return_index=True)[1])]
        self.rows, self.tree = rows, KDTree(points[rows])
        self.neighbours = min(neighbours, len(rows))

    def weights(self, targets: Array) -> tuple[Array, Array, Array]:
        """Each target's nearest rows, distances and weights: all (target, neighbour)."""
        distance, nearest = self.tree.query(targets, k=self.neighbours)
        distance, nearest = distance.reshape(len(targets), -1), nearest.reshape(len(targets), -1)
        return self.rows[nearest], distance, _weights(self.tree.data[nearest], distance)


@kernel
def _weights(points: Array, distance: Array) -> Array:
    """Solve [[E, 1], [1', 0]] (w, multiplier) = (e, 1): E among neighbours, e to the target."""
    targets, size, dimension = points.shape
    weights = np.empty((targets, size))
    for t in range(targets):
        system, right = np.ones((size + 1, size + 1)), np.ones(size + 1)
        system[size, size] = 0
        for i in range(size):
            right[i], system[i, i] = matern(distance[t, i]), 1 + NUGGET
            for j in range(i):
                squared = 0.0
                for d in range(dimension):
                    squared += (points[t, i, d] - points[t, j, d]) ** 2
                system[i, j] = system[j, i] = matern(np.sqrt(squared))
        solution = np.linalg.solve(system, right)
        for i in range(size):
            weights[t, i] = solution[i]
    return weights


def combine(values: Array, rows: Array, weights: Array) -> Array:
    """sum_j weights[t, j] values[rows[t, j]], shape (target, ...)."""
    flat = _combine(values.reshape(len(values), -1), rows, weights)
    return flat.reshape(len(rows), *values.shape[1:])


@kernel
def _combine(values: Array, rows: Array, weights: Array) -> Array:
    out = np.zeros((len(rows), values.shape[1]))
    for t in range(len(rows)):
        for j in range(rows.shape[1]):
            row, weight = values[rows[t, j]], weights[t, j]
            for i in range(len(row)):
                out[t, i] += weight * row[i]
    return out
