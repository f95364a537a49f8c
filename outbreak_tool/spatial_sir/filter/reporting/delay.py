"""Undoing the blur that a delay in reporting gives to Rt.

The filter runs in the time of the counts, and its states are moved back by the mean delay. If
delays are spread about that mean as g, and Y are the infectious, its Rt is the true R, blurred:

    blurred[t] = sum_k g[k] Y[t - k] R[t - k] / sum_k g[k] Y[t - k],

which draws a lockdown out over two weeks. R is recovered from the posterior median by penalised
least squares, with a Cauchy prior on its steps: it mostly drifts, and now and then jumps.
"""

import numpy as np
from scipy import ndimage, sparse, stats
from scipy.sparse.linalg import spsolve

from spatial_sir.model import Array

DELAY_SHAPE = 4  # of the gamma delay, unless its SD is given: that is then half its mean
NARROWEST = 1.0  # an SD, in intervals; a narrower delay blurs nothing beyond the next interval
MISFIT = 0.06  # the relative SD of the median about the blurred R
# A relative change in R is drift, not a jump, up to this much in two of the delay's SDs; or up to
# this many of the median's typical steps, so that an R that keeps moving is not cut into stairs.
DRIFT, TYPICAL_STEPS = 0.12, 3
ROUNDS = 12  # of iteratively reweighted least squares
# The SD of a jump's date, in the delay's SDs. It allows for delays that are not quite as assumed.
DATING_ERROR = 0.5


def deconvolved(
    reproduction: Array, infectious: Array, delay: float, sd: float, rng: np.random.Generator
) -> Array:
    """Draws of Rt (draw, time, site), already moved back by the delay, without its blur.

    Each draw keeps its own departure from the whole map's median, and has its own dates for jumps.
    """
    if sd < NARROWEST or reproduction.shape[1] <= delay:
        return reproduction
    whole_map = np.average(reproduction, axis=2, weights=infectious + 1e-9)
    blurred, time = np.median(whole_map, axis=0), np.arange(reproduction.shape[1])
    sharp = unblurred(blurred, np.median(infectious.sum(axis=2), axis=0), delay, sd)
    errors = DATING_ERROR * sd * rng.standard_normal((len(reproduction), 1))
    return reproduction * (np.interp(time + errors, time, sharp) / blurred)[..., None]


def unblurred(blurred: Array, infectious: Array, delay: float, sd: float) -> Array:
    """R (time,), by the formula at the top. Beyond the ends it is taken to stay as it is there."""
    n = len(blurred)
    lags = np.arange(-np.ceil(delay), np.ceil(4 * sd) + 1).astype(int)
    edges = delay + np.append(lags, lags[-1] + 1) - 0.5
    spread = np.diff(stats.gamma.cdf(edges, (delay / sd) ** 2, scale=sd**2 / delay))
    source = np.clip(np.arange(n)[:, None] - lags, 0, n - 1)
    weights = spread * (infectious[source] + 1e-9)
    weights /= weights.sum(axis=1, keepdims=True) * blurred[:, None]
    rows = np.repeat(np.arange(n), len(lags))
    blur = sparse.csr_array((weights.ravel(), (rows, source.ravel())), (n, n))
    difference = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)

    drift = max(DRIFT / (2 * sd), TYPICAL_STEPS * np.median(np.abs(np.diff(np.log(blurred)))))
    sharp, usual_step = blurred, drift * (blurred[1:] + blurred[:-1]) / 2
    for _ in range(ROUNDS):
        stiffness = sparse.diags_array(MISFIT**2 / (usual_step**2 + np.diff(sharp) ** 2))
        system = blur.T @ blur + difference.T @ stiffness @ difference
        sharp = spsolve(sparse.csc_array(system), blur.T @ np.ones(n))
    # Delays that are less spread than assumed would make it overshoot each jump.
    near = 2 * round(2 * sd) + 1
    return np.clip(
        sharp, ndimage.minimum_filter1d(blurred, near), ndimage.maximum_filter1d(blurred, near)
    )
