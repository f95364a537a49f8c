"""The drifting model's posterior: its mode, its profile along the reporting rate, and draws.

Either immunity slows an outbreak or drift does. Where the counts cannot tell which, the reporting
rate has a peak, a plain beside it and a cliff, which no Gaussian follows.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from spatial_sir.filter.posterior import profile
from spatial_sir.filter.posterior.density import FilterDensity
from spatial_sir.filter.posterior.importance import FEWEST_DRAWS, importance_sample
from spatial_sir.filter.posterior.profile import Profile
from spatial_sir.filter.posterior.site_rates import Offsets, fit_offsets
from spatial_sir.filter.runs import Filter
from spatial_sir.inference.accelerated.laplace import Gaussian, ascend
from spatial_sir.inference.chains import Draws
from spatial_sir.inference.posterior import SMALLEST_ESS
from spatial_sir.model import Array

ATTACK_RATES = (0.5, 0.1, 0.003)  # a search starts from each of these shares infected
SHARP = 0.1  # an SD of the logit reporting rate below which a Gaussian will do
ROUGH_STEPS, FINE_STEPS = 25, 40  # the most in a search
FINE_GAIN = 0.3  # in log density, below which a search ends; the sampler adapts from there
WALKS, BETTER = 3, 2.0  # the most profiles, and the gain in log density that calls for another
HALVINGS, RESTARTS = 4, 1
TRIED_DRAWS = 16  # among which a better mode is looked for
ANY_SOURCE = 0  # the likelihood does not depend on it


def _starts(density: FilterDensity, counts: Array) -> list[Array]:
    """For each attack rate, the best of a grid of growth, imports, roughness and overdispersion."""
    model, coordinates = density.model, density.coordinates
    per_head = np.nansum(counts) / model.population.sum()
    rates = [float(model.reporting_rate.mean())]
    if "reporting_rate" in coordinates.names:
        rates = sorted({min(per_head / attack, 0.5) for attack in ATTACK_RATES})
    grid = product([0, 0.4], [1e-3, 0.1], [0.05, 0.2], [4, 40])
    growth, imported, rough, nu = np.transpose([*grid])
    starts = []
    for rate in rates:
        x = np.zeros((len(growth), coordinates.size))
        x[:, : coordinates.d] = coordinates.theta_prior[0]
        x[:, 0] += growth
        x = coordinates.joined(x)
        theta = {name: coordinates.to_values(x)[name] for name in model.parameter_names}
        values: dict[str, Any] = dict.fromkeys(
            ["reporting_noise", "site_drift", "shared_drift"], rough
        )
        values["reporting_rate"], values["nu"] = np.full(len(x), rate), nu
        values["import_rate"] = imported * 1e6 * per_head / rate / len(counts)
        x = coordinates.from_values(theta | values)
        starts.append(x[density(x, ANY_SOURCE).argmax()])
    return starts


def _find_mode(
    density: FilterDensity, coarse: Filter, counts: Array, start: Array | None
) -> tuple[Gaussian, list[Gaussian]]:
    """The best mode, and all that come near it. The first searches use the `coarse` filter."""
    full, density.filter = density.filter, coarse
    for _ in range(HALVINGS):  # an explosive outbreak can break the solver at its usual step
        starts = _starts(density, counts) if start is None else [start]
        if np.isfinite(density(np.array(starts), ANY_SOURCE)).any():
            break
        density.step /= 2
    steps = ROUGH_STEPS if start is None else 0  # a start from another fit is past that stage
    modes = [density.maximise(x, ANY_SOURCE, 1.0, steps) for x in starts]
    best, density.filter = max(modes, key=lambda mode: mode.log_peak), full
    rivals = [mode for mode in modes if mode.log_peak > best.log_peak - profile.NEGLIGIBLE]
    mode = _fine_search(density, best.mode) if np.isfinite(best.log_peak) else best
    if not np.isfinite(mode.log_peak):  # one site among thousands can break the full filter alone
        grid, density.diverted = np.array(_starts(density, counts)), True
        mode, rivals = _fine_search(density, grid[density(grid, ANY_SOURCE).argmax()]), []
    if not np.isfinite(mode.log_peak):
        raise ValueError(
            "the equations fail at every starting value: check the infectious period, and that "
            "the populations and any reporting rate leave room for so many cases"
        )
    return mode, rivals


def _fine_search(density: FilterDensity, x: Array) -> Gaussian:
    """From x, with the solver's steps set to suit it. If that fails, the step is left as it was."""
    step = density.step
    density.filter.divide_steps(density.parameters(x[None], ANY_SOURCE), step)
    density.refine_step(x, ANY_SOURCE)
    mode = density.maximise(x, ANY_SOURCE, FINE_GAIN, FINE_STEPS)
    if not np.isfinite(mode.log_peak):
        density.step = step
    return mode


def _rate_profile(density: FilterDensity, mode: Gaussian, rivals: list[Gaussian]) -> list[Gaussian]:
    """The profile along the reporting rate; or the mode alone, if the rate is given or sharp."""
    names, slope = density.coordinates.names, density.slope(ANY_SOURCE)
    if "reporting_rate" not in names:
        return [mode]
    j = names.index("reporting_rate")
    places = [other.mode[j] for other in (mode, *rivals)]
    if max(np.linalg.norm(mode.scale[j]), np.ptp(places) / 3) < SHARP:
        return [mode]

    def slope_of_rest(x: Array) -> tuple[Array, Array]:
        gradient, curvature = slope(x)
        gradient[j] = 0
        return gradient, profile.held(curvature, j)

    def maximise_rest(x: Array) -> Gaussian:
        with np.errstate(all="ignore"):
            height = partial(density, source=ANY_SOURCE)
            return ascend(height, slope_of_rest, x, tolerance=np.inf, iterations=2)

    return profile.walk(maximise_rest, mode, j, (min(places), max(places)))


def sample(
    density: FilterDensity,
    coarse: Filter,
    counts: Array,
    start: Array | None,
    rng: np.random.Generator,
    target_ess: float,
    rounds: int,
    restarts: int = RESTARTS,
) -> tuple[Draws, Offsets | None]:
    """Importance draws of x, and any site rates that are estimated apart.

    Where the search has stopped at a lesser mode, the draws stray toward a better one and fail.
    All then starts again from the best of them.
    """
    mode, rivals = _find_mode(density, coarse, counts, start)
    nodes, offsets = [mode], None
    if density.coordinates.offsets is not None:
        mode, offsets = fit_offsets(density, mode, ANY_SOURCE)
    for _ in range(WALKS if offsets is None else 0):
        nodes = _rate_profile(density, mode, rivals)
        top = max(nodes, key=lambda node: node.log_peak)
        if top.log_peak < mode.log_peak + BETTER:
            break
        # The walk has found a better mode, and its earlier points may belong to the worse one.
        mode = density.maximise(top.mode, ANY_SOURCE, FINE_GAIN, FINE_STEPS)
    along, highest = None, max(node.log_peak for node in (mode, *nodes))
    if len(nodes) > 1:
        along = Profile(nodes, density.coordinates.names.index("reporting_rate"))
        mode = along.gaussian(mode)

    def log_density(u: Array, source: Array | int = ANY_SOURCE) -> Array:
        x, log_jacobian = along.onto(u) if along else (u, 0)
        return density(x, source) + log_jacobian

    draws, _ = importance_sample(
        log_density,
        {ANY_SOURCE: mode},
        rng,
        target_ess=target_ess,
        rounds=rounds,
        first_round=FEWEST_DRAWS,
    )
    if along:
        draws = draws._replace(x=along.onto(draws.x[0])[0][None])
    if restarts and float(draws.info["ess"]) < min(target_ess, SMALLEST_ESS):
        heights = density(tried := draws.x[0, :TRIED_DRAWS], ANY_SOURCE)
        if heights.max() > highest + BETTER:
            density.budget += density.evaluations
            best = tried[heights.argmax()]
            return sample(density, coarse, counts, best, rng, target_ess, rounds, restarts - 1)
    return draws, offsets
