"""The devices that make the hierarchical model mix must leave its posterior alone."""

import numpy as np
import pytest

from spatial_sir.inference import Priors
from spatial_sir.inference.hierarchical.density import NU, HierarchicalDensity
from spatial_sir.inference.hierarchical.ridge import Ridge
from spatial_sir.inference.samplers.chains import Chains
from spatial_sir.inference.samplers.hamiltonian import Hamiltonian
from spatial_sir.inference.samplers.laplace import jacobian


def fitted(wave, emulator, variant):
    counts = wave.counts.copy()
    counts[3, 2] = counts[10:12, 4] = np.nan
    density = HierarchicalDensity(counts, wave.model, emulator, variant, Priors())
    gaussian = density.approximate(wave.model.source, -np.inf)
    return density, gaussian, Ridge(density, density, {wave.model.source: gaussian})


@pytest.mark.parametrize("variant", ["mean_only", "full", "discrepancy"])
def test_the_latent_gradient_equals_finite_differences(wave, wave_emulator, variant):
    density, gaussian, _ = fitted(wave, wave_emulator, variant)
    x = gaussian.mode + gaussian.scale @ np.random.default_rng(1).normal(size=len(gaussian.mode))
    differences = jacobian(lambda x: density(x, np.ones(len(x), int)), x, 1e-5)[:, 0]
    gradient = density.latent_gradient(x[None], np.ones(1, int))[0]
    np.testing.assert_allclose(gradient[2:], differences[2:], rtol=1e-3, atol=1e-3)


def test_the_prior_holds_the_jacobian_of_theta(wave, wave_emulator):
    flat = Priors(beta=(0, 1e6), phi=(0, 1e6))
    density = HierarchicalDensity(wave.counts, wave.model, wave_emulator, "mean_only", flat)
    x = np.zeros((25, 3))
    x[:, 0] = np.linspace(-2.4, 2.4, 25)
    slope = (density.theta(x + 1e-6) - density.theta(x - 1e-6))[:, 0]
    np.testing.assert_allclose(np.ptp(density._log_prior(x) - np.log(slope)), 0, atol=1e-4)


def test_the_shift_depends_on_theta_alone_and_finds_the_ridge(wave, wave_emulator):
    density, gaussian, ridge = fitted(wave, wave_emulator, "full")
    sources, u = np.ones(4, int), np.array([[3, 0], [-3, 0], [2, 2], [-2, 2]])
    x = gaussian.mode + u @ gaussian.scale[:, :2].T
    others = x.copy()
    others[:, 2:] += np.random.default_rng(2).normal(size=others[:, 2:].shape)
    shift = ridge.onto(x, sources) - x
    np.testing.assert_allclose(ridge.onto(others, sources) - others, shift, atol=1e-9)
    assert not shift[:, :2].any()
    assert ridge.log_density(x, sources).sum() > density(x, sources).sum()


def test_hamiltonian_and_plain_chains_agree(wave, wave_emulator):
    density, gaussian, ridge = fitted(wave, wave_emulator, "full")
    rng, approximations = np.random.default_rng(3), {wave.model.source: gaussian}
    plain, hamiltonian = (
        chains.run(
            burn_in=100, target_ess=300, max_iterations=4000, watch=2, minor=[NU], progress=False
        )
        for chains in (
            Chains(density, approximations, 2, rng, solo=[NU]),
            Hamiltonian(
                ridge.log_density,
                approximations,
                2,
                rng,
                solo=[NU],
                shift=ridge.onto,
                gradient=density.latent_gradient,
            ),
        )
    )
    a = plain.x.reshape(-1, plain.x.shape[-1])
    b = ridge.onto(hamiltonian.x.reshape(-1, a.shape[1]), hamiltonian.source.ravel())
    error = np.sqrt(2 / 100)  # each chain has at least 100 effective draws of everything
    assert np.abs((a.mean(axis=0) - b.mean(axis=0)) / a.std(axis=0)).max() < 3.5 * error
    assert np.abs(np.log(a.std(axis=0) / b.std(axis=0))).max() < 3.5 * error / np.sqrt(2)
