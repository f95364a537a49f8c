"""Markov chains over a vector x and a discrete source, run until they have mixed.

A chain moves in u, where x = mode + scale u is the Laplace approximation for its source. As
`scale` is lower triangular, a step in the leading entries of u carries the rest of x along
their regression on the leading entries, which is what lets a chain follow a ridge. A source is
any discrete unknown: here it is only a key of `approximations`.

`OneAtATime` is the scheme of the paper's Appendix D.2. Those in `accelerated` have the same
target, and are faster.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from arviz_stats.base import array_stats
from tqdm.auto import tqdm

from spatial_sir.inference.accelerated.laplace import Gaussian
from spatial_sir.inference.dram import ADAPT_EVERY, Dram
from spatial_sir.model import Array

# Maps x (point, dimension) and source (point,) to the log posterior (point,).
JointDensity = Callable[[Array, Array], Array]
Facts = dict[str, float | str]

_SOURCE_EVERY, _SOLO_EVERY = 5, 3  # in iterations
_SOLO_STEP = 2.4  # in SDs: the best random-walk step for one normal variable
_PULLS, _PULL = 59, 0.7  # the most times that a start is drawn in toward the mode, and by how much
_ASTRAY = 20  # in log density, below the approximation
_MOST_KEPT = 5000  # draws of each chain
_SETTLED_R_HAT = 1.02
_MINOR_CREDIT = 3  # an effective draw of a minor entry counts as this many


class Draws(NamedTuple):
    """x (chain, draw, dimension), source (chain, draw), and facts about the run."""

    x: Array
    source: Array
    info: Facts


class BaseChains:
    """DRAM for the first `lead` entries of u, then a subclass's `_update_rest`, then the source.

    The entries `solo`, if any, also get a random-walk step of their own now and then.
    """

    name: str
    settled = False  # whether the last run met its targets

    def __init__(
        self,
        log_density: JointDensity,
        approximations: dict[int, Gaussian],
        lead: int,
        rng: np.random.Generator,
        chains: int = 4,
        solo: Sequence[int] = (),
    ) -> None:
        self.log_density, self.lead, self.rng, self.solo = log_density, lead, rng, solo
        self.sources = np.array(list(approximations))
        self.modes = np.array([g.mode for g in approximations.values()])
        self.scales = np.array([g.scale for g in approximations.values()])
        self.log_volumes = np.array([g.log_volume for g in approximations.values()])
        evidence = np.array([g.log_evidence for g in approximations.values()])
        self.which = np.argmax(evidence + rng.gumbel(size=(chains, len(evidence))), axis=1)
        # Chains start apart, so that R-hat can tell whether they meet.
        self.u = rng.standard_normal((chains, self.modes.shape[1]))
        self.u[:, :lead] *= 2
        self.log_p = self._density(self.u, self.which)
        # But not where the approximation is so poor that a chain could be trapped.
        for _ in range(_PULLS):
            expected = evidence[self.which] - 0.5 * (self.u**2).sum(axis=1)
            astray = ~(self.log_p > expected - _ASTRAY)
            if not astray.any():
                break
            self.u[astray] *= _PULL
            self.log_p = self._density(self.u, self.which)
        self.dram = Dram(np.eye(lead), rng, shrink=0.5)

    def position(self, u: Array, which: Array) -> Array:
        return self.modes[which] + np.matmul(self.scales[which], u[..., None])[..., 0]

    def _density(self, u: Array, which: Array) -> Array:
        log_p = self.log_density(self.position(u, which), self.sources[which])
        return log_p + self.log_volumes[which]

    def _metropolis(self, u: Array, which: Array, log_correction: Array | float = 0.0) -> Array:
        """Accept or reject one proposal for each chain, and say which were accepted."""
        log_p = self._density(u, which)
        moved = log_p - self.log_p + log_correction > -self.rng.standard_exponential(len(u))
        self.u[moved], self.which[moved], self.log_p[moved] = u[moved], which[moved], log_p[moved]
        return moved

    def _update_lead(self) -> None:
        def density(lead: Array, chains: Array) -> Array:
            u = self.u[chains]
            u[:, : self.lead] = lead
            return self._density(u, self.which[chains])

        self.dram.step(self.u[:, : self.lead], self.log_p, density)

    def _update_rest(self, learning_rate: float) -> None:
        raise NotImplementedError

    def _adapt(self, history: Array) -> None:
        """Fit the proposals to past leading entries (draw, chain, lead)."""
        self.dram.adapt(history)

    def _walk(self, entry: int, step: float) -> Array:
        """A random-walk Metropolis step in one entry of u."""
        u = self.u.copy()
        u[:, entry] += step * self.rng.standard_normal(len(u))
        return self._metropolis(u, self.which)

    def sweep(self, iteration: int, learning_rate: float) -> None:
        self._update_lead()
        self._update_rest(learning_rate)
        for entry in self.solo if iteration % _SOLO_EVERY == 1 else ():
            self._walk(entry, _SOLO_STEP)
        if len(self.sources) > 1 and iteration % _SOURCE_EVERY == 0:
            jump = self.rng.integers(1, len(self.sources), size=len(self.u))
            self._metropolis(self.u, (self.which + jump) % len(self.sources))

    def run(
        self,
        *,
        burn_in: int,
        target_ess: float,
        max_iterations: int,
        watch: int,
        progress: bool,
        minor: Sequence[int] = (),
    ) -> Draws:
        """Sample until the chains agree, and the first `watch` entries of x reach `target_ess`.

        The entries `minor` must reach a third of that.
        """
        history = []
        with tqdm(desc="sampling", unit=" iterations", leave=False, disable=not progress) as bar:
            for i in range(burn_in):
                self.sweep(i, learning_rate=1 / np.sqrt(10 + i))
                history.append(self.u[:, : self.lead].copy())
                if (i + 1) % ADAPT_EVERY == 0 or i + 1 == burn_in:
                    self._adapt(np.array(history[i // 3 :]))
                bar.update()

            xs, sources, thin, done = [], [], 1, 0
            goal = min(max(int(2 * target_ess / len(self.u)), 50), max_iterations)
            while True:
                for i in range(done, goal):
                    self.sweep(i, learning_rate=0)
                    history.append(self.u[:, : self.lead].copy())
                    if i % thin == 0:
                        xs.append(self.position(self.u, self.which))
                        sources.append(self.sources[self.which])
                    if len(xs) > _MOST_KEPT:  # a long run is a slow one, so thinning loses little
                        xs, sources, thin = xs[::2], sources[::2], 2 * thin
                    bar.update()
                done, x = goal, np.stack(xs, axis=1)
                watched = np.moveaxis(x[..., [*range(watch), *minor]], -1, 0)
                with np.errstate(invalid="ignore", divide="ignore"):
                    sizes, r_hat = array_stats.ess(watched), array_stats.rhat(watched).max()
                ess = np.append(sizes[:watch], _MINOR_CREDIT * sizes[watch:]).min()
                self.settled = bool(ess >= target_ess and r_hat < _SETTLED_R_HAT)
                if self.settled or done >= max_iterations:
                    break
                # Adapting ever more rarely leaves the limit unchanged, and rescues a poor start.
                self._adapt(np.array(history[len(history) // 4 :]))
                shortfall = np.clip(np.nan_to_num(1.05 * target_ess / ess, nan=2), 1.15, 2)
                goal = min(int(done * shortfall), max_iterations)
        info: Facts = {"sampler": self.name, "burn_in": burn_in, "iterations": done}
        return Draws(x, np.stack(sources, axis=1), info)


class LinearInAlpha(Protocol):
    """A `JointDensity` that has a quicker way than calls to itself to walk the entries `alpha`."""

    alpha: slice

    def __call__(self, x: Array, source: Array) -> Array: ...

    def walk_alpha(self, x: Array, source: Array, moves: Array, bars: Array) -> Array: ...


class OneAtATime(BaseChains):
    """The paper's scheme: DRAM for the first `lead` entries of x, then Metropolis for each other.

    The approximations give only starting values and proposal scales.
    """

    name = "dram, one at a time"

    def __init__(self, density: LinearInAlpha, *args: Any) -> None:
        super().__init__(density, *args)
        self.density = density
        scale, lead = self.scales[self.which[0]], self.lead
        precision = np.linalg.inv(scale @ scale.T)
        self.dram = Dram(np.linalg.inv(precision[:lead, :lead]), self.rng)
        self.steps = 2.38 / np.sqrt(np.diag(precision))
        # From here on, u is x itself.
        self.u = self.position(self.u, self.which)
        self.modes[:], self.scales[:], self.log_volumes[:] = 0, np.eye(len(scale)), 0
        self.log_p = self._density(self.u, self.which)

    def _update_rest(self, learning_rate: float) -> None:
        alpha, moved = slice(self.lead, self.density.alpha.stop), np.zeros(self.u.shape)
        if entries := self.steps[alpha].size:
            moves = self.steps[alpha] * self.rng.standard_normal((len(self.u), entries))
            bars, source = -self.rng.standard_exponential(moves.shape), self.sources[self.which]
            moved[:, alpha] = self.density.walk_alpha(self.u, source, moves, bars)
            self.log_p = self._density(self.u, self.which)
        for j in range(alpha.stop, self.u.shape[1]):
            moved[:, j] = self._walk(j, self.steps[j])
        rest = slice(self.lead, None)
        self.steps[rest] *= np.exp(learning_rate * (moved[:, rest].mean(axis=0) - 0.44))
