"""Declarations: their parameters, their errors, their typeset equations, and a fit."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from twin_declared import HOST_VECTOR, SEIR

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel, Priors, fit_poisson
from spatial_sir.inference.preliminary import deterministic_infections
from spatial_sir.model import Compartments, Model, Transition, lattice
from spatial_sir.process import report_counts, simulate, solve_moments

PAIR = Model(population=[20_000, 30_000], adjacency=lattice(1, 2), compartments=SEIR)
INFECT, ONSET, RECOVER = SEIR.flows
FREE = Compartments(*SEIR.flows, counted=("E", "I"), known={"eta": 0.3})


def test_theta_is_the_unknown_rates_in_the_order_declared():
    assert PAIR.parameter_names == ("beta", "phi")
    model = replace(PAIR, compartments=FREE, covariates=[1, -1])
    assert model.parameter_names == ("beta0", "beta1", "phi", "sigma")
    rates = model.rates([-1, 0.5, 0.1, 0.2])
    assert_allclose(rates["beta"], np.exp([-0.5, -1.5]))
    assert [rates[name][1] for name in ("phi", "sigma", "eta")] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        ([replace(INFECT, by="Y"), ONSET], {}, r"by='Y'.*unknown compartment"),
        ([INFECT, ONSET, replace(RECOVER, origin="i")], {}, r"ever in 'i', so Transition"),
        ([INFECT, ONSET], {"counted": ("S", "I")}, r"not a flow: choose one of \[\('S', 'E'\)"),
        ([INFECT, ONSET], {"known": {"gamma": 1}}, "no flow has the known rate 'gamma'"),
        ([INFECT, ONSET], {"known": {"sigma": -1}}, "sigma of Transition"),
        ([INFECT, ONSET], {"seeded": "S"}, "seeded='S' must be"),
        ([INFECT, replace(ONSET, rate=0.5)], {}, "put the value of a rate in `known`"),
        ([INFECT, replace(ONSET, rate="alpha")], {}, "rename alpha"),
        ([INFECT, ONSET, Transition("I", "I", "eta")], {}, "moves nobody"),
        ([INFECT, replace(ONSET, rate="p * sigma")], {}, "not an expression"),
        ([replace(INFECT, by=["E", "I"]), ONSET], {}, "add an Infection for each"),
        ([ONSET], {}, "no Infection"),
        ([[INFECT, ONSET]], {}, "is not a flow"),
    ],
)
def test_a_declaration_that_makes_no_sense_is_refused(flows, options, message):
    with pytest.raises(ValueError, match=message):
        replace(PAIR, compartments=Compartments(*flows, **{"counted": ("E", "I")} | options))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eta": 0.3}, "drop eta"),
        ({"latent_period": 2}, "drop eta and latent_period"),
        ({"compartments": None}, "eta must be"),
        ({"compartments": None, "eta": 1, "initial": {"R": 5}}, "give `compartments`"),
        ({"compartments": HOST_VECTOR}, r"initial=\{'U'"),
        ({"initial": {"S": 5}}, "not 'S'"),
        ({"initial": {"R": [1, 2, 3]}}, r"initial\['R'\]"),
        ({"initial": {"R": np.nan}}, r"initial\['R'\]"),
        ({"initial_infectious": 20_001}, "site 0 has 20000 people"),
        (
            {
                "compartments": Compartments(INFECT, ONSET, counted=("E", "I"), known={"beta": 1}),
                "covariates": [1, -1],
            },
            "take it out of `known`",
        ),
    ],
)
def test_a_model_that_does_not_suit_its_declaration_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        replace(PAIR, **changes)


def test_a_rate_that_is_neither_known_nor_in_the_design_is_named():
    design = latin_hypercube([(0.5, 1), (0.1, 0.2)], 20, sources=[0], seed=0)
    with pytest.raises(ValueError, match=r"must be in `known`.*sigma of Transition"):
        build_emulators(replace(PAIR, compartments=FREE), [1, 2], design)


def test_priors_go_by_kind_of_rate_or_by_name():
    model, thetas = replace(PAIR, compartments=FREE), np.array([[0.7, 0.1, 0.5], [0.4, 0.2, 0.9]])
    priors = Priors(beta=(-1, 2), phi=(-2, 1), named={"sigma": (0, 0.5)}, lognormal=True)
    exact = stats.lognorm.logpdf(thetas, [2, 1, 0.5], scale=np.exp([-1, -2, 0])).sum(axis=1)
    assert_allclose(np.diff(priors.log_density(model, thetas)), np.diff(exact))
    with pytest.raises(ValueError, match="a prior is for 'sigma'"):
        priors.log_density(PAIR, thetas[:, :2])


def test_the_typeset_equations_are_the_papers_for_sir():
    sir = Model(population=[500], adjacency=[[0]], eta=0.1).declaration
    text = replace(PAIR, compartments=sir)._repr_latex_().replace(r"\mathrm{diag}", "D")
    for line in (
        r"W_{1} &= D(\beta / N) + D(\phi / N) A",
        r"K_{1,z} &= D(W_{1} \mu_{I}) \Sigma_{S,z} + D(\mu_{S}) W_{1} \Sigma_{I,z}",
        r"\dot\mu_{I} &= r_{1} - r_{2}",
        r"\dot\Sigma_{S,S} &= - K_{1,S} - K_{1,S}^\top + D(r_{1})",
        r"\dot\Sigma_{S,I} &= - K_{1,I} + K_{1,S}^\top - K_{2,S}^\top - D(r_{1})",
    ):
        assert line + " \\\\" in text


def test_the_preliminary_fit_takes_a_latent_period_and_no_other_declaration():
    model = Model(population=[2e7, 3e7], adjacency=lattice(1, 2), eta=0.3, latent_period=2)
    model, theta, times = replace(model, initial_infectious=1e5), (0.7, 0.1), np.arange(1.0, 30)
    [infections] = deterministic_infections(model, np.array([theta]), times)
    assert_allclose(infections, solve_moments(model, theta, times).new_infections, rtol=5e-3)
    with pytest.raises(ValueError, match="choose the design's bounds"):
        fit_poisson(infections, PAIR, times)


def test_the_hierarchical_fit_finds_the_rates_of_an_seir_outbreak():
    model, theta, times = replace(PAIR, reporting_rate=0.5), (0.7, 0.1), np.arange(4.0, 45)
    counts = report_counts(simulate(model, theta, times, seed=0).new_infections, 0.5, 3, seed=1)
    design = latin_hypercube([(0.6, 0.8), (0.05, 0.15)], 400, sources=[0, 1], seed=2)
    [emulator] = build_emulators(model, times, design, [Ranks(2, 20, 2, 8)])
    posterior = HierarchicalModel(counts, model, emulator).fit(seed=3, target_ess=100)
    found = posterior.summary().loc[["beta", "phi"]]
    assert np.all(np.abs(found["mean"] - list(theta)) < 3 * found["sd"]) and np.all(
        found["sd"] < 0.03
    )
    assert posterior.source_probabilities == {0: 1}
