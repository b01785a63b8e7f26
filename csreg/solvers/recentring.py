"""Coordinates in which the valley between a baseline's level and the effects is straight.

A row's cumulative hazard is a'B(t) e^{x'β}, where x is centred on the sample's mean. If the rows
that say most about the heights a lie around another point c, the data fix a e^{c'β} and not a. The
likelihood then has a curved valley, along which a falls as e^{-c'β}. Beside an infinite effect that
valley has no end, and straight steps would crawl along it.

So each step is taken in β and in the heights at c, which are a* = a e^{c'(β - β₀)} for a step from
β₀. The gradient g and the Hessian H give the c at which the log of their level is orthogonal to β.
It is the mean of x, with each row weighted by its information:

    c = a'H_{aβ} / (a'H_{aa} a + a'g_a).

A shape k acts as an effect of the covariate log t does, and so counts among the β. So does a
parameter of the link. With several baselines, c solves a linear system, with a row for each.
Any c gives a Newton's method that converges quadratically, and the bounds a* ≥ 0 are those of a.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers.problem import Problem


def _centres(problem: Problem, point: Array, at: Evaluation, effects: Array) -> Array:
    """Return a row for each parameter: for a height its baseline's c, and otherwise 0."""
    table = problem.likelihood.family.table
    centres = np.zeros((problem.size, len(effects)))
    levels = [heights for heights in problem.free_levels if point[heights].any()]
    if not (levels and len(effects)):
        return centres
    by_level = np.array([point[heights] @ at.fixed_hessian[heights] for heights in levels])
    curvature = np.array([by_level[:, heights] @ point[heights] for heights in levels])
    curvature += np.diag([at.point_gradient[heights] @ point[heights] for heights in levels])
    *_, found, singular = lapack.dgesv(curvature, by_level[:, effects])
    for heights, centre in zip(levels, found):
        # Far from the maximum the Hessian can give a c that lies nowhere near the data.
        is_near = np.abs(centre) < control.FARTHEST_CENTRE
        if not singular and is_near[: len(table.beta)].all():
            centres[heights] = np.where(is_near, centre, 0)
    return centres


class Recentring:
    """The coordinates a* and β at one point.

    `at` is the evaluation there, with its derivatives in those coordinates. A step in them is
    completed by this class's `complete`, and not by that of `at`.
    """

    def __init__(self, problem: Problem, point: Array, at: Evaluation) -> None:
        self.problem, self.point, self._original = problem, point, at
        table = problem.likelihood.family.table
        self._effects = np.concatenate([table.beta, table.shapes, table.forms])
        self._centres = _centres(problem, point, at, self._effects)
        self._falls = point[: problem.size, None] * self._centres  # This is -∂a/∂β at a fixed a*.
        gradient, hessian = self.gradient(at.gradient), self.hessian(at.gradient, at.hessian)
        # Far along an infinite effect, its slope and curvature are differences that leave only
        # rounding. This floor keeps their ratio from making a long step.
        diagonal = self._effects, self._effects
        hessian[diagonal] -= control.ROUNDED_CURVATURE * np.abs(at.hessian[diagonal])
        self.at = replace(at, gradient=gradient, hessian=hessian)

    def gradient(self, gradient: Array) -> Array:
        """Return a function's gradient in the new coordinates."""
        changed = gradient.copy()
        changed[self._effects] -= gradient @ self._falls
        return changed

    def hessian(self, gradient: Array, hessian: Array) -> Array:
        """Return a function's Hessian in the new coordinates, from its derivatives in the old.

        The second derivatives of a are -c in a* and β, and a c c' in β twice.
        """
        bends = gradient[:, None] * self._centres
        changed = hessian.copy()
        changed[:, self._effects] -= hessian @ self._falls + bends
        changed[self._effects] -= self._falls.T @ changed + bends.T
        return changed

    def tangent(self, step: Array) -> Array:
        """Return the first-order change in the parameters from a step in the new coordinates."""
        return step - self._falls @ step[self._effects]

    def complete(self, step: Array) -> Array:
        """Extend a step in the new coordinates to any nuisance values."""
        return np.append(step, self._original.complete(self.tangent(step))[len(step) :])

    def moved(self, step: Array) -> Array:
        """Return the feasible point that a completed step in the new coordinates leads to."""
        trial = self.problem.moved(self.point, step)
        trial[: self.problem.size] *= np.exp(-self._centres @ step[self._effects])
        return trial
