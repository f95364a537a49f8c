"""What a count is expected to be, given the state, and how probable it is.

Nothing else in the filter's loop knows how infections become counts. The share reported is

    p = the site's rate x the drift in reporting x the time of year x `Reporting.share`,

where the last holds the day of the week and how complete the count is; see `reporting/`. For new
infections D of mean m and variance v, the count is negative binomial with

    mean p m,    variance nu p m + (reporting_noise^2 + site_sd^2) p^2 (m^2 + v) + p^2 v.

Recent errors scale the extra noise: see `State.volatility`.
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


@step_kernel
def reported_share(site: int, drift: float, interval: Interval, params: KernelParameters) -> float:
    """p, when the drift in reporting multiplies it by `drift`."""
    return (
        params.site_reporting_rate[site]
        * drift
        * params.reporting_season[interval.t]
        * interval.share[site]
    )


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
    own = state.site_volatility[site]
    dispersion = 1.0 + (params.nu - 1.0) * own
    squared_cv = params.reporting_noise * params.reporting_noise * state.volatility[0] * own
    squared_cv += interval.site_sd[site] ** 2
    reporting = dispersion * p * m + squared_cv * p * p * (m * m + v)
    return Count(p * m, reporting + p * p * v, p, m, v)


@step_kernel
def count_loading(state: State, site: int, factor: int, slots: Slots) -> float:
    """The response of the log of the expected count to a common factor."""
    return state.loading[slots.new, site, factor] + state.shared_loading[REPORTING, factor]


@step_kernel
def outlier_variance(count: Count) -> float:
    return OUTLIER_RATIO * count.variance + OUTLIER_SQUARED_CV * count.mean * count.mean


@step_kernel
def log_likelihood(
    y: float, count: Count, outliers: bool, params: KernelParameters
) -> tuple[float, float]:
    """The log probability of y, less log(y!), and the precision with which to believe it.

    With `outliers`, that is averaged over both kinds of count, by their posterior chances.
    """
    log_usual, precision = log_probability(y, count.mean, count.variance), 1.0 / count.variance
    if not outliers:
        return log_usual, precision
    wide = outlier_variance(count)
    log_outlier = log_probability(y, count.mean, wide)
    top = at_least(log_usual, log_outlier)
    usual = (1.0 - params.outlier_share) * exp(log_usual - top)
    outlier = params.outlier_share * exp(log_outlier - top)
    distrusted = OUTLIER_TRUST * precision + (1.0 - OUTLIER_TRUST) / wide
    total = usual + outlier
    return top + log(total), (usual * precision + outlier * distrusted) / total
