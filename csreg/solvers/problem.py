"""What a solver is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation, Likelihood

# Stands for an infinite baseline coefficient during a fit. Its cube is still a float.
INFINITE = 1e80
# A frailty variance past this is taken to be running to infinity.
LARGEST_VARIANCE = 100.0
# So is an effect past this, per standard deviation, if the likelihood has not yet fallen.
FARTHEST_EFFECT = 30.0

Callback = Callable[[Array], None] | None


@dataclass(frozen=True)
class Problem:
    """Maximise the log-likelihood less a penalty, with the `pinned` parameters held.

    For each curve's coefficients a the penalty is κ/2 ‖Δ²a‖², or if `smooth` κ/2 ‖D log(a / w)‖².
    Points and their derivatives are always in a. But a smooth curve has the Hessian and the steps
    of Newton's method in log a, which has no bound.
    """

    likelihood: Likelihood
    smoothing: Array
    pinned: Array | None = None
    smooth: bool = False
    found_infinite: Array | bool = False  # coefficients that a fit has found to be infinite

    @property
    def size(self) -> int:
        """The number of the model's parameters, not counting any log jumps."""
        return self.likelihood.size

    @cached_property
    def lower(self) -> Array:
        """The parameters' lower bounds. A coefficient that moves on the log scale has none."""
        return np.where(self.logged, -np.inf, self.likelihood.family.table.lower)

    @cached_property
    def logged(self) -> Array:
        """The coefficients that move on the log scale."""
        return np.logical_and(self.roughness.any(axis=0), self.smooth)

    @cached_property
    def _penalised(self) -> list[tuple[float, Array]]:
        """The weight κ and the positions of the coefficients, for each curve that is penalised.

        A curve whose coefficients are all infinite or unused, as with no survivor, is left out.
        """
        infinite, unused = self.likelihood.unopposed
        curves = zip(self.smoothing, self.likelihood.family.table.coefs)
        return [(k, coefs) for k, coefs in curves if k and not (infinite | unused)[coefs].all()]

    @cached_property
    def _differences(self) -> tuple[Array, Array | float]:
        """The penalty's difference matrix, and the w that divides a smooth curve's coefficients."""
        baseline = self.likelihood.family.baseline
        return baseline.log_hazard_differences() if self.smooth else (baseline.differences(), 1.0)

    @cached_property
    def roughness(self) -> Array:
        """The R for which the penalty is ‖R c‖² / 2, where c are the `coordinates`."""
        parts = [np.zeros((0, self.size))]
        for kappa, coefs in self._penalised:
            differences = self._differences[0]
            parts.append(np.zeros((len(differences), self.size)))
            parts[-1][:, coefs] = np.sqrt(kappa) * differences
        return np.vstack(parts)

    @cached_property
    def _penalty_matrix(self) -> Array:
        """The matrix R'R of the quadratic penalty, where R is the weighted roughness matrix."""
        return self.roughness.T @ self.roughness

    def coordinates(self, point: Array) -> Array:
        """The parameters, with log(a / w) for the coefficients of a smooth curve."""
        values = point[: self.size].copy()
        if not self.logged.any():
            return values
        for _, coefs in self._penalised:
            with np.errstate(all="ignore"):
                values[coefs] = np.log(values[coefs] / self._differences[1])
        return values

    def stretch(self, point: Array) -> Array:
        """Each parameter's derivative in its coordinate: a on the log scale, and otherwise 1."""
        return np.where(self.logged, point[: self.size], 1.0)

    def penalty_hessian(self, point: Array) -> Array:
        """The penalty's curvature R'R, carried from the `coordinates` to the parameters."""
        if not self.smooth:
            return self._penalty_matrix
        stretch = self.stretch(point)
        return self._penalty_matrix / stretch / stretch[:, None]

    @cached_property
    def infinite(self) -> Array:
        """The coefficients whose maximum is at infinity."""
        return (self.likelihood.unopposed.infinite | self.found_infinite) & ~self.roughness.any(
            axis=0
        )

    @cached_property
    def unused(self) -> Array:
        """The coefficients that nothing depends on."""
        return self.likelihood.unopposed.unused & ~self.roughness.any(axis=0) & ~self.infinite

    @cached_property
    def held(self) -> Array:
        """A mask of the parameters that a solver must not move: infinite, unused or pinned."""
        held = self.infinite | self.unused
        return held if self.pinned is None else held | self.pinned

    @cached_property
    def free_levels(self) -> list[Array]:
        """For each baseline that the effects multiply, its heights that take straight steps."""
        is_free = ~(self.held | self.logged)
        return [heights[is_free[heights]] for heights in self.likelihood.family.levels]

    @property
    def tolerance(self) -> float:
        """The Newton decrement at which to stop. Rounding in the gradient grows with the rows."""
        return control.NEWTON_TOLERANCE * max(1.0, len(self.likelihood.sample) / 100)

    def pin(self, positions: Array | list[int] | int) -> Self:
        """Return the same problem with the parameters at these positions also held fixed."""
        pinned = np.zeros(self.size, dtype=bool) if self.pinned is None else self.pinned.copy()
        pinned[positions] = True
        return replace(self, pinned=pinned)

    def constraints(self, inner: Array) -> Array:
        """The rows C of C inner ≥ 0 that are nearest to binding, apart from the bounds."""
        rows = self.likelihood.family.constraints(self.likelihood.sample, inner)
        return rows[~rows[:, self.infinite | self.unused].any(axis=1)] if len(rows) else rows

    def feasible(self, point: Array) -> Array:
        """Raise the baseline and lower any shares until all constraints hold, unless pinned."""
        point = point.copy()
        family = self.likelihood.family
        if self.pinned is not None and self.pinned.all():
            return point
        inner = point[: self.size]
        inner[:] = np.maximum(inner, self.lower)
        for shares in family.table.filled(inner):  # The free ones fill what the others leave.
            free = shares[~self.held[shares]]
            if total := inner[free].sum():
                inner[free] *= max(1 - inner[shares[self.held[shares]]].sum(), 0) / total
        rows = family.constraints(self.likelihood.sample, inner)
        if len(rows):
            inner += np.maximum(-rows @ inner, 0) @ (rows * family.table.is_height)
        return point

    def moved(self, point: Array, step: Array) -> Array:
        """The feasible point that a step leads to."""
        trial, logged = point + step, np.flatnonzero(self.logged)
        trial[logged] = point[logged] * np.exp(step[logged] / point[logged])
        return self.likelihood.family.along_ridges(point, self.feasible(trial))

    def prepare(self, point: Array) -> Array:
        """A feasible start, with the coefficients that the data cannot fix at their held values."""
        point = point.copy()
        point[: self.size][self.infinite] = INFINITE
        point[: self.size][self.unused] = 0
        if (zero := self.logged & (point[: self.size] <= 0)).any():
            default = self.likelihood.family.start(self.likelihood.sample)
            point[: self.size][zero] = 0.01 * default[zero]
        return self.feasible(point)

    def in_proportion(self, default: Array, point: Array) -> Array:
        """Return the default start, with each baseline that is tiny at `point` shrunk to match.

        A baseline is tiny beside an infinite effect, and what is added to it must be as small.
        """
        shrunk = default.copy()
        for heights in self.free_levels:
            level, usual = point[heights].sum(), default[heights].sum()
            if 0 < level < control.START_HEIGHTS[0] * usual:
                shrunk[heights] *= level / usual
        return shrunk

    def penalty(self, point: Array) -> float:
        """The roughness penalty ‖R c‖² / 2 at a point."""
        return float(np.sum((self.roughness @ self.coordinates(point)) ** 2)) / 2

    def evaluate(self, point: Array) -> Evaluation:
        """The penalised log-likelihood at a point, with its derivatives."""
        return self.penalise(point, self.likelihood.evaluate(point))

    def penalise(self, point: Array, original: Evaluation, sign: float = 1.0) -> Evaluation:
        """Subtract the penalty from an evaluation, or add it back with a `sign` of -1."""
        if not len(self.roughness):
            return original
        with np.errstate(all="ignore"):
            stretch = self.stretch(point)
            curvature = sign * self.penalty_hessian(point)
            slope = sign * self.roughness.T @ (self.roughness @ self.coordinates(point)) / stretch
            if self.smooth:  # ∂²l / ∂(log a)² = a² ∂²l/∂a² + a ∂l/∂a
                curvature -= np.diag(np.where(self.logged, original.gradient / stretch, 0.0))
            return replace(
                original,
                value=original.value - sign * self.penalty(point),
                gradient=original.gradient - slope,
                hessian=original.hessian - curvature,
                point_gradient=original.point_gradient
                - np.concatenate([slope, np.zeros(len(point) - self.size)]),
                fixed_hessian=original.fixed_hessian - curvature,
            )


@dataclass(frozen=True)
class Solution:
    """Where a solver stopped. `decrement` measures how far the KKT conditions are from holding."""

    point: Array
    evaluation: Evaluation
    iterations: int
    decrement: float
    failure: str = ""

    @property
    def converged(self) -> bool:
        """Whether the solver stopped without reporting a failure."""
        return not self.failure

    @property
    def value(self) -> float:
        """The objective, usually the penalised log-likelihood, where the solver stopped."""
        return self.evaluation.value


OUT_OF_ITERATIONS = "it reached maxiter"
CUT_SHORT = "it was stopped early"
STALLED = "no step raises the likelihood"
RUNAWAY_VARIANCE = "the frailty variance grows without limit"
IMPOSSIBLE_START = "the data are impossible at the starting values"
