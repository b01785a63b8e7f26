"""Further starts, for the likelihoods that can have several maxima.

There are three kinds. A frailty variance can have one maximum at or near 0 and another away from
it, so other variances are tried. A likelihood that levels off as the hazard grows can be highest at
large effects, so scattered effects are tried. And with false negatives it can be highest at an
infinite baseline. Newton's method is run from each start, and the best fit is kept.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg._progress import progress
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.family import Family
from csreg.solvers.infinite_baseline import best_with_infinite_baseline
from csreg.solvers.newton import newton
from csreg.solvers.problem import CUT_SHORT, Problem, Solution


def best_rival(problem: Problem, solution: Solution) -> Solution:
    """The best of `solution` and the maxima from the further starts that the problem calls for.

    The held parameters keep the values that they have in `solution`. If no start does better, the
    result is `solution` itself.
    """
    point = solution.point
    if not needs_further_starts(problem, solution):
        return best_off_zero(problem, solution)
    family, sample = problem.likelihood.family, problem.likelihood.sample
    default = family.start(sample)
    default[family.table.variance] = point[family.table.variance]
    starts = [default, *scattered_starts(problem, point)]
    for variance in _rival_variances(problem, point):
        starts.append(default.copy())
        starts[-1][family.table.variance] = variance
    best = best_of(problem, solution, [with_held(problem, start, point) for start in starts])
    best = best_off_zero(problem, best)
    if sample.has_false_negatives:
        best = best_with_infinite_baseline(problem, best)
    return best if best.value > solution.value + control.LEAST_GAIN else solution


def best_off_zero(problem: Problem, solution: Solution) -> Solution:
    """Return `solution`, or a higher maximum close by if a floor holds its variance at 0."""
    variance = problem.likelihood.family.table.variance
    is_at_zero = ((solution.point[variance] == 0) & ~problem.held[variance]).any()
    if not (is_at_zero and len(problem.constraints(solution.point[: problem.size]))):
        return solution
    start = solution.point.copy()
    start[variance] = control.VARIANCE_OFF_ZERO
    # The other parameters adapt first. Otherwise the first step can gain by going back to 0.
    adapted = newton(problem.pin(variance), problem.feasible(start), control.ADAPTING_STEPS)
    other = newton(problem, adapted.point, known=adapted.evaluation)
    return other if other.value > solution.value + control.HIGHER_MAXIMUM else solution


def may_have_several_maxima(problem: Problem, point: Array) -> bool:
    """Whether a maximum that was reached from that of a similar problem needs further starts."""
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if sample.has_false_negatives or _needs_scatter(problem, point):
        return True
    if problem.held[family.table.variance].all():
        return False
    if _has_distant_maxima(family):
        return sample.nobs < control.LARGE_SAMPLE
    return sample.nobs <= control.SMALL_SAMPLE


def needs_further_starts(problem: Problem, solution: Solution) -> bool:
    """Whether `solution`, reached from the maximum of a similar problem, may be only a local one.

    Where only a frailty variance can give several maxima, a look at its profile usually settles it.
    """
    point = solution.point
    if not may_have_several_maxima(problem, point):
        return False
    if problem.likelihood.sample.has_false_negatives or _needs_scatter(problem, point):
        return True
    if problem.likelihood.family.variance(point) == 0:
        return True  # A maximum at the bound is not the top of a hill, and can hide one close by.
    variances = _rival_variances(problem, point)
    return not all(_is_on_same_hill(problem, solution, variance) for variance in variances)


def _rival_variances(problem: Problem, point: Array) -> list[float]:
    """The further variances, and a small one since there is no fit at 0 to compare with."""
    variances = further_variances(problem, point)
    return sorted({control.SMALL_VARIANCE, *variances}) if variances else []


def _is_on_same_hill(problem: Problem, top: Solution, variance: float) -> bool:
    """Whether the profile of the frailty variance falls from `top` to `variance` as one hill does.

    A parabola that falls by f over the distance d from its top has the slope -2f / d there. A slope
    that is much steeper shows a higher maximum in between, and one that rises shows one beyond.
    """
    (position,) = problem.likelihood.family.table.variance
    start = top.point.copy()
    start[position] = variance
    steps = []

    def has_adapted(at: Evaluation, step: Array, decrement: float) -> bool:
        """Record the Newton step, and return whether the quadratic model can take the rest."""
        steps.append(step)
        return decrement < control.ADAPTED_DECREMENT

    held = newton(problem.pin(position), start, control.ADAPTING_STEPS, enough=has_adapted)
    if held.failure not in ("", CUT_SHORT):
        return False
    at = held.evaluation
    fall = top.value - held.value - held.decrement / 2
    slope = at.gradient[position] + at.hessian[position] @ steps[-1]
    descent = -slope * (variance - top.point[position])
    return bool(-control.HILL_SLACK < descent < control.HILL_STEEPNESS * fall + control.HILL_SLACK)


def _has_distant_maxima(family: Family) -> bool:
    """Whether the model asks for several further variances, since deep valleys part its maxima."""
    return len(family.other_variances) > 1


def further_variances(problem: Problem, point: Array) -> list[float]:
    """The variances from which to look for a higher maximum than the one at `point`."""
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if problem.held[family.table.variance].all() or sample.nobs >= control.LARGE_SAMPLE:
        return []
    variances = set(family.other_variances)
    if sample.nobs <= control.SMALL_SAMPLE or _needs_scatter(problem, point):
        variances.add(control.LARGE_VARIANCE)
    return sorted(variances)


def _needs_scatter(problem: Problem, point: Array) -> bool:
    """Whether to search also from random large effects.

    That is for a likelihood that levels off as the hazard grows, if the sample is of moderate size
    or a baseline coefficient at `point` is heading for infinity. A large sample never needs it.
    """
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if not family.is_flat_at_infinite_risk(sample) or sample.nobs >= control.LARGE_SAMPLE:
        return False
    running_away = point[: problem.size] > control.RUNAWAY_HEIGHT * family.start(sample)
    heights = family.table.is_height & ~problem.held
    return sample.nobs <= control.MODERATE_SAMPLE or bool(running_away[heights].any())


def scattered_starts(problem: Problem, point: Array) -> list[Array]:
    """Return random starting values, with large effects and baseline hazards of varied size.

    The effects come in pairs of opposite directions. There are no starts unless the fit at `point`
    calls for them. They are the same on every call.
    """
    if not _needs_scatter(problem, point):
        return []
    family = problem.likelihood.family
    rng = np.random.default_rng(0)
    table, default = family.table, family.start(problem.likelihood.sample)
    default[table.variance] = point[table.variance]
    starts = []
    for length in control.SCATTER_LENGTHS:
        direction = rng.normal(size=len(table.regression))
        direction /= np.linalg.norm(direction)
        for sign in (1, -1):
            start = default.copy()
            start[table.regression] = sign * length * direction
            for heights in table.heights:
                start[heights] *= np.exp(rng.normal(0, length) + rng.normal(size=len(heights)))
            starts.append(start)
    return starts


def with_held(problem: Problem, parameters: Array, point: Array) -> Array:
    """A start at these parameters, but with the held ones at their values in `point`."""
    likelihood = problem.likelihood
    start = np.where(problem.held, point[: problem.size], parameters)
    # On a constraint a failure may be impossible, so a raised coefficient is raised beyond it.
    feasible = problem.feasible(start)
    raised = feasible != start
    start[raised] = (feasible + likelihood.family.start(likelihood.sample))[raised]
    return likelihood.point(start)


def best_of(problem: Problem, solution: Solution, starts: list[Array]) -> Solution:
    """Fit from each start, and keep the best of those fits and `solution`."""
    best = solution
    for start in progress(starts, "further starts", unit="fit"):
        other = _fit_from(problem, problem.prepare(start), best)
        if other.failure != CUT_SHORT and is_better(other, best):
            best = replace(other, iterations=solution.iterations)
    return best


def is_better(new: Solution, old: Solution) -> bool:
    """Whether a fit is higher than another, or as high and the only one that has converged."""
    if not new.evaluation.is_finite:
        return False
    if not old.evaluation.is_finite:
        return True
    if new.converged and not old.converged:
        return new.value > old.value - control.LEAST_GAIN
    return new.value > old.value + control.LEAST_GAIN


def at_distant_variances(problem: Problem, point: Array, maximum: float) -> list[Solution]:
    """The fits at frailty variances far from that of `point` which come close to its `maximum`."""
    family, fits = problem.likelihood.family, []
    for variance in _rival_variances(problem, point):
        if abs(variance - family.variance(point)) > control.DISTANT_VARIANCE:
            start = point.copy()
            start[family.table.variance] = variance
            fits.append(_adapted_to_variance(problem, start, lowest=-np.inf))
    return [fit for fit in fits if fit.value > maximum - control.VARIANCE_LOSS]


def _adapted_to_variance(problem: Problem, start: Array, lowest: float) -> Solution:
    """Fit the other parameters roughly to the variance of `start`, unless that ends too low."""

    def has_adapted(at: Evaluation, step: Array, decrement: float) -> bool:
        """Whether the fit is nearly done, or is sure to end below `lowest`."""
        # Within a few standard errors, the gain that remains is about half the decrement.
        is_too_low = decrement < 6 and at.value + decrement < lowest
        return is_too_low or decrement < control.ADAPTED_DECREMENT

    pinned = problem.pin(problem.likelihood.family.table.variance)
    return newton(pinned, start, control.ADAPTING_STEPS, enough=has_adapted)


def _fit_from(problem: Problem, start: Array, best: Solution) -> Solution:
    """Run Newton's method from a further start, and give up early if it cannot beat `best`.

    A free frailty variance is first held while the other parameters adapt to it. The fit is marked
    CUT_SHORT if it is then far below `best`, or later heads for the same maximum.
    """
    family = problem.likelihood.family
    known = None
    if not problem.held[family.table.variance].all():
        lowest = -np.inf if _has_distant_maxima(family) else best.value - control.VARIANCE_LOSS
        adapted = _adapted_to_variance(problem, start, lowest)
        if adapted.value < lowest:
            return replace(adapted, failure=CUT_SHORT)
        start, known = adapted.point, adapted.evaluation
    path = [start]

    def heading_for_best(at: Evaluation, step: Array, decrement: float) -> bool:
        """Whether this search is about to reach the maximum that is already known."""
        # The step is under one standard error, and ends within a fraction of one from that fit.
        if not (best.converged and decrement < 1) or at.value + decrement / 2 > best.value + 0.01:
            return False
        gap = np.where(problem.held, 0, (path[-1] - best.point)[: problem.size] + step)
        return abs(gap @ best.evaluation.hessian @ gap) < 0.01 + 0.1 * decrement

    trial = newton(problem, start, control.TRIAL_STEPS, path.append, known, heading_for_best)
    if trial.failure and trial.value > best.value + control.LEAST_GAIN:
        return newton(problem, trial.point, known=trial.evaluation)
    return trial
