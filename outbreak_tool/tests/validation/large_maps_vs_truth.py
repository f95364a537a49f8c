"""Coverage and bias of the default fit on large maps, where the filter works in blocks.

Rates are constant. Every second outbreak starts in six places, and the others in one.
"""

import pandas as pd
import recovery
from harness import SEED, in_parallel
from random_maps import large_wave

WEEKS, SOURCES = 24, (1, 6)


def replicate(sites, index):
    known = large_wave(sites, [SEED, sites, index], WEEKS, SOURCES[index % 2])
    known.truth[recovery.RATIO] = known.truth["phi"] / known.truth["beta"]
    return recovery.recover(known, f"{sites} sites", index)[1]


def run(flags):
    sizes = flags.sites or ([30] if flags.quick else [400])
    outbreaks = range(flags.replicates or (1 if flags.quick else 12))
    rows = pd.concat(in_parallel(replicate, [(n, i) for n in sizes for i in outbreaks], "fits"))
    return recovery.summarised(rows), recovery.plot(rows)
