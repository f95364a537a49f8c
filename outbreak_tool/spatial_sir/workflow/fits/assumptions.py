"""What a model takes for granted, in sentences."""

from spatial_sir.filter import Unknowns
from spatial_sir.filter.reporting.surveillance import Surveillance
from spatial_sir.filter.unknowns import is_long
from spatial_sir.model import Model
from spatial_sir.readers import Outbreak
from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.generation import GenerationTime
from spatial_sir.workflow.fits.time_covariates import varying
from spatial_sir.workflow.units import duration, figure, moment, percent


def assumptions(
    outbreak: Outbreak,
    model: Model,
    lead: float,
    unknowns: Unknowns,
    surveillance: Surveillance,
    generation: GenerationTime | None,
) -> list[str]:
    """`outbreak` begins with the first interval that is fitted."""
    return [
        *_disease(outbreak, model, unknowns, generation),
        *_transmission(outbreak, model, unknowns),
        *_reporting(model, unknowns),
        _testing(surveillance),
        *_timing(outbreak, surveillance),
        *_origin(outbreak, model, lead + surveillance.reporting.delay, unknowns),
    ]


def _disease(
    outbreak: Outbreak, model: Model, unknowns: Unknowns, generation: GenerationTime | None
) -> list[str]:
    period, onset = duration(1 / model.eta, outbreak), "as soon as infected"
    if model.latent_period:
        onset = f"after a latent period of {duration(model.latent_period, outbreak)} on average"
    immunity = "Populations do not change."
    if is_long(unknowns, len(outbreak.times)):
        immunity = "Immunity wanes at an estimated rate, which also stands for births."
    if generation is not None:
        mean, sd = (duration(steps, outbreak) for steps in generation)
        return [
            f"Everyone is susceptible at first, and is immune after infection. {immunity}",
            f"The generation time is gamma, with a mean of exactly {mean} and an SD of {sd}, as "
            "given. Rt and R0 are those of that distribution. The rates and the numbers infected "
            f"come from a model in which a case is infectious {onset}, for {period} on average.",
        ]
    return [
        f"Everyone is susceptible at first, is infectious {onset}, and is immune afterwards. "
        f"{immunity}",
        f"The mean infectious period is estimated, from a prior of {period} with an SD of "
        f"{percent(unknowns.eta_log_sd)}."
        if unknowns.eta_log_sd
        else f"The mean infectious period is exactly {period}, as given.",
    ]


def _transmission(outbreak: Outbreak, model: Model, unknowns: Unknowns) -> list[str]:
    if model.gravity is not None:
        route = (
            "to other sites in proportion to their populations and to an estimated power of "
            "their distance. Lists of neighbours and shared borders are not used"
        )
    elif not model.adjacency.nnz:
        route = ""
    else:
        route = (
            "along the links from it, one way each" if outbreak.directed else "to its neighbours"
        )
    covariates = [
        f"beta{j} is the effect on log transmission of {name}, standardised: less its mean of "
        f"{figure(column.mean())}, over its SD of {figure(column.std())}."
        for j, (name, column) in enumerate(outbreak.covariates.items(), 1)
    ]
    if not covariates and not unknowns.drift:
        covariates = ["Transmission within a site is the same at every site."]
    change = "Transmission rates are constant: no interventions, seasons or changes in behaviour."
    if unknowns.drift:
        change = (
            "Transmission drifts over time, by a factor that all sites share and a factor for each "
            "site. How far and for how long is estimated. "
        )
        change += (
            f"It also follows {some(drivers)}, beside a steady trend."
            if (drivers := varying(outbreak))
            else "The model knows no causes, so its forecasts foresee no new measures."
        )
    if is_long(unknowns, len(outbreak.times)):
        change += " It also follows an estimated yearly cycle."
    origin = "outside, and from anywhere on the map" if unknowns.drift else "outside"
    return [
        change,
        f"Infection passes between people, within a site or {route}."
        if route
        else "Infection passes between people within a site. With no links, phi has no effect.",
        *covariates,
        f"Infection also arrives from {origin}, at an estimated rate per head. Only that can reach "
        "an island."
        if unknowns.imports
        else "No infection arrives from outside.",
    ]


def _reporting(model: Model, unknowns: Unknowns) -> list[str]:
    share = {
        "known": f"{percent(model.reporting_rate[0], 3)} of infections are reported, as given",
        "one": "The share of infections reported is estimated, and is the same at every site",
        "per_site": "Each site has its own share of infections reported, estimated with pooling",
    }[unknowns.reporting_rate]
    if unknowns.drift:
        return [
            f"{share}. Reporting can take a shock at all sites at once, as over a holiday, and a "
            "single count can be an outlier.",
        ]
    return [
        f"{share}. Only the tests done, if they are given, change it over time.",
        "Transmission and reporting also vary at random between intervals, by estimated amounts "
        "that grow or shrink with the recent prediction errors."
        if unknowns.noise
        else "The only noise is the chance in infection and recovery, and overdispersed reporting.",
    ]


def _testing(surveillance: Surveillance) -> str:
    if surveillance.effort is None:
        return "Testing is steady. A lasting change in it would look like one in transmission."
    return (
        "The share found goes as the tests done to a power, which may be anything from 0 to 1. "
        "Forecasts keep testing at its last level."
    )


def _timing(outbreak: Outbreak, surveillance: Surveillance) -> list[str]:
    delay = surveillance.reporting.delay
    dating = (
        f"A case is counted {duration(delay, outbreak)} after its infection on average, as given. "
        "Rt and infections are dated by infection, so the counts say little of the latest."
        if delay
        else "A case is counted in the interval of its infection, so Rt lags by any delay in "
        "reporting; --delay gives one."
    )
    if surveillance.completeness is not None:
        return [dating, "Cases that are still to be reported will come in as completeness implies."]
    return [dating, "The counts are final. Any that are incomplete make the latest Rt too low."]


def _origin(outbreak: Outbreak, model: Model, lead: float, unknowns: Unknowns) -> list[str]:
    start, initial = moment(-lead, outbreak), figure(model.initial_infectious)
    given, estimated = [], []
    if len(unknowns.sources or ()) > 1:
        estimated.append("The source site is estimated, with each site equally likely beforehand.")
    else:
        given.append(f"The outbreak started in {outbreak.names[model.source]}.")
    if unknowns.start:
        estimated.append(f"The start is estimated, from a wide prior around {start}.")
    else:
        given.append(f"The start was {start}, as given.")
    if unknowns.initial_infectious:
        estimated.append(
            f"The number infectious at the start is estimated, from a wide prior around {initial}."
        )
    else:
        given.append(f"{initial} people were infectious at the start, as given.")
    if not unknowns.drift:
        return given + estimated
    return [
        "The fit starts from the first interval's counts at every site, so the outbreak may be "
        "under way already. Its source, start and first size do not affect the rest, and those "
        "not given are back-calculated from the early counts.",
        *given,
    ]
