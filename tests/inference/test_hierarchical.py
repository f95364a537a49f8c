from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
import twins
from scipy import special, stats
from scipy.interpolate import BSpline

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel, Priors
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver


@pytest.fixture(scope="module")
def full(wave, wave_emulator):
    problem = HierarchicalModel(wave.counts, replace(wave.model, source=0), wave_emulator)
    return problem, problem.fit(seed=1)


def splines(times):
    first, last = times[0], times[-1]
    return BSpline([first] * 4 + [(first + last) / 2] + [last] * 4, np.eye(5), 3)(times)


def test_the_full_model_recovers_the_truth(wave, full):
    summary = full[1].summary().loc[["beta", "phi"]]
    assert np.all(np.abs(summary["mean"] - list(wave.theta)) < 4 * summary.sd)
    assert np.all(summary.sd < 0.1 * np.array(wave.theta)) and summary.ess.min() >= 400
    assert full[1].source_probabilities[wave.model.source] > 0.99
    assert full[1].converged and full[1].warnings == ()


@pytest.mark.parametrize("nu_prior", [None, (9.0, 2.0)])
def test_the_mean_only_posterior_equals_quadrature(wave, wave_emulator, nu_prior):
    """On a few counts, so that the priors, the Jacobians and both sources all matter."""
    counts = np.full_like(wave.counts, np.nan)
    counts[[8, 14, 20], 3] = wave.counts[[8, 14, 20], 3]
    seen = ~np.isnan(counts)
    priors = Priors(beta=(-0.8, 0.1), phi=(-2.5, 0.2), lognormal=True, nu=nu_prior)
    edges = np.linspace(*wave_emulator.design.bounds.T, 31)
    betas, phis = (edges[1:] + edges[:-1]).T / 2
    nus = 1 + np.arange(0.05, 25, 0.1)
    grid = np.meshgrid([0, 1], betas, phis, nus, indexing="ij")
    _, beta, phi, nu = grid
    points = zip(*(axis[..., 0].ravel() for axis in grid[:3]), strict=True)
    x = np.array([wave_emulator.predict([b, f], s).mean for s, b, f in points])
    mean = (-np.diff(x, axis=1) * wave.model.reporting_rate)[:, seen].reshape(2, 30, 30, 1, -1)
    log_p = twins.log_pmf(counts[seen], mean, nus[:, None] * mean).sum(axis=-1)
    log_p += stats.lognorm.logpdf(beta, 0.1, scale=np.exp(-0.8))
    log_p += stats.norm.logpdf(nu, *(nu_prior or (3, 5)))
    weights = special.softmax(log_p + stats.lognorm.logpdf(phi, 0.2, scale=np.exp(-2.5)))

    problem = HierarchicalModel(counts, wave.model, wave_emulator, "mean_only", priors=priors)
    draws = problem.fit(seed=1, target_ess=1500).draws
    assert "alpha" not in draws
    for name, values in zip(("source", "beta", "phi", "nu"), grid, strict=True):
        centre = np.sum(weights * values)
        sd = np.sqrt(np.sum(weights * (values - centre) ** 2))
        assert draws[name].mean() == pytest.approx(centre, abs=4 * sd / np.sqrt(800)), name
        assert draws[name].std() == pytest.approx(sd, rel=0.12), name


def test_the_fast_scheme_and_the_papers_reach_the_same_posterior(full):
    problem, fast = full
    paper = problem.fit(seed=2, scheme="paper", target_ess=150)
    a, b = fast.summary(), paper.summary()
    assert paper.converged
    assert np.all(np.abs(a["mean"] - b["mean"]) < 4 * np.sqrt(a.sd**2 / a.ess + b.sd**2 / b.ess))
    assert np.all(np.abs(np.log(a.sd / b.sd)) < 4 * np.sqrt(0.5 / a.ess + 0.5 / b.ess))
    a, b = (fit.thinned(4000)["alpha"] for fit in (fast, paper))
    assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) < 0.5 * a.std(axis=0))


def test_the_discrepancy_model_absorbs_a_distortion_by_the_stated_formula(wave, wave_emulator):
    counts = wave.counts.copy()
    counts[:, 4] *= 3
    problem = HierarchicalModel(counts, wave.model, wave_emulator, "discrepancy")
    posterior = problem.fit(seed=1, max_iterations=300)
    draws, expected = posterior.thinned(50), problem.expected_counts(posterior, 50)
    latent = splines(wave.times) / np.linalg.norm(splines(wave.times), axis=1, keepdims=True)
    for k in (0, 20, 49):
        mean, factor = wave_emulator.predict(
            [draws["beta"][k], draws["phi"][k]], draws["source"][k]
        )
        x = mean + np.einsum("tsl,lb,tb->ts", factor, draws["alpha"][k], latent)
        discrepancy = np.exp(splines(wave.times[1:]) @ draws["zeta"][k].T)
        formula = -np.diff(x, axis=0) * wave.model.reporting_rate * discrepancy
        np.testing.assert_allclose(expected[k], np.maximum(formula, 1e-5), rtol=1e-4, atol=1e-3)
    assert expected.mean(axis=0).sum(axis=0) == pytest.approx(counts.sum(axis=0), rel=0.05)
    assert draws["zeta"].mean(axis=(0, 2)).argmax() == 4


def test_the_reference_counts_give_the_authors_posterior(reference):
    counts = pd.read_csv(reference / "study1_counts.csv", index_col="day")
    model = Model(population=np.full(25, 100_000), adjacency=lattice(5, 5), eta=0.019)
    # The middle of the paper's design, at a little over its density: kriging from a sparser one
    # moves this posterior by as much as an SD.
    design = latin_hypercube([(0.032, 0.054), (0.021, 0.029)], 500, sources=[12], seed=1)
    times, euler = np.arange(60.0, 141.0), Solver("euler", 0.1)
    [emulator] = build_emulators(model, times, design, solver=euler)
    priors = Priors(beta=(-2, 1), phi=(-2, 1), lognormal=True)
    problem = HierarchicalModel(counts, model, emulator, priors=priors)
    summary = problem.fit(seed=1, target_ess=150).summary()
    # The means and SDs from the authors' R sampler.
    for name, mean, sd in [("beta", 0.03967, 0.00198), ("phi", 0.02628, 0.00058)]:
        assert summary.loc[name, "mean"] == pytest.approx(mean, abs=sd / 2)
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.3)
    assert summary.loc["nu", "mean"] == pytest.approx(4.10, abs=summary.loc["nu", "sd"] / 2)


def test_a_chain_at_the_edge_of_the_design_says_so(wave):
    design = latin_hypercube([(0.35, 0.55), (0.1, 0.2)], 200, sources=[1], seed=1)
    [emulator] = build_emulators(wave.model, wave.times, design, [Ranks(6, 14, 2, 8)])
    posterior = HierarchicalModel(wave.counts, wave.model, emulator).fit(seed=1, max_iterations=300)
    assert any("of phi are at the edge" in warning for warning in posterior.warnings)
    assert posterior.draws["phi"].min() >= 0.1


def test_a_rejected_region_gets_no_draws_and_a_warning(wave, wave_emulator, full):
    cut, spread = full[1].summary().loc["beta", ["mean", "sd"]]
    rejected = wave_emulator.design.theta[:, 0] > cut
    emulator = replace(
        wave_emulator,
        rejected=rejected,
        mean_weights=wave_emulator.mean_weights[~rejected],
        factor_weights=wave_emulator.factor_weights[~rejected],
    )
    posterior = HierarchicalModel(wave.counts, wave.model, emulator).fit(seed=1, target_ess=100)
    assert any("closure fails" in warning for warning in posterior.warnings)
    assert posterior.draws["beta"].mean() < cut - 0.3 * spread
    draws = posterior.thinned(100)
    for beta, phi, source in zip(draws["beta"], draws["phi"], draws["source"], strict=True):
        assert np.isfinite(emulator.predict([beta, phi], source).mean).all()  # raises if rejected


def test_a_chain_too_short_to_trust_says_so(full):
    posterior = full[0].fit(seed=1, max_iterations=12)
    assert not posterior.converged and "not converged" in posterior.warnings[0]


def test_a_fit_in_a_worker_equals_the_one_made_here(wave, wave_emulator, full):
    problem = HierarchicalModel(wave.counts, wave.model, wave_emulator)
    fits = (joblib.delayed(problem.fit)(seed=seed) for seed in (1, 2))
    same, other = joblib.Parallel(2, max_nbytes=None)(fits)
    np.testing.assert_equal(same.draws, full[1].draws)
    assert other.draws["beta"].mean() != same.draws["beta"].mean()


def test_bad_settings_are_refused(wave, wave_emulator, full):
    with pytest.raises(ValueError, match="the emulator is for counts of shape"):
        HierarchicalModel(wave.counts[1:], wave.model, wave_emulator)
    with pytest.raises(ValueError, match="variant must be"):
        HierarchicalModel(wave.counts, wave.model, wave_emulator, "mean-only")
    with pytest.raises(ValueError, match="scheme must be"):
        full[0].fit(seed=1, scheme="gibbs")
    with pytest.raises(ValueError, match="SD must be positive"):
        Priors(phi=(0, 0))
