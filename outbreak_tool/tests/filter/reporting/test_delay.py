"""Undoing a delay's blur, on courses whose true Rt is known."""

import numpy as np
import pytest
from scipy import stats

from spatial_sir.filter.reporting.delay import deconvolved, unblurred

DAYS, DELAY = np.arange(-30.0, 150), 6
LOCKDOWN = np.where(DAYS < 50, 1.4, 0.7)


def errors(true, shape=4, sd=DELAY / 2):
    """The mean relative errors of Rt from the delayed infections: moved back, and unblurred."""
    chances = np.diff(stats.gamma.cdf(np.arange(30) - 0.5, shape, scale=DELAY / shape))
    infectious = np.exp(np.cumsum((true - 1) / 5))
    counted = np.convolve(true * infectious, chances) / np.convolve(infectious, chances)
    blurred = counted[30 + DELAY : 150 + DELAY]
    sharp = unblurred(blurred, infectious[30:150], DELAY, sd)
    return [np.abs(found / true[30:150] - 1).mean() for found in (blurred, sharp)]


@pytest.mark.parametrize("shape", [2, 4, 10])
def test_a_lockdown_is_sharpened(shape):
    blurred, sharp = errors(LOCKDOWN, shape)
    assert sharp < 0.7 * blurred


@pytest.mark.parametrize(("size", "pace"), [(0.2, 15), (0.3, 6), (0.05, 10)])
def test_a_smooth_course_stays_smooth(size, pace):
    assert errors(1 + size * np.sin(DAYS / pace))[1] < 0.015


def test_draws_keep_their_sites_apart_and_disagree_on_the_date_of_a_jump():
    rng, blurred = np.random.default_rng(0), np.interp(np.arange(60), [25, 35], [1.4, 0.7])
    draws = blurred[:, None] * np.array([0.9, 1.1]) * np.ones((100, 1, 1))
    sharp = deconvolved(draws, np.ones(draws.shape), DELAY, 3, rng)
    assert np.allclose(sharp[..., 1] / sharp[..., 0], 1.1 / 0.9)
    assert sharp[:, 30, 0].std() > 0.1 > 0.01 > sharp[:, 10, 0].std()
    assert deconvolved(draws, np.ones(draws.shape), 1.0, 0.5, rng) is draws


def test_a_wide_delay_is_better_undone_given_its_sd():
    assert errors(LOCKDOWN, 1.5, DELAY / 1.5**0.5)[1] < 0.8 * errors(LOCKDOWN, 1.5)[1]
