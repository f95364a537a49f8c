"""What either method found, in the one form that the checks, the tables and the report read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatial_sir.filter import Predictive, Track
from spatial_sir.inference import Posterior
from spatial_sir.model import Array
from spatial_sir.workflow.fits.problem import Problem

WIDE_OPEN = 2  # the ratio of the ends of a 95% interval


def interval(draws: Array) -> Array:
    """The median and the 95% limits (3, ...) of draws (draw, ...).

    Weibull's positions give limits that hold 95% of new draws on average, even from 40 draws.
    """
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0, method="weibull")


@dataclass(frozen=True, eq=False)
class Residuals:
    """The predicted chances (time, site) of a count below, and up to, the one seen; or NaN."""

    below: Array
    up_to: Array

    @classmethod
    def of(cls, counts: Array, predictive: Predictive) -> "Residuals":
        return cls(predictive.cdf(counts - 1), predictive.cdf(counts))

    @property
    def tail(self) -> Array:
        """The chance of a count at least as far out, on its side."""
        return np.minimum(self.up_to, 1 - self.below)

    def outside(self, level: float) -> Array:
        """Whether each count is outside its central interval. A missing one is not."""
        return self.tail < (1 - level) / 2

    @property
    def z(self) -> Array:
        """Normal scores of the mid-probabilities: about N(0, 1), narrower for small counts."""
        return special.ndtri(np.clip((self.below + self.up_to) / 2, 1e-9, 1 - 1e-9))


@dataclass(frozen=True, kw_only=True, eq=False)
class Inference(Problem):
    """A problem with its answer. For the emulator, `model` and `lead` hold what was taken as known.

    Attributes:
        track: The filtered course of the outbreak; its `predictive` ends with the forecasts.
        fitted: What the counts are checked against: the filter's prediction of each from
            earlier intervals, or the emulator's fit to them all.
    """

    posterior: Posterior
    track: Track
    fitted: Predictive
    seed: int = 0

    @cached_property
    def checked(self) -> Array:
        """The counts as they are predicted. The drifting model starts from the first interval's."""
        counts = self.surveillance.counts.astype(float)
        if self.drifts:
            counts[0] = np.nan
        return counts

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.checked, self.fitted)

    @property
    def ahead(self) -> Predictive:
        """The forecasts."""
        return self.track.predictive[len(self.outbreak.times) :]

    @cached_property
    def nowcast(self) -> Array | None:
        """Joint paths (path, time, site) of the last intervals' final counts, if incomplete."""
        return self.surveillance.nowcast(self.seed)

    @property
    def imputations(self) -> list[slice]:
        """The draws that take in every count; then, if some are odd, those that leave them out."""
        return (
            [slice(None)]
            if self.surveillance.odd is None
            else [slice(0, None, 2), slice(1, None, 2)]
        )

    @property
    def single_source(self) -> bool:
        """False if the counts begin with the outbreak under way at many sites."""
        return bool(self.posterior.info.get("single_source", True))

    def draws(self, name: str) -> Array:
        """A parameter's draws (draw, ...) that match `track`, be it estimated or known."""
        draws = self.posterior.thinned(len(self.track.infectious))
        known = {"eta": self.model.eta, "lead": self.lead}
        return draws.get(name, np.full(len(draws["source"]), known.get(name, 0.0)))

    @property
    def wanes(self) -> bool:
        """Whether immunity is lost, so that one person can be infected more than once."""
        return "waning" in self.posterior.draws

    @cached_property
    def infected(self) -> Array:
        """How many infections there have been by the end of the data, (draw, site)."""
        if self.wanes:
            return self.track.infections.sum(axis=1)
        return self.model.population - self.track.susceptible[:, -1]

    @property
    def attack_rate(self) -> Array:
        """Infections per head over the whole map, (draw,)."""
        return self.infected.sum(axis=1) / self.model.population.sum()

    @property
    def scale_unknown(self) -> bool:
        """Whether drift leaves the number of infections for each reported case wide open."""
        if not self.drifts or self.unknowns.reporting_rate == "known":
            return False
        _, low, high = interval(self.posterior.draws["reporting_rate"].ravel())
        return bool(high > WIDE_OPEN * low)

    @property
    def site_reporting_rates(self) -> Array:
        """The posterior mean at each site, or the rate that was given."""
        draws, model = self.posterior.draws, self.model
        rates = draws.get("site_reporting_rate", draws.get("reporting_rate"))
        return model.reporting_rate if rates is None else np.full(model.n_sites, rates.mean((0, 1)))

    @cached_property
    def imported(self) -> Array:
        """How many infections come from outside, (draw, time)."""
        track, people = self.track, self.model.population
        at_risk = track.susceptible.sum(axis=2)
        if self.drifts:  # drift scales imports too, and Rt / R0 is about it times the share at risk
            at_risk = (track.reproduction / track.basic[:, None]) @ people
        return 1e-6 * self.draws("import_rate")[:, None] * at_risk

    @cached_property
    def reproduction(self) -> Array:
        """The reproduction number, averaged over everyone infectious, (draw, time)."""
        return np.average(self.track.reproduction, axis=2, weights=self.track.infectious + 1e-9)
