"""The moment filter with constant transmission, on the paper's simulation study 1."""

from functools import partial

from filtering import run_filter
from sim_study_1 import SEED, STUDY
from stages import (
    MODEL,
    THETA,
    TIMES,
    data_set,
    design,
    fit_rows,
    growth_rows,
    on_grid,
    timed,
    traced,
)
from twin_constant_filter import filter_values

from spatial_sir.filter import MomentFilter, Unknowns
from spatial_sir.process import simulate


def filter_fit(size):
    def fit(replicate):
        unknowns = Unknowns(sources=STUDY.sources)
        return timed(MomentFilter(data_set(replicate), MODEL, TIMES[0], unknowns).fit, seed=0)

    fit(0)
    yield from fit_rows([fit(replicate) for replicate in range(size.repeats)], limit=3)


def growth_with_sites(size):
    def likelihoods(model):
        counts = simulate(model, THETA, TIMES, seed=SEED).new_infections.astype(float)
        values = filter_values(model, design(8, sources=[model.source]).theta, lead=TIMES[0])
        return partial(run_filter, counts, model, values, 2.0, block_size=model.n_sites)

    models = MODEL, on_grid(*size.large_grid)
    small, large = map(likelihoods, models)
    small()
    labels = [f"{model.n_sites} sites" for model in models]
    yield from growth_rows("8 filter likelihoods", labels, traced(small), traced(large))


STAGES = {stage.__name__: stage for stage in (filter_fit, growth_with_sites)}
