"""The moment filter's pass over the counts, at given parameters."""

from dataclasses import replace

import numpy as np
import pytest
import twin_constant_filter
import twins
from filtering import run_filter
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from spatial_sir.filter.predict.transition import repair
from spatial_sir.filter.state import Slots
from spatial_sir.model import Model
from spatial_sir.process import Solver, report_counts, simulate, solve_moments

seeds = st.integers(0, 2**32 - 1)
ROUGH = {"site_noise": 0.3, "reporting_noise": 0.15, "import_rate": 50.0}
ROUGH["noise_adaptation"] = 0.4


def run(counts, model, theta, step=0.5, **given):
    return run_filter(
        np.array(counts, float),
        model,
        twin_constant_filter.filter_values(model, theta, **given),
        step,
    )


def twin(counts, model, values, point=0, step=0.5):
    return twin_constant_filter.moment_filter(
        counts, model, {name: v[point] for name, v in values.items()}, step
    )


def random_counts(seed, sites):
    """A model, its theta, and ten intervals of its counts with a fifth of them missing."""
    model, theta = twins.random_model(seed, sites, infectious=30)
    path = simulate(model, theta, np.arange(2.0, 13.0), seed=seed)
    counts = report_counts(path.new_infections, model.reporting_rate, 3, seed=seed).astype(float)
    counts[np.random.default_rng(seed).random(counts.shape) < 0.2] = np.nan
    return model, theta, counts


@pytest.mark.parametrize("extras", [{}, ROUGH], ids=["plain", "noise and imports"])
@given(seed=seeds, sites=st.integers(1, 5), lead=st.sampled_from([0.0, 0.3, 2.0, 3.2]))
def test_the_kernel_equals_its_twin(extras, seed, sites, lead):
    model, theta, counts = random_counts(seed, sites)
    values = twin_constant_filter.filter_values(model, theta, lead=lead, **extras)
    fields, _ = twin(counts, model, values)
    for ours, theirs in zip(run_filter(counts, model, values, 0.5), fields, strict=True):
        np.testing.assert_allclose(ours[0], theirs, rtol=1e-6, atol=1e-6)


def test_points_filtered_together_each_keep_their_own_parameters():
    (model, theta, counts), rng = random_counts(1, 4), np.random.default_rng(1)
    values = twin_constant_filter.filter_values(model, np.tile(theta, (11, 1)), lead=2.0, **ROUGH)
    values = {name: v * rng.uniform(0.7, 1, v.shape) for name, v in values.items()}
    values["source"] = np.arange(11) % 4
    together = run_filter(counts, model, values, 0.5)
    for point in (0, 5, 7, 8, 10):
        for ours, theirs in zip(together, twin(counts, model, values, point)[0], strict=True):
            np.testing.assert_allclose(ours[point], theirs, rtol=1e-6, atol=1e-6)


@given(seed=seeds, extras=st.sampled_from([{}, ROUGH]), factor=st.sampled_from([0, 0.1, 1, 5]))
def test_surprising_counts_leave_a_possible_state(seed, extras, factor):
    """The kernel keeps its covariances to itself, so they are read from the twin that it equals."""
    model, theta, counts = random_counts(seed, 3)
    counts[3:6] = np.round(factor * counts[3:6])
    counts[7, 0] = 0
    values = twin_constant_filter.filter_values(model, theta, lead=2.0, **extras)
    ours = run_filter(counts, model, values, 0.25)
    assert np.isfinite(ours).all() and np.all(ours.variance > ours.mean) and ours.mean.min() > 0
    assert ours.infectious.min() >= 0 and ours.susceptible.min() >= 0
    assert np.all(ours.susceptible <= model.population)
    fields, covariances = twin(counts, model, values, step=0.25)
    np.testing.assert_allclose(ours.variance[0], fields[2], rtol=1e-5, atol=1e-6)
    eigenvalues = np.linalg.eigvalsh(covariances)
    assert np.all(eigenvalues[:, 0] >= -1e-6 * eigenvalues[:, -1])


@given(seed=seeds, sites=st.integers(1, 3))
def test_only_a_covariance_with_a_negative_variance_is_repaired(seed, sites):
    root, size = np.random.default_rng(seed).normal(size=(2 * sites, 2 * sites)), 2 * sites
    sound, broken = root @ root.T, root @ root.T
    broken[0, 0] = -0.5
    lanes = np.zeros((3 * sites + 1, 3 * sites, 8))
    lanes[:size, :size, :2] = np.stack([np.triu(sound), np.triu(broken)], axis=-1)
    repair(lanes, sites, Slots.of(latent=False, drift=False))
    for lane, cov in enumerate((sound, broken)):
        upper = lanes[:size, :size, lane]
        np.testing.assert_allclose(upper, np.triu(twin_constant_filter.repaired(cov)), atol=1e-9)
        assert np.linalg.eigvalsh(upper, "U")[0] > -1e-9


def test_adaptive_noise_follows_the_size_of_the_errors(wave):
    rough = wave.counts * np.random.default_rng(1).gamma(4, 1 / 4, wave.counts.shape)
    for counts, lowest, highest in [(wave.counts, 0, 0.5), (rough.round(), 2, np.inf)]:
        constant, adaptive = (
            run(counts, wave.model, wave.theta, lead=4.0, reporting_noise=0.15, noise_adaptation=a)
            for a in (0.0, 0.5)
        )
        assert lowest < np.median(adaptive.variance[0, 12:] / constant.variance[0, 12:]) < highest
        assert adaptive.log_likelihood.sum() > constant.log_likelihood.sum()


def test_with_every_count_missing_the_filter_is_the_forward_equations(wave):
    ours = run(np.full_like(wave.counts, np.nan), wave.model, wave.theta, 0.05, lead=4.0)
    moments = solve_moments(wave.model, wave.theta, wave.times, Solver("rk4", 0.05))
    assert not ours.log_likelihood.any()
    np.testing.assert_allclose(ours.infectious[0], moments.mean_y[1:], rtol=1e-7)
    np.testing.assert_allclose(ours.mean[0], moments.new_infections * wave.model.reporting_rate)


def test_predictions_are_calibrated_on_the_exact_process(wave):
    errors = []
    for seed in range(60):
        path = simulate(wave.model, wave.theta, wave.times, seed=[1, seed])
        counts = report_counts(path.new_infections, wave.model.reporting_rate, 1.5, seed=[2, seed])
        ours = run(counts, wave.model, wave.theta, lead=4.0, nu=1.5)
        errors.append((counts - ours.mean[0]) / np.sqrt(ours.variance[0]))
    errors = np.array(errors)
    # An optimal filter's errors have mean 0 and variance 1, and do not depend on earlier ones.
    for terms in (errors, errors**2 - 1, errors[:, 1:] * errors[:, :-1]):
        by_path = terms.mean(axis=(1, 2))
        assert abs(by_path.mean()) < 4 * stats.sem(by_path)


def test_small_counts_have_probabilities_that_sum_to_one():
    model = Model(
        population=[5_000], adjacency=[[0]], eta=0.3, reporting_rate=0.2, initial_infectious=5
    )
    passes = [run([[count]], model, (0.5, 0)) for count in range(60)]
    log_p = np.ravel([p.log_likelihood for p in passes]) - special.gammaln(np.arange(1, 61))
    assert np.exp(log_p).sum() == pytest.approx(1) and log_p.argmax() == 0
    infectious = np.ravel([p.infectious for p in passes])
    assert 0 < infectious[0] < run([[np.nan]], model, (0.5, 0)).infectious.item() < infectious[1]


def test_a_prediction_uses_no_count_of_its_own_interval_or_later(wave):
    changed = wave.counts.copy()
    changed[10:] = changed[10:] // 2
    before, after = (run(c, wave.model, wave.theta, lead=4.0) for c in (wave.counts, changed))
    np.testing.assert_array_equal(before.mean[:, :11], after.mean[:, :11])
    np.testing.assert_array_equal(before.variance[:, :11], after.variance[:, :11])
    assert np.all(after.mean[:, 11] < before.mean[:, 11])


def test_imports_let_an_island_have_an_outbreak():
    model = Model(population=[50_000, 40_000], adjacency=np.zeros((2, 2)), eta=0.3)
    island = replace(model, source=1, initial_infectious=5)
    paths = [simulate(m, (0.7, 0), np.arange(16.0), seed=1) for m in (model, island)]
    counts = report_counts(sum(path.new_infections for path in paths), 1, 2, seed=1)
    closed, opened = (run(counts, model, (0.7, 0), import_rate=rate) for rate in (0.0, 20.0))
    assert np.isfinite(closed).all() and closed.infectious[0, :, 1].max() < 1e-3
    assert opened.log_likelihood.sum() > closed.log_likelihood.sum() + 100
    assert opened.infectious[0, -1, 1] == pytest.approx(paths[1].infectious[-1, 1], rel=0.15)
