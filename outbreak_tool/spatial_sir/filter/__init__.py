"""The moment filter: an assumed-density filter for an outbreak, which needs no emulator.

**State.** Within interval t, site i follows the paper's jump process: its X_i susceptibles are each
infected at rate F_i, and its Y_i infectious recover at rate eta.

    F_i = exp(s_it + g_t + u_it) [(beta_i Y_i + phi sum_k A_ik Y_k) / N_i + mixing Y / N + imports].

s holds the season and any covariates in time. Between intervals the drifts move, by normal steps e:

    g' = anchor + shared_persistence (g - anchor) + trend + e         all sites' transmission
    trend' = 0.7 trend + e
    u_i' = site_persistence u_i - response x its cases per 1,000 + e  a site's own
    h' = 0.9 (h + shock / 2) + e                                      all sites' reporting

**Observation.** Given D_it, the interval's new infections, the count is negative binomial, with

    mean m = reporting_rate_i share_it exp(h_t + shock_t) D_it,
    variance nu m + (reporting_noise m)^2,

where `share` holds the day of the week, testing, and how complete the count is.

One interval in 20 has a jump in g, one in 20 a shock, and a few counts are outliers. Without drift,
s, g, u, h and the shocks are all 0, which is the paper's model.

**Reading order.** `unknowns` declares the parameters, and `state` the moments that are carried.
`recursion` is the loop over intervals: `predict/` solves the forward equations, `observation` says
what a count is expected to be, and `update/` conditions on it and gives the log-likelihood.
`runs` calls that loop, and `posterior/` draws the parameters given its log-likelihood. `smooth`
revises each state by later counts, and `track` and `forecast/` run on to the forecasts. `fit`
joins them. `reporting/` learns `share` from the counts and their versions, before any of this.
"""

from spatial_sir.filter.fit import MomentFilter
from spatial_sir.filter.forecast.predictive import Predictive
from spatial_sir.filter.track import Track
from spatial_sir.filter.unknowns import Unknowns

__all__ = ["MomentFilter", "Predictive", "Track", "Unknowns"]
