"""All that is learned of how a series of counts was reported, each effect in turn."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from spatial_sir.filter.reporting.completeness import LEAST_IN, Completeness
from spatial_sir.filter.reporting.gaps import Gaps, find_gaps, lumped
from spatial_sir.filter.reporting.nowcast import final_counts
from spatial_sir.filter.reporting.odd import Odd, find_odd
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.reporting.testing import MIDDLE_POWER, POWERS, effort, found
from spatial_sir.filter.reporting.trend import trend
from spatial_sir.filter.reporting.weekdays import CLOSED, WEEK, closed_days, weekly_pattern
from spatial_sir.model import Array, Seed

REACH, DAILY_REACH = 3, 14  # intervals on each side that a trend rests on
NEARLY_IN = 0.02  # a count this near its final value needs no nowcast
FEWEST_NOWCAST = 5  # intervals; of daily counts, a whole week
# Normal scores that stand for the error in completeness that the last intervals share. Each goes
# with one of the POWERS of testing, in an order that leaves the two uncorrelated.
SHARED_ERRORS = special.ndtri((np.array([1, 3, 0, 2]) + 0.5) / len(POWERS))


class Imputation(NamedTuple):
    """One way to take the counts (time, site), for the filter to follow."""

    counts: Array
    reporting: Reporting


@dataclass(frozen=True, kw_only=True, eq=False)
class Surveillance:
    """How the counts (time, site) were reported.

    Attributes:
        given: The counts as they were given.
        counts, reporting: What the filter is to see: NaN where no report came, and lumps moved.
            `reporting` runs a cycle past them, such as a week of days, which forecasts repeat.
        calendar: The effect of the weekday, or of a month's length, alone, (time, site).
        gaps: Where no report came, other than on a weekday on which none ever does.
        completeness: Of every interval; None if it is not known.
        effort: The tests done, evened out, (time, site); None if they are not known.
        reach: That of a trend through these counts.
        odd: Last counts that the other effects do not explain, if any.
    """

    given: Array
    counts: Array
    reporting: Reporting
    calendar: Array
    gaps: Gaps
    completeness: Completeness | None
    odd: Odd | None
    reach: int
    effort: Array | None = None

    @classmethod
    def of(
        cls,
        counts: Array,
        *,
        daily: bool,
        completeness: Completeness | None = None,
        delay: float = 0.0,
        lengths: Array | None = None,
        tests: Array | None = None,
    ) -> "Surveillance":
        """Learn it from the counts. `delay` is in intervals.

        `lengths` are those of unequal intervals over their mean, and run a cycle past the counts.
        """
        given, (n_times, n_sites) = counts, counts.shape
        known = Reporting.even(n_times, n_sites, delay)
        if completeness is not None:
            completeness = completeness.last(n_times)
            counts = np.where(completeness.share >= LEAST_IN, counts, np.nan)
            known = Reporting(
                share=np.where(completeness.share >= LEAST_IN, completeness.share, 1),
                shared_sd=completeness.shared_sd * np.sqrt(1 - completeness.shared_correlation),
                site_sd=completeness.site_sd,
                delay=delay,
            )
        reach = DAILY_REACH if daily else REACH
        if daily:
            counts, pattern, gaps = _days(counts, known.share)
        else:
            lengths = np.ones(n_times + 1) if lengths is None else lengths
            pattern = Reporting.even(len(lengths), n_sites)
            pattern = replace(pattern, share=pattern.share * lengths[:, None])
            gaps = find_gaps(counts, known.share * lengths[:n_times, None], reach, holidays=False)
        reporting, tested = known * pattern, None
        if tests is not None:
            ordinary = np.where(gaps.touched | np.isnan(counts), np.nan, tests)
            tested = effort(ordinary, (known if daily else reporting).share[:n_times], daily)
            factor = found(tested, given, MIDDLE_POWER, len(reporting.share))
            reporting = replace(reporting, share=reporting.share * factor)
        counts, share = lumped(counts, reporting.share[:n_times], gaps, reach)
        odd = find_odd(counts, share, reporting.shared_sd, reach, daily)
        if completeness is not None and odd is not None and odd.sites is None and odd.ratio < 1:
            odd = None  # how much is still to come is known, so the fall is real
        return cls(
            given=given,
            counts=counts,
            reporting=replace(reporting, share=np.vstack([share, reporting.share[n_times:]])),
            calendar=pattern.share[:n_times],
            gaps=gaps,
            completeness=completeness,
            odd=odd,
            reach=reach,
            effort=tested,
        )

    @classmethod
    def plain(cls, counts: Array) -> "Surveillance":
        """The counts as they are."""
        even, nowhere = Reporting.even(*counts.shape), np.zeros(counts.shape, bool)
        return cls(
            given=counts,
            counts=counts,
            reporting=even.over(len(counts) + 1),
            calendar=even.share,
            gaps=Gaps(nowhere, nowhere),
            completeness=None,
            odd=None,
            reach=REACH,
        )

    @property
    def share_in(self) -> Array:
        """The share (time,) of the whole map's final count that is in; NaN where unknown."""
        if self.completeness is None:
            return np.ones(len(self.given))
        weights = np.nansum(self.given[-2 * self.reach :], axis=0) + 1
        return np.average(self.completeness.share, axis=1, weights=weights)

    @property
    def unsettled(self) -> int:
        """How many intervals there are from the first that is not nearly complete."""
        return int(np.logical_or.accumulate(~(np.abs(self.share_in - 1) < NEARLY_IN)).sum())

    def testing(self, power: float = MIDDLE_POWER, horizon: int = 0) -> Array:
        """The factor (time, site) that the tests done put on reporting, at one of the POWERS."""
        if self.effort is None:
            return np.ones((len(self.given) + horizon, 1))
        return found(self.effort, self.given, power, len(self.given) + horizon)

    def imputations(self, horizon: int = 0) -> list[Imputation]:
        """Equally likely ways to take the counts, with reporting for `horizon` intervals more.

        The filter takes errors in the shares as independent between intervals. Imputations carry
        the part that lasts, which bends the end of the series and so matters most for Rt. They also
        carry the POWERS of testing, in order. If some counts are `odd`, every second imputation
        leaves them out.
        """
        n_times, known = len(self.counts), self.reporting
        rows = np.r_[:n_times, n_times + np.arange(horizon) % (len(known.share) - n_times)]
        shares = [known.share[rows]]
        if self.completeness is not None:
            lasting = self.completeness.shared_sd * np.sqrt(self.completeness.shared_correlation)
            lasting = np.pad(lasting, (0, horizon))[:, None]
            shares = [shares[0] * np.exp(z * lasting) for z in SHARED_ERRORS / SHARED_ERRORS.std()]
        if self.effort is not None:
            factors = [self.testing(power, horizon) for power in POWERS]
            shares = list(np.array(shares) * factors / self.testing(horizon=horizon))
        ways = [self.counts] if self.odd is None else [self.counts, self.odd.left_out(self.counts)]
        errors = replace(
            known, share=shares[0], shared_sd=known.shared_sd[rows], site_sd=known.site_sd[rows]
        )
        return [Imputation(counts, replace(errors, share=s)) for s in shares for counts in ways]

    def nowcast(self, seed: Seed, n_times: int | None = None) -> Array | None:
        """Joint paths (path, time, site) of the last counts' final values; None if unknown.

        By default they go back to the first interval that is not nearly complete.
        """
        if self.completeness is None:
            return None
        if n_times is None:
            fewest = WEEK if self.reach == DAILY_REACH else FEWEST_NOWCAST
            n_times = max(self.unsettled, fewest)
        level = trend(self.counts, self.reporting.share[: len(self.counts)], self.reach)
        expected = pd.DataFrame(level).ffill().to_numpy() * self.calendar * self.testing()
        # A gap that no report has yet followed is still to be filled. An older one stays as it is.
        waiting = np.logical_and.accumulate(self.gaps.missing[::-1])[::-1]
        counts = np.where(self.gaps.carried, np.nan_to_num(self.given), self.given)
        counts = np.where(waiting, np.nan, counts)[-n_times:]
        completeness = self.completeness.last(len(counts))
        return final_counts(counts, expected[-n_times:], completeness, np.random.default_rng(seed))


def _days(counts: Array, share: Array) -> tuple[Array, Reporting, Gaps]:
    """Daily counts with NaN on closed days, their weekly pattern and their gaps.

    A lump would bend the pattern, and a quiet Sunday pass for a gap, so each is found twice.
    """
    closed = closed_days(counts)
    is_closed = closed[np.arange(len(counts)) % WEEK]
    counts, effect = np.where(is_closed, np.nan, counts), np.where(is_closed, CLOSED, 1.0)
    touched = None
    for _ in range(2):
        gaps = find_gaps(counts, share * effect, WEEK, holidays=touched is not None)
        if touched is None or (gaps.touched != touched).any():
            touched = gaps.touched
            pattern = weekly_pattern(np.where(touched, np.nan, counts), share, closed)
            effect = pattern.share[: len(counts)]
    return counts, pattern, gaps
