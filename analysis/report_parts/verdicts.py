"""A test of each of the paper's claims. paper/text/verdicts.md words them, with their evidence."""

from enum import StrEnum

import pandas as pd
import published
from common.record import STUDIES
from scipy import stats

from report_parts.results import THETA, Results

LEVEL = 0.05  # of the two rank tests
FEWEST_REPLICATES = 50  # with fewer, a coverage cannot be told from one 20 points away
NUMERICS = ["script_ranges", "flipped_repair", "accurate_solver"]  # Zika fits with the same model


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    NOT_REPRODUCED = "not reproduced"
    NOT_TESTABLE = "not testable here"


def verdicts(results: Results) -> dict[str, Verdict]:
    """For the claims whose sections have been run, on real data."""
    passed: dict[str, bool | None] = {}
    if results.has("moment_check"):
        errors = results.table("moment_check").query("case == 'little_fadeout'")
        passed["closure"] = ((errors["error"] < 0.05) | (errors["error_ratio"] < 3)).all()
    for study in filter(results.has, STUDIES):
        passed |= {f"{study}_{name}": ok for name, ok in _study(results, study).items()}
    if results.has_zika:
        passed |= _zika(results)
    words = {True: Verdict.REPRODUCED, False: Verdict.NOT_REPRODUCED, None: Verdict.NOT_TESTABLE}
    return {name: words[ok] for name, ok in passed.items()}


def inside(fit: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Whether each of theta's means lies in the other fit's 95% interval."""
    return fit.loc[THETA, "mean"].between(other.loc[THETA, "lower95"], other.loc[THETA, "upper95"])


def largest_shift(results: Results) -> float:
    """The furthest that a choice of numerics moves a Zika estimate, in posterior SDs."""
    return results.table("zika_shifts", "scenario").loc[NUMERICS, "shift"].abs().max()


def fate(fits: pd.DataFrame) -> str:
    """Of a conclusion on Zika, from its rows of zika_conclusions.csv for some fits."""
    half = fits["published"] / 2
    if (fits["lower95"] > half).all():
        return "survives"
    return "does not survive" if (fits["upper95"] < half).all() else "is not established"


def with_cases(sites: pd.DataFrame) -> tuple[float, float]:
    """Spearman's correlation of the states' scores of fit and their cases; its one-sided p."""
    test = stats.spearmanr(sites["score_base"], -sites["rank_by_cases"], alternative="greater")
    return test.statistic, test.pvalue


def in_northeast(sites: pd.DataFrame) -> tuple[float, float, float]:
    """The median score there and elsewhere, and Mann and Whitney's one-sided p."""
    northeast = sites["region"] == "Northeast"
    there, elsewhere = sites["score_base"][northeast], sites["score_base"][~northeast]
    test = stats.mannwhitneyu(there, elsewhere, alternative="less")
    return there.median(), elsewhere.median(), test.pvalue


def _study(results: Results, study: str) -> dict[str, bool | None]:
    full = results.table(f"{study}_comparison").query("model == 'full'")
    ideal = full["statistic"].map({"coverage95": 0.95, "coverage99": 0.99, "mse": 0.0})
    better = (full["value"] - ideal).abs() <= (full["published"] - ideal).abs()
    coverage = results.by_model("coverage95", study)
    emulator = results.table(f"{study}_emulator", "quantity")
    # "More than 99.99%" is judged to the digits printed.
    reaches = emulator["value"].round(4) >= emulator["published"]
    ours, theirs = emulator.loc["explained_covariance", ["value", "published"]]
    enough = results.records[study]["settings"]["replicates"] >= FEWEST_REPLICATES
    loss = (coverage["full"] - coverage["mean_only"]).round(9)
    return {
        "full": (better | (full["z"].abs() <= 3)).all() if enough else None,
        "mean_only": (loss >= 0.2).all() if enough else None,
        "means": reaches["explained_mean"],
        "covariances": reaches["explained_covariance"] and ours - theirs < 0.05,
    }


def _zika(results: Results) -> dict[str, bool | None]:
    converged = results.table("zika_diagnostics", "model", "scenario").loc["full", "converged"]
    base, sites = results.fit("base"), results.table("zika_sites")
    settings = results.records["zika"]["settings"]
    rejected = results.table("zika_quantities", "quantity").loc["text_ranges_rejected"]
    variance = rejected["published"] * (1 - rejected["published"])
    se = (variance / settings["design_size"] + variance / published.ZIKA_DESIGN_SIZE) ** 0.5

    def from_ranks(p: float) -> bool | None:
        """A difference that is significant neither way settles nothing."""
        return from_fits(True if p < LEVEL else False if p > 1 - LEVEL else None)

    def from_fits(passed: bool | None, *others: str) -> bool | None:
        return passed if converged[["base", *others]].all() else None

    def like_base(*others: str) -> bool | None:
        return from_fits(all(inside(results.fit(other), base).all() for other in others), *others)

    # Where a chain like the authors' finds what ours do not, the answer turns on the sampler.
    discrepancy, chain = like_base("discrepancy"), results.discrepancy_chain()
    theirs = results.fit("discrepancy", column="published")
    if not discrepancy and chain is not None and inside(chain, theirs).all():
        discrepancy = None
    return {
        "estimates": from_fits(inside(base, results.fit("base", column="published")).all()),
        "ranks": like_base("js25", "ls15"),
        "discrepancy": discrepancy,
        # The paper's design holds only positive values of beta1 and phi, so no fit could differ.
        "density": None,
        "spread": None,
        "rejected": abs(rejected["value"] - rejected["published"]) <= 3 * se,
        "rates": sites["own_rate"].median() < (0.01 + 0.07) / 2,
        "cases": from_ranks(with_cases(sites)[-1]),
        "northeast": from_ranks(in_northeast(sites)[-1]),
    }
