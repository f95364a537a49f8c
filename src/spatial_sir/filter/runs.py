"""Running the filter's kernel for many sets of parameters, eight at a time and on several cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from spatial_sir._compiled.lanes import WIDTH, lane_zeros
from spatial_sir.filter.blocks import arranged, partition
from spatial_sir.filter.history import History
from spatial_sir.filter.initial import FirstCases, at_source, under_way
from spatial_sir.filter.observation import Series
from spatial_sir.filter.parameters import Parameters, kernel_parameters, take
from spatial_sir.filter.predict.equations import Stages
from spatial_sir.filter.predict.mean_field import Forces, MeanField
from spatial_sir.filter.recursion import FIRST_STEPS, Output, Work, filter_counts
from spatial_sir.filter.state import FACTORS, SHARED, SHOCK, Layout, Slots, State
from spatial_sir.filter.update.factors import Evidence
from spatial_sir.filter.update.sites import Gains, Outcome
from spatial_sir.model import Array, Model

T = TypeVar("T")
MOST_BINS = 1024  # of sites, whose log-likelihoods are kept apart; this bounds the memory
SLACK = 30  # in an interval's log-likelihood; beyond it, the approximations have broken down


class Run(NamedTuple):
    """One pass for up to eight points.

    Attributes:
        points: Their places among all the points.
        log_likelihood: (point, time, bin + 1), less log(count!); see `Output`. Under drift the
            first counts' is 0, as they set the start.
        history: With fields (point, time, site), and the sites in the model's order.
    """

    points: Array
    parameters: Parameters
    log_likelihood: Array
    history: History


class Filter:
    """The filter of a model and its counts (time, site), in blocks of at most `block_size` sites.

    `year` is the length of a year in intervals, and `horizon` how many intervals without counts
    follow. Each pass is made whole by one thread, so results do not depend on `jobs`.
    """

    def __init__(
        self,
        counts: Array,
        model: Model,
        *,
        block_size: int,
        drift: bool = False,
        year: float | None = None,
        horizon: int = 0,
        jobs: int = 1,
    ) -> None:
        self.model, self.drift, self.jobs = model, drift, jobs
        self.slots = Slots.of(latent=model.latent_period > 0, drift=drift)
        blocks = partition(model, counts, block_size)
        self.order, (self.graph, self._link) = np.concatenate(blocks), arranged(model, blocks)
        self._row = np.repeat(self.order, np.diff(self.graph.start))
        self._counts = np.full((len(counts) + horizon, model.n_sites), np.nan)
        self._observed = len(counts)
        self._counts[: len(counts)] = counts[:, self.order]
        self.times, y = len(self._counts), np.nan_to_num(self._counts)
        # No model can give a count more probability than a Poisson law centred on it does.
        self._ceiling = (special.xlogy(y, y) - y).sum(axis=1, keepdims=True) + SLACK
        self.angle = 2 * np.pi * np.arange(len(self._counts)) / (year or np.inf)
        if drift:
            self._unscored = 1 + int(np.isnan(counts).all(axis=1).argmin())
            self._first = FirstCases.of(counts[self._unscored - 1], model.population)

    def run(
        self,
        reduce: Callable[[Run], T],
        parameters: Parameters,
        step: float,
        *,
        normals: Array | None = None,
        bins: int = MOST_BINS,
    ) -> list[T]:
        """`reduce` of each pass over the points, in order, with solver steps of at most `step`.

        The history is recorded if there are `normals` (point, time, factor) for its draws.
        """

        def one(start: int) -> T:
            size = min(len(parameters.theta) - start, WIDTH)
            lanes = start + np.minimum(np.arange(WIDTH), size - 1)
            p, drawn = take(parameters, lanes), None if normals is None else normals[lanes]
            with np.errstate(all="ignore"):
                log_likelihood, history = self._run(
                    p, float(step), drawn, min(bins, len(self.order))
                )
                if self.drift:
                    log_likelihood[: self._unscored] = 0
                    log_likelihood[
                        ..., (log_likelihood.sum(axis=1) > self._ceiling).any(axis=0)
                    ] = np.nan
                place = np.argsort(self.order)
                fields = (np.moveaxis(f, -1, 0)[:size, :, place] for f in history[:-1])
                history = History._make([*fields, history.normals])
                log_likelihood = np.moveaxis(log_likelihood, -1, 0)[:size]
                return reduce(Run(lanes[:size], take(p, np.arange(size)), log_likelihood, history))

        starts = range(0, len(parameters.theta), WIDTH)
        if self.jobs == 1 or len(starts) == 1:
            return [one(start) for start in starts]
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(one, starts))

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
            site_volatility=zeros(n) + 1,
        )
        if self.drift:
            under_way(state, p, graph, self.order, slots, self.model, self._first)
        else:
            at_source(state, p, graph, self.order, slots)
        return state

    def _run(
        self, p: Parameters, step: float, normals: Array | None, bins: int
    ) -> tuple[Array, History]:
        times, n = self._counts.shape
        params = kernel_parameters(p, self.model, self.order, self._row, self._link, self.angle)
        if self.drift:
            params.lead[:] = 0
        recorded = 0 if normals is None else times
        history = History._make(
            [*lane_zeros(len(History._fields) - 1, recorded, n), lane_zeros(recorded, FACTORS)]
        )
        if normals is not None:
            history.normals[:] = np.moveaxis(normals, 0, -1)
        output = Output(lane_zeros(times, bins + 1), history)
        series, layout = Series(self._counts, self._observed), Layout(self.slots, self.graph, step)
        filter_counts(series, layout, params, self.first_state(p), self._work(step), output)
        return output

    def _work(self, step: float) -> Work:
        slots, n, zeros = self.slots, len(self.order), lane_zeros
        largest = int(np.diff(self.graph.block_start).max())
        variables, most_steps = slots.size * largest, FIRST_STEPS * int(np.ceil(1 / step))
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
            Forces(zeros(len(self._row)), zeros(n), zeros(most_steps, 4, n), *zeros(3, n)),
            MeanField._make([*zeros(4, slots.new + 1, n, columns), zeros(2, columns)]),
            Stages._make([*zeros(2, variables + 1, variables), zeros(largest, variables + 2)]),
            zeros(n),
            Evidence(*(zeros(*shape) for shape in (vector, vector, matrix, vector, matrix))),
            gains,
            Outcome(*zeros(len(Outcome._fields), n)),
            zeros(4, *matrix),
        )
