"""The spatial SIR model: sites, their coupling, and what is taken as known.

The rates are those of the paper's Section 2.1, equation (1); beta's covariates are Section 4.2's.
Time is measured in reporting intervals, and every rate is per interval. Arrays are ordered
(..., time, site) throughout the library.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from spatial_sir.compartments import Compartments, sir
from spatial_sir.compartments import Infection as Infection
from spatial_sir.compartments import Transition as Transition

Array = NDArray[Any]
Seed = int | list[int] | np.random.SeedSequence | np.random.Generator


class DistanceLaw(Protocol):
    """Links whose weights fall with a power of distance, as those of a `gravity.Gravity` do."""

    def adjacency(self, power: float) -> sparse.csr_array: ...

    def weights(self, powers: ArrayLike) -> Array: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A susceptible at site i is infected at rate (beta_i Y_i + phi sum_k A_ik Y_k) / N_i.

    The parameter vector theta is (beta, phi) without covariates. With covariates x it is
    (beta0, beta1, ..., phi), and beta_i = exp(beta0 + beta1 x_i1 + ...).

    With `compartments`, the flows are those declared, and theta holds the rates that are not known.
    Covariates then act in the same way on the first infection's `within` rate.

    Attributes:
        population: N, shape (site,).
        adjacency: A, shape (site, site), dense or sparse; A_ik weighs how cases at k infect i.
        eta: The recovery rate. Left out with `compartments`, as is `latent_period`.
        covariates: x, shape (site, covariate), used as given: centre them first.
        reporting_rate: The share of infections reported: one number, or one per site.
        source: The index of the site where the outbreak starts, at time 0.
        initial_infectious: How many are infectious there at time 0.
        latent_period: The mean time from infection to being infectious, which is exponential.
            0 means no exposed class, as in the paper. Counts are of new infections either way.
        gravity: What `adjacency` was made from, if the moment filter is to estimate its power.
            All else takes `adjacency` as it stands.
        compartments: The flows of a model other than SIR.
        initial: How many start in other compartments than the first, such as vectors: one number
            for each, or one per site. They are beside the population, and no part of N.
    """

    population: Array
    adjacency: Any
    eta: Any = None
    covariates: Array | None = None
    reporting_rate: Any = 1.0
    source: int = 0
    initial_infectious: float = 100
    latent_period: float = 0.0
    gravity: DistanceLaw | None = None
    compartments: Compartments | None = None
    initial: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        population = np.array(self.population, dtype=float)
        if population.ndim != 1 or not np.all(np.isfinite(population) & (population > 0)):
            raise ValueError("population must hold one positive number per site")
        n = len(population)
        adjacency = sparse.csr_array(self.adjacency, dtype=float, copy=True)
        adjacency.eliminate_zeros()
        if adjacency.shape != (n, n):
            raise ValueError(f"adjacency has shape {adjacency.shape}, but there are {n} sites")
        if not np.all(np.isfinite(adjacency.data) & (adjacency.data > 0)):
            raise ValueError("adjacency must hold finite weights of 0 or more")
        if adjacency.diagonal().any():
            raise ValueError("adjacency must have a zero diagonal: beta covers spread within sites")
        if self.compartments is not None:
            if self.eta is not None or self.latent_period:
                raise ValueError("with compartments, drop eta and latent_period: use its `known`")
        elif self.eta is None or not 0 <= self.eta < np.inf:
            raise ValueError(f"eta must be a rate of 0 or more, not {self.eta}")
        if not 0 <= self.latent_period < np.inf:
            raise ValueError(f"latent_period must be 0 or more, not {self.latent_period}")
        if self.gravity is not None:
            links = self.gravity.adjacency(0)
            adjacency.sort_indices()
            if links.shape != (n, n) or (links.sign() != adjacency.sign()).nnz:
                raise ValueError("with gravity, adjacency must be gravity.adjacency(power)")
        rate = np.array(self.reporting_rate, dtype=float)
        if rate.shape not in ((), (n,)) or not np.all((rate > 0) & (rate <= 1)):
            raise ValueError("reporting_rate must be one number in (0, 1], or one per site")
        if not 0 <= self.source < n:
            raise ValueError(f"source must be a site index from 0 to {n - 1}, not {self.source}")
        if not 0 < self.initial_infectious <= population[self.source]:
            raise ValueError(
                "initial_infectious must be positive and fit in the source site: "
                f"site {self.source} has {population[self.source]:.0f} people"
            )
        if self.covariates is not None:
            covariates = np.array(self.covariates, dtype=float)
            if covariates.shape[:1] != (n,) or not np.isfinite(covariates).all():
                raise ValueError("covariates must hold one row of finite numbers per site")
            object.__setattr__(self, "covariates", covariates.reshape(n, covariates.size // n))
        object.__setattr__(self, "population", population)
        object.__setattr__(self, "adjacency", adjacency)
        object.__setattr__(self, "reporting_rate", np.full(n, rate))
        if self.compartments is not None or self.initial:
            self._check_declared()

    def _check_declared(self) -> None:
        if self.compartments is None:
            raise ValueError("initial fills declared compartments: give `compartments` too")
        declared, initial = self.compartments, {}
        first, *others = declared.names
        for name, given in (self.initial or {}).items():
            size = np.array(given, dtype=float)
            if name not in others:
                raise ValueError(f"initial may fill {others}, not {name!r}")
            if size.shape not in ((), (self.n_sites,)) or not np.all((size >= 0) & (size < np.inf)):
                raise ValueError(f"initial[{name!r}] must be a number of 0 or more, or one a site")
            initial[name] = np.full(self.n_sites, size)
        object.__setattr__(self, "initial", initial or None)
        declared.check_reached([first, declared.seeded, *initial])
        infection, names = declared.infections[0], self.parameter_names
        if self.covariates is not None and infection.within in declared.known:
            raise ValueError(f"covariates act on `within` of {infection}: take it out of `known`")
        if len(set(names)) < len(names):
            raise ValueError(f"a rate has the name of a covariate's effect in {names}: rename it")

    @cached_property
    def declaration(self) -> Compartments:
        """`compartments`, or the flows that `eta` and `latent_period` stand for."""
        return self.compartments or sir(float(self.eta), float(self.latent_period))

    @property
    def is_sir(self) -> bool:
        """Whether this is the paper's model, which has kernels of its own."""
        return self.compartments is None and not self.latent_period

    @property
    def n_sites(self) -> int:
        return len(self.population)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of theta's entries, in order."""
        return tuple(name for names in self.parameters_of.values() for name in names)

    @cached_property
    def parameters_of(self) -> dict[str, list[str]]:
        """For each unknown rate, its entries in theta: itself, or the coefficients of its log."""
        entries = {rate: [rate] for rate in self.declaration.unknown}
        if self.covariates is not None:
            rate = self.declaration.infections[0].within
            entries[rate] = [f"{rate}{j}" for j in range(self.covariates.shape[1] + 1)]
        return entries

    def rates(self, theta: ArrayLike) -> dict[str, Array]:
        """Every rate (..., site) by name, known or not, for theta (..., parameter)."""
        theta, declared, names = np.asarray(theta, float), self.declaration, self.parameter_names
        if theta.shape[-1:] != (len(names),):
            unknown = "; ".join(f"{rate} of {declared.flow_of(rate)}" for rate in declared.unknown)
            remedy = f". Each rate must be in `known`, or in theta and the design: see {unknown}"
            size = np.atleast_1d(theta).shape[-1]
            problem = f"theta must hold {names}, and a design a range for each: {size} were given"
            raise ValueError(problem + remedy if self.compartments and unknown else problem)
        values: dict[str, Any] = dict(declared.known)
        for rate, entries in self.parameters_of.items():
            own = theta[..., names.index(entries[0]) :][..., : len(entries)]
            if self.covariates is not None and entries != [rate]:
                own = np.exp(own[..., :1] + own[..., 1:] @ self.covariates.T)
            if np.any(own < 0):
                raise ValueError(f"{rate} of {declared.flow_of(rate)} cannot be negative")
            values[rate] = own
        everywhere = np.ones((*theta.shape[:-1], self.n_sites))
        return {rate: value * everywhere for rate, value in values.items()}

    def transmission(self, theta: ArrayLike) -> tuple[Array, Array]:
        """Return beta (..., site) and phi (...) for theta (..., parameter)."""
        if self.compartments is not None:
            raise ValueError("a model with compartments names its own rates: use Model.rates")
        theta = np.asarray(theta, dtype=float)
        if theta.shape[-1:] != (len(self.parameter_names),):
            raise ValueError(f"theta must hold {self.parameter_names}, but has shape {theta.shape}")
        if self.covariates is None:
            return theta[..., :1] * np.ones(self.n_sites), theta[..., -1]
        return np.exp(theta[..., :1] + theta[..., 1:-1] @ self.covariates.T), theta[..., -1]

    def _repr_latex_(self) -> str | None:
        return None if self.is_sir else self.declaration._repr_latex_()


def stacked_theta(model: Model, draws: Mapping[str, Array]) -> Array:
    """theta (draw, parameter) from its entries by name, with any chains end to end."""
    return np.column_stack([draws[name].ravel() for name in model.parameter_names])


def lattice(rows: int, columns: int) -> sparse.csr_array:
    """The rook adjacency of a grid whose sites are numbered row by row."""
    row, column = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (columns, rows))
    return sparse.csr_array(sparse.kronsum(row, column))


def checked_times(times: ArrayLike) -> Array:
    """Return output times as floats, or say why they cannot be."""
    times = np.array(times, dtype=float)
    if times.ndim != 1 or len(times) == 0 or not np.isfinite(times).all():
        raise ValueError("times must be a list of one or more finite numbers")
    if times[0] < 0 or np.any(np.diff(times) <= 0):
        raise ValueError("times must increase, from 0 (the start of the outbreak) or later")
    return times


def checked_counts(counts: ArrayLike, model: Model) -> Array:
    """Return counts (time, site) as floats, NaN where missing, or say why they cannot be."""
    counts = np.array(counts, dtype=float, order="C")
    if counts.ndim != 2 or counts.shape[1] != model.n_sites:
        raise ValueError(f"counts must have shape (time, {model.n_sites}), not {counts.shape}")
    bad = np.argwhere((counts < 0) | np.isinf(counts))
    if len(bad):
        raise ValueError(f"the count at (time, site) {bad[0].tolist()} is negative or infinite")
    if not np.nansum(counts) > 0:
        raise ValueError("counts hold no case, so there is nothing to fit")
    return counts
