"""A test of each of the paper's claims, and an audit of what the article says about them.

The article's sentences are fixed, and only its numbers come from the run. So each sentence that
draws a conclusion names its condition, and one that a run does not bear out is listed on the page.
"""

from enum import StrEnum

import pandas as pd
import published
from common.record import STUDIES
from scipy import stats

from report_parts.results import THETA, Results

STRONG, WEAK = 0.01, 0.05  # p-values
MOST_ERRORS = 3  # combined standard errors, within which two estimates agree
MUCH_FASTER = 10
NUMERICS = ["script_ranges", "flipped_repair", "accurate_solver"]  # Zika fits with the same model


class Verdict(StrEnum):
    REPRODUCED = "reproduced"
    APPROXIMATELY = "approximately reproduced"
    NOT_REPRODUCED = "not reproduced"  # our figure differs from the published one
    NOT_SUPPORTED = "not supported"  # our test gives no evidence for the statement


class Audit:
    """Collects the statements of the article that `results` do not bear out."""

    def __init__(self, results: Results) -> None:
        self.verdicts = verdicts(results)
        self.unfounded: list[str] = []

    def verdict(self, claim: str, stated: str) -> str:
        found = self.verdicts[claim]
        self.given(found == stated, f"{claim.replace('_', ' ')} is {stated} (here: {found})")
        return stated

    def given(self, condition: bool, statement: str) -> str:
        if not condition and statement not in self.unfounded:
            self.unfounded.append(statement)
        return ""


def verdicts(results: Results) -> dict[str, Verdict]:
    """For the claims whose sections have been run, on real data."""
    alone, in_batches = (
        results.benchmark(f"speed over one solve {how}") > MUCH_FASTER
        for how in ("alone", "among 8 at once")
    )
    found = {"emulator_speed": _graded(alone and in_batches, alone)}
    if results.has("moment_check"):
        errors = results.table("moment_check", "case")["error_ratio"]
        found["closure"] = _graded((errors["little_fadeout"] < MOST_ERRORS).all())
        found["fadeout"] = _graded((errors["fadeout"] > MOST_ERRORS).all())
        found["solver_speed"] = _graded(solver_speed(results) > MUCH_FASTER)
    for study in filter(results.has, STUDIES):
        found |= {f"{study}_{claim}": verdict for claim, verdict in _study(results, study).items()}
    return found | (_zika(results) if results.has_zika else {})


def solver_speed(results: Results) -> float:
    """The time that the moment check's exact paths took, over that of one solve."""
    record = results.records["moment_check"]
    paths = next(iter(record["stages"].values()))
    return paths["cpu_seconds"] / record["settings"]["solve_seconds"]


def inside(fit: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Whether each of theta's means lies in the other fit's 95% interval."""
    return fit.loc[THETA, "mean"].between(other.loc[THETA, "lower95"], other.loc[THETA, "upper95"])


def with_cases(sites: pd.DataFrame) -> tuple[float, float]:
    """Spearman's correlation of the states' scores of fit and their cases; its one-sided p."""
    test = stats.spearmanr(sites["score_base"], -sites["rank_by_cases"], alternative="greater")
    return test.statistic, test.pvalue


def in_regions(sites: pd.DataFrame, *regions: str) -> tuple[float, float, float]:
    """The median score there and elsewhere, and Mann and Whitney's one-sided p."""
    chosen = sites["region"].isin(regions)
    there, elsewhere = sites["score_base"][chosen], sites["score_base"][~chosen]
    test = stats.mannwhitneyu(there, elsewhere, alternative="less")
    return there.median(), elsewhere.median(), test.pvalue


def _graded(
    holds: bool, nearly: bool = False, otherwise: Verdict = Verdict.NOT_REPRODUCED
) -> Verdict:
    return Verdict.REPRODUCED if holds else Verdict.APPROXIMATELY if nearly else otherwise


def _study(results: Results, study: str) -> dict[str, Verdict]:
    rows = results.table(f"{study}_comparison")
    full, mean_only = (rows[rows["model"] == model] for model in ("full", "mean_only"))
    ideal = full["statistic"].map({"coverage95": 0.95, "coverage99": 0.99, "mse": 0.0})
    better = (full["value"] - ideal).abs() <= (full["published"] - ideal).abs()
    agrees = full["z"].abs() <= MOST_ERRORS
    theta = results.table(f"{study}_errors").query("model == 'full' and parameter != 'nu'")
    nominal = (theta["coverage95"] >= 0.95) | (theta["p_nominal"] > STRONG)
    coverage = results.by_model("coverage95", study)
    emulator = results.table(f"{study}_emulator", "quantity")

    def explained(quantity: str) -> Verdict:
        """Judged by the share that is left unexplained. The paper's 99.99% is a lower bound."""
        ours, theirs = emulator.loc[quantity, ["value", "published"]]
        ratio, is_bound = (1 - ours) / (1 - theirs), theirs == published.EXPLAINED_BOUND
        return _graded(ratio < 1 if is_bound else abs(ratio - 1) < 0.1, 0.5 < ratio < 2)

    return {
        "figures": _graded(agrees.all(), (agrees | better).all()),
        "coverage": _graded(nominal.all(), otherwise=Verdict.NOT_SUPPORTED),
        "mean_only": _graded(((coverage["full"] - coverage["mean_only"]).round(9) >= 0.2).all()),
        "mean_only_figures": _graded((mean_only["z"].abs() <= MOST_ERRORS).all()),
        "means": explained("explained_mean"),
        "covariances": explained("explained_covariance"),
    }


def _zika(results: Results) -> dict[str, Verdict]:
    base, sites = results.fit("base"), results.table("zika_sites")
    size = results.records["zika"]["settings"]["design_size"]
    rejected = results.table("zika_quantities", "quantity").loc["text_ranges_rejected"]
    variance = rejected["published"] * (1 - rejected["published"])
    se = (variance / size + variance / published.ZIKA_DESIGN_SIZE) ** 0.5

    def from_ranks(p: float) -> Verdict:
        return _graded(p < STRONG, p < WEAK, Verdict.NOT_SUPPORTED)

    def like_base(*others: str) -> Verdict:
        return _graded(all(inside(results.fit(other), base).all() for other in others))

    return {
        "estimates": _graded(inside(base, results.fit("base", column="published")).all()),
        "ranks": like_base("js25", "ls15"),
        "discrepancy": like_base("discrepancy"),
        "rejected": _graded(abs(rejected["value"] - rejected["published"]) <= MOST_ERRORS * se),
        "rates": _graded(sites["own_rate"].median() < (0.01 + 0.07) / 2),
        "cases": from_ranks(with_cases(sites)[-1]),
        "northeast": from_ranks(in_regions(sites, "Northeast")[-1]),
    }
