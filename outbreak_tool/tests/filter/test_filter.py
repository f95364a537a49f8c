"""The moment filter's posterior, tracks and forecasts."""

from dataclasses import replace

import joblib
import numpy as np
import pytest
import twin_constant_filter
import twins
from filtering import run_filter
from scipy import sparse, special, stats

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.filter.posterior import constant as filter_module
from spatial_sir.inference import Priors
from spatial_sir.process import report_counts, simulate


@pytest.fixture(scope="module")
def fitted(wave):
    problem = MomentFilter(
        wave.counts, replace(wave.model, source=0), 4, Unknowns(sources=range(6))
    )
    return problem, problem.fit(seed=1)


def assert_recovers(posterior, **truths):
    summary = posterior.summary().loc[list(truths)]
    errors = (summary["mean"] - list(truths.values())) / summary.sd
    assert posterior.converged and np.all(errors.abs() < 3.5), errors


def test_the_filter_recovers_the_truth_and_the_source(wave, fitted):
    posterior = fitted[1]
    assert_recovers(posterior, beta=0.45, phi=0.08, nu=3)
    # A long run gives phi an SD of 0.094 of its value, and this one has an error of 6% in that.
    assert np.all(posterior.summary().sd[["beta", "phi"]] < 0.12 * np.array(wave.theta))
    assert posterior.source_probabilities[1] > 0.99 and posterior.warnings == ()
    assert posterior.info["sampler"] == "importance"


@pytest.mark.parametrize("sampler", ["importance", "dram"])
def test_the_posterior_equals_quadrature(wave, sampler, monkeypatch):
    """On a few counts, so that the priors, the Jacobians and both sources all matter."""
    counts = np.full((8, 6), np.nan)
    counts[1::2, 3] = wave.counts[1:8:2, 3]
    priors = Priors(beta=(-0.8, 0.2), phi=(-2.5, 0.3), lognormal=True)
    # The grid is even in each prior's standard normal: of log beta, log phi and log(nu - 1).
    z = np.linspace(-4, 4, 17)
    source, *normals = (axis.ravel() for axis in np.meshgrid([0, 1], z, z, z))
    logs = np.array([-0.8, -2.5, 1]) + np.array([0.2, 0.3, 1.5]) * np.transpose(normals)
    values = twin_constant_filter.filter_values(
        wave.model, np.exp(logs[:, :2]), nu=1 + np.exp(logs[:, 2]), source=source, lead=4.0
    )
    log_p = run_filter(counts, wave.model, values, 1.0).log_likelihood.sum(axis=(1, 2))
    weights = special.softmax(np.nan_to_num(log_p, nan=-np.inf) + stats.norm.logpdf(normals).sum(0))

    if sampler == "dram":
        monkeypatch.setattr(filter_module, "is_reliable", lambda info: False)
    problem = MomentFilter(counts, wave.model, 4, Unknowns(sources=[0, 1]), priors=priors)
    posterior = problem.fit(seed=1, target_ess=1500)
    assert posterior.info["sampler"].startswith(sampler) and posterior.converged
    draws = posterior.draws
    ours = [draws["source"], np.log(draws["beta"]), np.log(draws["phi"]), np.log(draws["nu"] - 1)]
    for sample, grid in zip(ours, [source, *logs.T], strict=True):
        centre = weights @ grid
        sd = np.sqrt(weights @ (grid - centre) ** 2)
        assert sample.mean() == pytest.approx(centre, abs=4 * sd / np.sqrt(800))
        assert sample.std() == pytest.approx(sd, rel=0.12)


def test_missing_cells_widen_the_posterior_without_biasing_it(wave, fitted):
    counts = wave.counts.copy()
    counts[np.random.default_rng(1).random(counts.shape) < 0.4] = np.nan
    counts[:2] = counts[:, 2] = np.nan
    posterior = MomentFilter(counts, wave.model, 4).fit(seed=1)
    assert_recovers(posterior, beta=0.45, phi=0.08, nu=3)
    # Half the cells are left, and each says as much about nu as any other.
    assert posterior.summary().sd["nu"] > 1.1 * fitted[1].summary().sd["nu"]


def test_counts_that_are_mostly_zero_are_fitted(wave):
    model = replace(wave.model, reporting_rate=0.002)
    counts = report_counts(wave.path.new_infections, 0.002, 1.5, seed=1)
    assert np.mean(counts == 0) > 0.4
    # Such counts show little but beta + phi, so the split between them needs a prior.
    priors = Priors(beta=(-1, 0.5), phi=(-3, 0.5), lognormal=True)
    posterior = MomentFilter(counts, model, 4, priors=priors).fit(seed=1)
    assert_recovers(posterior, beta=0.45, phi=0.08, nu=1.5)


def test_covariates_and_one_reporting_rate_are_recovered(wave):
    model = replace(wave.model, covariates=np.linspace(-1, 1, 6), reporting_rate=1)
    path = simulate(model, (-0.8, 0.15, 0.08), wave.times, seed=1)
    counts = report_counts(path.new_infections, 0.3, 3, seed=2)
    posterior = MomentFilter(counts, model, 4, Unknowns(reporting_rate="one")).fit(seed=1)
    assert_recovers(posterior, beta0=-0.8, beta1=0.15, phi=0.08, reporting_rate=0.3)
    assert posterior.summary().sd["reporting_rate"] < 0.01 and posterior.warnings == ()


def test_a_reporting_rate_for_each_site_is_recovered(wave):
    unknowns = Unknowns(reporting_rate="per_site")
    posterior = MomentFilter(wave.counts, replace(wave.model, reporting_rate=1), 4, unknowns).fit(
        seed=1
    )
    rates = posterior.thinned(1000)["site_reporting_rate"]
    assert np.all(np.abs(rates.mean(axis=0) - wave.model.reporting_rate) < 3.5 * rates.std(axis=0))
    assert rates.std(axis=0).max() < 0.04


def test_the_start_and_eta_are_recovered_from_wrong_guesses(wave):
    model, unknowns = replace(wave.model, eta=0.4), Unknowns(start=True, eta_log_sd=0.5)
    posterior = MomentFilter(wave.counts, model, 7, unknowns).fit(seed=1)
    assert_recovers(posterior, beta=0.45, phi=0.08, lead=4, eta=0.3)
    assert posterior.summary().sd["lead"] < 1 and posterior.summary().sd["eta"] < 0.03


def test_an_island_is_fitted_through_imports(wave):
    alone = replace(wave.model, adjacency=np.zeros((6, 6)), source=0, initial_infectious=10)
    island = simulate(alone, wave.theta, wave.times - 4, seed=1).new_infections[:, :1]
    counts = np.hstack([wave.counts, report_counts(island, 0.5, 3, seed=1)])
    model = replace(
        wave.model,
        population=[*wave.model.population, alone.population[0]],
        adjacency=sparse.block_diag([wave.model.adjacency, [[0]]]),
        reporting_rate=[*wave.model.reporting_rate, 0.5],
    )
    problem = MomentFilter(counts, model, 4, Unknowns(imports=True))
    posterior = problem.fit(seed=1)
    assert_recovers(posterior, beta=0.45, phi=0.08, nu=3)
    expected = problem.track(posterior, size=40).predictive.expected
    assert expected[:, -1].sum() == pytest.approx(counts[:, -1].sum(), rel=0.25)


def test_reporting_noise_is_found_where_it_was_added(wave):
    rough = wave.path.new_infections * np.random.default_rng(1).gamma(1 / 0.09, 0.09, (24, 6))
    counts = report_counts(rough, wave.model.reporting_rate, 3, seed=1)
    posterior = MomentFilter(counts, wave.model, 4, Unknowns(noise=True)).fit(
        seed=1, target_ess=150
    )
    assert_recovers(posterior, beta=0.45, phi=0.08, reporting_noise=0.3)
    assert posterior.summary().lower95["reporting_noise"] > 0.1  # twice its prior median


def test_what_the_data_cannot_separate_is_said(wave):
    """Early growth shows only the product of the reporting rate and the number infectious."""
    model = replace(wave.model, population=1000 * wave.model.population, initial_infectious=2000)
    path = simulate(model, wave.theta, wave.times[:7], seed=1)
    counts = report_counts(path.new_infections, 0.05, 3, seed=1)
    unknowns = Unknowns(reporting_rate="one", initial_infectious=True)
    posterior = MomentFilter(counts, model, 4, unknowns).fit(seed=1, target_ess=150)
    assert any("reporting rate" in caution for caution in posterior.cautions)


def test_an_uncertain_source_is_said(wave):
    model = replace(wave.model, population=np.full(6, 20_000))
    counts = np.full((8, 6), np.nan)
    counts[:, 1] = wave.counts[:8, 0]  # sites 0 and 2 look the same from site 1
    priors = Priors(beta=(-0.8, 0.2), phi=(-2.5, 0.3), lognormal=True)
    posterior = MomentFilter(counts, model, 4, Unknowns(sources=[0, 2]), priors=priors).fit(seed=1)
    assert posterior.source_probabilities[0] == pytest.approx(0.5, abs=0.1)
    assert any("source is uncertain" in caution for caution in posterior.cautions)


def test_the_track_follows_the_hidden_path(wave, fitted):
    problem, posterior = fitted
    track, draws = problem.track(posterior, size=16), posterior.thinned(16)
    for ours, truth in [
        (
            wave.model.population - track.susceptible,
            wave.model.population - wave.path.susceptible[1:],
        ),
        (track.infectious, wave.path.infectious[1:]),
    ]:
        assert np.median(np.abs(ours.mean(axis=0) / truth - 1)) < 0.06
    w = twins.contact_matrix(wave.model, [draws["beta"][5], draws["phi"][5]])
    np.testing.assert_allclose(track.reproduction[5], track.susceptible[5] @ w / wave.model.eta)


def test_forecasts_use_no_later_data(wave, fitted):
    posterior = fitted[1]
    early = MomentFilter(wave.counts[:12], wave.model, 4).track(posterior, horizon=4, size=24)
    whole = MomentFilter(wave.counts, wave.model, 4).track(posterior, size=24)
    assert early.infectious.shape == (24, 12, 6) and early.predictive.mean.shape == (24, 16, 6)
    np.testing.assert_allclose(early.predictive.mean[:, :13], whole.predictive.mean[:, :13])
    far, near = (t.predictive.variance[:, 15] / t.predictive.mean[:, 15] for t in (early, whole))
    assert np.all(far.mean(axis=1) > near.mean(axis=1))


def test_forecasts_from_half_the_wave_cover_what_follows(wave):
    problem = MomentFilter(wave.counts[:12], wave.model, 4)
    forecast = problem.track(problem.fit(seed=1), horizon=6, size=64).predictive[12:]
    lower, upper = forecast.quantile([0.025, 0.975])
    later = wave.counts[12:18]
    assert np.mean((lower <= later) & (later <= upper)) > 0.8 and np.all(upper < 2 * lower)


def test_a_warm_start_reaches_the_same_posterior(fitted):
    problem, cold = fitted
    a, b = cold.summary(), problem.fit(seed=2, start_from=cold).summary()
    assert np.all(np.abs(a["mean"] - b["mean"]) < 4 * a.sd * np.sqrt(1 / a.ess + 1 / b.ess))


def test_a_fit_in_a_worker_equals_the_one_made_here(fitted):
    problem, here = fitted
    same, other = joblib.Parallel(2)(joblib.delayed(problem.fit)(seed=seed) for seed in (1, 2))
    np.testing.assert_equal(same.draws, here.draws)
    assert other.draws["beta"].mean() != same.draws["beta"].mean()


def test_bad_settings_are_refused(wave, fitted):
    for model, lead, unknowns, message in [
        (wave.model, -1, None, "lead must be"),
        (wave.model, 0, Unknowns(start=True), "lead must be"),
        (wave.model, 4, Unknowns(sources=[6]), "site indices"),
        (wave.model, 4, Unknowns(sources=[]), "site indices"),
        (replace(wave.model, eta=0), 4, None, "recovery rate"),
        (replace(wave.model, eta=None, compartments=wave.model.declaration), 4, None, "declared"),
    ]:
        with pytest.raises(ValueError, match=message):
            MomentFilter(wave.counts, model, lead, unknowns)
    with pytest.raises(ValueError, match="reporting_rate must be"):
        Unknowns(reporting_rate="each")
    with pytest.raises(ValueError, match="horizon"):
        fitted[0].track(fitted[1], horizon=-1)
