"""How fast this machine is, and so how long the whole run will take on it."""

import json
import time

import joblib
import numpy as np
import runtime

from common import cache
from common.record import SECTIONS
from spatial_sir.filter import MomentFilter
from spatial_sir.model import Model, lattice
from spatial_sir.process import report_counts, simulate


def _fits_a_second() -> float:
    """A small fit on study 1's grid has the run's own mix of kernels and NumPy."""
    model = Model(population=np.full(25, 5_000), adjacency=lattice(5, 5), eta=0.1, source=12)
    path = simulate(model, (0.15, 0.04), np.arange(5.0, 36.0), seed=0)
    counts = report_counts(path.new_infections, 1.0, 3.0, seed=0)
    MomentFilter(counts[:2], model, lead=5).fit(seed=0, target_ess=10)  # loads the kernels
    start = time.perf_counter()
    MomentFilter(counts, model, lead=5).fit(seed=0)
    return 1 / (time.perf_counter() - start)


def measured(workers: int) -> float:
    """Trial fits a second, with all the workers busy. Measured once, and kept in the cache."""
    path = cache.folder() / f"pace_{runtime.LIBRARY_VERSION}_{workers}"
    try:
        return float(path.read_text())
    except (OSError, ValueError):
        pace = sum(joblib.Parallel()(joblib.delayed(_fits_a_second)() for _ in range(workers)))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{pace:.3g}")
        return float(f"{pace:.3g}")


def outlook(pace: float) -> str:
    """The recorded full run's times, scaled to this pace; empty if there is no such record."""
    minutes = {}
    for section in SECTIONS:
        path = runtime.ROOT / "paper" / "tables" / f"{section}_run.json"
        record = json.loads(path.read_bytes()) if path.exists() else {}
        if not record.get("pace"):
            return ""
        minutes[section] = record["wall_seconds"] / 60 * record["pace"] / pace
    parts = ", ".join(f"{section} {max(m, 1):.0f}" for section, m in minutes.items())
    whole = sum(minutes.values())
    return f"Here a full run from an empty cache takes about {whole:.0f} minutes ({parts})."
