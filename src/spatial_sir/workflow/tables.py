"""Stage 4, tabulate: the results as data frames and sentences."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_sir.inference import Posterior
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.checks import Finding
from spatial_sir.workflow.inferred import Inference


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """What the report and the printed summary are made from. `Fit` describes the fields."""

    outbreak: Outbreak
    posterior: Posterior
    summary: pd.DataFrame
    by_site: pd.DataFrame
    forecast: pd.DataFrame | None
    assumptions: tuple[str, ...]
    findings: tuple[Finding, ...]
    verdict: str


def by_site(result: Inference) -> pd.DataFrame:
    outbreak, errors = result.outbreak, result.residuals
    seen, source = ~np.isnan(outbreak.counts), result.posterior.draws["source"].ravel()
    columns = {
        "population": outbreak.population.round().astype(int),
        "cases": np.nansum(outbreak.counts, axis=0).astype(int),
        "fitted_cases": (result.fitted.expected * seen).sum(axis=0),
        "reporting_rate": result.site_reporting_rates,
        "attack_rate": result.infected.mean(axis=0) / outbreak.population,
        "r0": result.basic_reproduction.mean(axis=0),
        "r_last": result.track.reproduction[:, -1].mean(axis=0),
        "source_probability": np.bincount(source, minlength=len(outbreak.sites)) / len(source),
        "coverage95": 1 - errors.outside(0.95).sum(0) / np.where(seen.any(0), seen.sum(0), np.nan),
    }
    return pd.DataFrame(columns, pd.Index(outbreak.sites, name="site"))
