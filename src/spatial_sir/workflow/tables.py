"""The tables and the posterior file that a fit writes."""

from pathlib import Path

import numpy as np
import pandas as pd

from spatial_sir.model import Array
from spatial_sir.workflow.methods import Inference

# The 23 quantiles that the forecast hubs ask for.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])


def infected(result: Inference) -> Array:
    """How many have ever been infected by the end of the data, (draw, site)."""
    return result.problem.model.population - result.track.susceptible[:, -1]


def site_reporting_rates(result: Inference) -> Array:
    """The posterior mean at each site, or the rate that was given."""
    draws, model = result.posterior.draws, result.problem.model
    rates = draws.get("site_reporting_rate", draws.get("reporting_rate"))
    return model.reporting_rate if rates is None else np.full(model.n_sites, rates.mean((0, 1)))


def basic_reproduction(result: Inference) -> Array:
    """How many one infectious person at a site infects if all are susceptible, (draw, site)."""
    model = result.problem.model
    beta, phi = model.transmission(np.stack([result.draws(n) for n in model.parameter_names], 1))
    return (beta + phi[:, None] * model.adjacency.sum(axis=0)) / result.draws("eta")[:, None]


def reproduction(result: Inference) -> Array:
    """The reproduction number, averaged over everyone infectious, (draw, time)."""
    return np.average(result.track.reproduction, axis=2, weights=result.track.infectious + 1e-9)


def by_site(result: Inference) -> pd.DataFrame:
    outbreak, errors = result.problem.outbreak, result.residuals
    seen, source = ~np.isnan(outbreak.counts), result.posterior.draws["source"].ravel()
    columns = {
        "population": outbreak.population.round().astype(int),
        "cases": np.nansum(outbreak.counts, axis=0).astype(int),
        "fitted_cases": (result.fitted.expected * seen).sum(axis=0),
        "reporting_rate": site_reporting_rates(result),
        "attack_rate": infected(result).mean(axis=0) / outbreak.population,
        "r0": basic_reproduction(result).mean(axis=0),
        "r_last": result.track.reproduction[:, -1].mean(axis=0),
        "source_probability": np.bincount(source, minlength=len(outbreak.sites)) / len(source),
        "coverage95": 1 - errors.outside(0.95).sum(0) / np.where(seen.any(0), seen.sum(0), np.nan),
    }
    return pd.DataFrame(columns, pd.Index(outbreak.sites, name="site"))


def forecast(result: Inference) -> pd.DataFrame | None:
    """A row for each site, horizon and quantile. An interval is dated by its last day."""
    outbreak = result.problem.outbreak
    ahead = result.track.predictive[len(outbreak.times) :]
    if not (horizon := ahead.mean.shape[1]):
        return None
    ends = outbreak.times[-1:].append(outbreak.future_times(horizon))
    if outbreak.interval_days is not None:
        ends = ends + pd.Timedelta(days=outbreak.interval_days - 1)
    site, step, level = np.indices((len(outbreak.sites), horizon, len(LEVELS))).reshape(3, -1)
    with np.errstate(all="ignore"):  # where the equations fail, the value is left empty
        values = ahead.quantile(LEVELS)[level, step, site]
    targets = {1.0: "day inc case", 7.0: "wk inc case"}
    columns = {
        "reference_date": ends[0],
        "target": targets.get(outbreak.interval_days or 0, "inc case"),
        "horizon": step + 1,
        "target_end_date": ends[step + 1],
        "location": np.array(outbreak.sites, dtype=object)[site],
        "output_type": "quantile",
        "output_type_id": LEVELS[level],
        "value": pd.array(np.where(np.isfinite(values), values, np.nan), dtype="Int64"),
    }
    return pd.DataFrame(columns)


def save_posterior(result: Inference, path: Path) -> None:
    """`Posterior.save`, with the sites' labels and the counts added."""
    import xarray as xr

    outbreak = result.problem.outbreak
    result.posterior.save(path)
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
