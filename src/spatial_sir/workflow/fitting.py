"""`fit`, which takes an outbreak one way: pose, infer, check, tabulate, report.

The stages are `problem`, `methods`, `checks`, `tables` and `report`. None imports a later one.
"""

import textwrap
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow import checks, folders, forecasts, netcdf, tables
from spatial_sir.workflow.checks.verdict import verdict
from spatial_sir.workflow.inferred import Inference
from spatial_sir.workflow.methods import infer
from spatial_sir.workflow.problem import Settings, pose
from spatial_sir.workflow.units import Period, figure, interval_name, within


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(tables.Results):
    """A fitted outbreak. docs/fitting.md describes the tables' columns.

    Attributes:
        outbreak: The data, as given.
        posterior: The draws. Its site indices follow `outbreak.sites`.
        summary: A row for each parameter, with rates per reporting interval.
        by_site: A row for each site.
        forecast: Quantiles in the forecast hubs' layout; None unless asked for.
        assumptions: What the fit takes for granted, in sentences.
        findings: Where the model does not hold, the gravest first.
        verdict: One judgement of convergence and fit.
    """

    _inference: Inference
    _seed: int
    _unrelabelled: pd.DataFrame | None = None  # `forecast`, if a hub's conventions changed that

    def describe(self, width: int = 100) -> str:
        """The estimates, the warnings and the verdict, as text."""
        wrap = partial(textwrap.fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        table = self.summary[["mean", "sd", "lower95", "upper95"]].map(figure).rename_axis(None)
        source = self.by_site.source_probability
        rates = f"Rates are per {interval_name(self.outbreak)}."
        likeliest = f"The likeliest source is {source.idxmax()} ({source.max():.0%})."
        lines = [table.to_string(col_space=9), wrap(f"{rates} {likeliest}"), ""]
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

        shown = self if self._unrelabelled is None else replace(self, forecast=self._unrelabelled)
        contents = {
            "report.html": render(shown, self._inference, self._seed),
            "summary.csv": self.summary.reset_index(),
            "by_site.csv": self.by_site.reset_index(),
            "posterior.nc": partial(netcdf.save_posterior, self._inference, self._seed),
            "forecast.csv": self.forecast,
        }
        return folders.write_files(Path(folder), contents)


def fit(
    outbreak: Outbreak,
    *,
    infectious_period: Period,
    reporting_rate: float | Literal["per-site"] | None = None,
    source: str | None = None,
    start: str | int | date | None = None,
    initial_infectious: float | None = None,
    period_uncertainty: float = 0.0,
    extra_noise: bool = True,
    imports: bool = True,
    method: Literal["filter", "emulator"] = "filter",
    forecast: int = 0,
    first_horizon: int = 1,
    target: str | None = None,
    location_column: str | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Fit:
    """Fit the spatial SIR model and check it. Whatever is None is estimated.

    Args:
        outbreak: From `read_outbreak`.
        infectious_period: Its mean, as in "7d", "1w", "36h", "1.5steps" or a timedelta.
        reporting_rate: The share of infections reported; "per-site" estimates one for each site.
        source, start, initial_infectious: Where, when and with how many the outbreak began.
        period_uncertainty: If above 0, the SD of a prior on the log of the infectious period.
        extra_noise: Whether transmission and reporting vary at random between intervals.
        imports: Whether infection also arrives from outside.
        method: The moment filter, or the paper's emulator, which has no extra noise or imports.
        forecast: How many intervals to forecast.
        first_horizon, target, location_column: For a hub: its number for the next interval (0 or
            1), its name for the target, and the column of the site table with its location codes.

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
    result = infer(pose(outbreak, Settings(**given)), forecast, seed, progress)
    fitted = assess(outbreak, result, seed)
    if hub == forecasts.Hub():
        return fitted
    return replace(fitted, forecast=hub.relabel(fitted.forecast), _unrelabelled=fitted.forecast)


def assess(outbreak: Outbreak, result: Inference, seed: int) -> Fit:
    """Check and tabulate what a method found."""
    findings, times = checks.run_checks(result), len(result.outbreak.times)
    return Fit(
        outbreak=outbreak,
        posterior=result.posterior,
        summary=result.posterior.summary(),
        by_site=tables.by_site(result),
        forecast=forecasts.hub_table(result.outbreak, result.track.predictive[times:]),
        assumptions=result.assumptions,
        findings=findings,
        verdict=verdict(result.posterior.converged, findings),
        _inference=result,
        _seed=seed,
    )
