"""The tables of the moment filter's fits and forecasts of Zika. None holds the counts."""

import numpy as np
import pandas as pd
import published
from brazil.data import Country

from extensions.zika_tasks import FilterFit, Forecast
from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.workflow.backtests.scores import last_value


def filter_parameters(filtered: dict[str, FilterFit]) -> pd.DataFrame:
    """Everything the filter estimated, with the noise and import terms that `estimates` omits."""
    summaries = {scenario: fit.sampling.summary for scenario, fit in filtered.items()}
    return pd.concat(summaries, names=["scenario"]).reset_index("scenario")


def one_step_scores(country: Country, fit: FilterFit) -> dict[str, float]:
    """Of each week's counts given those before it: columns of zika_diagnostics.csv."""
    score, covered = _scored(fit.predictive, country.counts)
    return {
        "log_score": score.mean(),
        "log_score_se": _se(score.mean(axis=1)),
        "coverage95": covered.mean(),
    }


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


def _scored(predictive: Predictive, counts: Array) -> tuple[Array, Array]:
    """Each count's negative log score, and whether its central 95% interval holds it."""
    lower, upper = predictive.quantile([0.025, 0.975])
    return predictive.log_score(counts), (lower <= counts) & (counts <= upper)


def _se(values: Array) -> float:
    return values.std(ddof=1) / np.sqrt(len(values))
