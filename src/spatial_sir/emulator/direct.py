"""An emulator's bases without its kriging: the forward equations are solved at each theta."""

from dataclasses import dataclass, fields

import numpy as np

from spatial_sir.emulator.build import on_design
from spatial_sir.emulator.design import Design
from spatial_sir.emulator.emulator import Emulator, Weights
from spatial_sir.emulator.hosvd import Repair
from spatial_sir.model import Array, Model


@dataclass(frozen=True, kw_only=True, eq=False)
class DirectEmulator(Emulator):
    """Far slower than kriging, and free of its errors."""

    model: Model
    repair: Repair

    @classmethod
    def like(cls, emulator: Emulator, model: Model, repair: Repair) -> "DirectEmulator":
        shared = {field.name: getattr(emulator, field.name) for field in fields(Emulator)}
        return cls(**shared, model=model, repair=repair)

    def weights(self, thetas: Array, sources: Array, factors: bool = True) -> Weights:
        at = on_design(self, self.model, Design(thetas, sources, self.design.bounds), self.repair)
        mean = np.zeros((len(thetas), *at.mean_weights.shape[1:]))
        triangles = np.zeros((len(thetas), *at.factor_weights.shape[1:]))
        mean[~at.rejected], triangles[~at.rejected] = at.mean_weights, at.factor_weights
        return Weights(mean, triangles, at.rejected)
