"""Chains for a density whose many latent variables are far from Gaussian. Not in the paper."""

from typing import Any

import numpy as np

from spatial_sir.inference.accelerated.independence import Mixture
from spatial_sir.inference.chains import BaseChains, JointDensity
from spatial_sir.model import Array

_LEAPS = 6
_STRONGEST = 30.0
_JUMPS, _COMPONENTS = 2, 5  # in an iteration, and in the mixture that proposes them
_FIRST_COMPONENTS = 4  # in the mixture for modes that are known beforehand
_WIDE = 1.5  # of the first such proposal, in SDs of Laplace's approximation


class Hamiltonian(BaseChains):
    """DRAM and jumps for the leading entries, then Hamiltonian Monte Carlo for the rest of u.

    The jumps come from a mixture that is fitted to the chains' past. The motion under
    Laplace's approximation is an exact rotation, so the leapfrog's kicks carry only the
    posterior's departure from it (Shahbaba et al. 2014).
    """

    name = "dram, hamiltonian"

    def __init__(self, *args: Any, gradient: JointDensity, **options: Any) -> None:
        """`gradient` is that of the log density in x, and only its later entries are used."""
        super().__init__(*args, **options)
        self.gradient, self.angle = gradient, 0.2
        self.peaks = self.wide = Mixture.about(np.zeros((1, self.lead)), np.full(self.lead, _WIDE))

    def start_across(self, guesses: Array) -> None:
        """Start among rough draws (draw, lead) of the leading entries of x, and jump among them."""
        lead, mode, scale = self.lead, self.modes[self.which[0]], self.scales[self.which[0]]
        u = np.linalg.solve(scale[:lead, :lead], (guesses - mode[:lead]).T).T
        self.peaks = self.wide = Mixture.fitted(u, lead, _FIRST_COMPONENTS, self.rng)
        # Evenly along the first entry, so that R-hat shows whether the chains pass between modes.
        places = (np.arange(len(self.u)) + 0.5) / len(self.u)
        self.u[:, :lead] = u[np.argsort(u[:, 0])[(places * len(u)).astype(int)]]
        self.log_p = np.nan_to_num(self._density(self.u, self.which), neginf=-1e300)

    def _adapt(self, history: Array) -> None:
        super()._adapt(history)
        past = history.reshape(-1, self.lead)
        self.peaks = Mixture.fitted(past, self.lead, _COMPONENTS, self.rng).defended(self.wide)

    def _update_lead(self) -> None:
        super()._update_lead()
        for _ in range(_JUMPS):
            u, lead = self.u.copy(), slice(self.lead)
            u[:, lead] = self.peaks.draw(len(u), self.rng)
            here, there = (self.peaks.log_density(v[:, lead]) for v in (self.u, u))
            self._metropolis(u, self.which, here - there)

    def _update_rest(self, learning_rate: float) -> None:
        rest, source = slice(self.lead, None), self.sources[self.which]
        x = self.position(self.u, self.which)
        scale, start = self.scales[self.which, :, rest], self.u[:, rest]

        def force(z: Array) -> Array:
            moved = x + (scale @ (z - start)[..., None])[..., 0]
            gradient = (self.gradient(moved, source)[:, None] @ scale)[:, 0]
            # Any force is valid. A bounded one cannot fling a chain off a cliff in the density.
            return np.clip(np.nan_to_num(gradient + z), -_STRONGEST, _STRONGEST)

        z, velocity = start, self.rng.standard_normal(start.shape)
        energy = 0.5 * (velocity**2).sum(axis=1)
        # Now and then a much shorter step frees a chain from a narrow place.
        angle = self.angle * self.rng.uniform(0.1, 1.5, (len(z), 1))
        cos, sin = np.cos(angle), np.sin(angle)
        with np.errstate(all="ignore"):
            velocity = velocity + angle / 2 * force(z)
            for leap in range(1, _LEAPS + 1):
                z, velocity = cos * z + sin * velocity, cos * velocity - sin * z
                velocity = velocity + (angle if leap < _LEAPS else angle / 2) * force(z)
            u = np.hstack([self.u[:, : self.lead], z])
            moved = self._metropolis(u, self.which, energy - 0.5 * (velocity**2).sum(axis=1))
        self.angle = min(self.angle * np.exp(learning_rate * (moved.mean() - 0.6)), 0.3)
