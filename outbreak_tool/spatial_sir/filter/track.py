"""An outbreak's smoothed states and forecasts, from passes of the filter with posterior draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.forecast.components import Kinds, components, whole_predictions
from spatial_sir.filter.forecast.damping import Damping, Series
from spatial_sir.filter.forecast.paths import ErrorVariances, joint_paths
from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.filter.history import Predictions
from spatial_sir.filter.parameters import Parameters, links, take
from spatial_sir.filter.runs import Filter, Run
from spatial_sir.filter.smooth import smooth_sites
from spatial_sir.filter.state import FACTORS, RARE_CHANCE
from spatial_sir.model import Array, Model

HALVINGS = 3  # of the solver's step, for a draw that counts after the fit have outrun


@dataclass(frozen=True, eq=False)
class Track:
    """The outbreak through time, for each of some posterior draws.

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
        failed: Whether the equations failed for a draw, even with shorter steps, (draw,). A copy
            of a sound draw stands in its place, if there is one.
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
    failed: Array = None  # type: ignore[assignment]


def _reproduction(model: Model, p: Parameters, at_risk: Array) -> Array:
    """R_k = (beta_k s_k + phi sum_i A_ik s_i + mixing sum_i N_i s_i / N) / eta.

    s, `at_risk` (point, time, site), is the share susceptible, times any factor on transmission.
    """
    beta, phi = model.transmission(p.theta)
    near = np.array([share @ a for share, a in zip(at_risk, links(model, p), strict=True)])
    far = p.mixing[:, None] * (at_risk @ model.population) / model.population.sum()
    rate = beta[:, None] * at_risk + phi[:, None, None] * near + far[..., None]
    return rate / p.eta[:, None, None]


class _States(NamedTuple):
    """Fields of `Track`, for some of its draws."""

    susceptible: Array
    infectious: Array
    reproduction: Array
    infections: Array
    basic: Array
    transmission: Array
    fitted: Array


def _dated_by_infection(values: Array, delay: float, times: int) -> Array:
    """values[:, t + delay] for the first `times` t, interpolated."""
    if not delay:
        return values[:, :times]
    place = np.minimum(np.arange(times) + delay, values.shape[1] - 1)
    low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = (place - low)[:, None]
    return (1 - share) * values[:, low] + share * values[:, high]


def _states(done: Run, filter: Filter, rng: np.random.Generator) -> _States:
    model, p, delay = filter.model, done.parameters, filter.delay
    filtered, times = done.filtered, filter.observed
    state = smooth_sites(filtered, done.sites, p.site_persistence)
    at_risk = filtered.susceptible / model.population
    mean = np.maximum(state.infections, 1e-12)
    scale = np.maximum(np.nan_to_num(state.infections_variance / mean), 1e-12)
    infections = rng.gamma(np.nan_to_num(mean / scale), scale)
    factor = np.ones(at_risk.shape)
    if filter.drift:
        at_risk = np.minimum(at_risk + mean / (2 * model.population), 1)  # at mid-interval
        factor = np.exp(rng.normal(state.drift, np.sqrt(state.drift_variance)))
    everyone = np.exp(p.first_drift)[:, None, None] * np.ones(model.n_sites)
    return _States(
        _dated_by_infection(filtered.susceptible, delay, times),
        _dated_by_infection(filtered.infectious, delay, times),
        _dated_by_infection(_reproduction(model, p, at_risk * factor), delay, times),
        _dated_by_infection(infections, delay, times),
        _reproduction(model, p, everyone)[:, 0],
        factor[:, times - 1] / everyone[:, 0],
        (infections * filtered.reported)[:, :times],
    )


def _error_variances(ahead: Predictions) -> ErrorVariances:
    """The parameters' errors are shared by the sites too."""
    shared = (ahead.shared_variance + RARE_CHANCE * ahead.rare_variance).mean(axis=0)
    own, whole = np.log1p(ahead.own_variance), np.log1p(ahead.variance / ahead.mean**2)
    parts = shared + np.log(ahead.mean).var(axis=0), own.mean(axis=0), (whole - own).mean(axis=0)
    return ErrorVariances._make(np.maximum(np.nan_to_num(part), 0) for part in parts)


def tracked(
    filter: Filter,
    p: Parameters,
    step: float,
    rng: np.random.Generator,
    *,
    horizon: int = 0,
    paths: int = 0,
    damping: Damping | None = None,
    smooth: bool = True,
) -> Track:
    """The track of each point of `p` over the filter's counts, and `horizon` more.

    Without `smooth`, only counts are predicted, and the other fields have no times.
    """
    times, sites = filter.observed, filter.model.n_sites
    size, end = len(p.theta), times + horizon
    kinds = Kinds.of(size, float(np.mean(p.outlier_share)), rng)
    # Far ahead, the rare events of the intervals between also fall to the rare components alone.
    # Shared out evenly they would widen every interval, where they should only fatten the tails.
    p = p._replace(rare_ahead=kinds.rare / (2 * RARE_CHANCE))
    seeds = rng.integers(2**63, size=size)
    normals = np.moveaxis(rng.standard_normal((filter.times, size, FACTORS)), 1, 0)

    # Each pass writes straight into these: parts that waited to be joined would double the memory.
    by_time = [np.empty((size, times * smooth, sites)) for _ in range(5)]
    states = _States._make([*by_time[:4], *np.empty((2, size, sites * smooth)), by_time[4]])
    forecasts = Predictions._make(np.empty((len(Predictions._fields), size, horizon, sites)))
    mixed, whole = np.empty((2, 2, size, end, sites))
    fields, todo = [*states, *forecasts, *mixed, *whole], np.arange(size)

    def summarise(done: Run) -> None:
        points, predictions = todo[done.points], done.predictions
        if smooth:
            found = _states(done, filter, np.random.default_rng(seeds[points]))
            for field, part in zip(states, found, strict=True):
                field[points] = part
        if damping is not None:
            ahead = Predictions._make(field[:, times:] for field in predictions)
            damped = damping.applied(ahead, times, Series.of(filter, damping.week))
            for field, part in zip(ahead, damped, strict=True):
                field[:] = part
        predictions = Predictions._make(field[:, :end] for field in predictions)
        for field, part in zip(forecasts, predictions, strict=True):
            field[points] = part[:, times:]
        one = each = Predictive(predictions.mean, predictions.variance)
        if filter.drift:
            one = components(predictions, Kinds._make(field[points] for field in kinds))
            each = whole_predictions(predictions, done.parameters.outlier_share)
        mixed[:, points], whole[:, points] = (one.mean, one.variance), (each.mean, each.variance)

    for halvings in range(HALVINGS + 1):
        wanted = normals[todo] if smooth else None
        filter.run(summarise, take(p, todo), step / 2**halvings, predict=True, normals=wanted)
        failed = ~np.all([np.isfinite(f).all(axis=tuple(range(1, f.ndim))) for f in fields], axis=0)
        if not (todo := np.flatnonzero(failed)).size:
            break
    if not failed.all():
        others = rng.choice(np.flatnonzero(~failed), len(todo))
        for field in fields:
            field[todo] = field[others]
    predictive = Predictive(*mixed)
    return Track(
        **states._asdict(),
        predictive=predictive,
        by_draw=Predictive(*whole),
        paths=joint_paths(predictive[times:], _error_variances(forecasts), paths, rng),
        failed=failed,
    )
