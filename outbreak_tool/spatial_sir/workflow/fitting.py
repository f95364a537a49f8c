"""`fit`, which takes an outbreak once through the stages: pose, infer, check, tabulate, report."""

import sys
import textwrap
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from spatial_sir.readers import InputError, Outbreak
from spatial_sir.workflow import checks, folders
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.methods import infer
from spatial_sir.workflow.fits.problem import pose
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.pages.names import checked_title, with_names
from spatial_sir.workflow.results import forecasts, netcdf, tables
from spatial_sir.workflow.results.changes import Previous
from spatial_sir.workflow.results.estimates import DRIFT_MEANINGS, source_in_words
from spatial_sir.workflow.results.outlook import HORIZON, Outlook
from spatial_sir.workflow.results.risk import LARGEST_THRESHOLD, Risk
from spatial_sir.workflow.results.state import to_store
from spatial_sir.workflow.results.stored import Stored
from spatial_sir.workflow.units import Period, figure, interval_name, within

MOST_JOBS = 1024


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(tables.Results):
    """A fitted outbreak. outbreak_tool/docs/fitting.md describes the tables' columns.

    Attributes:
        outbreak: The data, as given.
        posterior: The draws. Its site indices follow `outbreak.sites`.
        summary: A row for each parameter, with rates per reporting interval.
        by_site: A row for each site.
        by_time: Rt and new infections in each interval, by site and for the whole map (site "").
        forecast: Quantiles in the forecast hubs' layout; None unless asked for.
        nowcast: The same for the final values of the last counts; None if those are complete.
        risk: Each site's chance of reaching the threshold of cases, in each interval ahead.
        assumptions: What the fit takes for granted, in sentences.
        findings: Where the model does not hold, the gravest first.
        verdict: One judgement of convergence and fit.
    """

    _inference: Inference
    _seed: int
    _doubt: str = ""
    _title: str | None = None
    _threshold: int = 1
    _first_horizon: int = 1
    _previous: Previous | None = None

    @cached_property
    def _outlook(self) -> Outlook:
        horizon = HORIZON if self.forecast is None else self.forecast.horizon.nunique()
        return Outlook(self._inference, horizon)

    @cached_property
    def _risk(self) -> Risk:
        return Risk(self._outlook, self._threshold)

    @cached_property
    def risk(self) -> pd.DataFrame:
        return self._risk.table(self._first_horizon)

    @cached_property
    def _changes(self) -> dict[str, str]:
        return self._previous.answers(self.outbreak, self._outlook) if self._previous else {}

    @cached_property
    def _stored(self) -> Stored:
        return to_store(self.outbreak, self._outlook, "" if self._sound else self.verdict)

    def describe(self, width: int = 100) -> str:
        """Where the outbreak stands, then the estimates, the warnings and the verdict, as text."""
        wrap = partial(textwrap.fill, width=width, subsequent_indent="  ", break_on_hyphens=False)
        result = self._inference
        idle = [] if result.model.adjacency.nnz else ["phi"]
        shown = self.summary.drop([*DRIFT_MEANINGS, *result.retired, *idle], errors="ignore")
        table = shown[["mean", "sd", "lower95", "upper95"]].map(figure).rename_axis(None)
        rates = f"Rates are per {interval_name(self.outbreak)}."
        if result.drifts:
            rates += " They are those at first; the report has how they drifted."
        if result.credits_immunity and "reporting_rate" in shown.index:
            rates += " reporting_rate holds only if immunity alone slowed the outbreak."
        rates = f"{rates} {source_in_words(result)}".strip()
        answers = self._changes | self._outlook.answers(self._sound, self._risk.answer())
        lines = [wrap(f"{question} {answer}") for question, answer in answers.items()]
        lines += ["", table.to_string(col_space=9), wrap(rates), ""]
        notes = filter(
            None, (result.left_out, *result.notes, self._doubt, *self.posterior.warnings)
        )
        lines += [wrap(f"Note: {note}") for note in notes]
        for finding in self.findings:
            lines.append(wrap(f"Warning: {finding.text}"))
            lines += [wrap(f"  - {place}") for place in finding.first_places]
        return "\n".join([*lines, wrap(f"Verdict: {self.verdict}")])

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the report, the tables and the posterior in place of any earlier ones."""
        from spatial_sir.workflow.pages.fit import render  # matplotlib is slow to import

        contents = {
            "report.html": render(
                self, self._outlook, self._seed, self._title, self._risk, self._changes
            ),
            "summary.csv": self.summary.reset_index(),
            "by_site.csv": self.by_site.reset_index(),
            "by_time.csv": self.by_time,
            "posterior.nc": partial(netcdf.save_posterior, self._inference, self._seed),
            "forecast.csv": self.forecast,
            "nowcast.csv": self.nowcast,
            "risk.csv": self.risk,
            folders.STATE_FILE: self._stored.write,
        }
        return folders.write_files(Path(folder), contents)


def fit(
    outbreak: Outbreak,
    *,
    infectious_period: Period | None = None,
    forecast: int = 0,
    first_horizon: int = 1,
    target: str | None = None,
    location_column: str | None = None,
    samples: int = 0,
    threshold: int = 1,
    previous: str | Path | None = None,
    title: str | None = None,
    name_column: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Fit:
    """Fit the spatial SIR model and check it. Whatever is not given is estimated.

    Args:
        outbreak: From `read_outbreak`.
        infectious_period: Its mean, as in "7d", "1w", "36h", "1.5steps" or a timedelta.
        forecast: How many intervals to forecast.
        first_horizon, target, location_column: For a hub: its number for the next interval (0 or
            1), its name for the target, and the column of the site table with its location codes.
        samples: How many joint paths to add to the forecast and the nowcast.
        threshold: The count in an interval whose chance `risk` gives.
        previous: The folder of an earlier fit, to start from and to compare with.
        title, name_column: The report's heading, and the column of the site table with the names
            that it shows. The tables keep the sites' labels.
        jobs: How many cores to use; by default all. The results do not depend on it.

    Keyword Args:
        generation_time, generation_sd: Its mean and SD, in place of the two periods.
        latent_period: The mean time from infection to being infectious; by default none.
        delay: The mean time from infection to the date under which a case is counted.
        delay_sd: Its SD; by default half the mean.
        completeness: The shares of the last intervals' counts that are in, newest first.
        reporting_rate: The share of infections reported; "per-site" estimates one for each site.
        source, start, initial_infectious: Where, when and with how many the outbreak began.
        period_uncertainty: The SD of a prior on the log of the infectious period; by default 0.
        constant: True holds transmission constant, where it would drift over time and by site.
        coupling: "neighbours" spreads along the outbreak's links, "gravity" by position, and
            "none" uses no map.
        extra_noise: False stops transmission and reporting varying at random between intervals,
            and implies `constant`.
        imports: False stops infection arriving from outside.
        method: "filter", or the paper's "emulator", which implies `constant` and has no extra
            noise, imports or gravity.

    Raises:
        InputError: If the settings do not suit the data. The message gives the remedy.
    """
    if not isinstance(outbreak, Outbreak):
        raise TypeError("fit takes an Outbreak: use read_outbreak(counts, sites, edges=...)")
    within(forecast, "--forecast", 0, forecasts.LONGEST_FORECAST, whole=True)
    within(threshold, "--threshold", 1, LARGEST_THRESHOLD, whole=True)
    within(seed, "--seed", 0, 2**64, whole=True)
    title, outbreak = checked_title(title), with_names(outbreak, name_column)
    hub = forecasts.Hub.of(outbreak, first_horizon, target, location_column, samples)
    model = Settings(infectious_period=infectious_period, **settings)
    may_nowcast = outbreak.versions is not None or model.completeness is not None
    if hub != forecasts.NO_HUB and not (forecast or may_nowcast):
        raise InputError(
            "--first-horizon, --target, --location-column and --samples need --forecast STEPS."
        )
    jobs = joblib.cpu_count() if jobs is None else jobs
    within(jobs, "--jobs", 1, MOST_JOBS, whole=True)

    problem = pose(outbreak, model)
    earlier = None if previous is None else Previous.read(previous, problem)
    horizon = max(forecast, HORIZON)  # the summary says what comes next, asked for or not
    draws = netcdf.draws_wanted(problem.outbreak.counts.size)
    paths = forecasts.paths_wanted(outbreak, horizon, samples)
    start = earlier.posterior if earlier else None
    result = infer(problem, horizon, seed, progress, jobs, draws, paths, start_from=start)
    if progress:
        print("Checking the fit ...", file=sys.stderr, flush=True)
    assessed = assess(outbreak, result, seed, forecast, hub)
    return replace(assessed, _title=title, _threshold=threshold, _previous=earlier)


def assess(
    outbreak: Outbreak,
    result: Inference,
    seed: int,
    horizon: int = 0,
    hub: forecasts.Hub = forecasts.NO_HUB,
) -> Fit:
    """Check and tabulate what a method found, with a forecast of so many intervals."""
    forecast = None
    if horizon:
        paths = result.track.paths[:, :horizon]
        quantiles = forecasts.forecast_quantiles(outbreak, result.ahead[:horizon], paths)
        forecast = hub.forecast(result.outbreak, quantiles, paths)
    findings, posterior = checks.run_checks(result), result.posterior
    return Fit(
        outbreak=outbreak,
        posterior=posterior,
        summary=posterior.summary(),
        by_site=tables.by_site(result),
        by_time=tables.by_time(result),
        forecast=forecast,
        nowcast=None if result.nowcast is None else hub.nowcast(result.outbreak, result.nowcast),
        assumptions=result.assumptions,
        findings=findings,
        verdict=checks.verdict(posterior.converged, findings, result.settings.constant_flags),
        _inference=result,
        _seed=seed,
        _first_horizon=hub.first_horizon,
        _doubt=hub.doubt(outbreak),
    )
