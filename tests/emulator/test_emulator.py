import tempfile
from dataclasses import replace

import joblib
import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st

from spatial_sir.emulator import (
    Design,
    Ranks,
    build_emulators,
    cross_validate,
    latin_hypercube,
    noise_errors,
    solutions,
    variogram,
)
from spatial_sir.emulator.algorithms import decompose_covariances, decompose_means
from spatial_sir.emulator.build import on_design
from spatial_sir.emulator.hosvd import cholesky_factors
from spatial_sir.emulator.jacobi import eigh
from spatial_sir.emulator.kriging import Kriging, combine
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver, solve_moments
from spatial_sir.process.forward import solve_many

seeds = st.integers(0, 2**32 - 1)
MODEL = Model(population=[9_000, 6_000, 12_000, 8_000], adjacency=lattice(1, 4), eta=0.2)
TIMES, SOLVER, LOW = np.arange(3.0, 15.0), Solver("rk4", 0.5), Ranks(3, 4, 2, 3)
DESIGN = latin_hypercube([(0.3, 0.5), (0.05, 0.15)], 603, sources=[0, 2], seed=1)  # three tasks


def build():
    return build_emulators(MODEL, TIMES, DESIGN, [LOW, Ranks(99, 99, 99, 99)], solver=SOLVER)


@pytest.fixture(scope="module")
def emulators():
    return build()


@pytest.fixture(scope="module")
def tensors():
    """mu_X (point, time, site) and Sxx (point, time, site, site), whole."""
    return solve_many(MODEL, DESIGN.theta, DESIGN.source, TIMES, SOLVER, kept=4)


def singular_vectors(tensor, mode, rank):
    unfolded = np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)
    return np.linalg.svd(unfolded, full_matrices=False)[0][:, :rank]


@given(
    seed=seeds, size=st.integers(3, 60), sources=st.sets(st.integers(0, 9), min_size=1, max_size=3)
)
def test_each_source_has_a_latin_hypercube(seed, size, sources):
    design = latin_hypercube([(-1, 3), (0, 0.5)], size, sources=sorted(sources), seed=seed)
    assert len(design) == size
    for source in sources:
        unit = (design.theta[design.source == source] - [-1, 0]) / [4, 0.5]
        assert abs(len(unit) - size / len(sources)) < 1
        assert np.all(np.arange(len(unit)) == np.sort(np.floor(unit * len(unit)), axis=0).T)


def test_the_streaming_pass_equals_algorithms_4_and_5(emulators, tensors):
    emulator, (mean, cov) = emulators[0], tensors
    bases, triangles = emulator.bases, emulator.factor_weights
    streamed = [bases.mean_space, bases.mean_time, emulator.mean_weights]
    streamed += [bases.cov_space, bases.cov_time, bases.square(triangles)]
    plain = [*decompose_means(mean, LOW), *decompose_covariances(cov, LOW)]
    for ours, exact in zip(streamed, plain, strict=True):
        np.testing.assert_allclose(ours, exact, atol=1e-6 * np.abs(exact).max())


def test_streaming_hosvd_equals_the_one_in_memory(emulators, tensors):
    emulator, (mean, cov) = emulators[0], tensors
    space, time = singular_vectors(mean, 2, 3), singular_vectors(mean, 1, 4)
    low_mean = time @ time.T @ mean @ space @ space.T
    np.testing.assert_allclose(emulator.bases.mean(emulator.mean_weights), low_mean, atol=1e-3)

    space = singular_vectors(cov, 3, 2)
    factors = np.linalg.cholesky(space.T @ cov @ space)
    time = singular_vectors(factors, 1, 3)
    low = space @ np.einsum("st,ktij->ksij", time @ time.T, factors)
    ours = emulator.bases.factor(emulator.factor_weights)
    np.testing.assert_allclose(ours @ ours.mT, low @ low.mT, atol=1e-6 * cov.max())

    # The library estimates these from an eighth of the design.
    missed = np.mean((mean - low_mean) ** 2) / mean.var()
    assert 1 - emulator.explained_mean == pytest.approx(missed, rel=0.3)
    missed = np.mean((cov - low @ low.mT) ** 2) / cov.var()
    assert 1 - emulator.explained_covariance == pytest.approx(missed, rel=0.3)


def test_at_full_rank_the_design_points_are_reproduced(emulators, tensors):
    emulator, (mean, cov) = emulators[1], tensors
    assert emulator.ranks == Ranks(4, 12, 4, 12)
    for k in range(0, len(DESIGN), 43):
        ours, factor = emulator.predict(DESIGN.theta[k], DESIGN.source[k])
        assert emulator.nearest(DESIGN.theta[k], DESIGN.source[k])[0] == k
        np.testing.assert_allclose(ours, mean[k], atol=1e-3)
        np.testing.assert_allclose(factor @ factor.mT, cov[k], atol=1e-5 * cov[k].max())


def test_between_design_points_the_error_is_far_below_the_noise(emulators):
    for theta in np.random.default_rng(1).uniform([0.32, 0.06], [0.48, 0.14], (5, 2)):
        exact = solve_moments(replace(MODEL, source=2), theta, TIMES, SOLVER)
        mean, factor = emulators[1].predict(theta, 2)
        error = np.diff(exact.mean_x - mean, axis=0) / np.sqrt(exact.new_infections)
        assert np.abs(error).max() < 0.05
        np.testing.assert_allclose(
            factor @ factor.mT, exact.cov_xx, atol=0.005 * exact.cov_xx.max()
        )


def test_one_worker_and_two_build_the_same_emulator(emulators):
    with joblib.parallel_config("loky", n_jobs=2):
        shared_out = build()
    for one, two in zip(emulators, shared_out, strict=True):
        np.testing.assert_equal(vars(one.bases), vars(two.bases))
        np.testing.assert_array_equal(one.mean_weights, two.mean_weights)
        np.testing.assert_array_equal(one.factor_weights, two.factor_weights)


@given(seed=seeds, size=st.integers(1, 8), rank=st.integers(1, 8))
def test_cholesky_factors_equal_numpys(seed, size, rank):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(3, 5, size, size + 2))
    cov, basis = roots @ roots.mT, np.linalg.qr(rng.normal(size=(size, size)))[0][:, :rank]
    exact = np.linalg.cholesky(basis.T @ cov @ basis)[..., *np.tril_indices(basis.shape[1])]
    np.testing.assert_allclose(cholesky_factors(cov, basis), exact, atol=1e-10)


def test_a_matrix_without_a_factor_has_its_negative_eigenvalues_flipped():
    cov = np.array([[[1, 2], [2, 1]], [[0, 0], [0, 0]], [[4, 2], [2, 2]]], dtype=float)
    exact = [np.sqrt([2, 0.5, 1.5]), [0, 0, 0], [2, 1, 1]]  # the first is of [[2, 1], [1, 2]]
    np.testing.assert_allclose(cholesky_factors(cov, np.eye(2)), exact, atol=1e-5)


@given(seed=seeds, dimension=st.integers(2, 4), neighbours=st.integers(1, 12))
def test_kriging_equals_its_twin_and_interpolates(seed, dimension, neighbours):
    rng = np.random.default_rng(seed)
    points, target = rng.uniform(0, 6, (40, dimension)), rng.uniform(0, 6, dimension)
    values = rng.normal(size=(40, 3, 2))
    rows, _, weights = Kriging(points, np.arange(40), neighbours).weights(
        np.array([target, points[7]])
    )
    twin_rows, twin_weights = twins.kriging_weights(points, target, neighbours)
    between, at_a_point = combine(values, rows, weights)
    np.testing.assert_array_equal(rows[0], twin_rows)
    np.testing.assert_allclose(
        between, np.tensordot(twin_weights, values[twin_rows], 1), 1e-5, 1e-5
    )
    np.testing.assert_allclose(at_a_point, values[7], atol=1e-5)


def test_noise_errors_are_errors_in_expected_counts(emulators):
    model, theta = replace(MODEL, reporting_rate=[0.2, 0.5, 1, 0.4], source=2), [0.41, 0.09]
    exact = solve_moments(model, theta, TIMES, SOLVER).new_infections * model.reporting_rate
    emulated = -np.diff(emulators[0].predict(theta, 2).mean, axis=0) * model.reporting_rate
    worst = np.max(np.abs(emulated - exact) / np.sqrt(3 * np.maximum(exact, 1)))
    assert noise_errors(emulators[0], model, [theta], nu=3) == pytest.approx([worst])


def test_diagnostics_tell_smooth_weights_from_shuffled_ones(emulators):
    smooth = emulators[0]
    rough = replace(smooth, mean_weights=np.random.default_rng(1).permutation(smooth.mean_weights))
    folds = cross_validate(smooth, seed=1)
    assert len(folds) == 5 and folds[["mean_explained", "factor_explained"]].min(axis=None) > 0.999
    assert cross_validate(rough, seed=1).mean_explained.max() < 0.1
    assert variogram(smooth, seed=1).semivariance[0] < 0.05
    assert variogram(rough, seed=1).semivariance[0] > 0.5


def test_points_where_the_closure_fails_are_rejected():
    model = Model(
        population=[10_000, 10_000], adjacency=lattice(1, 2), eta=0.5, initial_infectious=8
    )
    design = latin_hypercube([(0.5, 2), (0.01, 0.1)], 60, sources=[0], seed=1)
    times, solver = np.arange(1.0, 60.0), Solver("rk4", 0.2)
    [emulator] = build_emulators(model, times, design, solver=solver)
    fails = np.array([solve_moments(model, t, times, solver).fades_out for t in design.theta])
    assert 0 < fails.sum() < 60 and emulator.rejected_share == fails.mean()
    np.testing.assert_array_equal(emulator.rejected, fails)
    assert not fails[emulator.nearest(design.theta[fails][0], 0)].any()
    assert np.isnan(noise_errors(emulator, model, design.theta, nu=2)).tolist() == fails.tolist()
    with pytest.raises(ValueError, match="closure fails near"):
        emulator.predict(design.theta[fails][0], 0)
    hopeless = replace(design, theta=design.theta[fails], source=design.source[fails])
    with pytest.raises(ValueError, match="fails all over"):
        build_emulators(model, times, hopeless, solver=solver, neighbours=1)


def test_an_emulator_does_not_extrapolate(emulators):
    with pytest.raises(ValueError, match="outside the design"):
        emulators[0].predict([0.51, 0.1], 0)
    with pytest.raises(ValueError, match="not among the design's"):
        emulators[0].predict([0.4, 0.1], 1)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="lower first"):
        latin_hypercube([(1, 0)], 10, sources=[0], seed=1)
    with pytest.raises(ValueError, match="at least 1"):
        Ranks(cov_space=0)
    with pytest.raises(ValueError, match="site indices"):
        build_emulators(MODEL, TIMES, replace(DESIGN, source=DESIGN.source + 2))
    with pytest.raises(ValueError, match="neighbours"):
        build_emulators(MODEL, TIMES, DESIGN, neighbours=len(DESIGN))


def test_the_authors_repair_raises_negative_eigenvalues_to_a_share_of_the_least_positive_one():
    rotation = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 4)))[0]
    factor = np.zeros((4, 4))
    factor[np.tril_indices(4)] = cholesky_factors(
        rotation * [9, 2, -1, -5] @ rotation.T, np.eye(4), "floor"
    )
    np.testing.assert_allclose(factor @ factor.T, rotation * [9, 2, 2e-4, 2e-4] @ rotation.T)


def test_weights_on_another_design_are_those_that_a_build_gives(wave, wave_emulator):
    design, last = wave_emulator.design, slice(-30, None)
    part = Design(design.theta[last], design.source[last], design.bounds)
    again = on_design(wave_emulator, wave.model, part, "flip")
    for name in ("mean_weights", "factor_weights"):
        built = getattr(wave_emulator, name)[last]
        np.testing.assert_allclose(getattr(again, name), built, atol=1e-5 * np.abs(built).max())


@given(seed=seeds, count=st.integers(1, 20), size=st.integers(1, 16), decades=st.integers(0, 12))
def test_jacobi_equals_numpys_eigendecomposition(seed, count, size, decades):
    rng = np.random.default_rng(seed)
    # Small whole numbers give ties, zeros and singular matrices.
    halves, scales = rng.integers(-2, 3, (count, size, size)), np.logspace(0, decades / 2, size)
    matrices = (halves + halves.mT) * np.outer(scales, scales)
    values, rows = eigh(matrices)
    rounding = 1e-13 * np.abs(matrices).max()
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrices), atol=rounding)
    np.testing.assert_allclose(rows.mT @ (values[:, :, None] * rows), matrices, atol=rounding)
    np.testing.assert_allclose(rows @ rows.mT - np.eye(size), 0, atol=1e-13)


def test_solutions_are_loaded_or_solved_again_to_the_same_emulators(monkeypatch, tmp_path):
    model = replace(MODEL, eta=0.5, initial_infectious=8)
    design = latin_hypercube([(0.5, 2), (0.01, 0.1)], 700, sources=[0], seed=1)
    times, solver = np.arange(1.0, 40.0, 2), Solver("euler", 0.5)
    settings = {"solver": solver, "repairs": ["floor", "flip"], "basis_points": 512}
    solved = []

    def counted(model, thetas, *args, **kwargs):
        solved.append(len(thetas))
        return solve_many(model, thetas, *args, **kwargs)

    monkeypatch.setattr(solutions, "solve_many", counted)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    loaded = build_emulators(model, times, design, [LOW, LOW], **settings)
    assert sum(solved) == len(design) and not any(tmp_path.iterdir())
    monkeypatch.setenv("SPATIAL_SIR_SCRATCH_GB", "0")
    again = build_emulators(model, times, design, [LOW, LOW], **settings)
    assert sum(solved) > 2 * len(design)

    assert loaded[0].rejected[:512].any() and loaded[0].rejected[512:].any()
    assert not np.allclose(loaded[0].factor_weights, loaded[1].factor_weights)
    for one, two, repair in zip(loaded, again, settings["repairs"], strict=True):
        alone = on_design(one, model, design, repair)
        np.testing.assert_array_equal(one.rejected, alone.rejected)
        np.testing.assert_allclose(one.factor_weights, alone.factor_weights, atol=1e-3)
        np.testing.assert_array_equal(one.mean_weights, two.mean_weights)
        np.testing.assert_array_equal(one.factor_weights, two.factor_weights)
        assert one.explained_covariance == two.explained_covariance
    monkeypatch.setenv("SPATIAL_SIR_SCRATCH_GB", "plenty")
    with pytest.raises(ValueError, match="SPATIAL_SIR_SCRATCH_GB"):
        build()
