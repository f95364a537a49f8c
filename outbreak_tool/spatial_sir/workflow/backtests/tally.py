"""A backtest's jobs brought together: its tables, and what they show in words."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.model import Array
from spatial_sir.workflow.backtests.jobs import FORECASTERS, Forecast, Nowcast, Plan, Refit
from spatial_sir.workflow.backtests.origins import unsettled
from spatial_sir.workflow.backtests.risk import brier_table, brier_verdict
from spatial_sir.workflow.backtests.scores import SCORES
from spatial_sir.workflow.results.totals import groups_of, totals_of
from spatial_sir.workflow.units import labels, several

NEWEST_NOWCASTS = 5  # horizons that are printed and shown; scores.csv has all
NO_CASES_YET = "no_cases_yet_"  # begins the names of that class's columns in scores.csv


@dataclass(frozen=True, eq=False)
class Scores:
    """Values (forecaster, score, origin, horizon, location). A nowcast's horizons are 0 or less."""

    values: Array
    horizons: Array

    def at(self, locations: Sequence[int]) -> "Scores":
        return replace(self, values=self.values[..., locations])

    @cached_property
    def scored(self) -> Array:
        """Whether a cell (origin, horizon, location) has a count, and a forecast from both."""
        return np.isnan(self.values[:, SCORES.index("wis")]).sum(axis=0) == 0

    def mean(self, name: str, over: int | tuple[int, ...]) -> Array:
        """A score (forecaster, ...), averaged over some axes of `scored`; NaN with no cell."""
        with np.errstate(invalid="ignore"):
            totals = [s.sum(over, where=self.scored) for s in self.values[:, SCORES.index(name)]]
            return np.array(totals) / self.scored.sum(over)

    @property
    def table(self) -> pd.DataFrame:
        """The means by forecaster and horizon."""
        levels = [FORECASTERS, self.horizons]
        rows = pd.MultiIndex.from_product(levels, names=["forecaster", "horizon"])
        return pd.DataFrame({n: self.mean(n, (0, 2)).ravel() for n in SCORES}, rows).reset_index()

    @property
    def leads(self) -> Array:
        """Whether the model's log score beats the baseline's, at each horizon that was scored."""
        model, baseline = self.mean("log_score", (0, 2))
        return (model < baseline)[self.scored.any(axis=(0, 2))]

    @property
    def verdict(self) -> str:
        """On forecasts."""
        if not self.scored.any():
            return "No forecast has a count to be scored against."
        wins, horizons = self.leads.sum(), len(self.leads)
        where = f"{wins} of the {horizons} horizons"
        if wins in (0, horizons):
            where = "every horizon" if wins else "no horizon"
            if horizons < len(self.horizons):
                where += " that has counts"
        doubt = "" if self.is_clear else ", but the difference could be chance"
        return (
            f"By the log score, the model beat repeating the last value at {where}{doubt}. "
            f"{self.held}"
        )

    @property
    def is_clear(self) -> bool:
        """Whether the mean log scores at the first horizon differ at the 5% level, by origins.

        Further ahead the origins' errors overlap, and so are not independent.
        """
        model, baseline = self.mean("log_score", 2)[..., self.scored.any(axis=(0, 2)).argmax()]
        leads = (baseline - model)[np.isfinite(baseline - model)]
        if len(leads) < 2:
            return False
        return bool(abs(leads.mean()) > stats.t.isf(0.025, len(leads) - 1) * stats.sem(leads))

    @property
    def held(self) -> str:
        covered = self.mean("coverage95", (0, 2))[0]
        shares = dict.fromkeys(f"{share:.0%}" for share in (np.nanmin(covered), np.nanmax(covered)))
        return f"Its 95% intervals held {' to '.join(shares)} of the counts."


@dataclass(frozen=True, eq=False)
class Tally:
    """What was asked for and what came of it, each list in order of origin."""

    plan: Plan
    refit_every: int
    refits: list[Refit]
    forecasts: list[Forecast]
    nowcasts: list[Nowcast]

    @property
    def origins(self) -> Array:
        return np.array([forecast.origin for forecast in self.forecasts])

    @cached_property
    def ahead(self) -> Scores:
        values = np.stack([forecast.scores for forecast in self.forecasts], axis=2)
        return Scores(values, 1 + np.arange(self.plan.horizon))

    @cached_property
    def behind(self) -> Scores | None:
        """The nowcasts' scores, if there were any. Not all need go back equally far."""
        if not self.nowcasts:
            return None
        ages = max(nowcast.scores.shape[2] for nowcast in self.nowcasts)
        shape = len(FORECASTERS), len(SCORES), len(self.nowcasts), ages, self.ahead.values.shape[-1]
        values = np.full(shape, np.nan)
        for k, nowcast in enumerate(self.nowcasts):
            values[:, :, k, : nowcast.scores.shape[2]] = nowcast.scores
        return Scores(values[:, :, :, ::-1], np.arange(1 - ages, 1))

    @cached_property
    def sites(self) -> Scores:
        return self.ahead.at(self.scopes["the sites"])

    @cached_property
    def no_cases_yet(self) -> Scores:
        """The sites' scores where only zeros came before the origin, and NaN elsewhere."""
        counts = self.plan.outbreak.counts
        counted, cases = (~np.isnan(counts)).cumsum(axis=0), np.nancumsum(counts, axis=0)
        empty = ((counted > 0) & (cases == 0))[self.origins - 1, None]
        return replace(self.sites, values=np.where(empty, self.sites.values, np.nan))

    @property
    def new_sites(self) -> str:
        """How well the forecasts for sites with no cases yet did; empty if there were none."""
        scores = self.no_cases_yet
        if not (numbers := scores.scored.sum(axis=(0, 2))).any():
            return ""
        held = zip(scores.horizons, scores.mean("coverage95", (0, 2))[0], numbers, strict=True)
        model, baseline = scores.mean("log_score", (0, 1, 2))
        return (
            "At sites with no cases yet, the 95% intervals held "
            + ", ".join(f"{share:.0%} of {n:,} counts at horizon {h}" for h, share, n in held if n)
            + f". The log score there was {model:.3f}, against {baseline:.3f} for the last value."
        )

    @property
    def scopes(self) -> dict[str, Sequence[int]]:
        """The locations whose scores are averaged together, by what to call them."""
        outbreak = self.plan.outbreak
        sites, groups = len(outbreak.sites), len(groups_of(outbreak))
        scopes: dict[str, Sequence[int]] = {"the sites": range(sites)}
        if groups:
            scopes["the groups"] = range(sites, sites + groups)
        if outbreak.total is not None:
            scopes[f"the total ({outbreak.total})"] = [sites + groups]
        return scopes

    def table(self, locations: Sequence[int]) -> pd.DataFrame:
        """The mean scores at some locations, of any nowcasts and of the forecasts."""
        parts = [scores.at(locations).table for scores in (self.behind, self.ahead) if scores]
        rows = pd.concat(parts).sort_values("forecaster", ascending=False, kind="stable")
        return rows.reset_index(drop=True)

    @property
    def score_table(self) -> pd.DataFrame:
        """The sites' means, followed by each total's own, which the column `location` names.

        The sites' rows end with the number and the means of the forecasts where no case had come.
        """
        sites, totals = len(self.plan.outbreak.sites), totals_of(self.plan.outbreak)
        table = self.table(range(sites))
        own = [self.table([sites + j]).assign(location=label) for j, label in enumerate(totals)]
        if own:
            table = table.assign(location="")
        new = self.no_cases_yet.table.set_index(keys := ["forecaster", "horizon"])
        numbers = np.tile(self.no_cases_yet.scored.sum(axis=(0, 2)), len(FORECASTERS))
        new.insert(0, "forecasts", pd.array(numbers, dtype="Int64"))
        return pd.concat([table.join(new.add_prefix(NO_CASES_YET), keys), *own], ignore_index=True)

    @cached_property
    def risk_table(self) -> pd.DataFrame:
        made = [forecast.risk for forecast in self.forecasts if forecast.risk is not None]
        return brier_table(made, self.plan.threshold, self.plan.horizon)

    @property
    def risk_verdict(self) -> str:
        return brier_verdict(self.risk_table)

    @property
    def refit_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.refits).round({"seconds": 2})
        table.insert(0, "time", self.plan.outbreak.times[table.pop("origin").to_numpy()])
        return table

    def verdict(self, locations: Sequence[int]) -> str:
        """On the forecasts at some locations, and on the nowcasts of the newest interval."""
        text = self.ahead.at(locations).verdict
        if self.behind and (behind := self.behind.at(locations)).scored[:, -1].any():
            model, stood = behind.mean("wis", (0, 2))[:, -1]
            text += (
                f" Its nowcasts of the newest count had a WIS of {model:,.1f}, against "
                f"{stood:,.1f} for the count as it stood, and their 95% intervals held "
                f"{behind.mean('coverage95', (0, 2))[0, -1]:.0%}."
            )
        return text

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
        counted = ~np.isnan(self.sites.values[FORECASTERS.index("last_value"), 0])
        if not (lost := counted & ~self.sites.scored).any():
            return ""
        first = labels(self.plan.outbreak)[self.origins[lost.any(axis=(1, 2))][0]]
        return (
            f"The model failed to give {lost.sum():,} of {counted.sum():,} forecasts, the first "
            f"at the origin {first}. Those are left out of both forecasters' scores, which may "
            "flatter the model."
        )

    @cached_property
    def hindsight(self) -> str:
        """Whether the forecasts rest on the counts as they then stood."""
        outbreak = self.plan.outbreak
        if outbreak.versions is None:
            return (
                "The counts are taken as they now stand. If they were revised after they were "
                "first reported, forecasts made at the time would have done worse than these."
            )
        text = "Each origin saw the counts as they then stood, and is scored on the last version."
        if warning := unsettled(outbreak, self.plan.settings):
            text += f" {warning}"
        if skipped := len(outbreak.times) - self.origins[0] - len(self.origins):
            text += f" {several(skipped, 'later origin')} had no version, and so no forecast."
        return text
