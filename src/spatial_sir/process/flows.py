"""A model's flows as arrays, which the general solver and simulator share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spatial_sir.model import Array, Infection, Model


class Flows(NamedTuple):
    """Channel c = flow * sites + site has events at rate Z[origin[c]] (constant[c] + (W Z)[c]).

    Z stacks the compartments, each over all sites. Row c of W is `start[c]:start[c + 1]` of
    `column` and `weight`, and is empty for a transition.
    """

    origin: Array
    constant: Array
    start: Array
    column: Array
    weight: Array


def flow_table(model: Model, theta: Array, names: Sequence[str]) -> Flows:
    """For Z made of `names`. `constant` and `weight` have the leading axes of theta."""
    n, flows, rates = model.n_sites, model.declaration.flows, model.rates(theta)
    sites, links = np.arange(n), model.adjacency
    linked = np.repeat(sites, np.diff(links.indptr))
    constant = np.zeros((*theta.shape[:-1], len(flows) * n))
    rows, columns, weights = [], [], []
    for f, flow in enumerate(flows):
        if not isinstance(flow, Infection):
            constant[..., f * n + sites] = rates[flow.rate]
            continue
        routes = [(sites, sites, 1.0), (linked, links.indices, links.data)]  # within, between
        for rate, (site, other, strength) in zip(flow.rates, routes, strict=False):
            rows.append(f * n + site)
            columns.append(names.index(flow.by) * n + other)
            weights.append(rates[rate][..., site] * strength / model.population[site])
    row = np.concatenate(rows)
    order = np.argsort(row, kind="stable")
    return Flows(
        positions([flow.origin for flow in flows], names, n),
        constant,
        np.searchsorted(row[order], np.arange(len(flows) * n + 1)).astype(np.uint64),
        np.concatenate(columns)[order].astype(np.uint64),
        np.concatenate(weights, axis=-1)[..., order],
    )


def positions(wanted: Sequence[str], names: Sequence[str], n: int) -> Array:
    """The indices in Z of each wanted compartment at each of n sites."""
    firsts = [names.index(name) * n for name in wanted]
    return np.add.outer(firsts, np.arange(n)).ravel().astype(np.uint64)


def first_state(model: Model, sources: Array, names: Sequence[str]) -> Array:
    """Z at time 0, (source, name, site)."""
    declared = model.declaration
    seeds = np.where(sources[:, None] == np.arange(model.n_sites), model.initial_infectious, 0)
    if len(crowded := np.argwhere(seeds > model.population)):
        raise ValueError(
            f"site {crowded[0, 1]} has fewer people than initial_infectious: lower that number, "
            "or drop the site from the sources"
        )
    state = {**(model.initial or {}), declared.names[0]: model.population - seeds}
    state[declared.seeded] = state.get(declared.seeded, 0) + seeds
    return np.stack([state.get(name, 0) + np.zeros(seeds.shape) for name in names], axis=1)
