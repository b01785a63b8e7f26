"""Profile likelihood: intervals, and the covariance by second differences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import quadratic_forms
from csreg.likelihoods.base import Evaluation
from csreg.parameters.scaling import Scaling
from csreg.solvers.newton import longest, newton
from csreg.solvers.plateaus import highest_plateau
from csreg.solvers.problem import FARTHEST_EFFECT, LARGEST_VARIANCE, Problem, Solution
from csreg.solvers.quadratic import newton_step
from csreg.solvers.starts import misses, profile_rivals, profile_starts

# Evaluations of the likelihood: for one limit, for one try at it, and for a point of a curve.
_LIMIT_BUDGET, _TRY_BUDGET, _SOLVE_BUDGET = 400, 30, 150
_SETTLED = 1e-5  # the decrement at which a deviance is accurate enough for a limit
_CLOSE = 3e-3  # a miss in the root of the deviance. A last Newton step leaves about its square.


def at_parameters(problem: Problem, point: Array) -> Solution:
    """The objective at these parameters, with any jumps maximised out."""
    return newton(problem.pin(np.arange(problem.size)), point)


@dataclass(frozen=True)
class _Counted(Problem):
    """The same problem, with a record of the values that have been computed."""

    values: list[float] = field(default_factory=list)

    def evaluate(self, point: Array) -> Evaluation:
        at = super().evaluate(point)
        self.values.append(at.value)
        return at


@dataclass(frozen=True)
class _Rescaled(_Counted):
    """The same problem in the outer parameters of `scaling`. It has no jumps."""

    scaling: Scaling | None = None

    def evaluate(self, point: Array) -> Evaluation:
        assert self.scaling is not None
        with np.errstate(all="ignore"):
            at = super().evaluate(self.scaling.inward(point))
            gradient = at.gradient @ self.scaling.jacobian(point)
            hessian = self.scaling.outward_hessian(point, at.gradient, at.hessian)
        return Evaluation(at.value, gradient, hessian, gradient, hessian)


@dataclass(frozen=True)
class _Try:
    """A point of the profile: the root of its deviance, and that root's slope in the parameter.

    Unless it is `settled`, the maximum was not reached and the root is only an upper bound.
    """

    solution: Solution
    root: float
    slope: float
    settled: bool


class Profile:
    """The maximum over the other parameters, as a function of parameter j on the inner scale.

    For an α, `anchor` is the standardised x that it refers to. Its value is then α(x) divided by
    e^{x'β} at the estimate of β, which keeps it in floating-point range.

    `higher` is set if a point turns out better than the fit, and `approximate` if the budget ran
    out before the fits at a limit converged.
    """

    def __init__(
        self, problem: Problem, fit: Estimate, j: int, anchor: Array | None = None
    ) -> None:
        self.fit, self.j, self.higher, self.approximate = fit, j, False, False
        self.table = at = problem.likelihood.family.table
        self.centre, pinned = float(fit.inner[j]), problem.pin(j).pinned
        # A coefficient that is infinite at the fit may be finite elsewhere on the profile.
        self.problem = _Counted(problem.likelihood, problem.smoothing, pinned, problem.smooth)
        self._slope = np.eye(1, problem.size, j)[0]
        self._anchor = np.zeros(problem.size)
        if anchor is not None:
            self._anchor[at.beta] = anchor
            scaling = Scaling.identity(problem.size)
            scaling.growth[j], scaling.level[j] = -self._anchor, self._anchor @ fit.inner
            self.problem = _Rescaled(
                problem.likelihood, problem.smoothing, pinned, problem.smooth, scaling=scaling
            )
            self._slope = self._slope / (self.centre or 1) + self._anchor  # of log α(x)
        self.error = float(np.sqrt(quadratic_forms(self._slope, fit.covariance)))
        self._start = problem.prepare(fit.point)

    @cached_property
    def _top(self) -> Solution:
        return Solution(self._start, self.problem.evaluate(self._start), 0, 0.0)

    @property
    def evaluations(self) -> int:
        return len(self.problem.values)

    def solve(self, value: float, near: Array | None = None) -> Solution:
        """Maximise with parameter j at `value`, starting from the point `near` or the fit."""
        origin = self._top if near is None else Solution(near, self.problem.evaluate(near), 0, 0.0)
        found = self._climb(*self._predict(value, origin), None, _SOLVE_BUDGET)
        return (found if found.settled else self._afresh(found, None, _SOLVE_BUDGET)).solution

    def _predict(self, value: float, origin: Solution) -> tuple[Array, Evaluation]:
        """A start: the maximum of the quadratic model at `origin`, with parameter j moved."""
        problem, size, at = self.problem, self.problem.size, origin.evaluation
        moved = origin.point.copy()
        if self._anchor.any() and moved[self.j] * value > 0 and self.error > 0:
            follow = np.nan_to_num(self.fit.covariance) @ self._slope / self.error**2
            beta = self.table.beta
            moved[beta] += follow[beta] * (np.log(value) - np.log(moved[self.j]))
        moved[self.j] = value
        moved = problem.feasible(moved)
        if self._anchor.any() or not at.is_finite:  # an α's path is straight only in its log
            return moved, problem.evaluate(moved)
        shift = (moved - origin.point)[:size]
        step = newton_step(problem, moved, replace(at, gradient=at.gradient + at.hessian @ shift))[
            0
        ]
        step = at.complete(shift + step) - (moved - origin.point)
        step[self.j] = 0
        if not np.isfinite(step).all():
            return moved, problem.evaluate(moved)
        point = problem.moved(moved, longest(problem, moved, step) * step)
        there = problem.evaluate(point)
        if there.is_finite and there.value > at.value - 4:
            return point, there
        unpredicted = problem.evaluate(moved)  # the model is poor this far away
        better = there.is_finite and not (unpredicted.is_finite and unpredicted.value > there.value)
        return (point, there) if better else (moved, unpredicted)

    def _climb(self, point: Array, known: Evaluation | None, z: float | None, budget: int) -> _Try:
        """Maximise within a budget: fully, or only as far as a comparison with z² needs."""
        problem, end, last = self.problem, self.evaluations + budget, np.zeros(self.problem.size)

        def tolerance(at: Evaluation) -> float:
            gap = 0.0 if z is None else abs(2 * (self.fit.objective - at.value) - z * z)
            return float(np.clip(2e-3 * gap, _SETTLED, 1e-2))

        def enough(at: Evaluation, step: Array, decrement: float) -> bool:
            last[:] = step
            return self.evaluations >= end or (z is not None and decrement < tolerance(at))

        solution = newton(problem, point, known=known, enough=enough)
        at = solution.evaluation
        if not at.is_finite:
            return _Try(solution, np.inf, np.nan, False)
        self.higher |= solution.value > self.fit.objective + 1e-4
        # The step that was not taken would lower the deviance by about the decrement.
        settled = solution.decrement < tolerance(at)
        root = np.sqrt(max(self.deviance(solution) - settled * solution.decrement, 0.0))
        gradient = at.gradient + at.hessian @ last if settled else at.gradient
        # The envelope theorem. A constraint's multiplier is minus its own coefficient's gradient.
        rows = problem.constraints(solution.point[: problem.size] + settled * last)
        slope = gradient[self.j] - rows[:, self.j] @ (rows * self.table.is_height) @ gradient
        return _Try(solution, float(root), float(-slope / root) if root > 1e-3 else np.nan, settled)

    def _afresh(self, found: _Try, z: float | None, budget: int, which: slice = slice(1)) -> _Try:
        """The best of `found` and the maxima from some starts that owe nothing to the path."""
        inner = found.solution.point[: self.problem.size]
        for start in profile_starts(self.problem, inner)[which]:
            other = self._climb(start, None, z, budget)
            found = other if other.root < found.root - 1e-4 else found
        if misses(self.problem):
            plateau = highest_plateau(self.problem, found.solution)
            if plateau.value > found.solution.value + 1e-4:
                found = self._climb(plateau.point, None, z, budget)
        return found

    def deviance(self, solution: Solution) -> float:
        return 2 * (self.fit.objective - solution.value) if np.isfinite(solution.value) else np.inf

    def interval(self, alpha: float) -> tuple[float, float]:
        """Where the deviance reaches the χ²₁ cut-off. A limit is infinite if it never does."""
        z, centre, at = float(-special.ndtri(alpha / 2)), self.centre, self.table
        usable = 0 < self.error < np.inf and not self.fit.diverging[self.j]
        guess = z * self.error if usable else 0.5
        if not (at.is_height[self.j] or self.j in at.variance):
            far = max(FARTHEST_EFFECT, 10 * guess)  # beyond both the estimate and 0
            room = min(far + max(centre, 0), centre - at.lower[self.j])
            down = self._distance(lambda t: (centre - t, -1.0), min(guess, 0.8 * room), room, z)
            up = self._distance(lambda t: (centre + t, 1.0), guess, far - min(centre, 0), z)
            return max(centre - down, at.lower[self.j]), centre + up
        if self.j in at.variance:
            low, far = 0.0, LARGEST_VARIANCE - centre
            if 2 * (self.fit.objective - self.fit.null_objective) > z * z:
                down = self._distance(
                    lambda t: (centre - t, -1.0), min(guess, centre / 2), centre, z
                )
                low = max(centre - down, 0.0)
            up = self._distance(lambda t: (centre + t, 1.0), min(guess, 1 + centre), far, z)
            return low, centre + up
        # α moves on a log scale. From 0 it starts out at a value that no sample can tell from 0.
        base = centre or 1e-3 / self.problem.likelihood.sample.nobs
        reach = 1 + np.abs(self._anchor).sum()
        far = min(FARTHEST_EFFECT * reach, 600.0)

        def limit(sign: float, guess: float) -> float:
            def path(t: float) -> tuple[float, float]:
                return base * np.exp(sign * t), sign * base * np.exp(sign * t)

            return base * float(np.exp(sign * self._distance(path, guess, far, z)))

        if not centre:
            return 0.0, limit(1, 3.0)
        reaches_zero = self.deviance(self.solve(0.0)) <= z * z
        return 0.0 if reaches_zero else limit(-1, guess), limit(1, guess)

    def _distance(
        self, path: Callable[[float], tuple[float, float]], guess: float, far: float, z: float
    ) -> float:
        """Newton's method on the root of the deviance, which is nearly linear, within a bracket.

        `path(t)` gives the parameter at distance t and its derivative. A deviance below the
        cut-off is proof, but one above it may be that of a lower maximum. So the outer end of the
        bracket is tried again, from nearer, if the inner end points past it.
        """
        if far <= 0:
            return np.inf
        inside, outside, tried_from, t = 0.0, np.inf, 0.0, min(guess, far)
        inner = _Try(self._top, 0.0, np.nan, True)
        outer = _Try(self._top, np.inf, np.nan, False)
        end, miss = self.evaluations + _LIMIT_BUDGET, np.inf
        rivals = profile_rivals(self.problem, self.fit.inner)
        while self.evaluations < end:
            value, speed = path(t)
            from_outer = outer.settled and outer.root < 1.5 * z and 0 < outside - t < t - inside
            start = self._predict(value, (outer if from_outer else inner).solution)
            found = self._climb(*start, z, _TRY_BUDGET)
            if found.root > z and not found.settled:
                found = self._afresh(found, z, _TRY_BUDGET)
            width = 1e-4 * t
            closed = outside - inside < width and found.root > z
            if rivals and (abs(found.root - z) < _CLOSE or closed):
                before = self.evaluations
                other = self._afresh(found, z, _TRY_BUDGET, rivals)
                end += self.evaluations - before  # The check has a budget of its own.
                if other is not found and other.root < z:  # a higher ridge, which reaches farther
                    found, outside, closed = other, np.inf, False
            slope = found.slope * speed
            move = (z - found.root) / slope if slope > 0 else np.inf
            near_enough = abs(found.root - z) < _CLOSE and abs(move) < 0.01 * t
            if found.settled and near_enough:
                return min(t + move, far)
            if closed or abs(found.root - z) < (1e-6 if found.settled else 1e-3):
                self.approximate |= not found.settled
                return t
            if found.root > z:
                outside, outer, tried_from = t, found, inside
            elif t >= far:
                return np.inf
            else:
                inside, inner = t, found
            if not inside < outside < np.inf:
                outside, outer = np.inf, replace(outer, root=np.inf, settled=False)
            t += move
            slow, miss = abs(found.root - z) > 0.7 * miss, abs(found.root - z)
            if outside == np.inf:
                t = min(t, 3 * inside + guess, far)
            elif outside - inside < width or (
                t >= outside and outside - inside < 0.3 * (outside - tried_from)
            ):
                t = outside
            elif slow or not inside < t < outside:
                t = (inside + outside) / 2
        self.approximate = True
        if outside == np.inf:  # no value has been ruled out
            return np.inf
        share = (z - inner.root) / (outer.root - inner.root) if outer.settled else 1.0
        return inside + share * (outside - inside)

    def curve(self, values: Array) -> Array:
        """The deviance at these values, each side solved outward from the estimate."""
        deviances = np.empty(len(values))
        for side in (values < self.centre, values >= self.centre):
            near, rows = None, np.flatnonzero(side)
            for k in rows[np.argsort(np.abs(values[rows] - self.centre))]:
                solution = self.solve(values[k], near)
                deviances[k], near = self.deviance(solution), solution.point
        return deviances


def second_differences(problem: Problem, fit: Estimate) -> Array:
    """The Hessian by central differences, in steps of a tenth of a standard error.

    That error is the one given the other parameters. The full one can be far larger, and would
    leave the region where the likelihood is quadratic. A step is shortened where it would cross
    a bound or make the data impossible.
    """
    size, free = problem.size, np.flatnonzero(~fit.held).tolist()
    centre = at_parameters(problem, fit.point)
    pinned = problem.pin(np.arange(size))  # so that no step is bent back onto a constraint
    curvature = -centre.evaluation.hessian.diagonal()
    steps = 0.1 / np.sqrt(np.where(curvature > 0, curvature, 1.0))
    steps = np.minimum(steps, (fit.inner - problem.likelihood.family.table.lower) / 2)

    def bend(*positions: int) -> float:
        """f(θ + h) + f(θ - h) - 2 f(θ), for a step in each of these positions at once."""
        step = np.zeros(size)
        step[list(positions)] = steps[list(positions)]
        moves = (centre.evaluation.complete(sign * step) for sign in (1, -1))
        return sum(
            at_parameters(pinned, pinned.moved(fit.point, move)).value - centre.value
            for move in moves
        )

    hessian = np.zeros((size, size))
    for _ in range(8):
        with np.errstate(invalid="ignore"):
            single = {j: bend(j) for j in free}
            for j in free:
                hessian[j, j] = single[j] / steps[j] ** 2
                for k in free[: free.index(j)]:
                    cross = (bend(j, k) - single[j] - single[k]) / (2 * steps[j] * steps[k])
                    hessian[j, k] = hessian[k, j] = cross
        block = hessian[np.ix_(free, free)]
        if (
            np.isfinite(block).all()
            and (np.linalg.eigvalsh(block * np.outer(steps[free], steps[free])) < 0).all()
        ):
            break
        steps /= 4
    return hessian
