from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import twin_simulator
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from spatial_sir.model import Model, lattice
from spatial_sir.process import simulate, solve_moments

TINY = Model(
    population=[4, 2],
    adjacency=[[0, 0.5], [2, 0]],
    eta=0.6,
    covariates=[1, -1],
    initial_infectious=2,
)
TINY_THETA = (0.2, 0.3, 0.5)


def states(model, theta, times, paths, **options):
    """(X, Y), and E if there is one, as (path, time, class and site)."""
    runs = (simulate(model, theta, times, seed=[1, path], **options) for path in range(paths))
    kept = 3 if model.latent_period else 2
    return np.array([np.hstack([r.susceptible, r.infectious, r.exposed][:kept]) for r in runs])


def master_equation_p_value(sample, model, theta, time):
    return pearson_p_value(sample, twins.master_equation(model, theta, time))


def pearson_p_value(sample, exact):
    """Pearson's test over all states, with the rare ones pooled."""
    seen = Counter(map(tuple, sample.tolist()))
    assert set(seen) <= set(exact)
    table = np.array([(seen[state], p * len(sample)) for state, p in exact.items()])
    common = table[:, 1] >= 5
    return stats.chisquare(*np.vstack([table[common], table[~common].sum(axis=0)]).T).pvalue


def test_paths_follow_the_master_equation_and_not_a_nearby_one():
    sample = states(TINY, TINY_THETA, [0.5, 2], 3000)
    assert master_equation_p_value(sample[:, 0], TINY, TINY_THETA, 0.5) > 1e-3
    assert master_equation_p_value(sample[:, 1], TINY, TINY_THETA, 2) > 1e-3
    for wrong in (replace(TINY, eta=0.7), replace(TINY, adjacency=TINY.adjacency.T)):
        assert master_equation_p_value(sample[:, 1], wrong, TINY_THETA, 2) < 1e-6


def test_the_twin_follows_the_master_equation():
    start = np.tile(twins.initial_state(TINY), (20_000, 1))
    w = twins.contact_matrix(TINY, TINY_THETA)
    sample = twins.gillespie(start, w, TINY.eta, 2, np.random.default_rng(1))
    assert master_equation_p_value(sample.astype(int), TINY, TINY_THETA, 2) > 1e-3


def test_paths_long_enough_to_redeal_tickets_match_the_twin():
    model, theta = twins.random_model(2, 4, population=(200, 600), infectious=3)
    start, w = np.tile(twins.initial_state(model), (2000, 1)), twins.contact_matrix(model, theta)
    twin = twins.gillespie(start, w, model.eta, 14, np.random.default_rng(1))
    ours = states(model, theta, [14], 1000)[:, 0]
    assert stats.ks_2samp(ours, twin, method="asymp").pvalue.min() > 1e-3 / 8


def test_the_closure_has_the_moments_of_exact_paths():
    model = Model(population=[3_000, 5_000, 2_000], adjacency=lattice(1, 3), eta=0.2)
    theta, times = (0.45, 0.1), [4, 10, 18]
    sample, m = states(model, theta, times, 1000), solve_moments(model, theta, times)
    deviations = sample - sample.mean(axis=0)
    for terms, closure in [
        (sample, np.hstack([m.mean_x, m.mean_y])),
        (
            deviations[..., None] * deviations[..., None, :],
            np.block([[m.cov_xx, m.cov_xy], [m.cov_xy.mT, m.cov_yy]]),
        ),
    ]:
        assert np.abs((terms.mean(axis=0) - closure) / stats.sem(terms)).max() < 4


@given(seed=st.integers(0, 2**32 - 1), sites=st.integers(1, 7))
def test_every_path_conserves_people_and_counts_its_events(seed, sites):
    model, theta = twins.random_model(seed, sites, population=(5, 400), infectious=4)
    path = simulate(model, theta, [0, 0.1, 3, 20, 1e4], seed=seed)
    x, y = path.susceptible, path.infectious
    recovered = model.population - x - y
    np.testing.assert_array_equal(np.hstack([x[0], y[0]]), twins.initial_state(model))
    assert min(x.min(), y.min(), path.new_infections.min(), np.diff(recovered, axis=0).min()) >= 0
    assert not y[-1].any()
    assert path.events == path.new_infections.sum() + recovered[-1].sum()


def test_without_recovery_everyone_within_reach_is_infected():
    one_way = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]  # site 1 infects site 2, but not site 0
    model = Model(population=[300, 200, 100], adjacency=one_way, eta=0, source=1)
    assert simulate(model, (1, 0.1), [1e3], seed=1).infectious.tolist() == [[0, 200, 100]]


def test_the_seed_fixes_the_path(wave):
    same, other = (simulate(wave.model, wave.theta, wave.times, seed=seed) for seed in (1, 2))
    np.testing.assert_array_equal(same.susceptible, wave.path.susceptible)
    assert other.events != same.events


def test_seeded_paths_are_those_of_the_first_release(wave):
    assert (wave.path.events, wave.path.infectious[10].tolist()) == (
        165433,
        [1195, 1852, 1219, 846, 1367, 915],
    )
    assert wave.path.exposed is None


def test_exposure_and_changing_rates_follow_the_master_equation_and_not_a_nearby_one():
    model = replace(TINY, population=[3, 2], latent_period=0.7)
    factors = np.array([[0.3, 2], [2, 0], [0.5, 3]])

    def exact(time, model=model, factors=factors):
        return twin_simulator.master_equation(model, TINY_THETA, time, factors)

    sample = states(model, TINY_THETA, [1, 3.5], 2000, transmission=factors)
    twin = twin_simulator.gillespie(model, TINY_THETA, 3.5, factors, 9000, np.random.default_rng(1))
    assert pearson_p_value(sample[:, 0], exact(1)) > 1e-3
    assert pearson_p_value(sample[:, 1], exact(3.5)) > 1e-3
    assert pearson_p_value(twin, exact(3.5)) > 1e-3
    for wrong in ({"model": replace(model, latent_period=1)}, {"factors": factors[:, ::-1]}):
        assert pearson_p_value(sample[:, 1], exact(3.5, **wrong)) < 1e-6


@pytest.mark.parametrize("latent_period", [0, 1.5])
def test_long_paths_under_changing_rates_match_the_twin(latent_period):
    model, theta = twins.random_model(2, 3, population=(300, 600), infectious=20)
    model, rng = replace(model, latent_period=latent_period), np.random.default_rng(1)
    factors = np.repeat([[3, 2, 1], [0.2, 0.5, 1], [1, 2, 3]], [7, 2, 1], axis=0)
    ours = states(model, theta, [12], 500, transmission=factors)[:, 0]
    twin = twin_simulator.gillespie(model, theta, 12, factors, 500, rng)[:, : ours.shape[1]]
    assert stats.ks_2samp(ours, twin, method="asymp").pvalue.min() > 1e-3 / 9


def test_an_outbreak_with_endless_susceptibles_has_the_means_of_a_branching_process():
    model = Model(population=[1e12], adjacency=[[0]], eta=0.5, latent_period=2.0)
    sample = states(model, (1.5, 0), [7], 200, transmission=[1, 1, 1, 1, 0.2])[:, 0, 1:]
    before, after = (np.array([[-0.5, 1 / 2], [beta, -1 / 2]]) for beta in (1.5, 0.3))
    mean = linalg.expm(3 * after) @ linalg.expm(4 * before) @ [100, 0]  # of (Y, E)
    assert np.abs((sample.mean(axis=0) - mean) / stats.sem(sample)).max() < 4


@given(seed=st.integers(0, 2**32 - 1), latent_period=st.sampled_from([1e-9, 0.5, 30]))
def test_the_exposed_are_conserved_and_nobody_is_infected_where_the_factor_is_0(
    seed, latent_period
):
    model, theta = twins.random_model(seed, 4, population=(50, 400), infectious=20)
    model = replace(model, latent_period=latent_period)
    factors = np.random.default_rng(seed).integers(0, 3, (12, 4))
    path = simulate(model, theta, [*range(13), 1e4], seed=seed, transmission=factors)
    recovered = model.population - path.susceptible - path.exposed - path.infectious
    assert min(path.exposed.min(), path.infectious.min(), np.diff(recovered, axis=0).min()) >= 0
    assert not path.new_infections[:-1][factors == 0].any() and not path.exposed[-1].any()
    assert path.events == 3 * path.new_infections.sum() + 20


def test_a_change_leaves_the_path_before_it_alone(wave):
    factors = [1] * 10 + [0.5]
    path = simulate(wave.model, wave.theta, wave.times, seed=1, transmission=factors)
    same = np.all(path.susceptible == wave.path.susceptible, axis=1)
    np.testing.assert_array_equal(same, wave.times <= 10)


@pytest.mark.parametrize("factors", [0.5, [], [1, -1], [np.nan], np.ones((2, 3))])
def test_bad_factors_are_refused(factors):
    with pytest.raises(ValueError, match="transmission must"):
        simulate(TINY, TINY_THETA, [1], seed=1, transmission=factors)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(ValueError, match="whole numbers"):
        simulate(replace(TINY, initial_infectious=1.5), TINY_THETA, [1], seed=1)
    with pytest.raises(ValueError, match="finite"):
        simulate(TINY, (0, 0, np.nan), [1], seed=1)
