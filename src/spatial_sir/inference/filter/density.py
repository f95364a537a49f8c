"""The moment filter's posterior density, and the search for its mode at each likely source."""

from dataclasses import replace
from itertools import product
from operator import attrgetter

import numpy as np
from tqdm.auto import tqdm

from spatial_sir.inference.filter.kernel import FilterPass, run_filter
from spatial_sir.inference.filter.unknowns import Coordinates
from spatial_sir.inference.posterior import Posterior
from spatial_sir.inference.samplers.laplace import (
    HOPELESS,
    Gaussian,
    Slope,
    ascend,
    jacobian,
    positive_definite,
    second_differences,
)
from spatial_sir.inference.starts import plausible_thetas
from spatial_sir.model import Array

_STARTS, _MOST_STARTS = 2, 6  # of each kind, and in all
MANY_SITES = 60  # beyond this a climb takes minutes, so only the best two starts get one
_RIVAL_SOURCES = 4  # get a search of their own; other sources borrow the best one's mode
# The most that halving the solver's step may move all predictions together, in their SDs. It
# bounds the shift of any estimate, in posterior SDs.
_STEP_ERROR = 0.3
_height = attrgetter("log_peak")
_BATCH = 64  # points filtered at a time, to bound the memory


class FilterDensity:
    """Maps x (point, size) and source (point,) to the log posterior, up to a constant."""

    def __init__(self, counts: Array, coordinates: Coordinates, sources: list[int]) -> None:
        self.counts, self.coordinates, self.sources = counts, coordinates, sources
        self.model = coordinates.model
        self.step = 2.0 if self.model.eta < 0.1 else float(1 / np.ceil(1.5 * self.model.eta))

    def _run(self, x: Array, source: Array | int, step: float) -> FilterPass:
        values = self.coordinates.completed(self.coordinates.to_values(x))
        values["source"] = np.broadcast_to(source, len(x))
        return run_filter(self.counts, self.model, values, step)

    def __call__(self, x: Array, source: Array | int) -> Array:
        with np.errstate(all="ignore"):
            log_p, source = self.coordinates.log_prior(x), np.broadcast_to(source, len(x))
            possible = np.flatnonzero(np.isfinite(log_p))
            for start in range(0, len(possible), _BATCH):
                rows = possible[start : start + _BATCH]
                log_p[rows] += self._run(x[rows], source[rows], self.step).log_likelihood.sum(
                    axis=(1, 2)
                )
        return np.where(np.isfinite(log_p), log_p, -np.inf)

    def _slope(self, source: int) -> Slope:
        """The curvature is the sum of the outer products of the counts' scores, and the prior's."""

        def slope(x: Array) -> tuple[Array, Array]:
            scores = jacobian(lambda at: self._run(at, source, self.step).log_likelihood, x, 1e-4)
            prior = self.coordinates.log_prior
            bend = second_differences(prior, x, 0.01 * np.eye(len(x))) / 0.01**2
            bend = positive_definite(np.nan_to_num(bend, nan=0, posinf=0, neginf=0), 0.05)
            gradient = scores.sum(axis=1) + jacobian(prior, x, 1e-5)[:, 0]
            return gradient, positive_definite(scores @ scores.T + bend, 0.05)

        return slope

    def _climb(self, x: Array, source: int, tolerance: float) -> Gaussian:
        with np.errstate(all="ignore"):
            return ascend(lambda x: self(x, source), self._slope(source), x, tolerance=tolerance)

    def _polish(self, rough: Gaussian, source: int) -> Gaussian:
        """Newton steps with the true Hessian, which outer products match only if the model fits."""
        slope = self._slope(source)
        for _ in range(4):
            curvature = second_differences(lambda x: self(x, source), rough.mode, rough.scale / 2)
            if not np.isfinite(curvature).all():
                break
            whiten = np.linalg.inv(rough.scale)
            hessian = whiten.T @ positive_definite(4 * curvature, 0.05) @ whiten
            before = rough.log_peak
            rough = ascend(
                lambda x: self(x, source),
                lambda x, hessian=hessian: (slope(x)[0], hessian),  # type: ignore[misc]
                rough.mode,
                tolerance=0.02,
            )
            if rough.log_peak - before < 0.5:
                break
        return rough

    def _starts(self, source: int) -> Array:
        """Points that span growth rates, spatial shares and, if unknown, reporting and imports."""
        model, coordinates, ranked = self.model, self.coordinates, []
        attack = (np.nansum(self.counts, axis=0) + 0.5) / model.population
        overall = np.nansum(self.counts) / model.population.sum()
        # The cases are the reporting rate times a share of the population yet to be found.
        shares = (0.7, 0.2, 0.02) if "reporting_rate" in coordinates.names else (None,)
        # The wave reaches each site either from its neighbours or from outside.
        imported = (False, True) if "import_rate" in coordinates.names else (False,)
        for share, from_outside in product(shares, imported):
            rate = model.reporting_rate if share is None else min(overall / share, 0.9)
            trial = replace(model, reporting_rate=rate)
            thetas = plausible_thetas(trial, self.counts, coordinates.known["lead"])
            values = dict(zip(model.parameter_names, thetas.T, strict=True))
            values["nu"] = np.full(len(thetas), 10.0)
            if "site_noise" in coordinates.names:  # a rough model forgives a poor start
                values["site_noise"] = values["reporting_noise"] = np.full(len(thetas), 0.2)
            if share is not None:
                values["reporting_rate"] = np.full(len(thetas), rate)
                by_site = np.minimum(rate * np.sqrt(attack / overall), 0.95)
                values["site_reporting_rate"] = np.tile(by_site, (len(thetas), 1))
            if from_outside:
                per_million = 1e6 * overall / np.mean(rate) / len(self.counts)
                values["import_rate"] = np.full(len(thetas), 1e-3 * per_million)
                values["phi"] = values["phi"] / 20
            x = coordinates.from_values(values)
            ranked.append(x[np.argsort(-self(x, source))[:_STARTS]])
        # The best of each kind come first, as the kinds are what leads to different modes.
        return np.stack(ranked, axis=1).reshape(-1, coordinates.size)[:_MOST_STARTS]

    def _first_guess_at_source(self) -> int:
        """The candidate that is furthest ahead when a twentieth of all cases have been seen."""
        so_far = np.nancumsum(self.counts, axis=0)
        early = so_far[np.searchsorted(so_far.sum(axis=1), 0.05 * so_far[-1].sum())]
        return self.sources[int(np.argmax((early / self.model.reporting_rate)[self.sources]))]

    def _refine_step(self, x: Array, source: int) -> bool:
        """Halve the solver's step if that matters at x, and say whether it did."""
        finer = self.step / 2
        coarse, fine = (self._run(x[None], source, step) for step in (self.step, finer))
        with np.errstate(all="ignore"):
            error = np.sqrt(np.sum((coarse.mean - fine.mean) ** 2 / fine.variance))
        if error < _STEP_ERROR or self.step * self.model.eta < 0.02:
            return False
        self.step = finer
        return True

    def _search_sources(
        self, best: Gaussian, guess: int
    ) -> tuple[dict[int, Gaussian], dict[int, float]]:
        """The modes of the likeliest sources, and every source's log density near the best."""

        def compared(mode: Array) -> dict[int, float]:
            at_mode = self(np.tile(mode, (len(self.sources), 1)), np.array(self.sources))
            return dict(zip(self.sources, at_mode, strict=True))

        found, others = {guess: best}, compared(best.mode)
        for _ in range(_RIVAL_SOURCES if self.model.n_sites <= MANY_SITES else 1):
            rival = max(set(others) - set(found), key=others.__getitem__, default=None)
            if rival is None or not np.isfinite(others[rival]):
                break
            found[rival] = self._climb(best.mode, rival, 2.0)
            if found[rival].log_peak < best.log_peak - HOPELESS:
                break
            found[rival] = self._climb(found[rival].mode, rival, 0.1)
            if found[rival].log_peak > best.log_peak + 1:
                best, others = found[rival], compared(found[rival].mode)
        if best is not found[guess]:  # the rivals may have led to a mode that suits it better too
            found[guess] = max(found[guess], self._climb(best.mode, guess, 0.1), key=_height)
        return found, others

    def approximate(self, start_from: Posterior | None, progress: bool) -> dict[int, Gaussian]:
        """A Laplace approximation for each source that the data leave possible."""
        source = self._first_guess_at_source()
        if start_from is None:
            starts = self._starts(source)
            if self.model.n_sites > MANY_SITES:
                starts = starts[np.argsort(-self(starts, source))[:2]]
        else:
            starts = self.coordinates.from_values(start_from.thinned(200)).mean(axis=0)[None]
        climbs = tqdm(starts, "finding the mode", leave=False, disable=not progress)
        best = max((self._climb(x, source, 2.0) for x in climbs), key=_height)
        if not np.isfinite(best.log_peak):
            raise ValueError(
                "the forward equations fail at every starting value: check the recovery rate, "
                "the start time and the initial number infectious"
            )

        found, others = self._search_sources(self._climb(best.mode, source, 0.1), source)
        source = max(found, key=lambda site: found[site].log_peak)
        best = found[source]
        while self._refine_step(best.mode, source):
            best = self._climb(best.mode, source, 0.1)
        polished, approximations = self._polish(best, source), {}
        for site, value in others.items():
            own = found.get(site, found[source]._replace(log_peak=value))
            behind = found[source].log_peak - own.log_peak
            if behind < HOPELESS:
                mode = own.mode + polished.mode - found[source].mode
                mode = mode if np.isfinite(self(mode[None], site)[0]) else own.mode
                approximations[site] = Gaussian(mode, polished.scale, polished.log_peak - behind)
        return approximations
