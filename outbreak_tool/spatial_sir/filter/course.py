"""The course of an outbreak and its forecasts, from passes of the filter with posterior draws."""

import math
from dataclasses import dataclass
from threading import Lock
from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.filter.forecast.components import Kinds, components, whole_predictions
from spatial_sir.filter.forecast.damping import correction
from spatial_sir.filter.forecast.paths import ErrorVariances, joint_paths
from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.filter.history import Predictions
from spatial_sir.filter.parameters import Parameters, links, take
from spatial_sir.filter.reporting.delay import sharpened
from spatial_sir.filter.runs import Filter, Run
from spatial_sir.filter.smooth import smooth_sites
from spatial_sir.filter.state import FACTORS, RARE_CHANCE
from spatial_sir.model import Array, Model

MOST_FAILED = 0.25  # the share of draws that others may stand in for


@dataclass(frozen=True, eq=False)
class Track:
    """The course of the outbreak, for each of some posterior draws.

    `reproduction`, `infections` and `fitted` rest on all the counts. They include the state's own
    uncertainty, so their quantiles over draws are intervals, for a site or for a sum over sites.
    With a delay, all but the counts (`predictive`, `by_draw`, `fitted`, `paths`) are dated by
    infection.

    Attributes:
        susceptible, infectious: Filtered means at the end of each interval, (draw, time, site).
        reproduction: How many one infectious person at the site would infect, anywhere: at the
            interval's end or, under drift, in its middle.
        predictive: Each count given those of earlier intervals, followed by the forecasts. Under
            drift, each draw also has its own value of what the sites share.
        infections: The interval's new infections, (draw, time, site).
        basic: The reproduction number at the reported rates, before any immunity, (draw, site).
        by_draw: `predictive` given each draw's parameters and nothing more, for likelihoods.
        fitted: The expected counts, (draw, time, site).
        paths: Joint draws of the counts that are forecast, (path, horizon, site).
        transmission: The factor on the reported rates of infection in the last interval with
            counts, (draw, site).
    """

    susceptible: Array
    infectious: Array
    reproduction: Array
    predictive: Predictive
    infections: Array = None  # type: ignore[assignment]
    basic: Array = None  # type: ignore[assignment]
    by_draw: Predictive = None  # type: ignore[assignment]
    fitted: Array = None  # type: ignore[assignment]
    paths: Array = None  # type: ignore[assignment]
    transmission: Array = None  # type: ignore[assignment]


def _reproduction(model: Model, p: Parameters, local: Array, entering: Array) -> Array:
    """R_k = (beta_k local_k + phi sum_i A_ik entering_i + mixing sum_i N_i entering_i / N) / eta.

    `local` and `entering` (point, time, site) are the shares susceptible, times any drift.
    """
    beta, phi = model.transmission(p.theta)
    near = np.array([share @ a for share, a in zip(entering, links(model, p), strict=True)])
    far = p.mixing[:, None] * (entering @ model.population) / model.population.sum()
    return (beta[:, None] * local + phi[:, None, None] * near + far[..., None]) / p.eta[
        :, None, None
    ]


class _Course(NamedTuple):
    """Fields of `Track`, for some of its draws."""

    susceptible: Array
    infectious: Array
    reproduction: Array
    infections: Array
    basic: Array
    fitted: Array
    transmission: Array


def intervals_ahead(horizon: int, delay: float) -> int:
    """How far a filter must run past the counts: the last infections are not yet counted."""
    return max(horizon, math.ceil(delay))


def _dated_by_infection(values: Array, delay: float, times: int) -> Array:
    """values[:, t + delay] for the first `times` t, interpolated."""
    if not delay:
        return values[:, :times]
    place = np.minimum(np.arange(times) + delay, values.shape[1] - 1)
    low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = (place - low)[:, None]
    return (1 - share) * values[:, low] + share * values[:, high]


def _course(done: Run, filter: Filter, rng: np.random.Generator) -> _Course:
    model, p, delay = filter.model, done.parameters, filter.delay
    filtered, times = done.filtered, filter.observed
    state = smooth_sites(filtered, done.sites, p.site_persistence)
    local = entering = filtered.susceptible / model.population
    mean = np.maximum(state.infections, 1e-12)
    scale = np.maximum(np.nan_to_num(state.infections_variance / mean), 1e-12)
    infections = rng.gamma(np.nan_to_num(mean / scale), scale)
    last = np.ones(local[:, 0].shape)
    if filter.drift:
        middle = np.minimum(local + mean / (2 * model.population), 1)
        error = np.sqrt(state.drift_variance) * rng.standard_normal(local.shape)
        local, entering = (middle * np.exp(f + error) for f in (state.local, state.entering))
        last = np.exp((state.local + error)[:, times - 1] - p.first_drift[:, None])
    everyone = np.exp(p.first_drift)[:, None, None] * np.ones(model.n_sites)
    return _Course(
        _dated_by_infection(filtered.susceptible, delay, times),
        _dated_by_infection(filtered.infectious, delay, times),
        _dated_by_infection(_reproduction(model, p, local, entering), delay, times),
        _dated_by_infection(infections, delay, times),
        _reproduction(model, p, everyone, everyone)[:, 0],
        (infections * filtered.reported)[:, :times],
        last,
    )


def _error_variances(ahead: Predictions) -> ErrorVariances:
    """The parameters' errors are shared by the sites too."""
    shared = (ahead.shared_variance + RARE_CHANCE * ahead.rare_variance).mean(axis=0)
    own, whole = np.log1p(ahead.own_variance), np.log1p(ahead.variance / ahead.mean**2)
    parts = shared + np.log(ahead.mean).var(axis=0), own.mean(axis=0), (whole - own).mean(axis=0)
    return ErrorVariances._make(np.maximum(np.nan_to_num(part), 0) for part in parts)


def _replace_failed(fields: list[Array], rng: np.random.Generator) -> None:
    """Counts that came after the fit can break the equations for a draw, and so rule it out.

    If many draws fail, the solver is more likely at fault, and they are left for the caller to see.
    """
    sound = [np.isfinite(field).all(axis=tuple(range(1, field.ndim))) for field in fields]
    failed = ~np.all(sound, axis=0)
    if 0 < failed.mean() <= MOST_FAILED:
        others = rng.choice(np.flatnonzero(~failed), failed.sum())
        for field in fields:
            field[failed] = field[others]


def follow(
    filter: Filter,
    p: Parameters,
    step: float,
    rng: np.random.Generator,
    *,
    horizon: int = 0,
    paths: int = 0,
    week: int | None = None,
    smooth: bool = True,
) -> Track:
    """The track of each point of `p` over the filter's counts, and `horizon` more.

    Given the intervals in a `week`, the forecasts are damped by the series' own record. Without
    `smooth`, only counts are predicted, and the other fields have no times.
    """
    times = filter.observed
    size, end, sites = len(p.theta), times + horizon, filter.model.n_sites
    damping = None
    if week is not None:
        few = take(p, np.linspace(0, size - 1, WIDTH).astype(int))
        with np.errstate(all="ignore"):
            damping = correction(filter, few._replace(rare_ahead=np.zeros(WIDTH)), step, week)
    kinds = Kinds.of(size, float(np.mean(p.outlier_share)), rng)
    # Far ahead, the rare events of the intervals between also fall to the rare components alone.
    # Shared out evenly they would widen every interval, where they should only fatten the tails.
    p = p._replace(rare_ahead=kinds.rare / max(kinds.rare.mean(), RARE_CHANCE))
    seeds = rng.integers(2**63, size=size)
    normals = np.moveaxis(rng.standard_normal((filter.times, size, FACTORS)), 1, 0)

    fields: dict[str, Array] = {}
    making_room = Lock()  # passes end on several threads

    def summarise(done: Run) -> None:
        course = _Course._make(np.empty((len(_Course._fields), len(done.points), 0, sites)))
        if smooth:
            course = _course(done, filter, np.random.default_rng(seeds[done.points]))
        predictions = Predictions._make(field[:, :end] for field in done.predictions)
        if damping is not None:
            damped = damping.applied(Predictions._make(field[:, times:] for field in predictions))
            for field, ahead in zip(predictions, damped, strict=True):
                field[:, times:] = ahead
        mixed = whole = Predictive(predictions.mean, predictions.variance)
        if filter.drift:
            mixed = components(predictions, Kinds._make(field[done.points] for field in kinds))
            whole = whole_predictions(predictions, done.parameters.outlier_share)
        forecasts = {f"ahead {n}": field[:, times:] for n, field in predictions._asdict().items()}
        mixtures = {
            "mixed": np.stack([mixed.mean, mixed.variance], 1),
            "whole": np.stack([whole.mean, whole.variance], 1),
        }
        # Straight into place: parts that waited to be joined would double the memory.
        for name, part in (course._asdict() | forecasts | mixtures).items():
            with making_room:
                if name not in fields:
                    fields[name] = np.empty((size, *part.shape[1:]))
            fields[name][done.points] = part

    filter.run(summarise, p, step, predict=True, normals=normals if smooth else None)
    if filter.drift:
        _replace_failed(list(fields.values()), rng)
    course = _Course._make(fields[name] for name in _Course._fields)
    if filter.drift and smooth:
        number = sharpened(course.reproduction, course.infectious, filter.delay, rng)
        course = course._replace(reproduction=number)
    predictive, by_draw = (Predictive(*fields[name].swapaxes(0, 1)) for name in ("mixed", "whole"))
    errors = _error_variances(Predictions._make(fields[f"ahead {n}"] for n in Predictions._fields))
    joint = joint_paths(predictive[times:], errors, paths, rng)
    return Track(**course._asdict(), predictive=predictive, by_draw=by_draw, paths=joint)
