"""BFGS, with the non-negative parameters written as squares."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers.problem import Callback, Problem, Solution
from csreg.solvers.published.bounds_and_stopping import Roots, run_to_kkt


def bfgs(
    problem: Problem, start: Array, maxiter: int | None = None, callback: Callback = None
) -> Solution:
    """Maximise from a feasible `start`."""
    unit = np.sqrt(problem.likelihood.sample.nobs)  # makes the curvature of order 1

    def run(
        point: Array, at: Evaluation, left: int, report: Callback
    ) -> tuple[Array, Evaluation, int]:
        roots = Roots.of(problem, point)

        def loss(scaled: Array) -> tuple[float, Array]:
            there = problem.evaluate(roots.point(scaled / unit))
            if not there.is_finite:
                return np.inf, np.zeros_like(scaled)
            return at.value - there.value, -roots.gradient(scaled / unit, there) / unit

        with np.errstate(all="ignore"):
            found = optimize.minimize(
                loss,
                roots.coordinates(point) * unit,
                jac=True,
                method="BFGS",
                callback=(lambda scaled: report(roots.point(scaled / unit))) if report else None,
                options={"maxiter": min(left, 1000), "gtol": 1e-7},
            )
        if not found.fun < 0:
            return point, at, found.nit
        point = roots.point(found.x / unit)
        return point, problem.evaluate(point), found.nit

    return run_to_kkt(problem, run, start, maxiter, callback)
