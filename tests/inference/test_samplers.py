"""The samplers' devices for awkward densities, on targets whose answers are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from spatial_sir.inference.accelerated.independence import IndependenceSampler, Mixture
from spatial_sir.inference.accelerated.laplace import Gaussian

STANDARD = Gaussian(np.zeros(2), np.eye(2), 0.0)
PEAKS, SHARES, WIDTH = np.array([[-1.5, 0.5], [0.2, -1.0], [1.0, 1.0]]), [0.5, 0.2, 0.3], 0.03


def needles(x, source=None):
    squares = ((x[:, None] - PEAKS) ** 2).sum(axis=-1)
    return logsumexp(-squares / (2 * WIDTH**2), b=SHARES, axis=1)


def test_jumping_chains_give_each_narrow_peak_its_share():
    chains = IndependenceSampler(needles, {0: STANDARD}, 2, np.random.default_rng(1))
    draws = chains.run(burn_in=100, target_ess=600, max_iterations=2000, watch=2, progress=False)
    x = draws.x.reshape(-1, 2)
    nearest = ((x[:, None] - PEAKS) ** 2).sum(axis=-1).argmin(axis=1)
    assert chains.settled
    np.testing.assert_allclose(np.bincount(nearest) / len(x), SHARES, atol=3.5 * 0.5 / 600**0.5)
    assert (x - PEAKS[nearest]).std() == pytest.approx(WIDTH, rel=3.5 / 600**0.5)


def test_a_mixture_draws_from_its_own_density():
    scales = np.array([[[0.5, 0], [0.3, 0.2]], [[1, 0], [0, 2.0]]])
    mixture = Mixture(np.array([0.7, 0.3]), np.array([[0.0, 0], [3, 1]]), scales)
    laws = [stats.multivariate_t(c, s @ s.T, df=6) for c, s in zip(*mixture[1:], strict=True)]
    x = mixture.draw(2000, np.random.default_rng(3))
    exact = np.log(mixture.shares @ [law.pdf(x) for law in laws])
    assert np.ptp(mixture.log_density(x) - exact) < 1e-9
    first = stats.t(6, mixture.centres[:, :1], scales[:, :1, 0])
    assert stats.kstest(x[:, 0], lambda v: mixture.shares @ first.cdf(v)).pvalue > 0.001
