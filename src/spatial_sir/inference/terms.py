"""The terms of the hierarchical model's log posterior, compiled. `density` states the model.

A step of a chain is many small products, and in NumPy the calls would cost more than the sums.
Each kernel takes x (point, size), or the kriged weights m and M at its theta.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.kernels import inlined, kernel
from spatial_sir.emulator.emulator import Weights
from spatial_sir.model import Array
from spatial_sir.process.counts import log_likelihood

SPLINES = 5
NU = -1  # the entry of x that holds log(nu - 1)
ZETA_SHAPE, ZETA_SCALE = 10.0, 10.0
SHARPNESS = 20  # of the bend in theta(x) at the ends of the design
LEAST_LOG_EXCESS = -25.0  # of nu over 1, which must survive rounding


class NuPrior(NamedTuple):
    """A normal prior, cut off at 1."""

    mean: float
    variance: float


class Curves(NamedTuple):
    """lambda is a product of these fixed curves and of coefficients that depend on x."""

    mean_time: Array  # the fall in delta over each interval, (time, J_t)
    mean_sites: Array  # gamma' p, (J_s, site)
    latent_time: Array  # the fall in each Delta_l B_b, (time, L_t x spline)
    latent_sites: Array  # Gamma' p, (L_s, site)
    discrepancy: Array  # B_m, (time, spline)


@inlined
def _softplus(z: float) -> float:
    return max(z, 0.0) + np.log1p(np.exp(-abs(z)))


@kernel
def thetas(x: Array, bounds: Array) -> Array:
    """theta (point, parameter): linear in x from -2 to 2, and bent to stay within `bounds`."""
    out = np.empty((len(x), len(bounds)))
    for i, j in np.ndindex(out.shape):
        inside = _softplus(SHARPNESS * (x[i, j] + 2)) - _softplus(SHARPNESS * (x[i, j] - 2))
        out[i, j] = bounds[j, 0] + (bounds[j, 1] - bounds[j, 0]) * inside / (4 * SHARPNESS)
    return out


@kernel
def latent_log_priors(x: Array, d: int, alphas: int, nu: NuPrior) -> Array:
    """Of alpha, zeta and nu, with the Jacobians of theta(x) and of log(nu - 1)."""
    out = np.empty(len(x))
    for i in range(len(x)):
        alpha, zeta = x[i, d : d + alphas], x[i, d + alphas : NU]
        out[i] = x[i, NU] - (1 + np.exp(x[i, NU]) - nu.mean) ** 2 / (2 * nu.variance)
        out[i] -= np.sum(alpha**2) / 2
        if len(zeta):
            out[i] -= (ZETA_SHAPE + len(zeta) / 2) * np.log(ZETA_SCALE + np.sum(zeta**2) / 2)
        for j in range(d):
            out[i] -= _softplus(SHARPNESS * (abs(x[i, j]) - 2))
    return out


@kernel
def latent_weights(triangles: Array, alpha: Array) -> Array:
    """M_l alpha (L_s, L_t x spline) at one point."""
    rank = len(alpha) // SPLINES
    out = np.zeros((rank, len(triangles), SPLINES))
    for i in range(rank):
        for j in range(i + 1):
            row, entries = alpha[j * SPLINES :], triangles[:, i * (i + 1) // 2 + j]
            for layer in range(len(triangles)):
                entry = entries[layer]
                for b in range(SPLINES):
                    out[i, layer, b] += entry * row[b]
    return out.reshape(rank, -1)


@kernel
def expected_one(m: Array, triangles: Array, alpha: Array, zeta: Array, curves: Curves) -> Array:
    """lambda (time, site) at one point: equation (8b), differenced, times p and any discrepancy."""
    out = curves.mean_time @ (m @ curves.mean_sites)
    if len(alpha):
        out += (curves.latent_time @ latent_weights(triangles, alpha).T) @ curves.latent_sites
    if len(zeta):
        out *= np.exp(curves.discrepancy @ zeta.copy().reshape(-1, SPLINES).T)
    return out


@kernel
def alpha_derivatives(triangles: Array, curves: Curves) -> Array:
    """dlambda / dalpha (L_s x spline, time, site) at one point, before any discrepancy."""
    (rank, sites), times = curves.latent_sites.shape, len(curves.latent_time)
    by_site = np.zeros((rank, len(triangles), sites))  # M_l' Gamma' p, for each column of M
    for layer, i in np.ndindex(len(triangles), rank):
        for j in range(i + 1):
            for site in range(sites):
                entry = triangles[layer, i * (i + 1) // 2 + j]
                by_site[j, layer, site] += entry * curves.latent_sites[i, site]
    by_time = curves.latent_time.reshape(times, -1, SPLINES).transpose(2, 0, 1).copy()
    out = np.empty((rank, SPLINES * times, sites))
    for j in range(rank):
        np.dot(by_time.reshape(SPLINES * times, -1), by_site[j], out[j])
    return out.reshape(rank * SPLINES, times, sites)


@kernel
def expected_counts(kriged: Weights, alpha: Array, zeta: Array, curves: Curves) -> Array:
    """lambda (point, time, site), from alpha and zeta (point, entry); NaN if rejected."""
    out = np.full((len(alpha), len(curves.mean_time), curves.mean_sites.shape[1]), np.nan)
    for i in np.flatnonzero(~kriged.rejected):
        one = expected_one(kriged.mean[i], kriged.triangles[i], alpha[i], zeta[i], curves)
        for t, site in np.ndindex(one.shape):
            out[i, t, site] = one[t, site]
    return out


@kernel
def log_posteriors(
    x: Array, d: int, alphas: int, nu: NuPrior, kriged: Weights, curves: Curves, counts: Array
) -> Array:
    """All but theta's prior, for counts (cell,); -inf where the closure fails."""
    out = latent_log_priors(x, d, alphas, nu)
    for i in range(len(x)):
        if not kriged.rejected[i]:
            alpha, zeta = x[i, d : d + alphas], x[i, d + alphas : NU]
            mean = expected_one(kriged.mean[i], kriged.triangles[i], alpha, zeta, curves).ravel()
            out[i] += log_likelihood(counts, mean, 1 + np.exp(max(x[i, NU], LEAST_LOG_EXCESS)))
        if kriged.rejected[i] or np.isnan(out[i]):
            out[i] = -np.inf
    return out


@kernel
def walk_alpha(
    alpha: Array, moves: Array, bars: Array, mean: Array, by_alpha: Array, counts: Array, nu: float
) -> Array:
    """A Metropolis step for each entry of one alpha in turn, in place. Says which moved.

    An entry takes its move if the log posterior gains more than its bar. lambda is linear in alpha,
    so a proposal's is `mean` (cell,) plus a multiple of one row of `by_alpha` (entry, cell).
    """
    here, moved = log_likelihood(counts, mean, nu), np.zeros(len(alpha), dtype=np.bool_)
    for j in range(len(alpha)):
        proposed = mean + moves[j] * by_alpha[j]
        there = log_likelihood(counts, proposed, nu)
        if there - here - moves[j] * (alpha[j] + moves[j] / 2) > bars[j]:
            alpha[j], mean, here, moved[j] = alpha[j] + moves[j], proposed, there, True
    return moved
