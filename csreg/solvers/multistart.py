"""Climb from the components' rival starts, and keep every maximum that they lead to."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from csreg import control
from csreg._common import Array
from csreg._progress import progress
from csreg.distribution.starts import Start
from csreg.likelihoods.base import Evaluation
from csreg.solvers.newton import newton
from csreg.solvers.problem import CUT_SHORT, Problem, Solution


class Maxima:
    """The `best` solution so far, and the `others` that are maxima too.

    A refit needs only the best, so it gives a start up as soon as that cannot win.
    """

    def __init__(self, problem: Problem, first: Solution, is_refit: bool) -> None:
        self.problem, self.best, self.is_refit = problem, first, is_refit
        self.others: list[Solution] = []
        self._family, self._sample = problem.likelihood.family, problem.likelihood.sample

    def explore(
        self,
        known: Iterable[Array] = (),
        at: Callable[..., Array] | None = None,
        is_bent: bool = True,
        climbed: Iterable[Array] = (),
    ) -> None:
        """Try the components' starts and some `known` points, and then any that a new best adds.

        `at` gives a better point than the components' own for a start at another variance. Unless
        the region `is_bent`, there is no other maximum nearby. It skips the starts in `climbed`.
        """
        problem, tried = self.problem, {start.tobytes() for start in climbed}
        further = [Start(point[: problem.size]) for point in known]
        for _ in range(2):
            before, found = self.best, self.best.point[: problem.size]
            starts = self._family.rival_starts(self._sample, found, problem.held, self.is_refit)
            for start in progress(further + starts, "further starts", unit="fit"):
                key = (start.inner[start.steered] if start.is_nearby else start.inner).tobytes()
                if key not in tried and (is_bent or not start.is_nearby):
                    tried.add(key)
                    self._climb_from(start, before, at)
            if self.best is before:
                break

    def consider(self, new: Solution) -> None:
        """Keep a solution as the best, or as another maximum. A degenerate one is neither."""
        best = self.best
        if new.failure == CUT_SHORT or self._is_degenerate(new.point, best.point):
            return
        wins = is_better(new, best)
        if new.converged and new.value > best.value - control.DEGENERATE_GAIN:
            # A fit with a component switched off has converged even where it is no maximum.
            is_finite = not self._family.is_switched_off(new.point).any()
            if is_finite and self._is_degenerate(best.point, new.point, least=1):
                self.best = new
                return
        if wins:
            self.best, new = new, best
        is_known = any(
            abs(new.value - own.value) < control.HIGHER_MAXIMUM for own in (self.best, *self.others)
        )
        if new.decrement < control.PROFILE_DECREMENT and not is_known:
            self.others.append(new)

    def _is_degenerate(
        self, point: Array, beside: Array, least: float = 1 / control.SUDDEN_ONSET
    ) -> bool:
        """Whether a point is degenerate beside another, or beside the `least` share of a start."""
        usual = np.maximum(beside[: self.problem.size], least * self._family.table.start)
        return bool(self._family.degenerate(self._sample, point, usual))

    def _climb_from(self, start: Start, origin: Solution, at: Callable[..., Array] | None) -> None:
        """Let the other parameters adapt to the steered ones, then free those and climb."""
        problem, variance = self.problem, self._family.table.variance
        if start.is_nearby and at is not None:
            point = at(self._family.variance(start.inner))
        elif len(start.steered):  # Any jumps of the hazard of death are those that were found.
            point = np.append(start.inner, origin.point[problem.size :])
            point[: problem.size][problem.held] = origin.point[: problem.size][problem.held]
        else:
            point = with_held(problem, start.inner, origin.point)
        point, known = problem.prepare(point), None
        steered = start.steered if len(start.steered) else variance
        if not problem.held[steered].all():
            lowest = self.best.value - start.loss
            adapted, step = _adapted(problem.pin(steered), point, lowest)
            if adapted.value < lowest:
                return
            if start.is_nearby and self.is_refit and _is_on_hill(origin, adapted, step, steered[0]):
                return
            point, known = adapted.point, adapted.evaluation
        self.consider(self._climbed(point, known))

    def _climbed(self, start: Array, known: Evaluation | None) -> Solution:
        """Run Newton's method, unless it heads for a known maximum or ends too low to matter."""
        problem, best, path = self.problem, self.best, [start]
        if (is_off := self._family.is_switched_off(start)).any():  # They would only drift.
            problem = problem.pin(is_off)
        lowest = best.value - (0 if self.is_refit else control.RIVAL_LOSS)

        def is_pointless(at: Evaluation, step: Array, decrement: float) -> bool:
            """Whether this climb can be cut short."""
            if decrement < control.SETTLED_DECREMENT and at.value + control.SETTLED_GAIN < lowest:
                return True
            if self._is_degenerate(path[-1], best.point):
                return True
            end = path[-1][: problem.size] + step
            maxima = (own for own in (best, *self.others) if own.converged)
            return any(_is_heading_for(problem, own, end, at, decrement) for own in maxima)

        trial = newton(problem, start, control.TRIAL_STEPS, path.append, known, is_pointless)
        is_ahead = trial.value > best.value + control.LEAST_GAIN
        if trial.failure and is_ahead and not self._is_degenerate(trial.point, best.point):
            return newton(problem, trial.point, known=trial.evaluation)
        return trial


def _is_heading_for(
    problem: Problem, top: Solution, end: Array, at: Evaluation, decrement: float
) -> bool:
    """Whether a step is under one standard error, and its `end` a fraction of one from `top`."""
    if not decrement < 1 or at.value + decrement / 2 > top.value + control.SAME_MAXIMUM:
        return False
    gap = np.where(problem.held, 0, end - top.point[: problem.size])
    return abs(gap @ top.evaluation.hessian @ gap) < control.SAME_MAXIMUM * (1 + 10 * decrement)


def _adapted(steered: Problem, start: Array, lowest: float) -> tuple[Solution, Array]:
    """Fit the free parameters roughly, unless that ends too low. Also return the step not taken."""
    steps = [np.zeros(steered.size)]

    def has_adapted(at: Evaluation, step: Array, decrement: float) -> bool:
        """Whether the fit is nearly done, or is sure to end below `lowest`."""
        steps.append(step)
        is_too_low = decrement < control.QUADRATIC_DECREMENT and at.value + decrement < lowest
        return is_too_low or decrement < control.ADAPTED_DECREMENT

    return newton(steered, start, control.ADAPTING_STEPS, enough=has_adapted), steps[-1]


def _is_on_hill(top: Solution, adapted: Solution, step: Array, j: int) -> bool:
    """Whether the profile of parameter j falls from `top` to `adapted` as one hill does.

    A parabola that falls by f over the distance d from its top has the slope -2f / d there. A slope
    that is much steeper shows a higher maximum in between, and one that rises shows one beyond.
    A maximum at the bound is not the top of a hill, and can hide another close by.
    """
    if adapted.failure not in ("", CUT_SHORT) or top.point[j] == 0:
        return False
    at = adapted.evaluation
    fall = top.value - adapted.value - adapted.decrement / 2
    descent = (at.gradient[j] + at.hessian[j] @ step) * (top.point[j] - adapted.point[j])
    return bool(-control.HILL_SLACK < descent < control.HILL_STEEPNESS * fall + control.HILL_SLACK)


def with_held(problem: Problem, parameters: Array, point: Array) -> Array:
    """A start at these parameters, but with the held ones at their values in `point`."""
    likelihood = problem.likelihood
    start = np.where(problem.held, point[: problem.size], parameters)
    # On a constraint a failure may be impossible, so a raised coefficient is raised beyond it.
    feasible = problem.feasible(start)
    if (raised := feasible != start).any():
        start[raised] = (feasible + likelihood.family.start(likelihood.sample))[raised]
    return likelihood.point(start)


def is_better(new: Solution, old: Solution) -> bool:
    """Whether a fit is higher than another, or as high and the only one that has converged."""
    if not new.evaluation.is_finite:
        return False
    if not old.evaluation.is_finite:
        return True
    if new.converged and not old.converged:
        return new.value > old.value - control.LEAST_GAIN
    return new.value > old.value + control.LEAST_GAIN
