"""Exact paths for the moment check, and their sample moments. The paths are cached."""

import numpy as np

from spatial_sir.model import Array, Model
from spatial_sir.process import simulate


def simulate_paths(
    model: Model, theta: tuple[float, ...], times: Array, seed: list[int], numbers: range
) -> Array:
    """Susceptible and infectious, shape (path, 2, time, site). Each path has its own seed."""
    paths = (simulate(model, theta, times, seed=[*seed, number]) for number in numbers)
    return np.array([(path.susceptible, path.infectious) for path in paths], dtype=np.int32)


def sample_moments(paths: Array) -> dict[str, tuple[Array, Array]]:
    """The five moments over the paths, each with its Monte Carlo standard error."""
    n = len(paths)
    mean, sd = paths.mean(axis=0), paths.std(axis=0, ddof=1)
    x, y = np.moveaxis(paths - mean, 1, 0)

    def covariance(a: Array, b: Array) -> tuple[Array, Array]:
        product, square = (np.einsum("pti,ptj->tij", a**k, b**k) / n for k in (1, 2))
        return product * n / (n - 1), np.sqrt(np.maximum(square - product**2, 0) / (n - 1))

    return {
        "mean_x": (mean[0], sd[0] / np.sqrt(n)),
        "mean_y": (mean[1], sd[1] / np.sqrt(n)),
        "cov_xx": covariance(x, x),
        "cov_xy": covariance(x, y),
        "cov_yy": covariance(y, y),
    }
