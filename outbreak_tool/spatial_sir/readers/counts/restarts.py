"""Running totals that start again from 0, as those of a year or a season do."""

from datetime import date

import numpy as np
import pandas as pd

from ...model import Array
from ..vocabulary import YEAR_TO_DATE, is_a
from .records import Records

LEAP = 4  # times its neighbours: an interval with more new cases than that is implausible
FEW = 10  # cases, which are always plausible


def find_restarts(records: Records, counts: Array, times: Array) -> Array:
    """The positions of the times whose totals (time, site) are only their own new cases.

    The totals fall at most sites, to about one interval's cases, and do not come straight back.
    At New Year they need only halve, or fall at all if the heading says "year to date".
    """
    before = pd.DataFrame(counts).ffill().shift().to_numpy()
    rise = np.nansum(counts - before, axis=1)
    is_named = any(is_a(YEAR_TO_DATE, name) for name in records.count_names)
    seen = np.flatnonzero(~np.isnan(counts).all(axis=1))
    restarts = []
    for k in np.flatnonzero((counts < before).any(axis=1)[seen]):
        t, both = seen[k], ~np.isnan(counts[seen[k]] + before[seen[k]])
        new, old = counts[t, both], before[t, both]
        earlier = rise[seen[max(k - 7, 0) : k]].max()
        later = rise[seen[k + 1 : k + 8]].max(initial=0)
        is_plausible = new.sum() <= LEAP * max(earlier, later, 0) + FEW
        comes_back = later >= old.sum() - new.sum() and later > LEAP * max(earlier, new.sum()) + FEW
        if _is_new_year(records, times[seen[k - 1]], times[t]):
            mostly = is_named and old[new < old].sum() > old.sum() / 2
            falls = 2 * new.sum() <= old.sum() or mostly
        else:
            falls = LEAP * new.sum() <= old.sum() >= LEAP * FEW
        if falls and is_plausible and not comes_back:
            restarts.append(seen[k - 1] + 1)  # what a gap holds is not known to be of either year
    return np.array(restarts, int)


def _is_new_year(records: Records, earlier: int, later: int) -> bool:
    """Whether the year turns between two times, or within the week either side."""
    if records.kind in ("step", "month"):
        return records.kind == "month" and earlier // 12 < later // 12
    return date.fromordinal(earlier - 7).year < date.fromordinal(later + 7).year
