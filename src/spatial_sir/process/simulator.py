"""Exact simulation of the jump process (the paper's Section 2.1, equation (1)).

The method is Gillespie's, as in the paper's Section 4, with thinning.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_sir.model import Array, Model, Seed, checked_times
from spatial_sir.process.equations import coupling
from spatial_sir.process.kernels import kernel

_TICKETS_PER_SITE = 16


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One path: X and Y, each (time, site), and the number of events that it took."""

    susceptible: Array
    infectious: Array
    events: int

    @property
    def new_infections(self) -> Array:
        """The number infected between successive times, (time - 1, site)."""
        return -np.diff(self.susceptible, axis=0)


def simulate(model: Model, theta: ArrayLike, times: ArrayLike, *, seed: Seed) -> Trajectory:
    """Draw one exact path from time 0, and record it at `times`."""
    times = checked_times(times)
    theta = np.asarray(theta, dtype=float)
    if not np.isfinite(theta).all():
        raise ValueError(f"theta must be finite, not {theta}")
    if np.any(model.population % 1) or model.initial_infectious % 1:
        raise ValueError("simulation needs whole numbers for population and initial_infectious")
    w = coupling(model, theta)
    # By column, W lists the sites that one infectious person can reach.
    reach = sparse.csr_array((w.weight, w.column.astype(int), w.start.astype(int))).tocsc()
    infectious = np.zeros(model.n_sites)
    infectious[model.source] = model.initial_infectious
    out = np.empty((2, len(times), model.n_sites))
    events = _run(
        out,
        model.population - infectious,
        infectious,
        reach.indptr.astype(np.uint64),
        reach.indices.astype(np.uint64),
        reach.data,
        float(model.eta),
        times,
        np.random.default_rng(seed),
    )
    return Trajectory(out[0].astype(np.int64), out[1].astype(np.int64), events)


@kernel
def _run(
    out: Array,
    x: Array,
    y: Array,
    start: Array,
    target: Array,
    weight: Array,
    eta: float,
    times: Array,
    rng: np.random.Generator,
) -> int:
    """Every event is caused by an infectious person, who at site k acts at a rate of at most
    bound_k = eta + sum_i W_ik X_i, since X only falls. Each site holds enough tickets, all worth
    the same rate, to cover Y_k bound_k. Tickets are drawn at their total rate, and the part of
    a ticket that today's true rates do not fill is no event. So the path is exact, and an event
    costs the same for any number of sites. Tickets are dealt afresh before they grow stale.
    """
    n = len(x)
    bound, held = np.empty(n), np.empty(n)
    owner = np.empty(4 * _TICKETS_PER_SITE * n + 64, np.uint32)
    now, events, t = 0.0, 0, 0
    while t < len(times):
        total, largest = 0.0, 0.0
        for k in range(n):
            bound[k] = eta
            for e in range(start[k], start[k + 1]):
                bound[k] += weight[e] * x[target[e]]
            total += y[k] * bound[k]
            largest = max(largest, bound[k])
        # One infection then adds at most four tickets.
        worth = max(total / (_TICKETS_PER_SITE * n), largest / 4, 1e-300)
        tickets = 0
        for k in range(n):
            count = int(np.ceil(y[k] * bound[k] / worth))
            owner[tickets : tickets + count] = k
            held[k] = count * worth
            tickets += count

        for _ in range(64 * n + 256):
            now += rng.standard_exponential() / (tickets * worth) if tickets else np.inf
            if now >= times[t]:
                now = times[t]  # waiting times have no memory
                for k in range(n):
                    out[0, t, k], out[1, t, k] = x[k], y[k]
                t += 1
                if t == len(times):
                    break
                continue
            position = rng.random() * tickets
            ticket = np.uint64(position)
            k = owner[ticket]
            left = (position - ticket) * held[k] - eta * y[k]
            if left < 0:
                y[k] -= 1
                events += 1
                continue
            for e in range(start[k], start[k + 1]):
                i = target[e]
                left -= weight[e] * x[i] * y[k]
                if left < 0:
                    x[i] -= 1
                    y[i] += 1
                    events += 1
                    while y[i] * bound[i] > held[i]:
                        owner[tickets] = i
                        held[i] += worth
                        tickets += 1
                    break
            if tickets + 8 > len(owner):
                break
    return events
