"""What the filter is told of how the counts were reported."""

from dataclasses import dataclass

import numpy as np

from spatial_sir.model import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Reporting:
    """The expected count at time t and site i is that of even reporting, times

        share[t, i] exp(shared_sd[t] z[t] + site_sd[t, i] e[t, i])

    where z and e are standard normal. `time` may run past the counts, into a forecast's
    intervals. Beyond its end, reporting is even.

    Attributes:
        share: The weekday's effect times the completeness, shape (time, site); 1 is ordinary.
            It is positive: where nothing is reported the count is NaN, which the filter skips.
        shared_sd: The SD of the error in log share that all sites have in common, shape (time,).
        site_sd: The SD of a site's own error in log share, shape (time, site).
        delay: The mean number of intervals from infection to being counted.
    """

    share: Array
    shared_sd: Array
    site_sd: Array
    delay: float = 0.0

    def __post_init__(self) -> None:
        for name in ("share", "shared_sd", "site_sd"):
            values = np.array(getattr(self, name), dtype=float, order="C")
            if not np.all(np.isfinite(values) & (values >= 0)):
                raise ValueError(f"{name} must hold finite numbers of 0 or more")
            object.__setattr__(self, name, values)
        if self.share.ndim != 2 or not self.share.all():
            raise ValueError("share must hold a positive number for each time and site")
        if self.site_sd.shape != self.share.shape or self.shared_sd.shape != self.share.shape[:1]:
            raise ValueError("site_sd must have the shape of share, and shared_sd one value a time")
        if not 0 <= self.delay < np.inf:
            raise ValueError(f"delay must be 0 or more intervals, not {self.delay}")

    @classmethod
    def even(cls, n_times: int, n_sites: int, delay: float = 0.0) -> "Reporting":
        """Every count is complete, whatever its day."""
        zeros = np.zeros((n_times, n_sites))
        return cls(share=zeros + 1, shared_sd=np.zeros(n_times), site_sd=zeros, delay=delay)

    def over(self, n_times: int) -> "Reporting":
        """The first `n_times` intervals, with even reporting in any that are added."""
        added = (0, max(n_times - len(self.share), 0))
        return Reporting(
            share=np.pad(self.share[:n_times], (added, (0, 0)), constant_values=1),
            shared_sd=np.pad(self.shared_sd[:n_times], added),
            site_sd=np.pad(self.site_sd[:n_times], (added, (0, 0))),
            delay=self.delay,
        )

    def __mul__(self, other: "Reporting") -> "Reporting":
        """Two independent effects at once: shares multiply, and variances and delays add."""
        n_times = max(len(self.share), len(other.share))
        first, second = self.over(n_times), other.over(n_times)
        return Reporting(
            share=first.share * second.share,
            shared_sd=np.hypot(first.shared_sd, second.shared_sd),
            site_sd=np.hypot(first.site_sd, second.site_sd),
            delay=first.delay + second.delay,
        )
