"""The start of the drifting filter on a large map."""

import numpy as np
import pytest

from spatial_sir.filter.initial import FirstCases
from spatial_sir.model import Model, lattice

SIDE = 16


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
