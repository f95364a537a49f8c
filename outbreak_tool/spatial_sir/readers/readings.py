"""The one way to choose among a table's readings: by its cells, and then by its headings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..model import Array
from .options import some
from .remedies import Offer
from .tables.column import groups
from .tables.table import Table

FAR_BEHIND = 1 / 3  # of the best weight by the cells: a reading with less is no rival
LEVEL = 0.11  # of that weight: readings that are closer fit the cells equally well


@dataclass(frozen=True, eq=False)
class Reading:
    """Columns that may play a role: the site, the time or the count.

    Attributes:
        cells: How well their cells fit the role, from 0 to 1.
        heading: The rank of their headings, which counts only between readings that fit alike.
        meaning: Gives each row's site, time or count, or -1 where that is unknown.
        is_sure: If not, the reading is taken only when it has no rival at all.
    """

    columns: list[int]
    cells: float
    heading: float
    meaning: Callable[[], Array]
    is_sure: bool = True

    def offer(self, table: Table, role: str) -> Offer:
        """The flags that choose it. Of a time's several columns, the first is the year."""
        flags = {f"{role}_column": table.flag_value(self.columns[-1])}
        flags |= {"year_column": table.flag_value(self.columns[0])} if self.columns[1:] else {}
        return f"the {role}s are in {' and '.join(map(table.title, self.columns))}", flags


def choose(table: Table, role: str, readings: Sequence[Reading]) -> list[int]:
    """The columns of the reading that clearly wins, if there is any. Otherwise a stop offers each.

    It wins if no rival is ahead of it by the cells or by the heading, and none is level in both.
    Readings that mean the same are one. Sites or times that only group those of a better
    reading, as districts do boroughs and months do days, are no rival.
    """
    best = max((reading.cells for reading in readings), default=0)
    meaning, rivals = cache(lambda reading: reading.meaning()), list[Reading]()

    def agree(a: Reading, b: Reading) -> bool:
        known = (meaning(a) != -1) & (meaning(b) != -1)
        return bool(known.any() and np.array_equal(meaning(a)[known], meaning(b)[known], True))

    def lead(a: Reading, b: Reading) -> float:
        return a.cells - b.cells if abs(a.cells - b.cells) > LEVEL * best else 0

    def holds(a: Reading, b: Reading) -> bool:
        one, other, both = (groups([*map(meaning, each)]).max() for each in ([a], [b], [a, b]))
        return both == one and (one > other or lead(a, b) > 0)

    def beats(a: Reading, b: Reading) -> bool:
        margins = lead(a, b), a.heading - b.heading
        return min(margins) >= 0 and max(margins) > 0

    for reading in sorted(readings, key=lambda each: (-each.cells, -each.heading)):
        if reading.cells > FAR_BEHIND * best:
            if (k := next((k for k, r in enumerate(rivals) if agree(r, reading)), None)) is None:
                rivals.append(reading)
            elif reading.heading > rivals[k].heading:
                rivals[k] = replace(rivals[k], heading=reading.heading)
    if role != "count":
        rivals = [b for b in rivals if not any(a.cells > b.cells and holds(a, b) for a in rivals)]
    winners = [b for b in rivals if not any(beats(a, b) for a in rivals)]
    if len(rivals) < 2 or (len(winners) == 1 and winners[0].is_sure):
        return winners[0].columns if winners else []
    listed = winners if all(reading.is_sure for reading in winners) else rivals
    problem = f"{some(table.title(r.columns[-1]) for r in listed)} could each be meant"
    offers = [reading.offer(table, role) for reading in listed]
    raise table.error(f"{problem} for the {role}s.", table.header_line, offers=offers)
