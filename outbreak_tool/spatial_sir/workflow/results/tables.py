"""The results as data frames."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spatial_sir.inference import Posterior
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.checks import Finding
from spatial_sir.workflow.fits.inferred import Inference, interval

DECIMALS = 4  # finer than the Monte Carlo error, and a third of the bytes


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
    by_time: pd.DataFrame = field(default_factory=pd.DataFrame)
    nowcast: pd.DataFrame | None = None

    @property
    def _sound(self) -> bool:
        return self.posterior.converged and not any(finding.grave for finding in self.findings)


def by_site(result: Inference) -> pd.DataFrame:
    outbreak, errors = result.outbreak, result.residuals
    seen, source = ~np.isnan(result.surveillance.counts), result.posterior.draws["source"].ravel()
    tested = (~np.isnan(result.checked)).sum(axis=0)
    _, lower, upper = result.attack_rates[1]
    emulated = result.settings.method == "emulator"
    fitted = result.fitted.expected if emulated else result.track.fitted.mean(axis=0)
    columns = {
        "population": outbreak.population.round().astype(int),
        "cases": result.cases.astype(int),
        "fitted_cases": (fitted * seen).sum(axis=0),
        "reporting_rate": result.site_reporting_rates,
        "attack_rate": result.infected.mean(axis=0) / outbreak.population,
        "r0": result.track.basic.mean(axis=0),
        "r_last": result.track.reproduction[:, -1].mean(axis=0),
        "source_probability": np.bincount(source, minlength=len(outbreak.sites)) / len(source),
        "coverage95": 1 - errors.outside(0.95).sum(0) / np.where(tested, tested, np.nan),
        "attack_rate_lower95": lower,
        "attack_rate_upper95": upper,
    }
    return pd.DataFrame(columns, pd.Index(outbreak.sites, name="site"))


def by_time(result: Inference) -> pd.DataFrame:
    """Rt and new infections in each interval: for the whole map (`site` is ""), then by site."""
    outbreak, track = result.outbreak, result.track
    quantities = {
        "rt": (interval(result.reproduction), interval(track.reproduction)),
        "infections": result.infections,
    }
    # (limit, time, site, quantity), with the whole map as the first site
    limits = np.stack([np.dstack(pair) for pair in quantities.values()], -1)
    levels = [["", *outbreak.sites], outbreak.times, list(quantities)]
    rows = pd.MultiIndex.from_product(levels, names=["site", "time", "quantity"])
    values = limits.transpose(2, 1, 3, 0).reshape(-1, 3).round(DECIMALS)
    return pd.DataFrame(values, rows, ["median", "lower95", "upper95"]).reset_index()
