"""Outbreaks from the default model, with every parameter drawn from its default prior.

Infections and recoveries are exact events. Each week is cut into spells, between which imports
arrive. The model defines two terms by what the filter
makes of the earlier counts, so the filter runs alongside, at the true values, to supply those.

Two priors are scaled by the counts, and some have a half-normal factor. So draws from plain
normals are kept in proportion to the prior that their own counts give, over those normals. Given
the counts, the truth is then a draw from the posterior at which the fit aims.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
from random_maps import Known, as_outbreak, random_map, run_events

from spatial_sir._compiled.lanes import WIDTH, lane_zeros
from spatial_sir.filter import Unknowns, initial, observation, parameters
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.filter.posterior.first_weeks import first_intervals
from spatial_sir.filter.predict import transition
from spatial_sir.filter.predict.mean_field import LARGEST_LOG_FACTOR
from spatial_sir.filter.recursion import Output, Span, filter_counts
from spatial_sir.filter.runs import Filter
from spatial_sir.filter.state import RARE_CHANCE
from spatial_sir.model import Model
from spatial_sir.workflow.checks.counts import MOST, share_at_start, share_in_bursts

SITES, WEEKS, LEAD, SPELLS, PEOPLE, FIRST_INFECTIOUS = 8, 24, 2, 8, 100_000, 1000
DEFAULT = Unknowns(drift=True, noise=True, imports=True, reporting_rate="one")
FEWEST_CASES = 100
STEP, LARGEST_SQUARED_CV = 0.25, 1.0  # of the filter; beyond that CV a site is probably empty
WIDE_RESPONSE = np.log(0.003), 3.0  # a normal for its log that covers the prior at any peak
RATES = ("beta", "phi", "mixing", "import_rate")  # which are reported with the first weeks' drift


def prior_outbreak(rng):
    """One that is worth fitting. Its truth is as a fit would report it."""
    while True:
        land = random_map(rng, SITES, PEOPLE)
        model = Model(population=land.population, adjacency=land.adjacency, eta=1.0)
        blind = Coordinates(model, LEAD, DEFAULT, None)
        mean, sd = np.hstack([blind.theta_prior, np.transpose([*blind.normal.values()])])
        j = blind.names.index("response")
        mean[j], sd[j] = WIDE_RESPONSE
        normals = rng.standard_normal(len(mean))
        x = blind.joined((mean + sd * normals)[None])
        truth = {name: value[0] for name, value in blind.to_values(x).items()}
        counts, local = _simulate(rng, model, truth | blind.held)
        if not is_worth_fitting(counts, land.population):
            continue
        scaled = Coordinates(model, LEAD, DEFAULT, None, counts)
        centre, width = scaled.normal["response"]
        largest = (centre - mean[j]) ** 2 / (sd[j] ** 2 - width**2) / 2  # of the log ratio below
        if np.log(rng.random()) < scaled.log_prior(x)[0] + normals @ normals / 2 - largest:
            first, _ = first_intervals(counts, generation=1.0)
            drift = np.average(local[:first], weights=counts[:first] + 1e-9)
            truth |= {name: truth[name] * np.exp(drift) for name in RATES}
            return Known(as_outbreak(land, counts), "7d", truth | {"first_drift": drift})


def is_worth_fitting(counts, population):
    """A rule on the counts alone, which therefore leaves the ranks uniform.

    There are cases from the first week, 100 in all, and nowhere more than people. The counts are
    not such that the fit would warn of coarse counts or of a late start.
    """
    spread_out = max(share_in_bursts(counts), share_at_start(counts)) <= MOST
    possible = (counts.sum(axis=0) <= population).all()
    return counts[0].any() and counts.sum() >= FEWEST_CASES and spread_out and possible


class Simulated(NamedTuple):
    counts: np.ndarray  # (week, site)
    local: np.ndarray  # the drift in log transmission within each site


def _simulate(rng, model, p):
    """The equations of outbreak_tool/docs/model.md."""

    def first(variance, persistence, size=None):
        precision = (1 - persistence**2) / variance + 1 / initial.WIDEST_FIRST_VARIANCE
        return rng.normal(0, precision**-0.5, size)

    def step(usual, rare):
        return rng.normal(0, np.sqrt(usual**2 + (rng.random() < RARE_CHANCE) * rare**2))

    keep, both = p["shared_persistence"], p["shared_persistence"] * parameters.TREND_PERSISTENCE
    trend = first(p["trend_drift"] ** 2, parameters.TREND_PERSISTENCE)
    trend_variance = p["trend_drift"] ** 2 / (1 - parameters.TREND_PERSISTENCE**2)
    steps = p["shared_drift"] ** 2 + RARE_CHANCE * p["shared_jump"] ** 2
    g = first(steps + trend_variance * (1 + both) / (1 - both), keep)
    h = first(p["reporting_drift"] ** 2, parameters.REPORTING_PERSISTENCE)
    u = first(p["site_drift"] ** 2, p["site_persistence"], SITES)

    state = np.zeros((3, SITES))
    state[1, 0] = FIRST_INFECTIOUS
    state[0] = model.population - state[1]
    for _ in range(LEAD):
        _week(rng, state, model, p, g + u)
    counts, local = np.zeros((2, WEEKS, SITES))
    squared_cv, filtered = 0.0, _filtered(counts, model, p)
    for t in range(WEEKS):
        g += step(p["shared_drift"], p["shared_jump"])
        shock = step(p["reporting_drift"], p["reporting_shock"])
        local[t] = g + u
        new = _week(rng, state, model, p, g + u)
        mean = np.maximum(p["reporting_rate"] * np.exp(h + shock) * new, 1e-9)
        ratio = p["nu"] + p["reporting_noise"] ** 2 * mean
        wide = observation.OUTLIER_RATIO * (ratio + squared_cv * mean) - squared_cv * mean
        wide += observation.OUTLIER_SQUARED_CV * mean
        excess = np.where(rng.random(SITES) < p["outlier_share"], wide, ratio) - 1
        counts[t] = rng.poisson(rng.gamma(mean / excess, excess))

        anchor, squared_cv = next(filtered)
        g = anchor + keep * (g - anchor) + trend
        trend = rng.normal(parameters.TREND_PERSISTENCE * trend, p["trend_drift"])
        fall = p["response"] * 1e3 * p["reporting_rate"] * new / model.population
        u = p["site_persistence"] * u - np.minimum(fall, transition.LARGEST_RESPONSE)
        u += rng.normal(0, p["site_drift"], SITES)
        h = parameters.REPORTING_PERSISTENCE * (h + transition.SHOCK_KEPT * shock)
        h += rng.normal(0, p["reporting_drift"])
    return Simulated(counts, local)


def _week(rng, state, model, p, drift):
    """Advance X and Y, the first rows of `state`, and return the new infections (site,)."""
    people, before = model.population, state[0].copy()
    factor = np.exp(np.fmin(drift, LARGEST_LOG_FACTOR))  # as the model bounds it
    w = p["phi"] * model.adjacency.toarray() / people[:, None] + p["mixing"] / people.sum()
    w = factor[:, None] * (w + np.diag(p["beta"] / people))
    for _ in range(SPELLS):
        chance = -np.expm1(-1e-6 * p["import_rate"] * factor / SPELLS)
        state[:2] += np.outer([-1, 1], rng.binomial(state[0].astype(int), chance))
        run_events(state, w, model.eta, [1 / SPELLS], rng)
    return before - state[0]


def _filtered(counts, model, truth):
    """Each time that a week's row of `counts` has been filled: the anchor of g, and the squared CV
    of the next week's infections, which widens an outlier."""
    values = {name: np.full(WIDTH, value) for name, value in truth.items()}
    p = parameters.take(
        Coordinates(model, LEAD, DEFAULT, None).parameters(values), np.arange(WIDTH)
    )
    filter = Filter(counts, model, block_size=SITES, drift=True, horizon=1)
    series, state, history = (
        filter._series,
        filter.first_state(p),
        filter._history(predictions=True),
    )
    setting = filter._layout(STEP), filter._params(p)
    room = filter._work(STEP), Output(lane_zeros(WEEKS + 1, 2), history)
    for t in range(WEEKS):
        series.counts[t] = counts[t]
        filter_counts(series, Span(t, t + 1, WEEKS), *setting, state, *room)
        filter_counts(series, Span(t + 1, t + 2, WEEKS), *setting, deepcopy(state), *room)
        squared_cv = history.predictions.own_variance[t + 1, :, 0].clip(0, LARGEST_SQUARED_CV)
        yield np.nan_to_num(state.anchor[0, 0]), np.nan_to_num(squared_cv)
