"""Zika's designs that follow the posterior, and the chain that the authors' scripts describe."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.inference import HierarchicalModel, Priors
from spatial_sir.inference.hierarchical.density import HierarchicalDensity
from spatial_sir.inference.hierarchical.focus import MOST_AT_EDGE, Focus, focused_fit

sys.path.append(str(Path(__file__).parents[1] / "validation"))
import scripted_chain


@pytest.fixture(scope="module")
def usual(wave, wave_emulator):
    return HierarchicalModel(wave.counts, wave.model, wave_emulator).fit(seed=1).summary()


@pytest.mark.parametrize("restarts", [(), (-3, 3)])
def test_a_focused_design_finds_a_posterior_that_the_first_one_missed(
    wave, wave_emulator, usual, restarts
):
    beside = latin_hypercube([(0.48, 0.55), (0.04, 0.12)], 100, sources=[1], seed=1)
    [first] = build_emulators(wave.model, wave.times, beside, [Ranks(6, 14, 2, 8)])
    first = replace(first, bases=wave_emulator.bases)
    solved = DirectEmulator.like(first, wave.model, "flip")
    fitted, posterior = focused_fit(
        wave.counts,
        first,
        solved,
        "full",
        Focus(points=400, restarts=restarts),
        {},
        np.random.default_rng(2),
    )
    assert posterior.info.get("modes") == (1 if restarts else None)
    assert posterior.converged and posterior.info["edge_share"] < MOST_AT_EDGE
    assert fitted.emulator.design.bounds[0, 0] < usual.at["beta", "lower95"] < 0.48
    shift = (posterior.summary()["mean"] - usual["mean"]) / usual["sd"]
    assert shift[["beta", "phi"]].abs().max() < 3.5 * np.sqrt(2 / 400)


def test_the_scripted_chain_with_its_second_stage_corrected_finds_the_posterior(
    wave, wave_emulator, usual, monkeypatch
):
    monkeypatch.setattr(scripted_chain, "START", wave.theta)
    monkeypatch.setattr(scripted_chain, "FIRST_SDS", scripted_chain.FIRST_SDS[1:])
    density = HierarchicalDensity(wave.counts.copy(), wave.model, wave_emulator, "full", Priors())
    theta = scripted_chain.run_chain(
        density, scripted_chain.SECOND_STAGES["corrected"], 4000, 12_000, seed=1
    )
    mean, sd = usual.loc[["beta", "phi"], ["mean", "sd"]].to_numpy().T
    error = np.sqrt(1 / 50)  # the chain has at least 50 effective draws
    assert np.abs((theta.mean(axis=0) - mean) / sd).max() < 3.5 * error
    assert np.abs(np.log(theta.std(axis=0) / sd)).max() < 3.5 * error / np.sqrt(2)
