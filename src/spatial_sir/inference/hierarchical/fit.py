"""The fit of the paper's hierarchical model (Section 3.4; see `density`) by MCMC (Appendix D.2)."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from spatial_sir.emulator import Emulator
from spatial_sir.inference.hierarchical.density import HierarchicalDensity
from spatial_sir.inference.hierarchical.ridge import Ridge
from spatial_sir.inference.hierarchical.terms import NU, SPLINES
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.inference.samplers.chains import BaseChains, Chains, OneAtATime
from spatial_sir.inference.samplers.hamiltonian import Hamiltonian
from spatial_sir.inference.samplers.laplace import Gaussian
from spatial_sir.inference.samplers.rugged import Jumping, is_rugged
from spatial_sir.model import (
    Array,
    Model,
    Seed,
    checked_counts,
    refuse_latent_period,
    stacked_theta,
)
from spatial_sir.process.counts import SMALLEST_MEAN

_SMOOTH = 30  # neighbours in the kriging, during the search for the mode
_EDGE = 0.01  # a draw within this share of a range's end is at the edge


class HierarchicalModel:
    """The posterior for counts (time, site), which follow the emulator's `times[1:]`."""

    def __init__(
        self,
        counts: ArrayLike,
        model: Model,
        emulator: Emulator,
        variant: Literal["full", "mean_only", "discrepancy"] = "full",
        *,
        priors: Priors | None = None,
    ) -> None:
        if variant not in ("full", "mean_only", "discrepancy"):
            raise ValueError(f"variant must be full, mean_only or discrepancy, not {variant!r}")
        refuse_latent_period(model)
        self.counts = checked_counts(counts, model)
        self.model, self.emulator = model, emulator
        bases, times, d = emulator.bases, emulator.times, len(model.parameter_names)
        shape = (len(times) - 1, len(bases.mean_space))
        if self.counts.shape != shape or len(emulator.design.bounds) != d:
            raise ValueError(
                f"the emulator is for counts of shape {shape} and {len(emulator.design.bounds)} "
                f"parameters, but these are {self.counts.shape} and {d}"
            )
        self._settings = variant, priors or Priors()
        self._density = HierarchicalDensity(self.counts, model, emulator, *self._settings)

    def fit(
        self,
        *,
        seed: Seed,
        scheme: Literal["fast", "paper"] = "fast",
        target_ess: float = 400,
        max_iterations: int = 10_000,
        progress: bool = False,
    ) -> Posterior:
        """Run four chains until theta has `target_ess` effective draws, or for `max_iterations`.

        Both schemes have the same target. `paper` updates theta with the first row of alpha by
        DRAM, then the rest one at a time; `fast` is described in `samplers.chains` and `ridge`.
        """
        if scheme not in ("fast", "paper"):
            raise ValueError(f"scheme must be 'fast' or 'paper', not {scheme!r}")
        rng, density = np.random.default_rng(seed), self._density
        d = density.d
        with threadpool_limits(1):
            # More neighbours smooth over the steps in the kriging, which would stall the climb.
            emulator = replace(self.emulator, neighbours=max(self.emulator.neighbours, _SMOOTH))
            smooth = HierarchicalDensity(self.counts, self.model, emulator, *self._settings)
            approximations: dict[int, Gaussian] = {}
            for site in sorted(self.emulator.sources, key=lambda s: -np.nansum(self.counts[0, s])):
                rival = max((g.log_peak for g in approximations.values()), default=-np.inf)
                approximations[site] = smooth.approximate(site, rival)
            bent = scheme == "fast" and density.alpha.stop > d
            ridge = Ridge(density, smooth, approximations if bent else {})
            # The joint step moves nu slowly when that step is short, so nu gets one of its own.
            fast = ridge.log_density, approximations, d, rng
            if scheme == "fast" and self._settings[0] == "discrepancy":
                chains: BaseChains = Hamiltonian(
                    *fast, solo=[NU], shift=ridge.onto, gradient=density.latent_gradient
                )
            elif scheme == "fast" and self._has_peaks(approximations, rng):
                chains = Jumping(*fast, solo=[NU])
            elif scheme == "fast":
                chains = Chains(*fast, solo=[NU])
            else:
                lead = min(d + SPLINES, density.alpha.stop)
                chains = OneAtATime(density, approximations, lead, rng)
            density.evaluated = density.in_rejected_region = 0
            x, source, info = chains.run(
                burn_in=100 if scheme == "fast" else 1000,
                target_ess=target_ess,
                max_iterations=max_iterations,
                watch=d,
                minor=[NU],
                progress=progress,
            )
            for chain, start in np.ndindex(len(x), -(-x.shape[1] // 64)):
                rows = chain, slice(64 * start, 64 * (start + 1))
                x[rows] = ridge.onto(x[rows], source[rows])
        thetas = np.moveaxis(density.theta(x), -1, 0)
        draws = dict(zip(self.model.parameter_names, thetas, strict=True))
        draws |= {"nu": 1 + np.exp(x[..., NU]), "source": source}
        for name, columns in (("alpha", density.alpha), ("zeta", density.zeta)):
            if x[..., columns].size:
                draws[name] = x[..., columns].reshape(*source.shape, -1, SPLINES)
        at_edge = np.abs(x[..., :d]) > 2 - 4 * _EDGE
        rejected_share = float(density.in_rejected_region / density.evaluated)
        info |= {"edge_share": float(at_edge.any(axis=-1).mean()), "rejected_share": rejected_share}
        cautions = [
            f"{share:.0%} of the draws of {name} are at the edge of the design: widen its range."
            for name, share in zip(self.model.parameter_names, at_edge.mean((0, 1)), strict=True)
            if share > 0.01
        ]
        if rejected_share > 0.01:
            cautions.append(
                f"{rejected_share:.0%} of the proposals fell where the moment closure fails, "
                "so that region cuts the posterior short."
            )
        return Posterior(draws, info, tuple(cautions))

    def _has_peaks(self, approximations: dict[int, Gaussian], rng: np.random.Generator) -> bool:
        """With no alpha to absorb them, the steps in the kriging can break up the posterior."""
        site = max(approximations, key=lambda site: approximations[site].log_evidence)
        return self._settings[0] == "mean_only" and is_rugged(
            lambda x: self._density(x, np.full(len(x), site)), approximations[site], rng
        )

    def expected_counts(self, posterior: Posterior, size: int = 200) -> Array:
        """Draws (draw, time, site) of lambda, matching `posterior.thinned(size)`."""
        draws = posterior.thinned(size)
        theta = stacked_theta(self.model, draws)
        latent = (draws.get(name, np.empty(0)) for name in ("alpha", "zeta"))
        return np.maximum(self._density.expected(theta, draws["source"], *latent), SMALLEST_MEAN)
