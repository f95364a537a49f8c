"""Fitting from data frames, and the checks of a constant-rate fit."""

from dataclasses import replace
from datetime import timedelta
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import with_outbreak
from numpy.testing import assert_allclose
from scipy import stats

import spatial_sir
from spatial_sir.filter import MomentFilter, Predictive, Unknowns
from spatial_sir.inference import Posterior
from spatial_sir.workflow import checks
from spatial_sir.workflow.checks import verdict
from spatial_sir.workflow.checks.finding import longest_runs
from spatial_sir.workflow.fits.inferred import Residuals
from spatial_sir.workflow.fitting import assess
from spatial_sir.workflow.units import figure, in_steps

SITES = list("ABCDEF")
WEEKS = pd.date_range("2024-01-29", periods=24, freq="7D", name="date")
PERIOD = timedelta(weeks=1 / 0.3)


@pytest.fixture(scope="module")
def outbreak(wave):
    """The shared wave as data frames, with its last two weeks left for forecasts."""
    counts = pd.DataFrame(wave.counts, WEEKS, SITES)[:-2].reset_index()
    sites = pd.DataFrame({"site": SITES, "population": wave.model.population})
    edges = pd.DataFrame(wave.model.adjacency.toarray(), SITES, SITES)
    return spatial_sir.read_outbreak(counts, sites, edges=edges)


@pytest.fixture(scope="module")
def fitted(outbreak):
    known = {"source": "b", "start": "2024-01-01", "initial_infectious": 80}
    simple = {"extra_noise": False, "imports": False, "reporting_rate": "per-site"}
    return spatial_sir.fit(outbreak, infectious_period=PERIOD, forecast=2, **known, **simple)


def findings(fitted, counts=None, **draws):
    """The checks, by name, after the counts or some parameters are changed."""
    result, posterior = fitted._inference, fitted.posterior
    changed = {name: np.full(posterior.draws["phi"].shape, value) for name, value in draws.items()}
    posterior = replace(posterior, draws=posterior.draws | changed)
    outbreak = fitted.outbreak
    outbreak = outbreak if counts is None else replace(outbreak, counts=counts.round())
    track = MomentFilter(outbreak.counts, result.model, result.lead).track(posterior, size=100)
    result = replace(
        with_outbreak(result, counts=outbreak.counts),
        posterior=posterior,
        track=track,
        fitted=track.predictive,
    )
    return {finding.check: finding for finding in assess(outbreak, result, 0).findings}


def test_data_frames_give_the_truth_and_no_warning(wave, fitted):
    for name, value in zip(("beta", "phi", "nu"), (*wave.theta, wave.nu), strict=True):
        assert abs(fitted.summary["mean"][name] - value) < 3.5 * fitted.summary.sd[name] < value
    assert_allclose(fitted.by_site.reporting_rate, wave.model.reporting_rate, rtol=0.15)
    infected = wave.path.new_infections[:-2].sum(axis=0) / wave.model.population
    assert_allclose(fitted.by_site.attack_rate, infected, atol=0.1)
    assert fitted.findings == () and fitted.verdict in " ".join(repr(fitted).split())


def test_forecasts_cover_the_weeks_held_back(wave, fitted):
    values = fitted.forecast.pivot(
        index="horizon", columns=["output_type_id", "location"], values="value"
    )
    low, high = (values[level][SITES].to_numpy(float) for level in (0.025, 0.975))
    inside = (low <= wave.counts[-2:]) & (wave.counts[-2:] <= high)
    assert inside.sum() >= stats.binom.ppf(0.005, inside.size, 0.95)
    assert (low > 0).any()


def test_site_reporting_rates_are_saved_by_label(fitted, tmp_path):
    import arviz

    fitted.save(tmp_path)
    rates = arviz.from_netcdf(tmp_path / "posterior.nc").posterior["site_reporting_rate"]
    assert float(rates.sel(site="E").mean()) == pytest.approx(fitted.by_site.reporting_rate["E"])


def test_reproduction_numbers_follow_the_formula(wave, fitted):
    beta, phi = fitted.summary["mean"][["beta", "phi"]]
    neighbours = wave.model.adjacency.sum(axis=0)
    assert_allclose(fitted.by_site.r0, (beta + phi * neighbours) / 0.3, rtol=0.01)


def test_a_backlog_is_named_by_site_and_week(fitted):
    counts = fitted.outbreak.counts.copy()
    counts[12, 3] *= 3
    assert findings(fitted, counts)["outliers"].places[0].startswith("D, 2024-04-22")


def test_a_second_wave_is_named(fitted):
    counts = fitted.outbreak.counts.copy()
    counts[:, 2] = 600 * np.exp(-((np.arange(22)[:, None] - [4, 17]) ** 2) / 6).sum(axis=1)
    found = findings(fitted, counts)
    assert found["several waves"].places[-1] == "C, peaks at 2024-02-26, 2024-05-27"
    assert found["predictive coverage"].places[0].startswith("C, ")


def test_a_lockdown_is_not_taken_for_immunity(fitted):
    counts = fitted.outbreak.counts.copy()
    counts = np.vstack([counts[:2], counts[1] * 0.97 ** np.arange(20)[:, None]])
    found = findings(fitted, counts)
    assert found["one-sided errors"].grave and found["one-sided errors"].places
    assert "does not fit" in (said := verdict(True, tuple(found.values()), ("--constant",)))
    assert said.endswith("Drop --constant to let transmission change over time.")


def test_a_trend_against_the_reproduction_number_is_serious(fitted):
    result = fitted._inference
    falling = with_outbreak(result, counts=fitted.outbreak.counts * 0.8 ** np.c_[:22])

    def trend(number):
        track = replace(result.track, reproduction=np.full_like(result.track.reproduction, number))
        return list(checks.errors.trend(replace(falling, track=track)))

    assert trend(0.8) == []
    assert trend(1.4)[0].grave and "forecasts a rise" in trend(1.4)[0].problem


def test_fadeout_is_named_by_site_and_weeks(fitted):
    result = fitted._inference
    infectious = result.track.infectious.copy()
    infectious[:, 10:13, 4] = 2
    (found,) = checks.counts.fadeout(
        replace(result, track=replace(result.track, infectious=infectious))
    )
    assert found.places == ("E, 2024-04-08 to 2024-04-22",)


@pytest.mark.parametrize(
    ("draws", "check"), [({"site_noise": 0.7}, "large noise"), ({"import_rate": 2e4}, "imports")]
)
def test_terms_that_do_the_models_work_are_named(fitted, draws, check):
    assert check in findings(fitted, **draws)


def test_rare_reporting_is_questioned(fitted):
    result, counts = fitted._inference, fitted.outbreak.counts
    rare = fitted.posterior.draws | {"site_reporting_rate": np.full((1, 10, 6), 0.01)}
    (found,) = checks.estimates.attack_rate(
        replace(result, posterior=replace(fitted.posterior, draws=rare))
    )
    assert "100 for each reported case" in found.problem
    assert "low counts" in findings(fitted, counts / 200)


def test_an_origin_far_from_the_first_cases_is_doubted(fitted):
    result = fitted._inference
    unknowns = Unknowns(sources=range(6), start=True)

    def doubts(**values):
        draws = {name: np.full((1, 100), value) for name, value in values.items()}
        moved = replace(result, unknowns=unknowns, posterior=Posterior(draws))
        return " ".join(finding.problem for finding in checks.estimates.origin(moved))

    assert doubts(source=1, lead=4.0) == ""
    assert "2023-01-30 is 52 weeks earlier" in doubts(source=1, lead=52.0)
    assert "origin: D has" in doubts(source=3, lead=4.0)


def test_an_unconverged_sampler_overrides_a_good_fit():
    assert "Do not rely" in verdict(False, (), ())
    assert "Do not rely" not in verdict(True, (), ())


def test_noise_alone_makes_no_second_wave():
    rng, curve = np.random.default_rng(1), stats.norm.pdf(np.arange(30), 15, 5)
    for total in (20, 200, 20_000):
        counts = rng.negative_binomial(total * curve / 3, 1 / 4, (100, 30))
        assert sum(len(checks.counts.peaks(row.astype(float), 4, 3)) > 1 for row in counts) <= 1


def test_residuals_of_the_right_model_are_standard_normal():
    counts = np.random.default_rng(2).negative_binomial(100, 1 / 3, (400, 10)).astype(float)
    residuals = Residuals.of(counts, Predictive.from_expected(np.full((1, 400, 10), 200.0), [3]))
    assert residuals.z.std() == pytest.approx(1, abs=4 / np.sqrt(2 * counts.size))
    assert residuals.outside(0.95).mean() == pytest.approx(0.05, abs=0.015)


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_the_longest_run_is_found(flags):
    [found] = longest_runs(np.array(flags)[:, None])
    lengths = [len(list(run)) for flag, run in groupby(flags) if flag]
    assert len(found) == max(lengths, default=0) and all(flags[i] for i in found)


@pytest.mark.parametrize(
    ("period", "days", "steps"),
    [("7d", 7, 1), ("36h", 1, 1.5), ("2 weeks", 7, 2), ("1.5steps", None, 1.5), (5, 1, 5)],
)
def test_periods_become_intervals(period, days, steps):
    assert in_steps(period, days, "--flag") == pytest.approx(steps)


@given(st.floats(1e-5, 1e9))
def test_figures_keep_three_digits(value):
    assert float(figure(value).replace(",", "")) == pytest.approx(value, rel=0.00501)
