"""The higher-order SVD of the solved moments, a few design points at a time.

The paper's Sections 3.1 and 3.2, and Algorithms 1 to 3 of Appendix C. These are the steps of its
Algorithms 4 and 5, which `algorithms` states and `build` streams.

A mode's basis is the leading eigenvectors of the Gram matrix of the tensor unfolded along that
mode. Gram matrices add over design points, so the whole tensor is never needed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir.emulator.jacobi import eigh
from spatial_sir.model import Array

Repair = Literal["floor", "flip"]
AUTHORS_FLOOR = 1e-4  # times the smallest positive eigenvalue


@dataclass(frozen=True)
class Ranks:
    """The paper's J_s, J_t, L_s and L_t. One above the size of its mode means full rank."""

    mean_space: int = 20
    mean_time: int = 10
    cov_space: int = 10
    cov_time: int = 10

    def __post_init__(self) -> None:
        if min(self.mean_space, self.mean_time, self.cov_space, self.cov_time) < 1:
            raise ValueError(f"every rank must be at least 1: {self}")


@dataclass(frozen=True, eq=False)
class Bases:
    """The paper's gamma (site, J_s), delta (time, J_t), Gamma (site, L_s), Delta (time, L_t)."""

    mean_space: Array
    mean_time: Array
    cov_space: Array
    cov_time: Array

    def weights(self, mean: Array, factors: Array) -> tuple[Array, Array]:
        """m (K, J_t, J_s) and M (K, L_t, triangle), from means and `cholesky_factors`.

        Each product with a basis is an n-mode product (Algorithm 1), and m is the core tensor of
        Algorithm 3's last line.
        """
        return self.mean_time.T @ mean @ self.mean_space, self.cov_time.T @ factors

    def mean(self, weights: Array) -> Array:
        """Equations (4) and (8c): mu_X = delta m gamma', (..., time, site)."""
        return self.mean_time @ (weights @ self.mean_space.T)

    def factor(self, weights: Array) -> Array:
        """Equations (5) and (8d): Phi(t) = Gamma sum_l Delta_l(t) M_l, (..., time, site, L_s)."""
        factors = self.cov_space @ self.square(weights)
        flat = self.cov_time @ factors.reshape(*factors.shape[:-2], self.cov_space.size)
        return flat.reshape(*flat.shape[:-1], *factors.shape[-2:])

    def square(self, triangles: Array) -> Array:
        """Lower-triangular matrices (..., L_s, L_s) from their entries, row by row."""
        rank = self.cov_space.shape[1]
        matrices = _unpack(np.asarray(triangles, float).reshape(-1, triangles.shape[-1]), rank)
        return matrices.reshape(*triangles.shape[:-1], rank, rank)


@kernel
def _unpack(triangles: Array, rank: int) -> Array:
    matrices = np.zeros((len(triangles), rank, rank))
    for k in range(len(triangles)):
        for i in range(rank):
            for j in range(i + 1):
                matrices[k, i, j] = triangles[k, i * (i + 1) // 2 + j]
    return matrices


def gram(tensor: Array, mode: int) -> Array:
    """U U', where U is the tensor unfolded along `mode` (Algorithm 2)."""
    unfolded = np.moveaxis(tensor, mode, -1).reshape(-1, tensor.shape[mode])
    return unfolded.T @ unfolded


def leading_vectors(gram_matrix: Array, rank: int) -> Array:
    """The first `rank` eigenvectors, each signed so that its largest entry is positive.

    Those of `gram` are the unfolding's left singular vectors: a factor matrix of Algorithm 3.
    """
    vectors = np.linalg.eigh(gram_matrix)[1][:, ::-1][:, :rank]
    largest = np.abs(vectors).argmax(axis=0)
    return np.ascontiguousarray(vectors * np.sign(vectors[largest, np.arange(len(largest))]))


def cholesky_factors(cov: Array, basis: Array, repair: Repair = "flip") -> Array:
    """The lower triangle (..., triangle) of C, where C C' = basis' cov basis (Section 3.2).

    Euler's method can leave a covariance indefinite, which the paper does not mention. "floor"
    is its authors' repair: each negative eigenvalue becomes the smallest positive one over 10,000.
    "flip" changes their sign, which keeps the matrix far from singular, and C smoother in theta.
    """
    return factors_by_repair(cov, basis, [repair])[repair]


def factors_by_repair(cov: Array, basis: Array, repairs: Iterable[Repair]) -> dict[Repair, Array]:
    """`cholesky_factors` for each of several repairs, which share their eigendecompositions."""
    n, rank = basis.shape
    projected = basis.T @ (cov.reshape(-1, n) @ basis).reshape(-1, n, rank)
    factors = _cholesky(projected)
    failed = np.isnan(factors[:, -1])
    shape = *cov.shape[:-2], factors.shape[-1]
    if not failed.any():
        return dict.fromkeys(repairs, factors.reshape(shape))
    values, rows = eigh(projected[failed])
    by_repair = {}
    for repair in repairs:
        factors[failed] = _cholesky(rows.mT @ (_repaired(values, repair)[:, :, None] * rows))
        by_repair[repair] = factors.reshape(shape).copy()
    return by_repair


def _repaired(values: Array, repair: Repair) -> Array:
    """Positive eigenvalues (matrix, L_s) in place of `values`."""
    rounding = 1e-12 * np.abs(values).max(axis=1, keepdims=True) + 1e-30
    if repair == "floor":
        least = np.min(values, axis=1, where=values > 0, initial=np.inf, keepdims=True)
        values = np.where(values > 0, values, AUTHORS_FLOOR * np.nan_to_num(least, posinf=0))
    return np.maximum(np.abs(values), rounding)


@kernel
def _cholesky(matrices: Array) -> Array:
    """Unlike NumPy's, this marks a matrix that has no factor, with a last entry of NaN."""
    count, rank = matrices.shape[:2]
    out = np.empty((count, rank * (rank + 1) // 2))
    for k in range(count):
        for i in range(rank):
            row = i * (i + 1) // 2
            for j in range(i + 1):
                other, rest = j * (j + 1) // 2, matrices[k, i, j]
                for m in range(j):
                    rest -= out[k, np.uint64(row + m)] * out[k, np.uint64(other + m)]
                if j < i:
                    out[k, row + j] = rest / out[k, other + j]
                else:
                    out[k, row + j] = np.sqrt(rest) if rest > 0 else np.nan
    return out
