"""The filter's loop over the intervals, for eight sets of parameters at once."""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.kernels import inlined, kernel
from spatial_sir._compiled.lanes import as_lanes, at_most, fields_as_lanes, filled
from spatial_sir.filter.history import (
    History,
    record_factors,
    record_filtered,
    record_predictions,
    record_sites,
)
from spatial_sir.filter.observation import Interval, Series
from spatial_sir.filter.parameters import KernelParameters
from spatial_sir.filter.predict.equations import Stages, infections_variance, solve_block
from spatial_sir.filter.predict.mean_field import Forces, MeanField, set_forces, solve_mean_field
from spatial_sir.filter.predict.transition import (
    adapt_volatility,
    renew_factors,
    repair,
    step_sites,
)
from spatial_sir.filter.state import Layout, Slots, State, block_sites, drifts
from spatial_sir.filter.update.factors import Evidence, find_centre, integrate_factors
from spatial_sir.filter.update.moves import move_block, move_shared
from spatial_sir.filter.update.sites import Gains, Outcome, update_block
from spatial_sir.model import Array


class Work(NamedTuple):
    """What one step of an interval leaves for the next, and room to work in."""

    forces: Forces
    mean_field: MeanField
    stages: Stages
    variances: Array  # (site,), of the new infections before the counts
    evidence: Evidence
    gains: Gains
    outcome: Outcome
    matrices: Array  # (4, factor, factor)


class Output(NamedTuple):
    """`log_likelihood` is (time, bin + 1): sites are added into bins, and the last is shared."""

    log_likelihood: Array
    history: History


class Span(NamedTuple):
    """The intervals from `start` to `stop` are filtered; those from `forecast` on are forecast."""

    start: int
    stop: int
    forecast: int


@kernel
def filter_counts(
    series: Series,
    span: Span,
    layout: Layout,
    params: KernelParameters,
    state: State,
    work: Work,
    output: Output,
) -> None:
    """Filter the counts from `state`. At the series' start, it stands `params.lead` before them."""
    lead_steps = int(np.ceil(params.lead.max() / layout.step)) if span.start == 0 else 0
    covariances, params, state = state.covariance, fields_as_lanes(params), fields_as_lanes(state)
    work, history = _work_as_lanes(work), _history_as_lanes(output.history)
    log_likelihood, lead_left = as_lanes(output.log_likelihood), params.lead

    for t in range(span.start - lead_steps, span.stop):
        lead_left = predict(t, lead_left, layout, params, state, work)
        if t < 0:
            continue
        interval = Interval(
            t, series.counts[t], series.share[t], series.shared_sd[t], series.site_sd[t]
        )
        _record_prior(history, interval, layout, params, state, work)
        rare = params.rare_ahead if t >= span.forecast else filled(1.0)
        update(interval, rare, layout, params, state, work, log_likelihood[t])
        _record_posterior(history, interval, layout, params, state, work)
        transition(interval, layout, params, state, work, covariances)
        if len(history.factors.mean):
            record_factors(history.factors, t, work.evidence)


@inlined
def predict(
    t: int, lead_left: float, layout: Layout, params: KernelParameters, state: State, work: Work
) -> float:
    """Solve the forward equations over interval t or, if t < 0, over one step of the lead.

    Returns what is left of the lead. A lane whose lead is over takes steps of length 0.
    """
    slots, graph, forces = layout.slots, layout.graph, work.forces
    if t < 0:
        steps, step = 1, at_most(lead_left, layout.step)
        lead_left, slots = lead_left - step, Slots(*slots[:3], slots.new)  # nothing is frozen yet
    else:
        steps = int(np.ceil(1 / layout.step - 1e-9)) * layout.divisions[t]
        step = filled(1.0) / steps
    set_forces(forces, state, params.forcing[max(t, 0)], step, work.variances, slots, graph, params)
    solve_mean_field(state, steps, step, slots, graph, params, forces, work.mean_field)
    for block in range(len(graph.block_start) - 1):
        solve_block(state, block, steps, step, slots, graph, params, forces, work.stages)
        first, n = block_sites(graph, block)
        for i in range(n):
            variance = infections_variance(state.covariance[block], i, slots.new * n)
            work.variances[first + i] = variance
    return lead_left


@inlined
def update(
    interval: Interval,
    rare: float,
    layout: Layout,
    params: KernelParameters,
    state: State,
    work: Work,
    log_likelihood: Array,
) -> None:
    """Condition on the interval's counts, and add their terms to `log_likelihood` (bin + 1,).

    The state is moved to the likeliest common factors, and the sites are updated given those.
    Laplace's method then integrates the factors out. `rare` scales the variances of rare events.
    """
    slots, graph, evidence = layout.slots, layout.graph, work.evidence
    bins = len(log_likelihood) - 1
    if drifts(slots):
        find_centre(evidence, state, interval, work.variances, slots, params, work.matrices)
        move_shared(state, evidence.centre)
    for block in range(len(graph.block_start) - 1):
        if drifts(slots):
            move_block(state, block, evidence.centre, work.gains.scale, slots, graph)
        update_block(state, block, interval, layout, params, evidence, work.outcome, work.gains)
    for site in range(len(interval.counts)):
        log_likelihood[site % bins] += work.outcome.log_probability[site]
    if drifts(slots):
        log_likelihood[bins] = integrate_factors(evidence, interval, params, rare, work.matrices)


@inlined
def transition(
    interval: Interval,
    layout: Layout,
    params: KernelParameters,
    state: State,
    work: Work,
    covariances: Array,
) -> None:
    """Move the state to the factors' posterior mean, and let the drifts take their steps.

    `covariances` is the state's, as plain floats.
    """
    slots, graph, evidence, scale = layout.slots, layout.graph, work.evidence, work.gains.scale
    for block in range(len(graph.block_start) - 1):
        if drifts(slots):
            move_block(state, block, evidence.shift, scale, slots, graph)
            step_sites(state, block, scale, slots, graph, params)
        repair(covariances[block], block_sites(graph, block)[1], slots)
    if drifts(slots):
        move_shared(state, evidence.shift)
        renew_factors(state, evidence, interval, slots, graph, params, work.matrices)
    else:
        adapt_volatility(state, interval.counts, work.outcome, params)


@inlined
def _record_prior(
    history: History,
    interval: Interval,
    layout: Layout,
    params: KernelParameters,
    state: State,
    work: Work,
) -> None:
    if len(history.predictions.mean):
        out, variances = history.predictions, work.variances
        record_predictions(out, interval, layout.slots, params, state, variances, work.matrices)
    if len(history.path):
        t = interval.t
        record_sites(history.sites, t, history.path[t], layout, state, work.forces)


@inlined
def _record_posterior(
    history: History,
    interval: Interval,
    layout: Layout,
    params: KernelParameters,
    state: State,
    work: Work,
) -> None:
    if len(history.path):
        z = work.matrices[0, 0]
        record_filtered(history, interval, layout, params, state, work.evidence, work.outcome, z)


@inlined
def _history_as_lanes(history: History) -> History:
    return History(
        fields_as_lanes(history.predictions),
        fields_as_lanes(history.factors),
        fields_as_lanes(history.filtered),
        fields_as_lanes(history.sites),
        as_lanes(history.path),
    )


@inlined
def _work_as_lanes(work: Work) -> Work:
    return Work(
        fields_as_lanes(work.forces),
        fields_as_lanes(work.mean_field),
        fields_as_lanes(work.stages),
        as_lanes(work.variances),
        fields_as_lanes(work.evidence),
        fields_as_lanes(work.gains),
        fields_as_lanes(work.outcome),
        as_lanes(work.matrices),
    )
