"""The emulator: low-rank weights at the design points, kriged to any other parameters.

`Emulator.predict` is the paper's Algorithms 6 (mean) and 7 (covariance), in Appendix E.
"""

import zipfile
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from spatial_sir.emulator.design import Design
from spatial_sir.emulator.design_checks import warn_of_gaps
from spatial_sir.emulator.hosvd import Bases, Ranks
from spatial_sir.emulator.kriging import Kriging, combine, matern_ranges
from spatial_sir.model import Array
from spatial_sir.process import Solver
from spatial_sir.storage import atomic_path

FORMAT_VERSION = 1


class Prediction(NamedTuple):
    """mu_X (time, site), and Phi (time, site, L_s) with Phi Phi' = Sxx: equation (6)."""

    mean: Array
    factor: Array


class Weights(NamedTuple):
    """What an emulator gives for each of several points."""

    mean: Array  # m, (point, J_t, J_s)
    triangles: Array  # M, (point, L_t, triangle)
    rejected: Array  # (point,): whether the closure fails there


@dataclass(frozen=True, kw_only=True, eq=False)
class Emulator:
    """Made by `build_emulators`.

    Attributes:
        rejected: (K,), the design points at which the closure failed. They have no weights.
        mean_weights: m, (kept point, J_t, J_s).
        factor_weights: M, (kept point, L_t, triangle), in single precision to halve the memory.
        explained_mean: The share of the variance of mu_X that the bases hold.
        explained_covariance: The same for Sxx.
    """

    design: Design
    bases: Bases
    solver: Solver
    times: Array
    neighbours: int
    rejected: Array
    mean_weights: Array
    factor_weights: Array
    explained_mean: float
    explained_covariance: float

    @property
    def ranks(self) -> Ranks:
        return Ranks(*(basis.shape[1] for basis in vars(self.bases).values()))

    @property
    def rejected_share(self) -> float:
        return float(self.rejected.mean())

    @property
    def sources(self) -> list[int]:
        """The candidate sources at which the closure holds somewhere."""
        return list(self._kriging)

    def predict(self, theta: ArrayLike, source: int) -> Prediction:
        """The emulated moments of X at `times`."""
        mean, factor, rejected = self.weights(*self._checked(theta, source))
        if rejected[0]:
            raise ValueError(f"the moment closure fails near theta = {theta!s}")
        return Prediction(self.bases.mean(mean[0]), self.bases.factor(factor[0]))

    def nearest(self, theta: ArrayLike, source: int) -> Array:
        """The indices in the design of the points that a prediction is kriged from."""
        thetas, _ = self._checked(theta, source)
        rows = self._kriging[source].weights(thetas / self._range)[0]
        return np.flatnonzero(~self.rejected)[rows[0]]

    def _checked(self, theta: ArrayLike, source: int) -> tuple[Array, Array]:
        theta, (lower, upper) = np.asarray(theta, dtype=float), self.design.bounds.T
        if theta.shape != lower.shape or not ((lower <= theta) & (theta <= upper)).all():
            raise ValueError(f"theta = {theta} is outside the design, {lower} to {upper}")
        if source not in self._kriging:
            raise ValueError(f"source {source} is not among the design's, {self.sources}")
        return theta[None], np.array([source])

    def weights(self, thetas: Array, sources: Array, factors: bool = True) -> Weights:
        """Kriged at each theta and source, unchecked; M is left empty without `factors`.

        A point counts as rejected if the design point nearest to it is.
        """
        targets = thetas / self._range
        rows = np.zeros((len(thetas), self.neighbours), dtype=np.int64)
        weights, rejected = np.zeros(rows.shape), np.zeros(len(thetas), dtype=bool)
        distinct = set(sources.tolist())
        for source in distinct:
            # A slice is much quicker than a mask, and the sources are nearly always the same.
            these = slice(None) if len(distinct) == 1 else sources == source
            kriging = self._kriging[source]
            used = slice(kriging.neighbours)
            rows[these, used], distance, weights[these, used] = kriging.weights(targets[these])
            if source in self._rejected_trees:
                reach = distance[:, 0].max()
                tree = self._rejected_trees[source]
                to_rejected = tree.query(targets[these], distance_upper_bound=reach)[0]
                rejected[these] = to_rejected < distance[:, 0]
        mean = combine(self.mean_weights, rows, weights)
        if not factors:
            return Weights(mean, np.empty((len(mean), 0, 0)), rejected)
        return Weights(mean, combine(self.factor_weights, rows, weights), rejected)

    @cached_property
    def _range(self) -> Array:
        return matern_ranges(self.design.theta)

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        """The points, in ranges, and the sources that the rows of the weights belong to."""
        return self.design.theta[~self.rejected] / self._range, self.design.source[~self.rejected]

    @cached_property
    def _kriging(self) -> dict[int, Kriging]:
        points, source = self._kept
        return {
            int(site): Kriging(points, np.flatnonzero(source == site), self.neighbours)
            for site in np.unique(source)
        }

    @cached_property
    def _rejected_trees(self) -> dict[int, KDTree]:
        points, source = self.design.theta[self.rejected], self.design.source[self.rejected]
        return {int(s): KDTree(points[source == s] / self._range) for s in np.unique(source)}

    def save(self, path: str | Path) -> None:
        """Write a NumPy .npz archive of plain arrays."""
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _RECORDS:
                arrays |= {f"{field.name}.{name}": part for name, part in vars(value).items()}
            else:
                arrays[field.name] = value
        with atomic_path(path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: str | Path) -> "Emulator":
        """Read what `save` wrote."""
        try:
            with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as archive:
                stored: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in archive.items()}
            version = stored.pop("format_version")
            if version == FORMAT_VERSION:
                for name, record in _RECORDS.items():
                    parts = [stored.pop(f"{name}.{field.name}") for field in fields(record)]
                    stored[name] = record(*parts)
                emulator = cls(**stored)
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged or is not an emulator; build it again") from error
        if version != FORMAT_VERSION:
            raise ValueError(f"{path} has format version {version}; upgrade spatial-sir to read it")
        warn_of_gaps(emulator.design, emulator.neighbours)
        return emulator


_RECORDS: dict[str, Any] = {"design": Design, "bases": Bases, "solver": Solver}
