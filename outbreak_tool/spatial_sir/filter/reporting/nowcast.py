"""The final values of counts that are still coming in."""

import numpy as np

from spatial_sir.filter.reporting.completeness import FREEDOM, LEAST_IN, Completeness
from spatial_sir.filter.reporting.trend import TINY
from spatial_sir.model import Array

PATHS = 1000
# The expected count is taken to lie about the trend with a CV of 1 / sqrt(TREND_CASES), so the
# trend weighs as much as that many cases.
TREND_CASES = 15
# Now and then a site adds a batch of cases, later than any in its record. Wherever counts are still
# revised at all, it does so with this chance, and they rise by this share on average.
LATE_CHANCE, LATE_SIZE = 0.1, 0.15
LARGEST_ERROR = 2.0  # in a log count; the exponential of Student's t has no mean without a limit


def final_counts(
    counts: Array, expected: Array, completeness: Completeness, rng: np.random.Generator
) -> Array:
    """Joint paths (path, time, site) of the final values of the last counts (time, site).

    With a share q in, the rest is Poisson with mean (1 - q) m, where m has a gamma prior about
    `expected`, the trend's final count, and is updated by the count. Log q has the errors that
    `completeness` gives it. Where q > 1, each case is kept with chance 1 / q. No count falls
    further than the record of revisions allows.
    """
    n_times, n_sites = counts.shape

    def errors(width: int, correlation: float) -> Array:
        lasting = rng.standard_normal((PATHS, 1, width))
        passing = rng.standard_normal((PATHS, n_times, width))
        tails = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (PATHS, 1, width)))
        return tails * (np.sqrt(correlation) * lasting + np.sqrt(1 - correlation) * passing)

    error = completeness.shared_sd[:, None] * errors(1, completeness.shared_correlation)
    error = error + completeness.site_sd * errors(n_sites, completeness.site_correlation)
    late = rng.exponential(LATE_SIZE, (PATHS, 1, n_sites))
    late *= rng.random(late.shape) < LATE_CHANCE
    error += late * ~np.isclose(completeness.share, 1).all(axis=1, keepdims=True)
    unseen = np.isnan(counts) | ~(completeness.share >= LEAST_IN)
    share = np.where(unseen, 0, completeness.share)
    so_far = np.nan_to_num(counts).round().astype(int)
    cases = np.where(unseen, 0, so_far) + TREND_CASES
    exposure = share + TREND_CASES / (np.nan_to_num(expected) + TINY)
    level = rng.gamma(cases, 1 / exposure, error.shape)
    # The trend rests on the same shares, so their error moves it too.
    change = level * (np.exp(error.clip(-LARGEST_ERROR, LARGEST_ERROR)) - share)
    change = change - np.where(unseen, so_far, 0)
    dropped = rng.binomial(so_far, np.clip(-change / (so_far + TINY), 0, 1))
    least = np.where(share > 1, 0, np.ceil(completeness.least_kept * so_far)).astype(int)
    return np.maximum(so_far + rng.poisson(change.clip(0)) - dropped, least)
