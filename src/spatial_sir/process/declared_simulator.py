"""Exact simulation of any declared model: Gillespie's method with thinning, as in `simulator`."""

from collections.abc import Iterable

import numpy as np

from spatial_sir._compiled.kernels import inlined, kernel
from spatial_sir.model import Array, Model
from spatial_sir.process.flows import Flows, first_state, flow_table, positions

_TICKETS_PER_CHANNEL = 8
# A ceiling is this share, and this many people, above a compartment. Higher ones waste more draws,
# and lower ones are reached sooner.
_HEADROOM, _SPARE = 0.03, 8


def run_declared(
    model: Model, theta: Array, spells: Iterable[tuple[Array, Array, int]], rng: np.random.Generator
) -> tuple[dict[str, Array], Array, int]:
    """Each compartment and the counted total, all (time, site), and the number of events."""
    declared, n = model.declaration, model.n_sites
    names, flows = declared.names, flow_table(model, theta, declared.names)
    destination = positions([flow.destination for flow in declared.flows], names, n)
    infected_site = np.repeat(np.arange(len(destination)) % n, np.diff(flows.start).astype(int))
    state = first_state(model, np.array([model.source]), names).ravel()
    tally, records = np.zeros(len(destination)), []
    for factor, stops, wanted in spells:
        scaled = flows._replace(weight=flows.weight * factor[infected_site])
        records.append(_run(state, tally, scaled, destination, stops, rng)[:wanted])
    path = np.concatenate(records).reshape(-1, len(names) + len(declared.flows), n).swapaxes(0, 1)
    counted = path[len(names) :][np.flatnonzero(declared.changes([]))].sum(axis=0)
    return dict(zip(names, path, strict=False)), counted, int(tally.sum())


@inlined
def _rate(flows: Flows, channel: int, state: Array) -> float:
    hazard = flows.constant[channel]
    for e in range(flows.start[channel], flows.start[channel + np.uint64(1)]):
        hazard += flows.weight[e] * state[flows.column[e]]
    return state[flows.origin[channel]] * hazard


@kernel
def _run(
    state: Array,
    tally: Array,
    flows: Flows,
    destination: Array,
    times: Array,
    rng: np.random.Generator,
) -> Array:
    """Advance Z, and each channel's tally of events, in place. Returns both at each of `times`.

    No rate falls as a compartment grows. So while Z is under a ceiling, each channel's rate is
    under its value there, and the channel holds enough tickets to cover that. The part of a drawn
    ticket that the true rate does not fill is no event. Tickets are dealt afresh when a
    compartment passes its ceiling, and before they grow stale.
    """
    size, channels = len(state), len(tally)
    out = np.empty((len(times), size + channels), np.int64)
    ceiling, held = np.empty(size), np.empty(channels)
    owner = np.empty((_TICKETS_PER_CHANNEL + 2) * channels, np.uint32)
    now, t = 0.0, 0
    while t < len(times):
        for a in range(size):
            ceiling[a] = state[a] * (1 + _HEADROOM) + _SPARE
        for c in range(channels):
            held[c] = _rate(flows, np.uint64(c), ceiling)
        tickets, worth = 0, max(held.sum() / (_TICKETS_PER_CHANNEL * channels), 1e-300)
        if not worth < np.inf:
            raise ValueError("the rates are too large to simulate")
        for c in range(channels):
            count = int(np.ceil(held[c] / worth))
            owner[tickets : tickets + count] = c
            held[c], tickets = count * worth, tickets + count
        for _ in range(64 * channels):  # enough that dealing is a small part of the work
            now += rng.standard_exponential() / (tickets * worth) if tickets else np.inf
            if now >= times[t]:
                now = times[t]  # waiting times have no memory
                for a in range(size + channels):
                    out[t, a] = state[a] if a < size else tally[a - size]
                t += 1
                break
            position = rng.random() * tickets
            ticket = np.uint64(position)
            channel = np.uint64(owner[ticket])
            if (position - ticket) * held[channel] < _rate(flows, channel, state):
                joined = destination[channel]
                state[flows.origin[channel]] -= 1
                state[joined] += 1
                tally[channel] += 1
                if state[joined] > ceiling[joined]:
                    break
    return out
