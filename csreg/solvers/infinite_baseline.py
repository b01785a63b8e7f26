"""Maxima at infinite baseline coefficients, which a test with false negatives allows.

If everyone seen after some time is taken to have failed, those who tested negative are false
negatives, and still have a positive likelihood. That can be higher than any finite maximum, and a
valley can lie between the two.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.solvers.newton import newton
from csreg.solvers.problem import INFINITE, Problem, Solution


def highest_plateau(problem: Problem, found: Solution) -> Solution:
    """`found`, or a fit at least as high in which some curves' last coefficients are infinite."""
    best, default = found, problem.likelihood.family.start(problem.likelihood.sample)
    for coefs in problem.likelihood.family.table.coefs if found.evaluation.is_finite else ():
        origin = best
        for j in reversed(range(0 if problem.roughness[:, coefs].any() else len(coefs))):
            point = origin.point.copy()
            point[coefs[j:]] = INFINITE
            there = problem.evaluate(point)
            if not (there.is_finite and there.value > origin.value - control.PLATEAU_LOSS):
                break
            rival = newton(
                problem.pin(np.flatnonzero(point[: problem.size] == INFINITE)), point, known=there
            )
            if rival.value > best.value + (-1 if rival.converged else 1) * control.LEAST_GAIN:
                best = rival
            # The plateau can slope down toward a finite maximum beyond the valley.
            point = rival.point.copy()
            point[coefs[j:]] = control.BEYOND_VALLEY * default[coefs[j:]]
            finite = newton(problem, problem.prepare(point), control.TRIAL_STEPS)
            if finite.converged and finite.value > best.value + 1e-6:
                best = finite
    return replace(best, iterations=found.iterations)


def on_plateau(problem: Problem, point: Array) -> Problem:
    """The problem in which the coefficients that this point has at infinity are known to be."""
    infinite = problem.likelihood.family.table.is_height & (point[: problem.size] >= INFINITE)
    return replace(problem, endless=infinite) if (infinite & ~problem.infinite).any() else problem
