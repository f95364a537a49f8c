"""What was assumed and what was left out in reading, for `check` to show."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..model import Array

# Leaving out rows for these reasons is what the user asked for, however many they are.
NOT_CHOSEN, OUTSIDE_WINDOW, NOT_LINKS = "not chosen", "outside the dates kept", "of no link"
MANY_ROWS = 0.25  # a larger share of rows left out for other reasons gets a note


@dataclass
class Tally:
    """The rows of one file below its header, blank ones apart."""

    file: str
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def used(self) -> int:
        return self.read - self.left_out.total()

    def settle(self, lines: Array, why: str) -> None:
        """Only these lines are still in use, and `why` is what the others were."""
        if (lost := self.used - int(np.count_nonzero(np.bincount(lines)))) > 0:
            self.left_out[why] += lost

    def __str__(self) -> str:
        reasons = ", ".join(f"{rows:,} {why}" for why, rows in (+self.left_out).items())
        counts = f"{self.read:,} read, {self.used:,} used, {self.left_out.total():,} left out"
        return f"{self.file}: {counts}" + (f" ({reasons})" if reasons else "")

    def doubt(self) -> str | None:
        expected = sum(self.left_out[why] for why in (NOT_CHOSEN, OUTSIDE_WINDOW, NOT_LINKS))
        lost = self.left_out.total() - expected
        if lost <= max(MANY_ROWS * (self.read - expected), 1):
            return None
        return (
            f"{self.file}: many rows were left out ({lost:,} of {self.read:,}). Check that this is "
            "meant; --tidy and --tidy-edges write what was kept."
        )


@dataclass
class Log:
    notes: list[str] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)  # by role: "counts", "sites", "edges"
