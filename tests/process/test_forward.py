from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from spatial_sir.model import Model, lattice
from spatial_sir.process import Solver, forward_equations, solve_moments
from spatial_sir.process.forward import fades_out, solve_many

seeds = st.integers(0, 2**32 - 1)

# (moment, time, sites, value), from the R solver of Trostle, Guinness and Reich, which is in
# github.com/jptrostle/SpatialSIRGPMC, run on the model of `by_euler`.
AUTHORS_TIMES = [40, 80, 120]
AUTHORS_FIGURES = [
    ("mean_x", 40, (7,), 83597.260555),
    ("mean_x", 120, (24,), 42537.5692546),
    ("mean_y", 40, (0,), 179.85055169),
    ("mean_y", 80, (12,), 34651.5040951),
    ("cov_xx", 40, (7, 7), 18905.5709115),
    ("cov_xx", 80, (7, 12), 6218307.06825),
    ("cov_xx", 120, (0, 24), 573580.071068),
    ("cov_xy", 40, (7, 8), -10680.9810758),
    ("cov_xy", 40, (8, 7), -10634.6620319),
    ("cov_xy", 120, (18, 18), 619249.127005),
    ("cov_yy", 80, (7, 7), 2652716.66069),
    ("cov_yy", 120, (3, 21), 56115.5172009),
]


def assert_close(actual, expected, tolerance):
    """To within a share of the largest expected value."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.fixture(scope="module")
def by_euler():
    """Our moments for the model on which the authors' solver was run."""
    k = np.arange(25)
    model = Model(
        population=50_000 + 5_000 * k,
        adjacency=lattice(5, 5),
        eta=0.019,
        covariates=np.log(0.035 + 0.0007 * k),
        source=7,
    )
    return solve_moments(model, [0, 1, 0.025], AUTHORS_TIMES, Solver("euler", 0.1))


def test_euler_gives_the_figures_of_the_authors_solver(by_euler):
    for name, time, sites, value in AUTHORS_FIGURES:
        ours = getattr(by_euler, name)[AUTHORS_TIMES.index(time), *sites]
        assert ours == pytest.approx(value, rel=1e-10), name


def test_euler_equals_the_whole_output_of_the_authors_solver(by_euler, reference):
    table = pd.read_csv(reference / "lattice_euler_moments.csv")
    assert set(table.moment) == set(vars(by_euler))
    for name, rows in table.groupby("moment"):
        sites = rows[["i", "j"]].dropna(axis=1).to_numpy(int).T
        ours = getattr(by_euler, name)[np.searchsorted(AUTHORS_TIMES, rows.time), *sites]
        assert_close(ours, rows.value, 1e-11)


def test_one_site_follows_ishams_equations():
    size, beta, eta, times = 5_000, 0.6, 0.2, np.arange(1.0, 31.0)

    def isham(_, moments):
        x, y, xx, xy, yy = moments
        b = beta / size
        rate = b * (x * y + xy)
        return [
            -rate,
            rate - eta * y,
            rate - 2 * b * (x * xy + y * xx),
            b * (x * xy - x * yy + y * xx - y * xy) - rate - eta * xy,
            rate + 2 * b * (x * yy + y * xy) - 2 * eta * yy + eta * y,
        ]

    exact = solve_ivp(isham, (0, 30), [size - 50, 50, 0, 0, 0], t_eval=times, rtol=1e-10).y
    model = Model(population=[size], adjacency=[[0]], eta=eta, initial_infectious=50)
    moments = solve_moments(model, [beta, 0], times, Solver("rk4", 0.05))
    for ours, theirs in zip(vars(moments).values(), exact, strict=True):
        assert_close(ours.ravel(), theirs, 1e-6)


def test_without_transmission_the_infectious_are_binomial():
    model, times = Model(population=[900], adjacency=[[0]], eta=0.3), np.array([0, 1, 2.5, 7])
    moments, survival = (
        solve_moments(model, [0, 0], times, Solver("rk4", 0.05)),
        np.exp(-0.3 * times),
    )
    assert_close(moments.mean_y.ravel(), 100 * survival, 1e-7)
    assert_close(moments.cov_yy.ravel(), 100 * survival * (1 - survival), 1e-7)
    assert np.all(moments.mean_x == 800) and not moments.cov_xx.any()


@given(seed=seeds, sites=st.integers(1, 6))
def test_a_step_of_the_kernel_follows_the_plain_equations(seed, sites):
    (model, theta), step = twins.random_model(seed, sites), 0.25
    moments = vars(solve_moments(model, theta, [4, 4 + step], Solver("euler", step))).values()
    before = [moment[0] for moment in moments]
    derivatives = forward_equations(twins.contact_matrix(model, theta), model.eta, *before)
    for moment, derivative in zip(moments, derivatives, strict=True):
        assert_close((moment[1] - moment[0]) / step, derivative, 1e-9)


@pytest.mark.parametrize("method", ["rk4", "euler"])
@given(seed=seeds, sites=st.integers(1, 6))
def test_the_kernel_equals_its_twin(method, seed, sites):
    (model, theta), times = twins.random_model(seed, sites), [0, 1.3, 4, 9]
    moments = solve_moments(model, theta, times, Solver(method, 0.5))
    states = twins.stepped_moments(model, theta, times, getattr(twins, method), 0.5)
    x, y = slice(0, sites), slice(sites, 2 * sites)
    blocks = [(-1, x), (-1, y), (x, x), (x, y), (y, y)]
    for ours, block in zip(vars(moments).values(), blocks, strict=True):
        assert_close(ours, states[:, *block], 1e-10)


def test_eulers_floor_on_variances_equals_its_twin():
    model = Model(population=[3_000, 2_000], adjacency=lattice(1, 2), eta=0.2)
    theta, times = [2.5, 0.2], np.arange(1.0, 13.0)
    variances = solve_moments(model, theta, times, Solver("euler", 0.5)).cov_xx
    assert np.any(variances[3:].diagonal(axis1=1, axis2=2) == 0)
    twin = twins.stepped_moments(model, theta, times, twins.euler, 0.5)
    assert_close(variances, twin[:, :2, :2], 1e-10)


@pytest.mark.parametrize(
    ("sides", "eta", "theta", "times"),
    [
        pytest.param((5, 5), 0.019, (0.043, 0.025), np.arange(60.0, 141.0), id="study 1"),
        pytest.param((2, 3), 1.0, (1.1, 0.12), np.arange(10.0, 40.0), id="weekly"),
        pytest.param((2, 2), 3.5, (7.0, 0.5), np.arange(0.0, 8.0), id="fast"),
        pytest.param((1, 4), 0.5, (0.9, 0.01), np.array([0.3, 5, 5.1, 20, 40]), id="uneven times"),
    ],
)
def test_the_default_solver_is_accurate_in_new_infections(sides, eta, theta, times):
    n = sides[0] * sides[1]
    model = Model(
        population=np.full(n, 100_000),
        adjacency=lattice(*sides),
        eta=eta,
        source=n // 2,
        initial_infectious=400,
    )
    exact = -np.diff(twins.adaptive_moments(model, theta, times)[:, -1, :n], axis=0)
    error = np.abs(solve_moments(model, theta, times).new_infections - exact)
    assert np.max(error / exact.max(axis=0)) < 1e-3


def test_problems_solved_together_do_not_touch():
    model, theta = twins.random_model(1, 4)
    thetas, sources = theta * np.linspace(0.8, 1.2, 11)[:, None], np.arange(11) % 4
    thetas[3] = 6, 0, 50  # this one overflows
    times, solver = np.array([2.0, 6.0]), Solver("rk4", 0.5)
    mean, cov = solve_many(model, thetas, sources, times, solver, kept=4)
    assert fades_out(mean).tolist() == [k == 3 for k in range(11)]
    for k in (2, 4, 7, 8, 10):
        alone = solve_moments(replace(model, source=sources[k]), thetas[k], times, solver)
        np.testing.assert_array_equal(mean[k], alone.mean_x)
        np.testing.assert_array_equal(cov[k], alone.cov_xx)


@given(seed=seeds, order=st.permutations(range(5)))
def test_renumbering_the_sites_changes_nothing(seed, order):
    model, theta = twins.random_model(seed, 5)
    renumbered = replace(
        model,
        population=model.population[order],
        adjacency=model.adjacency.toarray()[np.ix_(order, order)],
        covariates=model.covariates[order],
        source=order.index(model.source),
    )
    before, after = (solve_moments(m, theta, [8], Solver("rk4", 0.5)) for m in (model, renumbered))
    assert_close(after.mean_y, before.mean_y[:, order], 1e-12)
    assert_close(after.cov_xy[0], before.cov_xy[0][np.ix_(order, order)], 1e-12)


def test_fadeout_is_flagged_when_the_outbreak_may_die_out():
    model = Model(population=[10_000], adjacency=[[0]], eta=0.5)
    theta, times, solver = [0.8, 0], np.arange(1.0, 60.0), Solver("rk4", 0.1)
    assert not solve_moments(model, theta, times, solver).fades_out
    assert solve_moments(replace(model, initial_infectious=1), theta, times, solver).fades_out


@pytest.mark.parametrize("arguments", [("heun", 0.1), ("euler",), ("rk4", 0), ("rk4", np.nan)])
def test_bad_solvers_are_refused(arguments):
    with pytest.raises(ValueError, match=r"method|step"):
        Solver(*arguments)


def test_negative_rates_are_refused(wave):
    with pytest.raises(ValueError, match="cannot be negative"):
        solve_moments(wave.model, [0.4, -0.1], [1])
