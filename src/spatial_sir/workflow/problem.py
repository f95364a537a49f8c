"""Stage 1, pose: from what the user knows to a model, its unknowns and its assumptions."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from spatial_sir.inference import Unknowns
from spatial_sir.model import Array, Model
from spatial_sir.readers import MAX_STEPS, InputError, Outbreak, parse_time
from spatial_sir.readers.options import quoted, some
from spatial_sir.workflow.units import Period, duration, figure, in_steps, moment, percent, within

LEAD_GUESS = 3  # infectious periods from the start to the first interval
SHORTEST_PERIOD = 0.05  # in intervals; the solver's work grows as its inverse
FEWEST_INTERVALS = 3
EMULATOR_SITES = 60


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `fit` that shape the model; see there."""

    infectious_period: Period
    reporting_rate: float | Literal["per-site"] | None = None
    source: str | None = None
    start: str | int | date | None = None
    initial_infectious: float | None = None
    period_uncertainty: float = 0.0
    extra_noise: bool = True
    imports: bool = True
    method: Literal["filter", "emulator"] = "filter"


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted. `outbreak` has lost any intervals before the outbreak, as `left_out` says."""

    outbreak: Outbreak
    model: Model
    lead: float
    unknowns: Unknowns
    method: str
    left_out: str
    assumptions: tuple[str, ...] = ()


def pose(outbreak: Outbreak, settings: Settings) -> Problem:
    """Check the settings against the data. Raises InputError, before any slow work."""
    period = in_steps(settings.infectious_period, outbreak.interval_days, "--infectious-period")
    if not SHORTEST_PERIOD <= period <= MAX_STEPS:
        raise InputError(
            f"--infectious-period is {figure(period)} reporting intervals, and must be from "
            f"{SHORTEST_PERIOD} to {MAX_STEPS}. Check its unit."
        )
    within(settings.period_uncertainty, "--period-uncertainty", 0, 1)
    if settings.method not in ("filter", "emulator"):
        raise InputError(f"--method must be filter or emulator, not {settings.method!r}.")
    rate, initial = settings.reporting_rate, settings.initial_infectious
    if rate not in (None, "per-site"):
        _check_rate(rate, outbreak)
    outbreak, lead, left_out = _window(outbreak, settings.start, period)

    population = outbreak.population
    sources = np.arange(len(population))
    if settings.source is not None:
        try:
            sources = np.array([outbreak.site_index(settings.source)])
        except InputError as error:
            raise InputError(f"--source: {error}") from None
    if initial is not None:
        within(initial, "--initial-infectious", 1, population[sources].max())
        sources = sources[population[sources] >= initial]
    source = int(sources[population[sources].argmax()])
    model = Model(
        population=population,
        adjacency=outbreak.adjacency,
        eta=1 / period,
        covariates=standardised(outbreak.covariates),
        reporting_rate=1.0 if rate in (None, "per-site") else rate,
        source=source,
        initial_infectious=initial or min(100, population[source] / 100),
    )
    by_filter = settings.method == "filter"
    if not by_filter and len(population) > EMULATOR_SITES:
        raise InputError(
            f"--method emulator takes at most {EMULATOR_SITES} sites, and there are "
            f"{len(population)}. Use --method filter, or merge sites into larger areas."
        )
    unknowns = Unknowns(
        sources=sources.tolist(),
        reporting_rate="one" if rate is None else "per_site" if rate == "per-site" else "known",
        start=settings.start is None,
        initial_infectious=initial is None,
        eta_log_sd=settings.period_uncertainty,
        noise=settings.extra_noise and by_filter,
        imports=settings.imports and by_filter,
    )
    if not unknowns.imports:
        remedy = "drop --no-imports" if by_filter else "use --method filter, which allows imports"
        _check_connected(outbreak, None if settings.source is None else source, remedy)
    problem = Problem(outbreak, model, lead, unknowns, settings.method, left_out)
    return replace(problem, assumptions=tuple(filter(None, (*_assumptions(problem), left_out))))


def standardised(covariates: pd.DataFrame) -> Array | None:
    """Each column less its mean, over its sample SD; None if there are none."""
    if not len(covariates.columns):
        return None
    for name in covariates.columns[covariates.nunique() < 2]:
        raise InputError(f"--covariate {quoted(name)} is the same at every site. Leave it out.")
    x = ((covariates - covariates.mean()) / covariates.std()).to_numpy(float)
    if np.linalg.matrix_rank(x, tol=1e-8) < x.shape[1]:
        raise InputError(
            f"--covariate: one of {some(covariates.columns)} follows from the others, so their "
            "effects cannot be told apart. Leave one out."
        )
    return x


def _check_rate(rate: object, outbreak: Outbreak) -> None:
    if not isinstance(rate, int | float | np.number) or not 0 < rate <= 1:
        raise InputError(
            f"--reporting-rate must be a share above 0 and at most 1, such as 0.25 for 25%, "
            f"or per-site; not {rate}."
        )
    per_head = np.nansum(outbreak.counts) / outbreak.population.sum()
    if per_head > 1.5 * rate:  # beyond what noise in reporting explains
        raise InputError(
            f"--reporting-rate {rate} means more infections than people, as the cases alone are "
            f"{percent(per_head)} of the population. Raise it, or leave it out to estimate it."
        )


def _window(
    outbreak: Outbreak, start: str | int | date | None, period: float
) -> tuple[Outbreak, float, str]:
    """Leave out the intervals before the outbreak. Returns the rest, the lead, and a note."""
    totals = np.nansum(outbreak.counts, axis=1)
    if not totals.any():
        raise InputError("The counts hold no case. Check --count-column, --since and --until.")
    if start is None:
        first, lead = _first_interval(totals, period), max(LEAD_GUESS * period, 1.0)
        why = "They come before the outbreak took hold; --start overrides this."
    else:
        offset = _offset(parse_time(start, name="--start"), outbreak)
        first = max(int(np.ceil(offset)), 0)
        lead, why = first - offset, "They begin before the given start."
        if lead > MAX_STEPS:
            raise InputError(f"--start is over {MAX_STEPS} intervals before the counts. Check it.")
        if totals[:first].sum() > totals.sum() / 2:
            raise InputError(
                f"--start is {moment(offset, outbreak)}, but most cases come before that. Give the "
                "day of the first infections, or choose a later wave with --since."
            )
    rest = replace(outbreak, counts=outbreak.counts[first:], times=outbreak.times[first:])
    if (seen := int((~np.isnan(rest.counts)).any(axis=1).sum())) < FEWEST_INTERVALS:
        raise InputError(
            f"The outbreak has counts for {seen} interval{'s' * (seen != 1)}, and a fit needs "
            f"{FEWEST_INTERVALS}. Give a longer series, or finer intervals."
        )
    note = (
        f"The intervals before {moment(first, outbreak)} ({first} of them, with "
        f"{totals[:first].sum():,.0f} cases) are left out. {why}"
    )
    return rest, lead, note if first else ""


def _first_interval(totals: Array, period: float) -> int:
    """The first case, or the first after the last long silence that precedes 99% of the cases."""
    early = np.flatnonzero(totals[: np.searchsorted(totals.cumsum(), 0.01 * totals.sum()) + 1])
    after_silence = early[1:][np.diff(early) > max(LEAD_GUESS * period, 2)]
    return int(after_silence[-1] if len(after_silence) else early[0])


def _offset(start: pd.Timestamp | int, outbreak: Outbreak) -> float:
    """How many intervals `start` is after the start of the first."""
    if isinstance(start, pd.Timestamp) != (outbreak.interval_days is not None):
        kind = "a step number" if outbreak.interval_days is None else "a date"
        first = outbreak.times.astype(str)[0]
        raise InputError(f"--start must be {kind}, like the counts' times, which begin at {first}.")
    gap = start - outbreak.times[0]
    return float(gap if outbreak.interval_days is None else gap.days / outbreak.interval_days)


def _check_connected(outbreak: Outbreak, source: int | None, remedy: str) -> None:
    """Without imports, every case must be reachable from the source."""
    cases = np.nansum(outbreak.counts, axis=0)
    _, part = connected_components(outbreak.adjacency)
    reached = np.bincount(part, cases).argmax() if source is None else part[source]
    if cut_off := [outbreak.sites[i] for i in np.flatnonzero((part != reached) & (cases > 0))]:
        raise InputError(
            f"There are cases in {some(cut_off)}, which no chain of neighbours joins to the "
            f"outbreak's source. Either {remedy}, link these islands in --edges, or leave them "
            "out with --ignore."
        )


def _assumptions(problem: Problem) -> list[str]:
    outbreak, model, unknowns = problem.outbreak, problem.model, problem.unknowns
    period, start = duration(1 / model.eta, outbreak), moment(-problem.lead, outbreak)
    initial = figure(model.initial_infectious)
    covariates = [
        f"beta{j} is the effect on log transmission of {name}, standardised: less its mean of "
        f"{figure(column.mean())}, over its SD of {figure(column.std())}."
        for j, (name, column) in enumerate(outbreak.covariates.items(), 1)
    ]
    reporting = {
        "known": f"{percent(model.reporting_rate[0], 3)} of infections are reported, as given",
        "one": "The share of infections reported is estimated, and is the same at every site",
        "per_site": "Each site has its own share of infections reported, estimated with pooling",
    }
    return [
        "Everyone is susceptible at first, is infectious as soon as infected, and is immune "
        "afterwards. Populations do not change.",
        "Transmission rates are constant: no interventions, seasons or changes in behaviour. "
        "Infection passes between people, within a site or to its neighbours.",
        *(covariates or ["Transmission within a site is the same at every site."]),
        f"The mean infectious period is estimated, from a prior of {period} with an SD of "
        f"{percent(unknowns.eta_log_sd)}."
        if unknowns.eta_log_sd
        else f"The mean infectious period is exactly {period}, as given.",
        f"{reporting[unknowns.reporting_rate]}. It does not change over time, and a case is "
        "counted in the interval of its infection.",
        "The source site is estimated, with each site equally likely beforehand."
        if len(unknowns.sources or ()) > 1
        else f"The outbreak started in {outbreak.sites[model.source]}.",
        f"The start is estimated, from a wide prior around {start}."
        if unknowns.start
        else f"The start was {start}, as given.",
        f"The number infectious at the start is estimated, from a wide prior around {initial}."
        if unknowns.initial_infectious
        else f"{initial} people were infectious at the start, as given.",
        "Transmission and reporting also vary at random between intervals, by estimated amounts "
        "that grow or shrink with the recent prediction errors."
        if unknowns.noise
        else "The only noise is the chance in infection and recovery, and overdispersed reporting.",
        "Infection also arrives from outside, at one estimated rate per head. Only that can reach "
        "an island."
        if unknowns.imports
        else "No infection arrives from outside.",
    ]
