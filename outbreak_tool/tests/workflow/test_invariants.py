"""What no result may state, however wrong the filter's draws are."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import HORIZON, made_up, with_outbreak

from spatial_sir.filter import Predictive
from spatial_sir.workflow.checks import run_checks
from spatial_sir.workflow.fits.bounds import moved_back, within_total
from spatial_sir.workflow.results import tables
from spatial_sir.workflow.results.forecasts import LEVELS, forecast_quantiles
from spatial_sir.workflow.results.outlook import Outlook

QUICK = settings(max_examples=15, deadline=None, derandomize=True)


@st.composite
def wrong_results(draw):
    """Sites that the cases all but fill, with infections and forecasts that are far out."""
    result = made_up(draw(st.integers(1, 4)), 30, seed=draw(st.integers(0, 9)))
    population = np.ceil((result.cases + 1) * draw(st.sampled_from([1, 1.1, 3, 1e3])))
    infected, forecast = (10.0 ** draw(st.integers(-2, 3)) for _ in range(2))
    track, new = result.track, infected * result.track.infections
    track = replace(
        track,
        infections=new,
        susceptible=population - new.cumsum(axis=1),
        predictive=Predictive(
            forecast * track.predictive.mean, forecast * track.predictive.variance
        ),
        paths=np.round(track.paths * 10.0 ** draw(st.integers(-2, 3))),
    )
    rate = draw(st.sampled_from(["known", "one"]))
    return replace(
        with_outbreak(result, population=population, total="All"),
        model=replace(result.model, population=population, initial_infectious=1),
        unknowns=replace(result.unknowns, reporting_rate=rate),
        track=track,
    )


@QUICK
@given(wrong_results())
def test_the_infected_lie_between_the_cases_and_the_people(result):
    sites, people = tables.by_site(result), result.model.population
    rates = sites[["attack_rate_lower95", "attack_rate", "attack_rate_upper95"]].to_numpy().T
    assert (rates >= result.cases / people - 1e-9).all() and (rates <= 1 + 1e-9).all()
    middle, low, high = result.infections[1]
    assert (result.outbreak.counts <= low + 1e-9).all() and (low <= middle).all()
    assert (middle <= high).all() and (high <= people + 1e-6).all()
    if result.scale_unknown:
        assert np.allclose(low.sum(axis=0), rates[0] * people)
        assert result.attack_rates[0][1] == pytest.approx(result.cases.sum() / people.sum())


@QUICK
@given(wrong_results())
def test_forecasts_fit_the_people_left_and_agree_with_one_another(result):
    left = result.model.population - result.cases
    quantiles = forecast_quantiles(result.outbreak, result.ahead, result.track.paths)
    assert (result.track.paths.sum(axis=1) <= left).all()
    assert (quantiles <= [*left, left.sum()]).all() and (np.diff(quantiles, axis=0) >= 0).all()
    assert (quantiles[..., -1] == quantiles.max(axis=-1)).all()
    levels = [np.abs(LEVELS - level).argmin() for level in (0.5, 0.025, 0.975)]
    assert np.array_equal(Outlook(result, HORIZON).total_ahead, quantiles[levels, :, -1])


@QUICK
@given(st.lists(st.integers(0, 20), min_size=1, max_size=6), st.integers(0, 60))
def test_a_path_is_whole_until_its_people_run_out(path, most):
    capped = within_total(np.reshape(path, (1, -1, 1)), np.array([most]))
    assert np.array_equal(capped.ravel().cumsum(), np.minimum(np.cumsum(path), most))


def test_counts_are_dated_back_by_parts_of_an_interval():
    assert np.allclose(moved_back(np.c_[[0, 4, 8, 0]], 1.25).ravel(), [5, 6, 0, 0])


def with_rt(counts, rt):
    """A result with these counts (time, site), that is sure of this Rt at every site."""
    result = with_outbreak(made_up(counts.shape[1], len(counts)), counts=counts.astype(float))
    sure = np.full(result.track.reproduction.shape, rt)
    return replace(result, track=replace(result.track, reproduction=sure))


def test_a_site_is_named_as_growing_only_if_its_own_counts_show_it():
    counts = np.array([[0, 0, 0, 4, 2], [50, 50, 50, 52, 49], [20, 30, 45, 70, 100]]).T
    outlook = Outlook(with_rt(counts, 1.4), HORIZON)
    assert outlook.growing == [2] and list(outlook.sites.side) == [0, 1, 1]


@pytest.mark.parametrize(
    ("counts", "rt", "words"),
    [
        ([200, 300, 450, 700], 0.8, "But the counts themselves rose by 55%"),
        ([700, 450, 300, 150], 1.2, "But the counts themselves fell by 50%"),
        ([1, 0, 1, 2], 1.5, "With 3 cases in the last 2 weeks, there are too few to tell"),
    ],
)
def test_the_answer_is_withheld_where_the_counts_do_not_bear_it(counts, rt, words):
    answers = Outlook(with_rt(np.c_[counts], rt), HORIZON).answers(sound=True)
    assert (
        answers["Is it growing?"].startswith("It could be") and words in answers["Is it growing?"]
    )
    assert answers["How sure are we?"].startswith("Not sure")


def test_a_fit_that_failed_its_checks_is_never_very_sure():
    outlook = Outlook(with_rt(np.c_[[200, 300, 450, 700]], 1.4), HORIZON)
    assert outlook.trend().startswith("Very probably.")
    assert outlook.trend(sound=False).startswith("Probably.")


def test_zeros_at_a_small_site_do_not_answer_for_a_large_one_that_is_silent():
    counts = np.array([[500, 600, 700, *[np.nan] * 3], [1, 0, 1, 0, 0, 0]]).T
    result = with_rt(counts, 0.5)
    assert Outlook(result, HORIZON).trend().endswith("most of the cases for the last 3 weeks.")
    assert "no recent counts" in [finding.check for finding in run_checks(result) if finding.grave]
