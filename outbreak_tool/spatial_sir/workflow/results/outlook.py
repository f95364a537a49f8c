"""What an epidemiologist asks first: is it growing, where, how sure are we, and what comes next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.results.forecasts import path_quantiles
from spatial_sir.workflow.units import duration, interval_name, percent, several, when, whole_weeks

LIKELY, VERY_LIKELY = 0.75, 0.95
HORIZON = 4  # intervals that are looked ahead if no forecast is asked for
ENOUGH_CASES = 5  # recent ones, for a site to be ranked: with fewer, its Rt is mostly the map's
NOTICEABLE = 0.05  # odd counts or imports that move Rt by a smaller share go unmentioned
MOST_IMPORTED = 0.9  # of the latest infections; where there are hardly any, the share is unstable
_NAMED = 3  # sites in an answer
_ANSWERS = {
    2: "Very probably",
    1: "Probably",
    0: "It could be growing or shrinking",
    -1: "Probably not",
    -2: "Very probably not",
}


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
    def _reported(self) -> Array:
        """The counts (time, site), with NaN for zeros that stand for no report."""
        return np.where(self.result.surveillance.gaps.missing, np.nan, self.result.outbreak.counts)

    @property
    def lately(self) -> str:
        return f"the last {several(self.recent, interval_name(self.result.outbreak))}"

    @property
    def ahead(self) -> Predictive:
        return self.result.ahead[: self.horizon]

    @cached_property
    def total_ahead(self) -> Array:
        """The median and 95% limits (3, horizon) of the cases at all sites."""
        paths = self.result.track.paths[:, : self.horizon]
        return path_quantiles(paths.sum(axis=2), [0.5, 0.025, 0.975])

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By site: the latest `rt`, its `lower` and `upper` limits, the `chance` that it is above
        1, and the `recent` cases (NaN if every recent count is missing)."""
        counts = pd.DataFrame(self._reported[-self.recent :])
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
            "Is it growing?": self.trend(),
            "Where?": self._places() if len(self.sites) > 1 else "",
            "How sure are we?": self._certainty(sound),
            "What is still to come?": self._late(),
            "What comes next?": self._next(),
            "How many were infected?": self._infected(),
        }
        return {question: answer for question, answer in answers.items() if answer}

    @cached_property
    def imported(self) -> Array:
        """The share (draw,) of the latest infections that come from outside, if noticeable."""
        result = self.result
        share = result.imported[:, -1] / (result.track.infections[:, -1].sum(axis=1) + 1)
        return np.minimum(share, MOST_IMPORTED) if np.median(share) > NOTICEABLE else 0 * share

    @cached_property
    def renewal(self) -> Array:
        """New infections for each recovery, (draw,): the latest Rt, but counting imports too.

        Where those are many, the outbreak can grow while Rt is below 1.
        """
        return self.result.reproduction[:, -1] / (1 - self.imported)

    @cached_property
    def imputations(self) -> list[slice]:
        """The draws with every count; then those without the odd ones, if these matter."""
        imputations = self.result.imputations
        answers = {_answer(self.renewal[draws]) for draws in imputations}
        middles = np.log([np.median(self.renewal[draws]) for draws in imputations])
        return [slice(None)] if len(answers) == 1 and np.ptp(middles) < NOTICEABLE else imputations

    def trend(self) -> str:
        """The answer to "Is it growing?"."""
        result, outbreak = self.result, self.result.outbreak
        last = range(len(outbreak.times))[-1:]
        rt = f"Rt is {_rt(result.reproduction[:, -1])} for {_dated(outbreak, last)}."
        if self.sites.recent.isna().all():
            return f"Too long without counts to tell: there are none for {self.lately}. {rt}"
        if not self.sites.recent.any():
            return f"No: no case was reported in {self.lately}. {rt}"
        if self.imported.any():
            rt += (
                f" That leaves out the {np.median(self.imported):.0%} of infections that are put "
                f"down to imports; counting them, it is {_rt(self.renewal)}."
            )
        # The answer is no stronger than the weakest imputation's.
        answers = [_answer(self.renewal[draws]) for draws in self.imputations]
        answer = min(answers, key=abs) if min(answers) * max(answers) > 0 else 0
        if len(answers) > 1:
            return f"{_ANSWERS[answer]}. {rt} {self._doubt()}"
        aside = (
            "" if result.surveillance.odd is None else f" {self._odd()} Rt hardly rests on them."
        )
        if abs(answer) < 2:
            return f"{_ANSWERS[answer]}. {rt}{aside}"
        infectious = 1 / np.median(result.draws("eta"))
        rate = growth_rate(float(np.median(self.renewal)), infectious, result.model.latent_period)
        pace = f"{'double' if rate > 0 else 'halve'} in about "
        pace += duration(np.log(2) / max(abs(rate), 1e-9), outbreak, digits=2)
        return f"{_ANSWERS[answer]}. {rt} If it stayed there, infections would {pace}.{aside}"

    def _odd(self) -> str:
        outbreak, odd = self.result.outbreak, self.result.surveillance.odd
        assert odd is not None
        place = "" if odd.sites is None else f" at {some(outbreak.names[i] for i in odd.sites)}"
        size = f"rise to {odd.ratio:.1f} times" if odd.ratio > 1 else f"fall to {odd.ratio:.0%} of"
        return (
            f"The counts for {_dated(outbreak, odd.times)}{place} are odd: they {size} what the "
            "earlier ones pointed to."
        )

    def _doubt(self) -> str:
        """Which counts are odd, the answer with and without them, and what would settle it."""
        odd = self.result.surveillance.odd
        if odd is not None and odd.ratio > 1:
            cause, remedy = "a backlog of old cases", "If it is a backlog, leave those counts empty"
        else:
            cause = "incomplete reporting"
            remedy = (
                "If they are incomplete, give --completeness, or earlier versions of the counts "
                "with --as-of-column"
            )
        with_them, without = (
            f"Rt is {_rt(self.result.reproduction[draws, -1])}, and the answer is "
            f'"{_ANSWERS[_answer(self.renewal[draws])].lower()}"'
            for draws in self.imputations
        )
        return (
            f"{self._odd()} That could be {cause} or a real change, and the interval holds both. "
            f"With them, {with_them}. Without them, {without}. The next "
            f"{interval_name(self.result.outbreak)}'s counts should settle it. {remedy}."
        )

    def _places(self) -> str:
        sites, names = self.sites, self.result.outbreak.names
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
        chances = [chance_in_words((self.renewal[draws] > 1).mean()) for draws in self.imputations]
        chance = chances[0]
        if len(chances) > 1:
            chance = f"{chances[0]} with the odd counts and {chances[1]} without"
        if not self.result.drifts:
            caveat = "transmission has been constant, so that only immunity has changed Rt"
        elif self.result.surveillance.completeness is None:
            caveat = "the infectious period is right and the latest counts are complete"
        else:
            caveat = "the infectious period is right and late reports come in as expected"
        event = "it is growing" if self.imported.any() else "Rt is above 1"
        return f"The chance that {event} is {chance}, provided that {caveat}."

    def _late(self) -> str:
        if (paths := self.result.nowcast) is None:
            return ""
        outbreak = self.result.outbreak
        width = min(whole_weeks(1, outbreak), paths.shape[1])
        so_far = np.nansum(outbreak.counts[-width:])
        final = "{:,.0f} ({:,.0f} to {:,.0f})".format(*interval(paths[:, -width:].sum(axis=(1, 2))))
        span = interval_name(outbreak) if width == 1 else several(width, interval_name(outbreak))
        return f"The {so_far:,.0f} cases so far for the last {span} should end up as {final}."

    def _next(self) -> str:
        if not self.total_ahead.size or not np.isfinite(self.total_ahead).all():
            return ""
        unit, last = interval_name(self.result.outbreak), self._reported[-1]
        first, final = (
            "{:,.0f} ({:,.0f} to {:,.0f})".format(*self.total_ahead[:, h]) for h in (0, -1)
        )
        place = " at all sites" if len(self.sites) > 1 else ""
        text = f"Reported cases{place}: {first} in the next {unit}"
        if self.horizon > 1:
            text += f", and {final} in the {unit} that is {self.horizon} ahead"
        if self.result.drifts:
            text += ", allowing for Rt to change"
        if np.isnan(last).all() or self.result.nowcast is not None:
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
                "the share of infections reported open. If you know it, give --reporting-rate. If "
                "they are admissions or deaths, far more may have been infected."
            )
        middle, low, high = (percent(share, 3) for share in limits)
        basis = "if the reporting rate given is right"
        if self.result.unknowns.reporting_rate != "known":
            basis = "if it is immunity that slowed the outbreak. Compare it with any serosurvey"
            if self.result.wanes:
                basis = (
                    "if immunity ends each wave and wanes before the next. Seasons can do the "
                    "same, so this may be far out: do not quote it without a serosurvey"
                )
        return f"{middle} ({low} to {high}) {people}, {basis}."


def _answer(draws: Array) -> int:
    """Whether it is growing, as a key of _ANSWERS, from draws of Rt."""
    chance = (draws > 1).mean()
    sureness = sum(max(chance, 1 - chance) >= level for level in (LIKELY, VERY_LIKELY))
    return int(sureness if chance > 0.5 else -sureness)


def _rt(draws: Array) -> str:
    return "{:.2f} (95% interval {:.2f} to {:.2f})".format(*interval(draws))


def _dated(outbreak: Outbreak, span: range) -> str:
    if outbreak.interval_days in (None, 1) or outbreak.monthly:
        return when(outbreak, span)
    if len(span) == 1:
        return f"the {interval_name(outbreak)} from {when(outbreak, span)}"
    return f"the {interval_name(outbreak)}s from {' and '.join(when(outbreak, [t]) for t in span)}"


def growth_rate(number: float, infectious: float, latent: float) -> float:
    """The r that solves (1 + r infectious) (1 + r latent) = number, given the mean periods."""
    both = infectious + latent
    return 2 * (number - 1) / (both + np.sqrt(both**2 + 4 * infectious * latent * (number - 1)))


def chance_in_words(chance: float) -> str:
    """To the nearest 5%, which is all that the draws support."""
    if not 1 - VERY_LIKELY < chance < VERY_LIKELY:
        return "over 95%" if chance > 0.5 else "under 5%"
    return f"about {round(20 * chance) / 20:.0%}"
