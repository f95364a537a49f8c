"""What the checks share. Each has `run(flags)`, which returns a table and a figure."""

import sys

import joblib
import numpy as np
from scipy.spatial import distance_matrix
from tqdm import tqdm

SEED = 1


def in_parallel(task, calls, label):
    """[task(*call) for call in calls], computed by the workers."""
    results = joblib.Parallel(return_as="generator", batch_size=1)(
        joblib.delayed(task)(*call) for call in calls
    )
    interval = 0.2 if sys.stderr.isatty() else 30
    return list(tqdm(results, label, len(calls), leave=False, mininterval=interval))


def irregular_map(rng, sites, typical_population):
    """Log-normal populations, and the adjacency of the Gabriel graph of random points.

    Two points are neighbours if no other lies in the circle on their diameter. Like a map of
    regions, that graph is planar and connected, with uneven degrees.
    """
    points = rng.random((sites, 2))
    squared = distance_matrix(points, points) ** 2
    blocked = (squared[:, None] + squared[None] < squared[..., None]).any(axis=2)
    population = np.ceil(typical_population * rng.lognormal(0, 0.6, sites))
    return population, (~blocked & (squared > 0)).astype(float)
