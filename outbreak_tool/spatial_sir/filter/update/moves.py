"""Moving the state to another value of the common factors, without solving the equations again.

The log of a number of people is taken as linear in the factors, with two exceptions that matter
when transmission halves in a week. A jump z multiplies the growth rate by exp(z), so what acts
through growth follows exp(z) - 1. And X gains exactly what the new infections lose.
"""

from spatial_sir._compiled.lane_math import TINY, exp
from spatial_sir._compiled.lanes import at_least, at_most, filled, step_kernel
from spatial_sir.filter.algebra import dot
from spatial_sir.filter.state import (
    FACTORS,
    JUMP,
    SHARED,
    SUSCEPTIBLE,
    Graph,
    Slots,
    State,
    block_sites,
)
from spatial_sir.model import Array

LARGEST_LOG_CHANGE = 6.0  # that the factors may make to a number of people in one interval
SMALLEST_SHARE_LEFT = 0.1  # of the susceptibles


@step_kernel
def bounded_exp(change: float) -> float:
    return exp(at_most(at_least(change, -LARGEST_LOG_CHANGE), LARGEST_LOG_CHANGE))


@step_kernel
def jump_in_growth(loading: Array, new_infections: bool) -> float:
    """The part of the loading on the jump that acts through growth. The rest multiplies."""
    return at_least(loading[JUMP] - (1.0 if new_infections else 0.0), 0.0)


@step_kernel
def rise_in_growth(z: Array) -> float:
    """The share by which the jump among the factors z raises the growth rate."""
    return bounded_exp(z[JUMP]) - 1.0


@step_kernel
def multiplier(loading: Array, z: Array, rise: float, new_infections: bool) -> float:
    """What the factors z, whose `rise_in_growth` is given, multiply a number of people by."""
    return bounded_exp(dot(loading, z) + jump_in_growth(loading, new_infections) * (rise - z[JUMP]))


@step_kernel
def move_shared(state: State, z: Array) -> None:
    for q in range(SHARED):
        state.shared_mean[q] += dot(state.shared_loading[q], z)


@step_kernel
def move_block(
    state: State, block: int, z: Array, scale: Array, slots: Slots, graph: Graph
) -> None:
    """Move the means by z, and the loadings to the slopes there.

    `scale` (variable,) receives the multiplier that the covariance should take on each variable.
    """
    (first, n), rise = block_sites(graph, block), rise_in_growth(z)
    for i in range(n):
        mean, loading = state.mean[:, first + i], state.loading[:, first + i]
        # X0 = X + D is linear in z. X's loading holds X0's absolute one until D has moved.
        x, new = at_least(mean[SUSCEPTIBLE], TINY), mean[slots.new]
        for k in range(FACTORS):
            loading[SUSCEPTIBLE, k] = x * loading[SUSCEPTIBLE, k] + new * loading[slots.new, k]
        start = x + new + dot(loading[SUSCEPTIBLE], z)
        for slot in range(SUSCEPTIBLE + 1, slots.size):
            change = filled(1.0)
            if slot > slots.new:
                mean[slot] += dot(loading[slot], z)
            else:
                change = multiplier(loading[slot], z, rise, slot == slots.new)
                mean[slot] *= change
                loading[slot, JUMP] += jump_in_growth(loading[slot], slot == slots.new) * rise
            scale[slot * n + i] = change
        new = mean[slots.new]
        mean[SUSCEPTIBLE] = x = at_least(start - new, SMALLEST_SHARE_LEFT * x)
        scale[SUSCEPTIBLE * n + i] = filled(1.0)
        for k in range(FACTORS):
            loading[SUSCEPTIBLE, k] = (loading[SUSCEPTIBLE, k] - new * loading[slots.new, k]) / x
