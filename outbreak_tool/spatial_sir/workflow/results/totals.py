"""Sums over sites: each group of `--group-column`, and the whole map of `--total`."""

import numpy as np

from spatial_sir.model import Array
from spatial_sir.readers import Outbreak

Totals = dict[str, Array]  # the positions of each one's sites, by its label


def groups_of(outbreak: Outbreak) -> Totals:
    """In the site table's order. A state named like its capital is told from it by `(total)`."""
    groups, taken = np.array(outbreak.groups or (), dtype=object), {*outbreak.sites, outbreak.total}
    return {
        f"{label} (total)" if label in taken else label: np.flatnonzero(groups == label)
        for label in dict.fromkeys(groups)
    }


def totals_of(outbreak: Outbreak) -> Totals:
    """The groups, and then the total of all sites, as far as they were asked for."""
    totals = groups_of(outbreak)
    if outbreak.total is not None:
        totals[outbreak.total] = np.arange(len(outbreak.sites))
    return totals


def summed(values: Array, totals: Totals) -> Array:
    """From (..., site) to (..., total). A sum is NaN if any of its sites is."""
    sums = np.empty((*values.shape[:-1], len(totals)))
    for j, sites in enumerate(totals.values()):
        sums[..., j] = values[..., sites].sum(axis=-1)
    return sums


def with_totals(values: Array, outbreak: Outbreak) -> Array:
    """From (..., site) to (..., location): the sites, and then their `totals_of`."""
    return np.concatenate([values, summed(values, totals_of(outbreak))], axis=-1)
