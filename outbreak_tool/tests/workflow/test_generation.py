"""The generation time, against theory and a renewal process."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from renewal_process import renewal_outbreak
from scipy import integrate, stats

import spatial_sir
from spatial_sir.workflow.fits.generation import GenerationTime
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings

OUTBREAK, TRUE_RT = renewal_outbreak(1, 12, 3, np.full(84, 2.5), 7, first=3)
NARROW = {"generation_time": "12d", "generation_sd": "3d"}


@given(mean=st.floats(0.3, 20), cv=st.floats(0.1, 1.5), number=st.floats(0.6, 4))
def test_steady_growth_obeys_the_euler_lotka_equation(mean, cv, number):
    generation = GenerationTime(mean, cv * mean)
    rate, law = generation.growth(number), stats.gamma(cv**-2, scale=mean * cv**2)
    discounted = integrate.quad(lambda u: np.exp(-rate * law.ppf(u)), 0, 1)[0]
    assert number * discounted == pytest.approx(1, rel=0.01)
    assert generation.reproduction(rate) == pytest.approx(number)
    infections = 1e4 * np.exp(rate * np.arange(6))[None, :, None]
    found = infections / generation.infectiousness(infections, np.full((1, 1, 1), rate))
    np.testing.assert_allclose(found, number, rtol=0.02)


def test_rt_and_r0_are_those_of_a_narrow_generation_time():
    fit = spatial_sir.fit(OUTBREAK, **NARROW, reporting_rate=0.3, jobs=1)
    rt = fit.by_time.query("quantity == 'rt'")["median"].to_numpy().reshape(7, -1).T
    errors = np.abs(rt / TRUE_RT - 1)[1:]  # an exponential period would make them over 20%
    assert np.median(errors[:, 0]) < 0.05 and np.median(errors[:, 1:]) < 0.05
    np.testing.assert_allclose(fit.by_site.r0, 2.5, rtol=0.15)
    assert any("SD of 3 days" in sentence for sentence in fit.assumptions)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Give --generation-time with --generation-sd"),
        ({"generation_time": "5d"}, "go together"),
        (NARROW | {"infectious_period": "5d"}, "Drop --infectious-period"),
        (NARROW | {"generation_sd": "9w"}, "must be from 0.6 days to 24 days"),
        (NARROW | {"delay_sd": "2d"}, "--delay-sd is the SD of --delay"),
    ],
)
def test_periods_that_do_not_go_together_are_refused(settings, message):
    with pytest.raises(spatial_sir.InputError, match=message):
        pose(OUTBREAK, Settings(**settings))
