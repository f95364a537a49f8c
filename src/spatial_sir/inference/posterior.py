"""The result of a fit, by either method."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from spatial_sir.inference import posterior_file
from spatial_sir.model import Array

RELIABLE_K = 0.7  # above this Pareto shape, the weights cannot be trusted
LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally weighted draws.

    Attributes:
        draws: By name, in natural units, each of shape (chain, draw, ...). `source` holds site
            indices.
        info: Facts about the run, such as the sampler and its number of iterations.
        cautions: What the method noticed about the model and the data, in sentences.
    """

    draws: dict[str, Array]
    info: dict[str, float | str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """One row for each scalar parameter. Importance sampling has no R-hat."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = {}
        for name, draws in self.draws.items():
            if draws.ndim > 2 or name == "source":
                continue
            if "pareto_k" in self.info:
                mixing = [np.nan, self.info["ess"]]
            else:
                with np.errstate(invalid="ignore", divide="ignore"):
                    mixing = [float(array_stats.rhat(draws)), float(array_stats.ess(draws))]
            limits = np.quantile(draws, [0.025, 0.975, 0.005, 0.995])
            rows[name] = [draws.mean(), draws.std(ddof=1), *limits, *mixing]
        columns = ["mean", "sd", "lower95", "upper95", "lower99", "upper99", "r_hat", "ess"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")

    @property
    def source_probabilities(self) -> dict[int, float]:
        """The probability of each source that was drawn, the likeliest first."""
        shares = pd.Series(self.draws["source"].ravel()).value_counts(normalize=True)
        return {int(site): float(share) for site, share in shares.items()}

    @property
    def converged(self) -> bool:
        """Whether R-hat is under 1.05, or Pareto k under 0.7, with 100 effective draws or more."""
        if "pareto_k" in self.info:
            reliable = float(self.info["pareto_k"]) < RELIABLE_K
        else:
            reliable = bool((self._summary.r_hat < LARGEST_R_HAT).all())
        return reliable and bool((self._summary.ess >= SMALLEST_ESS).all())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything that a reader of the estimates should be told, in sentences."""
        if self.converged:
            return self.cautions
        r_hat, ess = self._summary.r_hat.max(), self._summary.ess.min()
        agreement = f"R-hat up to {r_hat:.2f}, " if np.isfinite(r_hat) else ""
        return (
            f"The sampler has not converged ({agreement}{ess:.0f} effective draws), "
            "so the estimates and intervals are rough.",
            *self.cautions,
        )

    def thinned(self, size: int) -> dict[str, Array]:
        """Up to `size` evenly spaced draws by name, each (draw, ...)."""
        flat = {name: d.reshape(-1, *d.shape[2:]) for name, d in self.draws.items()}
        total = len(flat["source"])
        picks = np.linspace(0, total - 1, min(size, total)).astype(int)
        return {name: draws[picks] for name, draws in flat.items()}

    def save(self, path: str | Path) -> None:
        """Write a netCDF file that `arviz.from_netcdf` opens."""
        posterior_file.write(path, posterior_file.groups(self.draws, self.info, self.cautions))

    @classmethod
    def load(cls, path: str | Path) -> "Posterior":
        """Read what `save` or `Fit.save` wrote, in this release or an earlier one."""
        return cls(*posterior_file.read(path))
