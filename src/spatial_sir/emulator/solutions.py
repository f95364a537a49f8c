"""The forward equations' solutions over a stretch of the design, a few points at a time.

Algorithms 4 and 5 "load or run" each solution in both of their passes. Here the second loads what
the first had room to keep, and solves the rest again. The results are the same to the last bit.
"""

import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.model import Array, Model
from spatial_sir.process.forward import Solver, fades_out, solve_many

# Fixed, so that sums are taken in the same order whatever the number of workers.
STRETCH_POINTS = 256
_SCRATCH_GB = 4  # of solutions on disk, unless SPATIAL_SIR_SCRATCH_GB gives another size
_SHARE_OF_FREE_DISK = 0.25  # and never more than this

Batch = tuple[Array, Array, Array]  # which points are rejected, and mu_X and Sxx at the others


@dataclass(frozen=True)
class Stretch:
    """Points of a design, and perhaps a file for the solutions at those that are not rejected."""

    model: Model
    times: Array
    solver: Solver
    theta: Array
    source: Array
    file: Path | None = None

    def at(self, points: Array | slice) -> Self:
        return replace(self, theta=self.theta[points], source=self.source[points])

    def split(self, points: int = STRETCH_POINTS) -> list[Self]:
        return [self.at(slice(i, i + points)) for i in range(0, len(self.source), points)]

    def split_with_files(self, folder: Path) -> list[Self]:
        """`split`, with a file in `folder` for as many of the stretches as there is room for."""
        setting = os.environ.get("SPATIAL_SIR_SCRATCH_GB", str(_SCRATCH_GB))
        if not setting.isdecimal():
            raise ValueError(f"set SPATIAL_SIR_SCRATCH_GB to a whole number, not {setting!r}")
        room = min(1e9 * int(setting), _SHARE_OF_FREE_DISK * shutil.disk_usage(folder).free)
        files = room // (STRETCH_POINTS * self._record.itemsize)
        return [
            replace(stretch, file=folder / str(k) if k < files else None)
            for k, stretch in enumerate(self.split())
        ]

    def solve(self) -> Iterator[Batch]:
        everyone = self.model.population + sum((self.model.initial or {}).values())
        for part in self.split(WIDTH):
            mean, cov = solve_many(
                self.model,
                part.theta,
                part.source,
                self.times,
                self.solver,
                kept=self.model.n_sites,
            )
            # A variance cannot reach N^2; one that does has blown up before the mean shows it.
            sane = np.abs(cov.diagonal(axis1=2, axis2=3)) <= everyone**2
            rejected = fades_out(mean) | ~sane.all(axis=(1, 2))
            if rejected.any():
                mean, cov = mean[~rejected], cov[~rejected]
            yield rejected, mean, cov

    def solve_and_keep(self) -> Iterator[Batch]:
        if self.file is None or not self.file.parent.is_dir():  # as on a cluster's other machines
            yield from self.solve()
            return
        n = self.model.n_sites
        upper = np.flatnonzero(np.tri(n).T)
        with self.file.open("wb") as file:
            for rejected, mean, cov in self.solve():
                records = np.empty(len(mean), self._record)
                records["mean"] = mean
                records["upper"] = cov.reshape(*cov.shape[:2], n * n).take(upper, axis=2)
                file.write(records.data)
                yield rejected, mean, cov

    def load_or_solve(self) -> Iterator[Batch]:
        """If there is a file, this stretch must be the first of the points that were kept in it."""
        size = len(self.source) * self._record.itemsize
        if self.file is None or not self.file.exists() or self.file.stat().st_size < size:
            yield from self.solve()
            return
        n = self.model.n_sites
        place, (row, column) = np.empty((n, n), dtype=int), np.triu_indices(n)
        place[row, column] = place[column, row] = np.arange(len(row))
        with self.file.open("rb") as file:
            for part in self.split(WIDTH):
                records = np.fromfile(file, self._record, len(part.source))
                mean, cov = records["mean"].copy(), records["upper"].take(place, axis=2)
                yield np.zeros(len(records), dtype=bool), mean, cov

    @property
    def _record(self) -> np.dtype:
        """One point in a file: mu_X, and the upper triangle of Sxx."""
        times, n = len(self.times), self.model.n_sites
        return np.dtype([("mean", float, (times, n)), ("upper", float, (times, n * (n + 1) // 2))])
