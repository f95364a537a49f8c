"""What an epidemiologist asks first: is it growing, where, how sure are we, and what comes next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.units import duration, interval_name, percent, several, when, whole_weeks

LIKELY, VERY_LIKELY = 0.75, 0.95
HORIZON = 4  # intervals that are looked ahead if no forecast is asked for
ENOUGH_CASES = 5  # recent ones, for a site to be ranked: with fewer, its Rt is mostly the map's
_NAMED = 3  # sites in an answer


@dataclass(frozen=True, eq=False)
class Outlook:
    """The end of a fitted outbreak, and the `horizon` intervals after it."""

    result: Inference
    horizon: int

    @property
    def recent(self) -> int:
        """How many intervals count as recent: two generations, and at least two intervals."""
        outbreak = self.result.outbreak
        return min(whole_weeks(max(2 * self.result.generation, 2), outbreak), len(outbreak.times))

    @property
    def lately(self) -> str:
        return f"the last {several(self.recent, interval_name(self.result.outbreak))}"

    @property
    def ahead(self) -> Predictive:
        return self.result.ahead[: self.horizon]

    @cached_property
    def total_ahead(self) -> Array:
        """The median and 95% limits (3, horizon) of the cases at all sites."""
        return total_cases(self.ahead)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By site: the latest `rt`, its `lower` and `upper` limits, the `chance` that it is above
        1, and the `recent` cases (NaN if every recent count is missing)."""
        counts = pd.DataFrame(self.result.outbreak.counts[-self.recent :])
        draws = self.result.track.reproduction[:, -1]
        table = pd.DataFrame(interval(draws).T, columns=["rt", "lower", "upper"])
        return table.assign(chance=(draws > 1).mean(axis=0), recent=counts.sum(min_count=1))

    @cached_property
    def growing(self) -> list[int]:
        """The sites with enough recent cases where Rt is probably above 1, the highest first."""
        sites = self.sites[(self.sites.chance >= LIKELY) & (self.sites.recent >= ENOUGH_CASES)]
        return list(sites.sort_values("rt", ascending=False, kind="stable").index)

    def answers(self, sound: bool) -> dict[str, str]:
        """The questions, with their answers. `sound` is whether the fit passed its checks."""
        answers = {
            "Is it growing?": self._trend(),
            "Where?": self._places() if len(self.sites) > 1 else "",
            "How sure are we?": self._certainty(sound),
            "What comes next?": self._next(),
            "How many were infected?": self._infected(),
        }
        return {question: answer for question, answer in answers.items() if answer}

    def _trend(self) -> str:
        result, outbreak = self.result, self.result.outbreak
        draws = result.reproduction[:, -1]
        chance, (middle, low, high) = (draws > 1).mean(), interval(draws)
        date = when(outbreak, [-1])
        if outbreak.interval_days not in (None, 1):
            date = f"the {interval_name(outbreak)} from {date}"
        rt = f"Rt is {middle:.2f} (95% interval {low:.2f} to {high:.2f}) for {date}."
        if self.sites.recent.isna().all():
            return f"Too long without counts to tell: there are none for {self.lately}. {rt}"
        if not self.sites.recent.any():
            return f"No: no case was reported in {self.lately}. {rt}"
        if max(chance, 1 - chance) < LIKELY:
            return f"It could be growing or shrinking. {rt}"
        side = " not" if chance < 0.5 else ""
        if max(chance, 1 - chance) < VERY_LIKELY:
            return f"Probably{side}. {rt}"
        rate = growth_rate(middle, 1 / np.median(result.draws("eta")), result.model.latent_period)
        pace = f"{'double' if rate > 0 else 'halve'} in about "
        pace += duration(np.log(2) / max(abs(rate), 1e-9), outbreak, digits=2)
        return f"Very probably{side}. {rt} If it stayed there, infections would {pace}."

    def _places(self) -> str:
        sites, names = self.sites, self.result.outbreak.sites
        active = sites[sites.recent > 0]
        if active.empty:
            return ""
        sides = active.chance >= LIKELY, active.chance <= 1 - LIKELY
        above, below = (several(side.sum(), "site") if side.any() else "none" for side in sides)
        text = (
            f"{len(active):,} of the {len(sites):,} sites had cases in {self.lately}. Among "
            f"them, Rt is probably above 1 at {above}, and probably below 1 at {below}."
        )
        if fastest := self.growing[:_NAMED]:
            text += f" Growing fastest: {some(f'{names[i]} ({sites.rt[i]:.2f})' for i in fastest)}."
        most = active.recent.nlargest(_NAMED).items()
        return f"{text} Most cases: {some(f'{names[i]} ({cases:,.0f})' for i, cases in most)}."

    def _certainty(self, sound: bool) -> str:
        if not sound:
            return (
                "Not sure: the fit failed its checks, so the truth may lie outside its intervals."
            )
        chance = chance_in_words((self.result.reproduction[:, -1] > 1).mean())
        caveat = (
            "the infectious period is right and the latest counts are complete"
            if self.result.drifts
            else "transmission has been constant, so that only immunity has changed Rt"
        )
        return f"The chance that Rt is above 1 is {chance}, provided that {caveat}."

    def _next(self) -> str:
        if not self.total_ahead.size or not np.isfinite(self.total_ahead).all():
            return ""
        unit, last = interval_name(self.result.outbreak), self.result.outbreak.counts[-1]
        first, final = (
            "{:,.0f} ({:,.0f} to {:,.0f})".format(*self.total_ahead[:, h]) for h in (0, -1)
        )
        text = f"Reported cases at all sites: {first} in the next {unit}"
        if self.horizon > 1:
            text += f", and {final} in the {unit} that is {self.horizon} ahead"
        if self.result.drifts:
            text += ", allowing for Rt to change"
        if np.isnan(last).all():
            return f"{text}."
        missing = int(np.isnan(last).sum())
        gaps = f", with no count from {several(missing, 'site')}" if missing else ""
        return f"{text}. The last {unit} had {np.nansum(last):,.0f}{gaps}."

    def _infected(self) -> str:
        limits = interval(self.result.attack_rate)
        people = "of the population"
        if self.result.wanes:
            people += ", counting repeat infections"
        if self.result.scale_unknown:
            return (
                f"Anywhere from {percent(limits[1])} to {percent(limits[2])} {people}. These "
                "counts cannot tell a change in transmission from growing immunity, so they leave "
                "the share of infections reported open. If you know it, give --reporting-rate."
            )
        middle, low, high = (percent(share, 3) for share in limits)
        basis = "if the reporting rate given is right"
        if self.result.unknowns.reporting_rate != "known":
            basis = "if it is immunity that slowed the outbreak. Compare it with any serosurvey"
        return f"{middle} ({low} to {high}) {people}, {basis}."


def total_cases(predictive: Predictive, counted: Array | bool = True) -> Array:
    """The median and 95% limits (3, time) of the sum over the `counted` cells (time, site).

    What sites share differs between the components, and within one they are independent.
    """
    mean, variance = (
        moment.sum(axis=2, keepdims=True, where=counted, initial=SMALLEST_MEAN)
        for moment in (predictive.mean, predictive.variance)
    )
    with np.errstate(all="ignore"):  # where the equations fail, the value is NaN
        return Predictive(mean, variance).quantile([0.5, 0.025, 0.975])[..., 0]


def growth_rate(number: float, infectious: float, latent: float) -> float:
    """The r that solves (1 + r infectious) (1 + r latent) = number, given the mean periods."""
    both = infectious + latent
    return 2 * (number - 1) / (both + np.sqrt(both**2 + 4 * infectious * latent * (number - 1)))


def chance_in_words(chance: float) -> str:
    """To the nearest 5%, which is all that the draws support."""
    if not 1 - VERY_LIKELY < chance < VERY_LIKELY:
        return "over 95%" if chance > 0.5 else "under 5%"
    return f"about {round(20 * chance) / 20:.0%}"
