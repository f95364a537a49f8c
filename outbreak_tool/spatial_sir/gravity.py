"""Gravity coupling: spread that grows with population and falls with distance. Not in the paper.

Of the infections that a case at site k causes elsewhere, the share at site i is

    A_ik = N_i d_ik^-power / sum_j N_j d_jk^-power,

where d is the great-circle distance and j runs over the sites to which k is linked. So phi is a
case's whole rate of transmission to other sites.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from spatial_sir.model import Array

USUAL_POWER = 2.0

_ALL_PAIRS = 25  # the most sites for which every pair is linked
_NEAREST = 12
_LARGEST, _PULLS = 100, 4  # of this many largest sites, the few that pull hardest are linked too
_EARTH_RADIUS = 6371.0  # km
_SAME_PLACE = 1e-3  # km


class Gravity:
    """The links between sites at `positions` (site, 2): longitude and latitude in degrees.

    A small map has every link. On a larger one, each site is linked both ways with its nearest
    sites, and sends infection to the large sites that pull on it hardest at USUAL_POWER. Clusters
    left apart are joined through their largest sites, so infection can reach every site from any.
    Sites in one place count as half as far apart as the nearest linked site elsewhere.

    The links do not depend on the order of the sites, except among those of equal size and place.
    """

    def __init__(self, positions: ArrayLike, population: ArrayLike) -> None:
        positions, population = np.array(positions, dtype=float), np.array(population, dtype=float)
        if population.ndim != 1 or not np.all(np.isfinite(population) & (population > 0)):
            raise ValueError("population must hold one positive number per site")
        n = len(population)
        if positions.shape != (n, 2) or not np.all(np.abs(positions) <= (360, 90)):
            raise ValueError(f"positions must be longitude and latitude in degrees, shape ({n}, 2)")
        longitude, latitude = np.radians(positions).T
        across = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
        points = np.column_stack([*across, np.sin(latitude)])

        # Links are chosen with the largest site first, so ties fall the same way in any order.
        order = np.lexsort([latitude, longitude, -population])
        target, origin = order[_links(points[order], population[order])]
        self._links = sparse.csr_array((np.ones(len(target)), (target, origin)), shape=(n, n))
        self._links.sum_duplicates()
        target, self._origin = self._links.tocoo().coords
        self._pull = population[target]
        distance = _distance(points[target], points[self._origin])
        self._log_distance = np.log(_in_shortest_links(distance, self._origin, n))

    def weights(self, powers: ArrayLike) -> Array:
        """The `data` of `adjacency(power)` for each of `powers`, shape (point, entry)."""
        pulls = self._pull * np.exp(-np.outer(np.asarray(powers), self._log_distance))
        for pull in pulls:
            pull /= np.bincount(self._origin, pull)[self._origin]
        return np.maximum(pulls, np.finfo(float).tiny)  # a weight of 0 would lose its link

    def adjacency(self, power: float) -> sparse.csr_array:
        """A (site, site), whose columns sum to 1. Every power has the same sorted entries."""
        if not 0 <= power < np.inf:
            raise ValueError(f"power must be 0 or more, not {power}")
        adjacency = self._links.copy()
        adjacency.data = self.weights([power])[0]
        return adjacency


def _distance(a: Array, b: Array) -> Array:
    """Great-circle kilometres between points (..., 3) on the unit sphere."""
    return 2 * _EARTH_RADIUS * np.arcsin(np.minimum(np.linalg.norm(a - b, axis=-1) / 2, 1))


def _in_shortest_links(distance: Array, origin: Array, sites: int) -> Array:
    """Each link's length over that of its origin's shortest, so that no power overflows."""
    apart, shortest = distance > _SAME_PLACE, np.full(sites, np.inf)
    np.minimum.at(shortest, origin[apart], distance[apart])
    ratio = np.where(apart, distance / shortest[origin], 0.5)
    return ratio * np.where(np.isin(origin, origin[~apart]), 2, 1)


def _links(points: Array, population: Array) -> Array:
    """(target, origin) of each link, shape (2, link), with repeats. The largest site is first."""
    n = len(points)
    sites = np.arange(n)
    if n <= _ALL_PAIRS:
        return np.array(np.nonzero(sites[:, None] != sites))
    links = _with_nearest(points, sites, _NEAREST)
    while True:  # each round at least halves the number of clusters
        graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), shape=(n, n))
        clusters, cluster = connected_components(graph, directed=False)
        if clusters == 1:
            break
        heads = np.unique(cluster, return_index=True)[1]
        links = np.hstack([links, _with_nearest(points, heads, 1)])

    distance = np.maximum(_distance(points[:, None], points[:_LARGEST]), _SAME_PLACE)
    pull = population[:_LARGEST] * distance**-USUAL_POWER
    np.fill_diagonal(pull, 0)
    strongest = np.argsort(-pull, axis=1, kind="stable")[:, :_PULLS]
    return np.hstack([links, [strongest.ravel(), np.repeat(sites, _PULLS)]])


def _with_nearest(points: Array, sites: Array, count: int) -> Array:
    """Links (2, link), both ways, between each of `sites` and the `count` of them nearest to it."""
    nearest = KDTree(points[sites]).query(points[sites], count + 1)[1]
    links = np.array([sites[nearest.ravel()], np.repeat(sites, count + 1)])
    links = links[:, links[0] != links[1]]
    return np.hstack([links, links[::-1]])
