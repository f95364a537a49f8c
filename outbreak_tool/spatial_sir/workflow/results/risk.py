"""Where next: each site's chance of reaching a threshold of cases, and who puts it at risk."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spatial_sir.filter import Predictive
from spatial_sir.model import Array
from spatial_sir.readers.options import some
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.results.state import links
from spatial_sir.workflow.results.tables import DECIMALS
from spatial_sir.workflow.units import interval_name, several

LARGEST_THRESHOLD = 10**9
FAR = "further afield"  # mixing over the whole map, and imports
_NAMED = 3  # sites in an answer, and neighbours of a site
SMALLEST_SHARE = 0.05  # of the infection that reaches a site, for its source to be named


def chances(ahead: Predictive, threshold: int) -> Array:
    """The chance (horizon, site) that an interval's count is `threshold` or more."""
    return np.clip(1 - ahead.cdf(threshold - 1), 0, 1)


def quiet(recent: Array, threshold: int) -> Array:
    """Whether each site has `recent` counts (time, site), and all are below the threshold."""
    return np.fmax.reduce(recent, axis=0) < threshold


@dataclass(frozen=True, eq=False)
class Risk:
    """The chance of `threshold` cases or more in each interval of an outlook."""

    outlook: Outlook
    threshold: int

    @cached_property
    def chances(self) -> Array:
        return chances(self.outlook.ahead, self.threshold)

    def table(self, first_horizon: int) -> pd.DataFrame:
        horizons = first_horizon + np.arange(len(self.chances))
        levels = [self.outlook.result.outbreak.sites, horizons, [self.threshold]]
        rows = pd.MultiIndex.from_product(levels, names=["site", "horizon", "threshold"])
        values = {"probability": self.chances.T.ravel().round(DECIMALS)}
        return pd.DataFrame(values, rows).reset_index()

    @cached_property
    def ranked(self) -> Array:
        """The quiet sites, the likeliest to reach the threshold next first; none without a map."""
        outlook = self.outlook
        sites = np.flatnonzero(quiet(outlook.result.reported[-outlook.recent :], self.threshold))
        sites = sites[np.isfinite(self.chances[0, sites]) & (len(outlook.sites) > 1)]
        return sites[np.argsort(-self.chances[0, sites], kind="stable")]

    @property
    def event(self) -> str:
        return "a case" if self.threshold == 1 else f"{self.threshold:,} cases or more"

    @property
    def lately(self) -> str:
        """What the quiet sites have had."""
        unit, lately = interval_name(self.outlook.result.outbreak), self.outlook.lately
        below = f"no {unit} of {self.event}" if self.threshold > 1 else "no case"
        return f"{below} in {lately}"

    def answer(self) -> str:
        """To "Where next?"; empty if no site is quiet."""
        if not len(self.ranked):
            return ""
        outbreak = self.outlook.result.outbreak
        first = (f"{outbreak.names[i]} ({rough(self.chances[0, i])})" for i in self.ranked[:_NAMED])
        return (
            f"{several(len(self.ranked), 'site')} had {self.lately}. Likeliest to report "
            f"{self.event} in the next {interval_name(outbreak)}: {some(first)}."
        )

    def sources(self, sites: Array) -> list[str]:
        """For each site, where the infection that now reaches it comes from, with the shares."""
        result = self.outlook.result
        infectious, people = result.track.infectious[:, -1], result.model.population
        # Over the map's infectious, so that draws with a low reporting rate count no more.
        everyone = infectious.sum(axis=1) + 1
        sent = np.nanmean((result.draws("phi") / everyone)[:, None] * infectious, axis=0)
        mixing = result.draws("mixing") * infectious.sum(axis=1) / people.sum()
        far = np.nanmean((mixing + 1e-6 * result.draws("import_rate")) / everyone)
        near = links(result)[sites].toarray() * sent / people[sites, None]
        rates, names = np.c_[near, np.full(len(sites), far)], [*result.outbreak.names, FAR]
        return [
            some(
                f"{names[k]} ({shares[k]:.0%})"
                for k in np.argsort(-shares, kind="stable")[:_NAMED]
                if shares[k] >= SMALLEST_SHARE
            )
            for shares in rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
        ]


def rough(chance: float) -> str:
    """A whole percentage, but never a certainty."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
