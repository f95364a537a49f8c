from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from spatial_sir.model import Model, checked_counts, checked_times, lattice

PAIR = Model(population=[500, 800], adjacency=[[0, 1], [2, 0]], eta=0.1)


@given(st.integers(1, 6), st.integers(1, 6))
def test_lattice_joins_the_sites_one_step_apart(rows, columns):
    places = np.array(np.divmod(np.arange(rows * columns), columns)).T
    steps = np.abs(places[:, None] - places).sum(axis=2)
    np.testing.assert_array_equal(lattice(rows, columns).toarray(), steps == 1)


def test_beta_is_constant_without_covariates():
    beta, phi = PAIR.transmission([[0.3, 0.1], [0.4, 0.2]])
    assert PAIR.parameter_names == ("beta", "phi")
    assert beta.tolist() == [[0.3, 0.3], [0.4, 0.4]] and phi.tolist() == [0.1, 0.2]


def test_beta_is_log_linear_in_covariates():
    model = replace(PAIR, covariates=[[1, 2], [-1, 0.5]])
    beta, phi = model.transmission([-1, 0.2, 0.4, 0.05])
    assert model.parameter_names == ("beta0", "beta1", "beta2", "phi")
    assert beta == pytest.approx(np.exp([0, -1])) and phi == 0.05
    with pytest.raises(ValueError, match="theta must hold"):
        model.transmission([0.3, 0.1])


def test_a_model_keeps_its_own_copy_of_its_inputs():
    population, adjacency = np.array([500.0, 800.0]), sparse.csr_array([[0, 1.0], [1, 0]])
    model = Model(population=population, adjacency=adjacency, eta=0.1)
    population[0] = adjacency.data[0] = 7
    assert model.population[0] == 500 and model.adjacency[0, 1] == 1


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("population", [500, 0]),
        ("population", [500, np.nan]),
        ("adjacency", np.zeros((3, 3))),
        ("adjacency", [[0, -1], [1, 0]]),
        ("adjacency", [[0, np.nan], [1, 0]]),
        ("adjacency", [[1, 1], [1, 0]]),
        ("eta", -0.1),
        ("eta", np.nan),
        ("reporting_rate", 0),
        ("reporting_rate", 1.2),
        ("reporting_rate", [0.5, 0.5, 0.5]),
        ("latent_period", -1),
        ("latent_period", np.nan),
        ("source", 2),
        ("source", -1),
        ("initial_infectious", 0),
        ("initial_infectious", 501),
        ("covariates", [1, 2, 3]),
        ("covariates", [1, np.inf]),
    ],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises(ValueError, match=field):
        replace(PAIR, **{field: value})


@pytest.mark.parametrize("times", [[], [2, 1], [1, 1], [-1, 1], [1, np.nan], [[1, 2]]])
def test_bad_times_are_refused(times):
    with pytest.raises(ValueError, match="times must"):
        checked_times(times)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([[1, 2, 3]], "shape"),
        ([[1, 2], [3, -1]], r"\[1, 1\] is negative"),
        ([[1, np.inf]], "infinite"),
        ([[0, np.nan]], "no case"),
    ],
)
def test_bad_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        checked_counts(counts, PAIR)
