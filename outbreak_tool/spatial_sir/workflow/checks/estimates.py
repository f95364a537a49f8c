"""Checks for estimates that may only be making up for a poor fit.

The thresholds are judgements of what is large enough to matter.
"""

import numpy as np

from spatial_sir.workflow.checks.finding import Finding, Findings
from spatial_sir.workflow.fits.inferred import Inference
from spatial_sir.workflow.fits.window import lead_guess
from spatial_sir.workflow.units import figure, interval_name, moment, percent

LARGE_NOISE = 0.25  # a coefficient of variation: of reporting, or of transmission over a period
RARELY_REPORTED = 0.05
MANY_INFECTED, MOST_INFECTED = 0.05, 0.5  # shares of the population
MOSTLY_IMPORTED = 0.3
FAR_DRIFT = 2  # a ratio of rates of transmission


def attack_rate(result: Inference) -> Findings:
    """A fit that ends a wave by infecting much of the population, nearly all unreported.

    Rare reporting is no fault in itself: it is right for admissions and deaths. With constant rates
    it is also the one way to explain a wave that measures ended. Drift has another, so there only
    a share infected that few diseases reach is questioned.
    """
    total, cases = result.infected.mean(axis=0), np.nansum(result.outbreak.counts, axis=0)
    share = total / result.model.population
    rate = np.average(result.site_reporting_rates, weights=total + 1e-9)
    overall, limit = result.attack_rate.mean(), MOST_INFECTED if result.drifts else MANY_INFECTED
    if rate < RARELY_REPORTED and overall > limit and result.credits_immunity and not result.wanes:
        reason = (
            "it puts the outbreak's slowing down to immunity, which a change in transmission mimics"
            if result.drifts
            else "in this model only immunity can end a wave"
        )
        yield Finding(
            "implied attack rate",
            False,
            f"The fit needs {percent(overall)} of the population to have been infected, "
            f"{figure(1 / rate, 2)} for each reported case, because {reason}. So many for each may "
            "be right for admissions or deaths. But if serology finds far fewer infected, "
            "something else slowed it or many were immune already. The reporting rate is then "
            "wrong, and the outbreak can grow again.",
            tuple(
                f"{result.outbreak.names[i]}, {percent(share[i])} infected and "
                f"{percent(cases[i] / result.model.population[i])} reported"
                for i in np.argsort(-share)[:3]
            ),
        )


def first_rates(result: Inference) -> Findings:
    """A fit in which the drift, from the start, undoes much of the level that it reverts to."""
    ratio = np.exp(np.median(result.draws("first_drift")))
    if max(ratio, 1 / ratio) > FAR_DRIFT:
        yield Finding(
            "first rates",
            False,
            f"At first, transmission was {figure(ratio, 2)} times the level that the fit takes as "
            "usual. beta, phi and the basic reproduction number describe those first weeks alone, "
            "and the counts hardly tell that level from the drift. Go by Rt.",
        )


def origin(result: Inference) -> Findings:
    """An estimated start or source that the first counts do not bear out."""
    outbreak = result.outbreak
    doubts, lead = [], result.draws("lead")
    if result.unknowns.start and np.quantile(lead, 0.1) > 3 * lead_guess(result.generation):
        start = moment(-np.median(lead) - result.delay, outbreak)
        doubts.append(f"{start} is {np.median(lead):.0f} {interval_name(outbreak)}s earlier")
    so_far = np.nancumsum(outbreak.counts, axis=0)
    early = so_far[np.searchsorted(so_far.sum(axis=1), 0.02 * so_far[-1].sum())]
    source = next(iter(result.posterior.source_probabilities))
    cases, people = early[source] / early.sum(), outbreak.population[source]
    if len(result.unknowns.sources or ()) > 1 and cases < people / outbreak.population.sum() / 2:
        doubts.append(f"{outbreak.names[source]} has {percent(cases)} of the early cases")
    if doubts:
        yield Finding(
            "doubtful origin",
            False,
            f"The first counts do not bear out the estimated origin: {', and '.join(doubts)}. The "
            "model may be using it to make up for a poor fit, so it is no evidence of when or "
            "where the outbreak began. Give --start and --source if you know them.",
        )


def noise(result: Inference) -> Findings:
    """Noise terms so large that they, and not the model, follow the data."""
    # White noise with a CV of s over one interval has s sqrt(eta) over an infectious period.
    per_period = np.sqrt(result.draws("eta"))
    sizes = {
        "transmission": result.draws("site_noise") * per_period,
        "reporting": result.draws("reporting_noise"),
    }
    large = [
        f"{name} starts out varying at random by {percent(np.median(draws))}"
        for name, draws in sizes.items()
        if np.median(draws) > LARGE_NOISE and np.quantile(draws, 0.05) > 0.8 * LARGE_NOISE
    ]
    if large:
        yield Finding(
            "large noise",
            any(text.startswith("transmission") for text in large),
            f"The model follows the counts only by letting its rates wander: {'; '.join(large)}. "
            "Intervals that wide can cover the counts even where the model is wrong.",
        )


def imports(result: Inference) -> Findings:
    """Infection from outside doing the work of the neighbours."""
    share = np.median(result.imported.sum(axis=1) / result.infected.sum(axis=1))
    # Under drift, imports also stand for the links that a map lacks, which on a big one are many.
    if share > (MOSTLY_IMPORTED if result.drifts else 0.1):
        problem = (
            f"{percent(share)} of infections are put down to imports, so spread within and between "
            "the sites explains only part of the outbreak."
        )
        if result.drifts:
            problem += " Rt leaves them out, so cases can persist while it is below 1."
        yield Finding("imports", bool(share > MOSTLY_IMPORTED and not result.drifts), problem)
    expects_links = result.model.n_sites > 1 and result.settings.coupling != "none"
    if expects_links and not result.model.adjacency.nnz:
        yield Finding("no neighbours", False, "No site has a neighbour, so phi is only its prior.")
