"""The priors on theta and nu (the paper's Section 3.4), which both methods share."""

from dataclasses import dataclass

import numpy as np

from spatial_sir.model import Array, Model

PAPERS_NU = (3.0, 5.0)


@dataclass(frozen=True)
class Priors:
    """Independent normal priors, each given as (mean, SD), cut off at 0 for a rate.

    Attributes:
        beta: For beta, or for each of beta0, beta1, ... where there are covariates.
        phi: For phi.
        lognormal: Whether the priors of the rates (phi, and a constant beta) are for their logs.
        nu: For nu, cut off at 1; an infinite SD makes it flat. If None, the hierarchical model has
            the paper's (3, 5), and the moment filter has its own, which is log-normal in nu - 1.
    """

    beta: tuple[float, float] = (0.0, 10.0)
    phi: tuple[float, float] = (0.0, 10.0)
    lognormal: bool = False
    nu: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not (self.beta[1] > 0 and self.phi[1] > 0 and (self.nu or PAPERS_NU)[1] > 0):
            raise ValueError("each prior is (mean, SD), and the SD must be positive")

    def log_density(self, model: Model, theta: Array) -> Array:
        """The log prior (point,) of theta (point, parameter), up to a constant."""
        mean, sd = np.array([self.beta] * (theta.shape[1] - 1) + [self.phi]).T
        if not self.lognormal:
            return -0.5 * (((theta - mean) / sd) ** 2).sum(axis=1)
        rates, values = rate_columns(model), theta.copy()
        values[:, rates] = np.log(theta[:, rates])
        return -0.5 * (((values - mean) / sd) ** 2).sum(axis=1) - values[:, rates].sum(axis=1)


def rate_columns(model: Model) -> slice:
    """The entries of theta that are rates, and so positive."""
    return slice(0, None) if model.covariates is None else slice(-1, None)
