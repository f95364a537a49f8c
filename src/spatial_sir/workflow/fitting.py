"""`fit`, which takes an outbreak one way: pose, infer, check, tabulate, report.

The stages are `problem`, `methods`, `checks`, `tables` and `report`. None imports a later one.
"""

import sys
import textwrap
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import joblib

from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow import checks, folders, forecasts, netcdf, tables
from spatial_sir.workflow.checks.verdict import is_sound, verdict
from spatial_sir.workflow.estimates import DRIFT_MEANINGS
from spatial_sir.workflow.inferred import Inference
from spatial_sir.workflow.methods import infer
from spatial_sir.workflow.outlook import HORIZON, Outlook
from spatial_sir.workflow.problem import Settings, pose
from spatial_sir.workflow.units import Period, figure, interval_name, within

MOST_JOBS = 1024


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(tables.Results):
    """A fitted outbreak. docs/fitting.md describes the tables' columns.

    Attributes:
        outbreak: The data, as given.
        posterior: The draws. Its site indices follow `outbreak.sites`.
        summary: A row for each parameter, with rates per reporting interval.
        by_site: A row for each site.
        by_time: Rt and new infections in each interval, by site and for the whole map (site "").
        forecast: Quantiles in the forecast hubs' layout; None unless asked for.
        assumptions: What the fit takes for granted, in sentences.
        findings: Where the model does not hold, the gravest first.
        verdict: One judgement of convergence and fit.
    """

    _inference: Inference
    _seed: int
    _horizon: int = HORIZON

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self._inference, self._horizon)

    def describe(self, width: int = 100) -> str:
        """Where the outbreak stands, then the estimates, the warnings and the verdict, as text."""
        wrap = partial(textwrap.fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        shown = self.summary.drop(list(DRIFT_MEANINGS), errors="ignore")
        table = shown[["mean", "sd", "lower95", "upper95"]].map(figure).rename_axis(None)
        source = self.by_site.source_probability
        rates = f"Rates are per {interval_name(self.outbreak)}."
        rates += (
            " They are before any drift, whose sizes are in the report." * self._inference.drifts
        )
        likeliest = f"The likeliest source is {source.idxmax()} ({source.max():.0%})."
        if not self._inference.single_source:
            likeliest = "No single source explains the first counts."
        answers = self._outlook.answers(is_sound(self.posterior.converged, self.findings))
        lines = [wrap(f"{question} {answer}") for question, answer in answers.items()]
        lines += ["", table.to_string(col_space=9), wrap(f"{rates} {likeliest}"), ""]
        notes = filter(None, (self._inference.left_out, *self.posterior.warnings))
        lines += [wrap(f"Note: {note}") for note in notes]
        for finding in self.findings:
            lines.append(wrap(f"Warning: {finding.text}"))
            lines += [wrap(f"  - {place}") for place in finding.first_places]
        return "\n".join([*lines, wrap(f"Verdict: {self.verdict}")])

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the report, the tables and the posterior in place of any earlier ones."""
        from spatial_sir.workflow.report import render  # matplotlib is slow to import

        contents = {
            "report.html": render(self, self._outlook, self._seed),
            "summary.csv": self.summary.reset_index(),
            "by_site.csv": self.by_site.reset_index(),
            "by_time.csv": self.by_time,
            "posterior.nc": partial(netcdf.save_posterior, self._inference, self._seed),
            "forecast.csv": self.forecast,
        }
        return folders.write_files(Path(folder), contents)


def fit(
    outbreak: Outbreak,
    *,
    infectious_period: Period,
    latent_period: Period | None = None,
    reporting_rate: float | Literal["per-site"] | None = None,
    source: str | None = None,
    start: str | int | date | None = None,
    initial_infectious: float | None = None,
    period_uncertainty: float = 0.0,
    constant: bool = False,
    coupling: Literal["neighbours", "gravity"] = "neighbours",
    extra_noise: bool = True,
    imports: bool = True,
    method: Literal["filter", "emulator"] = "filter",
    forecast: int = 0,
    first_horizon: int = 1,
    target: str | None = None,
    location_column: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the spatial SIR model and check it. Whatever is None is estimated.

    Args:
        outbreak: From `read_outbreak`.
        infectious_period: Its mean, as in "7d", "1w", "36h", "1.5steps" or a timedelta.
        latent_period: The mean time from infection to being infectious; None for no such delay.
        reporting_rate: The share of infections reported; "per-site" estimates one for each site.
        source, start, initial_infectious: Where, when and with how many the outbreak began.
        period_uncertainty: If above 0, the SD of a prior on the log of the infectious period.
        constant: Whether transmission is constant, rather than drifting over time and by site.
        coupling: Spread along the outbreak's links, or by gravity, from the sites' positions.
        extra_noise: Whether transmission and reporting vary at random between intervals. False
            implies `constant`.
        imports: Whether infection also arrives from outside.
        method: The moment filter, or the paper's emulator, which implies `constant` and has no
            extra noise, imports, latent period or gravity.
        forecast: How many intervals to forecast.
        first_horizon, target, location_column: For a hub: its number for the next interval (0 or
            1), its name for the target, and the column of the site table with its location codes.
        jobs: How many cores to use; by default all. The results do not depend on it.

    Raises:
        InputError: If the settings do not suit the data. The message gives the remedy.
    """
    if not isinstance(outbreak, Outbreak):
        raise TypeError("fit takes an Outbreak: use read_outbreak(counts, sites, edges=...)")
    within(forecast, "--forecast", 0, forecasts.LONGEST_FORECAST, whole=True)
    within(seed, "--seed", 0, 2**64, whole=True)
    hub = forecasts.Hub.of(outbreak, first_horizon, target, location_column)
    if not forecast and hub != forecasts.Hub():
        raise InputError("--first-horizon, --target and --location-column need --forecast STEPS.")
    given = {name: value for name, value in locals().items() if name in Settings.__annotations__}
    jobs = joblib.cpu_count() if jobs is None else jobs
    within(jobs, "--jobs", 1, MOST_JOBS, whole=True)
    # The summary says what comes next even if no forecast is asked for.
    result = infer(pose(outbreak, Settings(**given)), max(forecast, HORIZON), seed, progress, jobs)
    if progress:
        print("Checking the fit ...", file=sys.stderr, flush=True)
    fitted = assess(outbreak, result, seed, forecast)
    return replace(fitted, forecast=hub.relabel(fitted.forecast)) if forecast else fitted


def assess(outbreak: Outbreak, result: Inference, seed: int, forecast: int = 0) -> Fit:
    """Check and tabulate what a method found, with a forecast of so many intervals."""
    findings = checks.run_checks(result)
    return Fit(
        outbreak=outbreak,
        posterior=result.posterior,
        summary=result.posterior.summary(),
        by_site=tables.by_site(result),
        by_time=tables.by_time(result),
        forecast=forecasts.hub_table(result.outbreak, result.ahead[:forecast]),
        assumptions=result.assumptions,
        findings=findings,
        verdict=verdict(result.posterior.converged, findings, result.constant_flags),
        _inference=result,
        _seed=seed,
        _horizon=forecast or HORIZON,
    )
