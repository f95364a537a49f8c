"""Lumped reports, intervals that were not updated, and odd last counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from series import drawn, means, weekly

from spatial_sir.filter.reporting.surveillance import Surveillance

SITES = [slice(None), slice(1, 2)]


def lump(counts, first, last, sites=slice(None), blank=0):
    counts[last, sites] = counts[first : last + 1, sites].sum(axis=0)
    counts[first:last, sites] = blank


def level(surveillance):
    return surveillance.counts / surveillance.reporting.share[: len(surveillance.counts)]


@pytest.mark.parametrize("sites", SITES)
@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize(("turn", "every"), [(45, 7), (48, 3), (38, 14)])
def test_a_publisher_who_turns_to_lumps_keeps_the_same_level(sites, blank, turn, every):
    mean = means(68, 100, 0.05)
    counts = drawn(mean)
    for first in range(turn, 66, every):
        lump(counts, first, first + every - 1, sites, blank)
    counts[66:, sites] = blank
    surveillance = Surveillance.of(counts, daily=True)
    assert np.nansum(surveillance.counts) == np.nansum(counts)
    assert np.isnan(surveillance.counts[66:, sites]).all()
    assert np.nanmax(np.abs(level(surveillance) / mean - 1)[turn:, sites]) < 0.2


@pytest.mark.parametrize("first_day", [4, 6])
def test_weekly_reports_on_a_daily_grid_from_the_start(first_day):
    mean = means(70, 100)
    counts = drawn(mean)
    for first in range(0, 70, 7):
        lump(counts, first, first + 6)
    found = level(Surveillance.of(counts[first_day:], daily=True))
    assert np.isfinite(found).sum() == 9 * 6
    assert np.nanmax(np.abs(found / mean[first_day:] - 1)) < 0.2


@pytest.mark.parametrize("sites", SITES)
@pytest.mark.parametrize("weeks", [[19], [18, 19], [12], [11, 12, 13]])
def test_weeks_that_were_not_updated_are_missing(sites, weeks):
    expected = drawn(means(20, 60, 0.1))
    counts = expected.copy()
    counts[weeks, sites], expected[weeks, sites] = 0, np.nan
    surveillance = Surveillance.of(counts, daily=False)
    assert_array_equal(surveillance.counts, expected)
    assert (surveillance.reporting.share == 1).all() and surveillance.odd is None


@pytest.mark.parametrize("day", [40, 58])
@pytest.mark.parametrize("kept", [0, 0.3])
def test_a_holiday_made_up_the_next_day_is_one_count(day, kept):
    day -= day % 7
    mean = means(day + 2 if day > 50 else 60, 100)
    counts = drawn(mean * weekly(len(mean)))
    late = np.round((1 - kept) * counts[day])
    counts[day] -= late
    counts[day + 1] += late
    surveillance = Surveillance.of(counts, daily=True)
    assert surveillance.gaps.carried[day].all() and surveillance.odd is None
    assert_allclose(np.nansum((level(surveillance) / mean)[day : day + 2], axis=0), 1, atol=0.2)


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_true_zeros_stay_zeros(daily, seed):
    rng = np.random.default_rng(seed)
    waves = np.exp(-(((np.arange(60)[:, None] - rng.uniform(0, 60, 50)) / 6) ** 2))
    counts = drawn(waves * rng.lognormal(1, 1.5, 50) + 0.05, seed, nu=3)
    surveillance = Surveillance.of(counts, daily=daily)
    assert (counts == 0).mean() > 0.5
    assert_array_equal(surveillance.counts, counts)


@pytest.mark.parametrize(
    ("factors", "times"),
    [
        ([3], [19]),
        ([1.3], [19]),
        ([0.75], [19]),
        ([0.85, 0.4], [18, 19]),
        ([3, 1], [18]),
        ([0.4, 0.1], [19]),
        ([0.4, 0.22], None),  # a lockdown, which the second week confirms
        ([1], None),
    ],
)
def test_odd_last_weeks(factors, times):
    mean = means(20, 100, 0.15)
    mean[-len(factors) :] *= np.array(factors)[:, None]
    odd = Surveillance.of(drawn(mean), daily=False).odd
    assert (odd and list(odd.times)) == times
    assert odd is None or odd.sites is None


@pytest.mark.parametrize(("site", "factor", "named"), [(5, 3, True), (5, 0.3, True), (4, 2, False)])
def test_one_site_is_doubted_if_it_moves_the_whole_map(site, factor, named):
    mean = means(20, 100, 0.15)
    mean[-1, site] *= factor
    surveillance = Surveillance.of(drawn(mean), daily=False)
    assert (surveillance.odd is not None) == named
    if named:
        whole, without = surveillance.imputations()
        assert np.argwhere(whole.counts != without.counts).tolist() == [[19, site]]


def test_days_that_thin_out_are_doubted_together():
    mean = means(60, 100) * weekly(60)
    mean[-4:] *= np.array([[0.8], [0.65], [0.45], [0.2]])
    assert Surveillance.of(drawn(mean), daily=True).odd.times == range(56, 60)


def test_steady_counts_are_seldom_odd():
    odd = [Surveillance.of(drawn(means(20), seed), daily=False).odd for seed in range(60)]
    assert sum(found is not None for found in odd) <= 4


@pytest.mark.parametrize("seed", range(40))
def test_any_counts_get_an_account_that_invents_no_case(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40), rng.integers(1, 5)
    counts = rng.poisson(rng.lognormal(rng.uniform(-2, 7), rng.uniform(0, 2), shape)).astype(float)
    for value in (0, np.nan):
        counts[rng.random(shape) < rng.choice([0, 0.2, 0.9])] = value
    surveillance = Surveillance.of(counts, daily=bool(seed % 2))
    assert (np.nansum(surveillance.counts, axis=0) <= np.nansum(counts, axis=0)).all()
    assert all(
        len(imputation.reporting.share) == shape[0] + 9
        for imputation in surveillance.imputations(9)
    )


@pytest.mark.parametrize(
    ("own", "left_out"),
    [
        ([0] * 8 + [90, 80, 85, 70], 8),
        ([0] * 8 + [900, 80, 85, 70], 9),
        ([0] * 8 + [10, 30, 80, 200], 0),
        ([0] * 8 + [90, 25, 6, 1], 0),
        ([0] * 8 + [4, 5, 3, 6], 0),
    ],
    ids=["joins", "joins with a backlog", "a new outbreak", "a cluster", "too few to tell"],
)
def test_a_site_that_joins_late_is_told_from_a_new_outbreak(own, left_out):
    counts = np.c_[drawn(means(12)), own]
    missing = Surveillance.of(counts, daily=False).gaps.missing
    assert missing.sum() == missing[:left_out, -1].sum() == left_out
