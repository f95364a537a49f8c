"""The timed stages, all on simulation study 1. Each yields rows of results.csv."""

import time
import tracemalloc
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from typing import NamedTuple

import baselines
import numpy as np
import twins
from sim_study_1 import SEED, STUDY
from studies.tasks import simulate_counts

from spatial_sir._compiled.lanes import WIDTH
from spatial_sir.emulator import build_emulators, latin_hypercube
from spatial_sir.inference import HierarchicalModel
from spatial_sir.model import lattice
from spatial_sir.process import Solver, simulate
from spatial_sir.process.forward import ACCURATE, solve_many, with_checked_step

MODEL, THETA, TIMES = STUDY.model, STUDY.theta, STUDY.times


class Size(NamedTuple):
    repeats: int  # timings, or data sets, of which the median is reported
    design: int
    large_grid: tuple[int, int]
    iterations: int  # the most for one chain, so that a slow sampler cannot hold up the run
    medium_map: tuple[int, int]  # sites and weeks
    daily: tuple[int, int]  # sites and days
    country: int  # sites
    most_sites: int


FULL = Size(
    repeats=5,
    design=10_000,
    large_grid=(10, 25),
    iterations=4_000,
    medium_map=(50, 60),
    daily=(150, 120),
    country=5570,
    most_sites=10_000,
)
QUICK = Size(
    repeats=1,
    design=1_000,
    large_grid=(5, 10),
    iterations=200,
    medium_map=(10, 12),
    daily=(6, 30),
    country=30,
    most_sites=40,
)


class Row(NamedTuple):
    measure: str
    value: float
    unit: str
    target: str = ""  # such as "<= 1"
    method: str = ""

    @property
    def met(self):
        if not self.target:
            return None
        relation, limit = self.target.split()
        return {"<=": self.value <= float(limit), ">=": self.value >= float(limit)}[relation]


def timed(work, *args, **kwargs):
    """The wall seconds of one call, and its result."""
    start = time.perf_counter()
    result = work(*args, **kwargs)
    return time.perf_counter() - start, result


def median_seconds(work, repeats):
    work()  # loads the kernels, and fills the caches
    return np.median([timed(work)[0] for _ in range(repeats)])


def traced(work):
    """One call's seconds, peak megabytes of new arrays and objects, and result."""
    tracemalloc.start()
    seconds, result = timed(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6, result


def design(size, seed=SEED, sources=STUDY.sources):
    return latin_hypercube(STUDY.bounds, size, sources=sources, seed=seed)


def on_grid(rows, columns, people=MODEL.population[0]):
    """Study 1's model on another grid, starting in the middle."""
    return replace(
        MODEL,
        population=np.full(rows * columns, people),
        adjacency=lattice(rows, columns),
        reporting_rate=1.0,
        source=rows // 2 * columns + columns // 2,
    )


def solve(points, solver, model=MODEL):
    """mu_X (point, time, site). Like the emulator's builder, this also stores Sxx."""
    batches = [slice(i, i + WIDTH) for i in range(0, len(points), WIDTH)]
    solve_batch = partial(solve_many, model, times=TIMES, solver=solver, kept=model.n_sites)
    return np.concatenate([solve_batch(points.theta[b], points.source[b])[0] for b in batches])


@cache
def checked_points():
    """Some points from all over the design, and their new infections to eight digits."""
    points = design(8, seed=SEED + 1, sources=[MODEL.source])
    states = np.array([twins.adaptive_moments(MODEL, theta, TIMES) for theta in points.theta])
    return points, -np.diff(states[:, :, -1, : MODEL.n_sites], axis=1)


def error(mean_x):
    """The largest error in new infections at the checked points, as a share of the site's peak."""
    exact = checked_points()[1]
    return np.max(np.abs(-np.diff(mean_x, axis=1) - exact) / exact.max(axis=1, keepdims=True))


@cache
def built(size):
    """`traced` for study 1's emulator with `size` design points."""
    return traced(lambda: build_emulators(MODEL, TIMES, design(size), [STUDY.ranks])[0])


@cache
def data_set(replicate):
    return simulate_counts(STUDY, SEED, replicate)[0]


def forward_equations(size):
    points, checked = design(256), checked_points()[0]
    solver = with_checked_step(ACCURATE, MODEL, points.theta, points.source, TIMES)
    ours = median_seconds(lambda: solve(points, solver), size.repeats) / len(points)
    our_error = error(solve(checked, solver))

    def scipy(settings):
        return [baselines.scipy_mean_x(MODEL, theta, TIMES, *settings) for theta in checked.theta]

    candidates = baselines.loosest_scipy_settings(lambda s: error(scipy(s)) <= our_error)
    best = min(candidates, key=lambda s: median_seconds(partial(scipy, s), size.repeats))
    theirs = median_seconds(partial(scipy, best), size.repeats) / len(checked)
    described = "{}, rtol {:.1e}, atol {:.1e}: the fastest that is as accurate".format(*best)
    yield Row("one solve, over a design", 1e3 * ours, "ms", "<= 1", f"RK4, step {solver.step:.3g}")
    yield Row("its error in new infections", our_error, "of the peak", "<= 0.001")
    yield Row("one solve by solve_ivp", 1e3 * theirs, "ms", method=described)
    yield Row("solve_ivp's error in new infections", error(scipy(best)), "of the peak")
    yield Row("speed over solve_ivp", theirs / ours, "times", ">= 20")


def simulation(size):
    def rate(events):
        runs = [timed(events, seed=seed) for seed in range(min(size.repeats, 3))]
        return np.median([count / seconds for seconds, count in runs])

    def our_rate(model, times):
        return rate(lambda seed: simulate(model, THETA, times, seed=seed).events)

    simulate(MODEL, THETA, [1.0], seed=0)
    ours = our_rate(MODEL, TIMES)
    rebop = partial(baselines.rebop_events, MODEL, THETA, TIMES)
    sparse = min((True, False), key=lambda sparse: timed(rebop, sparse=sparse, seed=0)[0])
    theirs = rate(partial(rebop, sparse=sparse))
    described = f"rebop {version('rebop')}, in its faster mode: sparse={sparse}"
    yield Row("events a second", ours / 1e6, "million", ">= 25")
    yield Row("events a second by rebop", theirs / 1e6, "million", method=described)
    yield Row("speed over rebop", ours / theirs, "times", ">= 10")

    costs, described = {}, "a whole epidemic among 5 million people"
    for side in (5, 16, 50):
        costs[side] = 1e9 / our_rate(on_grid(side, side, 5e6 // side**2), [5000.0])
        yield Row(f"one event at {side**2} sites", costs[side], "ns", method=described)
    growth, described = costs[50] / costs[5], "the limit is our reading of 'nearly flat'"
    yield Row("cost of an event, 2500 sites over 25", growth, "times", "<= 1.5", described)


def prediction_seconds(design_size, repeats):
    emulator, points = built(design_size)[2], design(256, seed=SEED + 2)

    def predict_all():
        for theta, source in zip(points.theta, points.source, strict=True):
            emulator.predict(theta, source)

    return median_seconds(predict_all, repeats) / len(points)


def emulator_prediction(size):
    emulator, checked, points = built(size.design)[2], checked_points()[0], design(256)
    ours = prediction_seconds(size.design, size.repeats)
    our_error = error([emulator.predict(theta, MODEL.source).mean for theta in checked.theta])
    # Every output time ends a step, so a longer step saves work only before the first.
    solvers = (Solver("rk4", step) for step in (30, 20, 15, 12, 10, 6, 4, 2, 1, 0.5))
    solver = next(s for s in solvers if error(solve(checked, s)) <= our_error)
    alone = median_seconds(
        partial(solve, design(1, sources=[MODEL.source]), solver), 10 * size.repeats
    )
    shared = median_seconds(partial(solve, points, solver), size.repeats) / len(points)
    described = f"RK4, step {solver.step}: the longest that is as accurate"
    yield Row("one prediction", 1e3 * ours, "ms", "<= 0.1", f"mean and factor; K = {size.design}")
    yield Row("its error in new infections", our_error, "of the peak")
    yield Row("one solve alone", 1e3 * alone, "ms", method=described)
    yield Row("speed over one solve alone", alone / ours, "times")
    yield Row(f"speed over one solve among {WIDTH} at once", shared / ours, "times")


def fit_rows(fits, limit):
    """Rows for the (seconds, posterior) of several data sets."""
    seconds, described = [s for s, _ in fits], f"of {len(fits)} data sets, mode search included"
    yield Row("one fit", np.median(seconds), "s", f"<= {limit}", f"the median {described}")
    yield Row("the slowest fit", max(seconds), "s")
    yield Row("effective draws", min(effective(p) for _, p in fits), "", ">= 400", "the fewest")


def effective(posterior):
    return posterior.summary().ess[["beta", "phi"]].min()


def full_fit(size):
    def fit(replicate, **options):
        problem = HierarchicalModel(data_set(replicate), MODEL, built(size.design)[2])
        return timed(problem.fit, seed=replicate, max_iterations=size.iterations, **options)

    fit(0, target_ess=10)
    fits = [fit(replicate) for replicate in range(size.repeats)]
    yield from fit_rows(fits, limit=2)
    seconds, paper = fit(0, scheme="paper")
    ours, theirs = effective(fits[0][1]) / fits[0][0], effective(paper) / seconds
    described = f"the first data set: {effective(paper):.0f} effective draws in {seconds:.1f} s"
    yield Row("effective draws a second", ours, "", method="the first data set")
    yield Row("effective draws a second by the paper's scheme", theirs, "", method=described)
    yield Row("speed over the paper's scheme", ours / theirs, "times", ">= 20")


def growth_rows(what, labels, small, large):
    for label, (seconds, megabytes, _) in zip(labels, (small, large), strict=True):
        yield Row(f"{what}, {label}: time", seconds, "s", method="one run, with tracemalloc on")
        yield Row(f"{what}, {label}: peak memory", megabytes, "MB", method="by tracemalloc")
    yield Row(f"{what}: growth in time", large[0] / small[0], "times")
    yield Row(f"{what}: growth in memory", large[1] / small[1], "times")


def growth_with_sites(size):
    def work(model):
        points, solver = design(8, sources=[model.source]), Solver("rk4", 4.0)
        return {
            "one exact path": lambda: simulate(model, THETA, TIMES, seed=SEED),
            "8 solves": lambda: solve(points, solver, model),
            "an emulator with K = 8": lambda: build_emulators(
                model, TIMES, points, [STUDY.ranks], solver=solver, neighbours=4
            ),
        }

    model = on_grid(*size.large_grid)
    labels, large = [f"{m.n_sites} sites" for m in (MODEL, model)], work(model)
    for what, small in work(MODEL).items():
        small()
        yield from growth_rows(what, labels, traced(small), traced(large[what]))


def growth_with_design(size):
    sizes = size.design // 10, size.design
    labels = [f"K = {k}" for k in sizes]
    yield from growth_rows("building the emulator", labels, *map(built, sizes))
    for label, k in zip(labels, sizes, strict=True):
        yield Row(f"one prediction, {label}", 1e3 * prediction_seconds(k, size.repeats), "ms")


STAGES = {
    stage.__name__: stage
    for stage in (
        *(forward_equations, simulation, emulator_prediction, full_fit),
        *(growth_with_sites, growth_with_design),
    )
}
