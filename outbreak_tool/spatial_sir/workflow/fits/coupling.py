"""The links between sites, and whether they can carry infection to every case."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatial_sir.gravity import USUAL_POWER, Gravity
from spatial_sir.model import Array
from spatial_sir.readers import InputError, Outbreak
from spatial_sir.readers.options import some


def links(outbreak: Outbreak, coupling: str) -> tuple[sparse.csr_array, Gravity | None]:
    """The model's adjacency, and the gravity law behind it if there is one."""
    if coupling == "neighbours":
        return outbreak.adjacency, None
    if coupling == "none":
        return sparse.csr_array(outbreak.adjacency.shape), None
    if coupling != "gravity":
        raise InputError(f"--coupling must be neighbours, gravity or none, not {coupling!r}.")
    if outbreak.positions is None:
        raise InputError(
            "--coupling gravity needs the sites' positions. Add columns longitude and latitude, in "
            "degrees, to the site table, or give --areas."
            + "".join(f" Note: {note}" for note in outbreak.notes if "positions" in note)
        )
    try:
        gravity = Gravity(outbreak.positions, outbreak.population)
    except ValueError as error:
        raise InputError(f"--coupling gravity: {error}. Use --coupling neighbours.") from None
    return gravity.adjacency(USUAL_POWER), gravity


def check_reachable(
    outbreak: Outbreak, adjacency: sparse.csr_array, starts: Array | None, remedy: str
) -> None:
    """Without imports, links must lead to every case from `starts`, or else from some one site."""
    cases, onward = np.nansum(outbreak.counts, axis=0), sparse.csr_array(adjacency.T)
    reached = _reached(onward, _best_source(onward, cases) if starts is None else starts)
    if cut_off := [outbreak.sites[i] for i in np.flatnonzero(~reached & (cases > 0))]:
        chain = "directed links leads" if outbreak.directed else "neighbours leads"
        raise InputError(
            f"There are cases in {some(cut_off)}, to which no chain of {chain} from where the "
            f"outbreak began. Either {remedy}, link these sites in --edges, or leave them out "
            "with --ignore."
        )


def _reached(onward: sparse.csr_array, starts: Array) -> Array:
    """Whether each site can be reached from `starts`; onward[k, i] is a link from k to i."""
    return np.isfinite(csgraph.dijkstra(onward, indices=starts, unweighted=True, min_only=True))


def _best_source(onward: sparse.csr_array, cases: Array) -> Array:
    """The sites of the group with most cases, among the groups that no other's cases can reach.

    A group's sites all reach one another. If any site with cases reaches all the rest, it is here.
    """
    _, group = csgraph.connected_components(onward, connection="strong")
    origin, end = onward.nonzero()
    feeding = _reached(onward, np.flatnonzero(cases))[origin] & (group[origin] != group[end])
    totals = np.bincount(group, cases)
    totals[group[end[feeding]]] = 0
    return np.flatnonzero(group == totals.argmax())
