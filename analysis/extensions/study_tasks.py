"""A replicate's fits by the moment filter, as one cached task."""

import pandas as pd
from common.effort import Effort
from studies.tasks import Study, each_scenario

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.inference import Posterior
from spatial_sir.model import Array, Model


def fit_by_filter(
    study: Study, data: list[Array], effort: Effort, seed: int, replicate: int
) -> pd.DataFrame:
    def fit(counts: Array, model: Model, stream: list[int]) -> Posterior:
        unknowns = Unknowns(sources=list(study.sources))
        method = MomentFilter(counts, model, lead=study.times[0], unknowns=unknowns)
        return method.fit(seed=stream, **effort)

    return each_scenario(fit, "filter", study, data, seed, replicate)
