"""Declaring a model by its flows, as the paper's Discussion asks. The paper itself has only SIR."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

from spatial_sir import latex

# What a posterior already holds, or has as a dimension.
_RESERVED = ("nu", "source", "alpha", "zeta", "chain", "draw")


@dataclass(frozen=True)
class Transition:
    """Each member of `origin` moves to `destination` at the rate that is named `rate`."""

    origin: str
    destination: str
    rate: str

    @property
    def rates(self) -> tuple[str, ...]:
        return (self.rate,)


@dataclass(frozen=True)
class Infection:
    """At site i each member of `origin` moves at rate (within B_i + between sum_k A_ik B_k) / N_i.

    B is the compartment `by`, and N the model's population, whichever compartments these are.
    """

    origin: str
    destination: str
    by: str
    within: str
    between: str | None = None

    @property
    def rates(self) -> tuple[str, ...]:
        return (self.within,) if self.between is None else (self.within, self.between)


@dataclass(frozen=True, init=False)
class Compartments:
    """The flows within every site. A notebook shows their forward equations.

    Attributes:
        flows: The population starts in the origin of the first. Several may share a rate.
        counted: (origin, destination). The counts are of all moves from the one to the other.
        known: The value of each rate that is not to be estimated. The others are theta.
        seeded: Where the model's `initial_infectious` are put, having been taken from the first
            origin. By default the first infection's `by`; with vectors, name the infectious hosts.
    """

    flows: tuple[Infection | Transition, ...]
    counted: tuple[str, ...]
    known: dict[str, float]
    seeded: str

    def __init__(
        self,
        *flows: Infection | Transition,
        counted: tuple[str, str],
        known: Mapping[str, float] | None = None,
        seeded: str | None = None,
    ) -> None:
        object.__setattr__(self, "flows", flows)
        self._check_flows()
        object.__setattr__(self, "counted", tuple(counted))
        object.__setattr__(self, "known", dict(known or {}))
        object.__setattr__(self, "seeded", self.infections[0].by if seeded is None else seeded)
        moves = [(flow.origin, flow.destination) for flow in flows]
        if self.counted not in moves:
            raise ValueError(f"counted={counted!r} is not a flow: choose one of {moves}")
        if self.seeded not in self.names[1:]:
            raise ValueError(f"seeded={self.seeded!r} must be one of {self.names[1:]}")
        self._check_rates()

    def _check_flows(self) -> None:
        for flow in self.flows:
            if not isinstance(flow, Infection | Transition):
                raise ValueError(f"{flow!r} is not a flow: give each Infection and Transition bare")
            if not all(isinstance(x, str) for x in (flow.origin, flow.destination, *flow.rates)):
                raise ValueError(f"{flow} must hold names: put the value of a rate in `known`")
            if not all(rate.isidentifier() for rate in flow.rates):
                raise ValueError(
                    f"each rate of {flow} must be one name, not an expression. For a branch, "
                    "give each way out a flow and a rate of its own"
                )
            if flow.origin == flow.destination:
                raise ValueError(f"{flow} moves nobody: give it another destination")
        if not self.infections:
            raise ValueError("the flows hold no Infection, so nothing can spread: add one")
        for flow in self.infections:
            if not isinstance(flow.by, str):
                raise ValueError(f"`by` of {flow} takes one compartment: add an Infection for each")
            if flow.by not in self.names:
                raise ValueError(f"{flow} has an unknown compartment: `by` must be in {self.names}")

    def _check_rates(self) -> None:
        for rate, value in self.known.items():
            if rate not in self.rates:
                raise ValueError(f"no flow has the known rate {rate!r}: the rates are {self.rates}")
            if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise ValueError(f"{rate} of {self.flow_of(rate)} must be one number, 0 or more")
        for rate in self.unknown:
            if rate in _RESERVED:
                raise ValueError(f"rename {rate} in {self.flow_of(rate)}: the fit uses {_RESERVED}")

    @property
    def infections(self) -> list[Infection]:
        return [flow for flow in self.flows if isinstance(flow, Infection)]

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments, in the order declared."""
        return tuple(dict.fromkeys(x for f in self.flows for x in (f.origin, f.destination)))

    @property
    def active(self) -> tuple[str, ...]:
        """The compartments that some rate depends on. The others only collect people."""
        needed = {flow.origin for flow in self.flows} | {flow.by for flow in self.infections}
        return tuple(name for name in self.names if name in needed)

    @property
    def rates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(rate for flow in self.flows for rate in flow.rates))

    @property
    def unknown(self) -> tuple[str, ...]:
        return tuple(rate for rate in self.rates if rate not in self.known)

    def flow_of(self, rate: str) -> Infection | Transition:
        """The first flow that has this rate."""
        return next(flow for flow in self.flows if rate in flow.rates)

    def changes(self, names: Sequence[str]) -> list[list[int]]:
        """S', (flow, name + 1): what an event adds to each of `names`, and to the counted total."""
        return [
            [(name == flow.destination) - (name == flow.origin) for name in names]
            + [int((flow.origin, flow.destination) == self.counted)]
            for flow in self.flows
        ]

    def check_reached(self, filled: Iterable[str]) -> None:
        """Refuse a flow that can never happen, if only `filled` hold anybody at the start."""
        reached = set(filled)
        for _ in self.flows:
            reached |= {flow.destination for flow in self.flows if flow.origin in reached}
        for flow in self.flows:
            if flow.origin not in reached:
                raise ValueError(
                    f"nobody is ever in {flow.origin!r}, so {flow} cannot happen: check the name, "
                    f"add a flow into it, or fill it with Model(initial={{{flow.origin!r}: ...}})"
                )

    def _repr_latex_(self) -> str:
        return latex.forward_equations(self)


def sir(eta: float, latent_period: float) -> Compartments:
    """The paper's model, with an exposed class if there is a latent period."""
    infected = "E" if latent_period else "I"
    infection = Infection("S", infected, by="I", within="beta", between="phi")
    onset = [Transition("E", "I", rate="sigma")] if latent_period else []
    known = {"eta": eta} | ({"sigma": 1 / latent_period} if latent_period else {})
    recovery = Transition("I", "R", rate="eta")
    return Compartments(infection, *onset, recovery, counted=("S", infected), known=known)
