"""A small part of a large map, whose fit tells the search for the mode where to begin."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from spatial_sir.model import Array, Model

PILOT_SITES = 250
LARGE_MAP = 3 * PILOT_SITES  # sites; on a smaller map the pilot would cost what it saves


def pilot_sites(model: Model, counts: Array) -> Array:
    """The sites that are fewest links from the one whose cases came soonest and most."""
    so_far = np.log1p(np.nancumsum(counts, axis=0)).sum(axis=0)
    centre = np.lexsort([model.population, so_far])[-1]
    links = csgraph.shortest_path(model.adjacency, directed=False, unweighted=True, indices=centre)
    return np.lexsort([-model.population, -so_far, links])[:PILOT_SITES]


def restricted(model: Model, sites: Array) -> Model:
    """The model of these sites alone, with any gravity at its usual power."""
    return replace(
        model,
        population=model.population[sites],
        adjacency=model.adjacency[sites][:, sites],
        covariates=None if model.covariates is None else model.covariates[sites],
        reporting_rate=model.reporting_rate[sites],
        source=0,
        initial_infectious=min(model.initial_infectious, model.population[sites[0]]),
        gravity=None,
    )
