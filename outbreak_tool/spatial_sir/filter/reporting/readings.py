"""Following the outbreak under several readings of its last counts at once."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spatial_sir.filter.reporting.account import Reading
from spatial_sir.inference.posterior import Posterior

T = TypeVar("T")


def mixed(
    follow: Callable[[Reading, Posterior, int], T],
    readings: Sequence[Reading],
    posterior: Posterior,
    size: int,
) -> T:
    """Join `follow(reading, its draws, its number)` over the readings, for about `size` draws.

    Draw d of the result has reading d modulo their number. The readings keep their equal weights:
    the counts, which are what is in doubt, get no say in them.
    """
    number = len(readings)
    size = len(posterior.thinned(size)["source"])
    draws = posterior.thinned(size - size % number)
    parts = []
    for k, reading in enumerate(readings):
        own = replace(posterior, draws={name: d[None, k::number] for name, d in draws.items()})
        parts.append(follow(reading, own, k))
    return _interleaved(parts)


def _interleaved(parts: list[Any]) -> Any:
    """Arrays (draw, ...), or records of them, as one."""
    first = parts[0]
    if first is None or len(parts) == 1:
        return first
    if is_dataclass(first):
        names = [field.name for field in fields(first)]
        return replace(parts[0], **{n: _interleaved([getattr(p, n) for p in parts]) for n in names})
    return np.stack(parts, axis=1).reshape(len(parts) * len(first), *first.shape[1:])
