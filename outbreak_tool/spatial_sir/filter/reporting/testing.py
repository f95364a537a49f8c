"""How the share of infections that is found follows the number of tests done."""

import numpy as np
import pandas as pd

from spatial_sir.filter.reporting.trend import trend
from spatial_sir.filter.reporting.weekdays import WEEK, closed_days, weekly_pattern
from spatial_sir.model import Array

# The share found goes as the tests to a power: 0 if tests only follow the demand for them, and 1 if
# they are done at random. Counts rise with tests in either case, so they cannot tell which it is.
POWERS = np.linspace(0, 1, 4)
MIDDLE_POWER = 0.5  # under which the parameters are fitted
FEW_TESTS = 5  # are added to each number, since a change from 1 to 2 is no doubling of effort


def effort(tests: Array, share: Array, daily: bool) -> Array:
    """The tests done (time, site), without the effects in `share` or of the weekday.

    Where the number is unknown or 0 it is interpolated, and at a site with none it is steady.
    """
    known = np.where(tests > 0, tests, np.nan)
    level = known / share
    if daily:
        pattern = weekly_pattern(known, share, closed_days(tests)).share[: len(tests)]
        level = np.where(np.isnan(known), np.nan, trend(known, share * pattern, WEEK))
    logs = pd.DataFrame(np.log(level + FEW_TESTS)).interpolate(limit_direction="both")
    return np.exp(logs.fillna(0).to_numpy())


def found(effort: Array, counts: Array, power: float, n_times: int) -> Array:
    """The factor on reporting for `n_times` intervals, with the last effort kept up.

    It leaves each site's share over the whole series as it was, so that the reporting rate is still
    all cases over all infections.
    """
    factor = effort**power
    factor = factor * np.average(1 / factor, axis=0, weights=np.nan_to_num(counts) + 1e-9)
    return np.pad(factor, ((0, n_times - len(factor)), (0, 0)), mode="edge")
