"""posterior.nc: the draws, the counts, and the predictions of them, for ArviZ."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatial_sir.filter import Predictive
from spatial_sir.inference import posterior_file
from spatial_sir.model import Array
from spatial_sir.workflow.fits.inferred import Inference

if TYPE_CHECKING:  # xarray is slow to import
    from xarray import Dataset

MOST_VALUES = 4_000_000  # in a group of predictions: 16 MB before compression
MOST_DRAWS = 400  # loo fits the tail of their weights, and with 100 it raises false alarms
_CHEAP_TRACK = 1_000_000  # draws times cells


def draws_wanted(cells: int) -> int:
    """How many draws the track should have for this file's sake: MOST_DRAWS, if they are cheap."""
    return min(_CHEAP_TRACK // cells, MOST_DRAWS)


def save_posterior(result: Inference, seed: int, path: Path) -> None:
    """`Posterior.save`, with the sites' labels and the groups that ArviZ's model checks need."""
    import xarray as xr

    outbreak, posterior, rng = result.outbreak, result.posterior, np.random.default_rng(seed)
    groups = posterior_file.groups(posterior.draws, posterior.info, posterior.cautions)
    sites = {"site": np.array(outbreak.sites, dtype=object)}
    draws = groups["posterior"]
    if "site_reporting_rate" in draws:
        draws = draws.rename_dims(site_reporting_rate_dim_0="site")
    draws["source"].attrs["description"] = "a position in the coordinate `site`, from 0"
    groups["posterior"] = draws.assign_coords(sites)

    axes = sites | {"time": outbreak.times.to_numpy()}
    groups["observed_data"] = xr.Dataset({"count": (("time", "site"), outbreak.counts)}, axes)
    replicates = _replicates(result.fitted, outbreak.counts, rng)
    groups["posterior_predictive"] = _group(replicates, ("time", "site"), axes)
    by_draw = result.fitted
    if result.settings.method == "filter":  # given the parameters alone, not what the sites share
        by_draw = result.track.by_draw[: len(outbreak.times)]
    groups["log_likelihood"] = _log_likelihood(result, by_draw, rng)
    posterior_file.write(path, groups)


def _replicates(predictive: Predictive, counts: Array, rng: np.random.Generator) -> Array:
    """Counts (draw, time, site) from evenly spaced components; NaN where one is missing."""
    size = np.clip(MOST_VALUES // counts.size, 1, min(len(predictive.mean), MOST_DRAWS))
    replicates = np.empty((size, *counts.shape), np.float32)
    for k, pick in enumerate(np.linspace(0, len(predictive.mean) - 1, size).astype(int)):
        mean, variance = predictive.mean[pick], predictive.variance[pick]
        usable = np.isfinite(mean + variance + counts)
        excess = np.maximum(variance[usable] / mean[usable] - 1, 1e-9)
        rates = rng.gamma(mean[usable] / excess, excess)
        replicates[k] = np.nan
        replicates[k][usable] = rng.poisson(np.minimum(rates, 1e18))  # NumPy's largest rate
    return replicates


def _log_likelihood(
    result: Inference, predictive: Predictive, rng: np.random.Generator
) -> "Dataset":
    """log p(count | earlier counts, draw) for the cells that have one; a sample, if too many."""
    outbreak = result.outbreak
    predicted = np.isfinite(result.checked) & np.isfinite(predictive.variance).all(axis=0)
    cells = np.flatnonzero(predicted)
    total, size = len(cells), len(predictive.mean)
    if total * size > MOST_VALUES:
        cells = np.sort(rng.choice(cells, MOST_VALUES // size, replace=False))
    time, site = np.unravel_index(cells, predicted.shape)
    # Each draw is put on the time axis, to be scored alone.
    apart = Predictive(
        predictive.mean[None, :, time, site], predictive.variance[None, :, time, site]
    )
    log_p = -apart.log_score(outbreak.counts[time, site])
    places = {
        "cell": cells,
        "cell_time": ("cell", outbreak.times.to_numpy()[time]),
        "cell_site": ("cell", site),
    }
    return _group(log_p.astype(np.float32), ("cell",), places).assign_attrs(predicted_cells=total)


def _group(values: Array, dimensions: tuple[str, ...], coordinates: dict[str, Any]) -> "Dataset":
    """Values (draw, ...) as one chain of the variable `count`."""
    import xarray as xr

    samples = {"chain": [0], "draw": np.arange(len(values))}
    return xr.Dataset({"count": ((*samples, *dimensions), values[None])}, samples | coordinates)
