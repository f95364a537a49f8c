"""Linear algebra on the few common factors, for eight problems at once. Plumbing only."""

from spatial_sir._compiled.lane_math import sqrt
from spatial_sir._compiled.lanes import at_least, step_kernel
from spatial_sir.filter.state import FACTORS
from spatial_sir.model import Array

JITTER = 1e-12  # keeps a covariance positive definite when a variance is next to 0


@step_kernel
def cholesky(matrix: Array, size: int) -> None:
    """Replace the lower triangle of matrix[:size, :size] by its Cholesky root."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest / matrix[j, j] if j < i else sqrt(at_least(rest, JITTER))


@step_kernel
def forward(root: Array, x: Array, size: int) -> None:
    """x = root^-1 x."""
    for i in range(size):
        for k in range(i):
            x[i] -= root[i, k] * x[k]
        x[i] /= root[i, i]


@step_kernel
def solve(root: Array, x: Array) -> None:
    """x = (root root')^-1 x."""
    forward(root, x, FACTORS)
    for i in range(FACTORS - 1, -1, -1):
        for k in range(i + 1, FACTORS):
            x[i] -= root[k, i] * x[k]
        x[i] /= root[i, i]


@step_kernel
def dot(loading: Array, z: Array) -> float:
    total = loading[0] * z[0]
    for k in range(1, FACTORS):
        total += loading[k] * z[k]
    return total
