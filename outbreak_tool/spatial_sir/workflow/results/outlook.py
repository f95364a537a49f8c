"""What an epidemiologist asks first: is it growing, where, how sure are we, and what comes next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_sir.filter.forecast.damping import WEEKS_AHEAD, intervals_a_week
from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.checks.reporting import tests_at_capacity
from spatial_sir.workflow.fits.bounds import Capped
from spatial_sir.workflow.fits.count_trend import change
from spatial_sir.workflow.fits.generation import NARROW, GenerationTime
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.results.effects import drivers_in_words, future_in_words
from spatial_sir.workflow.results.estimates import infected_in_words
from spatial_sir.workflow.results.forecasts import path_quantiles, total_quantiles
from spatial_sir.workflow.results.totals import Totals
from spatial_sir.workflow.units import duration, figure, interval_name, several, when, whole_weeks

LIKELY, VERY_LIKELY = 0.75, 0.95
HORIZON = 4  # intervals that are looked ahead if no forecast is asked for
ENOUGH_CASES = (
    10  # recent ones: with fewer, a site's Rt is mostly the map's, and the map's its prior
)
# SDs of a change in the counts: for a site's own to bear out its growth, and for the whole map's to
# speak against the model's answer.
BORNE_OUT, BELIED = 1.645, 2.0
FAN = [0.5, 0.025, 0.975, 0.25, 0.75]  # the median and 95% limits, as from `interval`, and the 50%
NOTICEABLE = 0.05  # odd counts, tests or imports that move Rt by a smaller share go unmentioned
MOST_IMPORTED = 0.9  # of the latest infections; where there are hardly any, the share is unstable
NARROW_FORECAST = 1.5  # its upper limit over its lower; under this, it gets a third digit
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
        return self.result.recent

    @property
    def lately(self) -> str:
        return f"the last {several(self.recent, interval_name(self.result.outbreak))}"

    @property
    def ahead(self) -> Capped:
        return self.result.ahead[: self.horizon]

    @cached_property
    def site_fans(self) -> Array:
        """The forecast's quantiles at FAN, (level, horizon, site)."""
        return self.ahead.quantile(FAN)

    def fans(self, totals: Totals) -> Array:
        """The same for sums of sites, as forecast.csv has them."""
        paths = self.result.track.paths[:, : self.horizon]
        return total_quantiles(self.site_fans, paths, totals, FAN)

    @cached_property
    def total_ahead(self) -> Array:
        """The median and 95% limits (3, horizon) of the cases at all sites."""
        return self.fans({"": np.arange(self.result.model.n_sites)})[:3, :, 0]

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By site: the latest `rt`, its `lower` and `upper` limits, the `chance` that it is above
        1, and the `recent` cases (NaN if every recent count is missing). `side` is 1 or -1 if it
        has enough of those, and Rt is probably above or below 1 however the counts are taken."""
        counts = pd.DataFrame(self.result.reported[-self.recent :])
        draws = self.result.track.reproduction[:, -1]
        table = pd.DataFrame(interval(draws).T, columns=["rt", "lower", "upper"])
        table = table.assign(chance=(draws > 1).mean(axis=0), recent=counts.sum(min_count=1))
        chances = np.array([(draws[own] > 1).mean(axis=0) for own in self._ways])
        side = 1 * (chances.min(axis=0) >= LIKELY) - (chances.max(axis=0) <= 1 - LIKELY)
        return table.assign(side=side * (table.recent >= ENOUGH_CASES))

    @cached_property
    def growing(self) -> list[int]:
        """The sites where Rt is probably above 1, and whose own counts have risen by more than
        chance, with the highest lower limit of Rt first."""
        ratio, sd = change(self.result, self.recent, by_site=True)
        sites = self.sites[(self.sites.side > 0) & (ratio > BORNE_OUT * sd)]
        return list(sites.sort_values("lower", ascending=False, kind="stable").index)

    def answers(self, sound: bool, where_next: str = "") -> dict[str, str]:
        """The questions, with their answers. `sound` is whether the fit passed its checks."""
        future = future_in_words(self.result, self.horizon)
        answers = {
            "Is it growing?": self.trend(sound),
            "Where?": self._places() if len(self.sites) > 1 else "",
            "How sure are we?": self._certainty(sound) + self._narrow(),
            "What drives transmission?": drivers_in_words(self.result),
            "What is still to come?": self._late(),
            "What comes next?": self._next() + future + self._damped(),
            "Where next?": where_next,
            "How many were infected?": infected_in_words(self.result),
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

    @cached_property
    def powers(self) -> list[Array]:
        """The draws at each power of testing, if that matters."""
        powers = self.result.by_power
        middles = np.log([np.median(self.renewal[draws]) for draws in powers])
        return powers if powers and np.ptp(middles) > NOTICEABLE else []

    @property
    def _ways(self) -> list[slice | Array]:
        """The draws under each way of taking the counts. No claim is stronger than its weakest."""
        return [*self.imputations, *self.powers]

    @property
    def _is_stale(self) -> bool:
        return self.result.silence >= self.recent

    @cached_property
    def _objection(self) -> str:
        """Why the counts cannot bear the model's answer on growth; empty if they can."""
        result, answer = self.result, _answer(self.renewal)
        if answer > 0 and (cases := self.sites.recent.sum()) < ENOUGH_CASES:
            return (
                f"With {several(int(cases), 'case')} in {self.lately}, there are too few to tell."
            )
        if answer <= 0 and any(tests_at_capacity(result)):
            return "The tests may be at capacity, which would hide any growth."
        ratio, sd = change(result, week := whole_weeks(1, result.outbreak), by_site=False)
        # With a delay, the counts are meant to lag. Odd ones have their own words.
        if np.sign(answer) * ratio < -BELIED * sd and not (result.delay or result.surveillance.odd):
            return (
                f"But the counts themselves {'rose' if ratio > 0 else 'fell'} by "
                f"{abs(np.expm1(ratio)):.0%} in the last {duration(week, result.outbreak)}."
            )
        return ""

    def trend(self, sound: bool = True) -> str:
        """The answer to "Is it growing?". `sound` is whether the fit passed its checks."""
        result, outbreak = self.result, self.result.outbreak
        last = range(len(outbreak.times))[-1:]
        rt = f"Rt is {_rt(result.reproduction[:, -1])} for {_dated(outbreak, last)}."
        if self._is_stale:
            source = " from the sites with most of the cases" * bool(self.sites.recent.count())
            gap = several(result.silence, interval_name(outbreak))
            return f"Too long without counts to tell: there are none{source} for the last {gap}."
        if not self.sites.recent.any():
            return f"No: no case was reported in {self.lately}. {rt}"
        if self.imported.any():
            rt += (
                f" That leaves out the {np.median(self.imported):.0%} of infections that are put "
                f"down to imports; counting them, it is {_rt(self.renewal)}."
            )
        answers = [_answer(self.renewal[draws]) for draws in self._ways]
        answer = min(answers, key=abs) if min(answers) * max(answers) > 0 else 0
        if not sound or result.settings.method == "emulator":  # the intervals may be too narrow
            answer = int(np.sign(answer))
        doubts = [self._objection, self._testing(), self._doubt() if self.imputations[1:] else ""]
        aside = ""
        if result.surveillance.odd is not None and not self.imputations[1:]:
            aside = f" {self._odd()} Rt hardly rests on them."
        if any(doubts) or abs(answer) < 2:
            words = _ANSWERS[0 if self._objection else answer]
            return " ".join(filter(None, [f"{words}.", rt, *doubts])) + aside
        rate = result.growth_rate(np.median(self.renewal))
        pace = f"{'double' if rate > 0 else 'halve'} in about "
        pace += duration(np.log(2) / max(abs(rate), 1e-9), outbreak, digits=2)
        return f"{_ANSWERS[answer]}. {rt} If it stayed there, infections would {pace}.{aside}"

    def _testing(self) -> str:
        """How Rt depends on the link from tests to the share found; empty if it hardly does."""
        if not self.powers:
            return ""
        none, full = (_rt(self.result.reproduction[self.powers[k], -1]) for k in (0, -1))
        return (
            f"Testing has changed, and the interval allows for that. Rt is {full} if the share of "
            f"infections found is in proportion to the tests, and {none} if the tests only follow "
            "demand."
        )

    def _odd(self) -> str:
        outbreak, odd = self.result.outbreak, self.result.surveillance.odd
        assert odd is not None
        place = "" if odd.sites is None else f" at {some(outbreak.names[i] for i in odd.sites)}"
        size = (
            f"rise to {figure(odd.ratio, 2)} times"
            if odd.ratio > 1
            else f"fall to {odd.ratio:.0%} of"
        )
        return (
            f"The counts for {_dated(outbreak, odd.times)}{place} are odd: they {size} what the "
            "earlier ones pointed to."
        )

    def _doubt(self) -> str:
        """Which counts are odd, the answer with and without them, and what would settle it."""
        odd = self.result.surveillance.odd
        if odd is not None and odd.ratio > 1:
            cause = "a backlog of old cases, wider reporting,"
            remedy = "If it is a backlog, leave those counts empty"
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
        text = f"{len(active):,} of the {len(sites):,} sites had cases in {self.lately}"
        if few := int((active.recent < ENOUGH_CASES).sum()):
            text += f", {few:,} of them too few to judge by"
        text += "."
        if few < len(active):
            sides = active.side > 0, active.side < 0
            above, below = (several(s.sum(), "site") if s.any() else "none" for s in sides)
            text += f" Rt is probably above 1 at {above}, and probably below 1 at {below}."
        if clearest := self.growing[:_NAMED]:
            listed = (
                f"{names[i]} ({sites.rt[i]:.2f}, {sites.lower[i]:.2f} to {sites.upper[i]:.2f})"
                for i in clearest
            )
            text += f" Most clearly growing: {some(listed)}."
        elif (active.side > 0).any():
            text += " No site's own counts show a clear rise."
        most = active.recent.nlargest(_NAMED).items()
        return f"{text} Most cases: {some(f'{names[i]} ({cases:,.0f})' for i, cases in most)}."

    def _certainty(self, sound: bool) -> str:
        result = self.result
        if self._is_stale:
            return "Not at all: the latest Rt is only the model's guess."
        testing = (
            "The share of infections found may follow the tests done fully, partly or not at all."
        )
        if result.surveillance.effort is None:
            testing = (
                "The fit takes testing, and so the share of infections found, as steady; if "
                "that has widened or filled up, give --tests-column."
            )
        if not sound:
            return (
                "Not sure: the fit failed its checks, so the truth may lie outside its intervals. "
                f"{testing}"
            )
        if self._objection:
            return f"Not sure, for the reason in the first answer. {testing}"
        chances = [chance_in_words((self.renewal[draws] > 1).mean()) for draws in self._ways]
        chance = chances[0]
        if self.imputations[1:]:
            chance = f"{chances[0]} with the odd counts and {chances[1]} without"
        elif self.powers:
            chance = f"{chances[-1]} if the share found follows the tests and {chances[1]} if not"
        given = "infectious period" if result.generation_time is None else "generation time"
        caveat = f"the {given} is right and "
        if not result.drifts:
            caveat = f"transmission has been constant, {caveat}"
        if result.surveillance.completeness is None:
            caveat += "the latest counts are complete"
        else:
            caveat += "late reports come in as expected"
        event = "it is growing" if self.imported.any() else "Rt is above 1"
        if result.settings.method == "emulator":
            chance += " by the emulator, which can be too sure"
        return f"The chance that {event} is {chance}, provided that {caveat}. {testing}"

    def _narrow(self) -> str:
        """How far Rt rests on the spread of a generation time that was not given."""
        result = self.result
        if result.generation_time is not None or self._is_stale:
            return ""
        narrow = GenerationTime(result.generation, NARROW * result.generation)
        medians = np.median(result.reproduction, axis=0)
        last, highest = narrow.reproduction(result.growth_rate(np.r_[medians[-1], medians.max()]))
        stages = "two exponential periods" if result.model.latent_period else "exponential"
        peak = f", and {highest:.2f} at its highest, not {medians.max():.2f}"
        return (
            f" It takes the generation time as {stages}. With a narrow one, whose SD is a quarter "
            f"of its mean, Rt would be {last:.2f}{peak * bool(medians.max() > medians[-1])}; "
            "--generation-time and --generation-sd give yours."
        )

    def _late(self) -> str:
        if (paths := self.result.nowcast) is None:
            return ""
        outbreak = self.result.outbreak
        width = min(whole_weeks(1, outbreak), paths.shape[1])
        so_far = np.nansum(outbreak.counts[-width:])
        limits = path_quantiles(paths[:, -width:].sum(axis=(1, 2)), FAN[:3])
        final = "{:,.0f} ({:,.0f} to {:,.0f})".format(*limits)
        span = interval_name(outbreak) if width == 1 else several(width, interval_name(outbreak))
        return f"The {so_far:,.0f} cases so far for the last {span} should end up as {final}."

    def _next(self) -> str:
        if not self.total_ahead.size or not np.isfinite(self.total_ahead).all():
            return ""
        unit, last = interval_name(self.result.outbreak), self.result.reported[-1]
        first, final = (_rounded(self.total_ahead[:, h]) for h in (0, -1))
        place = " at all sites" if len(self.sites) > 1 else ""
        text = f"Reported cases{place}: about {first} in the next {unit}"
        if self.horizon > 1:
            text += f", and {final} in the {unit} that is {self.horizon} ahead"
        if self.result.drifts:
            text += ", allowing for Rt to change"
        if self.result.surveillance.effort is not None:
            text += ", if testing stays at its last level"
        if self._is_stale:
            return f"{text}. That rests on no recent count, so do not rely on it."
        if np.isnan(last).all() or self.result.nowcast is not None:
            return f"{text}."
        missing = int(np.isnan(last).sum())
        gaps = f", with no count from {several(missing, 'site')}" if missing else ""
        return f"{text}. The last {unit} had {np.nansum(last):,.0f}{gaps}."

    def _damped(self) -> str:
        """A caution on a forecast that runs beyond the horizon at which it was validated."""
        result = self.result
        tested = WEEKS_AHEAD * intervals_a_week(result.unknowns.year, result.generation)
        if not result.drifts or self.horizon <= tested:
            return ""
        return (
            " The forecast is damped toward a flat course, and was validated only up to "
            f"{several(tested, interval_name(result.outbreak))} ahead. Beyond that, do not read a "
            "peak from it: the command spatial-sir project shows where present transmission leads."
        )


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


def _rounded(limits: Array) -> str:
    """A forecast's median and limits, to the digits that do not change with the seed."""
    digits = 3 if limits[2] < NARROW_FORECAST * limits[1] else 2
    return "{:,.0f} ({:,.0f} to {:,.0f})".format(*(float(f"{x:.{digits}g}") for x in limits))


def chance_in_words(chance: float) -> str:
    """To the nearest 5%, which is all that the draws support."""
    if not 1 - VERY_LIKELY < chance < VERY_LIKELY:
        return "over 95%" if chance > 0.5 else "under 5%"
    return f"about {round(20 * chance) / 20:.0%}"
