"""The filter's pass under drift, in blocks and with an exposed class, at given parameters."""

from dataclasses import replace

import numpy as np
import pytest
import twin_constant_filter
from filtering import parameters, recorded, run_filter
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from random_maps import random_map
from scipy import stats
from twin_filter import Twin

from spatial_sir.filter.blocks import partition
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.runs import Filter
from spatial_sir.model import Model
from spatial_sir.process import report_counts, simulate

seeds = st.integers(0, 2**32 - 1)
APPROXIMATION = 0.05  # in SDs of a count: the filter is not exact
DRIFT = {"shared_drift": 0.05, "site_drift": 0.06, "site_persistence": 0.6}
EVERYTHING = DRIFT | {
    **{"shared_jump": 0.3, "trend_drift": 0.02, "response": 0.003, "effects": 0.2},
    **{"reporting_drift": 0.03, "reporting_shock": 0.2, "outlier_share": 0.03, "mixing": 0.01},
    **{"reporting_noise": 0.1, "import_rate": 50.0, "waning": 0.02, "season_cos": 0.1},
    **{"season_sin": -0.05, "yearly_transmission": 0.3},
}


def on_map(seed, sites, people=20_000, **options):
    land = random_map(np.random.default_rng(seed), sites, people)
    return Model(population=land.population, adjacency=land.adjacency, **options)


@settings(max_examples=10, phases=[Phase.generate])
@given(seed=seeds, block_size=st.sampled_from([1, 3, 6]), latent=st.sampled_from([0.0, 0.8]))
def test_the_kernel_equals_its_twin(seed, block_size, latent):
    model = on_map(seed, 6, eta=0.7, latent_period=latent, reporting_rate=0.3)
    rng, theta = np.random.default_rng(seed), (1.0, 0.08)
    path = simulate(model, theta, np.arange(2, 10), seed=rng, transmission=[1] * 6 + [0.6])
    counts = report_counts(path.new_infections, 0.3, 3, seed=rng).astype(float)
    counts[rng.random(counts.shape) < 0.15], counts[3, 0] = np.nan, 150
    values = twin_constant_filter.filter_values(model, theta, **EVERYTHING)
    share, site_sd = rng.uniform(0.5, 1.5, counts.shape), rng.uniform(0, 0.2, counts.shape)
    reporting = Reporting(share=share, shared_sd=rng.uniform(0, 0.2, len(counts)), site_sd=site_sd)
    options = {"drift": True, "year": 4.5, "block_size": block_size, "reporting": reporting}
    options["covariates"] = [covariate := rng.normal(size=counts.shape)]
    terms, history = recorded(counts, model, values, 0.25, **options)

    passes = Filter(counts, model, **options)
    twin = Twin(passes, parameters(model, values), reporting, covariate)
    theirs = twin.run(counts[:, passes.order], 4)
    ours = terms[0][:, [*passes.order, -1]]
    np.testing.assert_allclose(ours[1:], theirs.pop("terms")[1:], rtol=1e-6, atol=1e-5)
    for name, expected in theirs.items():
        ours = getattr(history, name)[0][:, passes.order]
        np.testing.assert_allclose(ours, expected, rtol=1e-5, atol=1e-6, err_msg=name)


def assert_calibrated(errors):
    """An optimal filter's errors (path, time, site) have mean 0 and variance 1, and no memory."""
    for terms in (errors, errors**2 - 1, errors[:, 1:] * errors[:, :-1]):
        by_path = terms.mean(axis=(1, 2))
        assert abs(by_path.mean()) < 4 * stats.sem(by_path) + APPROXIMATION < 0.4


def test_with_a_latent_period_the_moments_are_those_of_the_exact_process(wave):
    model, times = replace(wave.model, latent_period=2.0), np.arange(0.0, 13.0)
    paths = [simulate(model, wave.theta, times, seed=[3, i]).new_infections for i in range(1500)]
    values = twin_constant_filter.filter_values(model, wave.theta, nu=1.0)
    values["site_reporting_rate"] = np.ones((1, 6))
    ours = run_filter(np.full((12, 6), np.nan), model, values, 0.5)
    squares = (paths - np.mean(paths, axis=0)) ** 2
    for moment, terms in ((ours.mean[0], paths), (ours.variance[0] - ours.mean[0], squares)):
        assert np.abs((moment - np.mean(terms, axis=0)) / stats.sem(terms))[2:].max() < 4


@pytest.mark.parametrize(("latent", "block_size"), [(0.0, 6), (1.5, 2)])
def test_predictions_are_calibrated_when_the_exact_process_drifts(wave, latent, block_size):
    model, errors = replace(wave.model, latent_period=latent, initial_infectious=400), []
    values = twin_constant_filter.filter_values(model, wave.theta, nu=1.5, **DRIFT)
    for seed in range(80):
        rng, factors = np.random.default_rng([4, seed]), []
        persistence = np.array([0.9, *[DRIFT["site_persistence"]] * 6])
        sd = np.array([DRIFT["shared_drift"], *[DRIFT["site_drift"]] * 6])
        logs = sd / np.sqrt(1 - persistence**2) * rng.standard_normal(7)
        for _ in range(24):
            factors.append(np.exp(logs[0] + logs[1:]))
            logs = persistence * logs + sd * rng.standard_normal(7)
        path = simulate(model, wave.theta, np.arange(2, 25), seed=rng, transmission=factors)
        counts = report_counts(path.new_infections, model.reporting_rate, 1.5, seed=rng)
        _, h = recorded(counts, model, values, 0.5, block_size=block_size, drift=True)
        mean = h.mean * np.exp(h.shared_variance / 2)
        variance = (h.variance + h.mean**2) * np.exp(2 * h.shared_variance) - mean**2
        errors.append(((counts - mean) / np.sqrt(variance))[0, 3:])
    assert_calibrated(np.array(errors))


@pytest.mark.parametrize("block_size", [1, 8])
def test_a_run_of_zeros_ends_an_outbreak_in_blocks_as_in_one(block_size):
    model = on_map(0, 32, 1e6, eta=2.0, reporting_rate=0.1, initial_infectious=1)
    values, zeros = twin_constant_filter.filter_values(model, (2.1, 0.225)), np.zeros((20, 32))
    blocked, dense = (
        run_filter(zeros, model, values, 1 / 3, block_size=size).infectious[0, -1].sum()
        for size in (block_size, 32)
    )
    assert dense < 2 and dense / 5 < blocked < 2 * dense


@given(seed=seeds, sites=st.integers(4, 60), largest=st.integers(1, 12))
def test_blocks_cover_the_map_whatever_the_order_of_the_sites(seed, sites, largest):
    model, counts = on_map(seed, sites, eta=1), np.zeros((3, sites))
    model = replace(model, population=model.population + np.arange(sites) / sites)
    order = np.random.default_rng(seed).permutation(sites)
    links = model.adjacency[order][:, order]
    shuffled = replace(model, population=model.population[order], adjacency=links)
    blocks = partition(model, counts, largest)
    assert sorted(np.concatenate(blocks)) == list(range(sites)) and max(map(len, blocks)) <= largest
    others = partition(shuffled, counts, largest)
    assert [sorted(order[block]) for block in others] == [sorted(block) for block in blocks]


def test_an_outlier_does_little_harm(wave):
    wild = wave.counts.copy()
    wild[10, 2] *= 10
    values = twin_constant_filter.filter_values(wave.model, wave.theta, outlier_share=0.02, **DRIFT)
    clean, robust = (
        recorded(c, wave.model, values, 0.5, drift=True)[1] for c in (wave.counts, wild)
    )
    values["outlier_share"][:] = 0
    trusting = recorded(wild, wave.model, values, 0.5, drift=True)[1]
    harm = [np.abs(np.log(h.mean / clean.mean))[0, 11:].mean() for h in (robust, trusting)]
    assert harm[0] < harm[1] / 2


def test_a_holiday_at_every_site_is_not_taken_for_a_fall_in_transmission(wave):
    holiday = wave.counts.copy()
    holiday[10] //= 3
    values = twin_constant_filter.filter_values(
        wave.model, wave.theta, reporting_shock=0.7, **DRIFT
    )
    clean, dipped = (
        recorded(c, wave.model, values, 0.5, drift=True)[1] for c in (wave.counts, holiday)
    )
    assert np.abs(dipped.drift - clean.drift)[0, 10].mean() < 0.1 * np.log(3)


def test_a_village_beside_a_city_does_not_break_a_long_step():
    """The village's hazard reaches 30 an interval, far beyond what two Runge-Kutta steps bear."""
    chain = np.eye(3, k=1) + np.eye(3, k=-1)
    model = Model(population=[100_000, 500_000, 300], adjacency=chain, eta=2, reporting_rate=0.1)
    theta = (3.0, 0.2)
    path = simulate(model, theta, np.arange(1, 17), seed=1)
    counts = report_counts(path.new_infections, 0.1, 3, seed=1).astype(float)
    values = twin_constant_filter.filter_values(model, theta, **DRIFT)
    long, short = (recorded(counts, model, values, h, drift=True)[1] for h in (1 / 2, 1 / 64))
    assert path.susceptible[-1, 2] == 0
    errors = np.abs(long.mean - short.mean) / np.sqrt(short.variance + 1)
    assert errors[..., :2].max() < 0.2  # the cities
    assert errors[..., 2].max() < 2  # the village runs out of susceptibles a little late
