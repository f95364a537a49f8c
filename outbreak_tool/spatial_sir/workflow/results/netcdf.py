"""posterior.nc: the draws, the counts, and the predictions of them, for ArviZ."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from spatial_sir.filter import Predictive
from spatial_sir.inference import posterior_file
from spatial_sir.workflow.fits.inferred import Inference

if TYPE_CHECKING:  # xarray is slow to import
    from xarray import Dataset

MOST_VALUES = 4_000_000  # draws times cells, which bounds the file's size
MOST_DRAWS = 400  # loo fits the tail of their weights, and with 100 it raises false alarms
_LARGEST_RATE = 1e18  # that NumPy's Poisson takes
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
    groups["constant_data"] = xr.Dataset({"count": (("time", "site"), outbreak.counts)}, axes)
    posterior_file.write(path, groups | _model_checks(result, rng))


def _model_checks(result: Inference, rng: np.random.Generator) -> dict[str, "Dataset"]:
    """The predicted counts, each with a replicate and a log probability from each draw.

    ArviZ needs whole numbers with no gaps, and the same cells and draws in all three groups.
    """
    import xarray as xr

    outbreak, predictive = result.outbreak, result.fitted
    if result.settings.method == "filter":  # given the parameters alone, not what the sites share
        predictive = result.track.by_draw[: len(outbreak.times)]
    predicted = np.isfinite(result.checked) & np.isfinite(predictive.variance).all(axis=0)
    cells = np.flatnonzero(predicted)
    total, size = len(cells), len(predictive.mean)
    if total * size > MOST_VALUES:
        cells = np.sort(rng.choice(cells, MOST_VALUES // size, replace=False))
    time, site = np.unravel_index(cells, predicted.shape)
    counts = result.checked[time, site]
    mean, variance = predictive.mean[None, :, time, site], predictive.variance[None, :, time, site]

    # With one component, and the draws on its time axis, a Predictive scores each draw alone.
    log_p = -Predictive(mean, variance).log_score(counts)[None]
    excess = np.maximum(variance / mean - 1, 1e-9)
    replicates = rng.poisson(np.minimum(rng.gamma(mean / excess, excess), _LARGEST_RATE))

    places = {
        "cell": cells,
        "cell_time": ("cell", outbreak.times.to_numpy()[time]),
        "cell_site": ("cell", site),
    }
    axes, drawn = ("chain", "draw", "cell"), places | {"chain": [0], "draw": np.arange(size)}
    return {
        "observed_data": xr.Dataset({"count": ("cell", counts.astype(np.int64))}, places),
        "posterior_predictive": xr.Dataset({"count": (axes, replicates)}, drawn),
        "log_likelihood": xr.Dataset(
            {"count": (axes, log_p.astype(np.float32))}, drawn, {"predicted_cells": total}
        ),
    }
