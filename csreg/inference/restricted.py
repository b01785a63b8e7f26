"""The maximum with some effects at 0, for a likelihood ratio test."""

from __future__ import annotations

from dataclasses import replace

from csreg.inference.estimate import Estimate
from csreg.solvers.maximise import maximise
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem, Solution
from csreg.solvers.starts import saturates


def without_effects(problem: Problem, fit: Estimate, positions: list[int]) -> Solution:
    """The maximum from the fit, or from the default starts where there may be a higher one."""
    restricted, point = problem.pin(positions), fit.point.copy()
    point[positions] = 0
    near = newton(restricted, restricted.prepare(point), 50)
    single = problem.likelihood.family.frailty is None and not saturates(problem)
    if near.converged and (single or near.value > fit.objective - 1e-6):
        return near
    # A coefficient that is infinite in the full fit may be finite without these effects.
    fresh = maximise(replace(restricted, endless=False)).solution
    return near if near.value > fresh.value + 1e-7 else fresh
