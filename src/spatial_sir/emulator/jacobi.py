"""Eigendecompositions of many small symmetric matrices, eight at a time. Plumbing only.

Under Euler's method most covariances need a repair, and LAPACK would take longer over those than
the forward equations do. This is the cyclic Jacobi method (Golub and Van Loan, Section 8.5).
"""

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lane_math import TINY, sqrt
from spatial_sir._compiled.lanes import WIDTH, as_lanes, at_least, at_most, span, step_kernel, zeros
from spatial_sir.model import Array

_MOST_SWEEPS = 50  # convergence is quadratic, and takes about six
_NEGLIGIBLE = 1e-16  # an entry off the diagonal, as a share of the largest on it


@kernel
def eigh(matrices: Array) -> tuple[Array, Array]:
    """Like NumPy's for (matrix, n, n), but in no order, and with the eigenvectors as rows."""
    count, n = matrices.shape[:2]
    values, vectors = np.empty((count, n)), np.empty((count, n, n))
    a, v = zeros(n, n), zeros(n, n)
    a_lanes, v_lanes = as_lanes(a), as_lanes(v)
    for first in range(0, count, WIDTH):
        for i in span(0, n):
            for j in span(0, n):
                for lane in range(WIDTH):
                    a[i, j, lane] = matrices[min(first + lane, count - 1), i, j]
                    v[i, j, lane] = i == j
        for _ in range(_MOST_SWEEPS):
            if _is_diagonal(a):
                break
            # Successive pairs share no index, so that the processor can overlap their rotations.
            for total in range(1, 2 * n - 2):
                for p in range(max(0, total - n + 1), (total + 1) // 2):
                    _rotate(a_lanes, v_lanes, np.uint64(p), np.uint64(total - p))
        for k in range(first, min(first + WIDTH, count)):
            for i in span(0, n):
                values[k, i] = a[i, i, k - first]
                for j in span(0, n):
                    vectors[k, i, j] = v[i, j, k - first]
    return values, vectors


@step_kernel
def _is_diagonal(a: Array) -> bool:
    for lane in range(WIDTH):
        largest = TINY
        for i in span(0, len(a)):
            largest = max(largest, abs(a[i, i, lane]))
        for i in span(0, len(a)):
            for j in span(0, i):
                if abs(a[j, i, lane]) > _NEGLIGIBLE * largest:
                    return False
    return True


@step_kernel
def _rotate(a: Array, v: Array, p: int, q: int) -> None:
    """Make a[p, q] zero, for p < q. Only the upper triangle of `a` is kept."""
    off, gap = a[p, q], 0.5 * (a[q, q] - a[p, p])
    root = sqrt(gap * gap + off * off) + TINY**2
    signed_root = at_most(at_least((gap + TINY**2) * 1e300, 0.0 - root), root)  # as gap is
    tangent = off / (gap + signed_root)
    cos = 1.0 / sqrt(1.0 + tangent * tangent)
    sin = tangent * cos
    a[p, p], a[q, q], a[p, q] = a[p, p] - tangent * off, a[q, q] + tangent * off, 0.0 * off
    for k in span(0, len(a)):
        v[p, k], v[q, k] = cos * v[p, k] - sin * v[q, k], sin * v[p, k] + cos * v[q, k]
        if k != p and k != q:
            kp, kq = (min(k, p), max(k, p)), (min(k, q), max(k, q))
            a[kp], a[kq] = cos * a[kp] - sin * a[kq], sin * a[kp] + cos * a[kq]
