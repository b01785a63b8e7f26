"""Starting values, and the guards against a maximum that is only local."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.build import likelihood_of
from csreg.solvers.bfgs import bfgs
from csreg.solvers.em import em
from csreg.solvers.newton import newton
from csreg.solvers.pilots import from_pilot
from csreg.solvers.plateaus import highest_plateau
from csreg.solvers.problem import CUT_SHORT, IMPOSSIBLE_START, STALLED, Callback, Problem, Solution
from csreg.solvers.starts import (
    SCATTERED_STARTS,
    SEARCH_UP_TO,
    START_VARIANCE,
    is_rough,
    misses,
    saturates,
    scattered,
)

Solver = Callable[[Problem, Array, int | None, Callback], Solution]
SOLVERS: dict[str, Solver] = {"newton": newton, "em": em, "bfgs": bfgs}

_NEAR_ZERO, _FAR_OUT = 0.2, 4.0  # further starts for a variance of 0, and for a small sample
_SCOUTING = 25  # iterations from each scattered start
_CLEAR = 3.0  # standard errors of a variance from 0, past which a large fit needs no rival there


@dataclass(frozen=True)
class Maximum:
    """A solution, and for a frailty model the maximum at a variance of 0, if that was needed."""

    solution: Solution
    null_value: float = np.nan


def without_frailty(problem: Problem) -> Problem:
    """The same problem under independence, which needs no quadrature."""
    likelihood = problem.likelihood
    family = likelihood.family.with_options(frailty=None)
    variance = likelihood.family.table.variance
    pinned = None if problem.pinned is None else np.delete(problem.pinned, variance)
    simpler = likelihood_of(family, likelihood.sample)
    return replace(problem, likelihood=simpler, pinned=pinned, endless=False)


def _clear_of_zero(problem: Problem, solution: Solution, errors: float) -> bool:
    inner = solution.point[: problem.size]
    free = ~problem.held & (inner > problem.lower)
    unit = np.isin(np.flatnonzero(free), problem.likelihood.family.table.variance)
    _, solved, failed = lapack.dposv(-solution.evaluation.hessian[np.ix_(free, free)], 1.0 * unit)
    return not failed and problem.likelihood.family.variance(inner) > errors * np.sqrt(
        solved @ unit
    )


def from_nearby(problem: Problem, point: Array) -> Maximum | None:
    """Newton's method from the maximum of a similar problem, where further starts seldom matter."""
    if problem.likelihood.family.ridges or saturates(problem) or is_rough(problem, point):
        return None
    solution = newton(problem, problem.prepare(point), 30)
    return Maximum(solution) if solution.converged else None


def _from_scattered(problem: Problem, found: Solution) -> Solution:
    """`found`, or where Newton's method ends from a scattered start that overtakes it."""
    best = found
    for inner in scattered(problem, SCATTERED_STARTS, found.point):
        scout = newton(problem, problem.prepare(problem.likelihood.point(inner)), _SCOUTING)
        if scout.evaluation.is_finite and scout.value > best.value + 1e-6:
            best = newton(problem, scout.point, known=scout.evaluation)
            if not best.converged:  # there is no maximum to report
                break
    return replace(best, iterations=found.iterations)


def _toward_null(problem: Problem, first: Array, null_point: Array) -> Solution:
    """Newton's method, which on reaching a variance of 0 goes on from the known maximum there."""
    path, variance = [first], problem.likelihood.family.variance
    found = newton(problem, first, None, path.append, enough=lambda *_: not variance(path[-1]))
    if found.failure != CUT_SHORT:
        return found
    rest = newton(problem, null_point)
    return replace(rest, iterations=found.iterations + rest.iterations + 1)


def _from_variance(
    problem: Problem, first: Array, best: Solution, steps: int, maxiter: int | None
) -> list[Solution]:
    """Settle the other parameters at the variance of `first`, then free it, unless it is hopeless.

    Both searches end as soon as they show that they lead nowhere new.
    """
    family = problem.likelihood.family
    floor, at = best.value - family.hopeless_deviance / 2, family.table.variance

    def clear(there: Evaluation, step: Array, decrement: float) -> bool:
        return decrement < 0.02 or (decrement < 6 and there.value + decrement < floor)

    settled = newton(problem.pin(at), problem.prepare(first), steps, enough=clear)
    if settled.value < floor:
        return []

    path = [settled.point]

    def known(there: Evaluation, step: Array, decrement: float) -> bool:
        """Whether it is back at a variance of 0, or a short step ends at the best fit."""
        if not (family.variance(path[-1]) or step[at].any()) and not family.ridges:
            return True
        miss = np.where(problem.held, 0, (path[-1] - best.point)[: problem.size] + step)
        return decrement < 1 and abs(miss @ best.evaluation.hessian @ miss) < 0.01 + 0.1 * decrement

    enough = known if best.converged else None
    rival = newton(problem, settled.point, maxiter, path.append, settled.evaluation, enough)
    return [] if rival.failure == CUT_SHORT else [rival]


def maximise(
    problem: Problem,
    method: str = "newton",
    start: Array | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
) -> Maximum:
    """Find the maximum from `start`, which is on the inner scale, or from default values."""
    found = _search(problem, method, start, maxiter, callback)
    if misses(problem) and (maxiter is None or found.solution.converged):
        return replace(found, solution=highest_plateau(problem, found.solution))
    return found


def _search(
    problem: Problem, method: str, start: Array | None, maxiter: int | None, callback: Callback
) -> Maximum:
    likelihood, solver = problem.likelihood, SOLVERS[method]
    family = likelihood.family
    default = family.start(likelihood.sample)
    by_default = method == "newton" and start is None and maxiter is None and callback is None

    def solve(first: Array) -> Solution:
        return solver(problem, problem.prepare(first), maxiter, callback)

    if family.frailty is None:
        piloted = from_pilot(problem) if by_default else None
        best = found = piloted or solve(likelihood.point(default if start is None else start))
        if start is None and found.converged and is_rough(problem, found.point):
            best = _from_scattered(problem, found)
        if callback and best.value > found.value:
            callback(best.point)
        return Maximum(best)

    (position,) = family.table.variance
    piloted = from_pilot(problem) if by_default else None
    if piloted and _clear_of_zero(problem, piloted, _CLEAR):
        return Maximum(piloted)
    null = maximise(without_frailty(problem), method).solution
    null_point, null_value = problem.prepare(np.insert(null.point, position, 0.0)), null.value
    if start is None and null.converged:
        first = null_point.copy()
        if misses(problem):  # off any plateau, which no step could leave
            heights = np.flatnonzero(family.table.is_height)
            first[heights] = np.minimum(first[heights], 20 * default[heights])
        first[: problem.size] += (
            0.05 * default * ~problem.logged
        )  # EM and BFGS cannot leave 0 by themselves
    else:
        first = likelihood.point(default if start is None else start)
    origin = first
    if start is None:
        first = likelihood.at_variance(origin, START_VARIANCE)
    search = start is None and null.converged and likelihood.sample.nobs <= SEARCH_UP_TO
    del null  # its evaluation holds an array as long as the jumps
    if not piloted and by_default and search and not family.ridges:
        best = _toward_null(problem, problem.prepare(first), null_point)
    else:
        best = piloted or solve(first)
    if maxiter is not None and not best.converged:
        return Maximum(best, null_value)

    # The likelihood can have several maxima in the variance. Values within 1e-9 are equal to
    # rounding, and a rival must gain 1e-7, so that two solvers' tolerances choose nothing. A
    # variance under 1e-4 that gains under 1e-4 is 0 to any sample.
    rivals = []
    if best.value < null_value - 1e-9:
        rivals.append(solver(problem, null_point, maxiter, None))
    variances = set(family.other_variances)
    if best.point[position] < 1e-4 or best.value < null_value:
        # A step can jump to 0 over a maximum at which other coefficients are on their bounds.
        variances.add(_NEAR_ZERO)
    if rough := is_rough(problem, best.point):
        variances |= {_NEAR_ZERO, _FAR_OUT}
    for variance in sorted(variances) if search else ():
        first = likelihood.at_variance(origin, variance)
        if method == "newton":
            rivals += _from_variance(problem, first, best, 12 if rough else 4, maxiter)
        else:  # which cannot tell in a few steps whether a start is hopeless
            settled = solver(
                problem.pin(position), problem.prepare(first), 12 if rough else 4, None
            )
            rivals.append(solver(problem, settled.point, maxiter, None))
    found = best
    # A separated fit without the frailty can end so far out that the variance's terms overflow.
    for rival in (rival for rival in rivals if rival.failure != IMPOSSIBLE_START):
        if rival.value > best.value + (1e-7 if best.converged or not rival.converged else -1e-7):
            best = rival
    # Where an additive hazard is nearly 0, its floor can put the maximum a hair away from 0.
    negligible = best.point[position] < 1e-4 and best.value < null_value + 1e-4
    if best.value < null_value - 1e-9 or (negligible and (best.point[position] or best.failure)):
        at_zero = solver(problem.pin(position), null_point, maxiter, None)
        overflowed = at_zero.failure == IMPOSSIBLE_START
        best = replace(best, failure=best.failure or STALLED) if overflowed else at_zero
    if callback and best.value > found.value:
        callback(best.point)
    return Maximum(replace(best, iterations=found.iterations), null_value)
