"""The general kernels, timed beside the paper's own on SIR, and beside `solve_ivp` on SEIR."""

import time
from dataclasses import replace
from functools import partial

import baselines
import numpy as np
import twins
from extensions.seir_study import STUDY as SEIR_STUDY
from scipy.integrate import solve_ivp
from stages import MODEL, THETA, TIMES, Row, design
from twin_declared import Twin

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.process import simulate
from spatial_sir.process.forward import ACCURATE, solve_many, with_checked_step

SEIR, SEIR_TIMES = SEIR_STUDY.model, SEIR_STUDY.times
N = MODEL.n_sites


def cpu_seconds(works, repeats):
    """The median for each of `works`. They take turns, so that a busy machine slows all alike."""

    def once(work):
        start = time.process_time()
        work()
        return time.process_time() - start

    rounds = [[once(work) for work in works] for _ in range(1 + repeats)]
    return np.median(rounds[1:], axis=0)  # the first loads the kernels


def solver_over(model, times, points):
    """A call that solves at the points as the emulator's builder does, and its step."""
    solver = with_checked_step(ACCURATE, model, points.theta, points.source, times)
    batches = [slice(i, i + WIDTH) for i in range(0, len(points), WIDTH)]
    solve = partial(solve_many, model, times=times, solver=solver, kept=N)
    return lambda: [solve(points.theta[b], points.source[b])[0] for b in batches], solver.step


def seir_in_general(theta, method, rtol, atol):
    """mu_X (time, site), from the equations for any model as the dense twin states them."""
    twin = Twin(SEIR, SEIR.compartments.known | {"beta": theta[0], "phi": theta[1]})
    return twin.start[-1, :N] - twin.adaptive(SEIR_TIMES, method, rtol, atol)[:, -1, -N:]


def seir_by_hand(theta, method, rtol, atol):
    """The same from equations derived for (S, E, I) alone, as `baselines` has them for SIR."""
    w, (sigma, eta) = twins.contact_matrix(SEIR, theta), SEIR.compartments.known.values()
    s, e, i = np.arange(3 * N).reshape(3, N)
    pairs = (s, s), (e, e), (i, i), (s, e), (e, s), (e, i), (i, e)
    diagonals = np.concatenate([3 * N * a + b for a, b in pairs])

    def derivative(_, flat):
        state = flat.reshape(-1, 3 * N)
        (cov_s, cov_e, cov_i), mean = state[:-1].reshape(3, N, -1), state[-1].reshape(3, N)
        force, onsets, recoveries = w @ mean[2], sigma * mean[1], eta * mean[2]
        rate = mean[0] * force + np.einsum("ik,ik->i", w, cov_s[:, 2 * N :])
        flow, leaving = force[:, None] * cov_s + (mean[0, :, None] * w) @ cov_i, sigma * cov_e
        drift = np.concatenate([-flow, flow - leaving, leaving - eta * cov_i])
        out = np.concatenate([(drift + drift.T).ravel(), -rate, rate - onsets, onsets - recoveries])
        noise = [rate, rate + onsets, onsets + recoveries, -rate, -rate, -onsets, -onsets]
        out[diagonals] += np.concatenate(noise)
        return out

    x, y = twins.initial_state(SEIR).reshape(2, N)
    start = np.concatenate([np.zeros(9 * N * N), x, np.zeros(N), y])
    span = 0, SEIR_TIMES[-1]
    means = solve_ivp(derivative, span, start, method, SEIR_TIMES, rtol=rtol, atol=atol).y[-3 * N :]
    return (means[s] + means[e]).T


def declared_models(size):
    sir, points = replace(MODEL, eta=None, compartments=MODEL.declaration), design(64)
    (own, step), (general, _) = (solver_over(model, TIMES, points) for model in (MODEL, sir))
    own, general = 1e3 * cpu_seconds([own, general], 3 * size.repeats) / len(points)
    yield Row("one SIR solve by the paper's kernel", own, "ms", method=f"RK4, step {step:.3g}")
    yield Row("one SIR solve by the general kernel", general, "ms")
    yield Row("its time over the paper's kernel's", general / own, "times", "<= 2")
    yield from _seir_beside_scipy(size)

    paths = [partial(simulate, model, THETA, TIMES, seed=0) for model in (MODEL, sir)]
    own, general = 1e9 * cpu_seconds(paths, size.repeats) / [path().events for path in paths]
    yield Row("one SIR event by the paper's simulator", own, "ns")
    yield Row("one SIR event by the general simulator", general, "ns")


def _seir_beside_scipy(size):
    points = design(WIDTH, sources=[SEIR.source])
    solve, step = solver_over(SEIR, SEIR_TIMES, points)
    thetas = points.theta[: 2 * size.repeats - 1]
    exact = -np.diff([seir_by_hand(theta, "DOP853", 1e-9, 1e-9) for theta in thetas], axis=1)

    def error(k, mean_x):
        if len(mean_x) < len(SEIR_TIMES):  # solve_ivp gave up
            return np.inf
        return np.max(np.abs(-np.diff(mean_x, axis=0) - exact[k]) / exact[k].max(axis=0))

    errors = [error(k, mean_x) for k, mean_x in enumerate(solve()[0][: len(thetas)])]
    hardest_first = np.argsort(errors)[::-1]

    def as_accurate(settings):
        theirs = (error(k, seir_by_hand(thetas[k], *settings)) for k in hardest_first)
        return all(each <= max(errors) for each in theirs)

    def scipy(equations, settings):
        return lambda: [equations(theta, *settings) for theta in thetas]

    enough = list(baselines.loosest_scipy_settings(as_accurate))
    best = enough[np.argmin(cpu_seconds([partial(seir_by_hand, THETA, *s) for s in enough], 1))]
    works = [solve, scipy(seir_by_hand, best), scipy(seir_in_general, best)]
    ours, by_hand, general = 1e3 * cpu_seconds(works, size.repeats) / [WIDTH, *[len(thetas)] * 2]
    described = "{}, rtol {:.1e}, atol {:.1e}: the fastest that is as accurate".format(*best)
    yield Row("one SEIR solve", ours, "ms", method=f"RK4, step {step:.3g}")
    yield Row("its error in onsets", max(errors), "of the peak", "<= 0.001")
    yield Row("by solve_ivp, on equations derived for SEIR", by_hand, "ms", method=described)
    yield Row("speed over that", by_hand / ours, "times", ">= 15")
    yield Row("by solve_ivp, on the general equations", general, "ms", method="the same settings")
    yield Row("speed over solve_ivp on the general equations", general / ours, "times", ">= 15")
