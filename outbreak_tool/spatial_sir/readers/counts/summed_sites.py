"""Sites that are the sums of others: a nation, or a region."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from ...model import Array
from ..options import some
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
    most_misfit = UNPLACED if excess.min() >= 0 else 3 * NEARLY
    is_near = is_telling and has_all_people and misfit <= most_misfit
    neighbours = np.diff((adjacency + adjacency.T).tocsr().indptr)
    is_apart = neighbours[whole] == 0 or neighbours[whole] == len(labels) - 1 > 3
    is_noiseless = np.abs(excess).sum() < NOISELESS * np.sqrt(2 * own).sum() and len(excess) > 4
    if is_national := is_near and (is_apart or is_noiseless):
        sums.setdefault(whole, rest)
    if sums:
        first, *others = sorted(sums, key=lambda site: site != whole)
        name, also = labels[first], tuple(labels[site] for site in others)
        problem = f"{name!r} is {'nearly ' if is_national and misfit else ''}the sum of "
        problem += f"{some(labels[site] for site in sums[first])}, in population and in every "
        problem += f"interval. As a total it {TWICE}."
        offers = [offer("the sum is not wanted", ignore=(name, *also))]
        offers += [offer("the results are to include it", is_national, total=name, ignore=also)]
        if is_national or not neighbours[list(sums)].any():
            raise table.error(problem, offers=offers)
        table.note(str(Stop(problem, offers)))
        return
    by_cases = is_near or (is_telling and misfit <= NEARLY / 2)
    if by_cases or (len(labels) > 3 and abs(population.sum() / population.max() - 2) < NEARLY / 5):
        site, what = (whole, "cases") if by_cases else (population.argmax(), "people")
        name = labels[site]
        problem = f"{name!r} has about as many {what} as all other sites together."
        table.note(str(Stop(problem, [offer("it is their total", total=name)])))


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
