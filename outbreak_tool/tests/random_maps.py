"""Random maps of any size, and exact outbreaks on them, for the validation and the benchmarks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from spatial_sir.model import Array, Model
from spatial_sir.process import report_counts
from spatial_sir.process.equations import coupling
from spatial_sir.process.simulator import _run
from spatial_sir.readers import Outbreak

NU = 3.0
WEEKDAYS = np.array([1.35, 1.3, 1.2, 1.15, 1.1, 0.6, 0.3])  # factors on reporting, from Monday
FIRST_WEEK = "2024-01-01"


class RandomMap(NamedTuple):
    population: Array
    adjacency: sparse.csr_array
    positions: Array  # (site, 2) degrees, near the equator, with about 40 km between neighbours

    @property
    def central_site(self):
        """The most populous of the nine sites nearest the middle."""
        nearest = np.argsort(np.hypot(*self.positions.T))[:9]
        return int(nearest[self.population[nearest].argmax()])


class Known(NamedTuple):
    """An outbreak as a user would have read it, and the parameters by their names in a summary."""

    outbreak: Outbreak
    infectious_period: str
    truth: dict[str, float]


def random_map(rng, sites, typical_population, spread=0.6):
    """Log-normal populations, with this SD of their logs, on the Gabriel graph of random points.

    Two points are neighbours if no other lies in the circle on their diameter. Like a map of
    regions, that graph is planar and connected, with uneven degrees.
    """
    points = rng.random((sites, 2))
    population = np.ceil(typical_population * rng.lognormal(0, spread, sites))
    starts, b = Delaunay(points).vertex_neighbor_vertices
    a = np.repeat(np.arange(sites), np.diff(starts))
    nearest = KDTree(points).query((points[a] + points[b]) / 2)[1]
    linked = (nearest == a) | (nearest == b)
    adjacency = sparse.csr_array((np.ones(linked.sum()), (a[linked], b[linked])), (sites, sites))
    return RandomMap(population, adjacency, (points - 0.5) * 0.35 * np.sqrt(sites))


def reported(rng, land, path, reporting_rate, covariates=None):
    """The weekly counts of a simulated path, as an Outbreak."""
    counts = report_counts(path.new_infections, reporting_rate, NU, seed=rng)
    return as_outbreak(land, counts, covariates)


def as_outbreak(land, counts, covariates=None):
    sites = pd.Index([f"site {i}" for i in range(len(land.population))], name="site")
    return Outbreak(
        sites=tuple(sites),
        **land._asdict(),
        counts=counts.astype(float),
        times=pd.date_range(FIRST_WEEK, periods=len(counts), freq="7D", name="time"),
        interval_days=7.0,
        covariates=pd.DataFrame(covariates, sites),
    )


def run_events(state, w, eta, times, rng):
    """Advance the rows X and Y of `state` (3, site) by exact events, and return X at `times`.

    `simulate` starts from one source; this takes any state, and the matrix W.
    """
    reach = sparse.csc_array(w)
    links = reach.indptr.astype(np.uint64), reach.indices.astype(np.uint64), reach.data
    return _run(state, *links, float(eta), 0.0, np.asarray(times, float), rng)[0][0]


def large_wave(sites, seed, weeks=40, sources=1):
    """One wave across very unequal sites, with a tenth of it reported.

    It starts with 100 infectious at a central site, and at `sources` - 1 others.
    R0 is 1.5 at a site with four neighbours, the average, and they take 30% of its infections.
    """
    rng = np.random.default_rng(seed)
    land, eta = random_map(rng, sites, 10_000, spread=1.0), 2.0
    truth = {"beta": 1.05 * eta, "phi": 0.45 * eta / 4, "reporting_rate": 0.1}
    model = Model(population=land.population, adjacency=land.adjacency, eta=eta)
    chances = land.population / land.population.sum()
    seeded = [land.central_site, *rng.choice(sites, sources - 1, replace=False, p=chances)]
    state = np.zeros((3, sites))
    state[1, seeded] = np.minimum(model.initial_infectious, land.population[seeded])
    state[0] = land.population - state[1]
    w = coupling(model, np.array([truth["beta"], truth["phi"]]))
    w = sparse.csr_array((w.weight, w.column.astype(int), w.start.astype(int)))
    susceptible = run_events(state, w, eta, 1 + np.arange(weeks + 1), rng)
    counts = report_counts(-np.diff(susceptible, axis=0), truth["reporting_rate"], NU, seed=rng)
    return Known(as_outbreak(land, counts), "3.5d", truth)


def write_inputs(outbreak, folder):
    """Write counts.csv, sites.csv and edges.csv, for the command line."""
    sites = pd.DataFrame({"site": outbreak.sites, "population": outbreak.population.astype(int)})
    sites[["longitude", "latitude"]] = outbreak.positions
    tables = {"counts": outbreak.tidy(), "sites": sites, "edges": outbreak.tidy_edges()}
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
