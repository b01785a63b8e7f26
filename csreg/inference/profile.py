"""Profile likelihood: intervals, and paper 3's second differences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import quadratic_forms
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.parameters import Scaling
from csreg.solvers.newton import newton
from csreg.solvers.problem import LARGEST_VARIANCE, OUT_OF_ITERATIONS, Problem, Solution

_MOST_FAILURES = 5  # fits that run out of iterations before the search for a limit is given up
_FARTHEST_EFFECT = 30.0  # per standard deviation. A profile still flat there has no limit.


def at_parameters(problem: Problem, point: Array) -> Solution:
    """The objective at these parameters, with any jumps maximised out."""
    return newton(problem.pin(np.arange(problem.size)), point)


@dataclass(frozen=True)
class _Rescaled(Problem):
    """The same problem in the outer parameters of `scaling`. It has no jumps."""

    scaling: Scaling | None = None

    def evaluate(self, point: Array) -> Evaluation:
        assert self.scaling is not None
        with np.errstate(all="ignore"):
            at = super().evaluate(self.scaling.inward(point))
            gradient = at.gradient @ self.scaling.jacobian(point)
            hessian = self.scaling.outward_hessian(point, at.gradient, at.hessian)
        return Evaluation(at.value, gradient, hessian, gradient, hessian)


class Profile:
    """The maximum over the other parameters, as a function of parameter j on the inner scale.

    For an α, `anchor` is the standardised x that it refers to. Its value is then α(x) divided by
    e^{x'β} at the estimate of β, which keeps it in floating-point range.

    `higher` is set if a point turns out better than the fit.
    """

    def __init__(
        self, problem: Problem, fit: Estimate, j: int, anchor: Array | None = None
    ) -> None:
        self.fit, self.j, self.higher = fit, j, False
        self.positions = at = problem.likelihood.family.positions
        self.centre, self.problem = float(fit.theta[j]), problem.pin(j)
        self._slope = np.eye(1, problem.size, j)[0]
        self._anchor = np.zeros(problem.size)
        if anchor is not None:
            self._anchor[at.beta] = anchor
            scaling = Scaling.identity(problem.size)
            scaling.growth[j], scaling.level[j] = -self._anchor, self._anchor @ fit.theta
            self.problem = _Rescaled(
                problem.likelihood, problem.smoothing, self.problem.pinned, scaling
            )
            self._slope = self._slope / (self.centre or 1) + self._anchor  # of log α(x)
        self.error = float(np.sqrt(quadratic_forms(self._slope, fit.covariance)))
        self._start = problem.prepare(fit.point)

    def solve(self, value: float, near: Array | None = None) -> Solution:
        """Maximise with parameter j at `value`, starting from the point `near` or the fit."""
        point = (self._start if near is None else near).copy()
        if self._anchor.any() and point[self.j] * value > 0 and self.error > 0:
            follow = np.nan_to_num(self.fit.covariance) @ self._slope / self.error**2
            beta = self.positions.beta
            point[beta] += follow[beta] * (np.log(value) - np.log(point[self.j]))
        point[self.j] = value
        solution = newton(self.problem, self.problem.feasible(point))
        if not solution.converged and solution.decrement > 1e-6:  # start again, from the inside
            likelihood = self.problem.likelihood
            theta = likelihood.family.start(likelihood.sample)
            theta[self.positions.variance], theta[self.j] = point[self.positions.variance], value
            theta += (
                self.positions.is_term * (self.problem.feasible(theta) != theta) * np.abs(theta)
            )
            again = newton(self.problem, self.problem.prepare(likelihood.point(theta)))
            solution = (
                again if again.value > solution.value or np.isnan(solution.value) else solution
            )
        self.higher |= solution.value > self.fit.objective + 1e-4
        return solution

    def deviance(self, solution: Solution) -> float:
        return 2 * (self.fit.objective - solution.value) if np.isfinite(solution.value) else np.inf

    def interval(self, alpha: float) -> tuple[float, float]:
        """Where the deviance reaches the χ²₁ cut-off. A limit is NaN if it cannot be found."""
        z, centre, at = float(-special.ndtri(alpha / 2)), self.centre, self.positions
        usable = 0 < self.error < np.inf and not self.fit.diverging[self.j]
        guess = z * self.error if usable else 0.5
        if self.j in at.regression:
            far = max(_FARTHEST_EFFECT, 10 * guess)  # beyond both the estimate and 0
            return (
                centre
                - self._distance(lambda t: (centre - t, -1.0), guess, far + max(centre, 0), z),
                centre
                + self._distance(lambda t: (centre + t, 1.0), guess, far - min(centre, 0), z),
            )
        if self.j in at.variance:
            low, far = 0.0, LARGEST_VARIANCE - centre
            if 2 * (self.fit.objective - self.fit.null_objective) > z * z:
                down = self._distance(
                    lambda t: (centre - t, -1.0), min(guess, centre / 2), centre, z
                )
                low = max(centre - down, 0.0)
            up = self._distance(lambda t: (centre + t, 1.0), min(guess, 1 + centre), far, z)
            return low, centre + up
        # α moves on a log scale. From 0 it starts out at a value that no sample can tell from 0.
        base = centre or 1e-3 / self.problem.likelihood.sample.nobs
        reach = 1 + np.abs(self._anchor).sum()
        far = min(_FARTHEST_EFFECT * reach, 600.0)

        def limit(sign: float, guess: float) -> float:
            def path(t: float) -> tuple[float, float]:
                return base * np.exp(sign * t), sign * base * np.exp(sign * t)

            return base * float(np.exp(sign * self._distance(path, guess, far, z)))

        if not centre:
            return 0.0, limit(1, 3.0)
        reaches_zero = self.deviance(self.solve(0.0)) <= z * z
        return 0.0 if reaches_zero else limit(-1, guess), limit(1, guess)

    def _distance(
        self, path: Callable[[float], tuple[float, float]], guess: float, far: float, z: float
    ) -> float:
        """Newton's method on the root of the deviance, which is nearly linear, within a bracket.

        `path(t)` gives the parameter at distance t and its derivative.
        """
        inside, outside, near, t, failures = 0.0, np.inf, None, min(guess, far), 0
        for _ in range(80 if far > 0 else 0):
            value, speed = path(t)
            solution = self.solve(value, near)
            root = np.sqrt(max(self.deviance(solution), 0.0))
            failures += solution.failure == OUT_OF_ITERATIONS
            if abs(root - z) < (1e-3 if failures else 1e-6) or outside - inside < 1e-9 * t:
                return t if solution.decrement < 1e-4 and abs(root - z) < 0.5 else np.nan
            if failures > _MOST_FAILURES:
                return np.nan
            if root > z:
                outside = t
            elif t >= far:
                break
            else:
                inside = t
            if root < 2 * z:
                near = solution.point
            with np.errstate(invalid="ignore"):  # where the data are impossible
                slope = -solution.evaluation.gradient[self.j] * speed / max(root, 1e-9)
            t = t + (z - root) / slope if slope > 0 and np.isfinite(root) else np.inf
            if not inside < t < min(outside, 3 * inside + guess):
                t = (inside + outside) / 2 if outside < np.inf else 2 * inside + guess / 2
            t = min(t, far)
        return np.inf

    def curve(self, values: Array) -> Array:
        """The deviance at these values, each side solved outward from the estimate."""
        deviances = np.empty(len(values))
        for side in (values < self.centre, values >= self.centre):
            near, rows = None, np.flatnonzero(side)
            for k in rows[np.argsort(np.abs(values[rows] - self.centre))]:
                solution = self.solve(values[k], near)
                deviances[k], near = self.deviance(solution), solution.point
        return deviances


def second_differences(problem: Problem, fit: Estimate) -> Array:
    """The Hessian by central differences, in steps of a tenth of a standard error.

    A step is shortened where it would cross a bound or make the data impossible.
    """
    size, free = problem.size, np.flatnonzero(~fit.held).tolist()
    centre = at_parameters(problem, fit.point)
    steps = 0.1 * np.sqrt(np.nan_to_num(fit.covariance.diagonal(), nan=1.0))
    steps = np.minimum(steps, (fit.theta - problem.lower) / 2)

    def bend(*positions: int) -> float:
        """f(θ + h) + f(θ - h) - 2 f(θ), for a step in each of these positions at once."""
        step = np.zeros(size)
        step[list(positions)] = steps[list(positions)]
        moves = (centre.evaluation.complete(sign * step) for sign in (1, -1))
        return sum(at_parameters(problem, fit.point + move).value - centre.value for move in moves)

    hessian = np.zeros((size, size))
    for _ in range(8):
        with np.errstate(invalid="ignore"):
            single = {j: bend(j) for j in free}
            for j in free:
                hessian[j, j] = single[j] / steps[j] ** 2
                for k in free[: free.index(j)]:
                    cross = (bend(j, k) - single[j] - single[k]) / (2 * steps[j] * steps[k])
                    hessian[j, k] = hessian[k, j] = cross
        block = hessian[np.ix_(free, free)]
        if (
            np.isfinite(block).all()
            and (np.linalg.eigvalsh(block * np.outer(steps[free], steps[free])) < 0).all()
        ):
            break
        steps /= 4
    return hessian
