"""Scoring the chance of reaching a threshold, beside a baseline from distance and population."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.results.risk import chances, quiet

FORECASTERS = ("spatial_sir", "distance")
TRAINING = 8  # the last origins from which the baseline learns
# Of the baseline's coefficients: the intercept, then as `_predictors`. The means are a gravity
# model's, in which risk grows with population and falls with distance.
PRIOR_MEAN, PRIOR_SD = np.array([-1.0, 2.0, 1.0, -1.0]), np.array([2.0, 2.0, 1.0, 1.0])


class RiskScores(NamedTuple):
    """At one origin: Brier scores (forecaster, horizon, site), and whether each site is quiet."""

    brier: Array
    quiet: Array


def score_risk(past: Outbreak, fitted: Inference, came: Array, threshold: int) -> RiskScores:
    """`came` is (horizon, site). A site is quiet by the intervals that the report calls recent."""
    ahead, recent = fitted.ahead, Outlook(fitted, len(came)).recent
    both = np.array([chances(ahead, threshold), by_distance(past, threshold, recent, len(came))])
    brier = np.where(np.isnan(came), np.nan, (both - (came >= threshold)) ** 2)
    return RiskScores(brier, quiet(past.counts[-recent:], threshold))


def by_distance(past: Outbreak, threshold: int, recent: int, horizon: int) -> Array:
    """The baseline's chances (horizon, site): a logistic regression on `_predictors`.

    Each horizon has its own, fitted to the last origins whose counts that far ahead are known.
    """
    now, reached = len(past.times), past.counts >= threshold
    origins = range(max(now - horizon - TRAINING + 1, 1), now + 1)
    x = {t: _predictors(past, reached[max(t - recent, 0) : t].sum(axis=0) > 0) for t in origins}

    def coefficients(lag: int) -> Array:
        lag = min(lag, now - 1)  # no further than the past can show
        known = [t for t in origins if t + lag <= now][-TRAINING:]
        counts = past.counts[[t + lag - 1 for t in known]].ravel()
        seen = ~np.isnan(counts)
        return _logistic(np.vstack([x[t] for t in known])[seen], counts[seen] >= threshold)

    return special.expit([x[now] @ coefficients(lag) for lag in range(1, horizon + 1)])


def _predictors(outbreak: Outbreak, affected: Array) -> Array:
    """(site, 4): 1; whether it is affected; its log population; and, if it is not affected, the
    log of its distance to the nearest site that is. The logs are centred."""
    size, distance = np.log(outbreak.population), np.zeros(len(affected))
    if affected.any() and not affected.all():
        logs = np.log(_distances(outbreak, affected)[~affected])
        distance[~affected] = logs - logs.mean()
    return np.column_stack([np.ones(len(size)), affected, size - size.mean(), distance])


def _distances(outbreak: Outbreak, affected: Array) -> Array:
    """To the nearest affected site: in a straight line, or without positions in links."""
    if outbreak.positions is None:
        sources = np.flatnonzero(affected)
        hops = dijkstra(outbreak.adjacency, False, sources, unweighted=True, min_only=True)
        return np.minimum(hops, hops[np.isfinite(hops)].max() + 1)
    longitude, latitude = np.radians(outbreak.positions).T
    across = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
    points = np.column_stack([*across, np.sin(latitude)])
    return KDTree(points[affected]).query(points)[0] + 1e-4  # 600 m, for sites in one place


def _logistic(x: Array, y: Array) -> Array:
    """The coefficients' posterior mode."""

    def loss(b: Array) -> tuple[float, Array]:
        odds, z = x @ b, (b - PRIOR_MEAN) / PRIOR_SD
        value = np.logaddexp(0, odds).sum() - odds @ y + z @ z / 2
        return value, (special.expit(odds) - y) @ x + z / PRIOR_SD

    return optimize.minimize(loss, PRIOR_MEAN, jac=True, method="L-BFGS-B").x


def brier_table(origins: Sequence[RiskScores], threshold: int, horizon: int) -> pd.DataFrame:
    """Mean scores, of the quiet sites and of all, over the counts that both forecast."""
    rows = []
    for sites in ("quiet", "all"):
        kept = [made.brier[..., made.quiet | (sites == "all")] for made in origins]
        brier = np.concatenate([np.empty((len(FORECASTERS), horizon, 0)), *kept], axis=-1)
        scored = np.isfinite(brier).all(axis=0)
        counts = scored.sum(axis=1)
        means = brier.sum(axis=2, where=scored) / np.where(counts, counts, np.nan)
        rows += [
            (forecaster, h + 1, threshold, sites, means[f, h], counts[h])
            for f, forecaster in enumerate(FORECASTERS)
            for h in range(horizon)
        ]
    columns = ["forecaster", "horizon", "threshold", "sites", "brier", "counts"]
    return pd.DataFrame(rows, columns=columns)


def brier_verdict(table: pd.DataFrame) -> str:
    """On the quiet sites, over all horizons; empty if none was scored."""
    rows = table[(table.sites == "quiet") & (table.counts > 0)]
    if rows.empty:
        return ""
    model, baseline = (
        np.average(own.brier, weights=own.counts)
        for own in (rows[rows.forecaster == name] for name in FORECASTERS)
    )
    return (
        f"At sites that had lately been below {rows.threshold.iloc[0]:,} a count, the chance of "
        f"reaching that had a Brier score of {model:.3f}, against {baseline:.3f} from distance and "
        f"population alone, over {rows.counts.sum() // len(FORECASTERS):,} counts. Lower is better."
    )
