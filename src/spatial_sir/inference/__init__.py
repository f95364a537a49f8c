"""Section 3.4 and Appendix D: the paper's posterior, its sampler, the fit and its result.

The paper's own are `density`, `terms` and `priors` (its posterior), `dram`, `chains` (its order of
updates) and `preliminary`. Ours are in `accelerated`. `fit` chooses between them.
"""

from typing import Any

from spatial_sir.inference.accelerated.tuning import fit_tuned
from spatial_sir.inference.dram import sample_dram
from spatial_sir.inference.fit import HierarchicalModel
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.preliminary import PoissonFit, fit_poisson
from spatial_sir.inference.priors import Priors
from spatial_sir.sources import from_tool

__all__ = [
    "HierarchicalModel",
    "MomentFilter",
    "PoissonFit",
    "Posterior",
    "Predictive",
    "Priors",
    "Track",
    "Unknowns",
    "fit_poisson",
    "fit_tuned",
    "sample_dram",
]

# These belong to `spatial_sir.filter`, and were released under this package's name.
_FROM_FILTER = ("MomentFilter", "Predictive", "Track", "Unknowns")


def __getattr__(name: str) -> Any:
    """Import the filter only when asked, so that the paper's half stands without it."""
    if name not in _FROM_FILTER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return from_tool("filter", name)
