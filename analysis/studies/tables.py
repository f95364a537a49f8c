"""The tables of a simulation study, from its table of replicates and its emulator's checks."""

import numpy as np
import pandas as pd
from scipy import stats

from studies.checks import Checks

CELL = ["scenario", "model", "parameter"]


def performance(replicates: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Coverage and MSE of theta with their Monte Carlo errors, beside the published values.

    A failed fit counts as not covering. It has no estimate, so the MSE is over the others.
    """
    rows = []
    for cell, fits in replicates.query("parameter != 'nu'").groupby(CELL, sort=False):
        for level in (95, 99):
            share = fits["truth"].between(fits[f"lower{level}"], fits[f"upper{level}"]).mean()
            rows.append(
                (*cell, f"coverage{level}", share, np.sqrt(share * (1 - share) / len(fits)))
            )
        squared_error = (fits["mean"] - fits["truth"]) ** 2
        rows.append((*cell, "mse", squared_error.mean(), squared_error.sem()))
    table = pd.DataFrame(rows, columns=[*CELL, "statistic", "value", "se"])
    table = table.merge(published, how="left", on=[*CELL, "statistic"], validate="1:1")
    difference = table["value"] - table["published"]
    return table.assign(z=difference / np.hypot(table["se"], table["published_se"]))


def errors(replicates: pd.DataFrame) -> pd.DataFrame:
    """Why 95% intervals miss, for nu too: the bias, and the posterior SD against the true spread.

    `p_nominal` is the exact two-sided test of 95% coverage. The last two coverages are those left
    if every interval is moved by the bias, or is stretched about its mean by `spread_ratio`.
    """
    rows = []
    for cell, fits in replicates.groupby(CELL, sort=False):
        error = fits["mean"] - fits["truth"]
        below, above = fits["mean"] - fits["lower95"], fits["upper95"] - fits["mean"]
        covered, ratio = (
            error.between(-above, below),
            error.std() / np.sqrt(np.mean(fits["sd"] ** 2)),
        )
        rows.append(
            dict(zip(CELL, cell, strict=True))
            | {
                "bias": error.mean(),
                "bias_se": error.sem(),
                "spread_ratio": ratio,
                "coverage95": covered.mean(),
                "p_nominal": stats.binomtest(int(covered.sum()), len(fits), 0.95).pvalue,
                "coverage95_unbiased": (error - error.mean()).between(-above, below).mean(),
                "coverage95_stretched": (error / ratio).between(-above, below).mean(),
            }
        )
    return pd.DataFrame(rows)


def convergence(replicates: pd.DataFrame) -> pd.DataFrame:
    """For each scenario and model, how its fits went, each judged by its worst parameter."""
    rows = []
    for (scenario, model), group in replicates.groupby(["scenario", "model"], sort=False):
        fits = group.query("parameter == 'nu'")  # one row a fit
        r_hat = group.groupby("replicate")["r_hat"].max()
        ess = group.groupby("replicate")["ess"].min()
        rows.append(
            {
                "scenario": scenario,
                "model": model,
                "fits": len(fits),
                "failed": fits["failed"].sum(),
                "converged": fits["converged"].sum(),
                "with_warnings": (fits["warnings"] != "").sum(),
                "share_r_hat_below_1_05": (r_hat < 1.05).mean() if r_hat.notna().any() else np.nan,
                "max_r_hat": r_hat.max(),
                "min_ess": ess.min(),
                "median_ess": ess.median(),
                "mean_nu": fits["mean"].mean(),
                "true_nu": fits["truth"].iloc[0],
                "true_source_probability": fits["true_source_probability"].mean(),
            }
        )
    return pd.DataFrame(rows)


def emulator_quality(checks: Checks, design_size: int, published: dict[str, float]) -> pd.DataFrame:
    """The emulator's diagnostics, one a row."""
    folds = checks.cross_validation
    values = {
        "design_size": design_size,
        "rejected_share": checks.rejected_share,
        "explained_mean": checks.explained_mean,
        "explained_covariance": checks.explained_covariance,
        "cv_mean_explained": folds["mean_explained"].mean(),
        "cv_factor_explained": folds["factor_explained"].mean(),
        "noise_error_at_truth": checks.error_at_truth,
    }
    regions = pd.DataFrame(
        {"near_truth": checks.errors_near_truth, "design": checks.errors_over_design}
    )
    for region, errors in regions.items():
        values[f"noise_error_{region}_median"] = errors.median()
        values[f"noise_error_{region}_max"] = errors.max()
        values[f"noise_error_{region}_unsolved"] = errors.isna().mean()  # the closure fails there
    rows = [(name, value, published.get(name)) for name, value in values.items()]
    return pd.DataFrame(rows, columns=["quantity", "value", "published"])
