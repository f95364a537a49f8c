"""Running the filter's kernel for many sets of parameters, eight at a time and on several cores."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special

from spatial_sir._compiled.lanes import WIDTH, lane_zeros
from spatial_sir.filter.blocks import arranged, partition, phi_error
from spatial_sir.filter.history import FactorMoments, Filtered, History, Predictions, SiteMoments
from spatial_sir.filter.initial import FirstCases, at_source, under_way
from spatial_sir.filter.observation import Series
from spatial_sir.filter.parameters import (
    KernelParameters,
    Parameters,
    design_matrix,
    generation_time,
    kernel_parameters,
    take,
)
from spatial_sir.filter.predict.equations import Stages
from spatial_sir.filter.predict.mean_field import Forces, MeanField
from spatial_sir.filter.recursion import Output, Span, Work, filter_counts
from spatial_sir.filter.reporting.record import Reporting
from spatial_sir.filter.smooth import draw_factors
from spatial_sir.filter.state import CARRIED, FACTORS, SHARED, SHOCK, Layout, Slots, State
from spatial_sir.filter.update.factors import Evidence
from spatial_sir.filter.update.sites import Gains, Outcome
from spatial_sir.filter.years import Calendar
from spatial_sir.model import Array, Model

T = TypeVar("T")
MOST_BINS = 1024  # of sites, whose log-likelihoods are kept apart; this bounds the memory
# Where infections grow fast, or the first counts remove nearly all variance, a long step leaves the
# covariance indefinite. Such an interval's steps are divided, until none holds more log growth.
MOST_DIVISIONS, MOST_GROWTH = 4, 0.3
# A large map's posterior is so narrow that steps which are good at one point are good throughout.
WHOLE_STEP_SITES, WHOLE_STEP_ERROR = 60, 0.05
# Intervals x sites whose state the threads may record at once. Each takes about 3 kB.
MOST_CELLS = 400_000
SLACK = 30  # in an interval's log-likelihood; beyond it, the approximations have broken down


class Run(NamedTuple):
    """One pass for up to eight points.

    Attributes:
        points: Their places among all the points.
        log_likelihood: (point, time, bin + 1), less log(count!); see `Output`. Under drift the
            first counts' is 0, as they set the start.
        predictions, filtered, sites: What was recorded, with fields (point, time, site) and the
            sites in the model's order.
    """

    points: Array
    parameters: Parameters
    log_likelihood: Array
    predictions: Predictions
    filtered: Filtered
    sites: SiteMoments


class Filter:
    """The filter of a model and its counts (time, site), in blocks of at most `block_size` sites.

    `year` is the length of a year in intervals, and `horizon` how many intervals without counts
    follow. `covariates` of transmission are each (time, site), or (time, 1) for all sites. Each
    pass is made whole by one thread, so results do not depend on `jobs`.
    """

    def __init__(
        self,
        counts: Array,
        model: Model,
        *,
        block_size: int,
        drift: bool = False,
        year: float | None = None,
        reporting: Reporting | None = None,
        covariates: Sequence[Array] = (),
        horizon: int = 0,
        jobs: int = 1,
    ) -> None:
        self.model, self.drift, self.jobs = model, drift, jobs
        self.slots = Slots.of(latent=model.latent_period > 0, drift=drift)
        blocks = partition(model, counts, block_size)
        self.order, (self.graph, self._link) = np.concatenate(blocks), arranged(model, blocks)
        self._place = np.argsort(self.order)
        self._row = np.repeat(self.order, np.diff(self.graph.start))
        self.observed, self.times = len(counts), len(counts) + horizon
        reporting = (reporting or Reporting.even(0, model.n_sites)).over(self.times)
        self.delay, self.share = reporting.delay, reporting.share
        self.even_counts = counts / self.share[: len(counts)]
        self._series = self._ordered(counts, reporting)
        y = np.nan_to_num(self._series.counts)
        # No model can give a count more probability than a Poisson law centred on it does.
        self._ceiling = (special.xlogy(y, y) - y).sum(axis=1, keepdims=True) + SLACK
        self.calendar = Calendar.of(self.even_counts, self.times, year, generation_time(model))
        self._design = design_matrix(self.calendar, covariates, self.order)
        self._divisions = np.ones(self.times, np.int64)
        self._divisions[0] = 2 if drift else MOST_DIVISIONS
        if drift:
            first = int(np.isnan(counts).all(axis=1).argmin())
            self._unscored = first + 1
            self._first = FirstCases.of(counts[first], self.share[first], model)

    @property
    def phi_error(self) -> float:
        return phi_error(self.model, self.graph, self._link)

    def _ordered(self, counts: Array, reporting: Reporting) -> Series:
        """With the sites in the kernels' order, and NaN for the counts to come."""
        padded = np.pad(
            counts.astype(float), [(0, self.times - len(counts)), (0, 0)], constant_values=np.nan
        )
        site_sd = reporting.site_sd
        if not self.drift:  # which has no common factors
            site_sd = np.hypot(site_sd, reporting.shared_sd[:, None])
        padded, share, site_sd = (
            np.ascontiguousarray(field[:, self.order])
            for field in (padded, reporting.share, site_sd)
        )
        return Series(padded, share, reporting.shared_sd, site_sd)

    def run(
        self,
        reduce: Callable[[Run], T],
        parameters: Parameters,
        step: float,
        *,
        predict: bool = False,
        normals: Array | None = None,
        bins: int = MOST_BINS,
    ) -> list[T]:
        """`reduce` of each pass over the points, in order, with solver steps of at most `step`.

        With `predict`, the predictions are recorded. With `normals` (point, time, factor), so is
        the state, along the path of the common factors that they draw.
        """
        bins = min(bins, len(self.order))

        def one(start: int) -> T:
            size = min(len(parameters.theta) - start, WIDTH)
            lanes = start + np.minimum(np.arange(WIDTH), size - 1)
            p = take(parameters, lanes)
            with np.errstate(all="ignore"):
                history = self._history(predictions=predict, state=normals is not None)
                if normals is not None and self.drift:
                    first = self._history(factors=True)
                    self._pass(p, step, first, bins)
                    moments = FactorMoments._make(np.moveaxis(f, -1, 0) for f in first.factors)
                    history.path[:] = np.moveaxis(draw_factors(moments, normals[lanes]), 0, -1)
                log_likelihood = np.moveaxis(self._pass(p, step, history, bins), -1, 0)[:size]
                wanted = history.predictions, history.filtered, history.sites
                records = [self._by_point(record, size) for record in wanted]
                del history, wanted  # on a large map they hold hundreds of megabytes
                return reduce(Run(lanes[:size], take(p, np.arange(size)), log_likelihood, *records))

        starts = range(0, len(parameters.theta), WIDTH)
        room = self.jobs if normals is None else MOST_CELLS // (self.times * len(self.order))
        if (jobs := min(self.jobs, len(starts), room)) <= 1:
            return [one(start) for start in starts]
        with ThreadPoolExecutor(jobs) as pool:
            return list(pool.map(one, starts))

    def predictions(self, p: Parameters, step: float) -> Predictions:
        """At p's first point, with fields (1, time, site)."""
        return self.run(lambda done: done.predictions, take(p, np.arange(1)), step, predict=True)[0]

    def divide_steps(self, p: Parameters, step: float) -> None:
        """Divide the steps of the intervals in which infections grow fast at p's first point.

        They then stay the same for every point, which keeps the likelihood smooth. A large map's
        are left whole, if that gives a small `solver_error`.
        """
        if not self.drift:
            return
        self._divisions[:] = 2
        ahead, eta = self.predictions(p, step), np.ravel(p.eta)[0]
        self._divisions[1:] = 1
        large = self.model.n_sites > WHOLE_STEP_SITES
        if large and self.solver_error(self.predictions(p, step), ahead) < WHOLE_STEP_ERROR:
            return
        growth = np.nan_to_num(np.maximum(ahead.transmission[0] - eta, 0), nan=np.inf)
        weights = np.nan_to_num(ahead.mean[0] / (ahead.mean[0] + 1)) + 1e-9
        growth = np.average(growth**4, axis=1, weights=weights) ** 0.25  # as the solver's error
        self._divisions[:] = np.ceil(growth * min(step, 1) / MOST_GROWTH).clip(1, MOST_DIVISIONS)
        self._divisions[0] = max(self._divisions[0], 2)

    def solver_error(self, coarse: Predictions, fine: Predictions) -> float:
        """How far two solutions' predictions are apart, all together, in their SDs."""
        with np.errstate(all="ignore"):
            variance = fine.variance + fine.shared_variance * fine.mean**2
            squares = (coarse.mean - fine.mean) ** 2 / variance
        # Drift takes up an error that all sites share, so the bound need hold only for a few.
        return np.sqrt(squares.sum() / (self.model.n_sites if self.drift else 1))

    def hindcasts(
        self, p: Parameters, step: float, origins: Iterable[int], horizon: int
    ) -> Iterator[Predictions]:
        """For eight points, the forecasts (point, horizon, site) from before each origin's counts.

        The origins ascend.
        """
        layout, params, work = self._layout(step), self._params(p), self._work(step)
        state, done = self.first_state(p), 0
        silent = Output(lane_zeros(self.times, 2), self._history())
        recording = silent._replace(history=self._history(predictions=True))
        blind = self._series._replace(counts=np.full_like(self._series.counts, np.nan))
        for origin in origins:
            span, done = Span(done, origin, forecast=self.times), origin
            filter_counts(self._series, span, layout, params, state, work, silent)
            stop = origin + horizon
            span, copy = Span(origin, stop, forecast=origin), State._make(map(np.copy, state))
            filter_counts(blind, span, layout, params, copy, work, recording)
            ahead = Predictions._make(field[origin:stop] for field in recording.history.predictions)
            yield self._by_point(ahead, WIDTH)

    def _by_point(self, record: Any, size: int) -> Any:
        """A record's fields (time, site, lane) as (point, time, site), in the model's order."""
        return record._make(np.moveaxis(field, -1, 0)[:size, :, self._place] for field in record)

    def first_state(self, p: Parameters) -> State:
        """For eight points."""
        graph, slots, n, zeros = self.graph, self.slots, len(self.order), lane_zeros
        variables = slots.size * int(np.diff(graph.block_start).max())
        state = State(
            mean=zeros(slots.size, n),
            covariance=zeros(len(graph.block_start) - 1, variables + 1, variables),
            loading=zeros(slots.size, n * self.drift, FACTORS),
            shared_mean=zeros(SHARED),
            shared_loading=zeros(SHARED, FACTORS),
            anchor=zeros(1),
            volatility=zeros(1) + 1,
        )
        if self.drift:
            under_way(state, p, graph, self.order, slots, self.model, self._first)
        else:
            at_source(state, p, graph, self.order, slots)
        return state

    def _layout(self, step: float) -> Layout:
        return Layout(self.slots, self.graph, float(step), self._divisions)

    def _params(self, p: Parameters) -> KernelParameters:
        entries = self.order, self._row, self._link
        params = kernel_parameters(p, self.model, *entries, self._design)
        if self.drift:
            params.lead[:] = 0
        return params

    def _pass(self, p: Parameters, step: float, history: History, bins: int) -> Array:
        """Fill `history`, and return the log-likelihood (time, bin + 1, lane)."""
        output = Output(lane_zeros(self.times, bins + 1), history)
        span = Span(0, self.times, forecast=self.observed)
        layout, state = self._layout(step), self.first_state(p)
        filter_counts(self._series, span, layout, self._params(p), state, self._work(step), output)
        terms = output.log_likelihood
        if self.drift:
            terms[: self._unscored] = 0
            terms[..., (terms.sum(axis=1) > self._ceiling).any(axis=0)] = np.nan
        return terms

    def _history(
        self, *, predictions: bool = False, factors: bool = False, state: bool = False
    ) -> History:
        """Room for the records that are wanted."""

        def by_site(record: Any, wanted: bool) -> Any:
            times = self.times if wanted else 0
            return record._make(lane_zeros(len(record._fields), times, len(self.order)))

        shapes = (FACTORS,), (FACTORS, FACTORS), (FACTORS, CARRIED)
        return History(
            by_site(Predictions, predictions),
            FactorMoments._make(lane_zeros(self.times if factors else 0, *s) for s in shapes),
            by_site(Filtered, state),
            by_site(SiteMoments, state),
            lane_zeros(self.times if state else 0, FACTORS),
        )

    def _work(self, step: float) -> Work:
        slots, n, zeros = self.slots, len(self.order), lane_zeros
        largest = int(np.diff(self.graph.block_start).max())
        variables, most_steps = slots.size * largest, MOST_DIVISIONS * int(np.ceil(1 / step))
        columns = 1 + SHOCK if self.drift else 1  # a shock to reporting moves no one
        vector, matrix = (FACTORS,), (FACTORS, FACTORS)
        gains = Gains(
            c=zeros(variables, largest),
            mean=zeros(2, largest),
            covariance=zeros(3, largest),
            loading=zeros(largest, FACTORS),
            scale=zeros(variables),
            row=zeros(largest),
        )
        gains.scale[:] = 1
        return Work(
            Forces._make(
                zeros(*s) for s in ([len(self._row)], [n], [most_steps, 4, n], [n], [n], [1])
            ),
            MeanField._make([*zeros(4, slots.new + 1, n, columns), zeros(2, columns)]),
            Stages._make([*zeros(2, variables + 1, variables), zeros(largest, variables + 2)]),
            zeros(n),
            Evidence(
                *(zeros(*shape) for shape in (vector, vector, matrix, vector, matrix, matrix))
            ),
            gains,
            Outcome(*zeros(len(Outcome._fields), n)),
            zeros(4, *matrix),
        )
