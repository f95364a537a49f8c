"""What the counts say of growth by themselves, as a test of what the model makes of them."""

import numpy as np

from spatial_sir.model import Array
from spatial_sir.workflow.fits.inferred import Inference

PASSING_SD = 0.05  # of the log of a count, however large: reporting is never quite even
# Where a fit's nu is above this, it is the noise of the largest sites, and says little of the rest.
ROUGHEST_SITE = 10.0


def change(result: Inference, width: int, *, by_site: bool, end: int = 0) -> tuple[Array, Array]:
    """The log ratio of the cases in `width` intervals to those in the `width` before, and its SD.

    They end `end` intervals before the last. Reporting is evened out, and only cells with a count
    in both are compared. With no such cell, the ratio is 1. The results are (site,) or scalars.
    """
    surveillance, stop = result.surveillance, len(result.outbreak.times) - end
    width = min(width, stop // 2)
    times, axes = slice(stop - 2 * width, stop), 1 if by_site else (1, 2)
    shape = 2, width, result.model.n_sites
    counts = surveillance.counts[times].reshape(shape)
    share = surveillance.reporting.share[times].reshape(shape)
    both = ~np.isnan(counts).any(axis=0)
    # One factor for each site and half, or a count with a tiny share would outweigh the rest.
    share = ((share * both).sum(axis=1, keepdims=True) + 1e-9) / (both.sum(axis=0) + 1e-9)
    evened = np.sum(counts / share, axis=axes, where=both) + 1
    variance = (np.sum(counts / share**2, axis=axes, where=both) + 1) / evened**2
    error = surveillance.reporting.shared_sd[times]
    if surveillance.completeness is not None:
        error = np.maximum(error, surveillance.completeness.shared_sd[times])
    shared = 2 * PASSING_SD**2 + error.max(initial=0) ** 2
    nu = min(np.median(result.draws("nu")), ROUGHEST_SITE if by_site else np.inf)
    sd = np.sqrt(nu * variance.sum(axis=0) + shared)
    return np.log(evened[1] / evened[0]), sd
