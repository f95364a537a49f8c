"""The moment filter: a posterior from the forward equations alone, with no emulator."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from spatial_sir.filter.forecast.damping import (
    WEEKS_AHEAD,
    Damping,
    estimate_damping,
    intervals_a_week,
)
from spatial_sir.filter.parameters import Parameters, generation_time, median, take
from spatial_sir.filter.posterior import constant, drifting, origin
from spatial_sir.filter.posterior.constant import BURN_IN, CHAINS
from spatial_sir.filter.posterior.coordinates import MANY_SITES, Coordinates
from spatial_sir.filter.posterior.density import FilterDensity, first_step
from spatial_sir.filter.posterior.first_weeks import first_drift, first_intervals
from spatial_sir.filter.posterior.importance import ROUNDS, is_reliable
from spatial_sir.filter.posterior.pilot import LARGE_MAP, pilot_sites, restricted
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.runs import Filter
from spatial_sir.filter.track import Track, tracked
from spatial_sir.filter.unknowns import Unknowns, covariate_columns
from spatial_sir.inference.chains import Facts
from spatial_sir.inference.posterior import SMALLEST_ESS, Posterior
from spatial_sir.inference.priors import Priors
from spatial_sir.model import Array, Model, Seed, checked_counts

# Drift has more variables and more unknowns, and leaves less to learn from a neighbour's count.
DENSE_SITES_UNDER_DRIFT, BLOCK_UNDER_DRIFT, BLOCK = 12, 8, 16
# Effort is counted in passes of the filter, so the same input always gives the same result. A pass
# costs about intervals x steps x sites x block size; a search or a run of chains gets this much,
# but no fewer passes than FEWEST_PASSES.
WORK, FEWEST_PASSES = 2.5e9, 5000
# Under drift there are no chains. Importance sampling goes on longer instead, where it is cheap.
ROUND_WORK, MOST_ROUNDS = 1e6, 64
LONGEST_CHAIN = 2000
# Effective draws. With the least, a 95% interval under drift holds only about 93% of the posterior,
# and the loss shrinks as they grow. So the target is this much work over the cost of a pass.
LEAST_ESS, CONSTANT_ESS, MOST_ESS, ESS_WORK = 150, 400, 1000, 3e6
MOST_SMOOTHED = 400  # draws that give a drifting fit's rates, and so the most that `ess` can be
NOTICEABLE_FAILURES = 0.01  # of the points tried; a few are always in the far tails
PASSES_PER_ITERATION = 3  # of one chain
DAMPING_DRAWS = 1000  # only their medians are used
PILOT_ESS = 10  # only its mean is used
SURE_SOURCE = 0.8  # a probability
USUAL_PASSES = 100  # for each unknown; only the progress bar uses it

_USUALLY_FIXED = {
    "reporting_rate": "the reporting rate",
    "lead": "the start time",
    "initial_infectious": "the initial number infectious",
    "eta": "the recovery rate",
}


class MomentFilter:
    """The posterior for counts (time, site), NaN where missing, in intervals of length 1.

    `lead` is the time from the start of the outbreak to the start of the first interval. If
    `unknowns` names it, or another quantity that `model` holds, that value centres its prior.
    `reporting` says how the counts depart from even, prompt reporting. With a delay, the state and
    `lead` are dated as the counts are, and `track` moves them back. Under drift, each of the
    `time_covariates`, (time, site) or (time, 1), multiplies transmission by exp(effect x value).

    Covariances are kept within blocks of at most `block_size` neighbouring sites; by default a
    small map is one block. `jobs` threads share the work, and do not change the result.
    """

    def __init__(
        self,
        counts: ArrayLike,
        model: Model,
        lead: float,
        unknowns: Unknowns | None = None,
        *,
        priors: Priors | None = None,
        reporting: Reporting | None = None,
        time_covariates: Mapping[str, Array] | None = None,
        block_size: int | None = None,
        jobs: int = 1,
    ) -> None:
        if model.compartments is not None:
            raise ValueError(
                "the filter's equations are written for SIR and SEIR alone, so it cannot take "
                "declared compartments: use HierarchicalModel, or give eta and latent_period"
            )
        self.counts, self.model, self.lead = checked_counts(counts, model), model, lead
        self.unknowns = unknowns = unknowns or Unknowns()
        if not 0 <= lead < np.inf or (unknowns.start and lead == 0):
            raise ValueError("lead must be 0 or more, and above 0 when the start is estimated")
        if not model.eta > 0:
            raise ValueError("the filter needs a recovery rate above 0")
        if jobs < 1 or (block_size is not None and block_size < 1):
            raise ValueError("jobs and block_size must be 1 or more")
        sources = [model.source] if unknowns.sources is None else unknowns.sources
        self._sources = sorted({int(site) for site in sources})
        if not self._sources or self._sources[0] < 0 or self._sources[-1] >= model.n_sites:
            raise ValueError(f"sources must be one or more site indices below {model.n_sites}")
        dense, block = (MANY_SITES, BLOCK)
        if unknowns.drift:
            dense, block = DENSE_SITES_UNDER_DRIFT, BLOCK_UNDER_DRIFT
        self._block_size = block_size or (dense if model.n_sites <= dense else block)
        self._priors, self._jobs, self._given = priors, jobs, dict(time_covariates or {})
        if self._given and not unknowns.drift:
            raise ValueError("time_covariates need Unknowns(drift=True)")
        self._covariates = covariate_columns(self._given, len(self.counts))
        self._reporting = reporting or Reporting.even(0, model.n_sites)
        if self._reporting.share.shape[1] != model.n_sites:
            raise ValueError(f"reporting must have a column for each of the {model.n_sites} sites")

    def _coordinates(self) -> Coordinates:
        fitted = {name: x[: len(self.counts)] for name, x in self._covariates.items()}
        return Coordinates(self.model, self.lead, self.unknowns, self._priors, self.counts, fitted)

    def _filter(
        self, block_size: int | None = None, horizon: int = 0, until: int | None = None
    ) -> Filter:
        return Filter(
            self.counts[:until],
            self.model,
            block_size=block_size or self._block_size,
            drift=self.unknowns.drift,
            year=self.unknowns.year,
            reporting=self._reporting,
            covariates=list(self._covariates.values()),
            horizon=horizon,
            jobs=self._jobs,
        )

    def _pilot(self) -> "MomentFilter":
        sites, whole = pilot_sites(self.model, self.counts), self._reporting
        rate = "one" if self.unknowns.reporting_rate == "per_site" else self.unknowns.reporting_rate
        return MomentFilter(
            self.counts[:, sites],
            restricted(self.model, sites),
            self.lead,
            replace(self.unknowns, sources=None, reporting_rate=rate),
            priors=self._priors,
            reporting=replace(whole, share=whole.share[:, sites], site_sd=whole.site_sd[:, sites]),
            time_covariates={
                name: x if x.shape[1] == 1 else x[:, sites] for name, x in self._given.items()
            },
            jobs=self._jobs,
        )

    def fit(
        self,
        *,
        seed: Seed,
        target_ess: float | None = None,
        max_iterations: int | None = None,
        start_from: Posterior | None = None,
        progress: bool = False,
    ) -> Posterior:
        """Find the mode, then importance-sample from Laplace's approximation there.

        `target_ess` is 400, or 150 on a large map; under drift it is from 1,000 on the smallest to
        150. If the constant model's weights stay unreliable, eight DRAM chains run instead, for
        `max_iterations` at most; 0 forbids that, and by default it is what the size of the problem
        allows. `start_from`, a fit to similar data, replaces the starting values.
        """
        rng, coordinates, drift = (
            np.random.default_rng(seed),
            self._coordinates(),
            self.unknowns.drift,
        )
        density = FilterDensity(self._filter(), coordinates)
        cost = (
            self.counts.size * min(self._block_size, self.model.n_sites) * np.ceil(1 / density.step)
        )
        density.budget = FEWEST_PASSES if drift else max(WORK / cost, FEWEST_PASSES)
        if max_iterations is None:
            affordable = int(WORK / cost / (CHAINS * PASSES_PER_ITERATION))
            max_iterations = 0 if affordable < 2 * BURN_IN else min(affordable, LONGEST_CHAIN)
        if target_ess is None and drift:
            target_ess = float(np.clip(ESS_WORK / cost, LEAST_ESS, MOST_ESS))
        elif target_ess is None:
            target_ess = LEAST_ESS if self.model.n_sites > MANY_SITES else CONSTANT_ESS
        start = None
        if start_from is None and drift and self.model.n_sites > LARGE_MAP:
            start_from = self._pilot().fit(seed=rng, target_ess=PILOT_ESS)
        if start_from is not None:
            start = coordinates.from_values(start_from.thinned(200)).mean(axis=0)

        usual = USUAL_PASSES * coordinates.size
        bar = tqdm(desc="fitting", total=usual, unit=" passes", leave=False, disable=not progress)

        def count(passes: int) -> None:
            bar.total = max(bar.total, int(1.1 * bar.n) + passes)  # a hard fit moves the end on
            bar.update(passes)

        density.count = count
        with threadpool_limits(1), bar:
            coarse = self._filter(block_size=1)
            if drift:
                rounds = int(np.clip(ROUND_WORK / cost, ROUNDS, MOST_ROUNDS))
                drawn, offsets = drifting.sample(
                    density, coarse, self.counts, start, rng, target_ess, rounds
                )
            else:
                effort = target_ess, max_iterations
                drawn, offsets = constant.sample(
                    density, coarse, self.counts, self._sources, start, rng, *effort
                )
        x, source, info = drawn
        flat = x.reshape(-1, x.shape[-1])
        values = coordinates.to_values(flat) | {"source": source.ravel()}
        if coordinates.per_site:
            shape, scale = coordinates.spread_posterior(flat)
            values["reporting_spread"] = np.sqrt(scale / rng.gamma(shape, size=len(scale)))
        elif offsets is not None:
            values |= offsets.draws(special.logit(values["reporting_rate"]), rng)
        if drift:
            smoothed = int(np.clip(target_ess, SMALLEST_ESS, MOST_SMOOTHED))
            values, facts = self._with_beginning(density, flat, values, smoothed, rng)
            info |= facts | {
                "ess": min(float(info["ess"]), smoothed - int(facts["failed_smoothings"]))
            }
        values["phi"] = values["phi"] * rng.lognormal(0, density.filter.phi_error, len(flat))
        values |= {name: np.full(len(flat), value) for name, value in coordinates.held.items()}
        values["source"] = values.pop("source")  # a stored posterior lists it last
        draws = {name: v.reshape(*source.shape, *v.shape[1:]) for name, v in values.items()}
        info |= {"step": density.step, "passes": density.evaluations}
        cautions, likeliest = (
            (*_doubts(info), *_cautions(density, flat)),
            np.bincount(values["source"]).max(),
        )
        if info.get("single_source", True) and likeliest < SURE_SOURCE * len(flat):
            share = likeliest / len(flat)
            cautions += (f"The source is uncertain: no site has more than {share:.0%}.",)
        return Posterior(draws, info, cautions)

    def _with_beginning(
        self,
        density: FilterDensity,
        x: Array,
        values: dict[str, Array],
        smoothed: int,
        rng: np.random.Generator,
    ) -> tuple[dict[str, Array], Facts]:
        """A drifting fit's values at its first weeks' rates, which rest on so many `smoothed`
        draws, and with the origin."""
        model, coordinates = self.model, density.coordinates
        cases = density.filter.even_counts
        first, bearing = first_intervals(cases, generation_time(model))
        with threadpool_limits(1):
            filter = self._filter(until=bearing)
            drift, failed = first_drift(density, filter, cases[:first], x, smoothed, rng)
        values = coordinates.with_first_drift(values, drift)
        rates = origin.EarlyRates.of(model, take(coordinates.parameters(values), np.arange(len(x))))
        early = cases[: origin.early_intervals(cases, model.eta)]
        setting = model, self.lead, self.unknowns, self._sources
        beginning, single = origin.back_calculate(early, *setting, rates, len(x), rng)
        return values | beginning, {"single_source": int(single), "failed_smoothings": failed}

    def track(
        self,
        posterior: Posterior,
        *,
        horizon: int = 0,
        size: int = 200,
        paths: int = 0,
        smooth: bool = True,
        seed: Seed = 0,
    ) -> Track:
        """Filter with `size` draws of the posterior, and forecast `horizon` intervals further.

        `paths` is how many joint paths of those forecasts to draw. Without `smooth`, the track
        has only its predictions of counts, at half the cost.
        """
        if horizon < 0:
            raise ValueError(f"horizon must be 0 or more, not {horizon}")
        if size < 1:
            raise ValueError(f"size must be 1 or more, not {size}")
        damping = self._damping(posterior) if horizon else None
        rng = np.random.default_rng(seed)
        return self._track(posterior, damping, horizon, size, paths, smooth, rng)

    def _damping(self, posterior: Posterior) -> Damping | None:
        """What the hindcasts say of a drifting model's forecasts."""
        if not self.unknowns.drift:
            return None
        week = intervals_a_week(self.unknowns.year, generation_time(self.model))
        filter, points, step = self._prepared(posterior, DAMPING_DRAWS, WEEKS_AHEAD * week)
        with threadpool_limits(1), np.errstate(all="ignore"):
            return estimate_damping(filter, points, step, week)

    def _track(
        self,
        posterior: Posterior,
        damping: Damping | None,
        horizon: int,
        size: int,
        paths: int,
        smooth: bool,
        rng: np.random.Generator,
    ) -> Track:
        reach = max(horizon, math.ceil(self._reporting.delay), damping.week + 1 if damping else 0)
        prepared = self._prepared(posterior, size, reach)
        with threadpool_limits(1):
            return tracked(
                *prepared, rng, horizon=horizon, paths=paths, damping=damping, smooth=smooth
            )

    def _prepared(
        self, posterior: Posterior, size: int, horizon: int
    ) -> tuple[Filter, Parameters, float]:
        """A filter that runs so far past the counts, `size` points for it, and its step."""
        points = self._coordinates().parameters(posterior.thinned(size))
        # A posterior from the emulator alone has no step.
        step = float(posterior.info.get("step", first_step(self.model, self.unknowns.drift)))
        filter = self._filter(horizon=horizon)
        filter.divide_steps(median(points), step)
        return filter, points, step


def _doubts(info: Facts) -> Iterator[str]:
    """Of the importance sampler: unreliable weights, and points at which the equations failed."""
    if "pareto_k" not in info:
        return
    tried, failed = int(info["evaluations"]), int(info["failed_evaluations"])
    if not is_reliable(info):
        yield (
            f"Pareto k is {info['pareto_k']:.2f}, which is too high for {tried:,} draws, so the "
            "ends of the intervals are rough."
        )
    if failed > NOTICEABLE_FAILURES * tried:
        yield f"The equations fail at {failed:,} of the {tried:,} points tried; they get no weight."
    if smoothings := info.get("failed_smoothings"):
        yield f"The smoother fails for {smoothings} of the draws that give beta and phi."


def _cautions(density: FilterDensity, x: Array) -> tuple[str, ...]:
    """Say which of the quantities that the paper fixes these data leave open."""
    coordinates, cautions = density.coordinates, []
    names = coordinates.names
    if density.cut_short:
        cautions.append(
            f"The search for the best fit stopped at its bound of {density.budget:,.0f} passes of "
            "the filter, so a better fit may exist."
        )
    if density.diverted:
        cautions.append(
            "The equations fail where the first search put the best fit, so this may be a lesser "
            "one, and its parameters may be wrong. Merging the smallest sites may help."
        )
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.corrcoef(x[:, : len(names)].T) - np.eye(len(names)))
    for name, words in _USUALLY_FIXED.items():
        if name not in names:
            continue
        i = names.index(name)
        partner = names[np.abs(correlation[i]).argmax()]
        if x[:, i].std() > 0.6 * coordinates.normal[name][1]:
            cautions.append(f"The data say little about {words}: it stays near its prior.")
        elif np.abs(correlation[i]).max() > 0.9 and not (
            partner in _USUALLY_FIXED and names.index(partner) < i
        ):
            other = _USUALLY_FIXED.get(partner, partner)
            cautions.append(f"The data cannot separate {words} from {other}.")
    return tuple(cautions)
