"""Coverage and bias of the default fit on large maps, where the filter works in blocks."""

import pandas as pd
import recovery
from harness import SEED, in_parallel
from random_maps import large_wave


def replicate(sites, index):
    return recovery.recover(large_wave(sites, [SEED, sites, index]), f"{sites} sites", index)[1]


def run(flags):
    sizes = flags.sites or ([30] if flags.quick else [100, 400])
    outbreaks = range(flags.replicates or (1 if flags.quick else 12))
    rows = pd.concat(in_parallel(replicate, [(n, i) for n in sizes for i in outbreaks], "fits"))
    return recovery.summarised(rows), recovery.plot(rows)
