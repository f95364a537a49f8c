import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import special, stats

from spatial_sir._compiled.lane_math import exp, log, sqrt
from spatial_sir._compiled.lanes import WIDTH, as_lanes
from spatial_sir.process import report_counts
from spatial_sir.process.counts import SMALLEST_MEAN, log_likelihood, log_probability


@njit
def on_lanes(floats):
    """(count, mean, variance) to the log probability, the mean's root, and the variance again."""
    x = as_lanes(floats)
    x[0], x[1], x[2] = log_probability(x[0], x[1], x[2]), sqrt(x[1]), exp(log(x[2]))


@settings(max_examples=100)
@given(
    count=st.integers(0, 20) | st.integers(0, 10**6),
    mean=st.floats(-5, 6).map(lambda power: 10**power),
    nu=st.floats(-2, 3).map(lambda power: 1 + 10**power),
)
def test_the_likelihood_equals_scipys(count, mean, nu):
    exact = twins.log_pmf(count, mean, nu * mean) + special.gammaln(count + 1)
    # Both take a difference of log-gammas, whose rounding grows with their argument.
    close = pytest.approx(exact, rel=1e-10, abs=1e-9 + 2e-14 * mean / (nu - 1))
    assert log_likelihood(np.array([float(count)]), np.array([mean]), nu) == close
    lanes = np.repeat([[count], [mean], [nu * mean]], WIDTH, axis=1).astype(float)
    on_lanes(lanes)
    assert lanes[0, 0] == close
    np.testing.assert_allclose(lanes[1:, 0], [np.exp(np.log(mean) / 2), nu * mean], rtol=1e-13)


@pytest.mark.parametrize("size", [1, 7, 64, 203])
def test_the_likelihood_adds_over_the_cells_that_are_not_missing(size):
    rng = np.random.default_rng(size)
    mean = rng.lognormal(2, 2, size)
    counts = rng.poisson(mean).astype(float)
    counts[::5] = np.nan
    exact = np.nansum(twins.log_pmf(counts, mean, 2.5 * mean) + special.gammaln(counts + 1))
    assert log_likelihood(counts, mean, 2.5) == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("mean", [0.0, -3.0])
@pytest.mark.parametrize("count", [0.0, 4.0])
def test_a_mean_of_zero_or_less_is_raised_to_the_floor(mean, count):
    exact = twins.log_pmf(count, SMALLEST_MEAN, 3 * SMALLEST_MEAN) + special.gammaln(count + 1)
    assert log_likelihood(np.array([count]), np.array([mean]), 3.0) == pytest.approx(
        exact, abs=1e-9
    )


def test_reported_counts_are_negative_binomial():
    counts = report_counts(np.full((40_000, 2), 20), [0.25, 1], 3.2, seed=1)
    for sample, mean in zip(counts.T, (5, 20), strict=True):
        exact = stats.nbinom(mean / 2.2, 1 / 3.2)
        last = int(exact.ppf(0.999))
        expected = np.append(exact.pmf(np.arange(last)), exact.sf(last - 1)) * len(sample)
        assert stats.chisquare(np.bincount(np.minimum(sample, last)), expected).pvalue > 1e-3


def test_no_infections_are_reported_as_no_cases():
    assert not report_counts(np.zeros(1000), 0.5, 10, seed=1).any()


@pytest.mark.parametrize(("infections", "nu"), [(5, 1.0), (-1, 2.0), (np.nan, 2.0)])
def test_impossible_reporting_is_refused(infections, nu):
    with pytest.raises(ValueError, match="nu must exceed 1"):
        report_counts([infections], 1, nu, seed=1)
