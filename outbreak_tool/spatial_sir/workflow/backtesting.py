"""`backtest`: how well the model would have forecast an outbreak, and its result."""

import textwrap
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import joblib
import pandas as pd
from tqdm.auto import tqdm

from spatial_sir import cluster
from spatial_sir.readers import MAX_STEPS, InputError, Outbreak
from spatial_sir.workflow import folders
from spatial_sir.workflow.backtests.jobs import Plan, run_job
from spatial_sir.workflow.backtests.origins import origins_from
from spatial_sir.workflow.backtests.tally import NEWEST_NOWCASTS, Tally
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.pages.names import checked_title, with_names
from spatial_sir.workflow.results.forecasts import LONGEST_FORECAST, Hub, paths_wanted
from spatial_sir.workflow.results.risk import LARGEST_THRESHOLD
from spatial_sir.workflow.results.totals import totals_of
from spatial_sir.workflow.units import Period, figure, within


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest:
    """Rolling forecasts and their scores. outbreak_tool/docs/backtesting.md has the columns.

    Attributes:
        forecast: Quantiles in the forecast hubs' layout, for every origin.
        scores: Mean scores by forecaster and horizon.
        refits: A row for each attempt to fit, with its outcome and its seconds.
        risk_scores: Mean Brier scores of the chance of reaching the threshold.
        nowcast: Like `forecast`, for the last intervals before each origin; None without versions.
    """

    forecast: pd.DataFrame
    scores: pd.DataFrame
    refits: pd.DataFrame
    _results: Tally
    nowcast: pd.DataFrame | None = None
    _doubt: str = ""
    _title: str | None = None

    @property
    def risk_scores(self) -> pd.DataFrame:
        return self._results.risk_table

    def describe(self, width: int = 100) -> str:
        """The scores, the comparison with the baseline and how the fits went, as text."""
        tally, seconds = self._results, self.refits.seconds[self.refits.status != "failed"]
        wrap, lines = partial(textwrap.fill, width=width), []
        for name, locations in tally.scopes.items():
            if len(tally.scopes) > 1:
                lines.append(f"For {name}:")
            table = tally.table(locations)
            table = table[table.horizon > -NEWEST_NOWCASTS]
            lines += [table.to_string(index=False, float_format="{:.3f}".format, na_rep=""), ""]
            lines += [wrap(tally.verdict(locations)), ""]
        times = (
            f"A fit took {figure(seconds.median(), 2)} s at the median, and "
            f"{figure(seconds.max(), 2)} s at most."
        )
        notes = (
            tally.new_sites,
            tally.risk_verdict,
            f"{tally.fits} {times}",
            tally.gaps,
            tally.hindsight,
            self._doubt,
        )
        return "\n".join([*lines, *map(wrap, filter(None, notes))])

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the report and the tables in place of any earlier ones."""
        from spatial_sir.workflow.pages.backtest import render  # matplotlib is slow to import

        files = {
            "report.html": render(self._results, self._title),
            "forecast.csv": self.forecast,
            "nowcast.csv": self.nowcast,
            "scores.csv": self.scores,
            "refits.csv": self.refits,
            "risk_scores.csv": self.risk_scores,
        }
        return folders.write_files(Path(folder), files)


def backtest(
    outbreak: Outbreak,
    *,
    infectious_period: Period | None = None,
    from_time: str | int | date | None = None,
    refit_every: int = 4,
    forecast: int = 4,
    first_horizon: int = 1,
    target: str | None = None,
    location_column: str | None = None,
    samples: int = 0,
    threshold: int = 1,
    title: str | None = None,
    name_column: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Backtest:
    """Forecast each interval from those before it, and score that beside repeating the last value.

    An outbreak with versions is forecast and nowcast as it stood, and scored on its last version.

    Args:
        outbreak, infectious_period, first_horizon, target, location_column, samples: As for `fit`.
        threshold, title, name_column: Likewise.
        from_time: The first interval forecast; by default the first of the second half.
        refit_every: How many origins share one fit of the parameters. Each takes in the new counts.
        forecast: How many intervals to forecast from each origin.
        jobs: How many fits run at once; by default one a core.
        scheduler: The address of a Dask scheduler, whose workers then run the fits.
        settings: The other keywords of `fit` that shape the model, such as `constant`.

    Raises:
        InputError: If the settings do not suit the data, or no origin can be fitted.
    """
    if not isinstance(outbreak, Outbreak):
        raise TypeError("backtest takes an Outbreak: use read_outbreak(counts, sites, edges=...)")
    within(forecast, "--forecast", 1, LONGEST_FORECAST, whole=True)
    within(refit_every, "--refit-every", 1, MAX_STEPS, whole=True)
    within(threshold, "--threshold", 1, LARGEST_THRESHOLD, whole=True)
    within(seed, "--seed", 0, 2**64, whole=True)
    title, outbreak = checked_title(title), with_names(outbreak, name_column)
    hub = Hub.of(outbreak, first_horizon, target, location_column, samples)
    model = Settings(infectious_period=infectious_period, **settings)
    origins = origins_from(outbreak, from_time)
    paths = paths_wanted(outbreak, forecast, samples, len(origins))
    paths = paths if samples or totals_of(outbreak) else 0
    plan = Plan(replace(outbreak, areas=None), model, hub, forecast, paths, seed, threshold)

    # The longest series go first, so that no worker is left with a slow one at the end.
    blocks = [origins[i : i + refit_every] for i in range(0, len(origins), refit_every)][::-1]
    with cluster.workers(1 if len(blocks) == 1 and jobs is None else jobs, scheduler):
        finished = joblib.Parallel(return_as="generator", batch_size=1)(
            joblib.delayed(run_job)(plan, block) for block in blocks
        )
        bar = tqdm(finished, "Fitting", len(blocks), unit="fit", smoothing=0, disable=not progress)
        in_order = list(bar)[::-1]
    refits, forecasts, nowcasts = (list(chain(*parts)) for parts in zip(*in_order, strict=True))
    if all(refit.status == "failed" for refit in refits):
        raise InputError(refits[-1].message)

    tally = Tally(plan, refit_every, refits, forecasts, nowcasts)
    return Backtest(
        forecast=pd.concat([made.table for made in forecasts], ignore_index=True),
        nowcast=pd.concat([n.table for n in nowcasts], ignore_index=True) if nowcasts else None,
        scores=tally.score_table,
        refits=tally.refit_table,
        _results=tally,
        _doubt=hub.doubt(outbreak),
        _title=title,
    )
