"""Stage 1, pose: from what the user knows to a model, its unknowns and its assumptions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatial_sir.filter import Unknowns
from spatial_sir.filter.parameters import generation_time
from spatial_sir.filter.reporting.surveillance import Surveillance
from spatial_sir.model import Array, Model
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import quoted, some
from spatial_sir.workflow.fits import coupling, reporting
from spatial_sir.workflow.fits.assumptions import assumptions
from spatial_sir.workflow.fits.generation import GenerationTime
from spatial_sir.workflow.fits.settings import Settings
from spatial_sir.workflow.fits.time_covariates import as_counted
from spatial_sir.workflow.fits.window import window
from spatial_sir.workflow.units import percent, within

EMULATOR_SITES = 60
DAYS_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted. `outbreak` has lost any intervals before the outbreak, as `left_out` says."""

    outbreak: Outbreak
    settings: Settings
    model: Model
    lead: float
    unknowns: Unknowns
    left_out: str
    assumptions: tuple[str, ...]
    surveillance: Surveillance

    @property
    def notes(self) -> tuple[str, ...]:
        """What was made of the counts before they were fitted."""
        if self.settings.method == "emulator":
            return ()
        return reporting.notes(
            self.outbreak, self.surveillance, self.settings.completeness is not None
        )

    @property
    def drifts(self) -> bool:
        return self.unknowns.drift

    @property
    def delay(self) -> float:
        """The mean time from infection to being counted, in intervals. `lead` leaves it out."""
        return self.surveillance.reporting.delay

    @property
    def generation(self) -> float:
        """The mean time from one infection to the next, in intervals."""
        return generation_time(self.model)

    @property
    def generation_time(self) -> GenerationTime | None:
        """Its distribution, if that was given in place of the periods."""
        return self.settings.generation(self.outbreak)

    @property
    def delay_sd(self) -> float:
        return self.settings.delay_spread(self.outbreak, self.delay)

    @property
    def time_covariates(self) -> dict[str, Array]:
        """Those that have an effect in the model, as the filter takes them."""
        return as_counted(self.outbreak, self.delay, self.delay_sd)


def pose(outbreak: Outbreak, settings: Settings) -> Problem:
    """Check the settings against the data. Raises InputError, before any slow work."""
    _check_method(settings, outbreak)
    generation = settings.generation(outbreak)
    latent, period = generation.periods if generation else settings.periods(outbreak)
    within(settings.period_uncertainty, "--period-uncertainty", 0, 1)
    rate, initial = settings.reporting_rate, settings.initial_infectious
    drift, by_filter = not settings.constant_flags, settings.method == "filter"
    year = DAYS_A_YEAR / outbreak.interval_days if drift and outbreak.interval_days else None
    if rate not in (None, "per-site"):
        _check_rate(rate, outbreak, years=len(outbreak.times) / year if year else 0)
    delay = reporting.delay_steps(outbreak, settings.delay)
    settings.delay_spread(outbreak, delay)
    outbreak, lead, left_out = window(outbreak, settings.start, latent + period, drift, delay)

    population, sources = outbreak.population, _sources(outbreak, settings)
    source = int(sources[population[sources].argmax()])
    adjacency, gravity = coupling.links(outbreak, settings.coupling)
    model = Model(
        population=population,
        adjacency=adjacency,
        gravity=gravity,
        eta=1 / period,
        latent_period=latent,
        covariates=standardised(outbreak.covariates),
        reporting_rate=1.0 if rate in (None, "per-site") else rate,
        source=source,
        initial_infectious=initial or min(100, population[source] / 100),
    )
    unknowns = Unknowns(
        sources=sources.tolist(),
        reporting_rate="one" if rate is None else "per_site" if rate == "per-site" else "known",
        start=settings.start is None,
        initial_infectious=initial is None,
        eta_log_sd=settings.period_uncertainty,
        noise=settings.extra_noise and by_filter,
        imports=settings.imports and by_filter,
        drift=drift,
        year=year,
    )
    if not unknowns.imports:
        starts = None if settings.source is None else sources
        if drift:  # it starts from the first counts, wherever they are
            starts = np.flatnonzero(outbreak.counts[0] != 0)
        remedy = "drop --no-imports" if by_filter else "use --method filter, which allows imports"
        coupling.check_reachable(outbreak, model.adjacency, starts, remedy)
    surveillance = surveillance_of(outbreak, settings)
    stated = (*assumptions(outbreak, model, lead, unknowns, surveillance, generation), left_out)
    stated = tuple(filter(None, stated))
    return Problem(outbreak, settings, model, lead, unknowns, left_out, stated, surveillance)


def surveillance_of(outbreak: Outbreak, settings: Settings) -> Surveillance:
    """How the counts were reported. The paper's method takes them as they are."""
    if settings.method == "emulator":
        return reporting.as_they_are(outbreak)
    return reporting.surveillance(outbreak, settings.completeness, settings.delay)


def _check_method(settings: Settings, outbreak: Outbreak) -> None:
    if settings.method not in ("filter", "emulator"):
        raise InputError(f"--method must be filter or emulator, not {settings.method!r}.")
    if outbreak.time_covariates and settings.constant_flags:
        raise InputError(
            "--time-covariates changes transmission over time, which "
            f"{' and '.join(settings.constant_flags)} would hold constant. Drop one or the other."
        )
    if settings.method == "filter":
        return
    if settings.completeness is not None or settings.delay is not None:
        raise InputError(
            "--method emulator takes the counts as they are. Drop --completeness and --delay, or "
            "use --method filter."
        )
    if settings.coupling == "gravity":
        raise InputError(
            "--method emulator needs fixed links. Drop --coupling gravity, or use --method filter."
        )
    if len(outbreak.sites) > EMULATOR_SITES:
        raise InputError(
            f"--method emulator takes at most {EMULATOR_SITES} sites, and there are "
            f"{len(outbreak.sites)}. Use --method filter, or merge sites into larger areas."
        )


def _sources(outbreak: Outbreak, settings: Settings) -> Array:
    """The sites at which the outbreak may have started."""
    sources, initial = np.arange(len(outbreak.sites)), settings.initial_infectious
    if settings.source is not None:
        try:
            sources = np.array([outbreak.site_index(settings.source)])
        except InputError as error:
            raise InputError(f"--source: {error}") from None
    if initial is None:
        return sources
    within(initial, "--initial-infectious", 1, outbreak.population[sources].max())
    return sources[outbreak.population[sources] >= initial]


def standardised(covariates: pd.DataFrame) -> Array | None:
    """Each column less its mean, over its sample SD; None if there are none."""
    if not len(covariates.columns):
        return None
    if flat := [name for name, column in covariates.items() if column.nunique() < 2]:
        raise InputError(f"--covariate {quoted(flat[0])} is the same at every site. Leave it out.")
    x = ((covariates - covariates.mean()) / covariates.std()).to_numpy(float)
    if np.linalg.matrix_rank(x, tol=1e-8) < x.shape[1]:
        raise InputError(
            f"--covariate: one of {some(covariates.columns)} follows from the others, so their "
            "effects cannot be told apart. Leave one out."
        )
    return x


def _check_rate(rate: object, outbreak: Outbreak, years: float) -> None:
    """Over `years` of waning immunity, everyone may be infected once a year."""
    if not isinstance(rate, int | float | np.number) or not 0 < rate <= 1:
        raise InputError(
            f"--reporting-rate must be a share above 0 and at most 1, such as 0.25 for 25%, "
            f"or per-site; not {rate}."
        )
    per_head = np.nansum(outbreak.counts) / outbreak.population.sum()
    if per_head > 1.5 * rate * max(years, 1):  # beyond what noise in reporting explains
        raise InputError(
            f"--reporting-rate {rate} means more infections than people, as the cases alone are "
            f"{percent(per_head)} of the population. Raise it, or leave it out to estimate it."
        )
