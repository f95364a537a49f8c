"""The priors on theta and nu (the paper's Section 3.4), which both methods share."""

from dataclasses import dataclass

import numpy as np

from spatial_sir.model import Array, Model

PAPERS_NU = (3.0, 5.0)
VAGUE = (0.0, 10.0)


@dataclass(frozen=True)
class Priors:
    """Independent normal priors, each given as (mean, SD), cut off at 0 for a rate.

    Attributes:
        beta: For beta, or for each of beta0, beta1, ... where there are covariates. With declared
            compartments, for every `within` rate.
        phi: For phi, or every `between` rate.
        lognormal: Whether the priors of the rates are for their logs. Those of beta0, beta1, ...
            are not.
        nu: For nu, cut off at 1; an infinite SD makes it flat. If None, the hierarchical model has
            the paper's (3, 5), and the moment filter has its own, which is log-normal in nu - 1.
        named: For any entries of theta by name, in place of the above. The rate of a declared
            transition otherwise has (0, 10).
    """

    beta: tuple[float, float] = VAGUE
    phi: tuple[float, float] = VAGUE
    lognormal: bool = False
    nu: tuple[float, float] | None = None
    named: dict[str, tuple[float, float]] | None = None

    def __post_init__(self) -> None:
        priors = self.beta, self.phi, self.nu or PAPERS_NU, *(self.named or {}).values()
        if not all(prior[1] > 0 for prior in priors):
            raise ValueError("each prior is (mean, SD), and the SD must be positive")

    def log_density(self, model: Model, theta: Array) -> Array:
        """The log prior (point,) of theta (point, parameter), up to a constant."""
        mean, sd = np.array(self._of_theta(model)).T
        if not self.lognormal:
            return -0.5 * (((theta - mean) / sd) ** 2).sum(axis=1)
        rates, values = rate_columns(model), theta.copy()
        values[:, rates] = np.log(theta[:, rates])
        return -0.5 * (((values - mean) / sd) ** 2).sum(axis=1) - values[:, rates].sum(axis=1)

    def _of_theta(self, model: Model) -> list[tuple[float, float]]:
        """(mean, SD) for each entry of theta."""
        infections = model.declaration.infections
        by_rate = {f.between: self.phi for f in infections}
        by_rate |= {f.within: self.beta for f in infections}
        priors = {
            name: by_rate.get(rate, VAGUE)
            for rate, names in model.parameters_of.items()
            for name in names
        }
        if strangers := (self.named or {}).keys() - priors:
            raise ValueError(f"a prior is for {min(strangers)!r}, but theta holds {tuple(priors)}")
        return list((priors | (self.named or {})).values())


def rate_columns(model: Model) -> list[int]:
    """The entries of theta that are rates, and so positive."""
    return [j for j, name in enumerate(model.parameter_names) if name in model.parameters_of]
