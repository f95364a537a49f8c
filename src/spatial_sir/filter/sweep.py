"""One pass of the moment filter over the counts, for eight parameter sets.

In each interval: carry the moments (`outline`, `equations`), find the shared causes (`shared`),
take in each block's counts (`update`), and prepare for the next (`between`).
"""

from typing import NamedTuple

import numpy as np

from spatial_sir._compiled.kernels import kernel
from spatial_sir._compiled.lanes import at_most, fields_as_lanes
from spatial_sir.filter import between, shared
from spatial_sir.filter.equations import carry
from spatial_sir.filter.history import History, record_predictions, record_state
from spatial_sir.filter.moves import move_block, move_shared
from spatial_sir.filter.outline import outline, set_forces
from spatial_sir.filter.state import (
    Evidence,
    Forces,
    Graph,
    Rates,
    Slots,
    State,
    block_sites,
)
from spatial_sir.filter.update import Gains, Outcome, infections_variance, take_in
from spatial_sir.model import Array

FIRST_STEPS = 4  # times the usual: the first counts remove nearly all variance from a single source


class Scratch(NamedTuple):
    """Room to work in."""

    stage: Array  # like one block's covariance
    total: Array
    flow: Array  # (site of a block, variable + 2)
    outlines: Array  # (4, slot, site, 1 + cause)
    sums: Array  # (2, 1 + cause)
    variances: Array  # (site,)
    matrices: Array  # (4, cause, cause)


class Output(NamedTuple):
    """`log_likelihood` is (time, bin + 1): sites are added into bins, and the last is shared.

    `normals` (time, cause) are given, for the draws in `History`.
    """

    log_likelihood: Array
    normals: Array


@kernel
def sweep(
    counts: Array,
    observed: int,
    step: float,
    slots: Slots,
    graph: Graph,
    rates: Rates,
    state: State,
    forces: Forces,
    evidence: Evidence,
    outcome: Outcome,
    gains: Gains,
    scratch: Scratch,
    output: Output,
    history: History,
) -> None:
    """Filter counts (time, site) from `state`, which stands `rates.lead` before the first.

    The intervals from `observed` on are forecast.
    """
    floats, lead_steps = state.covariance, int(np.ceil(rates.lead.max() / step))
    rates, state, forces = fields_as_lanes(rates), fields_as_lanes(state), fields_as_lanes(forces)
    evidence, outcome = fields_as_lanes(evidence), fields_as_lanes(outcome)
    gains, scratch = fields_as_lanes(gains), fields_as_lanes(scratch)
    output, history = fields_as_lanes(output), fields_as_lanes(history)
    drift, recording = slots.size > slots.passing, len(history.mean) > 0
    blocks, bins = len(graph.block_start) - 1, output.log_likelihood.shape[1] - 1
    o, left = scratch.outlines, rates.lead
    noise = left * 0.0 + 1.0  # the factor on every extra variance, which follows recent errors

    for t in range(-lead_steps, len(counts)):
        if t < 0:  # nothing is frozen yet, and a lane whose lead is over takes steps of length 0
            steps, length = 1, at_most(left, step)
            left, now = left - length, Slots(*slots[:4], slots.new)
        else:
            steps = int(np.ceil(1 / step - 1e-9)) * (FIRST_STEPS if t == 0 and not drift else 1)
            length, now = (left * 0.0 + 1.0) / steps, slots
        season = rates.season[max(t, 0)]
        set_forces(forces, state, season, noise, length, scratch.variances, now, graph, rates)
        before = between.infected(state, slots)
        room = o[0], o[1], o[2], o[3], scratch.sums
        outline(state, steps, length, now, graph, rates, forces, room)
        for block in range(blocks):
            stages = scratch.stage, scratch.total, scratch.flow
            carry(state, block, steps, length, now, graph, rates, forces, stages)
            first, n = block_sites(graph, block)
            for i in range(n):
                variance = infections_variance(state.covariance[block], i, slots.new * n)
                scratch.variances[first + i] = variance
        if t < 0:
            continue

        variances, matrices = scratch.variances, scratch.matrices
        if recording:
            record_predictions(history, t, state, variances, noise, slots, rates, matrices)
        if drift:
            shared.find_centre(evidence, state, counts[t], variances, noise, slots, rates, matrices)
            move_shared(state, evidence.centre)
        for block in range(blocks):
            if drift:
                move_block(state, block, evidence.centre, gains.scale, slots, graph)
            take_in(state, block, counts[t], noise, slots, graph, rates, evidence, outcome, gains)
        for site in range(counts.shape[1]):
            output.log_likelihood[t, site % bins] += outcome.log_probability[site]
        if drift:
            rare = rates.rare_ahead if t >= observed else left * 0.0 + 1.0
            output.log_likelihood[t, bins] = shared.integrate(
                evidence, rates, noise, rare, matrices
            )
        if recording:
            normals = output.normals[t]
            record_state(
                history, t, state, evidence, outcome, normals, slots, graph, rates, matrices
            )

        noise = between.adapted_noise(noise, state.roughness, counts[t], outcome, rates, drift)
        for block in range(blocks):
            if drift:
                move_block(state, block, evidence.shift, gains.scale, slots, graph)
                between.age(state, block, gains.scale, noise, slots, graph, rates)
            between.repair(floats[block], block_sites(graph, block)[1], slots)
        if drift:
            move_shared(state, evidence.shift)
            shared.move_on(state, evidence, slots, rates, noise, matrices)
            if t >= observed:
                between.brake(state, before, slots, rates)
