"""The constant model's posterior: its mode at each likely source, and draws."""

from dataclasses import replace
from itertools import product
from operator import attrgetter

import numpy as np

from spatial_sir.filter.posterior.coordinates import MANY_SITES
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.posterior.importance import importance_sample, is_reliable
from spatial_sir.filter.posterior.site_rates import Offsets, fit_offsets
from spatial_sir.filter.runs import Filter
from spatial_sir.inference.accelerated.crank_nicolson import CrankNicolson
from spatial_sir.inference.accelerated.laplace import HOPELESS, Gaussian
from spatial_sir.inference.chains import Draws
from spatial_sir.inference.posterior import SMALLEST_ESS
from spatial_sir.inference.starts import plausible_thetas
from spatial_sir.model import Array

_STARTS, _MOST_STARTS = 2, 6  # of each kind, and in all
_RIVAL_SOURCES = 4  # get a search of their own; other sources borrow the best one's mode
_EARLY_SHARE = 0.05  # of all cases: by then the source is still ahead, and chance is not
CHAINS, BURN_IN = 8, 200
_height = attrgetter("log_peak")


def _starts(density: FilterDensity, counts: Array, source: int) -> Array:
    """Points that span growth rates, spatial shares and, if unknown, reporting and imports."""
    model, coordinates, ranked = density.model, density.coordinates, []
    attack = (np.nansum(counts, axis=0) + 0.5) / model.population
    overall = np.nansum(counts) / model.population.sum()
    # The cases are the reporting rate times a share of the population yet to be found.
    shares = (0.7, 0.2, 0.02) if "reporting_rate" in coordinates.names else (None,)
    # The wave reaches each site either from its neighbours or from outside.
    imported = (False, True) if "import_rate" in coordinates.names else (False,)
    for share, from_outside in product(shares, imported):
        rate = model.reporting_rate if share is None else min(overall / share, 0.9)
        trial = replace(model, reporting_rate=rate)
        thetas = plausible_thetas(trial, counts, coordinates.known["lead"])
        values = dict(zip(model.parameter_names, thetas.T, strict=True))
        values["nu"] = np.full(len(thetas), 10.0)
        if "site_noise" in coordinates.names:  # a rough model forgives a poor start
            values["site_noise"] = values["reporting_noise"] = np.full(len(thetas), 0.2)
        if share is not None:
            values["reporting_rate"] = np.full(len(thetas), rate)
            by_site = np.minimum(rate * np.sqrt(attack / overall), 0.95)
            values["site_reporting_rate"] = np.tile(by_site, (len(thetas), 1))
        if from_outside:
            per_million = 1e6 * overall / np.mean(rate) / len(counts)
            values["import_rate"] = np.full(len(thetas), 1e-3 * per_million)
            values["phi"] = values["phi"] / 20
        x = coordinates.from_values(values)
        ranked.append(x[np.argsort(-density(x, source))[:_STARTS]])
    # The best of each kind come first, as the kinds are what leads to different modes.
    starts = np.stack(ranked, axis=1).reshape(-1, coordinates.size)[:_MOST_STARTS]
    if model.n_sites > MANY_SITES:  # each search is slow, and so many counts leave few modes
        starts = starts[np.argsort(-density(starts, source))[:_STARTS]]
    return starts


def _candidates(density: FilterDensity, counts: Array, sources: list[int]) -> tuple[int, list[int]]:
    """The source that is furthest ahead early on, and those that are worth a pass of the filter.

    On a large map, those are the sites whose cases came soonest.
    """
    so_far = np.nancumsum(counts, axis=0)
    end = np.searchsorted(so_far.sum(axis=1), _EARLY_SHARE * so_far[-1].sum())
    infections = so_far[: end + 1, sources] / density.model.reporting_rate[sources]
    if len(sources) <= MANY_SITES:
        return sources[int(infections[-1].argmax())], sources
    soonest = np.argsort(-np.log1p(infections).sum(axis=0), kind="stable")[:MANY_SITES]
    return sources[soonest[0]], [sources[k] for k in soonest]


def _rivals(
    density: FilterDensity, sources: list[int], best: Gaussian, guess: int
) -> tuple[dict[int, Gaussian], dict[int, float]]:
    """The modes of the likeliest sources, and every source's log density near the best."""

    def compared(mode: Array) -> dict[int, float]:
        at_mode = density(np.tile(mode, (len(sources), 1)), np.array(sources))
        return dict(zip(sources, at_mode, strict=True))

    found, others = {guess: best}, compared(best.mode)
    for _ in range(_RIVAL_SOURCES if density.model.n_sites <= MANY_SITES else 1):
        rival = max(set(others) - set(found), key=others.__getitem__, default=None)
        if rival is None or not np.isfinite(others[rival]):
            break
        found[rival] = density.maximise(best.mode, rival, 2.0)
        if found[rival].log_peak < best.log_peak - HOPELESS:
            break
        found[rival] = density.maximise(found[rival].mode, rival, 0.1)
        if found[rival].log_peak > best.log_peak + 1:
            best, others = found[rival], compared(found[rival].mode)
    if best is not found[guess]:  # the rivals may have led to a mode that suits it better too
        found[guess] = max(found[guess], density.maximise(best.mode, guess, 0.1), key=_height)
    return found, others


def _rough_mode(density: FilterDensity, coarse: Filter, counts: Array, source: int) -> Gaussian:
    """The best of a few rough searches.

    With theta and nu alone there are no rival explanations, so the `coarse` filter does most of it.
    """

    def searched() -> Gaussian:
        starts = _starts(density, counts, source)
        return max((density.maximise(x, source, 2.0) for x in starts), key=_height)

    if density.coordinates.size == density.coordinates.d + 1:
        full, density.filter = density.filter, coarse
        near, density.filter = searched(), full
        if np.isfinite((best := density.maximise(near.mode, source, 2.0)).log_peak):
            return best
    return searched()


def _approximate(
    density: FilterDensity, coarse: Filter, counts: Array, sources: list[int], start: Array | None
) -> dict[int, Gaussian]:
    """A Laplace approximation for each source that the data leave possible."""
    source, sources = _candidates(density, counts, sources)
    if start is None:
        best = _rough_mode(density, coarse, counts, source)
    else:
        best = density.maximise(start, source, 2.0)
    if not np.isfinite(best.log_peak):
        raise ValueError(
            "the forward equations fail at every starting value: check the recovery rate, "
            "the start time and the initial number infectious"
        )

    found, others = _rivals(density, sources, density.maximise(best.mode, source, 0.1), source)
    source = max(found, key=lambda site: found[site].log_peak)
    best = found[source]
    while density.refine_step(best.mode, source):
        best = density.maximise(best.mode, source, 0.1)
    exact, approximations = density.newton(best, source), {}
    for site, value in others.items():
        own = found.get(site, found[source]._replace(log_peak=value))
        behind = found[source].log_peak - own.log_peak
        if behind < HOPELESS:
            mode = own.mode + exact.mode - found[source].mode
            mode = mode if np.isfinite(density(mode[None], site)[0]) else own.mode
            approximations[site] = Gaussian(mode, exact.scale, exact.log_peak - behind)
    return approximations


def sample(
    density: FilterDensity,
    coarse: Filter,
    counts: Array,
    sources: list[int],
    start: Array | None,
    rng: np.random.Generator,
    target_ess: float,
    max_iterations: int,
) -> tuple[Draws, Offsets | None]:
    """Draws of x and the source, and any site rates that are estimated apart."""
    modes, offsets = _approximate(density, coarse, counts, sources, start), None
    if density.coordinates.offsets is not None:
        source = max(modes, key=lambda site: modes[site].log_peak)
        mode, offsets = fit_offsets(density, modes[source], source)
        best, before = density.newton(mode, source), modes[source].mode
        moved = np.array([other.mode + best.mode - before for other in modes.values()])
        heights = density(moved, np.array(list(modes)))
        modes = {
            site: Gaussian(x, best.scale, height)
            for site, x, height in zip(modes, moved, heights, strict=True)
            if height > best.log_peak - HOPELESS
        }
    draws, modes = importance_sample(density, modes, rng, target_ess=target_ess)
    shape, ess = float(draws.info["pareto_k"]), float(draws.info["ess"])
    if max_iterations and not (is_reliable(draws.info) and ess >= min(target_ess, SMALLEST_ESS)):
        scalars = len(density.coordinates.names)
        draws = CrankNicolson(density, modes, scalars, rng, chains=CHAINS).run(
            burn_in=min(BURN_IN, max_iterations),
            target_ess=target_ess,
            max_iterations=max_iterations,
            watch=scalars,
            progress=False,
        )
        draws.info["abandoned_pareto_k"] = shape
    return draws, offsets
