"""The scores against their definitions, and the baseline against its published scores."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from locations import SHARED
from scipy import stats

from spatial_sir.filter import Predictive
from spatial_sir.workflow.backtests.scores import (
    SCORES,
    last_value,
    score,
    score_paths,
    weighted_interval_score,
)
from spatial_sir.workflow.results.forecasts import LEVELS

OUTBREAKS = SHARED / "outbreaks"


def scored(predictive, counts):
    return dict(zip(SCORES, score(predictive, predictive.quantile(LEVELS), counts), strict=True))


@given(seed=st.integers(0, 2**32 - 1), count=st.integers(0, 60))
def test_the_weighted_interval_score_is_the_sum_over_intervals(seed, count):
    quantiles = np.sort(np.random.default_rng(seed).integers(0, 50, len(LEVELS)))
    total = abs(count - quantiles[11]) / 2
    for k in range(11):
        alpha, lower, upper = 2 * LEVELS[k], quantiles[k], quantiles[-1 - k]
        missed = max(lower - count, 0) + max(count - upper, 0)
        total += alpha / 2 * (upper - lower + 2 / alpha * missed)
    assert weighted_interval_score(quantiles, count) == pytest.approx(total / 11.5)


@pytest.mark.parametrize("mean", [0.01, 0.7, 40])
def test_a_right_forecast_covers_exactly_its_level_however_many_zeros(mean):
    counts = np.arange(400.0)[:, None]
    scores = scored(Predictive.from_expected(np.full((1, 400, 1), mean), [3]), counts)
    chances = stats.nbinom.pmf(counts, mean / 2, 1 / 3)
    assert np.sum(chances * scores["coverage50"]) == pytest.approx(0.5)
    assert np.sum(chances * scores["coverage95"]) == pytest.approx(0.95)


def test_a_wild_count_is_not_covered_and_a_missing_one_is_not_scored():
    predictive = Predictive.from_expected(np.full((1, 1, 3), 1e4), [2])
    scores = scored(predictive, np.array([[0, 1e6, np.nan]]))
    np.testing.assert_array_equal(scores["coverage95"], [[0, 0, np.nan]])
    assert all(np.isfinite(s[0, :2]).all() and np.isnan(s[0, 2]) for s in scores.values())


def test_the_baseline_widens_with_the_horizon_as_a_random_walk_does():
    rng = np.random.default_rng(1)
    past = rng.poisson(1e4 * np.exp(rng.normal(0, 0.1, (9, 400)).cumsum(axis=0))).astype(float)
    forecast = last_value(past, 4)
    np.testing.assert_array_equal(forecast.expected, np.tile(past[-1] + 0.5, (4, 1)))
    cv = np.median(np.sqrt(forecast.variance) / forecast.mean, axis=2)[0]
    assert cv == pytest.approx(0.1 * np.sqrt([1, 2, 3, 4]), rel=0.12)


def test_the_baseline_bridges_gaps_and_short_series():
    past = np.array([[2, 10, np.nan], [4, np.nan, np.nan], [np.nan] * 3])
    forecast = last_value(past, 5)
    assert forecast.expected.tolist() == [[4.5, 10.5, 7.5]] * 5
    assert np.isfinite(forecast.variance).all()
    assert np.isfinite(last_value(past[2:], 2).variance).all()


@pytest.mark.parametrize("name", ["cholera_haiti_2010", "covid_italy_2020", "flu_bybw_2007"])
def test_the_baseline_has_the_scores_recorded_for_it(name):
    if not OUTBREAKS.is_dir():
        pytest.skip("the real outbreaks are not in ../shared/outbreaks")
    tidy = pd.read_csv(OUTBREAKS / name / "counts.csv")
    counts = tidy.pivot(index="time", columns="site", values="count").to_numpy(float)
    origins = range(len(counts) // 2, len(counts))
    weeks = [scored(last_value(counts[:t], 1), counts[t : t + 1]) for t in origins]
    recorded = pd.read_csv(OUTBREAKS / "scores.csv", index_col=0).loc[name]
    for kind in ("log_score", "log_wis"):
        ours = np.mean([week[kind] for week in weeks])
        assert ours == pytest.approx(recorded[f"last_value_{kind}"], abs=1e-4)


@pytest.mark.parametrize("mean", [30, 5000])
def test_paths_score_as_the_distribution_that_they_came_from(mean):
    rng, exact = (
        np.random.default_rng(5),
        Predictive.from_expected(np.full((1, 1, 300), mean), [mean / 5]),
    )
    draws = rng.negative_binomial(mean / (mean / 5 - 1), 5 / mean, (1001, 1, 300)).astype(float)
    theirs = score(exact, exact.quantile(LEVELS), draws[0]).mean(axis=(1, 2))
    np.testing.assert_allclose(
        score_paths(draws[1:], draws[0]).mean(axis=(1, 2)), theirs, rtol=0.03
    )
