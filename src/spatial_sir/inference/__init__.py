"""Posteriors: the paper's hierarchical model, and the moment filter."""

from spatial_sir.inference.filter.fit import MomentFilter
from spatial_sir.inference.filter.track import Track
from spatial_sir.inference.filter.unknowns import Unknowns
from spatial_sir.inference.hierarchical.fit import HierarchicalModel
from spatial_sir.inference.hierarchical.preliminary import PoissonFit, fit_poisson
from spatial_sir.inference.hierarchical.tuning import fit_tuned
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.predictive import Predictive
from spatial_sir.inference.priors import Priors
from spatial_sir.inference.samplers.dram import sample_dram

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
