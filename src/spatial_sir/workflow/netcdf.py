"""posterior.nc: the draws and the counts, for ArviZ."""

from pathlib import Path

import numpy as np

from spatial_sir.inference import Posterior
from spatial_sir.readers import Outbreak


def save_posterior(outbreak: Outbreak, posterior: Posterior, path: Path) -> None:
    """`Posterior.save`, with the sites' labels and the counts added."""
    import xarray as xr

    posterior.save(path)
    draws = xr.load_dataset(path, group="posterior", engine="h5netcdf")
    if "site_reporting_rate" in draws:
        draws = draws.rename_dims(site_reporting_rate_dim_0="site")
    sites = {"site": np.array(outbreak.sites, dtype=object)}
    draws = draws.assign_coords(sites)
    draws["source"].attrs["description"] = "a position in the coordinate `site`, from 0"
    counts = {"count": (("time", "site"), outbreak.counts)}
    data = xr.Dataset(counts, sites | {"time": outbreak.times.to_numpy()})
    packed = {name: {"zlib": True} for name in draws}
    draws.to_netcdf(path, group="posterior", engine="h5netcdf", encoding=packed)
    data.to_netcdf(path, "a", group="observed_data", engine="h5netcdf")
