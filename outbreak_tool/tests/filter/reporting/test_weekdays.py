"""The trend, pooling and the weekly pattern, against the values that made the counts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from series import WEEKDAYS, drawn, means, weekly

from spatial_sir.filter.reporting.pooling import pooled_ratio
from spatial_sir.filter.reporting.surveillance import Surveillance
from spatial_sir.filter.reporting.trend import trend
from spatial_sir.filter.reporting.weekdays import chance_of_pattern


@pytest.mark.parametrize("growth", [-0.1, 0, 0.15])
def test_the_trend_follows_growth_to_the_ends_and_across_gaps(growth):
    level = means(30, 1e5, growth)
    counts = level * weekly(30)
    counts[10:14] = counts[-2:] = np.nan
    assert_allclose(trend(counts, weekly(30) * np.ones(6), 7), level, rtol=0.01)


def test_pooling_keeps_real_differences_and_drops_chance_ones():
    rng, expected = np.random.default_rng(0), np.full((10, 200), 20.0)
    true = rng.lognormal(0, 0.3, 200)
    alike = pooled_ratio(rng.poisson(expected), expected, np.ones((10, 1)))
    unlike = pooled_ratio(rng.poisson(expected * true), expected, np.ones((10, 1)))
    assert alike.mean.std() < 0.02  # the raw ratios' is 0.07
    assert np.std((unlike.mean - true) / np.sqrt(unlike.variance)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("days", "growth"), [(70, 0.03), (45, 0.1), (24, -0.05)])
def test_the_pattern_is_found_and_runs_on_into_the_forecast(days, growth):
    counts = drawn(means(days, 100, growth) * weekly(days))
    [imputation] = Surveillance.of(counts, daily=True).imputations(horizon=10)
    assert_allclose(imputation.reporting.share.mean(axis=1), weekly(days + 10)[:, 0], rtol=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_even_reporting_gets_next_to_no_pattern(seed):
    surveillance = Surveillance.of(drawn(means(70), seed), daily=True)
    assert np.abs(surveillance.calendar - 1).mean() < 0.015
    assert not surveillance.gaps.touched.any()


@pytest.mark.parametrize("day", [50, 69])
def test_a_backlog_does_not_bend_the_pattern(day):
    counts = drawn(means(70, 100) * weekly(70))
    counts[day] += counts[day - 7 : day].sum(axis=0)
    assert_allclose(
        Surveillance.of(counts, daily=True).calendar[-7:].mean(axis=1), WEEKDAYS, rtol=0.06
    )


def test_a_site_keeps_a_pattern_of_its_own():
    effect = weekly(84) * np.ones(6)
    effect[:, 2] = np.roll(effect[:, 2], 1)
    found = Surveillance.of(drawn(means(84, 100) * effect), daily=True).calendar
    assert_allclose(found[-7:, 2], np.roll(WEEKDAYS, 1), rtol=0.15)
    assert_allclose(found[-7:, 1], WEEKDAYS, rtol=0.15)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("sites", [slice(None), slice(1, 2)])
def test_weekends_that_are_never_reported_are_skipped_and_forecast_as_none(blank, sites):
    counts = drawn(means(70))
    counts[7::7, sites] += counts[5:-2:7, sites] + counts[6:-1:7, sites]
    counts[5::7, sites] = counts[6::7, sites] = blank
    surveillance = Surveillance.of(counts, daily=True)
    assert np.isnan(surveillance.counts[-2:, sites]).all() and surveillance.odd is None
    ahead = surveillance.imputations(horizon=7)[0].reporting.share[-7:, sites].mean(axis=1)
    assert_allclose(ahead, [3, 1, 1, 1, 1, 0, 0], atol=0.25)


@pytest.mark.parametrize("days", [14, 42])
def test_a_pattern_is_seldom_found_in_noise_and_a_real_one_is(days):
    def chances(pattern, seeds):
        counts = (drawn(means(days, 10, 0.02) * pattern, seed, nu=4) for seed in range(seeds))
        return np.array([chance_of_pattern(c, np.ones(c.shape)) for c in counts])

    assert (chances(1, 200) < 0.01).sum() <= 7  # 2 are expected, and 8 one time in a thousand
    assert np.median(chances(weekly(days), 10)) < 0.01
