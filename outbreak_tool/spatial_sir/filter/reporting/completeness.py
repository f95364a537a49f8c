"""How complete the last counts are, and how sure that is, by the ladder's own past errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spatial_sir.filter.reporting.ladder import FEWEST_PAIRS, Triangle, shares
from spatial_sir.filter.reporting.trend import TINY
from spatial_sir.model import Array

LEAST_IN = 0.02  # a count with a smaller share in says next to nothing, and is skipped
FREEDOM = 4  # of the errors' Student t: most revisions are as expected, and a few are far from it
HALF_LIFE = 8  # steps of the ladder; a variance takes more data than a mean
# Errors in a log share, as multiples of the share still to come: when the user gave the share, and
# when it was learned but has no record yet. The latter counts as one past error.
GIVEN_ERROR, FIRST_ERROR = 0.05, 0.3
POOLED_ERRORS = 4  # a site's own record is blended with so many errors of the usual size
LEAST_SHOWN = 0.5  # of a past error; below this, scaling it up would mostly scale up noise
FEWEST_CASES = 5  # in a count whose log error is worth recording
LEAST_ERROR = 0.02  # keeps the weights finite where nothing was ever revised


@dataclass(frozen=True, kw_only=True, eq=False)
class Completeness:
    """The shares of the last intervals' final counts that are in, oldest first.

    Attributes:
        share: Shape (time, site). It is above 1 where counts are revised down, and NaN where
            no count was ever seen so early.
        shared_sd: The scale of the error in log share that the sites have in common, (time,).
        site_sd: That of a site's own, (time, site). Neither holds the chance in which of the
            cases come first.
        shared_correlation, site_correlation: Of those errors, between intervals.
        least_kept: No revision leaves less than this share of a count, unless `share` is above 1.
        silences: For how many intervals each site has sent nothing, (site,), if that is known.
    """

    share: Array
    shared_sd: Array
    site_sd: Array
    shared_correlation: float = 1.0
    site_correlation: float = 1.0
    least_kept: float = 1.0
    silences: Array | None = None

    @classmethod
    def given(cls, newest_first: ArrayLike, n_sites: int) -> "Completeness":
        """From shares that the user knows, which are taken to be nearly right."""
        share = np.tile(np.asarray(newest_first, dtype=float)[::-1, None], n_sites)
        sd = GIVEN_ERROR * (1 - share)
        return cls(share=share, shared_sd=sd[:, 0], site_sd=sd)

    @classmethod
    def learned(cls, versions: Triangle) -> "Completeness | None":
        """That of the last version, or None if there are too few to tell."""
        if len(versions.pairs().back) < FEWEST_PAIRS:
            return None
        share = shares(versions.pairs())
        shared, own = _past_errors(versions, share)
        guess = (FIRST_ERROR * np.nan_to_num(np.abs(1 - share)).mean(axis=1, keepdims=True)) ** 2
        shared_variance, usual = shared.variance(guess), own.variance(guess)
        site_variance = usual * own.site_factors(usual, versions.step)
        silences = versions.silences()
        for lag in np.unique(silences[silences > 0]):  # those counts are of another weekday
            if len((pairs := versions.pairs(lag)).back) >= FEWEST_PAIRS:
                share = np.where(silences == lag, shares(pairs), share)
        return cls(
            share=_delayed(share, silences, newest=0)[::-1],
            shared_sd=np.sqrt(shared_variance[::-1, 0]),
            site_sd=np.sqrt(_delayed(site_variance, silences, site_variance[0])[::-1]),
            shared_correlation=shared.correlation(shared_variance, versions.step),
            site_correlation=own.correlation(site_variance, versions.step),
            least_kept=versions.least_kept,
            silences=silences,
        )

    def last(self, n_times: int) -> "Completeness":
        """That of the last `n_times` intervals. Any that come before its own are complete."""
        earlier = (max(n_times - len(self.share), 0), 0)
        return replace(
            self,
            share=np.pad(self.share[-n_times:], (earlier, (0, 0)), constant_values=1),
            shared_sd=np.pad(self.shared_sd[-n_times:], earlier),
            site_sd=np.pad(self.site_sd[-n_times:], (earlier, (0, 0))),
        )


def _delayed(values: Array, lags: Array, newest: Array | float) -> Array:
    """Values (age, site) for counts that stopped ageing `lags` (site,) intervals ago."""
    ages = np.arange(len(values))[:, None] - lags
    return np.where(ages < 0, newest, np.take_along_axis(values, ages.clip(0), axis=0))


class _Errors(NamedTuple):
    """Errors in the log of a final count, their variance by chance alone, and their weights.

    Each is (version, age, site). The whole map counts as one site.
    """

    error: Array
    chance: Array
    weight: Array

    def _surplus(self, variance: Array) -> tuple[Array, Array]:
        """Each squared error beyond chance, discounted if it is wild, and its weight."""
        variance = variance + LEAST_ERROR**2
        square, expected = self.error**2, variance + self.chance
        discount = (FREEDOM + 1) / (FREEDOM + square / expected)
        return discount * square - self.chance, self.weight * (variance / expected) ** 2

    def variance(self, guess: Array) -> Array:
        """The squared scale (age, 1) of the errors beyond chance, by a few steps of EM."""
        variance = guess
        for _ in range(6):
            surplus, weight = self._surplus(variance)
            total, number = (x.sum(axis=(0, 2))[:, None] for x in (weight * surplus, weight))
            variance = (total.clip(0) + guess) / (number + 1)
        return variance

    def site_factors(self, usual: Array, step: int) -> Array:
        """How many times the `usual` variance each site's is. A step's errors count as one."""
        surplus, weight = self._surplus(usual)
        relative = (surplus + LEAST_ERROR**2) / (usual + LEAST_ERROR**2)
        total, number = (x.sum(axis=(0, 1)) / step for x in (weight * relative, weight))
        return (total.clip(0) + POOLED_ERRORS) / (number + POOLED_ERRORS)

    def correlation(self, variance: Array, step: int) -> float:
        """Between the errors beyond chance at ages half a step apart, in the first three steps."""
        lag, whole = (step + 1) // 2, variance + self.chance + TINY
        error = np.clip(self.error, -2 * np.sqrt(whole), 2 * np.sqrt(whole))
        weight = np.sqrt(self.weight * variance) / whole

        def products(values: Array) -> float:
            young = (weight * values)[:, : 3 * step]
            return float((young[:, lag:] * young[:, :-lag]).sum()) + 1

        return float(np.clip(products(error) / products(np.sqrt(variance)), 0, 1))


def _past_errors(versions: Triangle, share: Array) -> tuple[_Errors, _Errors]:
    """What the ladder would have said whole steps ago, against what it says today with `share`.

    Returns the errors of the whole map, and those of each site beyond them.
    """
    n_ages, older = len(share), ((0, versions.back[-1]), (0, 0))
    final = np.pad(versions.counts[0] / share, older, constant_values=np.nan)
    still_out = np.pad(np.abs(1 - share).mean(axis=1, keepdims=True), older)
    rows = []
    for back, counts in zip(versions.back, versions.counts, strict=True):
        if back == 0 or back % versions.step:
            continue
        if len((pairs := versions.pairs(back)).back) >= FEWEST_PAIRS:
            then, now = shares(pairs), slice(back, back + n_ages)
            # Part of today's figure is itself a guess, which hides that part of the error.
            shown = np.clip(1 - still_out[now] / (still_out[:n_ages] + TINY), LEAST_SHOWN, 1)
            weight = 0.5 ** (back / versions.step / HALF_LIFE) * shown**2
            chance = final[now] * np.abs(1 - then) / then
            rows.append(np.broadcast_arrays(counts / then, final[now], chance, weight, shown))
    table = np.reshape(rows, (-1, 5, *share.shape)).swapaxes(0, 1)
    said, found, chance, weight, shown = np.where(np.isfinite(table).all(axis=0), table, 0)
    shown = shown.max(axis=2, keepdims=True).clip(LEAST_SHOWN)

    def errors(said: Array, found: Array, chance: Array, weight: Array) -> _Errors:
        error = np.log((found + 1) / (said + 1)) / shown
        return _Errors(error, chance / ((found + 1) * shown) ** 2, weight * (found >= FEWEST_CASES))

    all_said, all_found, all_chance = (x.sum(axis=2, keepdims=True) for x in (said, found, chance))
    shared = errors(all_said, all_found, all_chance, weight.max(axis=2, keepdims=True))
    return shared, errors(said * (all_found + 1) / (all_said + 1), found, chance, weight)
