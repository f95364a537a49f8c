"""Declared models, against the paper's kernel, a dense twin and exact simulation."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from twin_declared import HOST_VECTOR, SEIR, SIRS, Twin

from spatial_sir.model import Compartments, Infection, Model, Transition, lattice
from spatial_sir.process import Solver, forward_equations, simulate, solve_moments
from spatial_sir.process.forward import solve_many

MAP = {"population": [4000, 3000, 5000], "adjacency": [[0, 1, 0], [2, 0, 1], [0.5, 1, 0]]}
THETA, RATES = (0.7, 0.15), {"beta": 0.7, "phi": 0.15}
MODELS = {
    "SEIR": Model(**MAP, compartments=SEIR, source=1, initial_infectious=200),
    "SIRS": Model(**MAP, compartments=SIRS, source=1, initial_infectious=200),
    "host-vector": Model(
        **MAP, compartments=HOST_VECTOR, initial={"U": [8000, 5000, 9000]}, initial_infectious=200
    ),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def declared(model):
    return replace(model, eta=None, latent_period=0, compartments=model.declaration)


def assert_same(ours, theirs, tolerance):
    assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def test_declared_sir_has_the_papers_right_hand_side():
    model, theta = twins.random_model(0, 4)
    step = 0.25  # one Euler step is the derivative itself
    moments = solve_moments(declared(model), theta, [4, 4 + step], Solver("euler", step))
    five = [getattr(moments, name) for name in ("mean_x", "mean_y", "cov_xx", "cov_xy", "cov_yy")]
    w = twins.contact_matrix(model, theta)
    derivatives = forward_equations(w, model.eta, *(moment[0] for moment in five))
    for (before, after), derivative in zip(five, derivatives, strict=True):
        assert_same((after - before) / step, derivative, 1e-12)


@pytest.mark.parametrize("solver", [Solver(), Solver("euler", 0.5)], ids=["rk4", "euler"])
@pytest.mark.parametrize("infectious", [100, 3])
def test_declared_sir_has_the_papers_solution(solver, infectious):
    model, theta = twins.random_model(1, 4, infectious=infectious)
    times = np.arange(2.0, 12)
    ours = solve_moments(declared(model), theta, times, solver)
    for name, moment in vars(solve_moments(model, theta, times, solver)).items():
        assert_same(getattr(ours, name), moment, 1e-10)


@st.composite
def declarations(draw):
    """Any flows among A to D, with shared rates, cycles, and compartments that only collect."""
    pairs = st.permutations("ABCD").map(lambda names: tuple(names[:2]))
    moves = draw(st.lists(pairs, min_size=1, max_size=5))
    names, rate = list(dict.fromkeys(np.ravel(moves).tolist())), st.sampled_from("pqr")
    flows = [
        Infection(*move, draw(st.sampled_from(names)), draw(rate), draw(st.none() | rate))
        if k == len(moves) // 2 or draw(st.booleans())
        else Transition(*move, draw(rate))
        for k, move in enumerate(moves)
    ]
    return Compartments(
        *flows, counted=draw(st.sampled_from(moves)), seeded=draw(st.sampled_from(names[1:]))
    )


@given(declarations(), st.integers(1, 4), st.integers(0, 99))
def test_the_kernel_equals_the_twin_on_any_declaration(compartments, sites, seed):
    rng, base = np.random.default_rng(seed), twins.random_model(seed, sites)[0]
    initial = {name: rng.uniform(0, 3000, sites) for name in compartments.names[1:]}
    model = replace(base, eta=None, covariates=None, compartments=compartments, initial=initial)
    thetas = rng.uniform(0.05, 0.5, (9, len(model.parameter_names)))  # two groups of lanes
    sources, times = rng.integers(sites, size=9), np.array([0.5, 1.0])
    for kept in (sites, sites * (1 + len(compartments.names))):
        ours = solve_many(model, thetas, sources, times, Solver("rk4", 0.5), kept=kept)
        for k in (3, 8):
            rates = dict(zip(model.parameter_names, thetas[k], strict=True))
            twin = Twin(replace(model, source=sources[k]), rates)
            first = twins.rk4(twin.derivative, twin.start, 0.5)
            mean, cov = twin.moments(np.array([first, twins.rk4(twin.derivative, first, 0.5)]))
            assert_same(ours[0][k], mean[:, :kept], 1e-11)
            assert_same(ours[1][k], cov[:, :kept, :kept], 1e-10)


@each_model
def test_the_checked_step_gives_the_twins_solution(model):
    times, twin = np.arange(1.0, 25), Twin(model, model.compartments.known | RATES)
    mean, cov = twin.moments(twin.adaptive(times))
    ours = solve_moments(model, THETA, times)
    counted = -np.diff(mean[:, :3], axis=0)
    assert np.all(np.abs(ours.new_infections - counted) < 1e-3 * counted.max(axis=0))
    # The check is of new infections alone, so the other moments get a finer step.
    ours, names = solve_moments(model, THETA, times, Solver("rk4", 0.1)), model.compartments.names
    assert_same(np.hstack([ours.mean[name] for name in names]), mean[:, 3:], 1e-5)
    assert_same(np.block([[ours.cov[a, b] for b in names] for a in names]), cov[:, 3:, 3:], 1e-5)


@each_model
def test_the_closure_has_the_means_and_sds_of_exact_paths(model):
    times, size = [0, 6, 14], 300
    paths = [simulate(model, THETA, times, seed=seed) for seed in range(size)]
    moments = solve_moments(model, THETA, times)
    cases = [
        ([p.compartments[c] for p in paths], moments.mean[c], moments.cov[c, c])
        for c in moments.mean
    ]
    cases.append(([p.counted for p in paths], moments.mean_x[0] - moments.mean_x, moments.cov_xx))
    for sample, mean, cov in cases:
        sample, sd = np.array(sample), np.sqrt(cov.diagonal(axis1=1, axis2=2))
        # Four Monte Carlo errors, for about 40 comparisons of each kind
        assert np.all(np.abs(sample.mean(axis=0) - mean) <= 4 * sd / np.sqrt(size))
        assert np.all(np.abs(sample.std(axis=0) - sd) <= 4 * sd / np.sqrt(2 * size))


@each_model
def test_small_outbreaks_have_the_law_of_the_direct_method(model):
    initial = model.initial and {"U": 60}
    model = replace(model, population=[40, 30, 50], initial=initial, initial_infectious=2)
    twin, size = Twin(model, model.compartments.known | RATES), 600
    theirs = twin.gillespie(8, 5 * size, np.random.default_rng(0))
    paths = [simulate(model, THETA, [3, 8], seed=seed) for seed in range(size)]
    ours = [np.ravel([z[-1] for z in (*p.compartments.values(), p.counted)]) for p in paths]
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 0.01 / theirs.shape[1]


def test_every_infection_between_the_counted_pair_is_counted():
    compartments = Compartments(
        Infection("S", "I", by="I", within="beta"),
        Infection("S", "I", by="C", within="beta", between="phi"),
        Transition("I", "C", rate="phi"),
        counted=("S", "I"),
    )
    path = simulate(Model(**MAP, compartments=compartments), THETA, range(9), seed=0)
    assert_array_equal(path.new_infections, -np.diff(path.susceptible, axis=0))
    assert path.events == path.counted[-1].sum() + path.compartments["C"][-1].sum()


def test_transmission_scales_the_infections_alone():
    factors = [[1, 1, 1]] * 5 + [[0, 1, 0]]
    path = simulate(MODELS["SEIR"], THETA, [0, 5, 9], seed=0, transmission=factors)
    assert (np.diff(path.susceptible, axis=0) < 0).tolist() == [[1, 1, 1], [0, 1, 0]]
    assert path.new_infections.all()


def test_a_latent_period_counts_infections_as_its_own_simulator_does():
    model, size = Model(**MAP, eta=0.3, latent_period=2, initial_infectious=200), 200
    moments = solve_moments(model, THETA, [0, 10])
    paths = [simulate(model, THETA, [0, 10], seed=seed) for seed in range(size)]
    for ours, sample in (
        (moments.new_infections, np.array([path.new_infections for path in paths])),
        (moments.mean["E"], np.array([path.exposed for path in paths])),
    ):
        assert np.all(np.abs(sample.mean(axis=0) - ours) <= 4 * sample.std(axis=0) / np.sqrt(size))


def test_an_outbreak_with_no_rates_stands_still():
    still = Compartments(Infection("S", "I", "I", "beta"), counted=("S", "I"), known={"beta": 0})
    model = Model(population=[500], adjacency=lattice(1, 1), compartments=still)
    assert simulate(model, [], [1, 2], seed=0).events == 0
    assert solve_moments(model, [], [1, 2]).mean_x.tolist() == [[400], [400]]


def test_a_candidate_source_must_hold_the_first_infectious():
    model, times = replace(MODELS["SEIR"], population=[150, 3000, 5000]), np.ones(1)
    with pytest.raises(ValueError, match="site 0 has fewer people"):
        solve_many(model, np.array([THETA]), np.array([0]), times, Solver("rk4", 1), kept=3)
