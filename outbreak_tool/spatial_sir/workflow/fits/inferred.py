"""What either method found, in the one form that the checks, the tables and the report read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from spatial_sir.filter import Predictive, Track
from spatial_sir.filter.reporting.testing import POWERS
from spatial_sir.filter.unknowns import retired
from spatial_sir.inference import Posterior
from spatial_sir.model import Array
from spatial_sir.workflow.fits.bounds import Capped, moved_back, within_total
from spatial_sir.workflow.fits.generation import growth_rate
from spatial_sir.workflow.fits.problem import Problem
from spatial_sir.workflow.units import whole_weeks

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

    def __post_init__(self) -> None:
        if (paths := self.track.paths) is not None:
            left = self.people_left
            paths = np.minimum(paths, left) if self.wanes else within_total(paths, left)
            object.__setattr__(self, "track", replace(self.track, paths=paths))

    @cached_property
    def cases(self) -> Array:
        """All that were reported, (site,)."""
        return np.nansum(self.outbreak.counts, axis=0)

    @property
    def people_left(self) -> Array:
        """How many can still become cases, (site,): everyone, if people can be cases twice."""
        people = np.floor(self.model.population)
        return np.where(self.wanes | (self.cases > people), people, people - np.floor(self.cases))

    @cached_property
    def reported(self) -> Array:
        """The counts (time, site), with NaN for zeros that stand for no report."""
        return np.where(self.surveillance.gaps.missing, np.nan, self.outbreak.counts)

    @property
    def recent(self) -> int:
        """How many intervals count as recent: two generations, and at least two intervals."""
        return min(whole_weeks(max(2 * self.generation, 2), self.outbreak), len(self.reported))

    @cached_property
    def silences(self) -> Array:
        """For how many of the last intervals each site has no count, (site,)."""
        return np.logical_and.accumulate(np.isnan(self.reported[::-1])).sum(axis=0)

    @property
    def silence(self) -> int:
        """For how many the sites with most of the cases have none."""
        return int(
            np.quantile(self.silences, 0.5, weights=self.cases + 1e-9, method="inverted_cdf")
        )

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
    def ahead(self) -> Capped:
        """The forecasts."""
        ahead = self.track.predictive[len(self.outbreak.times) :]
        return Capped(ahead.mean, ahead.variance, self.people_left)

    @cached_property
    def nowcast(self) -> Array | None:
        """Joint paths (path, time, site) of the last intervals' final counts, if incomplete."""
        if (paths := self.surveillance.nowcast(self.seed)) is None:
            return None
        so_far = np.nan_to_num(self.outbreak.counts[-paths.shape[1] :]).round().astype(int)
        more = within_total((paths - so_far).clip(0), self.people_left)
        return np.minimum(paths, so_far + more)

    @property
    def imputations(self) -> list[slice]:
        """The draws that take in every count; then, if some are odd, those that leave them out."""
        return (
            [slice(None)]
            if self.surveillance.odd is None
            else [slice(0, None, 2), slice(1, None, 2)]
        )

    @property
    def by_power(self) -> list[Array]:
        """Which draws (draw,) have each of the POWERS of testing; none without tests."""
        if self.surveillance.effort is None:
            return []
        slots = np.arange(len(self.track.infectious)) // len(self.imputations) % len(POWERS)
        return [slots == slot for slot in range(len(POWERS))]

    @property
    def single_source(self) -> bool:
        """False if the counts begin with the outbreak under way at many sites."""
        return bool(self.posterior.info.get("single_source", True))

    def draws(self, name: str) -> Array:
        """A parameter's draws (draw, ...) that match `track`, be it estimated or known."""
        draws = self.posterior.thinned(len(self.track.infectious))
        known = {"eta": self.model.eta, "lead": self.lead}
        return draws.get(name, np.full(len(draws["source"]), known.get(name, 0.0)))

    def growth_rate(self, number: Array) -> Array:
        """Per interval, were Rt to stay at this number."""
        if self.generation_time is not None:
            return self.generation_time.growth(number)
        return growth_rate(number, 1 / np.median(self.draws("eta")), self.model.latent_period)

    @property
    def retired(self) -> list[str]:
        """The rows of the summary that are held, not estimated."""
        return list(retired(self.unknowns, self.model, len(self.outbreak.times)))

    @property
    def wanes(self) -> bool:
        """Whether immunity is lost, so that one person can be infected more than once."""
        return "waning" in self.posterior.draws

    @cached_property
    def infected(self) -> Array:
        """How many infections there have been by the end of the data, if the model's reason for any
        slowing is right, (draw, site): the cases, and those that it has as not reported."""
        track, people = self.track, self.model.population
        modelled = track.infections.sum(axis=1) if self.wanes else people - track.susceptible[:, -1]
        found = track.fitted.sum(axis=1, where=~np.isnan(self.surveillance.counts))
        infected = self.cases + (modelled - found).clip(0)
        return infected if self.wanes else np.minimum(infected, np.maximum(people, self.cases))

    @property
    def attack_rate(self) -> Array:
        """Those infections per head over the whole map, (draw,)."""
        return self.infected.sum(axis=1) / self.model.population.sum()

    @property
    def scale_unknown(self) -> bool:
        """Whether the number of infections for each case is open, as it is unless it was given.

        The fit learns it from how the outbreak slows. But measures that each site takes as its own
        cases mount slow it just as immunity does, so no counts can rule out that all were reported.
        """
        return self.unknowns.reporting_rate != "known"

    @property
    def credits_immunity(self) -> bool:
        """Whether the fit is sure of the reporting rate, by putting a slowing down to immunity."""
        if not (self.scale_unknown and self.drifts):
            return self.scale_unknown
        _, low, high = interval(self.posterior.draws["reporting_rate"].ravel())
        return bool(high <= WIDE_OPEN * low)

    def _stated(self, draws: Array, reported: Array) -> Array:
        """The `interval` of some infections, which reaches down to those reported if it must."""
        limits = interval(draws)
        if self.scale_unknown:
            limits[1] = np.minimum(limits[1], reported)
        return limits

    @property
    def attack_rates(self) -> tuple[Array, Array]:
        """The infections per head that are stated, for the whole map (3,) and by site (3, site)."""
        people = self.model.population
        whole = self._stated(self.attack_rate, self.cases.sum() / people.sum())
        return whole, self._stated(self.infected / people, self.cases / people)

    @cached_property
    def infections(self) -> tuple[Array, Array]:
        """The new infections that are stated, for the whole map (3, time) and (3, time, site).

        They are the cases, evened for reporting and dated by infection, and those not reported.
        """
        surveillance, track, counts = self.surveillance, self.track, self.surveillance.counts
        share, seen = surveillance.reporting.share[: len(counts)], ~np.isnan(counts)
        even = share / surveillance.testing()
        cases = moved_back(np.where(seen, counts / even, 0), self.delay)
        draws = track.infections - moved_back(track.fitted * (seen / even), self.delay)
        draws = draws.clip(0, out=draws)
        if not self.wanes:
            room = (self.model.population - cases.sum(axis=0)).clip(0)
            draws *= np.minimum(room / (draws.sum(axis=1, keepdims=True) + 1e-9), 1)
        draws += cases
        # Where there is no count, or none yet, the fewest are those that one would have held.
        unseen = 1 - moved_back(seen.astype(float), self.delay)
        fewest = cases + unseen * draws.min(axis=0) * self.site_reporting_rates
        return self._stated(draws.sum(axis=2), fewest.sum(axis=1)), self._stated(draws, fewest)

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
