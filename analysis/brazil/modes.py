"""Chains for a posterior with several modes, whose places are known.

Under the authors' repair, two modes on the ridge can hold similar mass. Chains that start in one of
them agree with each other, and never see the other.
"""

from dataclasses import replace

import numpy as np

from spatial_sir.emulator import Emulator
from spatial_sir.inference import HierarchicalModel, Priors
from spatial_sir.inference.hierarchical.density import HierarchicalDensity
from spatial_sir.inference.hierarchical.frames import Frames
from spatial_sir.inference.hierarchical.terms import NU
from spatial_sir.inference.samplers.chains import Draws
from spatial_sir.inference.samplers.hamiltonian import Hamiltonian
from spatial_sir.inference.samplers.rugged import Mixture
from spatial_sir.model import Array, Model

NEIGHBOURS = 30  # in the search for the mode, to smooth over the kriging's steps
COMPONENTS, BURN_IN = 4, 100


class AmongModes(HierarchicalModel):
    """The chains start across `modes`, each rough draws of theta, and propose jumps among them."""

    def __init__(
        self, counts: Array, model: Model, emulator: Emulator, variant: str, modes: list[Array]
    ) -> None:
        super().__init__(counts, model, emulator, variant)
        smooth = replace(emulator, neighbours=NEIGHBOURS)
        self._smooth = HierarchicalDensity(self.counts, model, smooth, variant, Priors())
        low, high = emulator.design.bounds.T
        self._modes = len(modes)
        self._guesses = np.clip(4 * (np.vstack(modes) - low) / (high - low) - 2, -2, 2)  # in x

    def _sample(
        self,
        scheme: str,
        rng: np.random.Generator,
        target_ess: float,
        max_iterations: int,
        progress: bool,
    ) -> Draws:
        site, d = self.model.source, self._density.d
        mode = self._smooth.approximate(site, -np.inf)
        frames = Frames.at_best_mode(self._density, self._smooth, {site: mode})
        top = frames.approximations[site]
        u = np.linalg.solve(top.scale[:d, :d], (self._guesses - top.mode[:d]).T).T
        chains = Hamiltonian(
            frames.log_density, frames.approximations, d, rng, solo=[NU], gradient=frames.gradient
        )
        chains.peaks = chains.wide = Mixture.fitted(u, d, COMPONENTS, rng)
        # Evenly along the ridge, so that R-hat shows whether the chains pass between the modes.
        places = (np.arange(len(chains.u)) + 0.5) / len(chains.u)
        chains.u[:, :d] = u[np.argsort(u[:, 0])[(places * len(u)).astype(int)]]
        chains.log_p = np.nan_to_num(chains._density(chains.u, chains.which), neginf=-1e300)
        self._density.evaluated = self._density.in_rejected_region = 0
        x, source, info = chains.run(
            burn_in=BURN_IN,
            target_ess=target_ess,
            max_iterations=max_iterations,
            watch=d,
            minor=[NU],
            progress=progress,
        )
        for chain, start in np.ndindex(len(x), -(-x.shape[1] // 64)):  # 64 at a time, for memory
            rows = chain, slice(64 * start, 64 * (start + 1))
            x[rows] = frames.onto(x[rows], source[rows])
        return Draws(x, source, info | {"modes": self._modes})
