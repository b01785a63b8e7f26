"""Find the maximum, given what is held: climb from a first start, then from its rivals.

The fit, a refit, a point of a profile and a bootstrap replicate all search in this one way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import lapack

from csreg import control
from csreg._common import Array
from csreg._progress import counting_iterations
from csreg.likelihoods.build import likelihood_of
from csreg.solvers.infinite_baseline import best_with_infinite_baseline
from csreg.solvers.multistart import Maxima, is_better
from csreg.solvers.newton import newton
from csreg.solvers.problem import IMPOSSIBLE_START, STALLED, Callback, Problem, Solution
from csreg.solvers.published.bfgs import bfgs
from csreg.solvers.published.em import em
from csreg.solvers.subsample_start import from_subsample

Solver = Callable[[Problem, Array, int | None, Callback], Solution]
SOLVERS: dict[str, Solver] = {"newton": newton, "em": em, "bfgs": bfgs}


@dataclass(frozen=True)
class Maximum:
    """The best solution, the `rivals` that are lower maxima, and any maximum without a frailty."""

    solution: Solution
    rivals: list[Solution]
    null_value: float = np.nan


def maximise(
    problem: Problem,
    method: str = "newton",
    start: Array | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
    near: Array | Solution | None = None,
    known: Iterable[Array] = (),
    is_bent: bool = True,
) -> Maximum:
    """Find the maximum from `start`, which is on the inner scale, or from default values.

    A given `start` takes the place of the rival starts. A refit is `near` the maximum of a similar
    problem, or has climbed from there already, and `known` are that problem's other maxima.
    `is_bent` says whether its region is. If the climb from `near` fails, the search begins again
    from the default.
    """
    likelihood, solver = problem.likelihood, SOLVERS[method]
    is_refit = near is not None
    if isinstance(near, np.ndarray):
        with counting_iterations() as report:
            near = newton(problem, problem.prepare(near), control.NEARBY_STEPS, report)
        is_refit = near.converged
    first = near if is_refit else None
    if method == "newton" and all(own is None for own in (start, maxiter, callback, near)):
        first = from_subsample(problem)

    # A model with a frailty starts from the fit without it, and must not end below that fit.
    null, null_value = None, np.nan
    if len(likelihood.family.table.variance) and not (
        is_refit or _is_far_from_null(problem, first)
    ):
        null = _null_fit(problem, method)
        null_value = null.value

    if first is None:
        point = _default_start(problem, null) if start is None else likelihood.point(start)
        with counting_iterations(callback) as report:
            first = solver(problem, problem.prepare(point), maxiter, report)
        if near is not None and is_better(near, first):
            first = near
    if maxiter is not None and not first.converged:
        return Maximum(first, [], null_value)

    maxima = Maxima(problem, first, is_refit)
    if null is not None:
        _compare_with_null(maxima, null, solver, maxiter)
    if start is None:
        from_null = partial(_default_start, problem, null) if null and null.converged else None
        maxima.explore(known, from_null, is_bent or not is_refit)
    best = maxima.best
    if null is not None:
        best = _without_negligible_variance(problem, best, null, solver, maxiter)
    best = _without_idle_components(problem, best)
    if likelihood.sample.has_false_negatives:
        best = best_with_infinite_baseline(problem, best)
    if callback and best.value > first.value:
        callback(best.point)
    rivals = [own for own in maxima.others if 0 < best.value - own.value < control.RIVAL_LOSS]
    return Maximum(replace(best, iterations=first.iterations), rivals, null_value)


def without_frailty(problem: Problem) -> Problem:
    """The same problem under independence, which needs no quadrature."""
    likelihood = problem.likelihood
    family = likelihood.family.with_options(frailty=None)
    variance = likelihood.family.table.variance
    pinned = None if problem.pinned is None else np.delete(problem.pinned, variance)
    simpler = likelihood_of(family, likelihood.sample)
    return replace(problem, likelihood=simpler, pinned=pinned, found_infinite=False)


@dataclass(frozen=True)
class _NullFit:
    """The fit without the frailty, as a point of the model with it, at a variance of 0."""

    point: Array
    value: float
    converged: bool


def _null_fit(problem: Problem, method: str) -> _NullFit:
    """Fit the model without its frailty, and insert a variance of 0 into the estimates."""
    (position,) = problem.likelihood.family.table.variance
    fit = maximise(without_frailty(problem), method).solution
    return _NullFit(problem.prepare(np.insert(fit.point, position, 0.0)), fit.value, fit.converged)


def _is_far_from_null(problem: Problem, solution: Solution | None) -> bool:
    """Whether there is a fit whose variance is several standard errors from 0."""
    if solution is None:
        return False
    family, inner = problem.likelihood.family, solution.point[: problem.size]
    free = ~problem.held & (inner > problem.lower)
    unit = np.isin(np.flatnonzero(free), family.table.variance).astype(float)
    _, solved, failed = lapack.dposv(-solution.evaluation.hessian[np.ix_(free, free)], unit)
    return not failed and family.variance(inner) > control.FAR_FROM_ZERO * np.sqrt(solved @ unit)


def _default_start(
    problem: Problem, null: _NullFit | None, variance: float = control.START_VARIANCE
) -> Array:
    """The model's own start. With a frailty, it is a guess at this variance from the `null` fit."""
    likelihood = problem.likelihood
    default = likelihood.family.start(likelihood.sample)
    if null is None:
        return likelihood.point(default)
    if not null.converged:
        return likelihood.at_variance(likelihood.point(default), variance)
    point = null.point.copy()
    if likelihood.family.is_flat_at_infinite_risk(likelihood.sample):
        # The likelihood is flat in a very large coefficient, so no step could bring it back.
        heights = np.flatnonzero(likelihood.family.table.is_height)
        point[heights] = np.minimum(point[heights], control.START_HEIGHTS[1] * default[heights])
    # EM and BFGS cannot move a coefficient from exactly 0.
    nudge = problem.in_proportion(default, point) * ~problem.logged
    for shares in likelihood.family.table.wholes:  # They must leave the controls some hazard.
        nudge[shares] = 0
    point[: problem.size] += 0.05 * nudge
    return likelihood.at_variance(point, variance)


def _without_idle_components(problem: Problem, best: Solution) -> Solution:
    """Return `best`, or the fit with a component switched off if that loses nothing.

    The logit of a cured share of 0 is approached for ever, in steps that gain less and less.
    """
    for positions, values in problem.likelihood.family.off_switches:
        point = best.point.copy()
        point[positions] = values
        may_move = not (problem.held & (point != best.point))[positions].any()
        if may_move and problem.evaluate(point).value > best.value - control.LEAST_GAIN:
            best = newton(problem.pin(positions), point)
    return best


def _compare_with_null(maxima: Maxima, null: _NullFit, solver: Solver, maxiter: int | None) -> None:
    """Climb from the fit without the frailty if that is higher, or else see if it is a maximum."""
    if maxima.best.value < null.value - control.EQUAL_LIKELIHOODS:
        maxima.consider(solver(maxima.problem, null.point, maxiter, None))
    elif maxima.best.value < null.value + control.RIVAL_LOSS:
        at_zero = newton(maxima.problem, null.point, 0)
        if at_zero.value < maxima.best.value:
            maxima.consider(at_zero)


def _without_negligible_variance(
    problem: Problem, best: Solution, null: _NullFit, solver: Solver, maxiter: int | None
) -> Solution:
    """Return `best`, or the fit with the variance held at 0 if freeing it gains nothing."""
    family = problem.likelihood.family
    # Where an additive hazard is nearly 0, its floor can put the maximum just away from 0.
    variance, gain = family.variance(best.point), best.value - null.value
    negligible = max(variance, gain) < control.NEGLIGIBLE_VARIANCE
    if gain < -control.EQUAL_LIKELIHOODS or (negligible and (variance > 0 or best.failure)):
        at_zero = solver(problem.pin(family.table.variance), null.point, maxiter, None)
        # A separated fit without the frailty can end so far out that the variance's terms overflow.
        if at_zero.failure == IMPOSSIBLE_START:
            return replace(best, failure=best.failure or STALLED)
        return at_zero
    return best
