"""The paper's low-rank stand-in for the forward equations: Section 3 and Appendix E."""

from spatial_sir.emulator.build import build_emulators
from spatial_sir.emulator.design import Design, latin_hypercube
from spatial_sir.emulator.diagnostics import cross_validate, noise_errors, variogram
from spatial_sir.emulator.emulator import Emulator
from spatial_sir.emulator.hosvd import Ranks

__all__ = [
    "Design",
    "Emulator",
    "Ranks",
    "build_emulators",
    "cross_validate",
    "latin_hypercube",
    "noise_errors",
    "variogram",
]
