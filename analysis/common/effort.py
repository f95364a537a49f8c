"""How long a sampler runs."""

from dataclasses import asdict, dataclass


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The limits given to a method's `fit`. One that is None is left at the method's default."""

    target_ess: int | None = None
    max_iterations: int | None = None

    @property
    def options(self) -> dict[str, int]:
        return {name: limit for name, limit in asdict(self).items() if limit is not None}
