"""The moment check's cached task. It stands apart so that editing a figure keeps the cache."""

import numpy as np

from spatial_sir.model import Array, Model
from spatial_sir.process import simulate


def simulate_paths(
    model: Model, theta: tuple[float, ...], times: Array, seed: list[int], numbers: range
) -> Array:
    """Susceptible and infectious, shape (path, 2, time, site). Each path has its own seed."""
    paths = (simulate(model, theta, times, seed=[*seed, number]) for number in numbers)
    return np.array([(path.susceptible, path.infectious) for path in paths], dtype=np.int32)
