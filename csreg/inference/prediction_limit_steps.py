"""The step to the edge of the likelihood region on the quadratic model, and the problems there.

The region holds the parameters p, constraints and all, whose log-likelihood l is within z²/2 of the
maximum. Where a prediction q is greatest on it, there is a multiplier μ ≥ 0 such that p maximises

    l + μ q,    and    l = max l - z²/2.

`edge_step` solves both at once (Venzon and Moolgavkar, 1988). It is the constrained Newton step for
the first, with the μ at which the quadratic model of l meets the second. Two terms join l's
Hessian:

- -a a' / 2, for a = ∇q in standard errors. It changes only which μ gives which step, but keeps the
  model concave along the path where l is flat, as it is where nearly everyone has failed.
- The curvature of q. Let a_h be the part of a in the heights, and m = a_h'p. Where q is a function
  of (a sum of heights) · e^η, it is (a a' - a_h a_h') / m, up to a multiple of a a'. For other q
  this is approximate, which costs steps and no accuracy.

`Pulled` is the problem whose maximum is the point of the profile near a given value of q.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.predicted_quantities import Quantity
from csreg.solvers.active_set import newton_step
from csreg.solvers.newton import longest
from csreg.solvers.problem import Problem


def read(cell: Quantity, point: Array) -> tuple[float, Array]:
    """The one value of a quantity, and its gradient."""
    value, slope = cell.evaluate(point[: cell.family.table.size], True)
    return float(value[0, 0]), slope[0, 0]


@dataclass(frozen=True)
class Opened(Problem):
    """The same problem, with the `opened` ones of its infinite coefficients free to come down."""

    opened: Array | bool = False

    @cached_property
    def infinite(self) -> Array:
        return super().infinite & np.logical_not(self.opened)


@dataclass(frozen=True, kw_only=True)
class Pulled(Opened):
    """The augmented Lagrangian l + μ (q - target) - ρ (q - target)² / 2."""

    cell: Quantity
    target: float
    mu: float
    rho: float

    @np.errstate(all="ignore")
    def evaluate(self, point: Array) -> Evaluation:
        at, inner = super().evaluate(point), point[: self.size]
        value, slope = read(self.cell, inner)
        slope, miss = np.where(self.held, 0, slope), value - self.target
        bend = np.diag(np.where(self.logged, slope / self.stretch(inner), 0))
        for j in np.flatnonzero(slope) if at.is_finite else ():  # by forward differences
            moved, size = inner.copy(), 1e-6 * (abs(inner[j]) + 1e-2 * (not self.logged[j]))
            moved[j] += size
            bend[j] += np.where(slope == 0, 0, read(self.cell, moved)[1] - slope) / size
        force = self.mu - self.rho * miss
        return replace(
            at,
            value=at.value + miss * (self.mu + force) / 2,
            gradient=at.gradient + force * slope,
            hessian=at.hessian + force * (bend + bend.T) / 2 - self.rho * np.outer(slope, slope),
        )


@dataclass(frozen=True)
class Position:
    """A point with its evaluation, and the `pull` μ |a| there, which is free of q's unit."""

    problem: Opened
    point: Array
    at: Evaluation
    pull: float = 0.0


class EdgeStep(NamedTuple):
    """A step with its decrement, and μ |a| at its end, which is 0 if it is short of the cut-off.

    `error` is |a|, about the standard error of q.
    """

    step: Array
    decrement: float
    pull: float
    error: float


class _Trial(NamedTuple):
    mu: float
    step: Array
    decrement: float
    room: float  # above the cut-off, in the quadratic model


def edge_step(position: Position, slope: Array, cutoff: float, z: float) -> EdgeStep:
    """The step up `slope` that ends at the cut-off."""
    problem, at, inner = position.problem, position.at, position.point[: len(slope)]
    family, largest = problem.likelihood.family, np.abs(slope).max()
    # Without curvature or a slope, a parameter can change by its own size.
    stiffness = np.abs(at.hessian.diagonal()) + at.gradient**2 / 4 + (3 + np.abs(inner)) ** -2
    error = largest * np.sqrt((slope / largest) ** 2 @ (1 / stiffness))
    a = slope / error
    bend = np.diag(np.where(problem.logged, a / problem.stretch(inner), 0))
    heights = a * family.table.is_height
    if family.levels and abs(elasticity := heights @ inner) > 1e-8:
        bend += (np.outer(a, a) - np.outer(heights, heights)) / elasticity
    hessian = at.hessian + position.pull * bend - np.outer(a, a) / 2
    room, tolerance = at.value + at.slack / 2 - cutoff, 5e-5 * z * z

    def trial(mu: float) -> _Trial:
        model = replace(at, gradient=at.gradient + mu * a, hessian=hessian)
        step, decrement = newton_step(problem, position.point, model)
        return _Trial(mu, step, decrement, room + step @ (at.gradient + at.hessian @ step / 2))

    near = far = trial(position.pull or z)
    factor = 1.25 if position.pull else 2.0
    for _ in range(7):
        if far.room * near.room <= 0 or abs(far.room) < tolerance:
            break
        near, far = far, trial(far.mu * factor ** np.sign(far.room))
        factor = min(factor**2, 8.0)
        if far.room > 0 and longest(problem, inner, far.step) < 1:
            break
    found = far
    # The step is piecewise linear in μ, so between two steps l is nearly a parabola.
    for _ in range(4 if far.room * near.room < 0 else 0):
        change = far.step - near.step
        share = _root(near.room, far.room, change @ at.hessian @ change / 2)
        mu, step = near.mu + share * (far.mu - near.mu), near.step + share * change
        if max(far.decrement, near.decrement) < 0.3 or abs(far.mu / near.mu - 1) < 0.03:
            found = _Trial(mu, step, (at.gradient + mu * a) @ step + at.slack, 0.0)
            break
        found = trial(mu)
        if abs(found.room) < tolerance:
            break
        near, far = (near, found) if found.room * near.room < 0 else (found, far)
    pull = max(found.mu - a @ found.step / 2, 0.01 * found.mu) if found.room < 0.05 * z * z else 0.0
    return EdgeStep(found.step, found.decrement + max(-found.room, 0), float(pull), float(error))


def _root(start: float, end: float, bend: float) -> float:
    """Where in (0, 1) the parabola with these ends and this leading coefficient is 0."""
    linear = end - start - bend
    root = np.sqrt(max(linear * linear - 4 * bend * start, 0.0))
    return float(np.clip(2 * start / (np.sign(start) * root - linear), 0, 1))
