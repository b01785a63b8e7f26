"""What EM and BFGS share: square roots for the bounded parameters, and how to stop.

Neither reaches a bound in finite time, and a small step of theirs proves nothing. So after each
run the KKT conditions are tested. They decide when to stop and which parameters are exactly 0, but
the Newton step that measures them is never taken.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers import problem as status
from csreg.solvers.active_set import newton_step
from csreg.solvers.newton import stop_reason
from csreg.solvers.problem import Callback, Problem, Solution


@dataclass(frozen=True)
class Roots:
    """Unconstrained coordinates, in which a non-negative parameter is replaced by its square root.

    `moving` marks the entries of a point that have a coordinate, and `rooted` those among them that
    are square roots. The other entries keep their values in `base`.
    """

    base: Array
    moving: Array
    rooted: Array

    @classmethod
    def of(cls, problem: Problem, point: Array, frozen: Array | None = None) -> Roots:
        """Make coordinates for the parameters that are not held, `frozen` or on a bound of 0."""
        pad = (0, len(point) - problem.size)
        bounded = np.pad(problem.lower == 0, pad)
        held = problem.held if frozen is None else problem.held | frozen
        moving = ~np.pad(held, pad) & ~(bounded & (point == 0))
        return cls(point, moving, bounded[moving])

    def coordinates(self, point: Array) -> Array:
        """The moving entries of a point, with square roots of the non-negative parameters."""
        values = point[self.moving]
        return np.where(self.rooted, np.sqrt(np.abs(values)), values)

    def point(self, coordinates: Array) -> Array:
        """The whole point that these coordinates stand for."""
        point = self.base.copy()
        point[self.moving] = np.where(self.rooted, coordinates**2, coordinates)
        return point

    def gradient(self, coordinates: Array, at: Evaluation) -> Array:
        """The log-likelihood's gradient in the coordinates, by the chain rule."""
        return at.point_gradient[self.moving] * np.where(self.rooted, 2 * coordinates, 1)


Run = Callable[[Array, Evaluation, int, Callback], tuple[Array, Evaluation, int]]


def run_to_kkt(
    problem: Problem, run: Run, start: Array, maxiter: int | None, callback: Callback
) -> Solution:
    """Call `run(point, evaluation, iterations left, callback)` until the KKT conditions hold."""
    point, at = start, problem.evaluate(start)
    if not at.is_finite:
        return Solution(point, at, 0, np.inf, status.IMPOSSIBLE_START)
    if maxiter is None:
        maxiter = control.FIRST_ORDER_MAXITER
    iterations = idle = 0
    for _ in range(maxiter + 1):
        before = at.value
        point, at = _settle_bounds(problem, point, at)
        step, decrement = newton_step(problem, point, at)
        if (
            decrement < max(control.FIRST_ORDER_TOLERANCE, problem.tolerance)
            and not _reaching_zero(problem, point, step).any()
        ):
            return Solution(point, at, iterations, decrement)
        failure = status.STALLED if idle > 3 else stop_reason(problem, point, iterations, maxiter)
        if failure:
            break
        point, at, count = run(point, at, maxiter - iterations, callback)
        iterations += max(count, 1)
        idle = idle + 1 if at.value <= before else 0
    return Solution(point, at, iterations, decrement, failure)


def _reaching_zero(problem: Problem, point: Array, step: Array) -> Array:
    """The positive parameters that the KKT conditions of the local model put at 0."""
    inner = point[: problem.size]
    return (problem.lower == 0) & (inner > 0) & (inner + step <= 0)


def _settle_bounds(problem: Problem, point: Array, at: Evaluation) -> tuple[Array, Evaluation]:
    """Move single parameters onto 0 or off it, where that does not lower the likelihood."""
    step, _ = newton_step(problem, point, at)
    leaving_zero = (problem.lower == 0) & (point[: problem.size] < 1e-6 * step) & (at.gradient > 0)
    for j in np.flatnonzero(_reaching_zero(problem, point, step) | leaving_zero):
        curvature = max(-at.fixed_hessian[j, j], 1e-12)
        first = min(at.point_gradient[j] / curvature, step[j])
        candidates = point[j] + first * 0.25 ** np.arange(4) if leaving_zero[j] else [0.0]
        for value in candidates:
            trial = point.copy()
            trial[j] = max(value, 0)
            there = problem.evaluate(trial)
            if there.is_finite and there.value >= at.value - 1e-14 * abs(at.value):
                point, at = trial, there
                break
    return point, at
