"""What a count is expected to be, given the state, and how probable it is.

Nothing else in the filter's loop knows how infections become counts. The share reported is

    p = the site's rate x the drift in reporting x `Reporting.share`,

where the last holds the day of the week and how complete the count is; see `reporting/`. For new
infections D of mean m and variance v, the count is negative binomial with

    mean p m,    variance nu p m + (reporting_noise^2 + site_sd^2) p^2 (m^2 + v) + p^2 v.

Without drift, recent errors scale `reporting_noise`: see `State.volatility`.
"""

from typing import NamedTuple

from spatial_sir._compiled.lane_math import exp, log
from spatial_sir._compiled.lanes import at_least, step_kernel
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.state import REPORTING, Slots, State
from spatial_sir.model import Array
from spatial_sir.process.counts import SMALLEST_MEAN, log_probability

# An outlier has this many times the usual variance, plus this squared CV.
OUTLIER_RATIO, OUTLIER_SQUARED_CV = 6.0, 0.5
OUTLIER_TRUST = 0.2  # the share of the usual weight that it keeps, as it may be a real flare-up
LEAST_CURVATURE = 0.3  # over the precision: with none, a count could move the factors without end


class Series(NamedTuple):
    """The counts (time, site), NaN where missing, with the fields of their `Reporting`."""

    counts: Array
    share: Array
    shared_sd: Array
    site_sd: Array


class Interval(NamedTuple):
    """Row t of a `Series`."""

    t: int
    counts: Array
    share: Array
    shared_sd: float
    site_sd: Array


class Count(NamedTuple):
    """A count's predicted mean and variance, and the p, m and v that give them."""

    mean: float
    variance: float
    share: float
    infections: float
    infections_variance: float


class Likelihood(NamedTuple):
    """Of a count y.

    Attributes:
        log_probability: Less log(y!).
        precision: What its error is weighed by, in moving means.
        curvature: What takes that place in shrinking variances.
    """

    log_probability: float
    precision: float
    curvature: float


@step_kernel
def reported_share(site: int, drift: float, interval: Interval, params: KernelParameters) -> float:
    """p, when the drift in reporting multiplies it by `drift`."""
    return params.site_reporting_rate[site] * drift * interval.share[site]


@step_kernel
def fewest_infections(share: float) -> float:
    """The floor on m, which keeps an expected count above the paper's floor."""
    return SMALLEST_MEAN / share


@step_kernel
def expected_count(
    site: int,
    m: float,
    v: float,
    p: float,
    interval: Interval,
    state: State,
    params: KernelParameters,
) -> Count:
    """The formulae at the top."""
    squared_cv = params.reporting_noise * params.reporting_noise * state.volatility[0]
    squared_cv += interval.site_sd[site] ** 2
    reporting = params.nu * p * m + squared_cv * p * p * (m * m + v)
    return Count(p * m, reporting + p * p * v, p, m, v)


@step_kernel
def count_loading(state: State, site: int, factor: int, slots: Slots) -> float:
    """The response of the log of the expected count to a common factor."""
    return state.loading[slots.new, site, factor] + state.shared_loading[REPORTING, factor]


@step_kernel
def outlier_variance(count: Count) -> float:
    return OUTLIER_RATIO * count.variance + OUTLIER_SQUARED_CV * count.mean * count.mean


@step_kernel
def likelihood(y: float, count: Count, outliers: bool, params: KernelParameters) -> Likelihood:
    """Without `outliers`, the precision and the curvature are both 1 / variance.

    With them, the precision is averaged over both kinds of count, by their posterior chances. A
    count that could be either leaves the state in doubt, so the curvature is that average less the
    variance, between the kinds, of precision x error.
    """
    log_usual, precision = log_probability(y, count.mean, count.variance), 1.0 / count.variance
    if not outliers:
        return Likelihood(log_usual, precision, precision)
    wide = outlier_variance(count)
    log_outlier = log_probability(y, count.mean, wide)
    top = at_least(log_usual, log_outlier)
    usual = (1.0 - params.outlier_share) * exp(log_usual - top)
    outlier = params.outlier_share * exp(log_outlier - top)
    distrusted = OUTLIER_TRUST * precision + (1.0 - OUTLIER_TRUST) / wide
    total = usual + outlier
    average = (usual * precision + outlier * distrusted) / total
    gap = (precision - distrusted) * (y - count.mean) / total
    curvature = at_least(average - usual * outlier * gap * gap, LEAST_CURVATURE * average)
    return Likelihood(top + log(total), average, curvature)
