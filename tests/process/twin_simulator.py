"""Plain NumPy twins of the simulator with an exposed class and changing transmission.

A state is (X, Y, E), each by site.
"""

import itertools

import numpy as np
import twins
from scipy import linalg


def _initial_state(model):
    return np.append(twins.initial_state(model), np.zeros(model.n_sites))


def _jumps(model):
    """What an infection, an onset and a recovery at each site add to the state."""
    infection = [-1, 0, 1] if model.latent_period else [-1, 1, 0]
    return np.kron([infection, [0, 1, -1], [0, -1, 0]], np.eye(model.n_sites))


def _rates(states, model, w):
    """The rate of each of those jumps, (state, jump)."""
    x, y, e = np.hsplit(states, 3)
    return np.hstack([x * (y @ w.T), e / (model.latent_period or np.inf), model.eta * y])


def _intervals(model, theta, time, transmission):
    """The length of each interval up to `time`, and W during it."""
    for t in range(int(np.ceil(time))):
        factor = np.reshape(transmission[min(t, len(transmission) - 1)], (-1, 1))
        yield min(time - t, 1), factor * twins.contact_matrix(model, theta)


def gillespie(model, theta, time, transmission, paths, rng):
    """The states (path, 3 site) at `time`, by Gillespie's direct method."""
    states, jumps = np.tile(_initial_state(model), (paths, 1)), _jumps(model)
    for length, w in _intervals(model, theta, time, transmission):
        running, clock = np.arange(paths), np.zeros(paths)
        while len(running):
            rates = _rates(states[running], model, w).cumsum(axis=1)
            with np.errstate(divide="ignore"):
                clock[running] += rng.standard_exponential(len(running)) / rates[:, -1]
            in_time = clock[running] < length
            running, rates = running[in_time], rates[in_time]
            event = (rates <= rng.random((len(running), 1)) * rates[:, -1:]).sum(axis=1)
            states[running] += jumps[event]
    return states.astype(int)


def master_equation(model, theta, time, transmission):
    """The probability of every state at `time`, from one matrix exponential an interval."""
    every = itertools.product(*(range(int(size) + 1) for size in np.tile(model.population, 3)))
    states = [s for s in every if np.all(np.reshape(s, (3, -1)).sum(axis=0) <= model.population)]
    index, jumps = {state: i for i, state in enumerate(states)}, _jumps(model)
    chances = np.eye(len(states))[index[tuple(_initial_state(model))]]
    for length, w in _intervals(model, theta, time, transmission):
        rates = _rates(np.array(states), model, w)
        generator = -np.diag(rates.sum(axis=1))
        for i, jump in np.argwhere(rates > 0):
            generator[i, index[tuple(states[i] + jumps[jump])]] += rates[i, jump]
        chances = chances @ linalg.expm(generator * length)
    return dict(zip(states, chances, strict=True))
