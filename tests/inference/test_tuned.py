"""The paper's method with nothing tuned by hand."""

import numpy as np
import pytest

from spatial_sir.inference import HierarchicalModel, Posterior, fit_tuned
from spatial_sir.model import Model, lattice


def guess(theta, sd):
    noise = np.random.default_rng(0).normal(size=(2, 1, 200))
    draws = dict(zip(("beta", "phi"), np.reshape(theta, (2, 1, 1)) + sd * noise, strict=True))
    return Posterior(draws | {"nu": np.full((1, 200), 3.0), "source": np.ones((1, 200), int)})


def test_a_design_that_misses_the_posterior_is_widened_until_it_holds_it(wave, wave_emulator):
    by_hand = HierarchicalModel(wave.counts, wave.model, wave_emulator).fit(seed=1).summary()
    around = guess((0.42, 0.09), 0.002)  # its design ends at beta = 0.432
    _, tuned = fit_tuned(wave.counts, wave.model, lead=wave.times[0], around=around, seed=2)
    assert tuned.info["designs"] > 1
    assert tuned.info["noise_error"] < 0.15
    assert tuned.warnings == ()
    # The two emulators differ in rank, so the posteriors agree only to within an SD.
    gap = (tuned.summary()["mean"] - by_hand["mean"]) / by_hand["sd"]
    assert gap[["beta", "phi"]].abs().max() < 1


def test_a_closure_that_fails_everywhere_is_named():
    model = Model(population=[500, 500], adjacency=lattice(1, 2), eta=1, initial_infectious=1)
    with pytest.raises(ValueError, match="closure"):
        fit_tuned(np.ones((60, 2)), model, lead=5, around=guess((1.3, 0.1), 0.005), seed=1)
