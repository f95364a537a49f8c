"""Forecasts and nowcasts in the layout of the forecast hubs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.results.totals import Totals, groups_of, summed, totals_of, with_totals
from spatial_sir.workflow.units import interval_name, last_days, within

# The 23 quantiles that the forecast hubs ask for.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])
LONGEST_FORECAST, MOST_SAMPLES = 100, 10_000
PATHS, FEWEST_PATHS = 1000, 200  # for totals: ten, or at least two, lie beyond the last quantile
MOST_VALUES = 2 * 10**7  # paths x horizons x sites, for the sake of memory
MOST_ROWS = 5 * 10**6  # of forecast.csv, which take 300 bytes each while the table is made
_TARGETS = {"day": "day inc case", "week": "wk inc case", "month": "month inc case"}


def paths_wanted(outbreak: Outbreak, horizon: int, samples: int, origins: int = 1) -> int:
    """How many joint paths to simulate, for the totals' quantiles and for so many samples.

    Raises InputError if the table of the forecasts from so many `origins` would be too large.
    """
    locations = len(outbreak.sites) + len(totals_of(outbreak))
    if horizon > (longest := MOST_ROWS // (len(LEVELS) * locations)):
        raise InputError(f"--forecast can be at most {longest} for {locations:,} locations.")
    if samples > (most := (MOST_ROWS // (horizon * locations) - len(LEVELS)) // origins):
        rounds = f" at each of {origins:,} origins" if origins > 1 else ""
        raise InputError(
            f"--samples can be at most {most:,} for {locations:,} locations and {horizon} "
            f"intervals{rounds}. Ask for fewer samples, or a shorter --forecast."
        )
    affordable = max(MOST_VALUES // (horizon * len(outbreak.sites)), FEWEST_PATHS)
    return max(samples, min(PATHS, affordable))


def path_quantiles(paths: Array, levels: Array | list[float] = LEVELS) -> Array:
    """The smallest count that each level's share of the paths do not exceed, (level, ...)."""
    return np.quantile(paths, levels, axis=0, method="inverted_cdf")


def total_quantiles(
    by_site: Array, paths: Array, totals: Totals, levels: Array | list[float] = LEVELS
) -> Array:
    """(level, horizon, total), from the paths and the sites' exact quantiles at the same levels.

    Sampling error must not put a total below one of its sites, or apart from its only one.
    """
    quantiles = path_quantiles(summed(paths, totals), levels)
    for j, sites in enumerate(totals.values()):
        largest = by_site[..., sites].max(axis=-1)
        quantiles[..., j] = np.maximum(quantiles[..., j], largest) if len(sites) > 1 else largest
    return quantiles


def forecast_quantiles(outbreak: Outbreak, ahead: Predictive, paths: Array | None) -> Array:
    """(level, horizon, location). The sites' are exact, and the totals' come from the paths."""
    quantiles, totals = ahead.quantile(LEVELS), totals_of(outbreak)
    if paths is None or not totals:
        return quantiles
    return np.dstack([quantiles, total_quantiles(quantiles, paths, totals)])


@dataclass(frozen=True)
class Hub:
    """What a hub wants: its number for the next interval, its target, site codes and samples."""

    first_horizon: int = 1
    target: str | None = None
    codes: list[str] | None = None
    samples: int = 0

    @classmethod
    def of(
        cls,
        outbreak: Outbreak,
        first_horizon: int,
        target: str | None,
        location_column: str | None,
        samples: int = 0,
    ) -> "Hub":
        """From the keywords of `fit`. Raises InputError if they do not suit the outbreak."""
        within(first_horizon, "--first-horizon", 0, 1, whole=True)
        within(samples, "--samples", 0, MOST_SAMPLES, whole=True)
        if target is not None and not (isinstance(target, str) and target.strip()):
            raise InputError("--target must be a name, such as 'wk inc flu hosp'.")
        codes = None if location_column is None else _codes(outbreak, location_column)
        hub = cls(first_horizon, target, codes, samples)
        locations = pd.Index(hub.locations(outbreak))
        if locations.has_duplicates:
            raise InputError(
                f"{some(locations[locations.duplicated()])} would name two locations in "
                "forecast.csv. Give another --total, --group-column or --location-column."
            )
        # Saturdays end the weeks of CDC's hubs. Other days get a note (`doubt`) and no refusal.
        day = outbreak.times[-1]
        if hub.is_named and outbreak.dates_may_be_ends and day.day_name() == "Saturday":
            raise InputError(
                f"A hub needs exact dates. Does {day.date()}, a Saturday, end its week or "
                "start it? Give --dates-mark end, as for a hub's own file, or --dates-mark start."
            )
        return hub

    @property
    def is_named(self) -> bool:
        """Whether any of a hub's own conventions was asked for."""
        return (self.first_horizon, self.target, self.codes) != (1, None, None)

    def doubt(self, outbreak: Outbreak) -> str:
        """A note, if a hub's dates rest on a guess that the file's dates start their weeks."""
        if not (self.is_named and outbreak.dates_may_be_ends):
            return ""
        return (
            f"The dates are {outbreak.times[-1].day_name()}s, and forecast.csv takes them to start "
            "their weeks. If they end them, every date in it is six days late: give "
            "--dates-mark end."
        )

    def locations(self, outbreak: Outbreak) -> list[str]:
        """The sites' codes or labels, then the groups, then the total."""
        total = [] if outbreak.total is None else [outbreak.total]
        return [*(self.codes or outbreak.sites), *groups_of(outbreak), *total]

    def forecast(self, outbreak: Outbreak, quantiles: Array, paths: Array | None) -> pd.DataFrame:
        """The table of the intervals after the outbreak's last, from `forecast_quantiles`."""
        return self._table(outbreak, 1 + np.arange(quantiles.shape[1]), quantiles, paths)

    def nowcast(self, outbreak: Outbreak, paths: Array) -> pd.DataFrame:
        """The table of the outbreak's last intervals, from paths (path, time, site)."""
        quantiles = path_quantiles(with_totals(paths, outbreak))
        return self._table(outbreak, np.arange(1 - paths.shape[1], 1), quantiles, paths)

    def _table(
        self, outbreak: Outbreak, steps: Array, quantiles: Array, paths: Array | None
    ) -> pd.DataFrame:
        """The quantiles' rows and then the samples', for the intervals `steps` after the last.

        An interval is dated by its last day, and the reference date is that of horizon 0.
        """
        ends, last = last_days(outbreak, max(steps[-1], 1)), len(outbreak.times) - 1
        locations = np.array(self.locations(outbreak), dtype=object)

        def rows(kind: str, ids: Array, values: Array) -> pd.DataFrame:
            location, step, which = np.indices(values.T.shape).reshape(3, -1)
            columns = {
                "reference_date": ends[last + 1 - self.first_horizon],
                "target": self.target or _TARGETS.get(interval_name(outbreak), "inc case"),
                "horizon": steps[step] - 1 + self.first_horizon,
                "target_end_date": ends[last + steps[step]],
                "location": locations[location],
                "output_type": kind,
                "output_type_id": ids[which],
                "value": pd.array(values.T.ravel(), dtype="Int64"),
            }
            return pd.DataFrame(columns)

        table = rows("quantile", LEVELS, quantiles)
        if paths is None or not self.samples:
            return table
        # Evenly through the paths, which may come in runs. Ids are text, or 1 would be written 1.0.
        chosen = paths[np.linspace(0, len(paths) - 1, self.samples).astype(int)]
        ids = np.arange(1, self.samples + 1).astype(str)
        samples = rows("sample", ids, with_totals(chosen, outbreak))
        return pd.concat([table, samples], ignore_index=True)


NO_HUB = Hub()


def _codes(outbreak: Outbreak, column: str) -> list[str]:
    codes = outbreak._site_column(column, "--location-column")
    for fault, bad in (("no", codes == ""), ("the same", codes.duplicated(keep=False))):
        if bad.any():
            verb = "have" if bad.sum() > 1 else "has"
            raise InputError(
                f"--location-column: {some(codes.index[bad])} {verb} {fault} {column!r} in the "
                "site table. Give each site a code of its own."
            )
    return codes.to_list()
