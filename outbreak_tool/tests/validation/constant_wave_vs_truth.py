"""Where nothing drifts, what does allowing for drift cost?

Whole waves with constant rates and a covariate, like data/example, are fitted by the default model
and by the constant one.
"""

import numpy as np
import pandas as pd
import recovery
from harness import SEED, in_parallel
from random_maps import Known, random_map, reported

from spatial_sir.model import Model
from spatial_sir.process import simulate

SITES, TIMES = 12, np.arange(4, 45)
TRUTH = {"beta0": 0.15, "beta1": 0.08, "phi": 0.05, "reporting_rate": 0.1}
MODELS = {"default": {}, "constant": {"constant": True}}


def simulated(index):
    rng = np.random.default_rng([SEED, index])
    land, x = random_map(rng, SITES, 300_000), rng.normal(size=SITES)
    x = (x - x.mean()) / x.std(ddof=1)
    model = Model(
        population=land.population,
        adjacency=land.adjacency,
        eta=1.0,
        covariates=x,
        source=land.central_site,
    )
    path = simulate(model, [TRUTH[name] for name in model.parameter_names], TIMES, seed=rng)
    return Known(reported(rng, land, path, TRUTH["reporting_rate"], {"x": x}), "7d", TRUTH)


def replicate(model, index):
    return recovery.recover(simulated(index), model, index, **MODELS[model])[1]


def run(flags):
    outbreaks = range(flags.replicates or (1 if flags.quick else 12))
    rows = pd.concat(in_parallel(replicate, [(m, i) for m in MODELS for i in outbreaks], "fits"))
    return recovery.summarised(rows), recovery.plot(rows)
