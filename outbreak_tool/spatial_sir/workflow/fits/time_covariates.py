"""From the covariates in time as they were read to those that the filter is given."""

import numpy as np
import pandas as pd
from scipy import stats

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak

POINTS = 200  # quantiles that stand for the distribution of the delay


def varying(outbreak: Outbreak) -> list[str]:
    """Those that change during the counts. No other can show an effect."""
    frames = outbreak.time_covariates or {}
    spans = {name: frame.reindex(outbreak.times) for name, frame in frames.items()}
    return [name for name, span in spans.items() if (span.max() - span.min() > _noise(span)).any()]


def _noise(span: pd.DataFrame) -> pd.Series:
    """What rounding can make of the mean of equal values."""
    return 1e-9 * span.abs().max()


def as_counted(outbreak: Outbreak, delay: float, sd: float) -> dict[str, Array]:
    """Each that varies, (time, site or 1), from the first count to its own last row.

    The filter runs in the time of the counts, so it sees the mean over the times at which an
    interval's cases were infected. Beyond its ends, a covariate is taken to stay as it is there.
    """
    lags = np.zeros(1)
    if delay:
        levels = (np.arange(POINTS) + 0.5) / POINTS
        lags = stats.gamma.ppf(levels, (delay / sd) ** 2, scale=sd**2 / delay)
    # A lag between two whole numbers of intervals is shared between them.
    whole = np.arange(int(np.ceil(lags.max())) + 1)
    chances = np.maximum(1 - np.abs(lags - whole[:, None]), 0).mean(axis=1)
    found = {}
    for name in varying(outbreak):
        frame = (outbreak.time_covariates or {})[name]
        frame = frame.reindex(frame.index.union(outbreak.times)).ffill().bfill()
        values = frame.to_numpy()
        times = np.arange(frame.index.get_loc(outbreak.times[0]), len(frame) + whole[-1])
        found[name] = np.zeros((len(times), values.shape[1]))
        for lag, chance in enumerate(chances):
            found[name] += chance * values[np.clip(times - lag, 0, len(values) - 1)]
    return found
