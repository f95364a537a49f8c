"""Forecasts in the layout of the forecast hubs."""

import numpy as np
import pandas as pd

from spatial_sir.inference import Predictive
from spatial_sir.readers import Outbreak

# The 23 quantiles that the forecast hubs ask for.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])


def hub_table(outbreak: Outbreak, ahead: Predictive) -> pd.DataFrame | None:
    """A row for each site, horizon and quantile. None if there is no horizon.

    `ahead` predicts the intervals that follow the outbreak's last. Each is dated by its last day.
    """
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
