"""The smoother, delays and joint paths, at the true parameters of exact outbreaks."""

from typing import NamedTuple

import numpy as np
import pytest
import twin_constant_filter
from filtering import parameters, recorded
from random_maps import random_map
from scipy import stats

from spatial_sir.filter.history import FactorMoments
from spatial_sir.filter.parameters import take
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.runs import Filter
from spatial_sir.filter.smooth import draw_factors
from spatial_sir.filter.track import tracked
from spatial_sir.filter.years import Calendar
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate

LAND = random_map(np.random.default_rng(1), 5, 3e6)
MODEL = Model(
    population=LAND.population,
    adjacency=LAND.adjacency,
    eta=0.25,
    reporting_rate=0.5,
    initial_infectious=1000,
)
THETA, NU, LEAD, DAYS, AHEAD = (0.24, 0.015), 3.0, 12, 40, 4
DRIFT = {"shared_drift": 0.04, "site_drift": 0.05, "site_persistence": 0.85}
VALUES = twin_constant_filter.filter_values(MODEL, THETA, nu=NU, **DRIFT)
OUTBREAKS = 24


class Truth(NamedTuple):
    counts: np.ndarray
    infections: np.ndarray
    rt: np.ndarray


def drifting(seed):
    rng, factors = np.random.default_rng([7, seed]), []
    persistence = np.array([0.9, *[DRIFT["site_persistence"]] * 5])
    sd = np.array([DRIFT["shared_drift"], *[DRIFT["site_drift"]] * 5])
    logs = sd / np.sqrt(1 - persistence**2) * rng.standard_normal(6)
    for _ in range(LEAD + DAYS + AHEAD):
        factors.append(np.exp(logs[0] + logs[1:]))
        logs = persistence * logs + sd * rng.standard_normal(6)
    times = LEAD + np.arange(DAYS + AHEAD + 1)
    path = simulate(MODEL, THETA, times, seed=rng, transmission=factors)
    open_to = np.array(factors[LEAD:]) * path.susceptible[1:] / MODEL.population
    rt = (THETA[0] * open_to + THETA[1] * open_to @ MODEL.adjacency) / MODEL.eta
    counts = report_counts(path.new_infections, 0.5, NU, seed=rng).astype(float)
    return Truth(counts, path.new_infections, rt)


def track(counts, delay=0.0, **options):
    reporting, horizon = Reporting.even(0, 5, delay), max(AHEAD, int(delay))
    filter = Filter(counts, MODEL, block_size=5, drift=True, reporting=reporting, horizon=horizon)
    points = take(parameters(MODEL, VALUES), np.zeros(64, int))
    rng = np.random.default_rng(1)
    return tracked(filter, points, 1.0, rng, horizon=AHEAD, **options)


@pytest.fixture(scope="module")
def tracks():
    return [
        (truth, track(truth.counts[:DAYS], paths=500)) for truth in map(drifting, range(OUTBREAKS))
    ]


@pytest.mark.parametrize(("field", "true_field"), [("reproduction", "rt"), ("infections",) * 2])
def test_smoothed_errors_have_the_size_that_is_claimed(tracks, field, true_field):
    squares = []
    for truth, found in tracks:
        draws, true = getattr(found, field), getattr(truth, true_field)[:DAYS]
        squares.append(np.mean(((draws.mean(axis=0) - true) / draws.std(axis=0))[3:] ** 2))
    assert abs(np.mean(squares) - 1) < 4 * stats.sem(squares) + 0.15 < 0.6


def test_later_counts_bring_rt_and_infections_nearer_the_truth(tracks):
    day, errors = 20, []
    for truth, smoothed in tracks:
        filtered = track(truth.counts[: day + 1])
        errors.append(
            [
                [
                    np.log(one.reproduction[:, day].mean(axis=0) / truth.rt[day]),
                    np.log(one.infections[:, day].mean(axis=0) / truth.infections[day]),
                ]
                for one in (filtered, smoothed)
            ]
        )
    before, after = np.square(errors).mean(axis=(0, 3))
    assert np.all(after < 0.85 * before)


def test_the_paths_give_a_total_an_interval_that_independent_sites_would_not(tracks):
    squares, apart = [], []
    for truth, found in tracks:
        error = truth.counts[DAYS:].sum(axis=1) - found.paths.sum(axis=2).mean(axis=0)
        squares.append(np.mean(error**2 / found.paths.sum(axis=2).var(axis=0)))
        apart.append(found.paths.var(axis=0).sum() / found.paths.sum(axis=2).var(axis=0).sum())
    assert abs(np.mean(squares) - 1) < 4 * stats.sem(squares) < 1 and np.mean(apart) < 0.8


def test_the_paths_have_the_predictive_distribution_in_each_cell(tracks):
    found = tracks[0][1]
    ahead, levels = found.predictive[DAYS:], np.array([0.1, 0.5, 0.9])
    for limit in ahead.quantile(levels):
        below = (found.paths <= limit).mean(axis=0)
        assert np.abs(below - ahead.cdf(limit)).max() < 4 * 0.5 / np.sqrt(500)


def test_forecasts_are_the_same_without_the_smoother(tracks):
    truth, whole = tracks[0]
    bare = track(truth.counts[:DAYS], paths=500, smooth=False)
    np.testing.assert_array_equal(bare.paths, whole.paths)


def test_a_delay_dates_infections_earlier_and_leaves_the_last_ones_less_sure(tracks):
    truth, prompt = tracks[0]
    late = track(truth.counts[:DAYS], delay=6.0)
    ours, theirs = (one.infections.sum(axis=2) for one in (late, prompt))
    np.testing.assert_allclose(ours.mean(axis=0)[:-6], theirs.mean(axis=0)[6:], rtol=0.03)
    assert stats.variation(ours[:, -1]) > 2 * stats.variation(theirs[:, -1])


def test_a_share_that_is_known_is_undone():
    counts = drifting(0).counts
    share = np.tile([[1.0], [0.5], [2.0], [1.0]], (len(counts) // 4, 5))
    reporting = Reporting(share=share, shared_sd=0 * share[:, 0], site_sd=0 * share)
    even = recorded(counts, MODEL, VALUES, 1.0, drift=True)[1]
    uneven = recorded(counts * share, MODEL, VALUES, 1.0, drift=True, reporting=reporting)[1]
    assert np.median(np.abs(np.log(uneven.mean / share / even.mean))) < 0.03


def test_a_hindcast_is_the_forecast_from_the_counts_before_its_origin():
    counts, points = drifting(0).counts, take(parameters(MODEL, VALUES), np.zeros(8, int))
    whole = Filter(counts, MODEL, block_size=5, drift=True)
    for origin, hindcast in zip((9, 30), whole.hindcasts(points, 1.0, (9, 30), 4), strict=True):
        cut = recorded(counts[:origin], MODEL, VALUES, 1.0, drift=True, horizon=4)[1]
        np.testing.assert_allclose(hindcast.mean[0], cut.mean[0, origin:], rtol=1e-9)


def test_earlier_years_give_their_growth_but_not_the_present_one():
    weeks = np.arange(130)
    growth = 0.2 * np.sin(2 * np.pi * weeks / 52)
    counts = 1e4 * np.exp(np.cumsum(growth))[:, None] * np.ones(40)
    counts[weeks % 52 == 30] /= 2
    calendar = Calendar.of(counts, 140, 52, generation=1.0)
    assert not calendar.growth[:52].any()
    np.testing.assert_allclose(calendar.growth[55:75], growth[3:23] / 2, atol=0.01)
    counts[100:] *= 3
    np.testing.assert_allclose(Calendar.of(counts, 140, 52, 1.0).growth, calendar.growth)


@pytest.mark.parametrize(("longest", "failures"), [(0.5, 0), (0.0, 2)])
def test_a_failed_draw_takes_shorter_steps_and_is_counted_if_it_still_fails(
    monkeypatch, longest, failures
):
    filter = Filter(drifting(0).counts, MODEL, block_size=5, drift=True, horizon=AHEAD)
    points = take(parameters(MODEL, VALUES), np.zeros(12, int))
    points = points._replace(nu=np.where(np.arange(12) < 2, 2.0, NU))
    run = filter.run

    def fragile(reduce, p, step, **options):
        broken = (p.nu == 2) & (step > longest)
        return run(reduce, p._replace(eta=np.where(broken, np.nan, p.eta)), step, **options)

    monkeypatch.setattr(filter, "run", fragile)
    found = tracked(filter, points, 1.0, np.random.default_rng(1), horizon=AHEAD, paths=10)
    assert list(np.flatnonzero(found.failed)) == list(range(failures))
    assert np.isfinite(found.reproduction).all() and np.isfinite(found.paths).all()


def test_a_point_whose_moments_overflow_fails_alone():
    covariance, with_next = np.tile(np.eye(6), (2, 3, 1, 1)), np.zeros((2, 3, 6, 4))
    with_next[1] = 1e200
    with np.errstate(all="ignore"):
        path = draw_factors(
            FactorMoments(np.zeros((2, 3, 6)), covariance, with_next), np.ones((2, 3, 6))
        )
    assert (path[0] == 1).all() and np.isnan(path[1]).all()
