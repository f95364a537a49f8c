"""Completeness and nowcasts, on cases whose dates of report are drawn from known delays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from series import drawn, means

from spatial_sir.filter.reporting.completeness import Completeness
from spatial_sir.filter.reporting.ladder import Triangle
from spatial_sir.filter.reporting.surveillance import Surveillance

IN_BY_AGE = np.array([0.3, 0.6, 0.8, 0.95, 1])


def versions(final, in_by_age, seed=0):
    """(version, time, site), where version v comes out at the end of interval v."""
    rng, (times, sites) = np.random.default_rng(seed), final.shape
    chances = np.diff(in_by_age * np.ones((sites, 1)), prepend=0)
    so_far = rng.multinomial(final.astype(int), chances).cumsum(axis=2)
    stood = np.full((times, times, sites), np.nan)
    for version, time in zip(*np.tril_indices(times), strict=True):
        stood[version, time] = so_far[time, :, min(version - time, so_far.shape[2] - 1)]
    return stood


def learned(stood, kept=slice(None), cycle=1):
    published = np.arange(len(stood))[kept]
    return Completeness.learned(Triangle.of(lambda v: stood[published[v]], published + 1, cycle))


def test_shares_are_learned_by_age_and_by_site():
    in_by_age = np.tile(IN_BY_AGE, (6, 1))
    in_by_age[1] = [0.7, 0.9, 1, 1, 1]
    found = learned(versions(drawn(means(25, 300)), in_by_age))
    assert_allclose(found.share[::-1][:5].T, in_by_age, atol=0.03)
    assert (found.share[:-5] == 1).all()


@pytest.mark.parametrize("kept", [slice(None), slice(6, None, 7), slice(-8, None)])
def test_daily_counts_with_daily_weekly_or_few_versions(kept):
    found = learned(versions(drawn(means(70, 200, 0.01)), IN_BY_AGE), kept, cycle=7)
    assert_allclose(found.share[::-1][:5].mean(axis=1), IN_BY_AGE, atol=0.03)


@pytest.mark.parametrize(("days", "share"), [(70, 0.1), (72, 0.3)])
def test_a_weekday_has_its_own_completeness(days, share):
    stood = versions(drawn(means(days, 200, 0.01)), IN_BY_AGE)
    sundays = np.arange(6, days, 7)
    stood[sundays, sundays] = np.round(stood[sundays, sundays] / 3)
    assert learned(stood, cycle=7).share[-1].mean() == pytest.approx(share, rel=0.1)


def test_a_week_that_is_still_running_is_compared_with_others_as_far_run():
    stood = versions(drawn(means(73, 200, 0)), np.ones(1))
    weeks = np.pad(stood, ((0, 0), (0, 4), (0, 0)), constant_values=np.nan).reshape(73, 11, 7, 6)
    weeks = np.where(np.isnan(weeks[:, :, 0]), np.nan, np.nansum(weeks, axis=2))
    found = Completeness.learned(Triangle.of(weeks.__getitem__, np.arange(73) / 7, 1))
    assert_allclose(found.share[-2:].mean(axis=1), [1, 3 / 7], atol=0.02)


def test_downward_revisions_give_shares_above_1_and_a_lower_nowcast():
    final = drawn(means(20, 300))
    stood = versions(final, np.ones(1))
    stood[range(20), range(20)] = np.round(1.25 * final)
    surveillance = Surveillance.of(stood[-1], daily=False, completeness=learned(stood))
    assert_allclose(surveillance.share_in[-2:], [1, 1.25], atol=0.01)
    assert_allclose(np.median(surveillance.nowcast(0)[:, -1], axis=0), final[-1], rtol=0.03)


def test_one_restatement_is_not_taken_for_a_habit():
    stood = versions(drawn(means(20, 300)), IN_BY_AGE)
    stood[:17] *= 2
    assert_allclose(learned(stood).share[::-1][:5].mean(axis=1), IN_BY_AGE, atol=0.03)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_too_few_versions_teach_nothing(number):
    assert learned(versions(drawn(means(20)), IN_BY_AGE), slice(-number, None)) is None


def test_past_errors_size_the_shared_uncertainty():
    steady = versions(drawn(means(30, 1000, 0)), IN_BY_AGE)
    erratic, factors = steady.copy(), np.random.default_rng(1).lognormal(0, 0.2, (30, 1))
    erratic[range(30), range(30)] *= factors
    assert learned(steady).shared_sd[-1] < 0.1  # the first guess is 0.21
    assert learned(erratic).shared_sd[-1] == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("size", [5, 200])
def test_nowcasts_cover_the_final_counts(size):
    inside, errors = [], []
    for seed in range(15):
        final = drawn(means(25, size), seed)
        stood = versions(final, IN_BY_AGE, seed)
        paths = Surveillance.of(stood[-1], daily=False, completeness=learned(stood)).nowcast(seed)
        assert paths.shape[1:] == (5, 6) and paths.dtype.kind == "i"
        low, middle, high = np.quantile(paths[:, -2:], [0.05, 0.5, 0.95], axis=0)
        inside.append((low <= final[-2:]) & (final[-2:] <= high))
        errors.append(middle.sum() / final[-2:].sum() - 1)
    assert np.mean(inside) > 0.83  # 90%, less three standard errors
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))


def test_readings_carry_the_error_that_lasts():
    known = Completeness.given([0.4, 0.85], 6)
    imputations = Surveillance.of(drawn(means(20)), daily=False, completeness=known).imputations(2)
    logs = np.log([imputation.reporting.share[-5:, 0] for imputation in imputations])
    assert_allclose(np.exp(logs.mean(axis=0)), [1, 0.85, 0.4, 1, 1])
    assert_allclose(logs.std(axis=0), [0, *known.shared_sd, 0, 0], atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_any_versions_give_readings_and_a_nowcast_or_nothing(seed):
    rng, daily = np.random.default_rng(seed), bool(seed % 2)
    size = rng.choice([0.05, 3, 1000])
    stood = versions(drawn(means(rng.integers(3, 40), size)[:, : rng.integers(1, 5)]), IN_BY_AGE)
    stood = np.round(stood * rng.lognormal(0, rng.choice([0, 1]), stood.shape))
    for value in (0, np.nan):
        stood[rng.random(stood.shape) < rng.choice([0, 0.3])] = value
    kept = np.append(rng.random(len(stood) - 1) < rng.choice([0.3, 1]), True)
    surveillance = Surveillance.of(
        stood[-1], daily=daily, completeness=learned(stood, kept, 7 if daily else 1)
    )
    assert len(surveillance.imputations(3)) in (1, 2, 4, 8)
    paths = surveillance.nowcast(0)
    assert (paths is None) == (surveillance.completeness is None)
    assert paths is None or paths.min() >= 0


@pytest.mark.parametrize("skipped", [1, 2])
def test_a_site_that_skips_versions_keeps_the_shares_of_its_last(skipped):
    stood = versions(drawn(means(25, 300)), IN_BY_AGE)
    stood[-skipped:, :, 1] = stood[-skipped - 1, :, 1]
    found = learned(stood)
    assert list(found.silences) == [0, skipped, 0, 0, 0, 0]
    assert_allclose(found.share[::-1][: skipped + 5, 1], [*[0] * skipped, *IN_BY_AGE], atol=0.04)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(0.1, 300))
def test_counts_that_only_ever_rose_are_never_nowcast_to_fall(seed, size):
    stood = versions(drawn(means(12, size), seed), IN_BY_AGE, seed)
    paths = Surveillance.of(stood[-1], daily=False, completeness=learned(stood)).nowcast(seed)
    assert (paths >= stood[-1, -paths.shape[1] :]).all()
