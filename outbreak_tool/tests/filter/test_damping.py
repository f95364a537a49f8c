"""A forecast's growth is damped as far as the series' own record asks."""

import numpy as np
import pytest
import twin_constant_filter
from filtering import parameters

from spatial_sir.filter.forecast.damping import Series, estimate_damping
from spatial_sir.filter.parameters import take
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.runs import Filter
from spatial_sir.model import Model, lattice

MODEL = Model(population=np.full(6, 1e10), adjacency=lattice(2, 3), eta=1.0)


def undamped_and_damped(filter, points, step, week):
    [plain] = filter.hindcasts(points, step, [filter.observed], 4 * week)
    damping = estimate_damping(filter, points, step, week)
    return plain, damping.applied(plain, filter.observed, Series.of(filter, week))


def growth_kept(log_level, drift, week=1):
    """Of the growth that the filter forecasts over four weeks, the share that damping leaves."""
    counts = np.random.default_rng(1).poisson(np.exp(log_level)[:, None] * np.ones(6)).astype(float)
    drifts = {"shared_drift": drift, "shared_persistence": 0.99, "reporting_noise": 0.02}
    points = take(
        parameters(MODEL, twin_constant_filter.filter_values(MODEL, (1.2, 1e-4), **drifts)), [0] * 8
    )
    filter = Filter(counts, MODEL, block_size=6, drift=True, horizon=4 * week)
    plain, damped = undamped_and_damped(filter, points, 0.5, week)
    before, after = (np.log(one.mean[0, -1].sum() / counts[-1].sum()) for one in (plain, damped))
    assert before > 0.3
    return after / before


def test_without_drift_the_model_is_trusted():
    assert growth_kept(5 + 0.2 * np.arange(8), drift=1e-3) == pytest.approx(1, abs=0.05)


def test_a_short_record_leaves_the_prior_to_damp_growth():
    assert 0.4 < growth_kept(5 + 0.2 * np.arange(5), drift=0.1) < 0.8


def test_a_record_of_lasting_growth_damps_less_than_one_of_growth_that_ends():
    lasting = growth_kept(3 + 0.12 * np.arange(90), drift=0.06)
    zigzag = np.cumsum(np.resize([0.3, 0.3, 0.3, -0.3, -0.3, -0.3], 87))
    assert growth_kept(7 + zigzag, drift=0.2) < 0.5 < 0.75 < lasting  # the prior keeps about half


def test_daily_counts_are_damped_by_the_week():
    assert 0.4 < growth_kept(5 + 0.05 * np.arange(20), drift=0.1, week=7) < 0.9


def test_a_closed_day_does_not_lift_the_forecast_of_a_site_with_few_cases():
    model = Model(population=[1e7, 1e7], adjacency=np.zeros((2, 2)), eta=0.2)
    counts = np.tile([50.0, 0.0], (40, 1))
    share = np.where(np.arange(68) % 7 < 5, 1.0, 1e-3)[:, None] * np.ones(2)
    counts[share[:40] < 1] = np.nan
    reporting = Reporting(share=share, shared_sd=0 * share[:, 0], site_sd=0 * share)
    values = twin_constant_filter.filter_values(
        model, (0.2, 0.0), shared_drift=0.05, import_rate=1e-4
    )
    filter = Filter(counts, model, block_size=2, drift=True, reporting=reporting, horizon=28)
    plain, damped = undamped_and_damped(filter, take(parameters(model, values), [0] * 8), 1.0, 7)
    assert np.abs(np.log(damped.mean / plain.mean)[0, 2:7]).max() < 0.3


def test_a_site_with_no_cases_yet_is_not_damped_but_is_unsure():
    counts = np.round(np.exp(5 + 0.3 * np.arange(6)))[:, None] * [1, 1, 1, 1, 1, 0]
    values = twin_constant_filter.filter_values(MODEL, (1.3, 1e-4), shared_drift=0.1)
    filter = Filter(counts, MODEL, block_size=6, drift=True, horizon=4)
    plain, damped = undamped_and_damped(filter, take(parameters(MODEL, values), [0] * 8), 0.5, 1)
    kept, added = (damped.mean / plain.mean)[0, -1], damped.shared_variance - plain.shared_variance
    assert kept[0] < 0.9 and kept[5] > 0.97
    assert added[0, -1, 5] > added[0, -1, 0] + 1.5
