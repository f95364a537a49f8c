"""Covariates in time, on an outbreak from a renewal process."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from renewal_process import SITES, renewal_outbreak

import spatial_sir
from spatial_sir.inference import Posterior
from spatial_sir.workflow.fits.methods import update
from spatial_sir.workflow.fits.time_covariates import as_counted

WEEKS, AHEAD = 12, 3
CLOSED = 1.0 * (np.arange(WEEKS + AHEAD)[:, None] >= 4 + np.arange(SITES))
PLAIN, _ = renewal_outbreak(
    2, 7, 7, np.full(7 * WEEKS, 1.6), 7, effect=0.5 ** CLOSED[:WEEKS].repeat(7, axis=0)
)
TIMES = PLAIN.times.append(PLAIN.future_times(AHEAD))
GIVEN = {"infectious_period": "7d", "reporting_rate": 0.3, "jobs": 1}


def with_columns(**columns):
    frames = {name: pd.DataFrame(x, TIMES[: len(x)]) for name, x in columns.items()}
    return replace(PLAIN, time_covariates=frames)


OTHERS = {"trend": 1e6 * np.arange(WEEKS), "planned": 1.0 * (np.arange(len(TIMES)) > WEEKS)}


@pytest.fixture(scope="module")
def fit():
    return spatial_sir.fit(with_columns(closed=CLOSED, **OTHERS), forecast=AHEAD, **GIVEN)


def test_the_measure_has_its_effect_and_a_trend_has_none(fit, tmp_path):
    closed, trend = (fit.summary.loc[f"effect_{name}"] for name in ("closed", "trend"))
    assert abs(closed["mean"] - np.log(0.5)) < 3 * closed.sd < 0.2
    assert trend.lower95 < 0 < trend.upper95 and "effect_planned" not in fit.summary.index
    fit.save(tmp_path)
    assert "effect_closed" in Posterior.load(tmp_path / "posterior.nc").draws
    for text in (" ".join(fit.describe().split()), (tmp_path / "report.html").read_text()):
        assert "when closed is 1, not 0" in text and "association" in text
        assert "do not show that it has any effect. It mostly follows a steady trend" in text
        assert "from which to learn: planned" in text
        assert "closed as the file gives it" in text and "trend held at its last value" in text


def test_a_forecast_follows_the_later_rows_or_holds_the_last(fit):
    def forecast(closed):
        outbreak = with_columns(closed=closed, **OTHERS)
        return update(fit._inference, outbreak, AHEAD, smooth=False).ahead.mean.mean(axis=0)

    np.testing.assert_allclose(forecast(CLOSED[:WEEKS]), forecast(CLOSED))
    lifted = CLOSED * (np.arange(len(TIMES)) < WEEKS)[:, None]
    assert forecast(lifted)[0].sum() > 1.5 * forecast(CLOSED)[0].sum()


def test_a_backtest_sees_no_later_row_and_refits_once_a_column_changes():
    def backtest(closed):
        outbreak = with_columns(closed=closed)
        outbreak = replace(outbreak, counts=outbreak.counts[:6], times=outbreak.times[:6])
        return spatial_sir.backtest(outbreak, from_time=TIMES[4], **GIVEN)

    one, other = backtest(CLOSED), backtest(np.r_[CLOSED[:5], 7 - CLOSED[5:]])
    pd.testing.assert_frame_equal(one.forecast, other.forecast)
    assert len(one.refits) == 2 and "failed" not in set(one.refits.status)


@pytest.mark.parametrize("delay", [0, 0.4, 2.5])
def test_a_step_shows_in_the_counts_a_delay_later(delay):
    step = as_counted(with_columns(closed=CLOSED[:, :1]), delay, delay / 2)["closed"][:, 0]
    assert (1 - step).sum() == pytest.approx(4 + delay, abs=0.01)


def test_constant_transmission_cannot_follow_a_covariate():
    with pytest.raises(spatial_sir.InputError, match="--constant would hold constant"):
        spatial_sir.fit(with_columns(closed=CLOSED), constant=True, **GIVEN)
