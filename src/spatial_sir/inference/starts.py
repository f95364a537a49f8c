"""Starting values that come from the data."""

import numpy as np

from spatial_sir.model import Array, Model


def plausible_thetas(model: Model, counts: Array, lead: float) -> Array:
    """24 values of theta (point, parameter), over a range of growth rates and spatial shares.

    Early on, an outbreak grows at about beta + phi * (mean degree) - eta. The range is centred
    on the growth that would take the first infectious to the peak of the counts on time.
    A latent period L slows it, so growth r takes 1 + r L times as much transmission.
    """
    infections = np.nansum(counts / model.reporting_rate, axis=1)
    peak_infectious = infections.max() / max(model.eta, 1 / len(counts))
    rise = np.log(max(peak_infectious / model.initial_infectious, np.e))  # type: ignore[misc]
    growth = rise / (lead + infections.argmax() + 1) * np.array([0.4, 0.7, 1, 1.3, 1.8, 2.6])
    degree = max(model.adjacency.sum() / model.n_sites, 1e-9) if model.adjacency.nnz else 1.0
    needed = (growth + model.eta) * (1 + growth * model.latent_period)
    total, share = (a.ravel() for a in np.meshgrid(needed, [0.03, 0.2, 0.45, 0.75]))
    thetas = np.zeros((len(total), len(model.parameter_names)))
    beta = total * (1 - share)
    thetas[:, 0] = beta if model.covariates is None else np.log(beta)
    thetas[:, -1] = total * share / degree
    return thetas
