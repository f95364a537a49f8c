"""Linear algebra on the few shared causes, for eight problems at once. Plumbing only."""

from spatial_sir._compiled.lane_math import sqrt
from spatial_sir._compiled.lanes import at_least, step_kernel
from spatial_sir.filter.state import CAUSES
from spatial_sir.model import Array

JITTER = 1e-12  # keeps a covariance positive definite when a variance is next to 0


@step_kernel
def cholesky(matrix: Array, size: int) -> None:
    """Replace the lower triangle of matrix[:size, :size] by its factor."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest / matrix[j, j] if j < i else sqrt(at_least(rest, JITTER))


@step_kernel
def forward(factor: Array, x: Array, size: int) -> None:
    """x = factor^-1 x."""
    for i in range(size):
        for k in range(i):
            x[i] -= factor[i, k] * x[k]
        x[i] /= factor[i, i]


@step_kernel
def solve(factor: Array, x: Array) -> None:
    """x = (factor factor')^-1 x."""
    forward(factor, x, CAUSES)
    for i in range(CAUSES - 1, -1, -1):
        for k in range(i + 1, CAUSES):
            x[i] -= factor[k, i] * x[k]
        x[i] /= factor[i, i]


@step_kernel
def dot(loading: Array, z: Array) -> float:
    total = loading[0] * z[0]
    for k in range(1, CAUSES):
        total += loading[k] * z[k]
    return total
