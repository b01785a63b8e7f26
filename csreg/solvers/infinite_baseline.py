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
from csreg._progress import progress
from csreg.solvers.newton import newton
from csreg.solvers.problem import INFINITE, Problem, Solution


def best_with_infinite_baseline(problem: Problem, found: Solution) -> Solution:
    """Return `found`, or a fit as high or higher whose last baseline coefficients are infinite.

    For each curve, ever more of the last coefficients are set to infinity and the other parameters
    are refitted, until that loses too much likelihood.
    """
    if not found.evaluation.is_finite:
        return found
    best = found
    default = problem.likelihood.family.start(problem.likelihood.sample)
    for coefs in progress(problem.likelihood.family.table.coefs, "further starts", unit="curve"):
        if problem.roughness[:, coefs].any():  # The penalty rules out an infinite coefficient.
            continue
        origin = best
        for j in reversed(range(len(coefs))):
            point = origin.point.copy()
            point[coefs[j:]] = INFINITE
            there = problem.evaluate(point)
            if not (
                there.is_finite and there.value > origin.value - control.INFINITE_BASELINE_LOSS
            ):
                break
            rival = newton(
                problem.pin(np.flatnonzero(point[: problem.size] == INFINITE)), point, known=there
            )
            # A fit that has converged wins a tie. One that has not must be clearly higher.
            margin = -control.LEAST_GAIN if rival.converged else control.LEAST_GAIN
            if rival.value > best.value + margin:
                best = rival
            # There can also be a maximum at large but finite coefficients, beyond the valley.
            point = rival.point.copy()
            point[coefs[j:]] = control.BEYOND_VALLEY * default[coefs[j:]]
            finite = newton(problem, problem.prepare(point), control.TRIAL_STEPS)
            if finite.converged and finite.value > best.value + 1e-6:
                best = finite
    return replace(best, iterations=found.iterations)


def holding_infinite_baseline(problem: Problem, point: Array) -> Problem:
    """Return the problem with the baseline coefficients that are infinite at `point` held there."""
    infinite = problem.likelihood.family.table.is_height & (point[: problem.size] == INFINITE)
    return (
        replace(problem, found_infinite=infinite)
        if (infinite & ~problem.infinite).any()
        else problem
    )
