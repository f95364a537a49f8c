"""`fit`, and its result."""

import sys
import textwrap
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from spatial_sir.inference import Posterior
from spatial_sir.readers import Outbreak, write_csv
from spatial_sir.workflow import checks, tables
from spatial_sir.workflow.folders import FIT_FILES, check_writable, replacing
from spatial_sir.workflow.methods import Inference, infer
from spatial_sir.workflow.problem import Settings, pose
from spatial_sir.workflow.units import Period, figure, interval_name, within

LONGEST_FORECAST = 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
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

    outbreak: Outbreak
    posterior: Posterior
    summary: pd.DataFrame
    by_site: pd.DataFrame
    forecast: pd.DataFrame | None
    assumptions: tuple[str, ...]
    findings: tuple[checks.Finding, ...]
    verdict: str
    _inference: Inference = field(repr=False)
    _seed: int

    def describe(self, width: int = 100) -> str:
        """The estimates, the warnings and the verdict, as text."""
        wrap = partial(textwrap.fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        table = self.summary[["mean", "sd", "lower95", "upper95"]].map(figure).rename_axis(None)
        source = self.by_site.source_probability
        lines = [
            table.to_string(col_space=9),
            wrap(
                f"Rates are per {interval_name(self.outbreak)}. The likeliest source is "
                f"{source.idxmax()} ({source.max():.0%})."
            ),
            "",
        ]
        notes = filter(None, (self._inference.problem.left_out, *self.posterior.warnings))
        lines += [wrap(f"Note: {note}") for note in notes]
        for finding in self.findings:
            lines.append(wrap(f"Warning: {finding.text}"))
            lines += [wrap(f"  - {place}") for place in finding.first_places]
        return "\n".join([*lines, wrap(f"Verdict: {self.verdict}")])

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the report, the tables and the posterior in place of any earlier ones."""
        from spatial_sir.workflow.report import render  # matplotlib is slow to import

        paths = [Path(folder, name) for name in FIT_FILES]
        check_writable(paths, "--out")
        with replacing(Path(folder), FIT_FILES) as scratch:
            (scratch / "report.html").write_bytes(render(self).encode(errors="backslashreplace"))
            write_csv(self.summary.reset_index(), scratch / "summary.csv")
            write_csv(self.by_site.reset_index(), scratch / "by_site.csv")
            tables.save_posterior(self._inference, scratch / "posterior.nc")
            if self.forecast is not None:
                write_csv(self.forecast, scratch / "forecast.csv")
        return [path for path in paths if path.exists()]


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

    Raises:
        InputError: If the settings do not suit the data. The message gives the remedy.
    """
    if not isinstance(outbreak, Outbreak):
        raise TypeError("fit takes an Outbreak: use read_outbreak(counts, sites, edges=...)")
    within(forecast, "--forecast", 0, LONGEST_FORECAST, whole=True)
    within(seed, "--seed", 0, 2**64, whole=True)
    settings = Settings(
        infectious_period=infectious_period,
        reporting_rate=reporting_rate,
        source=source,
        start=start,
        initial_infectious=initial_infectious,
        period_uncertainty=period_uncertainty,
        extra_noise=extra_noise,
        imports=imports,
        method=method,
    )
    say = partial(print, file=sys.stderr, flush=True) if progress else None
    return assess(outbreak, infer(pose(outbreak, settings), method, forecast, seed, say), seed)


def assess(outbreak: Outbreak, result: Inference, seed: int) -> Fit:
    """Check and tabulate what a method found."""
    findings = checks.run_checks(result)
    return Fit(
        outbreak=outbreak,
        posterior=result.posterior,
        summary=result.posterior.summary(),
        by_site=tables.by_site(result),
        forecast=tables.forecast(result),
        assumptions=result.problem.assumptions,
        findings=findings,
        verdict=checks.verdict(result.posterior.converged, findings),
        _inference=result,
        _seed=seed,
    )
