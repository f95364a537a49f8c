"""The forward equations of declared compartments, typeset. `process.declared_forward` solves them.

Means are vectors over sites, and Sigma_{a,b} is the matrix of Cov(a_i, b_j). Flow f has mean rate
r_f, and K_{f,z} is the covariance of that rate with compartment z.
"""

import re
from itertools import combinations_with_replacement
from typing import Any

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi"
    "|psi|omega"
)


def forward_equations(compartments: Any) -> str:
    """For the compartments that some rate depends on, and the running total of the counted flow."""
    lines = [line for f, flow in enumerate(compartments.flows, 1) for line in _rates(f, flow)]
    names = [*map(_symbol, compartments.active), r"\mathrm{counted}"]
    changes = list(enumerate(compartments.changes(compartments.active), 1))
    for a, name in enumerate(names):
        terms = [(change[a], f"r_{{{f}}}") for f, change in changes]
        lines.append(rf"\dot\mu_{{{name}}} &= {_signed_sum(terms)}")
    for a, b in combinations_with_replacement(range(len(names)), 2):
        terms = [(change[a], f"K_{{{f},{names[b]}}}") for f, change in changes]
        terms += [(change[b], rf"K_{{{f},{names[a]}}}^\top") for f, change in changes]
        terms += [(change[a] * change[b], _diag(f"r_{{{f}}}")) for f, change in changes]
        lines.append(rf"\dot\Sigma_{{{names[a]},{names[b]}}} &= {_signed_sum(terms)}")
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"


def _rates(f: int, flow: Any) -> list[str]:
    """The lines that define r_f and K_f, and W_f for an infection."""
    origin, (rate, *between) = _symbol(flow.origin), map(_symbol, flow.rates)
    mean, cov = rf"\mu_{{{origin}}}", rf"\Sigma_{{{origin},z}}"
    if not hasattr(flow, "by"):
        return [rf"r_{{{f}}} &= {rate} \, {mean}, \qquad K_{{{f},z}} = {rate} \, {cov}"]
    by, w = _symbol(flow.by), f"W_{{{f}}}"
    force = rf"{w} \mu_{{{by}}}"
    links = "".join(rf" + {_diag(f'{name} / N')} A" for name in between)
    return [
        rf"{w} &= {_diag(f'{rate} / N')}{links}",
        rf"r_{{{f}}} &= {mean} \circ {force} + ({w} \circ \Sigma_{{{origin},{by}}}) \mathbf{{1}}",
        rf"K_{{{f},z}} &= {_diag(force)} {cov} + {_diag(mean)} {w} \Sigma_{{{by},z}}",
    ]


def _symbol(name: str) -> str:
    """A Greek letter's name as that letter, and what follows an underscore as a subscript."""
    stem, *subscripts = (re.sub(r"\W", "", part) for part in name.split("_"))
    if re.fullmatch(_GREEK, stem):
        stem = "\\" + stem
    elif len(stem) != 1:
        stem = rf"\mathrm{{{stem}}}"
    return rf"{stem}_{{\mathrm{{{','.join(subscripts)}}}}}" if subscripts else stem


def _diag(vector: str) -> str:
    return rf"\mathrm{{diag}}({vector})"


def _signed_sum(terms: list[tuple[int, str]]) -> str:
    signed = [f"{'+' if sign > 0 else '-'} {term}" for sign, term in terms if sign]
    return " ".join(signed).removeprefix("+ ")
