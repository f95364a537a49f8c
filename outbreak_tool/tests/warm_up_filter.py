"""Compile the filter's kernels before a benchmark or a validation starts its clock."""

from warm_up import BRIEFLY, COUNTS, MODEL, TIMES

from spatial_sir.filter import MomentFilter


def by_filter():
    MomentFilter(COUNTS, MODEL, lead=TIMES[0]).fit(seed=0, **BRIEFLY)
