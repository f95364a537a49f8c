"""The paper's Algorithms 4 and 5 (Appendix E) in plain NumPy, with every solution in memory.

`build` is the same two algorithms, streaming over the design, and is tested against these.
"""

import numpy as np

from spatial_sir.emulator.hosvd import Ranks, leading_vectors
from spatial_sir.model import Array


def decompose_means(mu_x: Array, ranks: Ranks) -> tuple[Array, Array, Array]:
    """Algorithm 4: gamma (site, J_s), delta (time, J_t) and m (point, J_t, J_s).

    `mu_x` is (point, time, site), so each matrix here is the transpose of the paper's.
    """
    b_s = np.sum(mu_x.mT @ mu_x, axis=0)  # the first pass
    b_t = np.sum(mu_x @ mu_x.mT, axis=0)
    gamma = leading_vectors(b_s, ranks.mean_space)
    delta = leading_vectors(b_t, ranks.mean_time)
    m = delta.T @ mu_x @ gamma  # the second pass
    return gamma, delta, m


def decompose_covariances(s_xx: Array, ranks: Ranks) -> tuple[Array, Array, Array]:
    """Algorithm 5: Gamma (site, L_s), Delta (time, L_t) and M (point, L_t, L_s, L_s).

    `s_xx` is (point, time, site, site). As in the paper, each Z must be positive definite.
    """
    a_s = np.einsum("ktia,ktja->ij", s_xx, s_xx)  # the first pass
    gamma = leading_vectors(a_s, ranks.cov_space)
    z = gamma.T @ s_xx @ gamma  # the second pass
    c = np.linalg.cholesky(z)
    a_t = np.einsum("ksij,ktij->st", c, c)
    delta = leading_vectors(a_t, ranks.cov_time)
    m = np.einsum("tl,ktij->klij", delta, c)
    return gamma, delta, m
