"""What the moment filter carries from one interval to the next, and how that is laid out.

Each site has a few variables, each in a `Slots` position. Sites are grouped in blocks, and the
covariance of all their variables is

    block-diagonal + loading loading',

where `loading` is each variable's response to a few normal common factors, z.
With one block and no drift that is a dense covariance. Kernels hold eight parameter sets at once
(see `_compiled.lanes`), so every array of floats below has a last axis of eight that is not named.
"""

from typing import NamedTuple

from spatial_sir._compiled.lanes import step_kernel
from spatial_sir.model import Array

SUSCEPTIBLE = 0
INFECTED = 1  # where new infections go: the exposed if there is such a class, else the infectious


class Slots(NamedTuple):
    """Variable v of site i stands at `v * n + i` in the covariance of a block of n sites.

    The numbers of people come first. Those before `new` change within an interval.

    Attributes:
        infectious: Y.
        new: The mean is of D, the interval's new infections so far. The covariances are of X0,
            which is X at the interval's start, as they cost less to carry; D = X0 - X.
        drift: u, the site's own AR(1) drift in log transmission. It exists if `size` reaches it.
    """

    infectious: int
    new: int
    drift: int
    size: int

    @classmethod
    def of(cls, *, latent: bool, drift: bool) -> "Slots":
        new = 2 + latent
        return cls(new - 1, new, new + 1, new + 1 + drift)


@step_kernel
def drifts(slots: Slots) -> bool:
    return slots.size > slots.drift


# What all sites share: g, the drift in log transmission; its trend; and h, the drift in log
# reporting. LEVEL, the common error in the number infectious, is a factor but has no mean.
TRANSMISSION, TREND, REPORTING, LEVEL = range(4)
SHARED = 3
# The factors: four carried from earlier intervals, then this interval's own change in transmission
# and its shock to reporting.
CARRIED, JUMP, SHOCK, FACTORS = 4, 4, 5, 6
RARE_CHANCE = 0.05  # of a large jump, and of a large shock: two or three weeks in a year


class Graph(NamedTuple):
    """The map, with its sites in the order of their blocks.

    Attributes:
        block_start: Block b holds the sites `block_start[b]:block_start[b + 1]`.
        start, outside, column: Row i of W is the entries `start[i]:start[i + 1]`. The first is the
            diagonal, and those from `outside[i]` on are in other blocks.
    """

    population: Array
    block_start: Array
    start: Array
    outside: Array
    column: Array


class Layout(NamedTuple):
    """Where each variable and site stands, and how finely the equations are solved.

    The solver's longest `step` is in intervals. Interval t divides it further by `divisions[t]`.
    """

    slots: Slots
    graph: Graph
    step: float
    divisions: Array


@step_kernel
def block_sites(graph: Graph, block: int) -> tuple[int, int]:
    """A block's first site, and how many it has."""
    return graph.block_start[block], graph.block_start[block + 1] - graph.block_start[block]


class State(NamedTuple):
    """The filter's knowledge, given the counts so far.

    Attributes:
        mean: (slot, site), when the common factors are 0.
        covariance: (block, variable + 1, variable), given the factors. Only the upper triangle is
            kept, and the last row is room for the block's means.
        loading: (slot, site, factor). For a number of people it is the response of its log.
        shared_mean, shared_loading: (SHARED,) and (SHARED, factor).
        anchor: (1,), the value to which g reverts.
        volatility: (1,), the multiplier on extra variances that recent errors have set; under
            drift it stays 1.
    """

    mean: Array
    covariance: Array
    loading: Array
    shared_mean: Array
    shared_loading: Array
    anchor: Array
    volatility: Array
