"""Starting values, and the guard against a maximum below the one without a frailty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csreg._common import Array
from csreg.solvers.bfgs import bfgs
from csreg.solvers.em import em
from csreg.solvers.newton import newton
from csreg.solvers.problem import Callback, Problem, Solution

Solver = Callable[[Problem, Array, int | None, Callback], Solution]
SOLVERS: dict[str, Solver] = {"newton": newton, "em": em, "bfgs": bfgs}

_START_VARIANCE = 0.5


@dataclass(frozen=True)
class Maximum:
    """A solution, and for a frailty model the maximum at a variance of 0."""

    solution: Solution
    null_value: float = np.nan


def without_frailty(problem: Problem) -> Problem:
    """The same problem under independence, which needs no quadrature."""
    likelihood = problem.likelihood
    family = replace(likelihood.family, frailty=None)
    return Problem(family.likelihood(likelihood.sample), problem.smoothing)


def maximise(
    problem: Problem,
    method: str = "newton",
    start: Array | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Maximum:
    """Find the maximum from `start`, which is on the inner scale, or from default values."""
    likelihood, solver = problem.likelihood, SOLVERS[method]
    family = likelihood.family
    default = likelihood.point(family.start(likelihood.sample))
    first = default if start is None else likelihood.point(start)
    if family.frailty is None:
        return Maximum(solver(problem, problem.prepare(first), maxiter, callback))

    (position,) = family.positions.variance
    null = maximise(without_frailty(problem), method).solution
    null_point, null_value, null_converged = (
        np.insert(null.point, position, 0.0),
        null.value,
        null.converged,
    )
    del null
    if start is None:
        if null_converged:
            first = null_point.copy()
            terms = np.flatnonzero(family.positions.is_term)
            first[terms] += 0.05 * default[terms]  # EM and BFGS cannot leave 0 by themselves
        first[position] = _START_VARIANCE
    solution = solver(problem, problem.prepare(first), maxiter, callback)
    # The likelihood may have a second, lower maximum away from a variance of 0.
    if solution.value < null_value - 1e-9 and (solution.converged or maxiter is None):
        again = solver(problem, problem.prepare(null_point), maxiter, callback)
        solution = replace(again, iterations=solution.iterations + again.iterations)
    # Where an additive hazard is nearly 0, its floor can put the maximum a hair away from 0.
    negligible = solution.point[position] < 1e-4 and solution.value < null_value + 1e-4
    if negligible and (solution.point[position] or not solution.converged) and maxiter is None:
        again = solver(problem.pin(position), problem.prepare(null_point), None, None)
        solution = replace(again, iterations=solution.iterations)
    return Maximum(solution, null_value)
