"""The smoother: revising each interval's state by the counts that came after it.

The common factors are drawn backward in time, from their filtered moments. Given that path, each
site is smoothed by its own later counts; a neighbour's reach it only through the common factors.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.history import FactorMoments, Filtered, SiteMoments
from spatial_sir.filter.state import CARRIED
from spatial_sir.model import Array

SMALLEST_VARIANCE, LARGEST_VARIANCE = 1e-10, 1e100
CELLS_AT_ONCE = 40_000  # points x times x sites; the recursion holds some 40 arrays of that size
# The recursion is linear, and real counts are not. So later counts may move a mean by so many of
# its SDs, and leave no less than this share of a variance or a number of people.
LARGEST_CHANGE, SMALLEST_SHARE = 4.0, 0.05


def draw_factors(filtered: FactorMoments, normals: Array) -> Array:
    """A path (point, time, factor) given all the counts, from standard `normals` of that shape.

    The next interval's carried factors c are standard normal given the counts so far. So with
    B = Cov(z, c), z given c has mean E z + B c and covariance Var z - B B'.
    """
    mean, covariance, with_next = (np.nan_to_num(f, posinf=0, neginf=0) for f in filtered)
    with_next[:, -1] = 0
    given = covariance - with_next @ with_next.mT
    # A point whose moments have overflowed would stop the others too. It gets no path.
    failed = ~(np.abs(given) < LARGEST_VARIANCE).all(axis=(1, 2, 3))
    given[failed], mean[failed] = 0, np.nan
    values, vectors = np.linalg.eigh(given)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.mT
    path = mean + np.matvec(root, normals)
    for t in reversed(range(path.shape[1] - 1)):
        path[:, t] += np.matvec(with_next[:, t], path[:, t + 1, :CARRIED])
    return path


class Smoothed(NamedTuple):
    """Given all the counts and the path of the common factors; each field is (point, time, site).

    Attributes:
        infections, infections_variance: The moments of the interval's new infections.
        drift, drift_variance: Those of the log of the factor on transmission.
    """

    infections: Array
    infections_variance: Array
    drift: Array
    drift_variance: Array


def smooth_sites(filtered: Filtered, sites: SiteMoments, persistence: Array) -> Smoothed:
    """Revise each site by its own later counts. `persistence` is u's, (point,)."""
    points, times, n = sites.dd.shape
    size, parts = max(CELLS_AT_ONCE // (times * n), 1), []
    for some in (slice(k, k + size) for k in range(0, points, size)):
        records = (
            Filtered._make(f[some] for f in filtered),
            SiteMoments._make(f[some] for f in sites),
        )
        parts.append(_smoothed(*records, persistence[some]))
    return Smoothed._make(map(np.concatenate, zip(*parts, strict=True)))


def _smoothed(filtered: Filtered, sites: SiteMoments, persistence: Array) -> Smoothed:
    """The Bryson-Frazier recursion, which inverts no matrix.

    Let e be the filter's error in a site's (y, w); see `SiteMoments`. The next interval's error in
    d is h'e, and its own e is (F - k h') e, for a gain k. So the score and information that later
    counts hold on e are

        score = h innovation / S + (F - k h')' next score,
        information = h h' / S + (F - k h')' next information (F - k h').

    Anything of covariance c with e then moves by c' score, and loses c' information c of variance.
    """
    mean = np.maximum(filtered.infections, SMALLEST_VARIANCE)
    dd = np.maximum(sites.dd, SMALLEST_VARIANCE)
    d_variance = np.clip(filtered.infections_variance / mean**2, SMALLEST_VARIANCE, dd)
    kept = d_variance / dd  # by the site's own count
    precision, innovation = (1 - kept) / dd, (sites.d_ratio - 1) / dd
    w_variance = np.maximum(sites.ww - precision * sites.dw**2, SMALLEST_SHARE * sites.ww)
    # The site's own share of the hazard acts once in each generation.
    own = np.clip(sites.own_share, 0, 1)
    generations = mean / np.maximum(filtered.infectious, SMALLEST_VARIANCE)
    rho, zero = np.broadcast_to(persistence[:, None, None], dd.shape), np.zeros(dd.shape)

    h = _stacked(own ** (1 + generations / 2), sites.d_on_w * rho)
    f = _stacked(_stacked(own**generations, zero), _stacked(sites.y_on_w * rho, rho))
    gain = _stacked(sites.dy, sites.dw) * precision[..., None]
    closed_loop = f - gain[..., :, None] * h[..., None, :]
    score, information = np.zeros(h.shape), np.zeros(f.shape)
    for t in reversed(range(1, dd.shape[1])):
        now, loop = h[:, t], closed_loop[:, t]
        score[:, t - 1] = now * innovation[:, t, :, None] + np.vecmat(score[:, t], loop)
        information[:, t - 1] = loop.mT @ information[:, t] @ loop
        information[:, t - 1] += now[..., None] * now[..., None, :] * precision[:, t, :, None, None]

    def revised(covariance: Array, variance: Array) -> tuple[Array, Array]:
        """The change in a mean, and the share of its variance that is left."""
        limit = LARGEST_CHANGE * np.sqrt(np.maximum(variance, 0))
        fall = np.vecdot(covariance, np.matvec(information, covariance))
        share = np.clip(1 - fall / np.maximum(variance, SMALLEST_VARIANCE), SMALLEST_SHARE, 1)
        return np.clip(np.vecdot(covariance, score), -limit, limit), share

    d, d_share = revised(kept[..., None] * _stacked(sites.dy, sites.dw), d_variance)
    with_y = sites.yw - precision * sites.dy * sites.dw
    w, w_share = revised(_stacked(with_y, w_variance), w_variance)
    ratio = np.maximum(1 + d, SMALLEST_SHARE)
    return Smoothed(
        mean * ratio,
        filtered.infections_variance * d_share * ratio,
        filtered.drift + w,
        np.maximum(w_variance, 0) * w_share,
    )


def _stacked(first: Array, second: Array) -> Array:
    return np.stack([first, second], axis=-1)
