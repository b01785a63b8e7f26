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

The maximum of `AugmentedLagrangian` is the point of the profile near a given value of q.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.predicted_quantities import Quantity
from csreg.solvers.active_set import QuadraticModel
from csreg.solvers.newton import longest
from csreg.solvers.problem import Problem
from csreg.solvers.recentring import Recentring


def value_and_gradient(quantity: Quantity, point: Array) -> tuple[float, Array]:
    """The one value of a quantity, and its gradient."""
    value, slope = quantity.evaluate(point[: quantity.family.table.size], True)
    return float(value[0, 0]), slope[0, 0]


@dataclass(frozen=True)
class ReleasedProblem(Problem):
    """The same problem, with the `released` ones of its infinite coefficients free to come down."""

    released: Array | bool = False

    @cached_property
    def infinite(self) -> Array:
        """A mask of the coefficients still held at infinity, which leaves out the released."""
        return super().infinite & np.logical_not(self.released)


@dataclass(frozen=True, kw_only=True)
class AugmentedLagrangian(ReleasedProblem):
    """The augmented Lagrangian l + μ (q - target) - ρ (q - target)² / 2."""

    quantity: Quantity
    target: float
    mu: float
    rho: float

    @np.errstate(all="ignore")
    def evaluate(self, point: Array) -> Evaluation:
        """Return the log-likelihood plus the terms that draw the quantity to its target.

        The gradient and Hessian are included. The quantity's own Hessian is by forward differences.
        """
        at = super().evaluate(point)
        inner = point[: self.size]
        value, slope = value_and_gradient(self.quantity, inner)
        slope = np.where(self.held, 0, slope)
        gap = value - self.target
        curvature = np.diag(np.where(self.logged, slope / self.stretch(inner), 0))
        force = self.mu - self.rho * gap
        may_move = (inner > self.lower) | (at.gradient + force * slope > 0)
        if at.is_finite:
            for j in np.flatnonzero(slope * may_move):
                floor = 0.0 if self.logged[j] else control.LEAST_SIZE
                size = control.DIFFERENCE_STEP * (abs(inner[j]) + floor)
                moved = inner.copy()
                moved[j] += size
                moved_slope = value_and_gradient(self.quantity, moved)[1]
                curvature[j] += np.where(slope == 0, 0, moved_slope - slope) / size
        return replace(
            at,
            value=at.value + gap * (self.mu + force) / 2,
            gradient=at.gradient + force * slope,
            hessian=at.hessian
            + force * (curvature + curvature.T) / 2
            - self.rho * np.outer(slope, slope),
        )


@dataclass(frozen=True)
class Position:
    """A point with its evaluation, and the `pull` μ |a| there, which is free of q's unit."""

    problem: ReleasedProblem
    point: Array
    at: Evaluation
    pull: float = 0.0

    @cached_property
    def local(self) -> Recentring:
        """The coordinates in which steps are taken from here."""
        return Recentring(self.problem, self.point, self.at)


class EdgeStep(NamedTuple):
    """A step in a position's `local` coordinates, with any jumps, and its decrement.

    `gain` is the rise in q along its tangent, and `error` is |a|, about the standard error of q.
    `pull` is μ |a| at the step's end, or 0 if that is short of the cut-off.
    """

    step: Array
    decrement: float
    gain: float
    pull: float
    error: float

    @property
    def mu(self) -> float:
        """The multiplier μ at the step's end."""
        return self.pull / self.error


class _Trial(NamedTuple):
    mu: float
    step: Array
    decrement: float
    room: float  # above the cut-off, in the quadratic model


def edge_step(position: Position, slope: Array, cutoff: float, z: float, signed: bool) -> EdgeStep:
    """Return the step that most raises a prediction while the log-likelihood falls to `cutoff`.

    `slope` is the gradient of the prediction q. The step is Newton's for l + μ q. The multiplier μ
    is bracketed and then refined, until the quadratic model of l ends at the cut-off.
    """
    problem, at = position.problem, position.local.at
    inner, slope = position.point[: len(slope)], position.local.gradient(slope)
    family = problem.likelihood.family
    largest = np.abs(slope).max()
    # Without curvature or a slope, a parameter can change by its own size.
    # A slope g at a bound lets it move by about 2 / g.
    size = control.FREE_REACH + np.abs(inner)
    stiffness = np.abs(at.hessian.diagonal()) + (at.gradient / 2) ** 2 + size**-2
    error = largest * np.sqrt((slope / largest) ** 2 @ (1 / stiffness))
    a = slope / error
    # On the log scale the slope of l + μ q adds to its curvature. That slope is 0 at the limit, and
    # a positive one is left out, since it could make the model convex.
    bend = np.minimum(position.pull * a, -at.gradient) / problem.stretch(inner)
    hessian = at.hessian + np.diag(np.where(problem.logged, bend, 0)) - np.outer(a, a) / 2
    # A positive q is nearly the heights' sum times the exponential of the rest, which gives its
    # curvature. One that is `signed`, such as a difference, has no such form.
    heights = a * family.table.is_height * (not signed)
    if family.levels and abs(elasticity := heights @ inner) > control.LEAST_ELASTICITY:
        hessian += position.pull / elasticity * (np.outer(a, a) - np.outer(heights, heights))
    model = QuadraticModel(problem, position.point, hessian, at.slack)
    room = at.value + at.slack / 2 - cutoff
    tolerance, slack = control.ROOM_TOLERANCE * z * z, control.ROOM_SLACK * z * z

    def trial(mu: float) -> _Trial:
        """Return the Newton step for log-likelihood + μ prediction, and its room to the cut-off."""
        step, decrement = model.step(at.gradient + mu * a)
        return _Trial(mu, step, decrement, room + step @ (at.gradient + at.hessian @ step / 2))

    near = far = trial(position.pull or z)
    factor = control.PULL_FACTOR if position.pull else 2.0
    for _ in range(control.MULTIPLIER_TRIALS):
        if far.room * near.room <= 0 or abs(far.room) < tolerance:
            break
        near, far = far, trial(far.mu * factor ** np.sign(far.room))
        factor = min(factor**2, control.STIFFENING)
        if far.room > 0 and a @ far.step > 0 and longest(problem, inner, far.step) < 1:
            break
    found = far
    # The step is piecewise linear in μ, so between two steps l is nearly a parabola.
    refinements = control.MULTIPLIER_TRIALS if far.room * near.room < 0 else 0
    for attempt in range(refinements):
        change = far.step - near.step
        share = _parabola_root(near.room, far.room, change @ at.hessian @ change / 2)
        mu = near.mu + share * (far.mu - near.mu)
        step = near.step + share * change
        is_short = max(far.decrement, near.decrement) < control.SHORT_STEP_DECREMENT
        if is_short or abs(far.mu / near.mu - 1) < control.MULTIPLIER_TOLERANCE:
            found = _Trial(mu, step, (at.gradient + mu * a) @ step + at.slack, 0.0)
            break
        if attempt % 2 and abs(found.room) > slack:
            # A parameter meets its bound in between, so the parabola is a poor guide.
            mu = (near.mu + far.mu) / 2
        found = trial(mu)
        if abs(found.room) < tolerance:
            break
        near, far = (near, found) if found.room * near.room < 0 else (found, far)
    pull = max(found.mu - a @ found.step / 2, control.LEAST_PULL * found.mu) * (found.room < slack)
    decrement = found.decrement + max(-found.room, 0)
    gain = float(slope @ found.step)
    return EdgeStep(position.local.complete(found.step), decrement, gain, float(pull), float(error))


def _parabola_root(start: float, end: float, curvature: float) -> float:
    """Where in (0, 1) the parabola with these ends and this leading coefficient is 0."""
    linear = end - start - curvature
    root = np.sqrt(max(linear * linear - 4 * curvature * start, 0.0))
    return float(np.clip(2 * start / (np.sign(start) * root - linear), 0, 1))
