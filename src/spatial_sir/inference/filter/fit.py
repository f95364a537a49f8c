"""The moment filter: a posterior from the forward equations alone, with no emulator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from spatial_sir.inference.filter.density import FilterDensity
from spatial_sir.inference.filter.kernel import run_filter
from spatial_sir.inference.filter.unknowns import Coordinates, Unknowns
from spatial_sir.inference.posterior import SMALLEST_ESS, Posterior
from spatial_sir.inference.predictive import Predictive
from spatial_sir.inference.priors import Priors
from spatial_sir.inference.samplers.chains import Chains
from spatial_sir.inference.samplers.importance import RELIABLE_K, importance_sample
from spatial_sir.model import Array, Model, Seed, checked_counts, stacked_theta

_USUALLY_FIXED = {
    "reporting_rate": "the reporting rate",
    "lead": "the start time",
    "initial_infectious": "the initial number infectious",
    "eta": "the recovery rate",
}


@dataclass(frozen=True, eq=False)
class Track:
    """The course of the outbreak, for each of some posterior draws.

    Attributes:
        susceptible, infectious: Filtered means at the end of each interval, (draw, time, site).
        reproduction: How many one infectious person at the site would then infect, anywhere.
        predictive: Each count given those of earlier intervals, followed by the forecasts.
    """

    susceptible: Array
    infectious: Array
    reproduction: Array
    predictive: Predictive


class MomentFilter:
    """The posterior for counts (time, site), NaN where missing, in intervals of length 1.

    `lead` is the time from the start of the outbreak to the start of the first interval. If
    `unknowns` names it, or another quantity that `model` holds, that value centres its prior.
    """

    def __init__(
        self,
        counts: ArrayLike,
        model: Model,
        lead: float,
        unknowns: Unknowns | None = None,
        *,
        priors: Priors | None = None,
    ) -> None:
        self.counts, self.model, self.lead = checked_counts(counts, model), model, lead
        self.unknowns = unknowns = unknowns or Unknowns()
        if not 0 <= lead < np.inf or (unknowns.start and lead == 0):
            raise ValueError("lead must be 0 or more, and above 0 when the start is estimated")
        if not model.eta > 0:
            raise ValueError("the filter needs a recovery rate above 0")
        sources = [model.source] if unknowns.sources is None else unknowns.sources
        self._sources = sorted({int(site) for site in sources})
        if not self._sources or self._sources[0] < 0 or self._sources[-1] >= model.n_sites:
            raise ValueError(f"sources must be one or more site indices below {model.n_sites}")
        self._coordinates = Coordinates(model, lead, unknowns, priors or Priors())

    def fit(
        self,
        *,
        seed: Seed,
        target_ess: float = 400,
        max_iterations: int = 2000,
        start_from: Posterior | None = None,
        progress: bool = False,
    ) -> Posterior:
        """Find the mode, then importance-sample from Laplace's approximation there.

        If the weights stay unreliable, eight DRAM chains run instead, for `max_iterations` at
        most; 0 forbids that. `start_from`, a fit to similar data, replaces the starting values.
        """
        rng, coordinates = np.random.default_rng(seed), self._coordinates
        density = FilterDensity(self.counts, coordinates, self._sources)
        with threadpool_limits(1):
            approximations = density.approximate(start_from, progress)
            (x, source, info), approximations = importance_sample(
                density, approximations, rng, target_ess=target_ess, progress=progress
            )
            shape, ess = float(info["pareto_k"]), float(info["ess"])
            if max_iterations and (shape >= RELIABLE_K or ess < min(target_ess, SMALLEST_ESS)):
                scalars = len(coordinates.names)
                x, source, info = Chains(density, approximations, scalars, rng, chains=8).run(
                    burn_in=min(200, max_iterations),
                    target_ess=target_ess,
                    max_iterations=max_iterations,
                    watch=scalars,
                    progress=progress,
                )
                info["abandoned_pareto_k"] = shape
        flat = x.reshape(-1, x.shape[-1])
        values = coordinates.to_values(flat)
        if coordinates.per_site:
            shape, scale = coordinates.spread_posterior(flat)
            values["reporting_spread"] = np.sqrt(scale / rng.gamma(shape, size=len(scale)))
        draws = {name: v.reshape(*source.shape, *v.shape[1:]) for name, v in values.items()}
        cautions = self._inseparable(flat, source)
        return Posterior(draws | {"source": source}, info | {"step": density.step}, cautions)

    def _inseparable(self, x: Array, source: Array) -> tuple[str, ...]:
        """Say which of the quantities that the paper fixes these data leave open."""
        names, cautions = self._coordinates.names, []
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.nan_to_num(np.corrcoef(x[:, : len(names)].T) - np.eye(len(names)))
        for name, words in _USUALLY_FIXED.items():
            if name not in names:
                continue
            i = names.index(name)
            partner = names[np.abs(correlation[i]).argmax()]
            if x[:, i].std() > 0.6 * self._coordinates.normal[name][1]:
                cautions.append(f"The data say little about {words}: it stays near its prior.")
            elif np.abs(correlation[i]).max() > 0.9 and not (
                partner in _USUALLY_FIXED and names.index(partner) < i
            ):
                other = _USUALLY_FIXED.get(partner, partner)
                cautions.append(f"The data cannot separate {words} from {other}.")
        likeliest = np.bincount(source.ravel()).max() / source.size
        if likeliest < 0.8:
            cautions.append(f"The source is uncertain: no site has more than {likeliest:.0%}.")
        return tuple(cautions)

    def track(self, posterior: Posterior, *, horizon: int = 0, size: int = 200) -> Track:
        """Filter with `size` draws of the posterior, and forecast `horizon` intervals further."""
        if horizon < 0:
            raise ValueError(f"horizon must be 0 or more, not {horizon}")
        model, times = self.model, len(self.counts)
        values = self._coordinates.completed(posterior.thinned(size))
        counts = np.vstack([self.counts, np.full((horizon, model.n_sites), np.nan)])
        _, mean, variance, x, y = run_filter(counts, model, values, float(posterior.info["step"]))
        x, y = x[:, :times], y[:, :times]
        beta, phi = model.transmission(stacked_theta(model, values))
        share = x / model.population
        rate = beta[:, None] * share + phi[:, None, None] * (share @ model.adjacency.toarray())
        return Track(x, y, rate / values["eta"][:, None, None], Predictive(mean, variance))
