"""The Zika section's tables. None of them holds the counts, which may not be redistributed."""

import numpy as np
import pandas as pd
import published
from common.run import RESULT_COLUMNS

from brazil.data import Country
from brazil.results import Fit, PaperFit, Preliminary
from spatial_sir.model import Array, stacked_theta

STATISTICS = ("mean", "lower95", "upper95", "r_hat", "ess")
PARAMETERS = ("beta0", "beta1", "phi", "nu", "reporting_rate")


def estimates(country: Country, fits: dict[str, Fit], model: str = "full") -> pd.DataFrame:
    """Posterior summaries beside the paper's; `se` is the Monte Carlo error of our mean."""
    rows = []
    for scenario, fit in fits.items():
        comparable = model == "full" and not country.synthetic
        printed = published.ZIKA.get(scenario, {}) if comparable else {}
        for row in fit.sampling.summary.query("parameter in @PARAMETERS").to_dict("records"):
            theirs = dict(zip(STATISTICS, printed.get(row["parameter"], ()), strict=False))
            for name in STATISTICS:
                se = row["sd"] / np.sqrt(row["ess"]) if name == "mean" else None
                rows.append(
                    (scenario, model, row["parameter"], name, row[name], se, theirs.get(name))
                )
    return pd.DataFrame(rows, columns=RESULT_COLUMNS).astype({"published": float})


def quantities(
    country: Country, preliminary: Preliminary, paper: dict[str, PaperFit]
) -> pd.DataFrame:
    """Single figures: the preliminary estimates, facts of the base fit, and shares rejected."""
    base, names = paper["base"], [f"preliminary_{name}" for name in country.model.parameter_names]
    correlation = np.corrcoef([draws.ravel() for draws in base.traces.values()])
    values = dict(zip(names, preliminary.theta, strict=True)) | {
        "euler_error": base.emulator.solver_error,
        "design_rejected": base.emulator.design_rejected,
        "weakest_correlation": np.abs(correlation).min(),
        "text_ranges_rejected": base.ranges_rejected,
        "script_ranges_rejected": paper["script_ranges"].ranges_rejected,
    }
    # Three national totals, which show a break in the series: too few to redistribute it.
    january = np.argmax(country.weeks.year > country.weeks[0].year)
    for name, week in (("before", -1), ("at", 0), ("after", 1)):
        values[f"cases_{name}_new_year"] = country.counts[january + week].sum()
    printed = {} if country.synthetic else {"text_ranges_rejected": published.ZIKA_REJECTED_SHARE}
    rows = [(name, value, printed.get(name, np.nan)) for name, value in values.items()]
    return pd.DataFrame(rows, columns=["quantity", "value", "published"])


def shifts(paper: dict[str, PaperFit]) -> pd.DataFrame:
    """How far each variant moves theta's means from the base fit's, in that fit's posterior SDs."""
    theta = list(paper["base"].traces)
    fits = {n: fit.sampling.summary.set_index("parameter").loc[theta] for n, fit in paper.items()}
    base, rows = fits.pop("base"), {}
    for scenario, fit in fits.items():
        error = np.sqrt(fit["sd"] ** 2 / fit["ess"] + base["sd"] ** 2 / base["ess"])
        moved = pd.DataFrame({"shift": fit["mean"] - base["mean"], "se": error})
        rows[scenario] = moved.div(base["sd"], axis="index")
    return pd.concat(rows, names=["scenario"]).reset_index()


def conclusions(country: Country, fits: dict[str, Fit], model: str = "full") -> pd.DataFrame:
    """For each fit, the two quantities behind the paper's conclusions, beside their published size.

    `density_effect` is the proportional rise in beta for one SD more log density. `neighbour_share`
    is the share of a case's infections that fall in bordering states, averaged over the population,
    with everyone susceptible and before any drift.
    """
    known, rows = country.model, []

    def derived(theta: Array) -> dict[str, Array]:
        beta, phi = known.transmission(theta)
        across = phi * np.average(known.adjacency.sum(axis=0), weights=known.population)
        within = np.average(beta, axis=-1, weights=known.population)
        return {
            "density_effect": np.expm1(theta[:, 1]),
            "neighbour_share": across / (within + across),
        }

    printed = derived(np.array([[mean for mean, *_ in published.ZIKA["base"].values()]]))
    for scenario, fit in fits.items():
        for name, draws in derived(stacked_theta(known, fit.traces)).items():
            theirs = np.nan if country.synthetic else printed[name].item()
            limits = np.quantile(draws, [0.025, 0.975])
            rows.append((scenario, model, name, draws.mean(), *limits, theirs))
    columns = ["scenario", "model", "quantity", "mean", "lower95", "upper95", "published"]
    return pd.DataFrame(rows, columns=columns)


def diagnostics(fits: dict[str, Fit], checks: dict[str, dict], model: str = "full") -> pd.DataFrame:
    """For each fit, how its sampler fared, and its `checks`: such as its emulator's errors."""
    return pd.DataFrame(
        {"scenario": scenario, "model": model, "converged": fit.sampling.converged}
        | fit.sampling.info
        | checks[scenario]
        | {"warnings": fit.sampling.warnings}
        for scenario, fit in fits.items()
    )


def sites(country: Country, preliminary: Preliminary, paper: dict[str, PaperFit]) -> pd.DataFrame:
    """Reporting rates, and the paper's score of fit, 1 - |counts - fitted| / |counts|, by site."""

    def score(expected: Array) -> Array:
        misfit = np.linalg.norm(country.counts - expected, axis=0)
        return 1 - misfit / np.linalg.norm(country.counts, axis=0)

    lower, upper = paper["base"].predictive
    table = pd.DataFrame(country.areas.filter(["region"])).rename_axis("site")
    return table.assign(
        rank_by_cases=pd.Series(country.counts.sum(axis=0), table.index).rank(
            method="first", ascending=False
        ),
        given_rate=country.model.reporting_rate,
        own_rate=preliminary.reporting_rate,
        score_preliminary=score(preliminary.expected),
        score_base=score(paper["base"].expected.mean(axis=0)),
        score_discrepancy=score(paper["discrepancy"].expected.mean(axis=0)),
        weeks_in_predictive_band=((lower <= country.counts) & (country.counts <= upper)).sum(
            axis=0
        ),
        code=country.areas["code"],
    ).reset_index()


def digest(country: Country, fits: dict[str, Fit], model: str = "full") -> str:
    """For the terminal: the fits' warnings, and their posterior means."""
    warnings = [
        f"{scenario} ({model}): {fit.sampling.warnings}"
        for scenario, fit in fits.items()
        if fit.sampling.warnings
    ]
    means = estimates(country, fits, model)
    means = means.query("statistic == 'mean' and parameter != 'reporting_rate'")
    wide = means.pivot(index=["model", "scenario"], columns="parameter", values="value")
    return "\n".join([*warnings, f"Posterior means ({country.name} data):", str(wide.round(4))])


def marked(country: Country, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(data="synthetic") if country.synthetic else table
