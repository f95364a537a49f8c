"""The search for modes without kriging, and the design about them."""

from dataclasses import replace

import numpy as np
import pytest

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.emulator.direct import DirectEmulator
from spatial_sir.inference import HierarchicalModel
from spatial_sir.inference.accelerated.refinement import fit_refined, kriging_error


@pytest.fixture(scope="module")
def usual(wave, wave_emulator):
    return HierarchicalModel(wave.counts, wave.model, wave_emulator).fit(seed=1).summary()


def test_a_design_about_the_modes_holds_a_posterior_that_the_first_one_missed(
    wave, wave_emulator, usual
):
    beside = latin_hypercube([(0.48, 0.55), (0.04, 0.12)], 100, sources=[1], seed=1)
    [first] = build_emulators(wave.model, wave.times, beside, [Ranks(6, 14, 2, 8)])
    first, rng = replace(first, bases=wave_emulator.bases), np.random.default_rng(2)
    direct = DirectEmulator.like(first, wave.model, "flip")
    fitted, posterior = fit_refined(
        wave.counts, first, direct, "full", points=400, restarts=(-3, 3), rng=rng
    )

    assert posterior.info["modes"] == 1
    assert posterior.converged and posterior.info["edge_share"] < 0.02
    assert fitted.emulator.design.bounds[0, 0] < usual.at["beta", "lower95"] < 0.48
    shift = (posterior.summary()["mean"] - usual["mean"]) / usual["sd"]
    assert shift[["beta", "phi"]].abs().max() < 3.5 * np.sqrt(2 / 400)
    assert 0 < kriging_error(fitted, direct, "full", posterior) < 0.1
