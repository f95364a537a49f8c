"""The start of the drifting filter."""

import numpy as np
import pytest

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter import Unknowns
from spatial_sir.filter.initial import MOST_INFECTED, FirstCases
from spatial_sir.filter.parameters import take
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.filter.runs import Filter
from spatial_sir.filter.state import INFECTED, LEVEL, SUSCEPTIBLE
from spatial_sir.model import Model, lattice

SIDE, LANES = 16, np.arange(WIDTH)


@pytest.fixture(scope="module")
def model():
    return Model(population=np.full(SIDE**2, 10_000), adjacency=lattice(SIDE, SIDE), eta=1)


def test_sites_far_from_any_case_start_emptier_than_those_beside_one(model):
    counts = np.zeros((SIDE, SIDE))
    counts[4:8, 4:8] = np.random.default_rng(0).poisson(4, (4, 4)) + 1
    first = FirstCases.of(counts.ravel(), np.ones(SIDE**2), model)
    mean = first.mean.reshape(SIDE, SIDE)
    assert mean[-1, -1] < 0.01 * mean[3, 5]
    assert mean.sum() == pytest.approx(counts.sum(), rel=0.05)


@pytest.mark.parametrize("count", [0, 5])
def test_a_map_with_one_kind_of_site_or_with_gaps_has_a_start(model, count):
    counts = np.full(SIDE**2, float(count))
    counts[::3] = np.nan
    first = FirstCases.of(counts, np.ones(SIDE**2), model)
    assert first.mean == pytest.approx(np.full(SIDE**2, count), abs=0.05)


def first_state(counts, model):
    passes = Filter(counts, model, block_size=1, drift=True)
    values = {"beta": 1.4, "phi": 0.05, "reporting_rate": 0.1, "shared_drift": 0.1}
    coordinates = Coordinates(model, 1, Unknowns(drift=True, reporting_rate="one"), None)
    x = coordinates.from_values({name: np.full(WIDTH, v) for name, v in values.items()})
    return passes, passes.first_state(take(coordinates.parameters(coordinates.to_values(x)), LANES))


@pytest.mark.parametrize("latent_period", [0, 0.7])
@pytest.mark.parametrize("seed", range(5))
def test_any_start_is_a_possible_state_in_which_more_infected_leave_fewer(seed, latent_period):
    rng = np.random.default_rng(seed)
    people = rng.integers(200, 10**6, 9)
    model = Model(population=people, adjacency=lattice(3, 3), eta=1, latent_period=latent_period)
    counts = rng.poisson(people * 10 ** rng.uniform(-7, -1, 9))[None].astype(float)
    passes, state = first_state(counts, model)
    classes, people = passes.slots.new, people[passes.order]
    mean, upper = state.mean[:classes, :, 0], state.covariance[:, :classes, :classes, 0]
    assert (mean > 0).all() and (mean.sum(axis=0) <= people).all()
    assert (mean[SUSCEPTIBLE] >= (1 - MOST_INFECTED) * people).all()
    sd = np.sqrt(np.einsum("sii->si", upper))
    correlation = upper / sd[:, :, None] / sd[:, None]
    assert np.linalg.eigvalsh(correlation, UPLO="U").min() > -1e-9
    assert (correlation[:, SUSCEPTIBLE, INFECTED:] < 0).all()
    assert (state.loading[SUSCEPTIBLE, :, LEVEL] < 0).all()


def test_cases_beside_a_far_larger_outbreak_are_not_taken_for_a_sites_own():
    model = Model(population=np.full(4, 10**7), adjacency=lattice(1, 4), eta=1)
    passes, state = first_state(np.array([[5000.0, 100, 100, 100]]), model)
    infectious = state.mean[passes.slots.infectious, np.argsort(passes.order), 0]
    assert infectious[1] < 0.5 * infectious[3]
