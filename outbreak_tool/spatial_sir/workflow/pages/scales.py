"""A chart's vertical axis, which always holds its bands whole: one cut off would be a slab."""

from typing import NamedTuple

import numpy as np

from spatial_sir.model import Array

HEADROOM = 4  # bands that reach this many times as high as the counts would flatten them
FEW = 20  # a linear axis up to this still tells one case from none


class Scale(NamedTuple):
    """The highest value to be drawn, and whether the axis is linear in log(1 + value)."""

    reach: float
    log: bool

    @classmethod
    def of(cls, known: list[Array], limits: list[Array], small: float = FEW) -> "Scale":
        """For the `known` values, such as counts, and the `limits` of the bands about them.

        An axis that need go no higher than `small` stays linear.
        """
        top, reach = _highest(known), _highest([*known, *limits])
        return cls(reach, reach > max(HEADROOM * top, small))


def _highest(arrays: list[Array]) -> float:
    return float(max(np.max(a, where=np.isfinite(a), initial=1) for a in map(np.asarray, arrays)))
