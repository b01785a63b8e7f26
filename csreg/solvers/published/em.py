"""EM with quasi-Newton acceleration (Jamshidian and Jennrich, 1997).

An EM step is close to a positive definite matrix times the gradient. Limited-memory BFGS needs
only such products, so it can learn the slow directions from successive EM steps. A move that does
not raise the likelihood gives way to the plain EM step, so the likelihood never falls.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers.problem import LARGEST_VARIANCE, Callback, Problem, Solution
from csreg.solvers.published.bounds_and_stopping import Roots, run_to_kkt
from csreg.solvers.published.em_steps import Algorithm, algorithm_for


def em(
    problem: Problem, start: Array, maxiter: int | None = None, callback: Callback = None
) -> Solution:
    """Maximise by accelerated EM from a feasible `start`."""
    algorithm = algorithm_for(problem)

    def run(
        point: Array, at: Evaluation, left: int, report: Callback
    ) -> tuple[Array, Evaluation, int]:
        with np.errstate(all="ignore"):
            return _accelerated(algorithm, point, min(left, control.EM_STEPS_PER_RUN), report)

    return run_to_kkt(problem, run, start, maxiter, callback)


def _accelerated(
    algorithm: Algorithm, point: Array, iterations: int, callback: Callback
) -> tuple[Array, Evaluation, int]:
    """Take up to `iterations` EM steps, each improved by limited-memory BFGS where that gains.

    Return the last point, its evaluation and the number of steps taken.
    """
    problem = algorithm.problem
    point, at = algorithm.finish(point)
    roots = Roots.of(problem, point, algorithm.conditional)
    here = roots.coordinates(point)
    history: deque[tuple[Array, Array, Array]] = deque(maxlen=control.EM_MEMORY)
    last: tuple[Array, Array, Array] | None = None
    for iteration in range(iterations):
        stepped = algorithm.step(point)
        gradient = roots.gradient(here, at)
        em_step = np.where(roots.rooted & (here < 0), -1, 1) * roots.coordinates(stepped) - here
        if last:
            last_here, last_gradient, last_em_step = last
            move, change = here - last_here, last_gradient - gradient
            if move @ change > 0:  # BFGS can use only a move along which the slope falls.
                history.append((move, change, last_em_step - em_step))
        last = (here, gradient, em_step)
        direction = _direction(gradient, em_step, history)
        if not gradient @ direction > 0:
            history.clear()
            direction = em_step
        if not gradient @ direction > 1e-13:
            return point, at, iteration
        roots = Roots(point, roots.moving, roots.rooted)
        found = _search(algorithm, roots, here, direction, at)
        if found is None:
            history.clear()
            found = (here + em_step, *algorithm.finish(stepped))
            if not (found[2].is_finite and found[2].value > at.value):
                return point, at, iteration
        here, point, at = found
        if callback:
            callback(point)
        if problem.likelihood.family.variance(point) > LARGEST_VARIANCE:
            break
    return point, at, iteration + 1


def _direction(
    gradient: Array, em_step: Array, history: deque[tuple[Array, Array, Array]]
) -> Array:
    """Return the search direction of limited-memory BFGS, by its two-loop recursion.

    `history` holds earlier moves, each with the fall in the gradient and in the EM step over it.
    The EM step stands for the initial inverse Hessian times the gradient.
    """
    shares = []
    for move, change, em_change in reversed(history):
        shares.append(move @ gradient / (move @ change))
        gradient, em_step = gradient - shares[-1] * change, em_step - shares[-1] * em_change
    for (move, change, _), share in zip(history, reversed(shares)):
        em_step = em_step + move * (share - change @ em_step / (move @ change))
    return em_step


def _search(
    algorithm: Algorithm, roots: Roots, here: Array, direction: Array, at: Evaluation
) -> tuple[Array, Array, Evaluation] | None:
    """Shorten the move until the likelihood rises, or lengthen it while it is still steep."""
    slope = roots.gradient(here, at) @ direction
    longest = 1 / (np.abs(direction) / (1 + np.abs(here) * roots.rooted)).max()
    length = min(1.0, longest)
    best = None
    highest = at.value
    for _ in range(8):
        trial = here + length * direction
        point, there = algorithm.finish(roots.point(trial))
        if there.is_finite and there.value > highest:
            best = (trial, point, there)
            highest = there.value
            if (
                not 1 <= length <= longest / 4
                or roots.gradient(trial, there) @ direction < 0.9 * slope
            ):
                break
            length *= 4
        elif best:
            break
        else:
            length /= 4
    return best
