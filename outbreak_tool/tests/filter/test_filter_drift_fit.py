"""The drifting model's posterior, track and origin."""

from dataclasses import replace

import numpy as np
import pytest
from random_maps import random_map
from scipy import stats

from spatial_sir.filter import MomentFilter, Unknowns, runs
from spatial_sir.filter import fit as fit_module
from spatial_sir.filter.posterior import drifting, profile
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.gravity import Gravity
from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate
from spatial_sir.workflow.fits.inferred import WIDE_OPEN

THETA, TRANSMISSION = (1.5, 0.06), np.repeat([1, 0.5, 0.8], [7, 5, 6])
LAND = random_map(np.random.default_rng(1), 6, 400_000)
MODEL = Model(population=LAND.population, adjacency=LAND.adjacency, eta=1, source=2)
UNKNOWNS = Unknowns(
    sources=range(6), reporting_rate="one", start=True, initial_infectious=True, drift=True
)


@pytest.fixture(scope="module")
def lockdown():
    path = simulate(MODEL, THETA, np.arange(2, 19), seed=1, transmission=TRANSMISSION)
    counts = report_counts(path.new_infections, 0.2, 3, seed=2)
    problem = MomentFilter(counts, replace(MODEL, source=0), 3, UNKNOWNS, block_size=3)
    return path, problem, problem.fit(seed=1)


def test_rt_and_infections_follow_a_lockdown(lockdown):
    path, problem, posterior = lockdown
    track, enough = problem.track(posterior), problem.counts >= 20
    share = (path.susceptible[1:] + path.susceptible[:-1]) / 2 / MODEL.population
    true_rt = TRANSMISSION[2:, None] * (THETA[0] * share + THETA[1] * share @ MODEL.adjacency)
    for draws, truth in ((track.reproduction, true_rt), (track.infections, path.new_infections)):
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        assert np.mean(((lower <= truth) & (truth <= upper))[enough]) > 0.8
    assert np.median(np.abs(np.median(track.reproduction, axis=0) / true_rt - 1)[enough]) < 0.06
    ratio = posterior.draws["phi"] / posterior.draws["beta"]
    assert abs(ratio.mean() - THETA[1] / THETA[0]) < 3.5 * ratio.std() and posterior.converged


def test_a_rate_that_no_immunity_reveals_is_left_wide(lockdown):
    path, _, posterior = lockdown
    assert path.new_infections.sum() < 0.1 * MODEL.population.sum()
    rate = posterior.summary().loc["reporting_rate"]
    assert rate.lower99 < 0.2 < rate.upper99 and rate.upper95 > WIDE_OPEN * rate.lower95


def test_the_origin_is_back_calculated(lockdown):
    posterior = lockdown[2]
    assert posterior.info["single_source"] and posterior.source_probabilities[2] > 0.9
    assert posterior.summary().lower99["lead"] < 2 < posterior.summary().upper99["lead"]


def test_a_series_that_begins_everywhere_has_no_single_source():
    counts = np.random.default_rng(1).poisson(1e-4 * MODEL.population, (8, 6))
    apart = replace(MODEL, adjacency=np.zeros((6, 6)))
    posterior = MomentFilter(counts, apart, 3, UNKNOWNS).fit(seed=1, target_ess=20)
    assert not posterior.info["single_source"]
    assert max(posterior.source_probabilities.values()) < 0.5


def test_a_daily_series_from_its_given_start_may_open_with_missing_counts():
    model = Model(population=[30_000, 20_000], adjacency=[[0, 1], [1, 0]], eta=0.05)
    path = simulate(model, (0.1, 0.01), np.arange(46), seed=1)
    counts = report_counts(path.new_infections, 1, 2, seed=2).astype(float)
    counts[:2] = np.nan
    problem = MomentFilter(counts, model, 0, Unknowns(sources=[0, 1], drift=True))
    posterior = problem.fit(seed=1, target_ess=20)
    assert posterior.source_probabilities[0] > 0.9
    one, many = (problem.track(posterior, size=size).predictive for size in (1, 100))
    assert one.log_score(counts)[3:].mean() < many.log_score(counts)[3:].mean() + 0.1


def test_the_fit_depends_on_neither_the_threads_nor_the_order_of_the_sites(lockdown):
    _, problem, posterior = lockdown
    order = np.array([3, 0, 5, 2, 1, 4])
    links = MODEL.adjacency[order][:, order]
    model = replace(problem.model, population=MODEL.population[order], adjacency=links)
    threads = MomentFilter(problem.counts, problem.model, 3, UNKNOWNS, block_size=3, jobs=3)
    np.testing.assert_equal(threads.fit(seed=1).draws, posterior.draws)
    shuffled = MomentFilter(problem.counts[:, order], model, 3, UNKNOWNS, block_size=3).fit(seed=1)
    a, b = posterior.summary(), shuffled.summary()
    errors = a.sd * np.sqrt(1 / a.ess + 1 / b.ess) + 1e-12  # a held parameter has no SD
    assert np.all(np.abs(a["mean"] - b["mean"]) < 4 * errors)


def test_a_search_that_reaches_its_bound_says_so(lockdown, monkeypatch):
    monkeypatch.setattr(fit_module, "FEWEST_PASSES", 60)
    posterior = lockdown[1].fit(seed=1, target_ess=1)
    assert any("bound of 60 passes" in caution for caution in posterior.cautions)
    assert not any("bound" in caution for caution in lockdown[2].cautions)


def test_covariates_and_site_rates_are_recovered_under_drift():
    rates = np.array([0.1, 0.2, 0.4, 0.15, 0.3, 0.25])
    model = replace(MODEL, population=LAND.population // 4, covariates=np.linspace(-1, 1, 6))
    path = simulate(model, (0.4, 0.1, 0.06), np.arange(2, 24), seed=1)
    counts = report_counts(path.new_infections, rates, 3, seed=2)
    unknowns = Unknowns(reporting_rate="per_site", drift=True)
    posterior = MomentFilter(counts, model, 2, unknowns).fit(seed=1)
    found = posterior.thinned(500)["site_reporting_rate"].mean(axis=0)
    np.testing.assert_allclose(found, rates, rtol=0.2)
    effect = posterior.summary().loc["beta1"]
    assert abs(effect["mean"] - 0.1) < 3.5 * effect.sd < 0.1


def test_the_power_of_gravity_is_recovered():
    land = random_map(np.random.default_rng(2), 12, 100_000)
    gravity = Gravity(land.positions, land.population)
    model = Model(population=land.population, adjacency=gravity.adjacency(1.0), eta=0.6)
    path = simulate(model, (0.8, 0.2), np.arange(1, 16), seed=1)
    counts = report_counts(path.new_infections, 1, 2, seed=2)
    model = replace(model, adjacency=gravity.adjacency(2.0), gravity=gravity)
    power = MomentFilter(counts, model, 1).fit(seed=1).summary().loc["gravity_power"]
    assert abs(power["mean"] - 1) < 3.5 * power.sd < 0.7


def test_the_profile_makes_a_skewed_and_bent_density_gaussian():
    """x_0 is the log of a gamma variable, and x_1 is normal about its square."""

    def log_density(x):
        return stats.loggamma.logpdf(x[..., 0], 2) - 0.5 * (x[..., 1] - x[..., 0] ** 2) ** 2

    def maximise_rest(x):
        top = np.array([x[0], x[0] ** 2])
        return Gaussian(top, 0.7 * np.eye(2), log_density(top))

    change = profile.Profile(profile.walk(maximise_rest, maximise_rest([0.7]), 0, (0.7, 0.7)), 0)
    u = np.random.default_rng(1).standard_normal((4000, 2))
    x, log_jacobian = change.onto(u)
    weights = np.exp(log_density(x) + log_jacobian + 0.5 * (u**2).sum(axis=1))
    assert weights.std() < 0.4 * weights.mean()
    error = np.average(x[:, 0], weights=weights) - stats.loggamma.mean(2)
    assert abs(error) < 4 * stats.loggamma.std(2) / np.sqrt(3000)


def test_a_track_is_the_same_on_threads_and_where_memory_allows_only_one(lockdown, monkeypatch):
    _, problem, posterior = lockdown
    threads = MomentFilter(problem.counts, problem.model, 3, UNKNOWNS, block_size=3, jobs=3)
    together = threads.track(posterior, size=24)
    monkeypatch.setattr(runs, "MOST_CELLS", problem.counts.size)
    monkeypatch.setattr(runs, "ThreadPoolExecutor", None)
    np.testing.assert_array_equal(threads.track(posterior, size=24).infections, together.infections)


def test_scores_whose_squares_overflow_end_a_search(lockdown, monkeypatch):
    _, problem, posterior = lockdown
    density = FilterDensity(problem._filter(), problem._coordinates())
    x = density.coordinates.from_values(posterior.thinned(1))[0]
    monkeypatch.setattr(density, "_scores", lambda x, source: np.full((len(x), 3), 1e200))
    np.testing.assert_array_equal(density.maximise(x, 0, tolerance=0.1).mode, x)


def test_retired_parameters_keep_their_rows_and_old_posteriors_can_be_tracked(lockdown):
    _, problem, posterior = lockdown
    held = posterior.summary().loc[["site_spread", "outlier_share", "shared_persistence"]]
    np.testing.assert_allclose(held["mean"], [0, 0.02, 0.9])
    np.testing.assert_allclose(held.sd, 0, atol=1e-12)
    then = {"site_spread": 0.3, "lasting_share": 0.1, "site_adaptation": 0.2, "site_noise": 0.05}
    draws = {name: np.full(posterior.draws["nu"].shape, value) for name, value in then.items()}
    old = replace(posterior, draws=posterior.draws | draws, info={})  # which lacks the step too
    ours, theirs = (problem.track(one, horizon=2).reproduction for one in (posterior, old))
    np.testing.assert_allclose(np.median(theirs, axis=0), np.median(ours, axis=0), rtol=0.05)


def test_draws_that_stray_from_a_lesser_mode_restart_the_search(lockdown, monkeypatch):
    _, problem, posterior = lockdown
    find_mode, starts = drifting._find_mode, []

    def first_stops_short(density, coarse, counts, start):
        mode, _ = find_mode(density, coarse, counts, start)
        starts.append(start)
        if len(starts) == 1:
            x = mode.mode + 15 * mode.scale[:, 2]
            mode = mode._replace(mode=x, log_peak=density(x[None], 0)[0])
        return mode, []

    monkeypatch.setattr(drifting, "_find_mode", first_stops_short)
    monkeypatch.setattr(drifting, "_rate_profile", lambda density, mode, rivals: [mode])
    density, rng = (
        FilterDensity(problem._filter(), problem._coordinates()),
        np.random.default_rng(1),
    )
    coarse = problem._filter(block_size=1)
    draws, _ = drifting.sample(density, coarse, problem.counts, None, rng, 100, rounds=1)
    nu = density.coordinates.to_values(draws.x[0])["nu"]
    assert len(starts) == 2
    assert abs(np.median(nu) - np.median(posterior.draws["nu"])) < posterior.draws["nu"].std()


def test_a_search_that_must_give_up_its_start_says_so(lockdown, monkeypatch):
    _, problem, posterior = lockdown
    search, calls = drifting._fine_search, []

    def first_fails(density, x):
        calls.append(x)
        return search(density, x)._replace(**{} if calls[1:] else {"log_peak": -np.inf})

    monkeypatch.setattr(drifting, "_fine_search", first_fails)
    again = problem.fit(seed=1, target_ess=100, start_from=posterior)
    assert len(calls) == 2 and any("may be a lesser one" in text for text in again.warnings)
