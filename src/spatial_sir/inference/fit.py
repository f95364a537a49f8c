"""The fit of the paper's hierarchical model (Section 3.4; see `density`) by MCMC (Appendix D.2).

Every sampler updates theta by DRAM and has the same target. They differ in what else they do:

    scheme   posterior                    chains
    paper    any                          `OneAtATime`: Appendix D.2
    fast     full                         `CrankNicolson`, after `Centring`
    fast     discrepancy, several modes   `Hamiltonian`, after `Whitening`; also if those do not mix
    fast     mean_only                    `IndependenceSampler`, among the modes that kriging makes
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from spatial_sir.emulator import Emulator
from spatial_sir.inference.accelerated.centring import Centring
from spatial_sir.inference.accelerated.crank_nicolson import CrankNicolson
from spatial_sir.inference.accelerated.hamiltonian import Hamiltonian
from spatial_sir.inference.accelerated.independence import IndependenceSampler
from spatial_sir.inference.accelerated.laplace import HOPELESS, Gaussian
from spatial_sir.inference.accelerated.whitening import Whitening
from spatial_sir.inference.chains import (
    BaseChains,
    Draws,
    JointDensity,
    OneAtATime,
)
from spatial_sir.inference.density import HierarchicalDensity, Variant
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.inference.terms import NU, SPLINES
from spatial_sir.inference.validity import check_fit
from spatial_sir.model import Array, Model, Seed, checked_counts, stacked_theta
from spatial_sir.process.counts import SMALLEST_MEAN

_SMOOTH = 30  # neighbours in the kriging, during the search for the mode
# The cheap chains get this many iterations for each effective draw, and no fewer than _LEAST. If
# that is not enough, the posterior is one for `Whitening`.
_PATIENCE, _LEAST = 8, 400
_CHUNK = 64  # draws that are taken back to the model's own variables at a time, for memory
_EDGE = 0.01  # a draw within this share of a range's end is at the edge


class HierarchicalModel:
    """The posterior for counts (time, site), which follow the emulator's `times[1:]`.

    Chains that start in one mode agree with each other, and may never see another. `modes` holds
    rough draws of theta (draw, parameter) from each that is known: the fast scheme's chains then
    start across them, and propose jumps among them.
    """

    def __init__(
        self,
        counts: ArrayLike,
        model: Model,
        emulator: Emulator,
        variant: Variant = "full",
        *,
        priors: Priors | None = None,
        modes: Sequence[Array] = (),
    ) -> None:
        if variant not in ("full", "mean_only", "discrepancy"):
            raise ValueError(f"variant must be full, mean_only or discrepancy, not {variant!r}")
        self.counts = checked_counts(counts, model)
        self.model, self.emulator, self._known_modes = model, emulator, modes
        bases, times, d = emulator.bases, emulator.times, len(model.parameter_names)
        shape = (len(times) - 1, len(bases.mean_space))
        if self.counts.shape != shape or len(emulator.design.bounds) != d:
            raise ValueError(
                f"the emulator is for counts of shape {shape} and {len(emulator.design.bounds)} "
                f"parameters, but these are {self.counts.shape} and {d}"
            )
        self._variant, self._priors = variant, priors or Priors()
        self._density = HierarchicalDensity(self.counts, model, emulator, variant, self._priors)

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
        DRAM, then the rest one at a time; `fast` is described in src/README.md. The result
        warns if the closure or the emulator cannot be trusted at the posterior: see `validity`.
        """
        if scheme not in ("fast", "paper"):
            raise ValueError(f"scheme must be 'fast' or 'paper', not {scheme!r}")
        density, d = self._density, self._density.d
        with threadpool_limits(1):
            rng = np.random.default_rng(seed)
            x, source, info = self._sample(scheme, rng, target_ess, max_iterations, progress)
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
        with threadpool_limits(1):
            errors, doubts = check_fit(Posterior(draws), self.counts, self.model, self.emulator)
        return Posterior(draws, info | errors, (*cautions, *doubts))

    def _sample(
        self,
        scheme: str,
        rng: np.random.Generator,
        target_ess: float,
        max_iterations: int,
        progress: bool,
    ) -> Draws:
        """Find each source's mode, and run the chains that this file's table names."""
        density, d, variant = self._density, self._density.d, self._variant
        # More neighbours smooth over the steps in the kriging, which would stall the climb.
        emulator = replace(self.emulator, neighbours=max(self.emulator.neighbours, _SMOOTH))
        smooth = HierarchicalDensity(self.counts, self.model, emulator, variant, self._priors)
        modes: dict[int, Gaussian] = {}
        for site in sorted(self.emulator.sources, key=lambda s: -np.nansum(self.counts[0, s])):
            rival = max((g.log_peak for g in modes.values()), default=-np.inf)
            modes[site] = smooth.approximate(site, rival)

        def run(chains: BaseChains, limit: int, onto: JointDensity | None = None) -> Draws:
            density.evaluated = density.in_rejected_region = 0
            x, source, info = chains.run(
                burn_in=100 if scheme == "fast" else 1000,
                target_ess=target_ess,
                max_iterations=limit,
                watch=d,
                minor=[NU],
                progress=progress,
            )
            if onto:
                for chain, start in product(range(len(x)), range(0, x.shape[1], _CHUNK)):
                    rows = chain, slice(start, start + _CHUNK)
                    x[rows] = onto(x[rows], source[rows])
            return Draws(x, source, info)

        if scheme == "paper":
            lead = min(d + SPLINES, density.alpha.stop)
            return run(OneAtATime(density, modes, lead, rng), max_iterations)
        # No chain would ever move to any other source, so none is proposed.
        best = max(g.log_evidence for g in modes.values())
        modes = {site: g for site, g in modes.items() if not g.log_evidence < best - HOPELESS}
        # A joint step moves nu slowly when that step is short, so nu gets one of its own.
        if variant == "mean_only":
            return run(IndependenceSampler(density, modes, d, rng, solo=[NU]), max_iterations)
        if variant == "full" and not self._known_modes:
            centring, limit = (
                Centring(density, smooth, modes),
                int(max(_PATIENCE * target_ess, _LEAST)),
            )
            chains = CrankNicolson(centring.log_density, modes, d, rng, solo=[NU])
            draws = run(chains, min(limit, max_iterations), centring.onto)
            if chains.settled or max_iterations <= limit:
                return draws
        whitening = Whitening.at_best_mode(density, smooth, modes)
        slow = Hamiltonian(
            whitening.log_density,
            whitening.approximations,
            d,
            rng,
            solo=[NU],
            gradient=whitening.gradient,
        )
        if not self._known_modes:
            return run(slow, max_iterations, whitening.onto)
        slow.start_across(np.clip(density.unbounded(np.vstack(self._known_modes)), -2, 2))
        draws = run(slow, max_iterations, whitening.onto)
        return draws._replace(info=draws.info | {"modes": len(self._known_modes)})

    def expected_counts(self, posterior: Posterior, size: int = 200) -> Array:
        """Draws (draw, time, site) of lambda, matching `posterior.thinned(size)`."""
        draws = posterior.thinned(size)
        theta = stacked_theta(self.model, draws)
        latent = (draws.get(name, np.empty(0)) for name in ("alpha", "zeta"))
        return np.maximum(self._density.expected(theta, draws["source"], *latent), SMALLEST_MEAN)
