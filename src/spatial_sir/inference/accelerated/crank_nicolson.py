"""Chains that move all the latent variables at once (Cotter et al. 2013). Not in the paper."""

from typing import Any

import numpy as np

from spatial_sir.inference.chains import BaseChains
from spatial_sir.model import Array


class CrankNicolson(BaseChains):
    """After DRAM, one Crank-Nicolson step for all of u, which keeps a Gaussian invariant."""

    name = "dram"

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # The step's correlation is cos(angle). The Gaussian's leading part is learned.
        self.angle, self.centre = 0.6, np.zeros(self.u.shape[1])
        self.spread: Array = np.eye(self.lead)
        self.whiten: Array = np.eye(self.lead)

    def _update_rest(self, learning_rate: float) -> None:
        old, lead = self.u - self.centre, slice(self.lead)
        old[:, lead] = old[:, lead] @ self.whiten.T
        new = np.cos(self.angle) * old + np.sin(self.angle) * self.rng.standard_normal(old.shape)
        correction = 0.5 * (new**2 - old**2).sum(axis=1)
        new[:, lead] = new[:, lead] @ self.spread.T
        moved = self._metropolis(self.centre + new, self.which, correction)
        if learning_rate:
            self.angle = min(self.angle * np.exp(learning_rate * (moved.mean() - 0.3)), np.pi / 2)

    def _adapt(self, history: Array) -> None:
        super()._adapt(history)
        past = history.reshape(-1, self.lead)
        self.centre[: self.lead] = past.mean(axis=0)
        covariance = 1.2 * np.cov(past.T) + 0.1 * self.spread @ self.spread.T
        self.spread = np.linalg.cholesky(covariance)
        self.whiten = np.linalg.inv(self.spread)
