"""Tracking the outbreak under several imputations of its last counts at once."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spatial_sir.filter.reporting.surveillance import Imputation
from spatial_sir.inference.posterior import Posterior

T = TypeVar("T")


def mixed(
    track: Callable[[Imputation, Posterior, int], T],
    imputations: Sequence[Imputation],
    posterior: Posterior,
    size: int,
) -> T:
    """Join `track(imputation, its draws, its number)` over them all, for about `size` draws.

    Draw d of the result has imputation d modulo their number. They keep their equal weights: the
    counts, which are what is in doubt, get no say in them.
    """
    number = len(imputations)
    size = len(posterior.thinned(size)["source"])
    draws = posterior.thinned(size - size % number)
    parts = []
    for k, imputation in enumerate(imputations):
        own = replace(posterior, draws={name: d[None, k::number] for name, d in draws.items()})
        parts.append(track(imputation, own, k))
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
