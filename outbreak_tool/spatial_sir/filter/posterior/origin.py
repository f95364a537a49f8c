"""Where, when and with how many a drifting outbreak began, back-calculated from its first counts.

Before anyone is immune, the mean outbreak is linear in its start. So with the fitted rates of the
first intervals, one solve for each candidate source gives the expected counts for every lead and
initial number, and the posterior of the three is found on a grid. If no one source explains the
first counts, each candidate's probability is its share of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.linalg import expm_multiply

from spatial_sir.filter.parameters import Parameters, links, take
from spatial_sir.filter.unknowns import INITIAL_LOG_SD, LEAD_LOG_SD, Unknowns
from spatial_sir.model import Array, Model

CANDIDATES = 12  # sources: those with the most early cases
SITES_APART = 60  # those with the most early cases; the rest are added together
ENOUGH_CASES, EARLY_PERIODS = 50, (2, 8)  # the early counts hold this many, within these bounds
CHANCE = 0.7  # the CV of an early count about its mean, beyond reporting: few are infectious yet
STRAYS = np.array([0.002, 0.05, 0.3, 0.7])  # shares of the early cases that have other causes
MOST_INFECTIOUS, IMPOSSIBLE = 0.1, 1e6  # of a source's people; the log prior's fall beyond that
GRID = 40  # times
LEADS = np.linspace(-3, 3, 25)  # in prior SDs
SIZES = np.linspace(-2.5, 1.5, 17)  # logs of the initial number, about that which gives the total
# One source explains the start if it puts this share of the cases where they were, without a lead
# of more than this many prior SDs.
SINGLE_SOURCE, LONG_LEAD = 0.7, 2.0


class EarlyRates(NamedTuple):
    """The fit in the first intervals.

    Attributes:
        transmission: W times N, (site, site).
        reporting_rate: (site,).
        growth_sd: The posterior SD of the growth rate, per interval.
    """

    transmission: sparse.csr_array
    reporting_rate: Array
    eta: float
    nu: float
    growth_sd: float

    @classmethod
    def of(cls, model: Model, p: Parameters) -> "EarlyRates":
        """From draws of the parameters."""
        factor, (betas, phis) = np.exp(p.first_drift), model.transmission(p.theta)
        beta, phi = (np.mean(factor * rate.T, axis=-1) for rate in (betas, phis))
        spread = sparse.diags_array(beta) + phi * links(model, take(p, np.arange(1)))[0]
        number = factor * betas.mean(axis=1) / p.eta
        eta = float(p.eta.mean())
        growth_sd = float(number.std() / (1 / eta + model.latent_period))
        return cls(spread, p.site_reporting_rate.mean(axis=0), eta, p.nu.mean(), growth_sd)


def early_intervals(counts: Array, eta: float) -> int:
    """How many intervals are taken as the outbreak's beginning."""
    enough = np.searchsorted(np.nansum(counts, axis=1).cumsum(), ENOUGH_CASES) + 1
    shortest, longest = np.ceil(np.array(EARLY_PERIODS) / min(eta, 1))
    return min(int(np.clip(enough, shortest, longest)), len(counts))


def _cumulative(rates: EarlyRates, model: Model, sources: Array, times: Array) -> Array:
    """Infections so far (time, site, source), from one infectious person at each source."""
    n, one = model.n_sites, sparse.eye_array(model.n_sites)
    spread, eta = rates.transmission, rates.eta
    rows = [[spread - eta * one, None], [spread, 0 * one]]  # Y, then the total
    if model.latent_period:
        onset = one / model.latent_period
        rows = [[-eta * one, onset, None], [spread, -onset, None], [spread, None, 0 * one]]
    generator = sparse.block_array(rows, format="csr")
    state, totals = np.zeros((generator.shape[0], len(sources))), []
    state[sources, np.arange(len(sources))] = 1
    for gap in np.diff(times, prepend=0):
        state = expm_multiply(gap * generator, state)
        totals.append(state[-n:])
    return np.array(totals)


def back_calculate(
    counts: Array,
    model: Model,
    lead: float,
    unknowns: Unknowns,
    sources: list[int],
    rates: EarlyRates,
    size: int,
    rng: np.random.Generator,
) -> tuple[dict[str, Array], bool]:
    """`size` draws of the source and, if unknown, the lead and the initial number, given the early
    counts (time, site); and whether one source explains those counts."""
    seen, y = ~np.isnan(counts), np.nan_to_num(counts)
    ranked = np.lexsort([-model.population, -y.sum(axis=0)])
    candidates = ranked[np.isin(ranked, sources)][:CANDIDATES]
    z = LEADS if unknowns.start else np.zeros(1)
    leads = lead * np.exp(LEAD_LOG_SD * z)
    group = np.minimum(np.argsort(ranked), SITES_APART)
    pool = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))

    # Infections so far are solved for on a coarse grid, and their logs interpolated.
    ends = leads[:, None] + np.arange(len(y) + 1)
    grid = np.geomspace(ends.min(), ends.max(), GRID) if unknowns.start else ends[0]
    logs = np.log(np.maximum(_cumulative(rates, model, candidates, grid), 1e-300))
    expected = []
    for times in ends:
        place = np.interp(times, grid, np.arange(len(grid)))
        low = np.minimum(place.astype(int), len(grid) - 2)
        so_far = np.exp(logs[low] + (place - low)[:, None, None] * (logs[low + 1] - logs[low]))
        new = np.diff(so_far, axis=0) * (seen * rates.reporting_rate)[..., None]
        expected.append([pool @ cases for cases in new])
    unit = np.moveaxis(np.maximum(expected, 1e-300), -1, 0)  # (source, lead, time, group)
    y, people = y @ pool.T, (seen * model.population) @ pool.T + 1e-9

    initial = np.full((*unit.shape[:2], 1), float(model.initial_infectious))
    if unknowns.initial_infectious:
        initial = (y.sum() + 0.5) / unit.sum(axis=(2, 3))[..., None] * np.exp(SIZES)
    evenly = (y.sum() + 1) * people / people.sum()
    from_source = np.minimum(initial[..., None, None] * unit[:, :, None], 1e15)
    terms = []
    for share in STRAYS:
        mean = from_source + share * evenly
        excess = rates.nu - 1 + CHANCE**2 * mean
        terms.append(stats.nbinom.logpmf(y.round(), mean / excess, 1 / (1 + excess)).sum((3, 4)))
    log_p = special.logsumexp(terms, axis=0)
    log_p -= 0.5 * z[:, None] ** 2
    log_p -= 0.5 * (np.log(initial / model.initial_infectious) / INITIAL_LOG_SD) ** 2
    too_many = initial > MOST_INFECTIOUS * model.population[candidates, None, None]
    log_p -= IMPOSSIBLE * too_many * unknowns.initial_infectious
    log_p = np.nan_to_num(log_p, nan=-1e300, neginf=-1e300)

    best = np.unravel_index(log_p.argmax(), log_p.shape)
    shares = [cases.sum(axis=0) / max(cases.sum(), 1) for cases in (from_source[best], y)]
    single = bool(np.minimum(*shares).sum() >= SINGLE_SOURCE and z[best[1]] < LONG_LEAD)
    if not single:  # the grid would be sure of whichever source was the least bad
        log_p -= special.logsumexp(log_p, axis=(1, 2), keepdims=True)
        log_p += np.log(np.nansum(counts[:, candidates], axis=0) + 1e-3)[:, None, None]

    cells = rng.choice(log_p.size, size, p=special.softmax(log_p.ravel()))
    source, k, j = np.unravel_index(cells, log_p.shape)
    draws, (along, across) = {"source": candidates[source]}, rng.uniform(-0.5, 0.5, (2, size))
    if unknowns.start:
        draws["lead"] = leads[k] * np.exp(LEAD_LOG_SD * (LEADS[1] - LEADS[0]) * along)
    if unknowns.initial_infectious:
        growth = rates.growth_sd * leads[k] * rng.standard_normal(size)  # its error, over the lead
        number = initial[source, k, j] * np.exp((SIZES[1] - SIZES[0]) * across + growth)
        draws["initial_infectious"] = np.clip(number, 1, model.population[draws["source"]])
    return draws, single
