"""The level of transmission that a drifting fit reports: that of its first weeks.

The counts show beta times the drift, and an early jump in the drift can cancel any beta. So the
reported rates include the drift at the times and places of the first cases, given the counts that
followed too. When rates are in truth constant, they are those rates.
"""

import numpy as np

from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.runs import Filter, Run
from spatial_sir.filter.smooth import smooth_sites
from spatial_sir.filter.state import FACTORS
from spatial_sir.model import Array

# The first weeks hold this share of all cases, within these numbers of generations.
FIRST_SHARE, GENERATIONS = 0.1, (3, 8)
LATER_GENERATIONS = 4  # counts that come later than this add next to nothing


def first_intervals(counts: Array, generation: float) -> tuple[int, int]:
    """How many intervals the first weeks are, and how many bear on them."""
    so_far, generation = np.nansum(counts, axis=1).cumsum(), max(generation, 1)
    empty, enough = np.argmax(so_far > 0), np.searchsorted(so_far, FIRST_SHARE * so_far[-1]) + 1
    first = int(np.clip(enough, *(empty + np.ceil(generation * np.array(GENERATIONS)))))
    return min(first, len(counts)), first + int(LATER_GENERATIONS * generation)


def first_drift(
    density: FilterDensity,
    filter: Filter,
    cases: Array,
    x: Array,
    size: int,
    rng: np.random.Generator,
) -> tuple[Array, int]:
    """For each draw x, the mean drift over the first `cases` (time, site) of `filter`'s counts.

    The log of the total rate with that drift is what the counts identify, and it hardly depends on
    the other unknowns. So the smoother runs for `size` draws, and a Student t stands for the rest.
    Also returns for how many of those the equations failed.
    """
    some = x[rng.choice(len(x), size)]
    p, weights = density.parameters(some, 0), np.nan_to_num(cases) + 1e-9
    filter.divide_steps(density.parameters(x.mean(axis=0)[None], 0), density.step)
    normals, errors = rng.standard_normal((size, filter.times, FACTORS)), rng.standard_normal(size)

    def mean_drift(done: Run) -> Array:
        state = smooth_sites(done.filtered, done.sites, done.parameters.site_persistence)
        local, variance = state.drift[:, : len(cases)], state.drift_variance[:, : len(cases)]
        # A site's errors are taken to last through these weeks, and to be apart from another's.
        by_site = (weights * np.sqrt(variance)).sum(axis=1)
        error = np.linalg.norm(by_site, axis=1) * errors[done.points]
        return ((weights * local).sum(axis=(1, 2)) + error) / weights.sum()

    total = some[:, 0] + np.concatenate(filter.run(mean_drift, p, density.step, normals=normals))
    total = total[np.isfinite(total)]
    if len(total) < 2:
        raise ValueError("the equations fail in the first weeks, for every draw")
    spread = total.std(ddof=1) * np.sqrt(1 + 1 / len(total))
    drift = total.mean() + spread * rng.standard_t(len(total) - 1, len(x)) - x[:, 0]
    return drift, size - len(total)
