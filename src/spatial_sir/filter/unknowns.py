"""What the moment filter estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Unknowns:
    """What to estimate beside theta and nu. Anything else is taken from the `Model`.

    Attributes:
        sources: The candidate source sites, equally likely beforehand.
        reporting_rate: `one` for all sites, or `per_site`, pooled on the logit scale.
        start: The time from the start of the outbreak to the first interval, `lead`.
        initial_infectious: The number infectious at the start.
        eta_log_sd: If above 0, eta has a log-normal prior of this SD about the model's.
        noise: Two coefficients of variation, independent between sites and intervals: of
            transmission (`site_noise`), and of reporting (`reporting_noise`). These are their
            values at the start: after each interval both move toward the size of its prediction
            errors, by the share `noise_adaptation`.
        imports: `import_rate`, infections from outside per million susceptibles per interval.
        drift: Transmission drifts, reporting takes shocks, and the outbreak may be under way
            everywhere from the first interval; see docs/methods.md. The source, the start and the
            initial number are then cast back from the first counts, and affect nothing else.
        year: The number of intervals in a year. Under drift, a series of a year or more then gets
            seasons, and immunity that wanes.
    """

    sources: Sequence[int] | None = None
    reporting_rate: Literal["known", "one", "per_site"] = "known"
    start: bool = False
    initial_infectious: bool = False
    eta_log_sd: float = 0.0
    noise: bool = False
    imports: bool = False
    drift: bool = False
    year: float | None = None

    def __post_init__(self) -> None:
        if self.reporting_rate not in ("known", "one", "per_site"):
            raise ValueError("reporting_rate must be 'known', 'one' or 'per_site'")
        if not self.eta_log_sd >= 0:
            raise ValueError("eta_log_sd cannot be negative")
        if self.year is not None and not self.year > 0:
            raise ValueError("year must be a positive number of intervals")


def is_long(unknowns: Unknowns, intervals: int) -> bool:
    """Whether a series gets seasons and waning immunity. 52 weeks count as a year."""
    return unknowns.drift and unknowns.year is not None and intervals >= unknowns.year - 1
