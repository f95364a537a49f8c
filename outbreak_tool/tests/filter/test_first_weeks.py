"""The rates that a drifting fit reports, its coordinates, and the pilot of a large map."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from random_maps import random_map

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.filter import fit as fit_module
from spatial_sir.filter.posterior import drifting, pilot
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.posterior.first_weeks import first_drift
from spatial_sir.filter.posterior.importance import is_reliable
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
    coordinates.held["shared_persistence"] = 0.9999
    corner |= {"shared_drift": 0.01, "site_drift": 0.01}
    x = coordinates.from_values({name: np.full(200, value) for name, value in corner.items()})
    rng = np.random.default_rng(1)
    drift, failed = first_drift(density, PROBLEM._filter(), COUNTS[:8], x, 64, rng)
    beta = coordinates.with_first_drift(coordinates.to_values(x), drift)["beta"]
    assert abs(beta.mean() - THETA[0]) < 3.5 * beta.std() < 0.2 and not failed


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


def searched(monkeypatch, **options):
    """The summary of a fit, and the point from which its search of the whole map began."""
    starts, sample = [], drifting.sample

    def recording(density, coarse, counts, start, *rest):
        starts.append(start)
        return sample(density, coarse, counts, start, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(drifting, "sample", recording)
        return PROBLEM.fit(seed=1, target_ess=200, **options), starts[-1]


@pytest.mark.parametrize("start", ["pilot", "earlier fit"])
def test_a_start_is_near_the_mode_and_leads_to_the_same_posterior(monkeypatch, start):
    plain, none = searched(monkeypatch)
    if start == "pilot":
        monkeypatch.setattr(pilot, "PILOT_SITES", 4)
        monkeypatch.setattr(fit_module, "LARGE_MAP", 8)
    warm, x = searched(monkeypatch, start_from=None if start == "pilot" else plain)
    assert none is None and abs(x[0] - np.log(sum(THETA))) < 0.3
    cold, hot = (fit.info["passes"] - fit.info["evaluations"] for fit in (plain, warm))
    assert hot < 0.8 * cold
    a, b = plain.summary(), warm.summary()
    assert np.all(
        np.abs(a["mean"] - b["mean"]) <= 4 * a.sd * np.sqrt(1 / a.ess + 1 / b.ess) + 1e-12
    )


def test_pareto_k_must_be_lower_where_the_draws_are_few():
    assert not is_reliable({"pareto_k": 0.65, "evaluations": 400})
    assert is_reliable({"pareto_k": 0.65, "evaluations": 4000})
    assert not is_reliable({"pareto_k": 0.71, "evaluations": 10**6})
