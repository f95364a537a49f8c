"""Passes of the library's filter at given parameters, in the form that tests compare."""

from typing import NamedTuple

import numpy as np

from spatial_sir.filter.history import History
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
    """From `twins.filter_values`."""
    rest = {name: v for name, v in values.items() if name not in model.parameter_names}
    return Parameters(theta=stacked_theta(model, values), **rest)


def recorded(counts, model, values, step, *, block_size=60, normals=0.0, **options):
    """The log-likelihood's terms (point, time, site + 1), and the History."""
    passes, p = Filter(counts, model, block_size=block_size, **options), parameters(model, values)
    normals = np.broadcast_to(normals, (len(p.theta), passes.times, FACTORS))
    done = passes.run(lambda one: one, p, step, normals=normals)
    history = History(*map(np.concatenate, zip(*(one.history for one in done), strict=True)))
    terms = np.concatenate([one.log_likelihood for one in done])
    return terms[..., [*np.argsort(passes.order), -1]], history


def run_filter(counts, model, values, step, **options):
    """A pass without drift."""
    terms, h = recorded(counts, model, values, step, **options)
    return FilterPass(terms[..., :-1], h.mean, h.variance, h.susceptible, h.infectious)
