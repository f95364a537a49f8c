"""What the Zika section's tasks return, and its tables and figures are made from."""

from dataclasses import dataclass

import pandas as pd

from spatial_sir.inference import Posterior
from spatial_sir.model import Array


@dataclass(frozen=True, eq=False)
class Preliminary:
    """The Poisson fit of the deterministic model."""

    theta: Array
    reporting_rate: Array  # (site,)
    expected: Array  # counts, (week, site)


@dataclass(frozen=True, eq=False)
class Sampling:
    """A posterior without its draws."""

    summary: pd.DataFrame  # a row for each parameter
    converged: bool
    warnings: str
    info: dict[str, float]  # the sampler's own figures

    @classmethod
    def of(cls, posterior: Posterior) -> "Sampling":
        summary, warnings = posterior.summary().reset_index(), " ".join(posterior.warnings)
        return cls(summary, posterior.converged, warnings, posterior.info)


@dataclass(frozen=True, kw_only=True)
class EmulatorQuality:
    """Columns of zika_diagnostics.csv. The errors are those where the posterior lies."""

    design_size: int
    design_rejected: float
    explained_mean: float
    explained_covariance: float
    kriging_error: float  # in log-likelihood
    noise_error: float  # in SDs of a count
    solver_error: float  # as a share of the peak of new infections


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """What a fit by any method gives."""

    sampling: Sampling
    traces: dict[str, Array]  # (chain, draw), for each entry of theta


@dataclass(frozen=True, kw_only=True, eq=False)
class PaperFit(Fit):
    """A fit of the paper's hierarchical model."""

    expected: Array  # counts, (draw, week, site)
    predictive: Array  # the limits of the 95% posterior predictive interval, (2, week, site)
    design: Array  # the emulator's theta, (point, parameter)
    rejected: Array  # (point,): where the closure fails
    ranges_rejected: float  # the share of the design that gave the bases, before any of its own
    emulator: EmulatorQuality
