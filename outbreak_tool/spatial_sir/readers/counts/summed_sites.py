"""Sites that are the sums of others: a nation, or a region."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from ...model import Array
from ..options import quoted, some
from ..places.sites import Sites
from ..remedies import Stop, offer
from ..tables.table import Table
from .strata import FEWEST_CASES, NEARLY, NOISELESS, TWICE

UNPLACED = 0.4  # the most of a nation's cases that may be at none of its sites
LARGEST_SITES = 100  # those that are tried as sums of other sites


def check_sites(table: Table, sites: Sites, counts: Array, adjacency: sparse.csr_array) -> None:
    """Refuse a site that is the sum of others, and note one that may be. `counts` is (time, site).

    A true site can have half the people and about half the cases. But it has some neighbours and
    not all, and its counts differ from the others' sum by at least their noise.
    """
    labels, population, cases = sites.labels, sites.population, np.nan_to_num(counts)
    sums = dict(_exact_sums(cases, population, sites.columns))
    # The whole map, allowing for cases of unknown place and for populations of another year.
    whole = int(cases.sum(axis=0).argmax())
    rest = np.setdiff1d(np.arange(len(labels)), [whole, *sums])
    own = cases[:, whole]
    excess = (own - cases[:, rest].sum(axis=1))[~np.isnan(counts[:, whole])]
    misfit = np.abs(excess).sum() / own.sum()
    has_all_people = abs(population[rest].sum() / population[whole] - 1) < NEARLY
    is_telling = own.sum() >= FEWEST_CASES and cases[:, rest].any(axis=0).sum() > 1
    is_near = (
        is_telling and has_all_people and misfit <= (UNPLACED if excess.min() >= 0 else 3 * NEARLY)
    )
    neighbours = np.diff((adjacency + adjacency.T).tocsr().indptr)
    is_apart = neighbours[whole] == 0 or neighbours[whole] == len(labels) - 1 > 3
    is_noiseless = np.abs(excess).sum() < NOISELESS * np.sqrt(2 * own).sum() and len(excess) > 4
    if is_national := is_near and (is_apart or is_noiseless):
        sums.setdefault(whole, rest)
    if sums:
        first, *others = sorted(sums, key=lambda site: site != whole)
        nearly, rest_of = (
            "nearly " * bool(is_national and misfit > 0),
            tuple(labels[s] for s in others),
        )
        problem = (
            f"{labels[first]!r} is {nearly}the sum of {some(labels[s] for s in sums[first])}, "
        )
        problem += f"in population and in every interval. As a total it {TWICE}."
        offers = [offer("the sum is not wanted", ignore=(labels[first], *rest_of))]
        if is_national:
            offers.append(
                offer("the results are to include it", total=labels[first], ignore=rest_of)
            )
        if is_national or not neighbours[list(sums)].any():
            raise table.error(problem, offers=offers)
        table.note(str(Stop(problem, offers)))
    elif is_near or (is_telling and misfit <= NEARLY / 2):
        _note_sum(table, labels[whole], "cases")
    elif len(labels) > 3 and abs(population.sum() / population.max() - 2) < NEARLY / 5:
        _note_sum(table, labels[population.argmax()], "people")


def _note_sum(table: Table, label: str, what: str) -> None:
    table.note(
        f"{label!r} has about as many {what} as all other sites together. If it is their total, "
        f"give --total {quoted(label)} or --ignore {quoted(label)}."
    )


def _exact_sums(
    cases: Array, population: Array, columns: pd.DataFrame
) -> Iterator[tuple[int, Array]]:
    """Sites, each with those of which it is the sum in people and in every interval.

    The parts of a region stand together in the site table, as it is or sorted by some column.
    Each site gets one number that adds up as its counts do, so that a run is found by bisection.
    """
    weights = np.random.default_rng(0).integers(1, 1000, len(cases))
    key = np.rint(population) + weights @ cases
    orders = [np.arange(len(key)), *np.argsort(columns.to_numpy()[:, :8].T, kind="stable")]
    for site in np.argsort(-population, kind="stable")[:LARGEST_SITES]:
        for order in orders if cases[:, site].sum() >= FEWEST_CASES else ():
            order = order[key[order] < key[site]]
            running = np.concatenate([[0], np.cumsum(key[order])])
            end = np.searchsorted(running, running + key[site]).clip(max=len(order))
            starts = np.flatnonzero(running[end] == running + key[site])[:5]
            runs = (order[start : end[start]] for start in starts)
            exact = (run for run in runs if (cases[:, run].sum(axis=1) == cases[:, site]).all())
            parts = next((run for run in exact if cases[:, run].any(axis=0).sum() > 1), None)
            if parts is not None:
                yield int(site), parts
                break
