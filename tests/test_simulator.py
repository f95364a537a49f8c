from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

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


def states(model, theta, times, paths):
    """(X, Y) as (path, time, 2 site)."""
    runs = (simulate(model, theta, times, seed=[1, path]) for path in range(paths))
    return np.array([np.hstack([run.susceptible, run.infectious]) for run in runs])


def master_equation_p_value(sample, model, theta, time):
    """Pearson's test over all states, with the rare ones pooled."""
    seen, exact = Counter(map(tuple, sample.tolist())), twins.master_equation(model, theta, time)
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


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(ValueError, match="whole numbers"):
        simulate(replace(TINY, initial_infectious=1.5), TINY_THETA, [1], seed=1)
    with pytest.raises(ValueError, match="finite"):
        simulate(TINY, (0, 0, np.nan), [1], seed=1)
