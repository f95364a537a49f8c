"""The devices that make the hierarchical model mix must leave its posterior alone."""

import numpy as np
import pytest
from scipy import stats

from spatial_sir.inference import Priors, terms
from spatial_sir.inference.accelerated import whitening
from spatial_sir.inference.accelerated.centring import Centring
from spatial_sir.inference.accelerated.crank_nicolson import CrankNicolson
from spatial_sir.inference.accelerated.hamiltonian import Hamiltonian
from spatial_sir.inference.accelerated.laplace import jacobian
from spatial_sir.inference.density import NU, HierarchicalDensity


def fitted(wave, emulator, variant):
    counts = wave.counts.copy()
    counts[3, 2] = counts[10:12, 4] = np.nan
    density = HierarchicalDensity(counts, wave.model, emulator, variant, Priors())
    gaussian = density.approximate(wave.model.source, -np.inf)
    return density, gaussian, Centring(density, density, {wave.model.source: gaussian})


@pytest.mark.parametrize("variant", ["mean_only", "full", "discrepancy"])
def test_the_latent_gradient_equals_finite_differences(wave, wave_emulator, variant):
    density, gaussian, _ = fitted(wave, wave_emulator, variant)
    x = gaussian.mode + gaussian.scale @ np.random.default_rng(1).normal(size=len(gaussian.mode))
    differences = jacobian(lambda x: density(x, np.ones(len(x), int)), x, 1e-5)[:, 0]
    gradient = density.latent_gradient(x[None], np.ones(1, int))[0]
    np.testing.assert_allclose(gradient[2:], differences[2:], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("variant", ["mean_only", "full", "discrepancy"])
def test_the_compiled_posterior_equals_scipys(wave, wave_emulator, variant):
    density, gaussian, _ = fitted(wave, wave_emulator, variant)
    u = np.random.default_rng(4).normal(size=(5, len(gaussian.mode)))
    x, sources = gaussian.mode + u @ gaussian.scale.T, np.ones(5, int)
    low, high = wave_emulator.design.bounds.T
    theta, nu = low + (high - low) * (x[:, :2] + 2) / 4, 1 + np.exp(x[:, NU])
    np.testing.assert_allclose(density.theta(x), theta, rtol=1e-6)
    mean, by_cell = np.maximum(density.expected_at(x, sources), 1e-5), nu[:, None, None]
    cells = stats.nbinom.logpmf(density.counts, mean / (by_cell - 1), 1 / by_cell)
    twin = np.nansum(cells, axis=(1, 2)) + stats.norm.logpdf(nu, 3, 5) + np.log(nu - 1)
    twin += stats.norm.logpdf(theta, 0, 10).sum(1) + stats.norm.logpdf(x[:, density.alpha]).sum(1)
    if (zeta := x[:, density.zeta]).size:  # a normal with an InvGamma(10, 10) variance
        twin += stats.multivariate_t(0 * zeta[0], 1.0, df=20).logpdf(zeta)
    assert np.ptp(density(x, sources) - twin) < 1e-3


@pytest.mark.parametrize("variant", ["full", "discrepancy"])
def test_the_whitenings_normal_equations_equal_those_from_finite_differences(
    wave, wave_emulator, variant
):
    density, gaussian, _ = fitted(wave, wave_emulator, variant)
    x, source, curves = gaussian.mode, np.ones(1, int), density.curves
    quadratic = whitening.Whitening(density, density, {1: gaussian})._quadratics[1]
    [m], [triangles], _ = density.kriged(density.theta(x[None]), source)
    by_alpha = terms.alpha_derivatives(triangles, curves)
    curvature, slope = whitening._normal_equations(x[2:], m, triangles, by_alpha, curves, quadratic)

    def weighted(x):
        return (quadratic.root_weight * density.expected_at(x, np.ones(len(x), int))).reshape(
            len(x), -1
        )

    j, residual = jacobian(weighted, x, 1e-5)[2:], quadratic.target.ravel() - weighted(x[None])[0]
    twin = np.tril(j @ j.T + np.diag(quadratic.prior))
    np.testing.assert_allclose(np.tril(curvature), twin, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(slope[:NU], (j @ residual - quadratic.prior * x[2:])[:NU], atol=1e-4)


@pytest.mark.parametrize("variant", ["full", "discrepancy"])
def test_the_compiled_walk_of_alpha_equals_plain_metropolis_steps(wave, wave_emulator, variant):
    density, gaussian, _ = fitted(wave, wave_emulator, variant)
    rng, source = np.random.default_rng(1), np.ones(3, int)
    x = gaussian.mode + rng.normal(size=(3, len(gaussian.mode))) @ gaussian.scale.T
    entries, twin = range(density.alpha.start + terms.SPLINES, density.alpha.stop), x.copy()
    moves = rng.normal(size=(3, len(entries)))
    bars = -rng.exponential(size=moves.shape)
    moved = density.walk_alpha(x, source, moves, bars)
    for entry, move, bar in zip(entries, moves.T, bars.T, strict=True):
        proposed = twin.copy()
        proposed[:, entry] += move
        accepted = density(proposed, source) - density(twin, source) > bar
        twin[accepted] = proposed[accepted]
    np.testing.assert_array_equal(x, twin)
    assert 0.1 < moved.mean() < 0.9


def test_the_centrings_shift_by_curves_equals_that_by_cells(wave, wave_emulator):
    density, gaussian, centring = fitted(wave, wave_emulator, "full")
    x = gaussian.mode + np.random.default_rng(1).normal(size=(3, 2)) @ gaussian.scale[:, :2].T
    tangent, source = centring.tangents[1], np.ones(3, int)
    mean, derivatives, _ = density.linearised(gaussian.mode, 1, gaussian.scale)
    departure = mean + (x - gaussian.mode) @ derivatives
    departure -= density.expected_at(x, source).reshape(3, -1)
    shift = (centring.onto(x, source) - x)[:, 2:]
    np.testing.assert_allclose(shift, departure @ tangent.gain, atol=1e-6 * np.abs(shift).max())


def test_the_prior_holds_the_jacobian_of_theta(wave, wave_emulator):
    flat = Priors(beta=(0, 1e6), phi=(0, 1e6))
    density = HierarchicalDensity(wave.counts, wave.model, wave_emulator, "mean_only", flat)
    x = np.zeros((25, 3))
    x[:, 0] = np.linspace(-2.4, 2.4, 25)
    slope = (density.theta(x + 1e-6) - density.theta(x - 1e-6))[:, 0]
    np.testing.assert_allclose(np.ptp(density._log_prior(x) - np.log(slope)), 0, atol=1e-4)


def test_the_shift_depends_on_theta_alone_and_finds_the_ridge(wave, wave_emulator):
    density, gaussian, centring = fitted(wave, wave_emulator, "full")
    sources, u = np.ones(4, int), np.array([[3, 0], [-3, 0], [2, 2], [-2, 2]])
    x = gaussian.mode + u @ gaussian.scale[:, :2].T
    others = x.copy()
    others[:, 2:] += np.random.default_rng(2).normal(size=others[:, 2:].shape)
    shift = centring.onto(x, sources) - x
    np.testing.assert_allclose(centring.onto(others, sources) - others, shift, atol=1e-9)
    assert not shift[:, :2].any()
    assert centring.log_density(x, sources).sum() > density(x, sources).sum()


def test_hamiltonian_chains_after_whitening_agree_with_plain_ones(wave, wave_emulator):
    density, gaussian, _ = fitted(wave, wave_emulator, "full")
    rng, approximations = np.random.default_rng(3), {wave.model.source: gaussian}
    whitened = whitening.Whitening(density, density, approximations)
    plain, hamiltonian = (
        chains.run(
            burn_in=100, target_ess=300, max_iterations=4000, watch=2, minor=[NU], progress=False
        )
        for chains in (
            CrankNicolson(density, approximations, 2, rng, solo=[NU]),
            Hamiltonian(
                whitened.log_density,
                whitened.approximations,
                2,
                rng,
                solo=[NU],
                gradient=whitened.gradient,
            ),
        )
    )
    a = plain.x.reshape(-1, plain.x.shape[-1])
    b = whitened.onto(hamiltonian.x.reshape(-1, a.shape[1]), hamiltonian.source.ravel())
    error = np.sqrt(2 / 100)  # each chain has at least 100 effective draws of everything
    assert np.abs((a.mean(axis=0) - b.mean(axis=0)) / a.std(axis=0)).max() < 3.5 * error
    assert np.abs(np.log(a.std(axis=0) / b.std(axis=0))).max() < 3.5 * error / np.sqrt(2)
