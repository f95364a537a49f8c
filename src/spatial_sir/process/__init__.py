"""Section 2, the epidemic itself: exact simulation, the forward equations, and reporting."""

from spatial_sir.process.counts import report_counts
from spatial_sir.process.equations import forward_equations
from spatial_sir.process.forward import Moments, Solver, solve_moments
from spatial_sir.process.simulator import Trajectory, simulate

__all__ = [
    "Moments",
    "Solver",
    "Trajectory",
    "forward_equations",
    "report_counts",
    "simulate",
    "solve_moments",
]
