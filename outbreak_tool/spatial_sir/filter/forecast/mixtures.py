"""Distribution functions and quantiles of equal mixtures of negative binomials.

The incomplete beta function gives an exact cdf, but is too slow to search with on a large map. So
a quantile is first bracketed by adding up probabilities: one at a time for small counts, and by
quadrature for large ones. Each bracket allows for its error, and exact bisection closes the few
that still hold more than one count.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from spatial_sir.model import Array

_SMALL = 256  # above this count every component is smooth: its SD is at least 16
_FEW = 40  # terms of the recursion that cost about one incomplete beta function
_ROUNDING = 1e-11  # a generous bound on the error of a sum of small counts' probabilities
_NODES = (32, 64, 128, 256, 512, 1024)  # each grid holds the one before


class Mixtures(NamedTuple):
    """SciPy's parameters of the components, each (component, cell)."""

    size: Array
    probability: Array

    def at(self, cells: Array) -> "Mixtures":
        return Mixtures(self.size[:, cells], self.probability[:, cells])

    def cdf(self, counts: Array) -> Array:
        """The probability of each whole count (cell,) or fewer."""
        below = np.zeros(len(counts))
        few = (counts < _FEW) & self._regular()
        for count, cells, total in self._running_totals(
            few & (counts >= 0), lambda count, cells, _: counts[cells] > count
        ):
            below[cells] = np.where(counts[cells] == count, total, below[cells])
        below[~few] = self.at(~few)._exact_cdf(np.maximum(counts[~few], 0))
        return np.where(counts < 0, 0, np.minimum(below, 1))

    def quantile(self, levels: Array, low: Array, high: Array) -> Array:
        """The smallest count from `low` to `high` (level, cell) whose cdf reaches each level."""
        levels, low, high = levels[:, None], low.copy(), high.copy()

        def narrow(cells: Array, least: Array, most: Array) -> None:
            limits = low[:, cells], high[:, cells]
            low[:, cells], high[:, cells] = np.clip(least, *limits), np.clip(most, *limits)

        regular = self._regular()
        first, last = self._span(levels.min(), levels.max())
        last = np.minimum(last, high.max(axis=0))
        small = regular & (first < _SMALL)
        narrow(small, *self.at(small)._bracket_small(levels))
        large = np.flatnonzero(regular & (low < high).any(axis=0) & (last > _SMALL))
        first, last = np.maximum(first[large], _SMALL), np.maximum(last[large], 2 * _SMALL)
        for cells, series, error in self.at(large)._cdf_series(first, last):
            narrow(large[cells], *_bracket_large(levels, series, error, first[cells], last[cells]))

        for level, least, most in zip(levels, low, high, strict=True):
            while (todo := least < most).any():
                middle = (least[todo] + most[todo]) // 2
                reached = self.at(todo)._exact_cdf(middle) >= level
                least[todo] = np.where(reached, least[todo], middle + 1)
                most[todo] = np.where(reached, middle, most[todo])
        return high

    def _regular(self) -> Array:
        """Whether all of a cell's components are distributions; failed equations give others."""
        return np.all(np.isfinite(self.size) & (self.size > 0) & (self.probability > 0), axis=0)

    def _exact_cdf(self, counts: Array) -> Array:
        return special.betainc(self.size, counts + 1, self.probability).mean(axis=0)

    def _running_totals(
        self, chosen: Array, unfinished: Callable[[int, Array, Array], Array]
    ) -> Iterator[tuple[int, Array, Array]]:
        """For the counts 0, 1, ... yield the count, the cells still in hand, and their cdf.

        P(k + 1) = P(k) (size + k) (1 - probability) / (k + 1).
        """
        cells = np.flatnonzero(chosen)
        size, probability = self.at(cells)
        term, failure, total = probability**size, 1 - probability, np.zeros(len(cells))
        for count in range(_SMALL + 1):
            total = total + term.mean(axis=0)
            yield count, cells, total
            keep = unfinished(count, cells, total)
            if not keep.any():
                return
            if keep.mean() < 0.7:  # dropping cells costs a copy, so wait until it pays
                cells, total = cells[keep], total[keep]
                size, term, failure = size[:, keep], term[:, keep], failure[:, keep]
            term *= (size + count) * failure / (count + 1)

    def _bracket_small(self, levels: Array) -> tuple[Array, Array]:
        """Bounds (level, cell) on the quantiles, from the cdf of the counts up to _SMALL."""
        least, most = np.zeros((2, len(levels), self.size.shape[1]))
        everywhere = np.ones(self.size.shape[1], dtype=bool)
        for _, cells, total in self._running_totals(
            everywhere, lambda _, __, total: total < levels.max() + _ROUNDING
        ):
            least[:, cells] += total < levels - _ROUNDING
            most[:, cells] += total < levels + _ROUNDING
        return least, np.where(most > _SMALL, np.inf, most)

    def _span(self, lowest: float, highest: float) -> tuple[Array, Array]:
        """Counts (cell,) that very likely enclose the quantiles at two levels.

        The cube root of each component is taken as normal, as Wilson and Hilferty did for a gamma.
        """
        with np.errstate(all="ignore"):
            shape = self.size * (1 - self.probability)
            spread = 1 / (3 * np.sqrt(np.maximum(shape, 1)))
            scale = np.maximum(shape, 1) / self.probability
            low, high = (
                scale * (1 - spread**2 + z * spread) ** 3
                for z in (min(special.ndtri(lowest), 0) - 0.5, max(special.ndtri(highest), 0) + 0.5)
            )
        low = np.where(shape < 1, 0, low)
        return np.floor(low.min(axis=0)), np.ceil(high.max(axis=0))

    def _density(self, counts: Array) -> Array:
        """The probabilities of large counts (node, cell), which need not be whole."""
        size, probability = self
        # Stirling's formula for Gamma(size + count) / Gamma(size) keeps its digits at a huge size.
        constant = size * np.log(probability) - _stirling_error(size)
        slope = np.log(size * (1 - probability)) - 1
        density = np.empty(counts.shape)
        for node, count in enumerate(counts):
            both = size + count
            log_p = (both - 0.5) * np.log1p(count / size) + 1 / (12 * both) + count * slope
            density[node] = np.exp(log_p + constant - special.gammaln(count + 1)).mean(axis=0)
        return density

    def _cdf_series(self, first: Array, last: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield cells, Chebyshev series (term, cell) of their cdf, and the series' errors.

        A series is in the log of count + 1/2, from `first` to `last`. By Euler and Maclaurin, a
        sum of f over counts is its integral between half counts, less the change in f' / 24. The
        nodes double until the series has converged and meets the exact cdf at both ends.
        """
        cells, ends = np.arange(len(first)), (self._exact_cdf(first), self._exact_cdf(last))
        start, width = np.log(first + 0.5), np.log((last + 0.5) / (first + 0.5)) / 2
        mass = np.empty((0, len(cells)))  # f per unit of log count, at the nodes
        for n in _NODES:
            x = np.exp(start[cells] + width[cells] * (1 + _nodes(n)[:, None]))
            new = slice(1, None, 2) if len(mass) else slice(None)
            known, mass = mass, np.empty(x.shape)
            mass[new] = x[new] * self.at(cells)._density(x[new])
            if len(known):
                mass[::2] = known
            terms = _to_series(mass)
            rise = chebyshev.chebvander(_nodes(n), n - 1) @ chebyshev.chebder(terms) / width[cells]
            correction = (rise - mass) / (24 * x**2)
            series = chebyshev.chebint(terms * width[cells], lbnd=-1)
            series[:-1] -= _to_series(correction - correction[-1])
            series[0] += ends[0][cells]

            unresolved = np.abs(series[-n // 8 :]).sum(axis=0)
            unresolved += np.abs(series.sum(axis=0) - ends[1][cells])
            # The next Euler-Maclaurin term, and the rounding in `_density`.
            floor = 2e-3 * np.abs(correction).max(axis=0) + 1e-14 * last[cells] + 1e-8
            # More nodes pay until the error is a small part of a typical count's probability.
            enough = np.maximum(floor, 0.02 / (last - first)[cells])
            done = (unresolved < enough) | (n == _NODES[-1])
            yield cells[done], series[:, done], (4 * unresolved + floor)[done]
            if done.all():
                return
            cells, mass = cells[~done], mass[:, ~done]


def _bracket_large(
    levels: Array, series: Array, error: Array, first: Array, last: Array
) -> tuple[Array, Array]:
    """Bounds (level, cell) on the quantiles, from `Mixtures._cdf_series`."""

    def cdf(counts: Array) -> Array:
        place = np.log((counts + 0.5) / (first + 0.5)) / np.log((last + 0.5) / (first + 0.5))
        return chebyshev.chebval(2 * place - 1, series, tensor=False)

    def crossing(target: Array, under: Array, over: Array) -> Array:
        """The count after `under`, and up to `over`, at which the series reaches the target."""
        while (todo := (over - under > 1) & (over < 2.0**52)).any():
            middle = np.clip((under + over) // 2, first, last)
            reached = cdf(middle) >= target
            under = np.where(todo & ~reached, middle, under)
            over = np.where(todo & reached, middle, over)
        return over

    before, beyond = (np.tile(count, (len(levels), 1)) for count in (first - 1, last + 1))
    least = crossing(levels - error, before, beyond)
    settled = cdf(np.minimum(least, last)) >= levels + error
    most = crossing(levels + error, least - 1, np.where(settled, least, beyond))
    trusted = np.isfinite(error) & (last + 1 < 2.0**52)
    return (
        np.where(trusted & (least > first), least, 0),
        np.where(trusted & (most <= last), most, np.inf),
    )


def _nodes(n: int) -> Array:
    return np.cos(np.pi * np.arange(n + 1) / n)


def _to_series(values: Array) -> Array:
    """Chebyshev coefficients (term, cell) from values at `_nodes`."""
    terms = fft.dct(values, type=1, axis=0) / (len(values) - 1)
    terms[[0, -1]] /= 2
    return terms


def _stirling_error(z: Array) -> Array:
    """log Gamma(z) less Stirling's formula; for large z the subtraction would lose its digits."""
    direct = special.gammaln(z) - (z - 0.5) * np.log(z) + z - np.log(2 * np.pi) / 2
    return np.where(z < 1000, direct, 1 / (12 * z))
