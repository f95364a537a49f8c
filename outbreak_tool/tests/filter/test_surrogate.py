"""The surrogate of a posterior, and importance sampling that is screened by it."""

import numpy as np
import pytest
from scipy import optimize, special

from spatial_sir.filter.posterior.importance import Proposal, importance_sample
from spatial_sir.filter.posterior.surrogate import NormalPrior, Surrogate
from spatial_sir.inference.accelerated.laplace import Gaussian, second_differences

SIZE, TOTAL, ERROR = 4, 6.0, 0.4


def log_density(x, source=0):
    """Standard normal logs of variances, of which only the sum has been measured."""
    return -0.5 * (x**2).sum(axis=1) - 0.5 * ((np.exp(x).sum(axis=1) - TOTAL) / ERROR) ** 2


@pytest.fixture(scope="module")
def surrogate():
    top = optimize.minimize(lambda x: -log_density(x[None])[0], np.zeros(SIZE))
    curvature = second_differences(log_density, top.x, 0.01 * np.eye(SIZE)) / 0.01**2
    laplace = Gaussian.from_curvature(top.x, curvature, -top.fun)
    return Surrogate.of(laplace, NormalPrior(-top.x, np.ones(SIZE)), powers=np.zeros(SIZE))


def sampled(laplace, surrogate, seed):
    rng = np.random.default_rng(seed)
    return importance_sample(
        log_density, {0: laplace}, rng, target_ess=500, rounds=40, surrogate=surrogate
    )[0]


def test_it_starts_as_laplaces_approximation(surrogate):
    _, x = Proposal(surrogate.laplace).drawn(50, np.random.default_rng(1))
    expected = -0.5 * (surrogate.laplace.standardised(x) ** 2).sum(axis=1)
    free = surrogate._quadratic(x) + surrogate._log_prior(x)
    np.testing.assert_allclose(free, expected, atol=1e-5)


def test_a_fit_follows_a_bent_ridge_at_points_that_it_has_not_seen(surrogate):
    _, x = Proposal(surrogate.laplace).drawn(600, np.random.default_rng(1))
    fitted = surrogate.fitted(x[:300], log_density(x[:300])).fitted(x[:300], log_density(x[:300]))
    truth = log_density(x[300:]) - surrogate.laplace.log_peak
    before, after = (np.abs(s(x[300:]) - truth)[truth > -8].mean() for s in (surrogate, fitted))
    assert after < before / 4


def test_a_screened_proposal_has_the_density_that_it_claims(surrogate):
    """Weighing its draws back to the plain Student t must give weights that average 1."""
    rng, plain = np.random.default_rng(1), Proposal(surrogate.laplace)
    _, x = plain.drawn(300, rng)
    screened, x = Proposal(surrogate.laplace, surrogate.fitted(x, log_density(x))).drawn(4000, rng)
    weights = np.exp(plain.log_density(x) - screened.log_density(x))
    assert abs(weights.mean() - 1) < 4 * weights.std() / np.sqrt(len(x)) < 0.15


def test_screening_saves_evaluations_and_keeps_the_posterior(surrogate):
    prior = np.random.default_rng(0).standard_normal((400_000, SIZE))
    weights = special.softmax(log_density(prior) + 0.5 * (prior**2).sum(axis=1))
    mean = weights @ prior
    sd = np.sqrt(weights @ (prior - mean) ** 2)
    plain, screened = (sampled(surrogate.laplace, s, seed=1) for s in (None, surrogate))
    assert screened.info["evaluations"] < plain.info["evaluations"] / 2
    x, error = screened.x[0], sd / np.sqrt(screened.info["ess"])
    assert np.all(np.abs(x.mean(axis=0) - mean) < 4 * error)
    assert np.all(np.abs(x.std(axis=0) - sd) < 4 * error)
