"""The link from the tests done to the share of infections found."""

import numpy as np
from numpy.testing import assert_allclose
from series import drawn, means, weekly

from spatial_sir.filter.reporting.completeness import Completeness
from spatial_sir.filter.reporting.surveillance import Surveillance


def test_the_imputations_run_from_no_link_to_a_full_one_and_keep_the_overall_rate():
    tests = np.repeat([1e4, 2e4, 4e4], [8, 1, 3])[:, None] * np.ones(6)
    infections = means(12, 1000, 0)
    counts = infections * tests / 1e5
    none, *_, full = Surveillance.of(counts, daily=False, tests=tests).imputations(horizon=2)
    assert_allclose(none.reporting.share, 1)
    rate = counts.sum() / infections.sum()
    assert_allclose(rate * full.reporting.share[:12] * infections, counts, rtol=1e-3)
    assert_allclose(full.reporting.share[-1], full.reporting.share[11])


def test_weekends_and_late_results_are_no_change_in_testing():
    known = Completeness.given([0.4, 0.8], 6)
    share = weekly(42) * known.last(42).share
    tests, counts = (drawn(means(42, size, 0) * share) for size in (5000, 100))
    surveillance = Surveillance.of(counts, daily=True, completeness=known, tests=tests)
    assert_allclose(surveillance.testing(power=1), 1, atol=0.05)
