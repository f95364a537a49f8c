"""Designs that do not come from `latin_hypercube`."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatial_sir.emulator import (
    Design,
    Emulator,
    Ranks,
    build_emulators,
    cross_validate,
    latin_hypercube,
)
from spatial_sir.emulator.build import on_design
from spatial_sir.emulator.design_checks import is_shuffled_hypercube, warn_of_gaps
from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver, solve_moments

pytestmark = pytest.mark.filterwarnings("error:the design leaves gaps")
MODEL = Model(population=[9e4, 6e4, 12e4], adjacency=lattice(1, 3), eta=0.2, initial_infectious=200)
TIMES, BOUNDS = np.arange(2.0, 32, 2), np.array([(0.3, 1.2), (0.02, 0.2)])
HYPERCUBE = latin_hypercube(BOUNDS, 900, sources=[0], seed=1).theta


def design_of(theta, bounds=BOUNDS):
    return Design(theta, np.zeros(len(theta), dtype=int), np.array(bounds))


def build(design, model=MODEL, **settings):
    return build_emulators(model, TIMES, design, [Ranks(3, 15, 2, 4)], **settings)[0]


def grid(betas, phis):
    axes = np.linspace(*BOUNDS[0], betas), np.linspace(*BOUNDS[1], phis)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)


def error(emulator, theta):
    """In new infections, as a share of their peak."""
    exact = solve_moments(MODEL, theta, TIMES, Solver("rk4", 0.05)).new_infections
    return np.abs(-np.diff(emulator.predict(theta, 0).mean, axis=0) - exact).max() / exact.max()


@given(seed=st.integers(0, 2**32 - 1), size=st.integers(3, 600), sources=st.integers(1, 3))
def test_a_latin_hypercube_is_taken_in_its_own_order(seed, size, sources):
    design = latin_hypercube(BOUNDS, size, sources=range(sources), seed=seed)
    assert is_shuffled_hypercube(design, [128, 256, size - 1])


def test_a_hypercube_sorted_by_source_is_not():
    design = latin_hypercube(BOUNDS, 600, sources=[0, 1], seed=1)
    order = np.argsort(design.source, kind="stable")
    by_source = Design(design.theta[order], design.source[order], BOUNDS)
    assert not is_shuffled_hypercube(by_source, [128])


@pytest.mark.parametrize("theta", [grid(30, 30), HYPERCUBE[np.argsort(HYPERCUBE[:, 0])]])
def test_a_design_in_order_gets_the_step_and_bases_of_a_shuffled_one(theta):
    ordered, shuffled = (build(design_of(t), basis_points=256) for t in (theta, HYPERCUBE))
    assert error(ordered, theta[-1]) < 1e-3
    np.testing.assert_allclose(ordered.bases.cov_space, shuffled.bases.cov_space, atol=0.05)
    assert ordered.explained_covariance == pytest.approx(shuffled.explained_covariance, abs=0.02)


def test_weights_and_rejections_come_back_in_the_designs_order():
    model, design = replace(MODEL, initial_infectious=2), design_of(grid(18, 18))
    emulator = build(design, model, solver=Solver("rk4", 0.25))
    in_order = on_design(emulator, model, design, "flip")
    assert emulator.design is design and 0 < emulator.rejected_share < 1
    np.testing.assert_array_equal(emulator.rejected, in_order.rejected)
    np.testing.assert_allclose(emulator.mean_weights, in_order.mean_weights, atol=1e-6)
    np.testing.assert_allclose(emulator.factor_weights, in_order.factor_weights, atol=0.01)


@pytest.mark.parametrize(
    "theta",
    [
        grid(4, 100),
        grid(10, 40),
        grid(4, 100) + np.random.default_rng(1).normal(0, 1e-4, (400, 2)),
        HYPERCUBE * [1, 0] + [0, 0.1],
        HYPERCUBE[:12] * [1, 0] + [0, 0.125],
        np.linspace(*BOUNDS.T, 400),
        (HYPERCUBE + BOUNDS[:, 0]) / 2,
    ],
    ids=[
        "4 x 100",
        "10 x 40",
        "jittered",
        "constant",
        "small and constant",
        "diagonal",
        "one corner",
    ],
)
def test_a_design_with_gaps_is_named(theta):
    with pytest.warns(UserWarning, match="leaves gaps.*Use latin_hypercube"):
        warn_of_gaps(design_of(theta), 10)


@pytest.mark.parametrize("size", [30, 100, 500, 2_000])
def test_uniform_random_points_pass(size):
    theta = np.random.default_rng(1).uniform(*BOUNDS.T, (size, 2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_gaps(design_of(theta), 10)
    assert not caught


def test_the_gap_is_named_on_building_loading_and_cross_validating(tmp_path):
    def named():
        return pytest.warns(UserWarning, match=r"theta\[0\] at source 0.*Distinct values: 4\.")

    with named():
        emulator = build(design_of(grid(4, 100)))
    assert error(emulator, [0.44, 0.1]) > 0.2
    emulator.save(tmp_path / "grid.npz")
    with named():
        stored = Emulator.load(tmp_path / "grid.npz")
    with named():
        cross_validate(stored, seed=1)


@pytest.mark.parametrize("phi", [0.1, 0.125])  # their SDs are rounding error, and 0
def test_equal_bounds_fix_a_parameter(phi):
    emulator = build(design_of(HYPERCUBE[:200] * [1, 0] + [0, phi], [BOUNDS[0], (phi, phi)]))
    assert error(emulator, [0.8, phi]) < 1e-3
    with pytest.raises(ValueError, match="outside the design"):
        emulator.predict([0.8, 0.15], 0)


def test_a_repeated_point_counts_once():
    theta, solver = HYPERCUBE[:100], Solver("rk4", 0.5)
    once, repeated = (build(design_of(np.repeat(theta, k, 0)), solver=solver) for k in (1, 8))
    # Not exactly the same, since the ranges are sample SDs.
    np.testing.assert_allclose(*(e.predict([0.8, 0.1], 0).mean for e in (once, repeated)), 1e-3)
    np.testing.assert_allclose(*(cross_validate(e, seed=1) for e in (once, repeated)), rtol=0.02)
