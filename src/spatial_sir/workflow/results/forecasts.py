"""Forecasts in the layout of the forecast hubs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.units import interval_name, within

# The 23 quantiles that the forecast hubs ask for.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])
LONGEST_FORECAST = 100
_TARGETS = {"day": "day inc case", "week": "wk inc case"}


def quantiles_of(ahead: Predictive) -> Array:
    """The quantiles at LEVELS, (level, horizon, site); NaN where the equations failed."""
    with np.errstate(all="ignore"):
        values = ahead.quantile(LEVELS)
    return np.where(np.isfinite(ahead.variance).all(axis=0), values, np.nan)


@dataclass(frozen=True)
class Hub:
    """A hub's own conventions: its number for the next interval, its target and its site codes."""

    first_horizon: int = 1
    target: str | None = None
    codes: list[str] | None = None

    @classmethod
    def of(
        cls, outbreak: Outbreak, first_horizon: int, target: str | None, location_column: str | None
    ) -> "Hub":
        """From the keywords of `fit`. Raises InputError if they do not suit the outbreak."""
        within(first_horizon, "--first-horizon", 0, 1, whole=True)
        if target is not None and not (isinstance(target, str) and target.strip()):
            raise InputError("--target must be a name, such as 'wk inc flu hosp'.")
        codes = None if location_column is None else _codes(outbreak, location_column)
        return cls(first_horizon, target, codes)

    def table(self, outbreak: Outbreak, quantiles: Array) -> pd.DataFrame:
        """A row for each site, horizon and level of the intervals that follow the outbreak's last.

        An interval is dated by its last day, and the reference date is that of horizon 0.
        """
        ends = outbreak.times[-1:].append(outbreak.future_times(quantiles.shape[1]))
        if outbreak.interval_days is not None:
            ends = ends + pd.Timedelta(days=outbreak.interval_days - 1)
        site, step, level = np.indices(quantiles.T.shape).reshape(3, -1)
        columns = {
            "reference_date": ends[1 - self.first_horizon],
            "target": self.target or _TARGETS.get(interval_name(outbreak), "inc case"),
            "horizon": step + self.first_horizon,
            "target_end_date": ends[step + 1],
            "location": np.array(self.codes or outbreak.sites, dtype=object)[site],
            "output_type": "quantile",
            "output_type_id": LEVELS[level],
            "value": pd.array(quantiles.T.ravel(), dtype="Int64"),
        }
        return pd.DataFrame(columns)


def _codes(outbreak: Outbreak, column: str) -> list[str]:
    """Each site's entry in a column of the site table, as text, so that 01 stays 01."""
    table = pd.DataFrame() if outbreak.site_table is None else outbreak.site_table
    names = [str(name) for name in table.columns]
    alike = [name for name in names if name.casefold() == str(column).strip().casefold()]
    if not alike:
        raise InputError(
            f"--location-column: the site table has no column {column!r}. "
            f"Its columns are {some(map(repr, names), 20) or 'not known'}."
        )
    place = names.index(column if column in alike else alike[0])
    codes = pd.Series(table.iloc[:, place].fillna("").to_numpy(), outbreak.sites).astype(str)
    for fault, bad in (("no", codes == ""), ("the same", codes.duplicated(keep=False))):
        if bad.any():
            verb = "have" if bad.sum() > 1 else "has"
            raise InputError(
                f"--location-column: {some(codes.index[bad])} {verb} {fault} {column!r} in the "
                "site table. Give each site a code of its own."
            )
    return codes.to_list()
