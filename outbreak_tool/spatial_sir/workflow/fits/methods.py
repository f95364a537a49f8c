"""Stage 2, infer: run either method."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from spatial_sir import inference
from spatial_sir.filter import MomentFilter, Predictive, Track
from spatial_sir.filter.reporting.delay import deconvolved
from spatial_sir.filter.reporting.imputations import mixed
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.reporting.surveillance import Imputation
from spatial_sir.inference import Posterior
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.generation import renewed
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.problem import Problem, surveillance_of
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.fits.time_covariates import varying
from spatial_sir.workflow.units import duration, figure, moment, percent

# Draws of the course of the outbreak. Under drift they carry the state's uncertainty, so more pay.
DRAWS, DRIFT_DRAWS = 100, 200
IMPUTATION_DRAWS = 50  # for each imputation of the last counts, where there are several
FEWEST_DRAWS = 40  # the fewest that have 95% limits
MOST_VALUES = 10**7  # draws x intervals x sites, for the sake of time and memory
# The emulator's design covers only the likely sources. With 60 sites at most, there is always one.
_SOURCES, _SMALLEST_CHANCE = 3, 0.01


def infer(
    problem: Problem,
    horizon: int = 0,
    seed: int = 0,
    progress: bool = False,
    jobs: int = 1,
    draws: int = 0,
    paths: int = 0,
    target_ess: float | None = None,
    start_from: Posterior | None = None,
) -> Inference:
    """Fit by the moment filter, and then, if that is the method, by the emulator.

    The filter's track has at least so many `draws`, and so many joint `paths` of its forecasts.
    `target_ess` and `start_from` are the filter's.
    """
    counts = problem.surveillance.counts
    say = partial(print, file=sys.stderr, flush=True) if progress else lambda _: None
    say("Fitting with the moment filter (the first run also compiles it) ...")
    moments = MomentFilter(
        counts,
        problem.model,
        problem.lead,
        problem.unknowns,
        reporting=problem.surveillance.reporting,
        time_covariates=problem.time_covariates,
        jobs=jobs,
    )
    try:
        posterior = moments.fit(
            seed=seed, target_ess=target_ess, start_from=start_from, progress=progress
        )
    except ValueError as error:
        raise InputError(f"The moment filter cannot fit these counts: {error}.") from error
    if problem.settings.method == "filter":
        say("Following the outbreak through time, and forecasting ...")
        track = _track(problem, posterior, horizon, paths, seed, draws, jobs)
        fitted = track.predictive[: len(counts)]
        return Inference(
            **vars(problem), posterior=posterior, track=track, fitted=fitted, seed=seed
        )

    say("Building the emulator around that fit, and sampling ...")
    preliminary, problem = posterior, _fixed(problem, posterior)
    try:
        hierarchical, posterior = inference.fit_tuned(
            counts,
            problem.model,
            lead=problem.lead,
            sources=problem.unknowns.sources,
            seed=seed,
            around=preliminary,
            progress=progress,
        )
    except ValueError as error:
        reason = str(error).rstrip(".")
        raise InputError(f"--method emulator failed: {reason}. Use --method filter.") from error
    cautions = list(posterior.cautions)
    if fixed := [name for name in preliminary.draws if name not in posterior.draws]:
        cautions.append(
            f"The emulator fixes {some(fixed)} at the preliminary fit's medians, so its intervals "
            "are too narrow."
        )
    if not preliminary.converged:
        cautions.append("The preliminary fit, on which the emulator rests, did not converge.")
    posterior = replace(posterior, cautions=tuple(cautions))
    # The emulator ends with the data, so the filter carries its draws forward.
    posterior = replace(posterior, info=posterior.info | {"step": preliminary.info["step"]})
    track = _track(problem, posterior, horizon, paths, seed, jobs=jobs)
    expected = hierarchical.expected_counts(posterior, DRAWS)
    fitted = Predictive.from_expected(expected, posterior.thinned(DRAWS)["nu"])
    return Inference(**vars(problem), posterior=posterior, track=track, fitted=fitted, seed=seed)


def update(
    result: Inference,
    outbreak: Outbreak,
    horizon: int = 0,
    paths: int = 0,
    settings: Settings | None = None,
    smooth: bool = True,
) -> Inference:
    """Take in the same outbreak as it stood later, without refitting the parameters.

    How it was reported is learned afresh, under new `settings` if their completeness has moved on.
    Without `smooth`, the result has only forecasts and nowcasts.
    """
    first, settings = outbreak.times.get_loc(result.outbreak.times[0]), settings or result.settings
    later = replace(outbreak, counts=outbreak.counts[first:], times=outbreak.times[first:])
    if varying(later) != varying(result.outbreak):
        raise InputError("A covariate in time has begun to change, and has no effect yet. Refit.")
    result = replace(
        result, outbreak=later, settings=settings, surveillance=surveillance_of(later, settings)
    )
    track = _track(result, result.posterior, horizon, paths, result.seed, smooth=smooth)
    return replace(result, track=track, fitted=track.predictive[: len(later.times)])


def _track(
    problem: Problem,
    posterior: Posterior,
    horizon: int,
    paths: int,
    seed: int,
    draws: int = 0,
    jobs: int = 1,
    smooth: bool = True,
) -> Track:
    """The filter's track, with its draws shared among the imputations of the last counts."""
    unknowns = problem.unknowns if problem.settings.method == "filter" else None
    imputations = problem.surveillance.imputations(horizon)
    wanted = max(DRIFT_DRAWS if problem.drifts else DRAWS, IMPUTATION_DRAWS * len(imputations))
    affordable = max(MOST_VALUES // problem.outbreak.counts.size, FEWEST_DRAWS)
    size, each = max(draws, min(wanted, affordable)), -(-paths // len(imputations))

    setting, covariates = (problem.model, problem.lead, unknowns), problem.time_covariates

    def filter_of(counts: Array, reporting: Reporting) -> MomentFilter:
        return MomentFilter(
            counts, *setting, reporting=reporting, time_covariates=covariates, jobs=jobs
        )

    known = problem.surveillance
    damping = filter_of(known.counts, known.reporting)._damping(posterior) if horizon else None

    def one(imputation: Imputation, own: Posterior, number: int) -> Track:
        rng = np.random.default_rng([seed, number])
        return filter_of(*imputation)._track(own, damping, horizon, size, each, smooth, rng)

    track = mixed(one, imputations, posterior, size)
    if not np.isfinite(track.predictive.variance).all():
        raise InputError(
            "The moment equations fail for every posterior draw. Check the periods and the "
            "populations, or ask for a shorter --forecast."
        )
    if smooth and problem.generation_time is not None:
        rate = posterior.draws.get("reporting_rate", problem.model.reporting_rate)
        track = renewed(track, problem.generation_time, float(np.median(rate)))
    if smooth and problem.drifts:
        spread, rng = (problem.delay, problem.delay_sd), np.random.default_rng(seed)
        number = deconvolved(track.reproduction, track.infectious, *spread, rng)
        track = replace(track, reproduction=number)
    return replace(track, paths=track.paths[:paths]) if paths else track


def _fixed(problem: Problem, preliminary: Posterior) -> Problem:
    """The problem with what the paper's method takes as known set to its posterior median."""
    outbreak, model = problem.outbreak, problem.model
    median = {name: np.median(draws, axis=(0, 1)) for name, draws in preliminary.draws.items()}
    chances = preliminary.source_probabilities
    sources = [site for site, p in chances.items() if p >= _SMALLEST_CHANCE][:_SOURCES]
    rate = median.get("site_reporting_rate", median.get("reporting_rate", model.reporting_rate))
    initial = median.get("initial_infectious", model.initial_infectious)
    model = replace(
        model,
        eta=float(median.get("eta", model.eta)),
        reporting_rate=rate,
        source=sources[0],
        initial_infectious=float(min(initial, model.population[sources].min())),
    )
    lead = float(median.get("lead", problem.lead))
    scope = " on average" if "site_reporting_rate" in median else ""
    words = {
        "eta": f"an infectious period of {duration(1 / model.eta, outbreak)}",
        "reporting_rate": f"a reporting rate of {percent(model.reporting_rate.mean(), 3)}{scope}",
        "lead": f"a start at {moment(-lead, outbreak)}",
        "initial_infectious": f"{figure(model.initial_infectious)} infectious at the start",
    }
    assumptions = [
        "The emulator's design is centred on a preliminary fit by the moment filter, with "
        f"{some(outbreak.names[site] for site in sources)} as the possible source. Forecasts and "
        "numbers infected come from the filter, run with the emulator's draws."
    ]
    if fixed := [text for name, text in words.items() if name in median]:
        assumptions.append(
            f"The emulator takes these estimates from that fit as exact: {'; '.join(fixed)}. "
            "Its intervals leave out their uncertainty, and so are too narrow."
        )
    unknowns = replace(problem.unknowns, sources=sources)
    stated = (*problem.assumptions, *assumptions)
    return replace(problem, model=model, lead=lead, unknowns=unknowns, assumptions=stated)
