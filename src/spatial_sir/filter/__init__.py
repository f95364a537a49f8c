"""The moment filter: a state-space model of an outbreak, fitted with no emulator."""

from spatial_sir.filter.fit import MomentFilter
from spatial_sir.filter.predictive import Predictive
from spatial_sir.filter.track import Track
from spatial_sir.filter.unknowns import Unknowns

__all__ = ["MomentFilter", "Predictive", "Track", "Unknowns"]
