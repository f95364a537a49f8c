"""The sections' summaries, against values worked out by hand or known from theory."""

import numpy as np
import pandas as pd
import published
import pytest
import sim_study_1
import sim_study_2
from moment_check import sample_moments
from scipy import stats
from studies import figures, tables
from studies.tasks import simulate_counts

# Four fits of beta = 1: covered, covered at 99% only, missed, and failed.
FITS = pd.DataFrame(
    {
        "replicate": range(4),
        "mean": [1.0, 2.0, 3.0, np.nan],
        "lower95": [0.5, 1.5, 2.5, np.nan],
        "lower99": [0.0, 0.9, 2.0, np.nan],
        "upper95": [4, 4, 4, np.nan],
        "upper99": [5, 5, 5, np.nan],
        "below_truth": [0.5, 0.01, 0.0, np.nan],
        "r_hat": [1.0, 1.01, 1.2, np.nan],
        "ess": [500, 400, 30, np.nan],
        "converged": [True, True, False, False],
        "failed": [False, False, False, True],
        "warnings": ["", "", "Slow.", "ValueError"],
    }
).assign(scenario="baseline", model="full", parameter="beta", truth=1, true_source_probability=1)


def test_coverage_counts_a_failed_fit_as_a_miss():
    table = tables.performance(FITS, published.results("sim_study_1"))
    assert table["statistic"].tolist() == ["coverage95", "coverage99", "mse"]
    assert table["value"].tolist() == pytest.approx([1 / 4, 2 / 4, 5 / 3])
    assert table["se"].tolist() == pytest.approx([3**0.5 / 8, 1 / 4, 13**0.5 / 3])
    assert table["published"].tolist() == pytest.approx([0.96, 0.99, 3.507e-6])
    assert table["z"][0] == pytest.approx(-0.71 / (3 / 64 + 0.96 * 0.04 / 200) ** 0.5)


def test_convergence_judges_a_fit_by_its_worst_parameter():
    fits = pd.concat([FITS, FITS.assign(parameter="nu", r_hat=[1.1, 1.0, 1.0, np.nan])])
    [row] = tables.convergence(fits).itertuples()
    assert (row.fits, row.failed, row.converged, row.with_warnings) == (4, 1, 2, 2)
    assert (row.share_r_hat_below_1_05, row.max_r_hat, row.min_ess) == (1 / 4, 1.2, 30)


def test_the_calibration_curve_passes_through_the_tabled_coverages():
    fits = pd.concat(FITS.assign(model=model) for model in figures.LINES)
    lines = figures.calibration(fits).axes[0].lines
    [curve] = [line.get_ydata() for line in lines if line.get_label() == "Full model"]
    assert curve[[0, 95, 99]].tolist() == [0, 25, 50]


def test_sample_moments_and_their_errors_match_normal_theory():
    n = 20_000
    x, z = np.random.default_rng(1).normal(size=(2, n, 1, 2))
    y = 5 + z + x[..., :1] * [0, 2]  # only Cov(X_0, Y_1) is not 0
    moments = sample_moments(np.stack([x, y], axis=1))
    estimate, se = moments["cov_xy"]
    np.testing.assert_allclose(estimate[0], np.cov(x[:, 0].T, y[:, 0].T)[:2, 2:])
    # Var(A B) = Var(A) Var(B) + Cov(A, B)^2; such an SD is estimated to about 1.5% here.
    np.testing.assert_allclose(se[0], np.sqrt(np.array([[1, 9], [1, 5]]) / n), rtol=0.06)
    np.testing.assert_allclose(moments["mean_y"][1][0], np.sqrt(np.array([1, 5]) / n), rtol=0.02)


def test_the_scenarios_of_study_1_report_the_same_epidemic():
    study = sim_study_1.STUDY
    counts = simulate_counts(study, seed=1, replicate=0)
    for scenario, other in zip(study.scenarios[1:], counts[1:], strict=True):
        # Given one epidemic, the scaled difference has mean 0 and a known variance.
        variance = (3.2 + scenario.nu / scenario.reporting_rate) * counts[0].sum()
        difference = other / scenario.reporting_rate - counts[0]
        assert np.sum(difference**2) / variance == pytest.approx(1, abs=0.2)  # 4 SEs


def test_the_covariate_of_study_2_is_centred_and_fixed_by_the_seed():
    first, again, other = (sim_study_2.study(seed).model.covariates for seed in (2, 2, 3))
    assert first.mean() == pytest.approx(0) and np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_the_causes_of_undercoverage_are_told_apart():
    n, bias, spread = 20_000, 1.0, 1.5
    mean = np.random.default_rng(1).normal(bias, spread, n)
    fits = pd.DataFrame({"mean": mean, "sd": 1, "lower95": mean - 1.96, "upper95": mean + 1.96})
    [row] = tables.errors(fits.assign(scenario="", model="", parameter="", truth=0)).itertuples()

    def inside(centre, sd):
        return np.diff(stats.norm.cdf([-1.96, 1.96], centre, sd)).item()

    assert (row.bias, row.spread_ratio) == pytest.approx((bias, spread), abs=4 * spread / n**0.5)
    found = row.coverage95, row.coverage95_unbiased, row.coverage95_stretched
    expected = inside(bias, spread), inside(0, spread), inside(bias / spread, 1)
    assert found == pytest.approx(expected, abs=4 * 0.5 / n**0.5) and row.p_nominal < 1e-9
