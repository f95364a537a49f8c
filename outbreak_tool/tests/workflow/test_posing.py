"""From settings to the model that is fitted. Nothing here runs a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import made_up
from numpy.testing import assert_allclose
from scipy import sparse

import spatial_sir
from spatial_sir import InputError
from spatial_sir.workflow.fits.coupling import check_reachable
from spatial_sir.workflow.fits.problem import pose, standardised
from spatial_sir.workflow.fits.settings import Settings

SETTINGS = Settings(infectious_period="7d")


@pytest.fixture(scope="module")
def outbreak():
    """Six sites in a row, with 20 cases each in each of 22 weeks."""
    weeks = pd.date_range("2024-01-29", periods=22, freq="7D")
    return replace(made_up(6, 22).outbreak, counts=np.full((22, 6), 20.0), times=weeks)


def posed(outbreak, **settings):
    return pose(outbreak, replace(SETTINGS, **settings))


@pytest.mark.parametrize(
    "settings", [{}, {"constant": True}, {"extra_noise": False}, {"method": "emulator"}]
)
def test_transmission_drifts_unless_a_setting_holds_it(outbreak, settings):
    problem, drifts = posed(outbreak, **settings), not settings
    assert problem.unknowns.drift == problem.drifts == drifts
    assert problem.unknowns.year == (pytest.approx(52.18, abs=0.01) if drifts else None)
    words = " ".join(problem.assumptions)
    assert ("drifts" in words, "are constant" in words) == (drifts, not drifts)


def test_a_latent_period_reaches_the_emulator(outbreak):
    assert posed(outbreak, latent_period="84h", method="emulator").model.latent_period == 0.5


def test_a_latent_period_and_gravity_reach_the_model(outbreak):
    problem = posed(outbreak, latent_period="84h", coupling="gravity")
    assert (problem.model.latent_period, problem.generation) == (0.5, 1.5)
    assert_allclose(problem.model.adjacency.sum(axis=0), 1)
    words = " ".join(problem.assumptions)
    assert "latent period of 3.5 days" in words and "power of their distance" in words


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"latent_period": "5"}, "--latent-period: 5 needs a unit"),
        ({"latent_period": "0d"}, "leave it out"),
        ({"latent_period": "1h"}, "Check its unit"),
        ({"coupling": "gravity", "method": "emulator"}, "Drop --coupling gravity"),
        ({"coupling": "gravity"}, "longitude and latitude"),
        ({"coupling": "roads"}, "neighbours, gravity or none"),
        ({"jobs": 0}, "--jobs must be a whole number"),
    ],
)
def test_settings_that_cannot_work_are_refused(outbreak, settings, message):
    with pytest.raises(InputError, match=message):
        spatial_sir.fit(replace(outbreak, positions=None), infectious_period="7d", **settings)


def test_too_many_counts_are_refused(outbreak, monkeypatch):
    monkeypatch.setattr("spatial_sir.workflow.fits.window.MOST_CELLS", 60)
    with pytest.raises(InputError, match="last 10 intervals with --since"):
        posed(outbreak)


@given(st.integers(0, 2**32))
def test_cases_must_be_reachable_along_directed_links(outbreak, seed):
    rng = np.random.default_rng(seed)
    links, cases = rng.random((6, 6)) < 0.25, rng.random(6) < 0.5
    cases[0] = True
    reach = np.linalg.matrix_power(np.eye(6) + links, 6)[cases] > 0  # [to, from]
    counted = replace(outbreak, counts=outbreak.counts * cases)

    def accepted(starts):
        try:
            check_reachable(counted, sparse.csr_array(links.astype(float)), starts, "")
        except InputError:
            return False
        return True

    assert accepted(None) == reach.all(axis=0)[cases].any()
    assert accepted(np.array([4, 5])) == reach[:, 4:].any(axis=1).all()


def test_a_drifting_outbreak_may_begin_on_several_islands(outbreak):
    islands = replace(outbreak, adjacency=sparse.csr_array((6, 6)))
    assert not posed(islands, imports=False).unknowns.imports
    with pytest.raises(InputError, match="drop --no-imports"):
        posed(islands, imports=False, constant=True)


@pytest.mark.parametrize(("first", "between"), [(12, 0), (2, np.nan)])
def test_a_small_first_wave_or_a_gap_in_the_records_is_kept(outbreak, first, between):
    counts = outbreak.counts.copy()
    counts[0], counts[0, 0], counts[1:8] = 0, first, between
    problem = posed(replace(outbreak, counts=counts))
    assert len(problem.outbreak.times) == 22 and not problem.left_out


def test_a_start_sets_the_lead_or_leaves_out_earlier_weeks(outbreak):
    assert pose(outbreak, replace(SETTINGS, start="2024-01-15")).lead == 2
    late = pose(outbreak, replace(SETTINGS, start="2024-02-08"))
    assert late.lead == pytest.approx(4 / 7) and late.outbreak.times[0] == outbreak.times[2]
    assert "before 2024-02-12 (2 of them" in late.left_out and late.left_out in late.assumptions


def test_a_stray_early_case_does_not_start_the_outbreak(outbreak):
    counts = outbreak.counts.copy()
    counts[:6], counts[0, 0] = 0, 1
    assert pose(replace(outbreak, counts=counts), SETTINGS).outbreak.times[0] == outbreak.times[6]


def test_covariates_are_standardised_unless_they_say_nothing():
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": [2.0, 4, 6], "c": 5.0})
    assert_allclose(standardised(frame[["b"]]), [[-1], [0], [1]])
    for columns, message in ((["c"], "the same at every site"), (["a", "b"], "told apart")):
        with pytest.raises(spatial_sir.InputError, match=message):
            standardised(frame[columns])
