"""Passes of the library's filter at given parameters, in the form that tests compare."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from spatial_sir.filter.parameters import Parameters
from spatial_sir.filter.runs import Filter
from spatial_sir.filter.state import FACTORS
from spatial_sir.model import stacked_theta


class FilterPass(NamedTuple):
    """Each field is (point, time, site)."""

    log_likelihood: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    susceptible: np.ndarray
    infectious: np.ndarray


def parameters(model, values):
    """From `twin_constant_filter.filter_values`."""
    rest = {name: v for name, v in values.items() if name not in model.parameter_names}
    return Parameters(theta=stacked_theta(model, values), **rest)


def recorded(counts, model, values, step, *, block_size=60, **options):
    """The log-likelihood's terms (point, time, site + 1), and by name all that is recorded.

    The common factors follow their mean given all the counts.
    """
    filter, p = Filter(counts, model, block_size=block_size, **options), parameters(model, values)
    normals = np.zeros((len(p.theta), filter.times, FACTORS))
    done = filter.run(lambda one: one, p, step, predict=True, normals=normals)
    records = [one.predictions._asdict() | one.filtered._asdict() for one in done]
    history = {name: np.concatenate([record[name] for record in records]) for name in records[0]}
    terms = np.concatenate([one.log_likelihood for one in done])
    return terms[..., [*np.argsort(filter.order), -1]], SimpleNamespace(**history)


def run_filter(counts, model, values, step, **options):
    """A pass without drift."""
    terms, h = recorded(counts, model, values, step, **options)
    return FilterPass(terms[..., :-1], h.mean, h.variance, h.susceptible, h.infectious)
