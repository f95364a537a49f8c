"""The smoother: revising each interval's state by the counts that came after it.

The common factors are drawn backward in time, from their filtered moments. Given that path, each
site takes the Rauch-Tung-Striebel recursion on its own. A neighbour's later counts reach it only
through the common factors and its own later state.
"""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.history import FactorMoments, Filtered, SiteMoments
from spatial_sir.filter.state import CARRIED
from spatial_sir.model import Array

SMALLEST_VARIANCE = 1e-10
# Linear Bayes could take a number of people below 0, or its variance to none.
SMALLEST_SHARE = 0.05


def draw_factors(filtered: FactorMoments, normals: Array) -> Array:
    """A path (point, time, factor) given all the counts, from standard `normals` of that shape.

    The next interval's carried factors c are standard normal given the counts so far. So with
    B = Cov(z, c), z given c has mean E z + B c and covariance Var z - B B'.
    """
    mean, covariance, with_next = (np.nan_to_num(f, posinf=0, neginf=0) for f in filtered)
    with_next[:, -1] = 0
    values, vectors = np.linalg.eigh(covariance - with_next @ with_next.mT)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.mT
    path = mean + np.matvec(root, normals)
    for t in reversed(range(path.shape[1] - 1)):
        path[:, t] += np.matvec(with_next[:, t], path[:, t + 1, :CARRIED])
    return path


class _Pair(NamedTuple):
    """A symmetric matrix for (y, w); see `SiteMoments`."""

    yy: Array
    yw: Array
    ww: Array

    def form(self, y: Array, w: Array, other_y: Array, other_w: Array) -> Array:
        """(y, w) M (other_y, other_w)'."""
        return y * (self.yy * other_y + self.yw * other_w) + w * (
            self.yw * other_y + self.ww * other_w
        )


def smooth_sites(filtered: Filtered, sites: SiteMoments, persistence: Array) -> Filtered:
    """`filtered` with its infections and drifts given all the counts; fields (point, time, site).

    A site's (y, w) moves by F = [[y_on_y, y_on_w persistence], [0, persistence]], where
    `persistence` is (point,). For any x of an interval, with G = Cov(x, next) Var(next)^-1,

        E x += G (next's smoothed mean - its predicted mean),
        Var x += G (next's smoothed variance - its predicted variance) G'.
    """
    rho, infections = persistence[:, None], np.maximum(filtered.infections, SMALLEST_VARIANCE)
    out = filtered._replace(
        **{
            name: getattr(filtered, name).copy()
            for name in ("infections", "infections_variance", "local", "entering", "drift_variance")
        }
    )
    # After its own count, a site keeps this share of d's variance, and of what d explains.
    dd = np.maximum(sites.dd, SMALLEST_VARIANCE)
    d_variance = np.clip(filtered.infections_variance / infections**2, SMALLEST_VARIANCE, dd)
    kept = d_variance / dd
    d_with_y, d_with_w, explained = kept * sites.dy, kept * sites.dw, (1 - kept) / dd
    yy = np.maximum(sites.yy - explained * sites.dy**2, SMALLEST_VARIANCE)
    ww = np.maximum(sites.ww - explained * sites.dw**2, 0)
    yw = np.clip(sites.yw - explained * sites.dy * sites.dw, -np.sqrt(yy * ww), np.sqrt(yy * ww))
    # The own share of the hazard acts once for each generation in the interval.
    generations = infections / np.maximum(filtered.infectious, SMALLEST_VARIANCE)
    y_on_y = np.clip(sites.y_on_y, 0, 1) ** generations

    y, w = sites.y_change[:, -1], sites.w_change[:, -1]  # smoothed less predicted
    later = _Pair(yy[:, -1], yw[:, -1], ww[:, -1])
    for t in reversed(range(infections.shape[1] - 1)):
        now, a, b = _Pair(yy[:, t], yw[:, t], ww[:, t]), y_on_y[:, t + 1], sites.y_on_w[:, t + 1]
        # F Var F' plus the noise that brings it up to what the filter predicted.
        next_ww = np.maximum(sites.ww[:, t + 1], rho**2 * now.ww + SMALLEST_VARIANCE)
        next_yw = a * rho * now.yw + b * next_ww
        next_yy = a**2 * now.yy + 2 * a * b * rho * now.yw + b**2 * next_ww
        next_yy = np.maximum(sites.yy[:, t + 1], next_yy * (1 + 1e-6) + SMALLEST_VARIANCE)
        determinant = next_yy * next_ww - next_yw**2
        gains = []
        for with_y, with_w in ((d_with_y[:, t], d_with_w[:, t]), now[:2], now[1:]):
            on_y, on_w = a * with_y + b * rho * with_w, rho * with_w
            gain_y, gain_w = on_y * next_ww - on_w * next_yw, on_w * next_yy - on_y * next_yw
            gains.append((gain_y / determinant, gain_w / determinant))
        for_d, for_y, for_w = gains
        fall = _Pair(later.yy - next_yy, later.yw - next_yw, later.ww - next_ww)
        d, y, w = (gain_y * y + gain_w * w for gain_y, gain_w in gains)
        later = _Pair(
            now.yy + fall.form(*for_y, *for_y),
            now.yw + fall.form(*for_y, *for_w),
            now.ww + fall.form(*for_w, *for_w),
        )

        ratio = np.maximum(1 + d, SMALLEST_SHARE)
        share = np.clip(1 + fall.form(*for_d, *for_d) / d_variance[:, t], SMALLEST_SHARE, 1)
        out.infections[:, t] *= ratio
        out.infections_variance[:, t] *= share * ratio
        out.local[:, t] += w
        out.entering[:, t] += w
        out.drift_variance[:, t] *= np.clip(
            later.ww / (now.ww + SMALLEST_VARIANCE), SMALLEST_SHARE, 1
        )
        y = (1 + sites.y_change[:, t]) * np.maximum(1 + y, SMALLEST_SHARE) - 1
        w = w + sites.w_change[:, t]
    return out
