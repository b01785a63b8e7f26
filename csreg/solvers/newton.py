"""Newton's method with an active set and a line search."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers import problem as status
from csreg.solvers.problem import Callback, Problem, Solution
from csreg.solvers.quadratic import newton_step

MAXITER = 300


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
    iteration = 0
    while True:
        step, decrement = newton_step(problem, point, at)
        stop = enough is not None and enough(at, step, decrement)
        if decrement < problem.tolerance:
            return Solution(point, at, iteration, decrement)
        if stop:
            return Solution(point, at, iteration, decrement, status.CUT_SHORT)
        failure = stop_reason(problem, point, iteration, MAXITER if maxiter is None else maxiter)
        found = None if failure else _line_search(problem, point, at, at.complete(step), decrement)
        if found is None:
            return Solution(point, at, iteration, decrement, failure or status.STALLED)
        (point, at), iteration = found, iteration + 1
        if callback:
            callback(point)


def stop_reason(problem: Problem, point: Array, iteration: int, maxiter: int) -> str:
    """Why a solver that has not converged must give up, if it must."""
    if problem.likelihood.family.variance(point) > status.LARGEST_VARIANCE:
        return status.RUNAWAY_VARIANCE
    return status.OUT_OF_ITERATIONS if iteration >= maxiter else ""


def longest(problem: Problem, point: Array, step: Array) -> float:
    """Limit a step to what a quadratic model could be trusted for."""
    at, size = problem.likelihood.family.positions, problem.size
    reach = np.full(len(point), 4.0)  # on a log scale, for the effects and the jumps
    reach[at.variance] = 1 + point[at.variance]
    reach[:size][at.is_term] = 10 * (np.abs(point[:size][at.is_term]) + 10)
    reach[:size][problem.logged] = 4 * point[:size][problem.logged]
    return 1 / max(1.0, (np.abs(step) / reach).max())


def _bent(problem: Problem, point: Array, trial: Array) -> Array | None:
    """The trial with each baseline's change of level made on the log scale, if that differs.

    A separated effect and the baseline's level trade off along a line in the log of that level.
    Straight steps would crawl along such a valley.
    """
    family, bent = problem.likelihood.family, trial.copy()
    for terms in [] if family.additive or problem.smooth else family.positions.terms:
        moving = terms[~problem.held[terms]]
        before, after = point[moving].sum(), trial[moving].sum()
        if 0 < after < 3 * before and abs(after / before - 1) > 0.02:
            bent[moving] *= np.exp(after / before - 1) * before / after
    return None if np.array_equal(bent, trial) else bent


def _line_search(
    problem: Problem, point: Array, at: Evaluation, step: Array, slope: float
) -> tuple[Array, Evaluation] | None:
    if not np.isfinite(step).all():
        return None
    length, rounding = longest(problem, point, step), 2e-11 * (1 + abs(at.value))
    for _ in range(40):
        trial = problem.moved(point, length * step)
        there = problem.evaluate(trial)
        gain = there.value - at.value if there.is_finite else -np.inf
        if gain < 0.3 * length * slope and (bent := _bent(problem, point, trial)) is not None:
            other = problem.evaluate(bent)
            if other.is_finite and other.value - at.value > max(gain, 0.1 * length * slope):
                return bent, other
        if gain >= 1e-4 * length * slope - (rounding if slope < 1e4 * rounding else 0):
            return trial, there
        # The maximum of the parabola through what is known, kept within sensible limits.
        parabola = 0.5 * length * slope / (length * slope - gain) if np.isfinite(gain) else 0.5
        length *= min(max(parabola, 0.1), 0.5)
    return None
