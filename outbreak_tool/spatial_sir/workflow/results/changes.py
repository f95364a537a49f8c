"""What changed since an earlier fit: the counts, Rt, the sites, and how its forecast fared."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from spatial_sir.inference import Posterior
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.inferred import interval
from spatial_sir.workflow.fits.problem import Problem
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.results.stored import Stored
from spatial_sir.workflow.units import interval_name, labels, several, starts, when

_NAMED, _INTERVALS = 3, 2  # in an answer, so that the briefing stays short
_RT = "{:.2f} ({:.2f} to {:.2f})"


@dataclass(frozen=True, eq=False)
class Previous:
    """An earlier fit of the same outbreak, in which sites are matched by their labels.

    Attributes:
        posterior: Where the new fit may start; None if the two fits' parameters are not alike.
    """

    stored: Stored
    posterior: Posterior | None

    @classmethod
    def read(cls, folder: str | Path, problem: Problem) -> "Previous":
        """Raises InputError, before any slow work, unless the two can be compared."""
        try:
            stored = Stored.read(folder)
            posterior = Posterior.load(Path(folder) / "posterior.nc")
            _check_comparable(stored.outbreak, problem.outbreak, folder)
        except FileNotFoundError:
            raise InputError(f"--previous: {folder} has lost posterior.nc. Fit it again.") from None
        except ValueError as error:
            raise InputError(f"--previous: {error}") from None
        return cls(stored, posterior if _suits(posterior, stored, problem) else None)

    def answers(self, outbreak: Outbreak, outlook: Outlook) -> dict[str, str]:
        """The questions, with their answers. `outbreak` is as given, and `outlook` its fit's."""
        earlier = self.stored.outbreak
        counts = _aligned(outbreak, earlier, self.stored.ahead.shape[1])
        past, later = np.split(counts, [len(earlier.times)])
        answers = {
            "Which counts changed?": _revisions(earlier, outbreak, past),
            "Rt then and now?": self._rt(outlook),
            "Which sites turned?": self._turned(outlook) if len(outbreak.sites) > 1 else "",
            "Was the forecast right?": self._forecast(later, outlook),
        }
        return {question: answer for question, answer in answers.items() if answer}

    def _rt(self, outlook: Outlook) -> str:
        result, earlier = outlook.result, self.stored.outbreak
        then, last = result.outbreak.times.get_indexer(earlier.times[-1:])[0], -1
        text = f"For {when(earlier, [last])} it was put at {_RT.format(*self.stored.rt)}"
        if then >= 0:
            text += f", and is now put at {_RT.format(*interval(result.reproduction[:, then]))}"
        if then < len(result.outbreak.times) - 1:
            now = _RT.format(*interval(result.reproduction[:, last]))
            text += f". For {when(result.outbreak, [last])} it is {now}"
        if self.stored.doubt:
            text += ". The earlier fit was in doubt"
        return f"{text}."

    def _turned(self, outlook: Outlook) -> str:
        """The sites with enough cases that are now probably growing, or shrinking, and were not."""
        outbreak, sites = outlook.result.outbreak, outlook.sites
        then = pd.Series(self.stored.growing, self.stored.outbreak.sites).reindex(outbreak.sites)
        # From under even odds, so that Monte Carlo error about one level turns no site.
        turns = {
            "growing": (sites.side > 0) & (then.to_numpy() < 0.5),
            "shrinking": (sites.side < 0) & (then.to_numpy() > 0.5),
        }
        sentences = []
        for way, turned in turns.items():
            cases = sites.recent[turned]
            if len(cases):
                names = (outbreak.names[i] for i in cases.nlargest(len(cases)).index)
                sentences.append(f"Now probably {way}: {some(names, _NAMED)}.")
        return " ".join(sentences) or "None has clearly turned."

    def _forecast(self, came: Array, outlook: Outlook) -> str:
        """`came` (horizon, site) are the counts since, at the earlier fit's sites."""
        earlier, (_, low, high) = self.stored.outbreak, self.stored.ahead[..., :-1]
        if not (scored := np.isfinite(came + high)).any():
            return ""
        names, sentences = labels(earlier, len(came))[-len(came) :], []
        prefix = "step " if earlier.interval_days is None else ""
        for h in np.flatnonzero(scored.all(axis=1))[-_INTERVALS:]:
            total, limits = came[h].sum(), self.stored.ahead[:, h, -1]
            side = "above" if total > limits[2] else "below" if total < limits[1] else "within"
            sentences.append(
                f"For {prefix}{names[h]}, {total:,.0f} came, {side} the forecast of "
                "{:,.0f} ({:,.0f} to {:,.0f}).".format(*limits)
            )
        if len(earlier.sites) > 1:
            held = np.sum((low <= came) & (came <= high))
            sentences.append(
                f"The sites' 95% intervals held {held:,} of {several(scored.sum(), 'count')}."
            )
        if outlook.result.nowcast is not None:
            sentences.append("The last counts are still incomplete.")
        return " ".join(sentences)


def _check_comparable(earlier: Outbreak, outbreak: Outbreak, folder: str | Path) -> None:
    remedy = "Give an earlier fit of this outbreak, or leave --previous out"
    if not set(earlier.sites) & set(outbreak.sites):
        raise InputError(f"{folder} is of other sites, such as {earlier.sites[0]}. {remedy}.")
    if earlier.interval_days != outbreak.interval_days:
        raise InputError(f"{folder} has intervals of another length. {remedy}.")
    if earlier.times[-1] > outbreak.times[-1]:
        raise InputError(f"{folder} runs to {when(earlier, [-1])}, after these counts. {remedy}.")
    if earlier.times[-1] >= outbreak.times[0] and earlier.times[-1] not in outbreak.times:
        raise InputError(
            f"{folder} has its {interval_name(earlier)}s start on other days, such as "
            f"{when(earlier, [-1])}. Give the same --dates-mark and --week-start as then."
        )


def _suits(posterior: Posterior, stored: Stored, problem: Problem) -> bool:
    """Whether the draws are of this problem's sites and rates."""
    same_sites = stored.outbreak.sites == problem.outbreak.sites
    rates = {name for name in posterior.draws if re.fullmatch(r"beta\d*|phi", name)}
    same_drift = ("first_drift" in posterior.draws) == problem.drifts
    return same_sites and same_drift and rates == set(problem.model.parameter_names)


def _aligned(outbreak: Outbreak, earlier: Outbreak, ahead: int) -> Array:
    """Today's counts at the earlier sites and times, and so many more; NaN where there are none."""
    counts = pd.DataFrame(outbreak.counts, outbreak.times, list(outbreak.sites))
    return counts.reindex(starts(earlier, ahead), columns=list(earlier.sites)).to_numpy()


def _revisions(earlier: Outbreak, outbreak: Outbreak, now: Array) -> str:
    """`now` holds today's values of the earlier counts."""
    unit, new = interval_name(outbreak), outbreak.times > earlier.times[-1]
    text = f"There is no new {unit}."
    if new.any():
        cases = several(int(np.nansum(outbreak.counts[new])), "case")
        text = f"{several(new.sum(), f'new {unit}')}, with {cases}."
    kept = np.outer(earlier.times.isin(outbreak.times), np.isin(earlier.sites, outbreak.sites))
    revised = kept & ~((now == earlier.counts) | (np.isnan(now) & np.isnan(earlier.counts)))
    if revised.any():
        change = np.where(revised, np.nan_to_num(now) - np.nan_to_num(earlier.counts), 0)
        sizes, cells = -np.abs(change[revised]), np.argwhere(revised)
        largest = (
            f"{earlier.names[i]} at {when(earlier, [t])} ({_count(earlier.counts[t, i])} to "
            f"{_count(now[t, i])})"
            for t, i in cells[np.argsort(sizes, kind="stable")[:_NAMED]]
        )
        text += (
            f" Revised: {several(len(cells), 'earlier count')}, by {change.sum():+,.0f} in all: "
            f"{some(largest, _NAMED, len(cells))}."
        )
    else:
        text += " No earlier count was revised."
    for way, one, other in (("New", outbreak, earlier), ("Dropped", earlier, outbreak)):
        if (lone := ~np.isin(one.sites, other.sites)).any():
            text += f" {way} sites: {some((one.names[i] for i in np.flatnonzero(lone)), _NAMED)}."
    return text


def _count(count: float) -> str:
    return "missing" if np.isnan(count) else f"{count:,.0f}"
