"""The Zika section's tables. None of them holds the counts, which may not be redistributed."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd
import published
from common.run import RESULT_COLUMNS

from brazil.data import Country
from brazil.filtering import FilterFit, Forecast
from brazil.results import PaperFit, Preliminary
from spatial_sir.filter import Predictive
from spatial_sir.model import Array, stacked_theta
from spatial_sir.workflow.backtests.scores import last_value

STATISTICS = ("mean", "lower95", "upper95", "r_hat", "ess")
PARAMETERS = ("beta0", "beta1", "phi", "nu", "reporting_rate")


def estimates(
    country: Country, paper: dict[str, PaperFit], filtered: dict[str, FilterFit]
) -> pd.DataFrame:
    """Posterior summaries beside the paper's; `se` is the Monte Carlo error of our mean."""
    rows = []
    for scenario, model, fit in _labelled(paper, filtered):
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


def filter_parameters(filtered: dict[str, FilterFit]) -> pd.DataFrame:
    """Everything the filter estimated, with the noise and import terms that `estimates` omits."""
    summaries = {scenario: fit.sampling.summary for scenario, fit in filtered.items()}
    return pd.concat(summaries, names=["scenario"]).reset_index("scenario")


def conclusions(
    country: Country, paper: dict[str, PaperFit], filtered: dict[str, FilterFit]
) -> pd.DataFrame:
    """For each fit, the two quantities behind the paper's conclusions, beside their published size.

    `density_effect` is the proportional rise in beta for one SD more log density. `neighbour_share`
    is the share of a case's infections that fall in bordering states, averaged over the population,
    with everyone susceptible and before any drift.
    """
    model, rows = country.model, []

    def derived(theta: Array) -> dict[str, Array]:
        beta, phi = model.transmission(theta)
        across = phi * np.average(model.adjacency.sum(axis=0), weights=model.population)
        within = np.average(beta, axis=-1, weights=model.population)
        return {
            "density_effect": np.expm1(theta[:, 1]),
            "neighbour_share": across / (within + across),
        }

    printed = derived(np.array([[mean for mean, *_ in published.ZIKA["base"].values()]]))
    for scenario, kind, fit in _labelled(paper, filtered):
        for name, draws in derived(stacked_theta(model, fit.traces)).items():
            theirs = np.nan if country.synthetic else printed[name].item()
            limits = np.quantile(draws, [0.025, 0.975])
            rows.append((scenario, kind, name, draws.mean(), *limits, theirs))
    columns = ["scenario", "model", "quantity", "mean", "lower95", "upper95", "published"]
    return pd.DataFrame(rows, columns=columns)


def diagnostics(
    country: Country, paper: dict[str, PaperFit], filtered: dict[str, FilterFit]
) -> pd.DataFrame:
    """For each fit, how its sampler fared, and its emulator's error or its one-step score."""
    rows = []
    for scenario, model, fit in _labelled(paper, filtered):
        row = {"scenario": scenario, "model": model, "converged": fit.sampling.converged}
        row |= fit.sampling.info
        if isinstance(fit, PaperFit):
            row |= asdict(fit.emulator)
        else:
            score, covered = _scored(fit.predictive, country.counts)
            row |= {"log_score": score.mean(), "log_score_se": _se(score.mean(axis=1))}
            row |= {"coverage95": covered.mean()}
        rows.append(row | {"warnings": fit.sampling.warnings})
    return pd.DataFrame(rows)


def sites(country: Country, preliminary: Preliminary, paper: dict[str, PaperFit]) -> pd.DataFrame:
    """Reporting rates, and the paper's score of fit, 1 - |counts - fitted| / |counts|, by site."""

    def score(expected: Array) -> Array:
        misfit = np.linalg.norm(country.counts - expected, axis=0)
        return 1 - misfit / np.linalg.norm(country.counts, axis=0)

    table = pd.DataFrame(country.areas.drop(columns="geometry")).rename_axis("site")
    return table.assign(
        rank_by_cases=pd.Series(country.counts.sum(axis=0), table.index).rank(
            method="first", ascending=False
        ),
        given_rate=country.model.reporting_rate,
        own_rate=preliminary.reporting_rate,
        score_preliminary=score(preliminary.expected),
        score_base=score(paper["base"].expected.mean(axis=0)),
        score_discrepancy=score(paper["discrepancy"].expected.mean(axis=0)),
    ).reset_index()


def forecast_origins(
    country: Country, forecasts: dict[int, Forecast], first_week: int
) -> pd.DataFrame:
    """Scores, averaged over sites, of each forecast of a week from `first_week` (from 1) on."""
    rows = []
    for origin, fit in sorted(forecasts.items()):
        observed = country.counts[origin : origin + fit.predictive.mean.shape[1]]
        score, covered = _scored(fit.predictive[: len(observed)], observed)
        baseline = last_value(country.counts[:origin].astype(float), len(observed))
        rows += [
            {
                "weeks_fitted": origin,
                "horizon": step + 1,
                "week": country.weeks[origin + step].date(),
                "log_score": score[step].mean(),
                "coverage95": covered[step].mean(),
                "converged": fit.sampling.converged,
                "last_value_log_score": baseline.log_score(observed)[step].mean(),
            }
            for step in range(len(observed))
            if origin + step + 1 >= first_week
        ]
    return pd.DataFrame(rows)


def forecast_scores(country: Country, origins: pd.DataFrame) -> pd.DataFrame:
    """Scores by horizon. The standard errors treat weeks, not sites, as independent."""
    origins = origins.assign(lead=origins["last_value_log_score"] - origins["log_score"])
    table = origins.groupby("horizon", as_index=False).agg(
        weeks=("week", "size"),
        unconverged=("converged", lambda converged: (~converged).sum()),
        log_score=("log_score", "mean"),
        log_score_se=("log_score", "sem"),
        coverage95=("coverage95", "mean"),
        coverage95_se=("coverage95", "sem"),
        last_value_log_score=("last_value_log_score", "mean"),
        lead_se=("lead", "sem"),
    )
    reference = {} if country.synthetic else {1: published.HHH4_LOG_SCORE}
    return table.assign(hhh4_log_score=table["horizon"].map(reference))


def digest(country: Country, paper: dict[str, PaperFit], filtered: dict[str, FilterFit]) -> str:
    """For the terminal: the fits' warnings, and their posterior means."""
    warnings = [
        f"{scenario} ({model}): {fit.sampling.warnings}"
        for scenario, model, fit in _labelled(paper, filtered)
        if fit.sampling.warnings
    ]
    means = estimates(country, paper, filtered)
    means = means.query("statistic == 'mean' and parameter != 'reporting_rate'")
    wide = means.pivot(index=["model", "scenario"], columns="parameter", values="value")
    return "\n".join([*warnings, f"Posterior means ({country.name} data):", str(wide.round(4))])


def _labelled(
    paper: dict[str, PaperFit], filtered: dict[str, FilterFit]
) -> Iterator[tuple[str, str, PaperFit | FilterFit]]:
    """Each fit, after its entries in the columns `scenario` and `model`."""
    for model, fits in (("full", paper), ("filter", filtered)):
        for scenario, fit in fits.items():
            yield scenario, model, fit


def _scored(predictive: Predictive, counts: Array) -> tuple[Array, Array]:
    """Each count's negative log score, and whether its central 95% interval holds it."""
    lower, upper = predictive.quantile([0.025, 0.975])
    return predictive.log_score(counts), (lower <= counts) & (counts <= upper)


def _se(values: Array) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))
