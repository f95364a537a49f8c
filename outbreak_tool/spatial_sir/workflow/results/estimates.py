"""The parameters and what follows from them, in words."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.posterior.first_weeks import first_intervals
from spatial_sir.filter.unknowns import DECLARED
from spatial_sir.model import Array
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.units import duration, figure, interval_name, moment, percent, when

MEANINGS = {
    "beta": "transmission within a site, per {interval}",
    "beta0": "log of transmission per {interval} within a site of average covariates",
    "phi": "transmission to each neighbour, per {interval}",
    "reporting_spread": "SD of the sites' logit reporting rates",
} | {unknown.name: unknown.meaning for unknown in DECLARED if not unknown.nuisance}
# These say how things vary, not how infection spreads, so the printed summary leaves them out.
DRIFT_MEANINGS = {unknown.name: unknown.meaning for unknown in DECLARED if unknown.nuisance}


class Estimate(NamedTuple):
    quantity: str
    value: str
    explanation: str


def meanings(result: Inference) -> dict[str, str]:
    """What each row of the summary is."""
    unit = interval_name(result.outbreak)
    words = {name: text.format(interval=unit) for name, text in (MEANINGS | DRIFT_MEANINGS).items()}
    if result.unknowns.reporting_rate == "per_site":
        words["reporting_rate"] += ": the median of the sites' rates"
    if result.model.gravity is not None:
        words["phi"] = f"transmission to all other sites together, per {unit}"
    if result.drifts:
        for name in ("beta", "beta0", "phi"):
            words[name] += ", at first"
    for name in ("site_noise", "reporting_noise"):
        words[name] += ", as a rule" if result.drifts else ", at the start"
    for j, name in enumerate(result.outbreak.covariates.columns, 1):
        words[f"beta{j}"] = f"change in log transmission for one SD more {name}"
    return words


def estimates(result: Inference) -> list[Estimate]:
    """Each value is a median with its 95% interval."""
    return [*_identified(result), *_transmission(result), *_size(result), *_origin(result)]


def _spread(draws: Array, show: Callable[[float], str] = figure) -> str:
    return "{} ({} to {})".format(*map(show, interval(draws.ravel())))


def _identified(result: Inference) -> list[Estimate]:
    """What the counts pin down, however the rates trade off against the drift."""
    outbreak, model = result.outbreak, result.model
    # The fit starts from the first interval, so growth shows from the second.
    early = range(1, first_intervals(outbreak.counts, result.generation)[0])
    rows = [
        Estimate(
            "Reproduction number at first",
            _spread(result.reproduction[:, early].mean(axis=1)),
            f"Rt: how many people one case infected, on average over {when(outbreak, early)}. It "
            "depends on the infectious period.",
        ),
        Estimate(
            "Reproduction number at the end",
            _spread(result.reproduction[:, -1]),
            "The same under the latest conditions. Below 1, the outbreak shrinks.",
        ),
    ]
    if model.n_sites > 1:
        share = model.population / model.population.sum()
        near = result.draws("phi") * (model.adjacency.sum(axis=0) @ share)
        far = result.draws("mixing") * (1 - share @ share)  # the rest falls at home
        crossing = (near + far) / (result.draws("eta") * (result.track.basic @ share))
        text = "The share of a case's infections that cross a border, and fall in other sites."
        rows.append(Estimate("Spread between sites", _spread(crossing, percent), text))
    return rows


def _transmission(result: Inference) -> list[Estimate]:
    outbreak, draws, r0 = result.outbreak, result.posterior.draws, result.track.basic
    text = "How many people one case would have infected at first, had all been susceptible."
    lowest, highest = map(figure, np.quantile(np.median(r0, axis=0), [0, 1]))
    if lowest != highest:
        text += f" Sites range from {lowest} to {highest}."
    average = np.average(r0, axis=1, weights=result.model.population)
    rows = [Estimate("Basic reproduction number", _spread(average), text)]
    if "gravity_power" in draws:
        text = "Spread to a site twice as far away is smaller by 2 to this power."
        rows.append(Estimate("Power of distance", _spread(draws["gravity_power"]), text))
    for j, (name, column) in enumerate(outbreak.covariates.items(), 1):
        change = _spread(np.expm1(draws[f"beta{j}"]), "{:+.1%}".format)
        text = (
            f"The change in transmission within a site whose {name} is one SD "
            f"({figure(column.std())}) higher. It is an association, not a cause."
        )
        rows.append(Estimate(f"Effect of {name}", change, text))
    if "eta" in draws:
        period = _spread(1 / draws["eta"], partial(duration, outbreak=outbreak))
        rows.append(Estimate("Infectious period", period, "The mean."))
    return rows


def _size(result: Inference) -> list[Estimate]:
    share = partial(percent, digits=3)
    infected = "The share of the population, reported or not. Compare it with any serosurvey."
    reported = "Inferred from how fast the outbreak slows, so right only if immunity slowed it."
    if result.scale_unknown:
        infected = "The share of the population, reported or not. It is as open as the next row."
        reported = (
            "These counts cannot tell a change in transmission from growing immunity. Go by the "
            "interval, which owes much to the prior, and not by the median."
        )
    if result.wanes:
        infected += " Repeat infections count too. Seasons mimic waning, so it may be far out."
    rows = [Estimate("Infected by the end", _spread(result.attack_rate, share), infected)]
    if (rate := result.posterior.draws.get("reporting_rate")) is not None:
        rows.append(Estimate("Infections reported", _spread(rate, share), reported))
    return rows


def _origin(result: Inference) -> list[Estimate]:
    outbreak, draws, rows = result.outbreak, result.posterior.draws, []
    if not result.single_source:
        text = "No one site explains the first counts, as when an outbreak is already under way."
        return [Estimate("Source", "No single source", text)]
    if "lead" in draws:
        start = _spread(-draws["lead"] - result.delay, partial(moment, outbreak=outbreak))
        text = "An earlier, smaller start looks much like a later, larger one."
        rows.append(Estimate("Start", start, text))
    if "initial_infectious" in draws:
        number = _spread(draws["initial_infectious"])
        rows.append(Estimate("Infectious at the start", number, "All of them at the source."))
    if len(result.unknowns.sources or ()) > 1:
        likeliest = list(result.posterior.source_probabilities.items())[:3]
        names = ", ".join(f"{outbreak.names[i]} ({p:.0%})" for i, p in likeliest if p >= 0.005)
        text = "Where the outbreak started, if it started at one site."
        rows.append(Estimate("Source", names or "No site stands out", text))
    return rows
