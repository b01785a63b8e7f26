"""Profile likelihood: intervals, and the covariance by second differences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.limit_search import Limit, ProfilePoint, Side, find_limit
from csreg.inference.linear_algebra import quadratic_forms
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.build import likelihood_of
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Role
from csreg.solvers.active_set import newton_step
from csreg.solvers.maximise import maximise
from csreg.solvers.multistart import with_held
from csreg.solvers.newton import longest, newton
from csreg.solvers.problem import FARTHEST_EFFECT, LARGEST_VARIANCE, Problem, Solution
from csreg.solvers.recentring import Recentring


def at_parameters(problem: Problem, point: Array) -> Solution:
    """The objective at these parameters, with any jumps maximised out."""
    return newton(problem.pin(np.arange(problem.size)), point)


@dataclass(frozen=True)
class _Rescaled(Problem):
    """The same problem in the outer parameters of `scaling`. It has no jumps."""

    scaling: Scaling | None = None

    def evaluate(self, point: Array) -> Evaluation:
        """Return the penalised log-likelihood and its derivatives in the reported parameters."""
        assert self.scaling is not None
        with np.errstate(all="ignore"):
            at = super().evaluate(self.scaling.inward(point))
            gradient = at.gradient @ self.scaling.jacobian(point)
            hessian = self.scaling.outward_hessian(point, at.gradient, at.hessian)
        return Evaluation(at.value, gradient, hessian, gradient, hessian)


class Profile:
    """The maximum over the other parameters, as a function of parameter j on the inner scale.

    For an α, `anchor` is the standardised x that it refers to. Its value is then α(x) divided by
    e^{x'β} at the estimate of β, which keeps it in floating-point range.

    `higher` is any point that turns out better than the fit. `approximate` is set if the fits at a
    limit did not converge. `is_bent` may be cleared once the region is known to be nearly an
    ellipsoid. Points come and go in the fit's own parameters: here, parameter j is
    greater than there by `shift` times them.
    """

    def __init__(
        self, problem: Problem, fit: Estimate, j: int, anchor: Array | None = None
    ) -> None:
        self.fit, self.j = fit, j
        self.higher: Array | None = None
        self.approximate, self.is_bent = False, True
        self.shift = np.zeros(problem.size)
        self.family, self.sample = problem.likelihood.family, problem.likelihood.sample
        self.table = self.family.table
        self._limits: dict[tuple[float, float], Limit] = {}
        self.centre = float(fit.inner[j])
        pinned = problem.pin(j).pinned
        # A coefficient that is infinite at the fit may be finite elsewhere on the profile.
        self.problem = Problem(problem.likelihood, problem.smoothing, pinned, problem.smooth)
        self._slope = np.eye(1, problem.size, j)[0]
        self._anchor = np.zeros(problem.size)
        if anchor is not None:
            self._anchor[self.table.beta] = anchor
            scaling = Scaling.identity(problem.size)
            scaling.growth[j] = -self._anchor
            scaling.level[j] = self._anchor @ fit.inner
            self.problem = _Rescaled(
                problem.likelihood, problem.smoothing, pinned, problem.smooth, scaling=scaling
            )
            self._slope = self._slope / (self.centre or 1) + self._anchor  # of log α(x)
        self.error = float(np.sqrt(quadratic_forms(self._slope, fit.covariance)))
        self._start = problem.prepare(fit.point)

    @cached_property
    def _top(self) -> Solution:
        """The fit itself, as a solution from which the profile can start."""
        return Solution(self._start, self.problem.evaluate(self._start), 0, 0.0)

    def carried(self, point: Array, way: int) -> Array:
        """Carry a point to this profile's parameters if `way` is 1, and back if it is -1."""
        moved = point.copy()
        moved[self.j] += way * (self.shift @ np.where(self.shift == 0, 0, point[: len(self.shift)]))
        return moved

    def solve(self, value: float, near: Array | None = None) -> Solution:
        """Maximise with parameter j at `value`, starting from the point `near` or the fit."""
        origin = self._top if near is None else Solution(near, self.problem.evaluate(near), 0, 0.0)
        return self.point(value, origin, None).state

    def point(self, value: float, origin: Solution, z: float | None) -> ProfilePoint:
        """The point of the profile at `value`. Its slope is in the parameter itself."""
        found = self.maximise(*self._predict(value, origin), z)
        if found.converged or (z is not None and found.root <= z):
            return found
        # Far from the fit, the start of an ordinary fit can be better than the predicted one.
        other = self.maximise(self._default_start(found.state.point), None, z)
        return other if other.root < found.root else found

    def _default_start(self, point: Array) -> Array:
        """The start of an ordinary fit, with the held parameters as they are in `point`."""
        default = self.family.start(self.sample)
        return self.problem.prepare(with_held(self.problem, default, point))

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
        local = Recentring(problem, origin.point, at)
        shift = moved - origin.point
        shifted = replace(local.at, gradient=local.at.gradient + local.at.hessian @ shift[:size])
        step, _ = newton_step(problem, moved, shifted)
        step = local.complete(shift[:size] + step) - shift
        step[self.j] = 0
        if not np.isfinite(step).all():
            return moved, problem.evaluate(moved)
        # Along a ridge the other parameters must follow as far as parameter j has gone.
        step *= longest(problem, moved, longest(problem, origin.point, shift) * step)
        point = local.moved(shift + step)
        point[self.j] = value
        there = problem.evaluate(point)
        if there.is_finite and there.value > at.value - 4:
            return point, there
        unpredicted = problem.evaluate(moved)  # the model is poor this far away
        better = there.is_finite and not (unpredicted.is_finite and unpredicted.value > there.value)
        return (point, there) if better else (moved, unpredicted)

    def maximise(self, start: Array, known: Evaluation | None, z: float | None) -> ProfilePoint:
        """Maximise from `start`: fully, or only as far as a comparison with z needs."""
        problem = self.problem
        last_step = np.zeros(self.problem.size)

        def tolerance(at: Evaluation, decrement: float) -> float:
            """Return the Newton decrement to stop at, looser far from the confidence limit."""
            deviance = 2 * (self.fit.objective - at.value) - decrement
            gap = 0.0 if z is None else abs(deviance - z * z)
            return float(
                np.clip(
                    0.2 * min(gap, 1) ** 2, control.PROFILE_DECREMENT, control.DISTANT_DECREMENT
                )
            )

        def enough(at: Evaluation, step: Array, decrement: float) -> bool:
            """Record the Newton step, and return whether the fit is accurate enough to stop."""
            last_step[:] = step
            return z is not None and decrement < tolerance(at, decrement)

        maxiter = control.PROFILE_POINT_ITERATIONS if z else control.PROFILE_CURVE_ITERATIONS
        solution = newton(problem, start, maxiter, known=known, enough=enough)
        at = solution.evaluation
        value = float(start[self.j])
        if not at.is_finite:
            return ProfilePoint(np.nan, value, np.inf, solution, converged=False)
        if solution.value > self.fit.objective + control.HIGHER_MAXIMUM:
            self.higher = self.carried(solution.point, -1)
        deviance = self.deviance(solution)
        gradient = at.gradient
        inner = solution.point[: problem.size]
        converged = solution.decrement < tolerance(at, solution.decrement)
        if converged:
            # The step that was not taken would lower the deviance by about the decrement.
            deviance -= solution.decrement
            gradient = gradient + at.hessian @ last_step
            inner = inner + last_step
            solution = replace(solution, failure="")
        root = float(np.sqrt(max(deviance, 0.0)))
        # The envelope theorem. A constraint's multiplier is minus its own coefficient's gradient.
        rows = problem.constraints(inner)
        slope = gradient[self.j] - rows[:, self.j] @ (rows * self.table.is_height) @ gradient
        for shares in self.table.filled(inner):  # This share grows at the others' cost.
            slope -= gradient[shares[shares != self.j]].max(initial=0) * (self.j in shares)
        root_slope = float(-slope / root) if root > 1e-3 else np.nan
        return ProfilePoint(np.nan, value, root, solution, root_slope, 1.0, converged)

    def deviance(self, solution: Solution) -> float:
        """Return twice the fall of the objective from the fit to this solution."""
        return 2 * (self.fit.objective - solution.value) if np.isfinite(solution.value) else np.inf

    def limit(self, sign: float, z: float, starts: Sequence[Array] = ()) -> float:
        """Return the parameter's likelihood ratio limit, where the deviance reaches z².

        It is the lower limit if `sign` is -1 and the upper one if it is 1. It may be infinite.
        """
        found = self._furthest(sign, z, starts)
        for point in (found.point.state.point, *starts):
            if sign * point[self.j] > 0 and self.j in self.family.unbounded(point):
                there = Solution(point, self.problem.evaluate(point), 0, 0.0)
                if self.deviance(there) < (z + control.END_SLACK) ** 2:
                    return sign * np.inf
        return max(found.value, float(self.table.lower[self.j]))

    def end(self, sign: float, z: float, starts: Sequence[Array] = ()) -> Array:
        """Return the parameters at which the profile reaches that limit, or is last seen."""
        return self.carried(self._furthest(sign, z, starts).point.state.point, -1)

    def _furthest(self, sign: float, z: float, starts: Sequence[Array]) -> Limit:
        """Search from the fit, and then from each start that lies in the region beyond that limit.

        The values that fit can lie in several pieces, and the interval spans them all.
        """
        if (sign, z) not in self._limits:
            self._limits[sign, z] = self._search(sign, z, self._top)
        found = self._limits[sign, z]
        for start in () if self._anchor.any() else starts:
            point = self.problem.prepare(self.carried(start, 1))
            if sign * (point[self.j] - found.value) > control.BRACKET_TOLERANCE:
                origin = Solution(point, self.problem.evaluate(point), 0, 0.0)
                if self.deviance(origin) < (z + control.ROOT_TOLERANCE) ** 2:
                    found = max(found, self._search(sign, z, origin), key=lambda own: sign * own[0])
        is_unsure = np.isfinite(found.value) and self._is_too_stiff(found.point.state)
        self.approximate |= is_unsure or not found.converged
        return found

    def _search(self, sign: float, z: float, origin: Solution) -> Limit:
        """Find a limit from `origin`. The first step and the range depend on the parameter."""
        centre, lower = self.centre, float(self.table.lower[self.j])
        end = lower if sign < 0 else np.inf
        estimate = ProfilePoint(0.0, centre, 0.0, origin)
        if sign < 0 and centre <= lower:
            return Limit(end, estimate, True)
        has_error = 0 < self.error < np.inf and not self.fit.diverging[self.j]
        first = z * self.error if has_error else 0.5
        if self.table.is_height[self.j]:
            if sign < 0 and self.deviance(self.solve(0.0)) <= z * z:
                return Limit(end, estimate, True)
            # An α moves on a log scale. From 0 it starts at a value that no sample can tell from 0.
            first = first if centre else 3.0
            farthest = min(FARTHEST_EFFECT * (1 + np.abs(self._anchor).sum()), 600.0)
            side = _ParameterSide(
                self, centre or 1e-3 / self.sample.nobs, sign, farthest, end, True
            )
        elif self.table.parameters[self.j].role in (Role.SHARE, Role.RATE):
            end = float(sign > 0)
            farthest = abs(end - centre)
            first = min(first, farthest / 2)
            side = _ParameterSide(self, centre, sign, farthest, end)
        elif self.j in self.table.variance:
            first = min(first, centre / 2 if sign < 0 else 1 + centre)
            if sign < 0 and 2 * (self.fit.objective - self.fit.null_objective) <= z * z:
                return Limit(end, self.point(0.0, origin, z), True)
            farthest = centre if sign < 0 else LARGEST_VARIANCE - centre
            side = _ParameterSide(self, centre, sign, farthest, end)
        else:
            # The search goes well beyond both the estimate and 0.
            farthest = max(FARTHEST_EFFECT, 10 * first) + max(-sign * centre, 0)
            if sign < 0:
                farthest = min(farthest, centre - lower)
                first = min(first, 0.8 * farthest)
            if self.fit.diverging[self.j] or centre < -FARTHEST_EFFECT:
                # The profile is flat until the effect is back among ordinary values.
                back = -sign * centre - control.FLAT_DISTANCE
                first = max(back, first) if sign * centre < 0 else control.FLAT_DISTANCE
            side = _ParameterSide(self, centre, sign, farthest, end)
        if origin is not self._top:
            first = abs(origin.point[self.j] - centre)
        return find_limit(side, z, estimate, first) if farthest > 0 else Limit(end, estimate, True)

    def _is_too_stiff(self, solution: Solution) -> bool:
        """Whether the baseline is so high that a fit can seem to have converged when it has not.

        In the log of a coefficient a, the penalty's curvature grows as a², while that of the data
        does not. Newton's method then loses the direction that the penalty leaves free.
        """
        inner = solution.point[: self.problem.size]
        curvature = -solution.evaluation.hessian.diagonal() * inner**2
        return bool((curvature[self.table.is_height] > 1 / control.LEAST_CURVATURE).any())

    def curve(self, values: Array) -> Array:
        """The deviance at these values, each side solved outward from the estimate."""
        deviances = np.empty(len(values))
        for side in (values < self.centre, values >= self.centre):
            near = None
            rows = np.flatnonzero(side)
            for k in rows[np.argsort(np.abs(values[rows] - self.centre))]:
                solution = self.solve(values[k], near)
                deviances[k], near = self.deviance(solution), solution.point
        return deviances


@dataclass(frozen=True)
class _ParameterSide(Side):
    """One side of a parameter's profile. Past the distance `farthest`, the limit is `end`."""

    profile: Profile
    origin: float
    sign: float
    farthest: float
    end: float
    logarithmic: bool = False

    def point(self, distance: float, near: ProfilePoint, z: float) -> ProfilePoint:
        """Return the profile likelihood's point with the parameter `distance` from `origin`."""
        distance = min(distance, self.farthest)
        if self.logarithmic:
            value = self.origin * np.exp(self.sign * distance)
        else:
            value = self.origin + self.sign * distance
        return self._placed(self.profile.point(value, near.state, z), distance, z)

    def best_rival(self, point: ProfilePoint, z: float) -> ProfilePoint:
        """Return a higher maximum at this parameter value from other starts, or else `point`."""
        profile = self.profile
        known = profile.fit.rivals[profile.fit.rival_objectives > point.state.value]
        rival = maximise(
            profile.problem, near=point.state, known=known, is_bent=profile.is_bent
        ).solution
        if not rival.value > point.state.value + control.HIGHER_MAXIMUM:
            return point
        found = profile.maximise(rival.point, rival.evaluation, z)
        return self._placed(found, point.distance, z)

    def _placed(self, point: ProfilePoint, distance: float, z: float) -> ProfilePoint:
        """The point with its distance, and with its slopes in that distance."""
        profile = self.profile
        is_far = min(distance, self.sign * point.value) >= control.FLAT_DISTANCE
        is_flat = abs(point.root_slope) < control.FLAT_ROOT_SLOPE or (
            profile.fit.diverging[profile.j] and point.root < control.FLAT_ROOT
        )
        degenerate = profile.family.degenerate(profile.sample, point.state.point, profile.fit.inner)
        is_degenerate = profile.j in degenerate and self.sign * point.value > 0
        is_last = distance >= self.farthest or (is_far and is_flat) or is_degenerate
        if is_last and point.root <= z:
            return replace(point, distance=distance, value=self.end, is_last=True)
        speed = self.sign * point.value if self.logarithmic else self.sign
        return replace(
            point, distance=distance, root_slope=speed * point.root_slope, value_slope=speed
        )


def second_differences(problem: Problem, fit: Estimate) -> Array:
    """The Hessian by central differences, in steps of a tenth of a standard error.

    That error is the one given the other parameters. The full one can be far larger, and would
    leave the region where the likelihood is quadratic. A step is shortened where it would cross
    a bound or make the data impossible.
    """
    size = problem.size
    free = np.flatnonzero(~fit.held).tolist()
    centre = at_parameters(problem, fit.point)
    pinned = problem.pin(np.arange(size))  # so that no step is bent back onto a constraint
    curvature = -centre.evaluation.hessian.diagonal()
    steps = 0.1 / np.sqrt(np.where(curvature > 0, curvature, 1.0))
    steps = np.minimum(steps, (fit.inner - problem.likelihood.family.table.lower) / 2)

    def second_difference(*positions: int) -> float:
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
            single = {j: second_difference(j) for j in free}
            for j in free:
                hessian[j, j] = single[j] / steps[j] ** 2
                for k in free[: free.index(j)]:
                    cross = (second_difference(j, k) - single[j] - single[k]) / (
                        2 * steps[j] * steps[k]
                    )
                    hessian[j, k] = hessian[k, j] = cross
        block = hessian[np.ix_(free, free)]
        if (
            np.isfinite(block).all()
            and (np.linalg.eigvalsh(block * np.outer(steps[free], steps[free])) < 0).all()
        ):
            break
        steps /= 4
    return hessian


def intercept_profile(
    problem: Problem, fit: Estimate, j: int, predictor: str, row: Array
) -> Profile:
    """Return the profile of a predictor's value at the covariates `row`.

    Parameter j is its intercept, which its effects follow. It refers to the centre of the
    covariates, so this is the same model centred on `row`.
    """
    likelihood = problem.likelihood
    family = likelihood.family
    centre, spread = family.other_centrings[predictor]
    centred = replace(family, other_centrings={**family.other_centrings, predictor: (row, spread)})
    change = np.eye(problem.size)
    change[j, j + 1 : j + 1 + len(row)] = (row - centre) / spread
    shift = change[j] - np.eye(problem.size)[j]
    points = np.vstack([fit.point, fit.rivals])
    points[:, j] += np.where(shift == 0, 0, points) @ shift
    # Far from the data the value can be below the bound that stands for -inf at their centre.
    if not fit.held[j]:
        centred.table.lower[j] = -np.inf
    covariance = change @ np.nan_to_num(fit.covariance) @ change.T
    moved = replace(problem, likelihood=likelihood_of(centred, likelihood.sample))
    fit = replace(fit, point=points[0], rivals=points[1:], covariance=covariance)
    profile = Profile(moved, fit, j)
    profile.shift = shift
    return profile
