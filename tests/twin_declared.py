"""A dense NumPy twin of the general kernels, written from the definitions, and models to try."""

import numpy as np
from scipy.integrate import solve_ivp

from spatial_sir.model import Compartments, Infection, Transition

SEIR = Compartments(
    Infection("S", "E", by="I", within="beta", between="phi"),
    Transition("E", "I", rate="sigma"),
    Transition("I", "R", rate="eta"),
    counted=("E", "I"),
    known={"sigma": 0.5, "eta": 0.3},
)
SIRS = Compartments(
    Infection("S", "I", by="I", within="beta", between="phi"),
    Transition("I", "R", rate="eta"),
    Transition("R", "S", rate="omega"),
    counted=("S", "I"),
    known={"eta": 0.3, "omega": 0.1},
)
HOST_VECTOR = Compartments(
    Infection("S", "I", by="V", within="beta"),
    Transition("I", "R", rate="eta"),
    Infection("U", "V", by="I", within="bite", between="phi"),
    Transition("V", "U", rate="death"),
    counted=("S", "I"),
    known={"eta": 0.3, "bite": 0.3, "death": 0.5},
    seeded="I",
)


class Twin:
    """Z is each compartment and then the counted total. Channel c has rate (O Z)_c (k + W Z)_c.

    `rates` holds every rate by name: one number, or one per site.
    """

    def __init__(self, model, rates):
        declared, n = model.compartments, model.n_sites
        self.names = [*declared.names, "total"]
        pick = dict(
            zip(self.names, np.vsplit(np.eye(len(self.names) * n), len(self.names)), strict=True)
        )
        origins, constants, contacts, jumps = [], [], [], []
        for flow in declared.flows:
            constant, w = np.zeros(n), np.zeros_like(pick["total"])
            if isinstance(flow, Transition):
                constant += rates[flow.rate]
            else:
                within, between = (
                    np.full(n, rates.get(r, 0.0)) for r in (flow.within, flow.between)
                )
                local = np.diag(within) + between[:, None] * model.adjacency.toarray()
                w = local / model.population[:, None] @ pick[flow.by]
            counted = (flow.origin, flow.destination) == declared.counted
            origins.append(pick[flow.origin])
            constants.append(constant)
            contacts.append(w)
            jumps.append(pick[flow.destination] - pick[flow.origin] + counted * pick["total"])
        self.o, self.k, self.w = map(np.concatenate, (origins, constants, contacts))
        self.s = np.concatenate(jumps).T
        seeds = model.initial_infectious * np.eye(n)[model.source]
        mean = (model.population - seeds) @ pick[self.names[0]] + seeds @ pick[declared.seeded]
        mean += sum(size @ pick[name] for name, size in (model.initial or {}).items())
        self.start = np.vstack([np.zeros((len(mean), len(mean))), mean])
        # X and then each compartment, as an affine function of Z
        self._read = np.vstack([-pick["total"], *(pick[name] for name in declared.names)])
        self._shift = np.concatenate([mean[:n], np.zeros(len(mean) - n)])

    def derivative(self, state):
        """For state = [Sigma; mu]."""
        cov, mean = state[:-1], state[-1]
        at_risk, hazard = self.o @ mean, self.k + self.w @ mean
        rate = at_risk * hazard + (self.o @ cov * self.w).sum(axis=1)
        drift = self.s @ ((hazard[:, None] * self.o + at_risk[:, None] * self.w) @ cov)
        return np.vstack([drift + drift.T + self.s * rate @ self.s.T, self.s @ rate])

    def moments(self, states):
        """The mean and covariance of X and then each compartment, for states (time, ...)."""
        return states[:, -1] @ self._read.T + self._shift, self._read @ states[
            :, :-1
        ] @ self._read.T

    def adaptive(self, times, method="DOP853", rtol=1e-9, atol=1e-9):
        """The states at `times`, from SciPy's solver."""
        shape = self.start.shape
        solution = solve_ivp(
            lambda _, flat: self.derivative(flat.reshape(shape)).ravel(),
            (0, times[-1]),
            self.start.ravel(),
            method,
            times,
            rtol=rtol,
            atol=atol,
        )
        return solution.y.T.reshape(len(times), *shape)

    def gillespie(self, duration, paths, rng):
        """Z (path, variable) after `duration`, by the direct method."""
        states, clock = np.tile(self.start[-1], (paths, 1)), np.zeros(paths)
        running = np.arange(paths)
        while len(running):
            z = states[running]
            rates = (z @ self.o.T * (self.k + z @ self.w.T)).cumsum(axis=1)
            with np.errstate(divide="ignore"):
                clock[running] += rng.standard_exponential(len(running)) / rates[:, -1]
            in_time = clock[running] < duration
            running, rates = running[in_time], rates[in_time]
            event = (rates <= rng.random((len(running), 1)) * rates[:, -1:]).sum(axis=1)
            states[running] += self.s.T[event]
        return states
