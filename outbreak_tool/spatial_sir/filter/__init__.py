"""The moment filter: a state-space model of an outbreak, fitted with no emulator.

**State.** Within interval t, site i follows the paper's jump process: its X_i susceptibles are each
infected at rate F_i, and its Y_i infectious recover at rate eta. With c = lasting_share,

    F_i = exp(s_t + g_t + u_it) [exp(c a_i) beta_i Y_i / N_i
                                 + exp(a_i) (phi sum_k A_ik Y_k / N_i + mixing Y / N + imports)].

s is the season. Between intervals the drifts move, by normal steps e:

    g' = anchor + shared_persistence (g - anchor) + trend + e      all sites' transmission
    trend' = 0.7 trend + e
    u_i' = site_persistence u_i - response x its cases per head + e   a site's own; a_i is constant
    h' = 0.9 (h + shock / 2) + e                                    all sites' reporting

**Observation.** Given D_it, the interval's new infections, the count is negative binomial, with

    mean m = reporting_rate_i share_it exp(h_t + shock_t) D_it,
    variance nu m + (reporting_noise m)^2,

where `share` holds the day of the week, how complete the count is, and the time of year.

One step of g in 20, and one shock in 20, is large, and a few counts are outliers. Without drift,
s, g, u, a, h and the shocks are all 0, which is the paper's model.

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
