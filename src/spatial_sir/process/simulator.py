"""Exact simulation of the jump process (the paper's Section 2.1, equation (1)).

The method is Gillespie's, as in the paper's Section 4, with thinning. Two things are not in the
paper: an exposed class E between X and Y, and transmission that changes over time. Declared
compartments have a kernel of their own, in `declared_simulator`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from spatial_sir._compiled.kernels import inlined, kernel
from spatial_sir.model import Array, Model, Seed, checked_times
from spatial_sir.process.declared_simulator import run_declared
from spatial_sir.process.equations import coupling

_TICKETS_PER_SITE = 16
_X, _Y, _E = range(3)  # the rows of the state


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One path: X and Y, each (time, site), and the number of events that it took.

    `exposed` is E (time, site), if the model has a latent period.
    """

    susceptible: Array
    infectious: Array
    events: int
    exposed: Array | None = None

    @property
    def new_infections(self) -> Array:
        """The number infected between successive times, (time - 1, site)."""
        return -np.diff(self.susceptible, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class DeclaredTrajectory(Trajectory):
    """A path of declared compartments, each (time, site) by name, and the counted flow's total.

    `susceptible` is the first compartment, and `infectious` the first infection's `by`.
    """

    compartments: dict[str, Array]
    counted: Array

    @property
    def new_infections(self) -> Array:
        """The counted flow between successive times, (time - 1, site)."""
        return np.diff(self.counted, axis=0)


def simulate(
    model: Model,
    theta: ArrayLike,
    times: ArrayLike,
    *,
    seed: Seed,
    transmission: ArrayLike | None = None,
) -> Trajectory:
    """Draw one exact path from time 0, and record it at `times`.

    Row t of `transmission`, (interval, site) or (interval,), multiplies every rate of infection at
    a site from time t to t + 1. Its last row holds from then on. The cost grows with the number of
    events, and with the number of links times the length of the run.
    """
    times = checked_times(times)
    theta = np.asarray(theta, dtype=float)
    if not np.isfinite(theta).all():
        raise ValueError(f"theta must be finite, not {theta}")
    sizes = model.population, model.initial_infectious, *(model.initial or {}).values()
    if any(np.any(np.asarray(size) % 1) for size in sizes):
        raise ValueError(
            "simulation needs whole numbers for population and initial_infectious, and in initial"
        )
    spells = _spells(_checked_factors(transmission, model.n_sites), times, model.n_sites)
    rng = np.random.default_rng(seed)
    if (declared := model.compartments) is not None:
        paths, counted, events = run_declared(model, theta, spells, rng)
        x, y = paths[declared.names[0]], paths[declared.infections[0].by]
        return DeclaredTrajectory(x, y, events, compartments=paths, counted=counted)

    w = coupling(model, theta)
    # By column, W lists the sites that one infectious person can reach.
    reach = sparse.csr_array((w.weight, w.column.astype(int), w.start.astype(int))).tocsc()
    start, target = reach.indptr.astype(np.uint64), reach.indices.astype(np.uint64)
    state = np.zeros((3, model.n_sites))
    state[_Y, model.source] = model.initial_infectious
    state[_X] = model.population - state[_Y]
    eta, onset = float(model.eta), 1 / model.latent_period if model.latent_period else 0.0

    records, events = [], 0
    for factor, stops, wanted in spells:
        weight = reach.data * factor[reach.indices]
        record, count = _run(state, start, target, weight, eta, onset, stops, rng)
        records.append(record[:, :wanted])
        events += count
    path = np.concatenate(records, axis=1)
    return Trajectory(path[_X], path[_Y], events, path[_E] if onset else None)


def _spells(factors: Array, times: Array, sites: int) -> Iterator[tuple[Array, Array, int]]:
    """Waiting times have no memory, so each spell of constant rates is a run of its own.

    Yields its factor (site,), its stops from its own start, and how many of them are in `times`.
    """
    changes = 1 + np.flatnonzero(np.diff(factors, axis=0).any(axis=1))
    changes = changes[changes < times[-1]]
    spells = np.split(times, np.searchsorted(times, changes))
    for index, (begin, wanted) in enumerate(zip([0, *changes], spells, strict=True)):
        stops = np.append(wanted, changes[index : index + 1]) - begin
        yield np.broadcast_to(factors[begin], sites), stops, len(wanted)


def _checked_factors(transmission: ArrayLike | None, sites: int) -> Array:
    """The factors on transmission, (interval, site) or (interval, 1)."""
    factors = np.asarray([1] if transmission is None else transmission, dtype=float)
    if factors.ndim == 0 or len(factors) == 0 or factors.shape[1:] not in ((), (sites,)):
        raise ValueError(
            f"transmission must have shape (interval,) or (interval, {sites}), not {factors.shape}"
        )
    if not np.all(np.isfinite(factors) & (factors >= 0)):
        raise ValueError("transmission must hold finite factors of 0 or more")
    return factors.reshape(len(factors), -1)


@kernel
def _run(
    state: Array,
    start: Array,
    target: Array,
    weight: Array,
    eta: float,
    onset: float,
    times: Array,
    rng: np.random.Generator,
) -> tuple[Array, int]:
    """Advance `state` in place. Returns it at `times`, (class, time, site), and the event count.

    Every infection and recovery is caused by an infectious person, who at site k acts at a rate
    of at most bound_k = eta + sum_i W_ik X_i, since X only falls. Each site holds enough tickets,
    all worth the same rate, to cover Y_k bound_k. Tickets are drawn at their total rate, and the
    part of a ticket that today's true rates do not fill is no event. So the path is exact, and an
    event costs the same for any number of sites. Tickets are dealt afresh before they grow stale.

    The exposed need no tickets. All become infectious at the rate `onset`, so the next is drawn
    from `queue`, which lists the site of each. An `onset` of 0 stands for no exposed class.
    """
    x, y, exposed = state[_X], state[_Y], state[_E]
    n = len(x)
    out = np.empty((3 if onset else 2, len(times), n), np.int64)
    bound, held = np.empty(n), np.empty(n)
    owner = np.empty(4 * _TICKETS_PER_SITE * n + 64, np.uint32)
    draws = 64 * n + 256  # between deals: enough that dealing is a small part of the work
    queue, waiting = np.empty(int(exposed.sum()), np.uint32), 0
    for k in range(n):
        queue[waiting : waiting + int(exposed[k])] = k
        waiting += int(exposed[k])
    now, events, t = 0.0, 0, 0
    while t < len(times):
        tickets, worth = _deal(owner, held, bound, state, start, target, weight, eta)
        if onset and waiting + draws > len(queue):
            queue = np.concatenate((queue, np.empty(waiting + draws, np.uint32)))
        for _ in range(draws):
            rate = tickets * worth + waiting * onset
            now += rng.standard_exponential() / rate if rate else np.inf
            if now >= times[t]:
                now = times[t]  # waiting times have no memory
                for row in range(len(out)):
                    for k in range(n):
                        out[row, t, k] = state[row, k]
                t += 1
                if t == len(times):
                    break
                continue
            if waiting and rng.random() * rate >= tickets * worth:
                place = np.uint64(rng.random() * waiting)
                i, waiting = np.uint64(queue[place]), waiting - 1
                queue[place] = queue[waiting]
                exposed[i] -= 1
                events += 1
            else:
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
                        break
                else:
                    continue
                x[i] -= 1
                events += 1
                if onset:
                    exposed[i] += 1
                    queue[waiting], waiting = i, waiting + 1
                    continue
            y[i] += 1
            while y[i] * bound[i] > held[i]:
                owner[tickets] = i
                held[i] += worth
                tickets += 1
            if tickets + 8 > len(owner):
                break
    return out, events


@inlined
def _deal(
    owner: Array,
    held: Array,
    bound: Array,
    state: Array,
    start: Array,
    target: Array,
    weight: Array,
    eta: float,
) -> tuple[int, float]:
    """Fill in each ticket's owner, and each site's bound and the rate that its tickets hold.

    Returns the number of tickets, and the rate that one is worth.
    """
    x, y, n = state[_X], state[_Y], len(held)
    total, largest = 0.0, 0.0
    for k in range(n):
        bound[k] = eta
        for e in range(start[k], start[k + 1]):
            bound[k] += weight[e] * x[target[e]]
        total += y[k] * bound[k]
        largest = max(largest, bound[k])
    # One more infectious person then adds at most four tickets.
    worth = max(total / (_TICKETS_PER_SITE * n), largest / 4, 1e-300)
    tickets = 0
    for k in range(n):
        count = int(np.ceil(y[k] * bound[k] / worth))
        owner[tickets : tickets + count] = k
        held[k] = count * worth
        tickets += count
    return tickets, worth
