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
    points = design(32, sources=[SEIR.source])
    solve, step = solver_over(SEIR, SEIR_TIMES, points)
    checked = points.theta[: 1 + size.repeats // 2]

    def scipy(equations, settings):
        return [equations(theta, *settings) for theta in checked]

    exact = -np.diff(scipy(seir_by_hand, ("DOP853", 1e-9, 1e-9)), axis=1)

    def error(mean_x):
        return np.max(np.abs(-np.diff(mean_x, axis=1) - exact) / exact.max(axis=1, keepdims=True))

    our_error = error(solve()[0][: len(checked)])
    yield Row("an SEIR solve's error in onsets", our_error, "of the peak", "<= 0.001")
    for name, equations in (("general", seir_in_general), ("hand-derived", seir_by_hand)):
        run = partial(scipy, equations)
        enough = list(
            baselines.loosest_scipy_settings(lambda s, run=run: error(run(s)) <= our_error)
        )
        best = enough[np.argmin(cpu_seconds([partial(run, s) for s in enough], 1))]
        seconds = cpu_seconds([solve, partial(run, best)], size.repeats)
        ours, theirs = 1e3 * seconds / [len(points), len(checked)]
        described = "{}, rtol {:.1e}, atol {:.1e}: the fastest that is as accurate".format(*best)
        yield Row(f"one SEIR solve by solve_ivp, {name} equations", theirs, "ms", method=described)
        described = f"against {ours:.3g} ms by RK4, step {step:.3g}"
        yield Row(
            f"speed over solve_ivp, {name} equations", theirs / ours, "times", ">= 15", described
        )
