"""The stored form of a posterior: netCDF groups, as ArviZ reads them.

Version 1 has the draws in the group `posterior`. Version 2 may have them in another order, and
then holds each one's own position in `sample_stats`. In version 3, a fit's `observed_data` and
`posterior_predictive` are whole numbers by cell, where they were by time and site.
"""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from arviz_stats.base import array_stats
from scipy.stats import rankdata

from spatial_sir.model import Array
from spatial_sir.storage import atomic_path

if TYPE_CHECKING:  # xarray is slow to import, and most fits are never saved
    from xarray import Dataset

FORMAT_VERSION = 3
_CHOICES = (1, 2, 3, 5, 8, 12, 20, 30, 50, 100, 100, 100)  # more make neighbouring draws more alike
Info = dict[str, float | str]


def groups(draws: dict[str, Array], info: Info, cautions: tuple[str, ...]) -> dict[str, "Dataset"]:
    """The groups that hold a posterior, by name."""
    import xarray as xr

    chains, size = draws["source"].shape
    resampled = chains == 1 and "pareto_k" in info
    order = _as_chain(draws, float(info["ess"])) if resampled else np.arange(size)
    variables = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(d.ndim - 2))), d[:, order])
        for name, d in draws.items()
    }
    attributes = {
        "spatial_sir_format_version": FORMAT_VERSION,
        "info": json.dumps(info),
        "cautions": json.dumps(cautions),
    }
    coordinates = {"chain": np.arange(chains), "draw": np.arange(size)}
    positions = {"position": (("chain", "draw"), np.tile(order, (chains, 1)))}
    return {
        "posterior": xr.Dataset(variables, coordinates, attributes),
        "sample_stats": xr.Dataset(positions, coordinates),
    }


def _as_chain(draws: dict[str, Array], ess: float) -> Array:
    """An order of importance-resampled draws in which ArviZ finds at most `ess` effective ones.

    ArviZ judges draws by their autocorrelation, so shuffled copies pass for independent. Side by
    side, as if a chain had stayed put, they give about the weights' effective size, with noise.
    To stay under it, each run of copies is followed by the nearest of a few others, with most
    stress on the parameters that are still above it.
    """
    scalars = np.array([d[0] for name, d in draws.items() if d.ndim == 2 and name != "source"])
    order = np.arange(draws["source"].size)
    scalars = scalars[np.ptp(scalars, axis=-1) > 0] if len(scalars) else scalars
    if not len(scalars):
        return order
    # Some parameters are drawn afresh for each copy, so the first one alone marks the copies.
    _, first, run = np.unique(scalars[0], return_index=True, return_inverse=True)
    ranks = rankdata([np.bincount(run, values) / np.bincount(run) for values in scalars], axis=1).T
    stress = np.ones(len(scalars))
    for choices in _CHOICES:
        points = ranks * stress
        waiting = np.random.default_rng(0).permutation(len(first)).tolist()
        tour = [waiting.pop()]
        while waiting:
            distances = np.square(points[waiting[:choices]] - points[tour[-1]]).sum(axis=1)
            tour.append(waiting.pop(distances.argmin()))
            waiting = waiting[choices - 1 :] + waiting[: choices - 1]  # fresh ones next time
        order = np.argsort(np.argsort(tour)[run], kind="stable")
        excess = np.array([array_stats.ess(values[None, order]) for values in scalars]) / ess
        if not np.any(excess > 1):
            break
        stress *= np.sqrt(np.fmax(excess, 0.7))
    return order


def write(path: str | Path, groups: dict[str, "Dataset"]) -> None:
    """Write the groups atomically. HDF5 crashes on a full disk, so it only ever sees memory."""
    image = io.BytesIO()
    for k, (name, group) in enumerate(groups.items()):
        packed = {variable: {"zlib": True, "complevel": 1} for variable in group}
        group.to_netcdf(image, "a" if k else "w", group=name, engine="h5netcdf", encoding=packed)  # type: ignore[call-overload]
    with atomic_path(path) as partial:
        partial.write_bytes(image.getbuffer())


def read(path: str | Path) -> tuple[dict[str, Array], Info, tuple[str, ...]]:
    """The draws, in their own order, with the info and the cautions."""
    import xarray as xr

    try:
        dataset = xr.load_dataset(path, group="posterior", engine="h5netcdf")
        version = dataset.attrs["spatial_sir_format_version"]
        if 2 <= version <= FORMAT_VERSION:
            stats = xr.load_dataset(path, group="sample_stats", engine="h5netcdf")
            dataset = dataset.isel(draw=np.argsort(stats["position"].to_numpy()[0]))
    except FileNotFoundError:
        raise
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is damaged or is not a posterior; fit again") from error
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}; upgrade spatial-sir to read it")
    draws = {str(name): np.ascontiguousarray(variable) for name, variable in dataset.items()}
    info, cautions = (json.loads(dataset.attrs[key]) for key in ("info", "cautions"))
    return draws, info, tuple(cautions)
