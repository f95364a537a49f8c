import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from spatial_sir.gravity import USUAL_POWER, Gravity
from spatial_sir.model import Model

seeds = st.integers(0, 2**32 - 1)


def scattered(seed, sites):
    """Sites on both sides of the date line, and their populations."""
    rng = np.random.default_rng(seed)
    longitude = (rng.uniform(170, 190, sites) + 180) % 360 - 180
    return np.column_stack([longitude, rng.uniform(40, 70, sites)]), rng.lognormal(10, 1.5, sites)


def pulls(positions, population, power):
    """N_i d_ik^-power for every pair, with d in radians by the haversine formula."""
    lon, lat = np.radians(positions).T
    h = np.sin((lat - lat[:, None]) / 2) ** 2
    h += np.cos(lat) * np.cos(lat[:, None]) * np.sin((lon - lon[:, None]) / 2) ** 2
    return population[:, None] / (2 * np.arcsin(np.sqrt(h)) + np.eye(len(lon))) ** power


@given(seed=seeds, sites=st.sampled_from([2, 3, 25, 26, 150]), power=st.floats(0, 6))
def test_shares_follow_the_formula_over_the_links(seed, sites, power):
    positions, population = scattered(seed, sites)
    gravity = Gravity(positions, population)
    adjacency = gravity.adjacency(power)
    linked = ~np.eye(sites, dtype=bool) if sites <= 25 else adjacency.toarray() > 0
    expected = pulls(positions, population, power) * linked
    np.testing.assert_allclose(adjacency.toarray(), expected / expected.sum(axis=0), rtol=1e-7)
    assert adjacency.has_sorted_indices and not adjacency.diagonal().any()
    np.testing.assert_array_equal(gravity.weights([1, power])[1], adjacency.data)


@given(seed=seeds)
def test_a_large_map_keeps_the_nearest_sites_and_the_strongest_pulls(seed):
    positions, population = scattered(seed, 90)
    linked = Gravity(positions, population).adjacency(1).toarray() > 0
    for size, count in [(np.ones(90), 12), (population, 4)]:
        pull = pulls(positions, size, USUAL_POWER) * (1 - np.eye(90))
        assert np.take_along_axis(linked, np.argsort(-pull, axis=0)[:count], axis=0).all()
    assert linked.sum() < 20 * 90


@given(seed=seeds)
def test_the_order_of_sites_does_not_matter_even_on_a_grid_of_ties(seed):
    positions, population = np.indices((11, 11)).reshape(2, -1).T - 5.0, np.full(121, 1000)
    order = np.random.default_rng(seed).permutation(121)
    first = Gravity(positions, population).adjacency(2).toarray()
    second = Gravity(positions[order], population[order]).adjacency(2).toarray()
    np.testing.assert_allclose(second, first[np.ix_(order, order)], rtol=1e-12)


@given(seed=seeds, spread=st.sampled_from([0, 0.01]))
def test_infection_can_reach_every_site_of_remote_clusters(seed, spread):
    rng = np.random.default_rng(seed)
    positions = np.repeat(scattered(seed, 8)[0], [1, 1, 5, 20, 20, 30, 40, 40], axis=0)
    positions += spread * rng.normal(size=positions.shape)
    adjacency = Gravity(positions, rng.lognormal(10, 1, 157)).adjacency(3)
    assert connected_components(adjacency, connection="strong")[0] == 1
    np.testing.assert_allclose(adjacency.sum(axis=0), 1)


def test_sites_in_one_place_count_as_half_as_far_as_the_next():
    shares = Gravity([(0, 0), (0, 0), (1, 0)], [7, 7, 7]).adjacency(2).toarray()
    np.testing.assert_allclose(shares, [[0, 0.8, 0.5], [0.8, 0, 0.5], [0.2, 0.2, 0]])
    shares = Gravity(np.ones((3, 2)), [1, 1, 3]).adjacency(2).toarray()
    np.testing.assert_allclose(shares[:, 0], [0, 0.25, 0.75])


def test_a_single_site_has_no_links():
    gravity = Gravity([(10, 50)], [500])
    assert gravity.weights([1, 2]).shape == (2, 0)
    model = Model(population=[500], adjacency=gravity.adjacency(2), gravity=gravity, eta=1)
    assert model.adjacency.nnz == 0


def test_a_model_keeps_every_link_at_any_power_and_refuses_other_links():
    positions, population = scattered(1, 40)
    gravity = Gravity(positions, population)
    model = Model(population=population, adjacency=gravity.adjacency(500), gravity=gravity, eta=1)
    np.testing.assert_array_equal(model.adjacency.indices, gravity.adjacency(0).indices)
    np.testing.assert_allclose(model.adjacency.sum(axis=0), 1)
    with pytest.raises(ValueError, match="adjacency must be gravity"):
        replace(model, adjacency=1 - np.eye(40))


def test_a_country_takes_far_less_memory_than_a_byte_for_each_pair():
    positions, population = scattered(1, 12_000)
    tracemalloc.start()
    try:
        gravity = Gravity(positions, population)
        Model(population=population, adjacency=gravity.adjacency(2), gravity=gravity, eta=1)
        assert tracemalloc.get_traced_memory()[1] < 0.7 * 12_000**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("positions", [[(0, 0)], [(0, 0), (0, 91)], [(0, 0), (np.nan, 0)]])
def test_bad_positions_are_refused(positions):
    with pytest.raises(ValueError, match="longitude and latitude"):
        Gravity(positions, [10, 10])
