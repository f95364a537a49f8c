"""Where the forward equations are solved: the paper's design (Section 3, Appendix G.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from spatial_sir.model import Array, Seed


@dataclass(frozen=True, eq=False)
class Design:
    """K points: theta (K, parameter) within bounds (parameter, 2), each with a source (K,)."""

    theta: Array
    source: Array
    bounds: Array

    def __len__(self) -> int:
        return len(self.source)


def latin_hypercube(bounds: ArrayLike, size: int, *, sources: Sequence[int], seed: Seed) -> Design:
    """One Latin hypercube per candidate source, shuffled together, `size` points in all."""
    bounds = np.array(bounds, dtype=float)
    if bounds.ndim != 2 or bounds.shape[1] != 2 or not np.all(bounds[:, 0] < bounds[:, 1]):
        raise ValueError("bounds must hold one (lower, upper) pair per parameter, lower first")
    if not 0 < len(sources) <= size:
        raise ValueError("give at least one source, and at least one design point for each")
    rng = np.random.default_rng(seed)
    source = rng.permutation(np.resize(np.array(sources, dtype=np.int64), size))
    unit = np.empty((size, len(bounds)))
    for site in np.unique(source):
        unit[source == site] = qmc.LatinHypercube(len(bounds), rng=rng).random(sum(source == site))
    return Design(qmc.scale(unit, *bounds.T), source, bounds)
