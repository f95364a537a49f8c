"""The moment filter's posterior density, and maximising it within a budget."""

from collections.abc import Callable

import numpy as np

from spatial_sir.filter.parameters import Parameters
from spatial_sir.filter.posterior.coordinates import Coordinates
from spatial_sir.filter.runs import Filter, Run
from spatial_sir.inference.accelerated.laplace import (
    Gaussian,
    Slope,
    ascend,
    jacobian,
    positive_definite,
    second_differences,
)
from spatial_sir.model import Array, Model

# The most that halving the solver's step may move all predictions together, in their SDs. It
# bounds the shift of any estimate, in posterior SDs.
STEP_ERROR = 0.3
STEPS, STEPS_UNDER_DRIFT = 1.5, 1.0  # in an infectious or a latent period, until that is checked
SHORTEST_STEP = 0.02  # in infectious periods
NEWTON_ROUNDS, REACH = 4, 0.5  # the Hessian is measured across this many SDs
SMALLEST_CURVATURE = 0.05  # no prior is wider than this allows


def first_step(model: Model, drift: bool) -> float:
    """The solver's step, in intervals, until its error has been measured."""
    fastest = max(model.eta, 1 / model.latent_period if model.latent_period else 0)
    steps = fastest * (STEPS_UNDER_DRIFT if drift else STEPS)
    return 2.0 if fastest < 0.1 else float(1 / np.ceil(steps))


class FilterDensity:
    """Maps x (point, size) and source (point,) to the log posterior, up to a constant.

    Attributes:
        evaluations: How many points have been filtered. Searches stop once it reaches `budget`.
        diverted: Whether the search had to give up its best start, where the equations failed.
        count: Is told of each batch of evaluations, to show progress.
    """

    def __init__(self, filter: Filter, coordinates: Coordinates) -> None:
        self.filter, self.coordinates, self.model = filter, coordinates, coordinates.model
        self.step = first_step(self.model, coordinates.drift)
        self.evaluations, self.budget, self.cut_short = 0, np.inf, False
        self.diverted = False
        self.count: Callable[[int], object] = int

    def parameters(self, x: Array, source: Array | int) -> Parameters:
        values = self.coordinates.to_values(x)
        return self.coordinates.parameters(values | {"source": np.broadcast_to(source, len(x))})

    def _filtered(self, reduce: Callable[[Run], Array], x: Array, source: Array | int) -> Array:
        def counted(done: Run) -> Array:
            self.count(len(done.log_likelihood))
            return reduce(done)

        self.evaluations += len(x)
        return np.concatenate(self.filter.run(counted, self.parameters(x, source), self.step))

    def __call__(self, x: Array, source: Array | int) -> Array:
        with np.errstate(all="ignore"):
            log_p, source = self.coordinates.log_prior(x), np.broadcast_to(source, len(x))
            if (rows := np.flatnonzero(np.isfinite(log_p))).size:
                total = lambda done: done.log_likelihood.sum(axis=(1, 2))  # noqa: E731
                log_p[rows] += self._filtered(total, x[rows], source[rows])
        return np.where(np.isfinite(log_p), log_p, -np.inf)

    def _scores(self, x: Array, source: int) -> Array:
        """The derivatives (size, term) of the log-likelihood's terms."""

        def terms(points: Array) -> Array:
            return self._filtered(lambda done: done.log_likelihood, points, source)

        if not self.coordinates.drift:
            return jacobian(terms, x, 1e-4)
        # One-sided, at half the cost: under drift there are many unknowns, and none is as sharp.
        ends = terms(np.vstack([x, x + 1e-5 * np.eye(len(x))])).reshape(len(x) + 1, -1)
        return np.nan_to_num((ends[1:] - ends[0]) / 1e-5, nan=0, posinf=0, neginf=0)

    def slope(self, source: int) -> Slope:
        """The curvature is BHHH's, the summed outer products of the scores, and the prior's.

        Where the counts hold an unknown down against its prior, the bend of its `powers` is added.
        """

        def slope(x: Array) -> tuple[Array, Array]:
            scores, prior = self._scores(x, source), self.coordinates.log_prior
            bend = second_differences(prior, x, 0.01 * np.eye(len(x))) / 0.01**2
            bend = np.nan_to_num(bend, nan=0, posinf=0, neginf=0)
            push, pull = scores.sum(axis=1), jacobian(prior, x, 1e-5)[:, 0]
            gradient, opposed = push + pull, np.maximum(np.minimum(-push, pull), 0)
            if self.evaluations >= self.budget:  # a search ends where it finds no slope
                gradient[:], self.cut_short = 0, True
            curvature = scores @ scores.T + positive_definite(bend, SMALLEST_CURVATURE)
            curvature += np.diag(self.coordinates.powers * opposed)
            if not np.isfinite(curvature).all():  # so far out that the squares overflow
                return np.zeros(len(x)), np.eye(len(x))
            return gradient, positive_definite(curvature, SMALLEST_CURVATURE)

        return slope

    def maximise(self, x: Array, source: int, tolerance: float, iterations: int = 100) -> Gaussian:
        with np.errstate(all="ignore"):
            height, slope = (lambda x: self(x, source)), self.slope(source)
            return ascend(height, slope, x, tolerance=tolerance, iterations=iterations)

    def newton(self, rough: Gaussian, source: int) -> Gaussian:
        """Newton steps with the true Hessian, which outer products match only if the model fits."""
        slope, height = self.slope(source), lambda x: self(x, source)
        for _ in range(NEWTON_ROUNDS):
            curvature = second_differences(height, rough.mode, REACH * rough.scale) / REACH**2
            if not np.isfinite(curvature).all():
                break
            whiten = np.linalg.inv(rough.scale)
            hessian = whiten.T @ positive_definite(curvature, SMALLEST_CURVATURE) @ whiten
            before = rough.log_peak
            with np.errstate(all="ignore"):
                rough = ascend(
                    height,
                    lambda x, hessian=hessian: (slope(x)[0], hessian),  # type: ignore[misc]
                    rough.mode,
                    tolerance=0.02,
                )
            if rough.log_peak - before < 0.5:
                break
        return rough

    def refine_step(self, x: Array, source: int) -> bool:
        """Halve the solver's step if that matters at x, and say whether it did."""
        point, finer = self.parameters(x[None], source), self.step / 2
        solutions = (self.filter.predictions(point, step) for step in (self.step, finer))
        error = self.filter.solver_error(*solutions)
        if error < STEP_ERROR or self.step * self.model.eta < SHORTEST_STEP:
            return False
        self.step = finer
        return True
