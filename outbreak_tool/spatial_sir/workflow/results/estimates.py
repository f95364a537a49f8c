"""The parameters and what follows from them, in words."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.posterior.first_weeks import first_intervals
from spatial_sir.filter.unknowns import DECLARED, STEADY_TREND
from spatial_sir.model import Array
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.results.effects import ASSOCIATION, effects
from spatial_sir.workflow.units import duration, figure, interval_name, moment, percent, when

MEANINGS = {
    "beta": "transmission within a site, per {interval}",
    "beta0": "log of transmission per {interval} within a site of average covariates",
    "phi": "transmission to each neighbour, per {interval}",
    "reporting_spread": "SD of the sites' logit reporting rates",
} | {unknown.name: unknown.meaning for unknown in DECLARED if not unknown.nuisance}
# These say how things vary, not how infection spreads, so the printed summary leaves them out.
DRIFT_MEANINGS = {unknown.name: unknown.meaning for unknown in DECLARED if unknown.nuisance}
DRIFT_MEANINGS[STEADY_TREND] = "change in log transmission per {interval}, beside the covariates'"

ENOUGH_CASES = 50  # in the first interval, to show that earlier ones were missed
ALIKE = 0.05  # R0 and the first Rt need no explaining if they differ by a smaller share
LIKELIEST, SUREST = 0.5, 0.95  # chances of a source: to be named as such, and the most stated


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
    else:
        for name in ("site_noise", "reporting_noise"):
            words[name] += ", at the start"
    for j, name in enumerate(result.outbreak.covariates.columns, 1):
        words[f"beta{j}"] = f"change in log transmission for one SD more {name}"
    for name in result.outbreak.time_covariates or {}:
        words[f"effect_{name}"] = f"change in log transmission for one unit more {name}"
    return words


def estimates(result: Inference) -> list[Estimate]:
    """Each value is a median with its 95% interval."""
    return [*_identified(result), *_transmission(result), *_size(result), *_origin(result)]


def _spread(draws: Array, show: Callable[[float], str] = figure) -> str:
    return "{} ({} to {})".format(*map(show, interval(draws.ravel())))


def _first_rt(result: Inference) -> tuple[range, Array]:
    """The first intervals, and the mean Rt over them, (draw,)."""
    # The fit starts from the first interval, so growth shows from the second.
    early = range(1, first_intervals(result.outbreak.counts, result.generation)[0])
    return early, result.reproduction[:, early].mean(axis=1)


def _identified(result: Inference) -> list[Estimate]:
    """What the counts pin down, however the rates trade off against the drift."""
    outbreak, model = result.outbreak, result.model
    early, first = _first_rt(result)
    rows = [
        Estimate(
            "Reproduction number at first",
            _spread(first),
            f"Rt: how many people one case infected, on average over {when(outbreak, early)}. It "
            "depends on the generation time.",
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
    if abs(np.median(average) / np.median(_first_rt(result)[1]) - 1) > ALIKE:
        text += (
            " It differs from Rt at first because it leaves out the immunity built up by then, "
            "covers the first interval too, and weighs sites by their people, not their cases."
        )
    rows = [Estimate("Basic reproduction number", _spread(average), text)]
    if "gravity_power" in draws:
        text = "Spread to a site twice as far away is smaller by 2 to this power."
        rows.append(Estimate("Power of distance", _spread(draws["gravity_power"]), text))
    for j, (name, column) in enumerate(outbreak.covariates.items(), 1):
        change = _spread(np.expm1(draws[f"beta{j}"]), "{:+.1%}".format)
        text = (
            f"The change in transmission within a site whose {name} is one SD "
            f"({figure(column.std())}) higher. {ASSOCIATION}"
        )
        if np.prod(interval(draws[f"beta{j}"].ravel())[1:]) < 0:
            text += " The counts do not show which way it goes."
        rows.append(Estimate(f"Effect of {name}", change, text))
    for name, change, condition, doubt in effects(result):
        text = f"The change in transmission {condition}. {ASSOCIATION} {doubt}"
        rows.append(Estimate(f"Effect of {name}", change, text.strip()))
    if "eta" in draws:
        period = _spread(1 / draws["eta"], partial(duration, outbreak=outbreak))
        rows.append(Estimate("Infectious period", period, "The mean."))
    return rows


def infected_in_words(result: Inference) -> str:
    """The answer to "How many were infected?"."""
    middle, low, high = (percent(share, 3) for share in result.attack_rates[0])
    people = "of the population" + (", counting repeat infections" if result.wanes else "")
    if not result.scale_unknown:
        return f"{middle} ({low} to {high}) {people}, if the reporting rate given is right."
    text = f"Anywhere from {low} to {high} {people}. The first is the reported cases alone. "
    if "reporting_rate" not in result.posterior.draws:
        text += "The emulator holds the reporting rate at one value, so the second may be too low."
    elif not result.credits_immunity:
        text += (
            "These counts cannot tell a change in transmission from growing immunity. If they are "
            "admissions or deaths, far more may have been infected."
        )
    elif result.wanes:
        text += (
            f"It is about {middle} if immunity ends each wave and wanes before the next, but "
            "seasons can do the same."
        )
    else:
        text += (
            f"It is about {middle} if immunity alone slowed the outbreak, but measures and changes "
            "in behaviour can look just the same."
        )
    return f"{text} If a serosurvey tells you the share reported, give --reporting-rate."


def _size(result: Inference) -> list[Estimate]:
    share, text = partial(percent, digits=3), "The share of the population, reported or not."
    middle, low, high = map(share, result.attack_rates[0])
    if result.wanes:
        text += " Repeat infections count too."
    if not result.scale_unknown:
        text += " It rests on the reporting rate given."
        return [Estimate("Infected by the end", f"{middle} ({low} to {high})", text)]
    infected = Estimate(
        "Infected by the end", f"{low} to {high}", f"{text} The lower end is the cases alone."
    )
    if (rate := result.posterior.draws.get("reporting_rate")) is None:  # the emulator fixed it
        return [infected]
    reason = "The counts cannot tell a change in transmission from growing immunity."
    if result.credits_immunity:
        reason += f" If immunity alone slowed the outbreak, it is {_spread(rate, share)}."
    else:
        reason += " The lower end owes much to the prior."
    return [
        infected,
        Estimate("Infections reported", f"{share(interval(rate.ravel())[1])} to 100%", reason),
    ]


def _source_chance(chance: float) -> str:
    """The model knows only its own routes and even reporting, which cannot bear out certainty."""
    return f"over {SUREST:.0%}" if chance > SUREST else f"{chance:.0%}"


def _under_way(result: Inference) -> bool:
    """Whether the counts begin too late to show the first cases, wherever those were."""
    return bool(np.nansum(result.outbreak.counts[0]) >= ENOUGH_CASES)


def source_in_words(result: Inference) -> str:
    """What the first counts show of where the outbreak began; empty if that is not in question."""
    if len(result.unknowns.sources or ()) < 2:
        return ""
    if not result.single_source:
        return "No single source explains the first counts."
    site, chance = next(iter(result.posterior.source_probabilities.items()))
    if chance < LIKELIEST:
        return "No site stands out as the source."
    name = result.outbreak.names[site]
    if _under_way(result):
        return (
            f"The first counts point to {name}, but the outbreak was under way by then, and may "
            "have begun elsewhere."
        )
    return (
        f"The likeliest source is {name} ({_source_chance(chance)}), if it began at one site and "
        "no earlier cases were missed."
    )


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
        named = [(outbreak.names[i], p) for i, p in likeliest if p >= 1 - SUREST]
        names = ", ".join(
            name if _under_way(result) else f"{name} ({_source_chance(p)})" for name, p in named
        )
        rows.append(Estimate("Source", names or "No site stands out", source_in_words(result)))
    return rows
