"""The filter under a normal prior on nu, such as the paper's."""

import numpy as np
from scipy import stats

from spatial_sir.filter import Unknowns
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.inference import Priors


def test_a_given_prior_replaces_the_filters_own(wave):
    coordinates = Coordinates(wave.model, 4.0, Unknowns(), Priors(nu=(3, 5)))
    nu = np.array([1.5, 4.0, 30.0])
    x = coordinates.from_values({"beta": np.ones(3), "phi": np.ones(3), "nu": nu})
    expected = stats.norm.logpdf(nu, 3, 5) + np.log(nu - 1)
    np.testing.assert_allclose(np.diff(coordinates.log_prior(x)), np.diff(expected))
