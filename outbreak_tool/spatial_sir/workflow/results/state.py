"""Where a fit leaves the outbreak: the people in each compartment, and the rates then in force."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from spatial_sir.model import Array, stacked_theta
from spatial_sir.readers import Outbreak
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.results.outlook import Outlook
from spatial_sir.workflow.results.stored import State, Stored
from spatial_sir.workflow.units import whole_weeks

GENERATIONS = 4  # of infections that are followed; the filter's mean stands for earlier ones
AGES_A_PERIOD = 4  # points at which an interval's infections are dated, in the shortest period
REPORTING_INTERVALS = 5  # the last, whose median sets the share reported, so a holiday does not


def to_store(outbreak: Outbreak, outlook: Outlook, verdict: str) -> Stored:
    """`outbreak` is as it was given, with any intervals that were not fitted. `verdict` is empty
    if the fit passed its checks."""
    result, state = outlook.result, last_state(outlook.result)
    stale = "The fit rests on no recent count." if outlook._is_stale else ""
    return Stored(
        outbreak=replace(outbreak, adjacency=links(result)),
        state=state,
        rt=interval(result.reproduction[:, -1]),
        growing=outlook.sites.chance.to_numpy(),
        ahead=np.dstack([outlook.site_fans[:3], outlook.total_ahead]),
        rate_given=not result.scale_unknown,
        generation_given=result.generation_time is not None,
        lost_draws=len(result.track.infections) - len(state.eta),
        doubt=verdict or stale or outlook._objection,
    )


def last_state(result: Inference) -> State:
    """A draw for each of the track's, less any whose equations failed."""
    model, track, times = result.model, result.track, len(result.outbreak.times)
    rates = {name: result.draws(name) for name in model.parameter_names}
    beta, phi = model.transmission(stacked_theta(model, rates))
    exposed, infectious = _infected(result)
    draws = {
        "susceptible": _as_counted(track.susceptible, times - 1, result.delay),
        "exposed": exposed,
        "infectious": infectious,
        "beta": beta,
        "transmission": track.transmission,
        "reported": _reported(result),
        "phi": phi,
        "imports": 1e-6 * result.draws("import_rate"),
    }
    draws |= {n: result.draws(n) for n in ("mixing", "eta", "waning", "nu", "reporting_noise")}
    sound = np.isfinite(np.column_stack(list(draws.values()))).all(axis=1)
    if track.failed is not None:  # their stand-ins go with other draws' parameters
        sound &= ~track.failed
    return State(
        **{name: values[sound].astype(np.float32) for name, values in draws.items()},
        cycle=result.surveillance.reporting.share[times:],
        latent_period=float(model.latent_period),
        delay=float(result.delay),
    )


def links(result: Inference) -> sparse.csr_array:
    """A; under gravity, at the median of the power."""
    if result.model.gravity is None:
        return result.model.adjacency
    return result.model.gravity.adjacency(float(np.median(result.draws("gravity_power"))))


def _as_counted(values: Array, t: int, delay: float) -> Array:
    """Of values (draw, time, site) dated by infection, those that interval t's counts show."""
    share, whole = math.modf(max(t - delay, 0))
    earlier, later = (values[:, k].clip(0) for k in (int(whole), int(whole) + (share > 0)))
    return earlier ** (1 - share) * later**share


def _infected(result: Inference) -> tuple[Array, Array]:
    """The exposed and the infectious (draw, site) that each draw's last infections leave.

    The track's own `infectious` is a mean. Its infections also hold the doubt about the state, and
    go with its draws of transmission.
    """
    track, end, latent = result.track, len(result.outbreak.times), result.model.latent_period
    eta, onset = result.draws("eta")[:, None], 1 / latent if latent else np.inf
    first = max(end - 1 - math.ceil(GENERATIONS * (latent + 1 / result.model.eta)), 0)
    new = np.array([_as_counted(track.infections, t, result.delay) for t in range(first, end)])
    growth = np.gradient(np.log1p(np.nanmean(new, axis=1)), axis=0)

    def left(age: float) -> Array:
        """The chances (2, draw, 1) of being exposed, and infectious, so long after infection."""
        if not latent:
            return np.array([0 * eta, np.exp(-eta * age)])
        ill = np.exp(-np.minimum(eta, onset) * age) * special.exprel(-np.abs(eta - onset) * age)
        return np.array([0 * eta + np.exp(-onset * age), onset * age * ill])

    span = end - 1 - first
    people = latent * new[0] * left(span)
    people[1] += _as_counted(track.infectious, first, result.delay) * np.exp(-eta * span)
    points = math.ceil(AGES_A_PERIOD * max(result.model.eta, onset if latent else 0, 1))
    moments = (np.arange(points) + 0.5) / points
    for t in range(1, len(new)):
        shares = special.softmax(moments[:, None] * growth[t], axis=0)
        people += new[t] * (np.dstack([left(len(new) - t - m) for m in moments]) @ shares)
    return people[0], people[1]


def _reported(result: Inference) -> Array:
    """Each site's reporting rate (draw, site), times any drift that reporting has lately had."""
    track, end = result.track, len(result.outbreak.times)
    draws = result.posterior.thinned(len(track.infections))
    rate = draws.get("site_reporting_rate", draws.get("reporting_rate"))
    rate = result.model.reporting_rate[None] if rate is None else rate.reshape(len(rate), -1)
    rate = np.broadcast_to(rate, track.transmission.shape)
    drifts, share = [], result.surveillance.reporting.share
    for t in range(end)[-whole_weeks(REPORTING_INTERVALS, result.outbreak) :]:
        usual = rate * _as_counted(track.infections, t, result.delay)
        drifts.append(((track.fitted[:, t] / share[t] + 1e-9).sum(1)) / (usual + 1e-9).sum(1))
    return rate * np.median(drifts, axis=0)[:, None]
