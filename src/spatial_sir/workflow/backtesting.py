"""`backtest`: how well the model would have forecast an outbreak, and its result."""

import textwrap
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from spatial_sir.readers import MAX_STEPS, InputError, Outbreak, parse_time
from spatial_sir.workflow import cluster, folders
from spatial_sir.workflow.backtests.jobs import Forecast, Refit, before, run_job
from spatial_sir.workflow.backtests.tally import Results
from spatial_sir.workflow.fits.problem import Settings
from spatial_sir.workflow.fits.window import FEWEST_INTERVALS
from spatial_sir.workflow.results.forecasts import LONGEST_FORECAST, Hub
from spatial_sir.workflow.units import Period, figure, within


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest:
    """Rolling forecasts and their scores. docs/backtesting.md describes the tables' columns.

    Attributes:
        forecast: Quantiles in the forecast hubs' layout, for every origin.
        scores: Mean scores by forecaster and horizon.
        refits: A row for each attempt to fit, with its outcome and its seconds.
    """

    forecast: pd.DataFrame
    scores: pd.DataFrame
    refits: pd.DataFrame
    _results: Results

    def describe(self, width: int = 100) -> str:
        """The scores, the comparison with the baseline and how the fits went, as text."""
        results, seconds = self._results, self.refits.seconds[self.refits.status != "failed"]
        times = (
            f"A fit took {figure(seconds.median(), 2)} s at the median, and "
            f"{figure(seconds.max(), 2)} s at most."
        )
        paragraphs = [results.verdict, f"{results.fits} {times}", results.gaps]
        table = self.scores.to_string(index=False, float_format="{:.3f}".format, na_rep="")
        wrapped = (textwrap.fill(text, width) for text in paragraphs if text)
        return "\n".join([table, "", *wrapped])

    __repr__ = describe

    def save(self, folder: str | Path) -> list[Path]:
        """Write the report and the tables in place of any earlier ones."""
        from spatial_sir.workflow.pages.backtest import render  # matplotlib is slow to import

        contents = render(self._results), self.forecast, self.scores, self.refits
        files = dict(zip(folders.BACKTEST_FILES, contents, strict=True))
        return folders.write_files(Path(folder), files)


def backtest(
    outbreak: Outbreak,
    *,
    infectious_period: Period,
    from_time: str | int | date | None = None,
    refit_every: int = 4,
    forecast: int = 4,
    first_horizon: int = 1,
    target: str | None = None,
    location_column: str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> Backtest:
    """Forecast each interval from those before it, and score that beside repeating the last value.

    Args:
        outbreak, infectious_period, first_horizon, target, location_column: As for `fit`.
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
    within(seed, "--seed", 0, 2**64, whole=True)
    hub = Hub.of(outbreak, first_horizon, target, location_column)
    model = Settings(infectious_period=infectious_period, **settings)
    origins = range(_first_origin(outbreak, from_time), len(outbreak.times))

    # The longest series go first, so that no worker is left with a slow one at the end.
    blocks = [origins[i : i + refit_every] for i in range(0, len(origins), refit_every)][::-1]
    light = replace(outbreak, areas=None)
    refits: list[Refit] = []
    forecasts: list[Forecast] = []
    with cluster.workers(1 if len(blocks) == 1 and jobs is None else jobs, scheduler):
        finished = joblib.Parallel(return_as="generator", batch_size=1)(
            joblib.delayed(run_job)(light, model, block, forecast, seed) for block in blocks
        )
        bar = tqdm(finished, "Fitting", len(blocks), unit="fit", smoothing=0, disable=not progress)
        for attempts, made in bar:
            refits, forecasts = attempts + refits, made + forecasts
    if all(refit.status == "failed" for refit in refits):
        raise InputError(refits[-1].message)

    results = Results(outbreak, model, seed, refit_every, refits, forecasts)
    tables = [hub.table(before(outbreak, f.origin), f.quantiles) for f in forecasts]
    return Backtest(
        forecast=pd.concat(tables, ignore_index=True),
        scores=results.score_table,
        refits=results.refit_table,
        _results=results,
    )


def _first_origin(outbreak: Outbreak, from_time: str | int | date | None) -> int:
    """The position of the interval that holds `from_time`."""
    times, labels = outbreak.times, outbreak.times.astype(str)
    if len(times) <= FEWEST_INTERVALS:
        raise InputError(
            f"The counts cover {len(times)} intervals, and a backtest needs {FEWEST_INTERVALS} to "
            "fit and one more to forecast. Give a longer series, or finer intervals."
        )
    if from_time is None:
        return max(len(times) // 2, FEWEST_INTERVALS)
    time = parse_time(from_time, name="--from")
    if isinstance(time, pd.Timestamp) == (outbreak.interval_days is not None):
        starts = times.append(outbreak.future_times(1))
        origin = int(np.sum(starts <= time)) - 1
        if FEWEST_INTERVALS <= origin < len(times):
            return origin
    raise InputError(
        f"--from must be a {'step' if outbreak.interval_days is None else 'date'} from "
        f"{labels[FEWEST_INTERVALS]} to {labels[-1]}, so that there are {FEWEST_INTERVALS} "
        f"intervals to fit and one to forecast; not {str(time).removesuffix(' 00:00:00')}."
    )
