"""Each scenario's curves and outcomes, as tables and in words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.readers.options import some
from spatial_sir.readers.scenarios import UNCHANGED, Change
from spatial_sir.workflow.projections.process import reported_cases
from spatial_sir.workflow.results.stored import Stored
from spatial_sir.workflow.units import duration, figure, interval_name, labels, percent, several

QUANTITIES = ("total", "peak", "steps_to_peak", "averted")
LIMITS = ["median", "lower95", "upper95"]
FAN = (0.5, 0.025, 0.975, 0.25, 0.75)
PATHS, FEWEST_PATHS = 400, 40  # the most draws that a fit keeps; the fewest with 95% limits
MOST_VALUES = 8 * 10**6  # paths x steps x sites, for the sake of time
DOMINANT = 0.5  # of the variance of an outcome's ranks
STILL_RISING = 0.25  # a share of the paths, whose highest count is their last


class Course(NamedTuple):
    """One scenario. The first place is the whole map, and then come the sites.

    Attributes:
        curve: The median, the 95% limits and the 50% limits of the counts, (5, step, place).
        total, peak, steps_to_peak: Of each path, (path, place).
    """

    curve: Array
    total: Array
    peak: Array
    steps_to_peak: Array

    @classmethod
    def of(cls, intervals: Iterable[Array]) -> "Course":
        """From each interval's counts (site, path), which are not kept."""
        curve, total, peak, when = [], np.zeros(()), np.full((), -1.0), np.zeros(())
        for step, by_site in enumerate(intervals, 1):
            counts = np.vstack([by_site.sum(axis=0), by_site]).T
            curve.append(_quantiles(counts, FAN))
            when = np.where(counts > peak, step, when)
            total, peak = total + counts, np.maximum(peak, counts)
        return cls(np.rint(np.swapaxes(curve, 0, 1)), total, peak, when)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scenarios by name, with `unchanged` first, run for so many `steps` from a stored fit."""

    stored: Stored
    scenarios: Mapping[str, Sequence[Change]]
    steps: int
    seed: int

    @cached_property
    def draws(self) -> Array:
        """The stored draw that each path starts from. All are used about equally."""
        paths = MOST_VALUES // (self.steps * len(self.stored.outbreak.sites))
        shuffled = np.random.default_rng([self.seed, 1]).permutation(len(self.stored.state.eta))
        return np.resize(shuffled, np.clip(paths, FEWEST_PATHS, PATHS))

    def run(self, name: str) -> Course:
        state, outbreak = self.stored.state, self.stored.outbreak
        counts = reported_cases(state, outbreak, self.scenarios[name], self.draws, self.seed)
        return Course.of(islice(counts, self.steps))

    @cached_property
    def courses(self) -> dict[str, Course]:
        return {name: self.run(name) for name in self.scenarios}

    @cached_property
    def limits(self) -> dict[str, Array]:
        """By scenario, the median and 95% limits (3, place, quantity) of the QUANTITIES."""
        unchanged = self.courses[UNCHANGED].total
        return {
            name: np.rint(_quantiles(np.dstack([*course[1:], unchanged - course.total])))
            for name, course in self.courses.items()
        }

    def curve_table(self) -> pd.DataFrame:
        times = self.stored.outbreak.future_times(self.steps)
        return self._table([c.curve[:3].swapaxes(1, 2) for c in self.courses.values()], times)

    def outcome_table(self) -> pd.DataFrame:
        return self._table(list(self.limits.values()), pd.Index(QUANTITIES, name="quantity"))

    def _table(self, limits: list[Array], last: pd.Index) -> pd.DataFrame:
        """From each scenario's (3, place, len(last))."""
        levels = [list(self.scenarios), ["", *self.stored.outbreak.sites], last]
        rows = pd.MultiIndex.from_product(levels, names=["scenario", "site", last.name or "time"])
        values = np.moveaxis(np.array(limits), 1, -1).reshape(-1, 3).astype(np.int64)
        return pd.DataFrame(values, rows, LIMITS).reset_index()

    @cached_property
    def times(self) -> pd.Index:
        """What to call the intervals projected."""
        outbreak = self.stored.outbreak
        names = labels(outbreak, self.steps)[-self.steps :]
        return names if outbreak.interval_days else "step " + names

    def in_words(self, name: str, place: int = 0) -> dict[str, str]:
        """A scenario's QUANTITIES at a place, each as a median and its 95% interval."""
        limits = dict(zip(QUANTITIES, self.limits[name][:, place].T, strict=True))
        words = {q: "{} ({} to {})".format(*map(_rounded, limits[q])) for q in QUANTITIES}
        peaks = self.times[limits["steps_to_peak"].astype(int) - 1]
        words["steps_to_peak"] = "{} ({} to {})".format(*peaks) if limits["peak"][0] else ""
        return words | ({"averted": ""} if name == UNCHANGED else {})

    def changes_in_words(self, name: str) -> str:
        """What a scenario was read as. Rows that differ only in place are told together."""
        places: dict[tuple[str, str, float], list[str]] = {}
        for change in self.scenarios[name]:
            place = change.place or "all sites"
            places.setdefault((change.when, change.kind, change.value), []).append(place)
        sentences = [
            f"On {when}, {percent(value, 3)} of people at {some(where)} are immunised."
            if kind == "immunised"
            else f"From {when}, {kind} {'to and from' if kind == 'spread' else 'at'} {some(where)} "
            f"is {value:g} times its present level."
            for (when, kind, value), where in places.items()
        ]
        return " ".join(sentences) or "Transmission stays where it is now."

    def cautions(self) -> list[str]:
        """What a reader must know before quoting these figures, the gravest first."""
        stored, unit = self.stored, interval_name(self.stored.outbreak)
        cautions = [stored.doubt and f"Do not rely on these figures. {stored.doubt}", self._scale()]
        ends = {n: c.steps_to_peak[:, 0] == self.steps for n, c in self.courses.items()}
        if rising := [name for name, at_end in ends.items() if at_end.mean() > STILL_RISING]:
            cautions.append(
                f"Under {some(rising)}, cases may still be rising in the last {unit}. The peak "
                "may then be later and higher, and cases that seem averted only put off. Give "
                "more --steps."
            )
        if stored.generation_given:
            cautions.append(
                "The paths have exponential periods, with the generation time's mean but not its "
                "SD. They grow as fitted, but a narrower generation time than theirs would give a "
                "higher peak, and need a deeper cut to stop growth: judge that by the fit's Rt."
            )
        if stored.state.delay and len(self.scenarios) > 1:
            lag = duration(stored.state.delay, stored.outbreak)
            cautions.append(f"A change shows in the counts {lag} after its date, by the delay.")
        if stored.lost_draws:
            lost = several(stored.lost_draws, "draw")
            cautions.append(f"The fit's equations failed for {lost}, which no path starts from.")
        return list(filter(None, cautions))

    def _scale(self) -> str:
        """How far the outcomes rest on the reporting rate, which sets when immunity ends a wave."""
        if self.stored.rate_given:
            return (
                "The peak and the total rest on the reporting rate that was given, and their "
                "intervals leave out any error in it. Fit again with other rates to see its effect."
            )
        rate, course = self.stored.state.reported.mean(axis=1)[self.draws], self.courses[UNCHANGED]
        shares = {q: _explained(getattr(course, q)[:, 0], rate) for q in ("peak", "total")}
        _, low, high = _quantiles(rate)
        if shares[worst := max(shares, key=shares.__getitem__)] < DOMINANT:
            return (
                f"The reporting rate is put at {percent(low)} to {percent(high)}, from how the "
                "outbreak has slowed. If measures did that, and not immunity, more people are "
                "still at risk, and any later wave could be far larger."
            )
        return (
            f"The reporting rate dominates the doubt: it explains {shares[worst]:.0%} of the "
            f"spread in the {worst}. The fit puts it anywhere from {percent(low)} to "
            f"{percent(high)}, and the fewer infections are reported, the sooner immunity ends "
            "the wave. If you know it, fit again with --reporting-rate."
        )


def _quantiles(paths: Array, levels: Sequence[float] = FAN[:3]) -> Array:
    """At Weibull's positions, whose limits hold their share of new paths even from a few."""
    return np.quantile(paths, levels, axis=0, method="weibull")


def _explained(outcome: Array, cause: Array) -> float:
    """The share of the variance of an outcome's ranks that those of a cause explain."""
    correlation = pd.DataFrame(np.c_[outcome, cause]).corr("spearman").iloc[0, 1]
    return float(np.nan_to_num(correlation)) ** 2


def _rounded(count: float) -> str:
    """To three figures, which is more than the paths support."""
    return figure(float(f"{count:.3g}") + 0)
