"""A backtest's jobs brought together: its tables, and what they show in words."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.backtests.jobs import FORECASTERS, Forecast, Refit
from spatial_sir.workflow.backtests.scores import SCORES
from spatial_sir.workflow.fits.problem import Settings
from spatial_sir.workflow.units import several


@dataclass(frozen=True, eq=False)
class Results:
    """What was asked for and what came of it, with the refits and forecasts in order of origin."""

    outbreak: Outbreak
    settings: Settings
    seed: int
    refit_every: int
    refits: list[Refit]
    forecasts: list[Forecast]

    @property
    def origins(self) -> Array:
        return np.array([forecast.origin for forecast in self.forecasts])

    @cached_property
    def _scores(self) -> Array:
        """(forecaster, score, origin, horizon, site)."""
        return np.stack([forecast.scores for forecast in self.forecasts], axis=2)

    @cached_property
    def scored(self) -> Array:
        """Whether a cell (origin, horizon, site) has a count, and a forecast from both."""
        return np.isnan(self._scores).sum(axis=(0, 1)) == 0

    def mean(self, name: str, over: int | tuple[int, ...]) -> Array:
        """A score (forecaster, ...), averaged over some axes of `scored`; NaN with no cell."""
        with np.errstate(invalid="ignore"):
            totals = [s.sum(over, where=self.scored) for s in self._scores[:, SCORES.index(name)]]
            return np.array(totals) / self.scored.sum(over)

    @property
    def score_table(self) -> pd.DataFrame:
        horizons = range(1, self.scored.shape[1] + 1)
        rows = pd.MultiIndex.from_product([FORECASTERS, horizons], names=["forecaster", "horizon"])
        return pd.DataFrame({n: self.mean(n, (0, 2)).ravel() for n in SCORES}, rows).reset_index()

    @property
    def refit_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.refits).round({"seconds": 2})
        table.insert(0, "time", self.outbreak.times[table.pop("origin").to_numpy()])
        return table

    @property
    def leads(self) -> Array:
        """Whether the model's log score beats the baseline's, at each horizon that was scored."""
        model, baseline = self.mean("log_score", (0, 2))
        return (model < baseline)[self.scored.any(axis=(0, 2))]

    @property
    def verdict(self) -> str:
        if not self.scored.any():
            return "No forecast has a count to be scored against."
        wins, horizons = self.leads.sum(), len(self.leads)
        where = f"{wins} of the {horizons} horizons"
        if wins in (0, horizons):
            where = "every horizon" if wins else "no horizon"
            if horizons < self.scored.shape[1]:
                where += " that has counts"
        covered = self.mean("coverage95", (0, 2))[0]
        shares = dict.fromkeys(f"{share:.0%}" for share in (np.nanmin(covered), np.nanmax(covered)))
        return (
            f"By the log score, the model beat repeating the last value at {where}. Its 95% "
            f"intervals held {' to '.join(shares)} of the counts."
        )

    @property
    def fits(self) -> str:
        n = Counter(refit.status for refit in self.refits)
        scored = " Unconverged fits are scored with the rest." if n["unconverged"] else ""
        return (
            f"Of {several(n.total(), 'fit')}, {n['converged']} converged, {n['unconverged']} did "
            f"not and {n['failed']} failed.{scored}"
        )

    @property
    def gaps(self) -> str:
        """What the scores leave out for want of a forecast; empty if nothing."""
        counted = ~np.isnan(self._scores[FORECASTERS.index("last_value"), 0])
        if not (lost := counted & ~self.scored).any():
            return ""
        first = self.outbreak.times.astype(str)[self.origins[lost.any(axis=(1, 2))][0]]
        return (
            f"The model failed to give {lost.sum():,} of {counted.sum():,} forecasts, the first "
            f"at the origin {first}. Those are left out of both "
            "forecasters' scores, which may flatter the model."
        )
