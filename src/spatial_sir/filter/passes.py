"""Running the filter's kernel for many sets of parameters, eight at a time and on several cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from spatial_sir._compiled.lanes import WIDTH, lane_zeros
from spatial_sir.filter import first_state
from spatial_sir.filter.blocks import arranged, partition
from spatial_sir.filter.history import History
from spatial_sir.filter.parameters import Parameters, kernel_rates
from spatial_sir.filter.state import (
    CAUSES,
    SHARED,
    SHOCK,
    Evidence,
    Forces,
    Rates,
    Slots,
    State,
)
from spatial_sir.filter.sweep import FIRST_STEPS, Output, Scratch, sweep
from spatial_sir.filter.update import Gains, Outcome
from spatial_sir.model import Array, Model

T = TypeVar("T")
MOST_BINS = 1024  # of sites, whose log-likelihoods are kept apart; this bounds the memory
SLACK = 30  # in an interval's log-likelihood; beyond it, the approximations have broken down


class Pass(NamedTuple):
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


class Passes:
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
            self._first = first_state.FirstCases.of(counts[self._unscored - 1], model.population)

    def map(
        self,
        reduce: Callable[[Pass], T],
        parameters: Parameters,
        step: float,
        *,
        normals: Array | None = None,
        bins: int = MOST_BINS,
    ) -> list[T]:
        """`reduce` of each pass over the points, in order, with solver steps of at most `step`.

        The history is recorded if there are `normals` (point, time, cause) for its draws.
        """

        def one(start: int) -> T:
            size = min(len(parameters.theta) - start, WIDTH)
            lanes = start + np.minimum(np.arange(WIDTH), size - 1)
            p, drawn = parameters.take(lanes), None if normals is None else normals[lanes]
            with np.errstate(all="ignore"):
                log_likelihood, history = self._run(p, step, drawn, min(bins, len(self.order)))
                if self.drift:
                    log_likelihood[: self._unscored] = 0
                    log_likelihood[
                        ..., (log_likelihood.sum(axis=1) > self._ceiling).any(axis=0)
                    ] = np.nan
                place = np.argsort(self.order)
                history = History(*(np.moveaxis(f, -1, 0)[:size, :, place] for f in history))
                log_likelihood = np.moveaxis(log_likelihood, -1, 0)[:size]
                return reduce(Pass(lanes[:size], p.take(np.arange(size)), log_likelihood, history))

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
            loading=zeros(slots.size, n * self.drift, CAUSES),
            shared_mean=zeros(SHARED),
            shared_loading=zeros(SHARED, CAUSES),
            anchor=zeros(1),
            roughness=zeros(n) + 1,
        )
        if self.drift:
            first_state.under_way(state, p, graph, self.order, slots, self.model, self._first)
        else:
            first_state.at_source(state, p, graph, self.order, slots)
        return state

    def _run(
        self, p: Parameters, step: float, normals: Array | None, bins: int
    ) -> tuple[Array, History]:
        graph, slots, (times, n), zeros = self.graph, self.slots, self._counts.shape, lane_zeros
        rates = kernel_rates(p, self.model, self.order, self._row, self._link, self.angle)
        rates = rates._replace(lead=rates.lead * (not self.drift))
        rates = Rates(*(np.ascontiguousarray(field, dtype=float) for field in rates))
        largest = int(np.diff(graph.block_start).max())
        variables, columns = slots.size * largest, 1 + SHOCK * self.drift  # a shock moves no one
        state = self.first_state(p)
        most_steps = FIRST_STEPS * int(np.ceil(1 / step))
        forces = Forces(zeros(len(self._row)), zeros(n), zeros(most_steps, 4, n), *zeros(3, n))
        vector, matrix = (CAUSES,), (CAUSES, CAUSES)
        evidence = Evidence(*(zeros(*shape) for shape in (vector, vector, matrix, vector, matrix)))
        gains = Gains(
            c=zeros(variables, largest),
            mean=zeros(2, largest),
            covariance=zeros(3, largest),
            loading=zeros(largest, CAUSES),
            scale=zeros(variables),
            row=zeros(largest),
        )
        gains.scale[:] = 1
        scratch = Scratch(
            stage=zeros(variables + 1, variables),
            total=zeros(variables + 1, variables),
            flow=zeros(largest, variables + 2),
            outlines=zeros(4, slots.new + 1, n, columns),
            sums=zeros(2, columns),
            variances=zeros(n),
            matrices=zeros(4, *matrix),
        )
        output = Output(zeros(times, bins + 1), zeros(times, CAUSES))
        if normals is not None:
            output.normals[:] = np.moveaxis(normals, 0, -1)
        history = History(*zeros(len(History._fields), 0 if normals is None else times, n))
        outcome = Outcome(*zeros(len(Outcome._fields), n))
        sweep(
            self._counts,
            self._observed,
            float(step),
            slots,
            graph,
            rates,
            state,
            forces,
            evidence,
            outcome,
            gains,
            scratch,
            output,
            history,
        )
        return output.log_likelihood, history
