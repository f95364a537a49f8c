"""Results: the posterior's summaries, and the preliminary fit."""

from dataclasses import replace

import numpy as np
import pytest
import twins
from scipy import stats

from spatial_sir.inference import Posterior, fit_poisson


def posterior_of(beta, **fields):
    return Posterior({"beta": beta, "source": np.zeros(beta.shape, int)}, **fields)


def normal_draws(size=5000):
    return np.random.default_rng(1).normal(2, 0.5, (4, size))


def test_the_summary_of_normal_draws():
    posterior = posterior_of(normal_draws(), cautions=("Take care.",))
    row, limits = (
        posterior.summary().loc["beta"],
        stats.norm.ppf([0.025, 0.975, 0.005, 0.995], 2, 0.5),
    )
    assert row[["mean", "sd", "r_hat"]].tolist() == pytest.approx([2, 0.5, 1], abs=0.015)
    assert row["lower95":"upper99"].tolist() == pytest.approx(limits, abs=0.07)
    assert row.ess == pytest.approx(20_000, rel=0.1)
    assert posterior.converged and posterior.warnings == ("Take care.",)


@pytest.mark.parametrize(
    ("beta", "info"),
    [
        pytest.param(normal_draws() + np.array([[0], [0], [0], [1]]), {}, id="chains apart"),
        pytest.param(normal_draws(10).repeat(50, axis=1), {}, id="sticky chains"),
        pytest.param(np.ones((4, 500)), {}, id="chains that never moved"),
        pytest.param(normal_draws(), {"pareto_k": 0.9, "ess": 500}, id="heavy weights"),
        pytest.param(normal_draws(), {"pareto_k": 0.2, "ess": 30}, id="few effective draws"),
    ],
)
def test_draws_that_cannot_be_trusted_say_so(beta, info):
    posterior = posterior_of(beta, info=info)
    assert not posterior.converged and "not converged" in posterior.warnings[0]


def test_thinning_keeps_the_parameters_of_a_draw_together():
    index = np.arange(40).reshape(4, 10)
    draws = {"beta": index / 2, "alpha": index[..., None] * [1, -1], "source": (index >= 10) * 3}
    posterior = Posterior(draws)
    thinned = posterior.thinned(4)
    assert thinned["beta"].tolist() == [0, 6.5, 13, 19.5]
    assert thinned["alpha"][:, 1].tolist() == [0, -13, -26, -39]
    assert len(posterior.thinned(99)["beta"]) == 40
    assert list(posterior.source_probabilities.items()) == [(3, 0.75), (0, 0.25)]
    assert posterior.summary().index.tolist() == ["beta"]


def test_the_poisson_fit_recovers_theta_and_the_reporting_rates(wave):
    """At a size where chance is negligible, so that the deterministic model holds."""
    model = replace(wave.model, population=1e4 * wave.model.population, initial_infectious=8e5)
    x = twins.adaptive_moments(model, wave.theta, wave.times)[:, -1, :6]
    counts = np.round(-np.diff(x, axis=0) * model.reporting_rate)
    gappy = counts.copy()
    gappy[5:9, 2] = np.nan
    fit = fit_poisson(gappy, replace(model, reporting_rate=1), wave.times)
    assert fit.theta == pytest.approx(wave.theta, rel=2e-3)
    assert fit.reporting_rate == pytest.approx(model.reporting_rate, rel=2e-3)
    np.testing.assert_allclose(fit.expected, counts, rtol=0.01)


def test_the_poisson_fit_gives_a_silent_site_a_usable_rate(wave):
    counts = wave.counts * [1, 1, 1, 1, 0, 1]
    rates = fit_poisson(counts, wave.model, wave.times).reporting_rate
    assert 0 < rates[4] < 1e-3
    assert np.delete(rates, 4) == pytest.approx(np.delete(wave.model.reporting_rate, 4), rel=0.15)
    with pytest.raises(ValueError, match="need 25 times"):
        fit_poisson(counts, wave.model, wave.times[1:])
