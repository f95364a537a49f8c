"""The report's text, tables and figures on Zika."""

from collections.abc import Iterator

from brazil.labels import SCENARIOS

from report_parts.page import (
    Results,
    interval,
    label,
    listed,
    number,
    part,
    span,
    table,
    text,
    with_error,
)
from report_parts.zika_claims import (
    BASE,
    FILTERS,
    THETA,
    density_survives,
    estimates,
    inside,
    spread_survives,
)
from spatial_sir.inference.posterior import LARGEST_R_HAT

NOT_ZIKA = "Everything in this part is from a made-up country, and says nothing about Zika."
EXTRAS = {
    "reporting_rate": "Typical reporting rate",
    "site_noise": "Transmission noise at the start (CV)",
    "reporting_noise": "Reporting noise at the start (CV)",
    "noise_adaptation": "How fast the noise follows errors",
    "import_rate": "Imports per million per week",
}


@part("zika")
def preliminary(results: Results) -> Iterator[str]:
    if results.synthetic:
        yield text(NOT_ZIKA, "notice")
    yield results.figure("zika_incidence", "Reported incidence (the paper's Figure 1).")
    sites, values = results.table("zika_sites"), _quantities(results)
    theta = [f"{label(p)} = {number(values[f'preliminary_{p}'], '.3f')}" for p in THETA]
    given = "the simulated rate" if results.synthetic else "the authors'"
    yield text(
        f"A Poisson fit of the deterministic model gives {listed(theta)}, and reporting rates of "
        f"{span(sites['own_rate'], '.2%')}. These are "
        f"{span(sites['own_rate'] / sites['given_rate'], '.2f')} times {given}."
    )
    yield results.figure("zika_reporting_rates", "Reporting rates, site by site.")
    base = results.table("zika_diagnostics").set_index(["scenario", "model"]).loc[BASE]
    yield text(
        f"The closure fails at {base['design_rejected']:.1%} of the {base['design_size']:,.0f} "
        "design points. The posterior is given no mass there."
    )
    if not results.synthetic:
        wider = results.table("zika_quantities").set_index("quantity").loc["text_ranges_rejected"]
        yield text(
            f"The paper reports {wider['published']:.1%}. The share depends on the design's "
            "ranges: ours are those of the authors' scripts, and within the wider ones of the "
            f"paper's text we find {wider['value']:.1%}."
        )
    yield results.figure("zika_design", "Part of the design, and the base fit's posterior.")


@part("zika")
def fits(results: Results) -> Iterator[str]:
    keys = [key for key in SCENARIOS if key not in FILTERS]
    yield _estimates_table(results, keys, "the paper's text, its Table 4 and its last appendix")
    ours, error = estimates(results), _quantities(results)["euler_error"]
    yield text(
        f"At the base estimate, Euler's scheme misses the new infections by up to {error:.1%} of "
        "their peak. "
        + " ".join(
            f"With {change}, {_moved(ours, (scenario, 'full'))}."
            for scenario, change in [
                ("accurate_solver", "the accurate solver"),
                ("own_rates", "our own reporting rates"),
            ]
        )
    )
    yield results.figure("zika_largest", "The two largest outbreaks (the paper's Figure 2).")
    scores = results.table("zika_sites").set_index("site")
    base, bent = scores["score_base"], scores["score_discrepancy"]
    yield text(
        f"The paper's score of fit, which is 1 for a perfect fit, runs from {base.min():.2f} in "
        f"{base.idxmin()} to {base.max():.2f} in {base.idxmax()}. The discrepancy term improves it "
        f"in {(bent > base).sum()} of {len(base)} sites, and takes the median from "
        f"{base.median():.2f} to {bent.median():.2f}."
    )
    yield results.figure(
        "zika_fit_map", "One site's fit, and every site's score (the paper's Figure 3)."
    )
    yield results.figure("zika_discrepancy", "With and without discrepancy (the paper's Figure 7).")
    yield results.figure("zika_traces", "The base fit's chains (the paper's Figure 6).")
    diagnostics = results.table("zika_diagnostics").set_index(["scenario", "model"]).loc[keys]
    yield table(
        [
            {
                "Fit": SCENARIOS[key],
                "Design rejected": number(row["design_rejected"], ".1%"),
                "Proposals in the rejected region": number(row["rejected_share"], ".1%"),
                "Draws at the design's edge": number(row["edge_share"], ".1%"),
                "Emulator error (noise SDs)": number(row["noise_error"], ".2f"),
                "Kriging error": number(row["kriging_error"], ".1f"),
            }
            for key, row in diagnostics.iterrows()
        ],
        results.marked(
            "zika",
            "The emulator under each fit. Its error is the worst over sites and weeks in the "
            "expected count, against a direct solution. The kriging error is the "
            "change in the log-likelihood when a direct solution replaces kriging. Both "
            "are medians over posterior draws.",
        ),
    )
    yield from _warnings(results, keys)


@part("zika")
def filter_fits(results: Results) -> Iterator[str]:
    if results.synthetic:
        yield text(NOT_ZIKA, "notice")
    yield _estimates_table(results, [BASE, *FILTERS], "the base fit is repeated for comparison")
    yield results.figure(
        "zika_estimates", "Every fit side by side. The two rows have different scales."
    )
    ours = estimates(results)
    scores = results.table("zika_diagnostics").set_index(["scenario", "model"]).loc[FILTERS]
    best = scores["log_score"].idxmin()
    converged = scores.at[best, "converged"]
    words = {True: "survives", False: "does not survive", None: "is left open"}
    yield table(
        [
            {
                "Fit": SCENARIOS[key],
                "Log score": with_error(row["log_score"], row["log_score_se"], ".2f"),
                "95% coverage": number(row["coverage95"], ".1%"),
                "Converged": "yes" if row["converged"] else "no",
                "Strong spread": words[spread_survives(ours[key], ours[BASE])],
                "Density effect above 0": words[density_survives(ours[key], ours[BASE])],
            }
            for key, row in scores.iterrows()
        ],
        results.marked(
            "zika",
            "How well each filter predicts next week's counts with parameters fitted to all weeks "
            "(mean negative log score; lower is better). Strong spread survives if the 95% "
            "interval of φ lies above half the base estimate, and the density effect if that of β₁ "
            "lies above 0. An interval that straddles the mark leaves the question open.",
        ),
    )
    findings = [
        ("strong spatial spread", "phi", spread_survives),
        ("higher transmission at higher density", "beta1", density_survives),
    ]
    for subject, name, survives in [] if results.synthetic else findings:
        verdicts = {key: survives(ours[key], ours[BASE]) for key in FILTERS}
        ratio = ours[best].at[name, "mean"] / ours[BASE].at[name, "mean"]
        agreed = len(set(verdicts.values())) == 1
        yield text(
            f"The finding of {subject} {words[verdicts[best]]} under the filter that predicts best "
            f"(“{SCENARIOS[best]}”): {label(name)} is {interval(ours[best].loc[name], '.4f')}, "
            f"against {interval(ours[BASE].loc[name], '.4f')} by the paper's method. "
            f"The estimate is {ratio:.0%} of that one"
            + (", so only its sign survives. " if verdicts[best] and ratio < 0.5 else ". ")
            + (
                "The other filter fits give the same verdict."
                if agreed
                else "The filter fits disagree, so this finding depends on the model."
            )
            + " That fit has not converged, so its interval is rough." * (not converged),
            "finding",
        )
    extras = results.table("zika_filter").query("parameter in @EXTRAS")
    yield table(
        [
            {"Parameter": EXTRAS[name]}
            | {
                SCENARIOS[row["scenario"], "filter"]: interval(row, ".3g")
                for _, row in rows.iterrows()
            }
            for name, rows in extras.groupby("parameter", sort=False)
        ],
        results.marked("zika", "What else the filter estimated: means and 95% intervals."),
    )
    yield results.figure(
        "zika_filter", "The filter with extra noise, in the two largest outbreaks."
    )
    yield from _warnings(results, FILTERS)


@part("zika")
def forecasts(results: Results) -> Iterator[str]:
    yield table(
        [
            {
                "Weeks ahead": row.horizon,
                "Weeks scored": row.weeks,
                "Unconverged fits": row.unconverged,
                "Log score": with_error(row.log_score, row.log_score_se, ".3f"),
                "hhh4 (reference)": number(row.hhh4_log_score, ".2f"),
                "95% coverage (%)": with_error(
                    100 * row.coverage95, 100 * row.coverage95_se, ".1f"
                ),
            }
            for row in results.table("zika_forecasts").itertuples()
        ],
        results.marked(
            "zika",
            "Mean negative log score per site and week (lower is better) and coverage, ± standard "
            "errors across weeks. The hhh4 figure is for weeks 21 to 40 and was not computed here.",
        ),
    )
    yield results.figure("zika_forecasts", "Rolling forecasts. The scale is logarithmic above 10.")


def _estimates_table(results: Results, keys: list[tuple[str, str]], note: str) -> str:
    ours, theirs, errors = (estimates(results, column) for column in ("value", "published", "se"))
    rows = []
    for key in keys:
        fit = ours[key].loc[[*THETA, "nu"]]
        rows.append(
            {"Fit": SCENARIOS[key]}
            | {label(name): interval(fit.loc[name]) for name in THETA}
            | {label("nu"): number(fit.at["nu", "mean"], ".1f")}
            | {"R-hat": number(fit["r_hat"].max(), ".3f"), "ESS": number(fit["ess"].min(), ",.0f")}
        )
        published = {label(name): interval(theirs[key].loc[name]) for name in THETA}
        if any(published.values()):
            rows.append({"Fit": "\N{EM SPACE}↳ published"} | published)
    error = max(errors[key].loc[THETA, "mean"].max() for key in keys)
    caption = (
        f"Posterior means and 95% intervals ({note}), with the worst R-hat and effective sample "
        f"size. The Monte Carlo error of our means of β₀, β₁ and φ is at most {error:.4f}."
    )
    return table(rows, results.marked("zika", caption))


def _moved(ours: dict, key: tuple[str, str]) -> str:
    if ours[key]["r_hat"].max() >= LARGEST_R_HAT:
        return "the chains did not converge, so the effect of that change is not established"
    outside = [label(name) for name, within in inside(ours[key], ours[BASE]).items() if not within]
    if not outside:
        return "every mean stays inside the base fit's 95% interval"
    return f"the base fit's 95% interval no longer holds the mean of {listed(outside)}"


def _warnings(results: Results, keys: list[tuple[str, str]]) -> Iterator[str]:
    warnings = results.table("zika_diagnostics").set_index(["scenario", "model"])["warnings"]
    for key, words in warnings.loc[keys].dropna().items():
        yield text(f"The fit “{SCENARIOS[key]}” warned: {words}", "aside")


def _quantities(results: Results) -> dict[str, float]:
    return results.table("zika_quantities").set_index("quantity")["value"].to_dict()
