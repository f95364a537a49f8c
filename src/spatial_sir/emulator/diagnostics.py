"""How far an emulator can be trusted.

The cross-validation is that of the paper's Appendix D.1, and the variogram that of its Section 3.3.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spatial_sir.emulator.design_checks import warn_of_gaps
from spatial_sir.emulator.emulator import Emulator
from spatial_sir.emulator.kriging import Kriging, combine, matern
from spatial_sir.model import Array, Model, Seed
from spatial_sir.process.forward import fades_out, solve_many


def noise_errors(
    emulator: Emulator, model: Model, theta: ArrayLike, *, nu: float, source: int | None = None
) -> Array:
    """For each theta (point, parameter), the worst error in an expected count, in noise SDs.

    This is the diagnostic that matters, since the data see differences of X and not X itself.
    The SD of a count with mean m is sqrt(nu m), with m taken as at least 1. NaN marks a theta at
    which the closure fails.
    """
    thetas = np.atleast_2d(np.asarray(theta, dtype=float))
    site = model.source if source is None else source
    errors = np.full(len(thetas), np.nan)
    for start in range(0, len(thetas), 8):
        batch = thetas[start : start + 8]
        sources = np.concatenate([emulator._checked(point, site)[1] for point in batch])
        solved = solve_many(
            model, batch, sources, emulator.times, emulator.solver, kept=model.n_sites
        )[0]
        weights, _, rejected = emulator.weights(batch, sources)
        holds = np.flatnonzero(~(rejected | fades_out(solved)))
        exact, emulated = (
            -np.diff(mean[holds], axis=1) * model.reporting_rate
            for mean in (solved, emulator.bases.mean(weights))
        )
        scaled = np.abs(emulated - exact) / np.sqrt(nu * np.maximum(exact, 1))
        errors[start + holds] = scaled.max(axis=(1, 2))
    return errors


def cross_validate(
    emulator: Emulator, *, seed: Seed, folds: int = 5, size: int = 500
) -> pd.DataFrame:
    """Krige up to `size` points of each fold from the other folds, keeping the bases.

    One row a fold: the root mean square error in an entry of mu_X and of Phi, in people, and the
    share explained of their variance over the design. The bases are orthonormal, so errors in
    the weights are errors in the low-rank moments. A repeated point counts once. Errors in a gap
    of the design cannot show here, so such a gap gets a warning.
    """
    warn_of_gaps(emulator.design, emulator.neighbours)
    points, source = emulator._kept
    distinct = np.sort(np.concatenate([kriging.rows for kriging in emulator._kriging.values()]))
    fold_of = np.full(len(points), -1)  # each source is dealt evenly among the folds
    order = np.lexsort([np.random.default_rng(seed).random(len(distinct)), source[distinct]])
    fold_of[distinct[order]] = np.arange(len(distinct)) % folds
    cells = len(emulator.times) * len(emulator.bases.mean_space)
    moments = {
        "mean": (emulator.mean_weights, cells),
        "factor": (emulator.factor_weights, cells * emulator.ranks.cov_space),
    }
    table = []
    for fold in range(folds):
        held_out, row = np.flatnonzero(fold_of == fold)[:size], {"fold": fold + 1.0}
        errors: dict[str, list[Array]] = {name: [] for name in moments}
        for site in np.unique(source[held_out]):
            targets = held_out[source[held_out] == site]
            training = distinct[(fold_of[distinct] != fold) & (source[distinct] == site)]
            rows, _, weights = Kriging(points, training, emulator.neighbours).weights(
                points[targets]
            )
            for name, (values, _) in moments.items():
                errors[name].append(combine(values, rows, weights) - values[targets])
        for name, (values, entries) in moments.items():
            squared = np.sum(np.concatenate(errors[name]) ** 2) / len(held_out)
            row[f"{name}_rmse"] = np.sqrt(squared / entries)
            row[f"{name}_explained"] = 1 - squared / values[held_out].var(axis=0, dtype=float).sum()
        table.append(row)
    return pd.DataFrame(table).astype({"fold": int})


def variogram(emulator: Emulator, *, seed: Seed, bins: int = 20) -> pd.DataFrame:
    """The semivariance of the mean weights, as a share of their variance, against distance.

    Distance is in ranges, within the first source. `matern` is the curve that kriging assumes.
    """
    rng = np.random.default_rng(seed)
    points, source = emulator._kept
    a, b = rng.choice(np.flatnonzero(source == emulator.sources[0]), size=(2, 20_000))
    a, b = a[a != b], b[a != b]
    distance = np.linalg.norm(points[a] - points[b], axis=1)
    halves = 0.5 * np.sum((emulator.mean_weights[a] - emulator.mean_weights[b]) ** 2, axis=(1, 2))
    pairs = pd.DataFrame({"distance": distance, "semivariance": halves / halves.mean()})
    pairs = pairs[pairs.distance < np.quantile(distance, 0.9)]
    table = pairs.groupby(pd.cut(pairs.distance, bins), observed=True).mean()
    return table.reset_index(drop=True).assign(matern=[1 - matern(d) for d in table.distance])
