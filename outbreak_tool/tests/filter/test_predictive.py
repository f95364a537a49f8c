"""The fast quantiles and cdf of mixtures, against SciPy's negative binomial."""

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from spatial_sir.filter import Predictive
from spatial_sir.filter.forecast import mixtures

LEVELS = np.array([1e-6, 0.01, 0.025, 0.25, 0.5, 0.9, 0.99, 1 - 1e-6])


def exact_cdf(predictive, counts):
    p = np.minimum(predictive.mean / predictive.variance, 1 - 1e-9)
    return stats.nbinom.cdf(counts[..., None, :, :], predictive.mean * p / (1 - p), p).mean(axis=-3)


def random_mixture(seed, typical, spread, cv, shape=(7, 2, 6)):
    rng = np.random.default_rng(seed)
    mean = typical * rng.lognormal(0, 1, shape[1:]) * rng.lognormal(0, spread, shape)
    return Predictive(mean, mean + (cv * rng.lognormal(0, 0.7, shape) * mean) ** 2)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**32 - 1),
    spread=st.sampled_from([0, 0.1, 1, 4]),
    cv=st.sampled_from([0, 0.003, 0.2, 1, 30]),
)
@pytest.mark.parametrize("typical", [1e-5, 3, 250, 1e5])
def test_each_quantile_is_the_first_count_to_reach_its_level(typical, seed, spread, cv):
    predictive, levels = random_mixture(seed, typical, spread, cv), LEVELS[:, None, None]
    quantiles = predictive.quantile(LEVELS)
    up_to, below = exact_cdf(predictive, quantiles), exact_cdf(predictive, quantiles - 1)
    assert (below < levels + 1e-14).all() and (up_to >= levels - 1e-14).all()
    np.testing.assert_allclose(predictive.cdf(quantiles[4]), up_to[4], rtol=1e-11)


def test_a_level_that_the_cdf_meets_exactly():
    geometric = Predictive(np.ones((1, 1, 1)), np.full((1, 1, 1), 2.0))
    assert geometric.quantile([0.5, 0.75, 0.7500001]).ravel().tolist() == [0, 1, 2]


def test_a_failed_cell_does_not_touch_the_others():
    predictive = random_mixture(1, 300, 0.3, 0.3)
    expected = predictive.quantile(LEVELS)
    predictive.mean[2, 0, 1] = expected[:, 0, 1] = np.nan
    np.testing.assert_array_equal(predictive.quantile(LEVELS), expected)
    assert np.isnan(predictive.cdf(3)).sum() == 1
    assert predictive[2:].quantile(LEVELS).shape == (len(LEVELS), 0, 6)


def test_the_result_does_not_depend_on_the_blocks(monkeypatch):
    predictive, counts = random_mixture(2, 100, 0.3, 0.3), np.arange(0, 120, 10).reshape(2, 6)
    whole = predictive.quantile(LEVELS), predictive.cdf(counts), predictive.log_score(counts)
    monkeypatch.setattr("spatial_sir.filter.forecast.predictive._MOST_CELLS", 5)
    parts = predictive.quantile(LEVELS), predictive.cdf(counts), predictive.log_score(counts)
    np.testing.assert_allclose(
        np.vstack([*parts[0], *parts[1:]]), np.vstack([*whole[0], *whole[1:]])
    )


@pytest.mark.parametrize("typical", [3, 1e5])
def test_few_quantiles_need_the_exact_cdf(typical, monkeypatch):
    asked, exact = [], mixtures.Mixtures._exact_cdf
    monkeypatch.setattr(
        mixtures.Mixtures, "_exact_cdf", lambda m, counts: asked.extend(counts) or exact(m, counts)
    )
    quantiles = random_mixture(3, typical, 0.1, 0.2, (40, 1, 50)).quantile(np.arange(1, 20) / 20)
    assert len(asked) < 0.25 * quantiles.size  # plain bisection asks 3 to 17 times for each


@given(
    seed=st.integers(0, 2**32 - 1), draws=st.integers(1, 5), scale=st.sampled_from([0.01, 1, 60])
)
def test_the_predictive_is_a_mixture_of_scipys_negative_binomials(seed, draws, scale):
    rng = np.random.default_rng(seed)
    mean, nu = scale * rng.uniform(0.2, 3, (draws, 3, 2)), rng.uniform(1.01, 8, draws)
    predictive, counts = Predictive.from_expected(mean, nu), rng.poisson(mean[0])
    support = np.arange(700)[:, None, None, None]
    pmf = np.exp(twins.log_pmf(support, mean, nu[:, None, None] * mean)).mean(axis=1)
    cdf, cell = pmf.cumsum(axis=0), (counts, *np.indices(counts.shape))
    np.testing.assert_allclose(predictive.log_score(counts), -np.log(pmf[cell]), atol=1e-9)
    np.testing.assert_allclose(predictive.cdf(counts), cdf[cell], atol=1e-9)
    np.testing.assert_allclose(predictive[1:].expected, (support[:, 0] * pmf).sum(0)[1:], rtol=1e-6)
    levels = [0.01, 0.25, 0.5, 0.975]
    np.testing.assert_array_equal(predictive.quantile(levels), [(cdf < q).sum(0) for q in levels])


def test_the_predictive_at_missing_negative_and_certain_counts():
    predictive = Predictive.from_expected(np.array([[[4.0, 4.0, 0.0]]]), [2])
    np.testing.assert_allclose(predictive.cdf([[np.nan, -1, 0]]), [[np.nan, 0, 1]], atol=1e-4)
    exact = [[np.nan, 4 * np.log(2), 0]]
    np.testing.assert_allclose(predictive.log_score([[np.nan, 0, 0]]), exact, atol=1e-4)
    with pytest.raises(ValueError, match="between 0 and 1"):
        predictive.quantile([0.5, 1])
