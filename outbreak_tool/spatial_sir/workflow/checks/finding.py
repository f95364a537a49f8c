"""A warning, and the words for where and when it applies."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.units import when

_NAMED = 3  # places in a warning's short form


@dataclass(frozen=True)
class Finding:
    """A warning. A `grave` one undermines the estimates. `places` lists all sites and times."""

    check: str
    grave: bool
    problem: str
    places: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        gravity = " (serious)" if self.grave else ""
        return f"{self.check.capitalize()}{gravity}. {self.problem}"

    @property
    def first_places(self) -> tuple[str, ...]:
        more = len(self.places) - _NAMED
        return (*self.places[:_NAMED], f"and {more} more") if more > 1 else self.places


Findings = Iterator[Finding]


def longest_runs(flags: Array) -> list[range]:
    """For each site, the first of the longest stretches over which flags (time, site) hold."""
    time = np.arange(1, len(flags) + 1)[:, None]
    length = time - np.maximum.accumulate(np.where(flags, 0, time))
    stops, lengths = length.argmax(axis=0) + 1, length.max(axis=0)
    return [range(stop - size, stop) for stop, size in zip(stops, lengths, strict=True)]


def dates(outbreak: Outbreak, times: Iterable[int]) -> str:
    return some((when(outbreak, [t]) for t in times), 3)
