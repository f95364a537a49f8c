"""The claims about Zika, each tested on the generated tables."""

from collections.abc import Iterator

import pandas as pd
from brazil.labels import SCENARIOS

from report_parts.page import Claim, Results, interval, label, listed, number, span

THETA = ["beta0", "beta1", "phi"]
BASE = ("base", "full")
FILTERS = [key for key in SCENARIOS if key[1] == "filter"]
RIDGE = (
    "In the base fit the three parameters are correlated by more than 0.8 in size: they lie on a "
    "ridge, and the place along it depends on how Euler's covariances are repaired, which the "
    "paper does not say (see “A choice of ours that matters”)."
)


def estimates(results: Results, column: str = "value") -> dict[tuple[str, str], pd.DataFrame]:
    """For each (scenario, model), a table of parameters by statistics."""
    return {
        key: rows.pivot(index="parameter", columns="statistic", values=column)
        for key, rows in results.table("zika").groupby(["scenario", "model"], sort=False)
    }


def inside(means: pd.DataFrame, intervals: pd.DataFrame) -> pd.Series:
    """Whether each of theta's means lies in the other fit's 95% interval."""
    bounds = intervals.loc[THETA]
    return means.loc[THETA, "mean"].between(bounds["lower95"], bounds["upper95"])


def spread_survives(fit: pd.DataFrame, base: pd.DataFrame) -> bool | None:
    """Whether phi is at least half the base estimate. (The prior keeps any interval above 0.)"""
    return _exceeds(fit.loc["phi"], base.at["phi", "mean"] / 2)


def density_survives(fit: pd.DataFrame, base: pd.DataFrame) -> bool | None:
    """Whether beta1 is positive."""
    return _exceeds(fit.loc["beta1"], 0)


def paper_claims(results: Results) -> Iterator[Claim]:
    ours, theirs = estimates(results), estimates(results, "published")
    diagnostics = results.table("zika_diagnostics").set_index(["scenario", "model"])
    sites, base = results.table("zika_sites"), ours[BASE]

    correlation = (
        results.table("zika_quantities").set_index("quantity").at["weakest_correlation", "value"]
    )

    def agreement(
        statement: str, keys: list[tuple[str, str]], references: list[pd.DataFrame]
    ) -> Claim:
        pairs = list(zip(keys, references, strict=True))
        return Claim(
            statement,
            all(inside(ours[key], reference).all() for key, reference in pairs),
            " ".join(f"{SCENARIOS[key]}: {_against(ours[key], other)}." for key, other in pairs),
            " ".join(
                f"{SCENARIOS[key]}: R-hat is at most {ours[key].loc[THETA, 'r_hat'].max():.2f}; "
                f"the emulator's worst error is {diagnostics.at[key, 'noise_error']:.1f} noise "
                f"SDs, and {diagnostics.at[key, 'edge_share']:.0%} of the draws are at the edge of "
                "the design."
                for key in keys
            )
            + (f" {RIDGE}" if correlation > 0.8 else ""),
        )

    discrepancy, ranks = ("discrepancy", "full"), [("js25", "full"), ("ls15", "full")]
    yield agreement(
        "Zika: the base means lie inside the published 95% intervals.", [BASE], [theirs[BASE]]
    )
    yield agreement(
        "Zika: with higher ranks, the means stay inside the base fit's intervals.",
        ranks,
        [base, base],
    )
    yield agreement(
        "Zika: the discrepancy model's means lie inside the intervals published for it.",
        [discrepancy],
        [theirs[discrepancy]],
    )
    r_hat = {key: ours[key]["r_hat"].max(skipna=False) for key in [BASE, *ranks, discrepancy]}
    yield Claim(
        "Zika: the base, higher-rank and discrepancy fits have R-hat under 1.05. (The authors "
        "could not make the last converge.)",
        all(value < 1.05 for value in r_hat.values()),
        " ".join(f"{SCENARIOS[key]}: {value:.3f}." for key, value in r_hat.items()),
        "Kriging's error varies erratically with the parameters, and an error of a few units of "
        "log-likelihood makes false peaks that hold the chains. "
        + " ".join(
            f"{SCENARIOS[key]}: a typical error is {diagnostics.at[key, 'kriging_error']:.1f} "
            f"units, and {diagnostics.at[key, 'iterations']:,.0f} iterations gave "
            f"{ours[key]['ess'].min():.0f} effective draws."
            for key in r_hat
        ),
    )
    # The design's ranges are positive, so a positive interval counts only if they do not cut it.
    bounds = dict(zip(THETA, results.records["zika"]["settings"]["bounds"], strict=True))
    for name, statement in [
        (
            "beta1",
            "Zika, by the paper's method: transmission is higher where people live more densely.",
        ),
        ("phi", "Zika, by the paper's method: infection spreads between neighbouring states."),
    ]:
        row, (low, high) = base.loc[name], bounds[name]
        clear = row["lower95"] - max(low, 0) > row["mean"] - row["lower95"]
        yield Claim(
            statement,
            True if clear else None,
            f"{label(name)} is {interval(row)}, which {'is' if clear else 'is not'} well clear of "
            f"zero and of the lower end of the design ({low:g} to {high:g}).",
        )
    shares = results.table("zika_quantities").set_index("quantity")
    share, published = shares.loc["text_ranges_rejected", ["value", "published"]]
    points = results.records["zika"]["settings"]["text_points"]
    se = (share * (1 - share) / points) ** 0.5  # a Latin hypercube's is smaller
    yield Claim(
        "Zika: within the ranges that the paper's text gives, the share of a design that fails the "
        "fadeout check is within three standard errors of the published one.",
        abs(share - published) <= 3 * se,
        f"{share:.1%} ± {se:.1%} of {points:,} points, against {published:.1%}. Within the "
        f"narrower ranges of the authors' scripts, which our fits use, it is "
        f"{shares.at['design_rejected', 'value']:.1%}.",
    )
    rates = sites["own_rate"]
    yield Claim(
        "Zika: reporting rates are typically nearer 1% than 7%.",
        rates.median() < 0.04,
        f"Our preliminary fit's median is {rates.median():.2%} ({span(rates, '.2%')}).",
    )
    with_cases = -sites["score_base"].corr(sites["rank_by_cases"], method="spearman")
    yield Claim(
        "Zika: the model fits better where there are more cases.",
        with_cases > 0,
        f"The rank correlation of score and cases is {number(with_cases, '.2f')}.",
    )
    scores, northeast = sites.set_index("site")["score_base"], sites["region"] == "Northeast"
    there, elsewhere = (scores[where.to_numpy()] for where in (northeast, ~northeast))
    yield Claim(
        "Zika: the model fits worse in the north-east (by the median score).",
        there.median() < elsewhere.median(),
        f"The median is {there.median():.2f} there and {elsewhere.median():.2f} elsewhere.",
        f"The paper judges this from a map. The north-east's scores run from {span(there, '.2f')}, "
        f"and it holds {scores.nsmallest(3).index.isin(there.index).sum()} of the three lowest.",
    )


def filter_claims(results: Results) -> Iterator[Claim]:
    fits = estimates(results)
    scores = results.table("zika_diagnostics").set_index(["scenario", "model"])["log_score"]
    for statement, name, survives in [
        (
            "Zika: strong spatial spread survives under the filter (φ at least half the base "
            "estimate, in every filter fit).",
            "phi",
            spread_survives,
        ),
        (
            "Zika: the density effect keeps its sign under the filter (β₁ above 0 in every fit).",
            "beta1",
            density_survives,
        ),
    ]:
        verdicts = [survives(fits[key], fits[BASE]) for key in FILTERS]
        against = [key for key, verdict in zip(FILTERS, verdicts, strict=True) if verdict is False]
        yield Claim(
            statement,
            False if against else None if None in verdicts else True,
            " ".join(f"{SCENARIOS[k]}: {interval(fits[k].loc[name])}." for k in [BASE, *FILTERS]),
            f"It fails in {listed([f'“{SCENARIOS[key]}”' for key in against] or [''])}. The filter "
            f"fit that predicts the counts best is “{SCENARIOS[scores.idxmin()]}”.",
        )
    week = results.table("zika_forecasts").set_index("horizon").loc[1]
    fitted = f"{week['unconverged']:.0f} of the {week['weeks']:.0f} fits did not converge."
    yield Claim(
        "Zika: one-week forecasts have a lower mean negative log score than hhh4's.",
        week["log_score"] < week["hhh4_log_score"],
        f"{week['log_score']:.3f} over {week['weeks']:.0f} weeks, against "
        f"{week['hhh4_log_score']:.2f} over weeks 21 to 40.",
        f"The gap is {week['log_score'] - week['hhh4_log_score']:.3f}. {fitted}",
    )
    yield Claim(
        "Zika: the 95% intervals of one-week forecasts cover 90% to 98% of the counts.",
        0.9 <= week["coverage95"] <= 0.98,
        f"They cover {week['coverage95']:.1%}.",
        f"The standard error is {week['coverage95_se']:.1%}. {fitted}",
    )


def _exceeds(row: pd.Series, threshold: float) -> bool | None:
    """True or False if the 95% interval lies wholly above or below the threshold, else None."""
    return True if row["lower95"] > threshold else False if row["upper95"] < threshold else None


def _against(fit: pd.DataFrame, reference: pd.DataFrame) -> str:
    return "; ".join(
        f"{label(name)} = {number(fit.at[name, 'mean'], '.4f')} is {'in' if within else 'outside'} "
        + interval(reference.assign(mean=None).loc[name], ".4f")
        for name, within in inside(fit, reference).items()
    )
