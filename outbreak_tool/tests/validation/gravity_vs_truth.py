"""Is the power of gravity coupling recovered, from exact outbreaks on random maps?"""

import numpy as np
import pandas as pd
import recovery
from harness import SEED, in_parallel
from random_maps import Known, random_map, reported

from spatial_sir.gravity import Gravity
from spatial_sir.model import Model
from spatial_sir.process import simulate

SITES, TIMES, POWERS = 30, np.arange(2, 33), (1.0, 2.0, 3.0)
RATES = {"beta": 1.35, "phi": 0.15, "reporting_rate": 0.2}


def replicate(power, index):
    rng = np.random.default_rng([SEED, POWERS.index(power), index])
    land = random_map(rng, SITES, 100_000)
    adjacency = Gravity(land.positions, land.population).adjacency(power)
    model = Model(population=land.population, adjacency=adjacency, eta=1, source=land.central_site)
    path = simulate(model, [RATES["beta"], RATES["phi"]], TIMES, seed=rng)
    outbreak = reported(rng, land, path, RATES["reporting_rate"])
    known = Known(outbreak, "7d", {"gravity_power": power, **RATES})
    return recovery.recover(known, f"power {power:g}", index, coupling="gravity")[1]


def run(flags):
    outbreaks = range(flags.replicates or (1 if flags.quick else 4))
    calls = [(power, i) for power in POWERS[: 1 if flags.quick else None] for i in outbreaks]
    rows = pd.concat(in_parallel(replicate, calls, "fits"))
    return recovery.summarised(rows), recovery.plot(rows)
