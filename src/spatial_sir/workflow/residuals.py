"""Where each count falls in its predictive distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatial_sir.inference import Predictive
from spatial_sir.model import Array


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
