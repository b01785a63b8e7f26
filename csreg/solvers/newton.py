"""Newton's method with an active set and a line search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers import problem as status
from csreg.solvers.active_set import newton_step
from csreg.solvers.problem import Callback, Problem, Solution
from csreg.solvers.recentring import Recentring


def newton(
    problem: Problem,
    start: Array,
    maxiter: int | None = None,
    callback: Callback = None,
    known: Evaluation | None = None,
    enough: Callable[[Evaluation, Array, float], bool] | None = None,
) -> Solution:
    """Maximise from a feasible `start`. `known` is the evaluation there, if it is at hand.

    `enough` sees each evaluation with its step and decrement, and may end the search early.
    """
    point, at = start, known or problem.evaluate(start)
    if not at.is_finite:
        return Solution(point, at, 0, np.inf, status.IMPOSSIBLE_START)
    if maxiter is None:
        maxiter = control.NEWTON_MAXITER
    trust = 1.0  # The share of the longest allowed step that the line search tries first.
    for iteration in range(maxiter + 1):
        local = Recentring(problem, point, at)
        step, decrement = newton_step(problem, point, local.at)
        stop = enough is not None and enough(at, local.tangent(step), decrement)
        if decrement < problem.tolerance:
            return Solution(point, at, iteration, decrement)
        if stop:
            return Solution(point, at, iteration, decrement, status.CUT_SHORT)
        failure = stop_reason(problem, point, iteration, maxiter)
        found = None
        if not failure:
            found = _line_search(local, local.complete(step), decrement, trust)
        if found is None:
            break
        point, at, length = found
        trust = 3 * length if length < 0.2 else 1.0  # a step that was far too long may be so again
        if callback:
            callback(point)
    return Solution(point, at, iteration, decrement, failure or status.STALLED)


def stop_reason(problem: Problem, point: Array, iteration: int, maxiter: int) -> str:
    """Why a solver that has not converged must give up, if it must."""
    if problem.likelihood.family.variance(point) > status.LARGEST_VARIANCE:
        return status.RUNAWAY_VARIANCE
    return status.OUT_OF_ITERATIONS if iteration >= maxiter else ""


def longest(problem: Problem, point: Array, step: Array) -> float:
    """Return the largest share of `step`, at most 1, that moves no parameter too far.

    Each parameter has a distance beyond which the quadratic approximation is not trusted.
    """
    size = problem.size
    fixed, growing = problem.likelihood.family.table.reach.T
    reach = np.full(len(point), control.LONGEST_LOG_STEP)
    reach[:size] = fixed + growing * np.abs(point[:size])
    reach[:size][problem.logged] = control.LONGEST_LOG_STEP * point[:size][problem.logged]
    return 1 / max(1.0, (np.abs(step) / reach).max())


def _line_search(
    local: Recentring, step: Array, slope: float, trust: float
) -> tuple[Array, Evaluation, float] | None:
    """Shorten `step` until it raises the likelihood enough, or return None if no length does.

    Return the new point, its evaluation, and the share of the longest allowed step that was taken.
    `slope` is the derivative along `step`, and `trust` the share to try first.
    """
    if not np.isfinite(step).all():
        return None
    problem, at = local.problem, local.at
    # A sum of quadratures is good to about 11 digits. Forty halvings leave less than that.
    rounding = 2e-11 * (1 + abs(at.value))
    most = longest(problem, local.point, step)
    length = most * trust
    for _ in range(40):
        trial = local.moved(length * step)
        there = problem.evaluate(trial)
        gain = there.value - at.value if there.is_finite else -np.inf
        # Armijo's rule. Near the maximum the gain is lost in rounding, and the step is trusted.
        allowance = rounding if slope < 1e4 * rounding else 0
        if gain >= 1e-4 * length * slope - allowance:
            return trial, there, length / most
        # The maximum of the parabola through what is known, kept within sensible limits.
        parabola = 0.5 * length * slope / (length * slope - gain) if np.isfinite(gain) else 0.5
        length *= min(max(parabola, 0.1), 0.5)
    return None
