"""Simulation-based calibration of the default fit. See `calibration` for the idea.

`prior_outbreaks` draws all the parameters from their default priors, and an outbreak from them.
`fit` is then told only the infectious period. The series are too short for seasons. As the model
describes these outbreaks, the table's last columns count its false alarms.
"""

import numpy as np
from calibration import calibrate
from harness import SEED
from prior_outbreaks import prior_outbreak

import spatial_sir


def replicate(case, index):
    known = prior_outbreak(np.random.default_rng([SEED, index, *case.encode()]))
    counts = known.outbreak.counts
    facts = {"case": case, "zeros": np.mean(counts == 0), "count": counts.mean()}
    try:
        fit = spatial_sir.fit(
            known.outbreak, infectious_period=known.infectious_period, seed=index, jobs=1
        )
    except spatial_sir.InputError as error:
        print(f"replicate {index}: {error}")
        return [facts | {"parameter": name, "rank": np.nan} for name in known.truth]
    facts["unconverged"] = not fit.posterior.converged
    facts["serious warning"] = any(finding.grave for finding in fit.findings)
    facts |= {f"warning: {finding.check}": 1 for finding in fit.findings}
    ranks = {name: np.mean(fit.posterior.draws[name] < x) for name, x in known.truth.items()}
    return [facts | {"parameter": name, "rank": rank} for name, rank in ranks.items()]


def run(flags):
    return calibrate(["drift"], flags.replicates or (4 if flags.quick else 200), replicate)
