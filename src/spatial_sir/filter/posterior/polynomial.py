"""A polynomial in place of a smooth log density of very few variables, where it can be checked.

Importance sampling asks for hundreds of values, and a quartic through a few dozen gives the rest
far more closely than their Monte Carlo error could show.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np

from spatial_sir.inference.samplers.chains import JointDensity
from spatial_sir.inference.samplers.laplace import Gaussian
from spatial_sir.model import Array

DEGREE = 4
REACH = 4.0  # in SDs; beyond it the density itself is evaluated
TOLERANCE = 0.02  # in log density: the root mean square error at points left out of the fit
_SPARE = 1.6  # points for each coefficient
_WORTHWHILE = 0.3  # the most points, as a share of the draws that they could save


def _monomials(u: Array) -> Array:
    padded = np.column_stack([np.ones(len(u)), u / REACH])
    return padded[:, list(combinations_with_replacement(range(padded.shape[1]), DEGREE))].prod(2)


def with_polynomial(
    log_density: JointDensity, source: int, gaussian: Gaussian, draws: float
) -> JointDensity:
    """`log_density`, made cheap about `gaussian` for one source; unchanged if that fails."""
    d = len(gaussian.mode)
    size = 8 * int(np.ceil(_SPARE * comb(d + DEGREE, d) / 8))
    if size > _WORTHWHILE * draws:
        return log_density
    u = np.random.default_rng(0).standard_normal((size, d))  # a fixed design
    radii = REACH * np.linspace(0.05, 1, size) ** (1 / 3)
    u *= (radii / np.linalg.norm(u, axis=1))[:, None]
    values = log_density(gaussian.mode + u @ gaussian.scale.T, np.full(size, source))
    if not np.isfinite(values).all():
        return log_density
    terms, heights = _monomials(u), values - gaussian.log_peak
    inverse = np.linalg.pinv(terms)
    coefficients, leverage = inverse @ heights, np.diag(terms @ inverse)
    left_out = (heights - terms @ coefficients) / (1 - leverage)
    if not np.sqrt(np.mean(left_out**2)) < TOLERANCE:
        return log_density

    def cheap(x: Array, sources: Array) -> Array:
        u = gaussian.standardised(x)
        out = gaussian.log_peak + _monomials(u) @ coefficients
        if (far := (sources != source) | (np.linalg.norm(u, axis=1) > REACH)).any():
            out[far] = log_density(x[far], sources[far])
        return out

    return cheap
