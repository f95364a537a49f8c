"""`spatial-sir project` as a whole command, with its page, from states that are set by hand."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
from by_hand import stored_fit
from maps import KEPT, SEED
from random_maps import NU, as_outbreak, random_map
from stages import Row, timed

STEPS, WEEKS = 26, 10


def _inputs(sites, draws):
    """A folder with a state like that of the benchmarks' countries, and three scenarios."""
    rng = np.random.default_rng([SEED, sites])
    land = random_map(rng, sites, 10_000 if sites > 1000 else 200_000, spread=1.0)
    outbreak = as_outbreak(land, rng.poisson(2e-4 * land.population, (WEEKS, sites)))
    spread = {"transmission": rng.lognormal(0, 0.05, (draws, sites)), "mixing": 0.01}
    rates = {"beta": 2.1, "phi": 0.225, "eta": 2, "imports": 1e-7, "reported": 0.1, "nu": NU}
    folder = KEPT / f"projection_{sites}_sites"
    folder.mkdir(parents=True, exist_ok=True)
    stored_fit(outbreak, draws, **spread, **rates).write(folder / "state.npz")
    day = outbreak.future_times(2)[-1]
    rows = [("lockdown", day, "", "transmission", 0.7), ("vaccine", day, "", "immunised", 0.2)]
    rows += [("cordon", day, site, "spread", 0.1) for site in outbreak.sites[::10]]
    table = pd.DataFrame(rows, columns=["scenario", "from", "site", "change", "value"])
    table.to_csv(folder / "scenarios.csv", index=False)
    return folder


def projections(size):
    for sites, draws, limit in ((30, 400, 10), (size.country, 44, 120)):
        folder = _inputs(sites, draws)
        words = [sys.executable, "-m", "spatial_sir", "project", folder, "--steps", str(STEPS)]
        words += ["--scenarios", folder / "scenarios.csv", "--out", folder / "out"]
        child = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        seconds, (_, status, usage) = timed(os.wait4, child.pid, 0)
        if status:
            raise RuntimeError(f"the projection of {folder} failed")
        what = f"{sites} sites, {STEPS} weeks, four scenarios"
        described = f"one core; {usage.ru_utime + usage.ru_stime:.1f} s of CPU"
        yield Row(f"{what}: time", seconds, "s", f"<= {limit}", described)
        yield Row(f"{what}: peak memory", usage.ru_maxrss / 1e3, "MB", "<= 2000")


STAGES = {"projections": projections}
