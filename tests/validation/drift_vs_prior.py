"""Simulation-based calibration of the drift's parameters. See `calibration` for the idea.

Every drift parameter is drawn from its prior, with beta, phi and nu. They set the transmission of
an exact outbreak, and its reporting. `site_adaptation` is the filter's own device, and the
simulator has no `response` to cases, so neither is simulated or ranked. It has no mixing either,
and the series are too short for seasons.
An outbreak with under 100 cases, or with most of them in two weeks, is drawn again.
"""

import numpy as np
from calibration import calibrate
from harness import SEED
from random_maps import random_map
from scipy import sparse

from spatial_sir.filter import MomentFilter, Unknowns, initial, observation
from spatial_sir.filter.parameters import REPORTING_PERSISTENCE, TREND_PERSISTENCE
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.filter.posterior.first_weeks import first_intervals
from spatial_sir.filter.predict import transition
from spatial_sir.filter.state import RARE_CHANCE
from spatial_sir.inference import Priors
from spatial_sir.model import Model
from spatial_sir.process import simulate

SITES, WEEKS, LEAD, RATE, PEOPLE = 8, 24, 2, 0.3, 100_000
PRIORS = Priors(beta=(np.log(1.2), 0.1), phi=(np.log(0.05), 0.5), lognormal=True)
FEWEST_CASES = 100
UNKNOWNS, NOT_RANKED = Unknowns(drift=True), ("site_adaptation", "response")


def _first(rng, variance, persistence, size=None):
    """A draw from the filter's law for an autoregression's first value."""
    precision = (1 - persistence**2) / variance + 1 / initial.WIDEST_FIRST_VARIANCE
    return rng.normal(0, precision**-0.5, size)


def _drift(rng, p):
    """The log factors on transmission (time, site), without the lasting ones, and on reporting."""
    trend = _first(rng, p["trend_drift"] ** 2, TREND_PERSISTENCE)
    steps = p["shared_drift"] ** 2 + RARE_CHANCE * p["shared_jump"] ** 2
    factor = _first(rng, steps + 8 * p["trend_drift"] ** 2, p["shared_persistence"])
    passing = _first(rng, p["site_drift"] ** 2, p["site_persistence"], SITES)
    reporting = _first(rng, p["reporting_drift"] ** 2, REPORTING_PERSISTENCE)
    for _ in range(WEEKS):
        rare_jump, rare_shock = rng.random(2) < RARE_CHANCE
        factor += rng.normal(0, np.hypot(p["shared_drift"], rare_jump * p["shared_jump"]))
        shock = rng.normal(0, np.hypot(p["reporting_drift"], rare_shock * p["reporting_shock"]))
        yield factor + passing, reporting + shock
        factor = p["shared_persistence"] * factor + trend
        trend = rng.normal(TREND_PERSISTENCE * trend, p["trend_drift"])
        passing = rng.normal(p["site_persistence"] * passing, p["site_drift"])
        reporting = REPORTING_PERSISTENCE * (reporting + transition.SHOCK_KEPT * shock)
        reporting += rng.normal(0, p["reporting_drift"])


def _outbreak(rng):
    """The model, the counts, and the parameters as a fit would report them."""
    land = random_map(rng, SITES, PEOPLE)
    common = {"population": land.population, "eta": 1.0, "initial_infectious": 1000}
    model = Model(adjacency=land.adjacency, reporting_rate=RATE, **common)
    coordinates = Coordinates(model, LEAD, UNKNOWNS, PRIORS)
    x = rng.normal(*np.transpose([PRIORS.beta, PRIORS.phi, *coordinates.normal.values()]))
    truth = {
        name: value[0] for name, value in coordinates.to_values(coordinates.joined(x[None])).items()
    }

    # The lasting factors go into a covariate and the links' weights.
    lasting = rng.normal(0, truth["site_spread"], SITES)
    links = sparse.diags_array(np.exp(lasting)) @ land.adjacency
    theta = np.log(truth["beta"]), truth["lasting_share"], truth["phi"]
    transmission, reporting = (np.exp(logs) for logs in zip(*_drift(rng, truth), strict=True))
    path = simulate(
        Model(adjacency=links, covariates=lasting, **common),
        theta,
        LEAD + np.arange(WEEKS + 1),
        seed=rng,
        transmission=np.vstack([np.ones((LEAD, SITES)), transmission]),
    )
    mean = np.maximum(RATE * reporting[:, None] * path.new_infections, 1e-9)
    wide = observation.OUTLIER_RATIO * truth["nu"] + observation.OUTLIER_SQUARED_CV * mean
    excess = np.where(rng.random(mean.shape) < truth["outlier_share"], wide, truth["nu"]) - 1
    counts = rng.poisson(rng.gamma(mean / excess, excess))

    first, _ = first_intervals(counts, generation=1.0)
    local = np.log(transmission) + truth["lasting_share"] * lasting
    drift = np.average(local[:first], weights=counts[:first] + 1e-9)
    return model, counts, truth | {name: truth[name] * np.exp(drift) for name in ("beta", "phi")}


def _is_worth_fitting(counts):
    """A rule on the counts alone, which therefore leaves the ranks uniform."""
    by_week = counts.sum(axis=1)
    return by_week.sum() >= FEWEST_CASES and np.sort(by_week)[-2:].sum() <= by_week.sum() / 2


def replicate(case, index):
    rng = np.random.default_rng([SEED, index, *case.encode()])
    model, counts, truth = _outbreak(rng)
    while not _is_worth_fitting(counts):
        model, counts, truth = _outbreak(rng)
    names = [name for name in truth if name not in NOT_RANKED]
    facts = {"case": case, "zeros": np.mean(counts == 0), "count": counts.mean()}
    try:
        posterior = MomentFilter(counts, model, LEAD, UNKNOWNS, priors=PRIORS).fit(seed=rng)
    except ValueError as error:
        print(f"replicate {index}: {error}")
        return [facts | {"parameter": name, "rank": np.nan} for name in names]
    facts["unconverged"] = not posterior.converged
    ranks = {name: np.mean(posterior.draws[name] < truth[name]) for name in names}
    return [facts | {"parameter": name, "rank": rank} for name, rank in ranks.items()]


def run(flags):
    return calibrate(["drift"], flags.replicates or (4 if flags.quick else 100), replicate)
