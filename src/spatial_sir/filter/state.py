"""What the moment filter carries, and the records in which its kernels receive it.

Each site has a few variables, each in a `Slots` position. Sites are grouped in blocks, and the
covariance of all their variables is

    block-diagonal + loading loading',

where `loading` is each variable's response to a few standard normal causes that all sites share.
With one block and no drift that is a dense covariance. Kernels hold eight parameter sets at once
(see `process.lanes`), so every array of floats below has a last axis of eight that is not named.
"""

from typing import Any, NamedTuple

from spatial_sir._compiled.lanes import step_kernel
from spatial_sir.model import Array

SUSCEPTIBLE = 0
INFECTED = 1  # where new infections go: the exposed if there is such a class, else the infectious


class Slots(NamedTuple):
    """Variable v of site i stands at `v * n + i` in the covariance of a block of n sites.

    The numbers of people come first. Those before `new` change within an interval.

    Attributes:
        infectious: Y.
        new: The mean is of D, the interval's new infections so far. The covariances are of X0,
            which is X at the interval's start, as they cost less to carry; D = X0 - X.
        passing, lasting: The site's own log factors on transmission, u and a. They exist if
            `size` reaches them.
    """

    infectious: int
    new: int
    passing: int
    lasting: int
    size: int

    @classmethod
    def of(cls, *, latent: bool, drift: bool) -> "Slots":
        new = 2 + latent
        return cls(new - 1, new, new + 1, new + 2, new + (3 if drift else 1))


# What all sites share: g, the log factor on transmission; its trend; and the log factor on
# reporting. LEVEL, the common error in the number infectious, is a cause but has no value.
FACTOR, TREND, REPORTING, LEVEL = range(4)
SHARED = 3
# The causes: four carried from earlier intervals, then this interval's own change in transmission
# and its passing shock to reporting.
CARRIED, JUMP, SHOCK, CAUSES = 4, 4, 5, 6
RARE_CHANCE = 0.05  # of a large jump, and of a large shock: two or three weeks in a year


class Graph(NamedTuple):
    """The map, with its sites in the order of their blocks.

    Attributes:
        block_start: Block b holds the sites `block_start[b]:block_start[b + 1]`.
        start, outside, column: Row i of W is the entries `start[i]:start[i + 1]`. The first is the
            diagonal, and those from `outside[i]` on are in other blocks.
    """

    population: Array
    block_start: Array
    start: Array
    outside: Array
    column: Array


@step_kernel
def block_sites(graph: Graph, block: int) -> tuple[int, int]:
    """A block's first site, and how many it has."""
    return graph.block_start[block], graph.block_start[block + 1] - graph.block_start[block]


class Rates(NamedTuple):
    """The parameters, as the kernels use them. Rates are per interval.

    Attributes:
        weight: W's entries, before any drift.
        reporting: p, (site,).
        season: The log factor on transmission that the calendar sets, (time,).
        recovery, onset, waning: The rates of leaving Y, E and immunity.
        imports: The hazard of infection from outside the map.
        mixing: Times the share of the map that is infectious, a hazard at every site.
        site_variance, reporting_variance: Squared CVs of white noise, at the start.
        adaptation, site_adaptation: How fast they follow the errors of all sites, and of one.
        wild_chance: That a count is an outlier.
        passing_variance, passing_persistence: Of u's innovations, and its autocorrelation.
        lasting_share: a multiplies what enters a site; local spread takes this share of it.
        persistence, innovation: Autocorrelations and variances of innovations, (SHARED,).
            g's is that of a usual interval.
        rare_jump_variance, rare_shock_variance: What a rare interval adds to the variance of the
            change in transmission, and of the shock to reporting.
        rare_ahead: The factor on those two in the intervals that are forecast.
        brake: The share of the log of the map's reproduction number that a forecast loses in an
            interval, while it is above 1.
        settling: The share of the way to g that its anchor moves in an interval.
    """

    weight: Array
    reporting: Array
    season: Array
    lead: Any
    nu: Any
    recovery: Any
    onset: Any
    waning: Any
    imports: Any
    mixing: Any
    site_variance: Any
    reporting_variance: Any
    adaptation: Any
    site_adaptation: Any
    wild_chance: Any
    passing_variance: Any
    passing_persistence: Any
    lasting_share: Any
    persistence: Array
    innovation: Array
    rare_jump_variance: Any
    rare_shock_variance: Any
    rare_ahead: Any
    brake: Any
    settling: Any


class State(NamedTuple):
    """The filter's knowledge, given the counts so far.

    Attributes:
        mean: (slot, site), when the shared causes are 0.
        covariance: (block, variable + 1, variable), given the causes. Only the upper triangle is
            kept, and the last row is room for the block's means.
        loading: (slot, site, cause). For a number of people it is the response of its log.
        shared_mean, shared_loading: (SHARED,) and (SHARED, cause).
        anchor: (1,), the value to which g reverts.
        roughness: (site,), the factor on a site's extra noise that its recent errors have set.
    """

    mean: Array
    covariance: Array
    loading: Array
    shared_mean: Array
    shared_loading: Array
    anchor: Array
    roughness: Array


class Forces(NamedTuple):
    """What drives each site during one interval.

    Attributes:
        weight: W's entries, times the expected drift.
        openness: (site,), the expected drift in what enters the site.
        hazard: (step, stage, site), from outside the site's block, at each Runge-Kutta stage.
        doubt: (site,), the variance of that hazard over its mean.
        echo: (site,), how much that hazard is taken to rise with the site's own Y.
        noise: (site,), the squared CV of white noise on transmission.
    """

    weight: Array
    openness: Array
    hazard: Array
    doubt: Array
    echo: Array
    noise: Array


class Evidence(NamedTuple):
    """What an interval's counts say of the shared causes z, about the point `centre`.

    Their log probability is about its value there + score' (z - centre)
    - (z - centre)' information (z - centre) / 2. `spread` then receives z's posterior covariance,
    and `shift` its posterior mean less `centre`.
    """

    centre: Array
    score: Array
    information: Array
    shift: Array
    spread: Array
