"""The rates that a drifting fit reports, its coordinates, and the pilot of a large map."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_maps import random_map

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.filter import fit as fit_module
from spatial_sir.filter.posterior import pilot
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.posterior.first_weeks import first_drift
from spatial_sir.model import Model, lattice
from spatial_sir.process import report_counts, simulate

LAND = random_map(np.random.default_rng(1), 9, 300_000)
MODEL = Model(population=LAND.population, adjacency=LAND.adjacency, eta=1, reporting_rate=0.2)
THETA = (1.3, 0.05)
PATH = simulate(MODEL, THETA, np.arange(2, 22), seed=1)
COUNTS = report_counts(PATH.new_infections, 0.2, 3, seed=2)
PROBLEM = MomentFilter(COUNTS, MODEL, 2, Unknowns(drift=True, imports=True))


def test_a_beta_that_the_drift_must_cancel_is_reported_as_the_true_one():
    density = FilterDensity(PROBLEM._filter(), coordinates := PROBLEM._coordinates())
    corner = {"beta": 2 * THETA[0], "phi": 2 * THETA[1], "mixing": 1e-4, "shared_jump": 0.6}
    corner |= {"shared_persistence": 0.9999, "shared_drift": 0.01, "site_drift": 0.01}
    x = coordinates.from_values({name: np.full(200, value) for name, value in corner.items()})
    drift = first_drift(density, PROBLEM._filter(), COUNTS[:8], x, np.random.default_rng(1))
    beta = coordinates.with_first_drift(coordinates.to_values(x), drift)["beta"]
    assert abs(beta.mean() - THETA[0]) < 3.5 * beta.std() < 0.2


@given(seed=st.integers(0, 2**32 - 1), covariate=st.booleans())
def test_reported_values_lead_back_to_the_coordinates_that_gave_them(seed, covariate):
    model = replace(MODEL, covariates=np.linspace(-1, 1, 9) if covariate else None)
    coordinates = MomentFilter(COUNTS, model, 2, PROBLEM.unknowns)._coordinates()
    x, drift = (np.random.default_rng(seed).normal(size=n) for n in ((3, coordinates.size), 3))
    values = coordinates.with_first_drift(coordinates.to_values(x), drift)
    np.testing.assert_allclose(coordinates.from_values(values), x, atol=1e-9)


def test_summing_the_rates_leaves_volumes_alone():
    coordinates = PROBLEM._coordinates()
    x = np.random.default_rng(1).normal(size=coordinates.size)
    moved = coordinates.separate(x + 1e-6 * np.eye(len(x))) - coordinates.separate(x[None])
    assert np.linalg.det(moved / 1e-6) == pytest.approx(1, abs=1e-4)


def test_the_pilot_is_the_sites_around_the_first_cases(monkeypatch):
    monkeypatch.setattr(pilot, "PILOT_SITES", 5)
    model, counts = (
        Model(population=np.full(25, 1e4), adjacency=lattice(5, 5), eta=1),
        np.zeros((4, 25)),
    )
    counts[:, 12], counts[-1, 0] = 10, 50
    assert set(pilot.pilot_sites(model, counts)) == {7, 11, 12, 13, 17}


def test_a_search_from_a_pilot_finds_the_same_posterior(monkeypatch):
    plain = PROBLEM.fit(seed=1).summary()
    monkeypatch.setattr(pilot, "PILOT_SITES", 4)
    monkeypatch.setattr(fit_module, "LARGE_MAP", 8)
    piloted = PROBLEM.fit(seed=1).summary()
    error = plain.sd * np.sqrt(1 / plain.ess + 1 / piloted.ess + 2 / 64)  # 64 draws set the rates
    assert np.all(np.abs(plain["mean"] - piloted["mean"]) < 4 * error)
