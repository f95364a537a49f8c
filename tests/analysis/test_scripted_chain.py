"""The single chain, like the authors', that the Zika validation runs."""

import numpy as np
from arviz_stats.base import array_stats
from validation import scripted_chain

from spatial_sir.inference import HierarchicalModel, Priors
from spatial_sir.inference.density import HierarchicalDensity
from spatial_sir.inference.dram import second_stage_ratio


def test_with_its_second_stage_corrected_it_finds_the_posterior(wave, wave_emulator, monkeypatch):
    monkeypatch.setattr(scripted_chain, "START", wave.theta)
    monkeypatch.setattr(scripted_chain, "FIRST_SDS", scripted_chain.FIRST_SDS[1:])
    counts = wave.counts * [1, 1, 1, 1, 3, 1]  # a distortion, which only zeta can absorb
    problem = counts, wave.model, wave_emulator, "discrepancy"
    ours = HierarchicalModel(*problem).fit(seed=1, target_ess=100).summary()
    lengths = scripted_chain.Lengths(base=0, burn_in=3000, draws=7000)
    density = HierarchicalDensity(*problem, Priors())
    draws = scripted_chain.run_chain(density, second_stage_ratio, lengths, seed=1)[3000:]

    ess = array_stats.ess(draws.T[:, None])
    error = ours["sd"] * np.sqrt(1 / ess + 1 / ours["ess"])
    assert np.all(np.abs(draws.mean(axis=0) - ours["mean"]) < 3.5 * error)
    assert error["nu"] < 0.3 * ours.at["nu", "sd"]
