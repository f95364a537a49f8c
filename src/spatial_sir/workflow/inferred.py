"""What either method found, in the one form that the checks, the tables and the report read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatial_sir.inference import Posterior, Predictive, Track
from spatial_sir.model import Array
from spatial_sir.workflow.problem import Problem

DRAWS = 100  # of the posterior, for predictions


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

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.outbreak.counts, self.fitted)

    def draws(self, name: str) -> Array:
        """A parameter's draws (draw, ...) that match `track`, be it estimated or known."""
        draws, known = self.posterior.thinned(DRAWS), {"eta": self.model.eta, "lead": self.lead}
        return draws.get(name, np.full(len(draws["source"]), known.get(name, 0.0)))

    @property
    def infected(self) -> Array:
        """How many have ever been infected by the end of the data, (draw, site)."""
        return self.model.population - self.track.susceptible[:, -1]

    @property
    def site_reporting_rates(self) -> Array:
        """The posterior mean at each site, or the rate that was given."""
        draws, model = self.posterior.draws, self.model
        rates = draws.get("site_reporting_rate", draws.get("reporting_rate"))
        return model.reporting_rate if rates is None else np.full(model.n_sites, rates.mean((0, 1)))

    @property
    def basic_reproduction(self) -> Array:
        """How many one infectious person at a site infects if all are susceptible, (draw, site)."""
        model = self.model
        beta, phi = model.transmission(np.stack([self.draws(n) for n in model.parameter_names], 1))
        return (beta + phi[:, None] * model.adjacency.sum(axis=0)) / self.draws("eta")[:, None]

    @property
    def reproduction(self) -> Array:
        """The reproduction number, averaged over everyone infectious, (draw, time)."""
        return np.average(self.track.reproduction, axis=2, weights=self.track.infectious + 1e-9)
