"""The maximum with some effects at 0, for a likelihood ratio test."""

from __future__ import annotations

from dataclasses import replace

from csreg import control
from csreg.inference.estimate import Estimate
from csreg.solvers.maximise import maximise
from csreg.solvers.multistart import is_better
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem, Solution


def without_effects(problem: Problem, fit: Estimate, positions: list[int]) -> Solution:
    """The better of the maxima from the full fit and from the default starts.

    Even without a frailty the two can differ, where the data say little about the baseline's tail.
    """
    restricted = problem.pin(positions)
    point = fit.point.copy()
    point[positions] = 0
    near = newton(restricted, restricted.prepare(point), control.NEARBY_STEPS)
    if near.converged and near.value > fit.objective - control.LEAST_GAIN:
        return near  # No restricted maximum is above the full one.
    # A coefficient that is infinite in the full fit may be finite without these effects.
    fresh = maximise(replace(restricted, found_infinite=False)).solution
    return near if is_better(near, fresh) else fresh
