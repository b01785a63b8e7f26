"""The maximum with some effects at 0, for a likelihood ratio test."""

from __future__ import annotations

from csreg.inference.estimate import Estimate
from csreg.solvers.maximise import maximise
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem, Solution


def without_effects(problem: Problem, fit: Estimate, positions: list[int]) -> Solution:
    """The higher of the maxima from the default starts and from the fit."""
    restricted, point = problem.pin(positions), fit.point.copy()
    point[positions] = 0
    fresh, near = maximise(restricted).solution, newton(restricted, restricted.prepare(point), 50)
    return near if near.value > fresh.value + 1e-7 else fresh
