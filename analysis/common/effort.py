"""Which sampler runs, and for how long."""

from typing import TypedDict


class Effort(TypedDict, total=False):
    """Keywords of a method's `fit`. One that is left out has the method's default."""

    scheme: str
    target_ess: int
    max_iterations: int
