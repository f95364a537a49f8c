"""The two checks that every hierarchical fit makes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spatial_sir.emulator import Ranks, build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel, Posterior
from spatial_sir.inference.validity import check_fit, timing_errors
from spatial_sir.process import Solver, report_counts, simulate, solve_moments

TIMES = np.linspace(0, 100, 1001)
EVERY_COUNT = np.ones((1000, 1), dtype=bool)


def shifted_waves(centres, size, width, shift):
    """The mean and, to first order, the variance of X when normal waves move by a random time."""
    waves = stats.norm(np.array(centres), width)
    mean = -size * waves.cdf(TIMES[:, None]).sum(axis=1, keepdims=True)
    return mean, (shift * size * waves.pdf(TIMES[:, None]).sum(axis=1, keepdims=True)) ** 2


def at(theta, nu=3.0, source=1):
    values = {"beta": theta[0], "phi": theta[1], "nu": nu, "source": source}
    return Posterior({name: np.broadcast_to(value, (1, 8)) for name, value in values.items()})


def emulator_for(model, times, ranks=(6, 25, 6, 8), bounds=((0.44, 0.46), (0.07, 0.09)), **options):
    design = latin_hypercube(bounds, 100, sources=[model.source], seed=1)
    return build_emulators(model, times, design, [Ranks(*ranks)], **options)[0]


@given(st.floats(1e5, 1e7), st.floats(2, 4), st.floats(0.1, 2), st.floats(0.1, 1), st.floats(1, 50))
def test_a_normal_wave_has_the_timing_error_of_theory(size, width, shift, rate, nu):
    count = rate * size * 0.1 * stats.norm.pdf(0, scale=width)
    theory = shift**2 / (2 * np.pi * width**2) * np.sqrt(count / nu)
    for centres in ([30], [30, 70]):  # a second wave does not widen the first
        moments = shifted_waves(centres, size, width, shift)
        error = timing_errors(TIMES, *moments, EVERY_COUNT, rate, nu)
        assert error == pytest.approx([theory], rel=0.01)


def test_only_the_counts_that_were_seen_matter():
    moments, ends = shifted_waves([30], 1e6, 3, 1), TIMES[1:, None]

    def error(seen):
        return timing_errors(TIMES, *moments, seen, 1.0, 3.0)[0]

    assert error(~EVERY_COUNT) == 0
    assert error(EVERY_COUNT[250:]) == error(ends > 25) == error(EVERY_COUNT)  # a late start
    assert error(ends > 40) < 1e-3 * error(EVERY_COUNT)  # the tail says little of the timing


@pytest.mark.parametrize("variant", ["full", "mean_only", "discrepancy"])
def test_a_fit_to_an_outbreak_begun_by_few_warns_of_its_timing(wave, variant):
    model = replace(wave.model, initial_infectious=10)
    path = simulate(model, wave.theta, wave.times, seed=1)
    counts = report_counts(path.new_infections, model.reporting_rate, wave.nu, seed=2)
    emulator = emulator_for(model, wave.times, ranks=(6, 25, 2, 8))
    posterior = HierarchicalModel(counts, model, emulator, variant).fit(seed=1, max_iterations=12)
    [warning] = [text for text in posterior.warnings if "timing" in text]
    assert f"timing error {posterior.info['timing_error']:.3f}" in warning


@pytest.mark.parametrize(
    ("options", "warns"),
    [({}, False), ({"ranks": (2, 3, 2, 2)}, True), ({"solver": Solver("euler", 1.0)}, True)],
)
def test_the_emulators_error_is_against_an_accurate_solve(wave, options, warns):
    emulator, rate = emulator_for(wave.model, wave.times, **options), wave.model.reporting_rate
    exact = (
        rate * solve_moments(wave.model, wave.theta, wave.times, Solver("rk4", 0.05)).new_infections
    )
    rough = rate * -np.diff(emulator.predict(wave.theta, 1).mean, axis=0)
    errors = np.abs(rough - exact) / np.sqrt(3 * np.maximum(exact, 1))
    placeholder = replace(wave.model, source=5)
    facts, cautions = check_fit(at(wave.theta), wave.counts, placeholder, emulator)
    assert facts["emulator_error"] == pytest.approx(errors.max(), abs=0.01)
    assert any("raise its ranks" in text for text in cautions) == warns

    small = errors < np.median(errors)
    facts, _ = check_fit(
        at(wave.theta), np.where(small, wave.counts, np.nan), placeholder, emulator
    )
    assert facts["emulator_error"] == pytest.approx(errors[small].max(), abs=0.01)


@pytest.mark.parametrize("diverging", [3, 8])
def test_a_solve_that_diverges_is_reported(wave, wave_emulator, diverging):
    model, weak = replace(wave.model, initial_infectious=20), 1e-3
    assert solve_moments(model, (1.0, weak), wave.times, Solver("rk4", 0.1)).fades_out
    posterior = at((1.0, np.where(np.arange(8) < diverging, weak, 0.12)))
    facts, cautions = check_fit(posterior, wave.counts, model, wave_emulator)
    assert facts["diverged_share"] == diverging / 8
    assert f"diverges at {diverging} of 8" in cautions[0]
    assert np.isnan([facts["timing_error"], facts["emulator_error"]]).all() == (diverging == 8)
