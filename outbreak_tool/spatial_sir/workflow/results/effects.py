"""What the covariates in time do to transmission and to the forecast, in words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatial_sir.readers.options import some
from spatial_sir.workflow.fits.inferred import Inference, interval
from spatial_sir.workflow.fits.time_covariates import varying
from spatial_sir.workflow.units import figure, starts, when

MOSTLY_TREND = 0.8  # of a column's variance
ASSOCIATION = "It is an association, not a cause."


class Effect(NamedTuple):
    """The `change` in transmission, with its interval, `when` the column is as that says."""

    name: str
    change: str
    when: str
    doubt: str


def effects(result: Inference) -> list[Effect]:
    frames = result.outbreak.time_covariates or {}
    return [_effect(result, name, frames[name]) for name in varying(result.outbreak)]


def _effect(result: Inference, name: str, frame: pd.DataFrame) -> Effect:
    values = frame.reindex(result.outbreak.times).dropna().to_numpy()
    # A 0/1 column is in between in the intervals in which it changes.
    is_switch = (values.min(), values.max()) == (0, 1) and np.isin(values, (0, 1)).mean() > 0.5
    step = 1.0 if is_switch else float(figure(values.std(), 1).replace(",", ""))
    limits = np.expm1(step * interval(result.posterior.draws[f"effect_{name}"].ravel()))
    time = np.arange(len(values)) - (len(values) - 1) / 2
    trend = (time @ values.mean(axis=1)) ** 2 / (time @ time) / len(values)
    doubts = []
    if limits[1] < 0 < limits[2]:
        doubts.append("The counts do not show that it has any effect.")
    if trend > MOSTLY_TREND * values.var():
        doubts.append("It mostly follows a steady trend, as many other things do.")
    return Effect(
        name,
        "{:+.1%} ({:+.1%} to {:+.1%})".format(*limits),
        f"when {name} is {'1, not 0' if is_switch else f'{figure(step)} higher'}",
        " ".join(doubts),
    )


def drivers_in_words(result: Inference) -> str:
    """The answer to "What drives transmission?"; empty if no covariate in time was given."""
    found = effects(result)
    sentences = [f"It changes by {e.change} {e.when}. {e.doubt}".strip() for e in found]
    if found:
        sentences.append(ASSOCIATION.replace("It", "Each") if found[1:] else ASSOCIATION)
    if flat := [
        n for n in result.outbreak.time_covariates or {} if n not in {e.name for e in found}
    ]:
        sentences.append(
            f"Left out, having no change during the counts from which to learn: {some(flat)}. For "
            "a measure that is only planned, see spatial-sir project."
        )
    return " ".join(sentences)


def future_in_words(result: Inference, horizon: int) -> str:
    """What a forecast of so many intervals takes the covariates in time to be."""
    outbreak, ways = result.outbreak, dict[str, list[str]]()
    future = starts(outbreak, horizon)[-horizon:]
    for name in varying(outbreak):
        known = future.isin((outbreak.time_covariates or {})[name].index)
        way = "as the file gives it"
        if not known.any():
            way = f"held at its last value, that of {when(outbreak, [-1])}"
        elif not known.all():
            way += f" up to {future[known].astype(str)[-1]}, and then held at that last value"
        ways.setdefault(way, []).append(name)
    return "".join(
        f" The forecast takes {'each of ' * (len(names) > 1)}{some(names)} {way}."
        for way, names in ways.items()
    )
