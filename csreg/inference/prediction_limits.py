"""The least and the greatest value of a prediction over the likelihood region.

A prediction cannot be held fixed as a parameter can, so a point of its profile is dearer. Steps on
the quadratic model (`edge_step`) therefore go first. They mostly end on the edge of the region,
with the conditions for a limit met. Otherwise `find_limit` goes on from the furthest of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from csreg import control
from csreg._common import TIED, Array
from csreg.inference.limit_search import ProfilePoint, Side, find_limit
from csreg.inference.limit_starts import LimitStarts
from csreg.inference.prediction_limit_steps import (
    AugmentedLagrangian,
    EdgeStep,
    Position,
    ReleasedProblem,
    edge_step,
    value_and_gradient,
)
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.predicted_quantities import Quantity
from csreg.solvers.newton import longest, newton
from csreg.solvers.problem import (
    FARTHEST_EFFECT,
    INFINITE,
    LARGEST_VARIANCE,
    STALLED,
    Solution,
)


@dataclass(frozen=True)
class Extreme:
    """A limit, parameters in the region that reach it, and a start for the next limit.

    A limit for a figure may be off by the share `doubt` of its distance from the estimate.
    """

    value: float
    inner: Array
    restart: Position
    doubt: float = 0.0


@dataclass(frozen=True)
class Resolution:
    """What a figure can show of a prediction q: its height 1 - exp(-q / unit), to a `tolerance`.

    With a unit of 1 the height is the probability that belongs to a cumulative hazard.
    """

    unit: float
    tolerance: float

    def height(self, value: Any) -> Any:
        """Return the height at which these values of the prediction are drawn."""
        return -np.expm1(-value / self.unit)

    def value(self, height: Array) -> Array:
        """Return the values of the prediction that are drawn at these heights."""
        return -self.unit * np.log1p(-np.minimum(height, 1))

    def confuses(self, first: float, second: float) -> bool:
        """Whether two values are drawn within the tolerance of each other."""
        return bool(abs(self.height(first) - self.height(second)) < self.tolerance)


_EXACT = Resolution(1.0, 0.0)


class Region:
    """A fit's likelihood region, over which the limits of its predictions are sought.

    `unconverged` counts the limits that are approximate. `higher` is any point above the fit.
    """

    def __init__(self, starts: LimitStarts) -> None:
        problem, fit = starts.problem, starts.fit
        self.starts, self.fit = starts, fit
        self.unconverged = 0
        self.higher: Array | None = None
        self._positions: dict[bytes, list[Position]] = {}
        problem = ReleasedProblem(
            problem.likelihood,
            problem.smoothing,
            problem.pinned,
            problem.smooth,
            problem.found_infinite,
        )
        point = problem.prepare(fit.point)
        self.top = Position(problem, point, problem.evaluate(point))
        self.family = problem.likelihood.family
        self.default = self.family.start(problem.likelihood.sample)

    def _further_starts(self, released: Array) -> list[Position]:
        """The fit's starts for its limits, with these infinite coefficients brought down."""
        key, problem = released.tobytes(), self.top.problem
        if key not in self._positions:
            points = map(problem.prepare, self.starts.points)
            found = (self.position(problem, point, problem.evaluate(point)) for point in points)
            self._positions[key] = [
                self._lowered(own, released, self.starts.z) for own in found if own.at.is_finite
            ]
        return self._positions[key]

    @np.errstate(all="ignore")
    def limit(
        self,
        quantity: Quantity,
        sign: float,
        z: float,
        near: Sequence[Extreme] = (),
        resolution: Resolution = _EXACT,
    ) -> Extreme:
        """The limit of a quantity that has one value, where the deviance reaches z².

        It is the lower limit if `sign` is -1, and the upper one if it is 1. For a figure, the
        search ends as soon as the limit is known to its `resolution`.

        It is the furthest of the searches from the fit and from the best few further starts. In a
        region that is not bent, such a start needs a search only if it is already ahead.

        A figure gives the limits at up to two neighbouring times as `near`, and the first takes the
        place of the fit. Between two limits, those two have already been chosen among the starts.
        """
        problem = self.top.problem
        start = near[0].restart if near else self.top
        estimate, slope = value_and_gradient(quantity, self.fit.inner)
        if np.isnan(estimate) or (sign < 0 and estimate == 0 and not quantity.signed):
            return Extreme(estimate, self.fit.inner, start)
        open_ended = (problem.infinite | problem.unused) & (slope > 0)
        if sign > 0 and open_ended.any() and not quantity.signed:
            return Extreme(np.inf, np.where(open_ended, INFINITE, self.fit.inner), start)

        side = _PredictionSide(self, quantity, sign, estimate, resolution)
        if start.pull > control.LARGEST_PULL:  # It came from a limit at the very end of its range.
            start = replace(start, pull=0.0)
        released = problem.infinite & (slope != 0)
        if not np.array_equal(released, problem.infinite & ~start.problem.infinite):
            start = self._lowered(self.top, released, z)
        elif not released.any() and sign * (side.at(start)[0] - estimate) <= 0:
            start = self.top  # The neighbouring limit lies the other way.

        leading = self._leading(quantity, sign, released)
        if leading and side.has_run_away(start, leading[0][0]):
            start = leading[0][1]  # The way back along the ridge is long, and shows nothing.
        others = [own for _, own in leading] if self.starts.is_bent else []
        # Each set of constraints that bind can also give a prediction an extreme of its own.
        if near and not released.any() and (others or len(problem.constraints(self.fit.inner))):
            others = [near[1].restart] if len(near) > 1 else [self.top, *others]
        elif len(near) > 1:
            others = []
        best = side.further(Extreme(estimate, self.fit.inner, start), start, z, is_first=True)
        for own in others:
            best = best if own is start else side.further(best, own, z, is_first=False)
        for value, own in leading:
            if sign * value > sign * best.value and own.at.value > self.cutoff(z, reached=False):
                best = side.further(Extreme(value, own.point[: problem.size], own), own, z, True)
        return best

    def position(
        self, problem: ReleasedProblem, point: Array, at: Evaluation, pull: float = 0.0
    ) -> Position:
        """Return a position, from which a parameter that has become degenerate goes no further."""
        degenerate = self.family.degenerate(problem.likelihood.sample, point, self.fit.inner)
        return Position(problem.pin(degenerate) if degenerate else problem, point, at, pull)

    def cutoff(self, z: float, reached: bool = True) -> float:
        """The least log-likelihood in the region. A profile's end may not have `reached` it."""
        return self.fit.objective - (z if reached else z + control.END_SLACK) ** 2 / 2

    def _leading(
        self, quantity: Quantity, sign: float, released: Array
    ) -> list[tuple[float, Position]]:
        """The further starts whose own predictions lie furthest out, with those predictions."""
        size = self.family.table.size
        found = [
            (float(quantity.evaluate(own.point[:size], False)[0][0, 0]), own)
            for own in self._further_starts(released)
        ]
        found = [(value, own) for value, own in found if not np.isnan(value)]
        return sorted(found, key=lambda pair: -sign * pair[0])[: control.LEADING_STARTS]

    def _lowered(self, origin: Position, released: Array, z: float) -> Position:
        """A start with some infinite coefficients at the least power of 4 that the data allow."""
        if not released.any():
            return origin
        problem, start = replace(origin.problem, released=released), origin
        least = min(self.cutoff(z), origin.at.value - control.NEAR_EDGE)
        low, high = control.LOWEST_POWER, int(np.log(INFINITE) / np.log(4))
        while high - low > 1:  # The answer is mostly small, so it is approached from below.
            middle = min((low + high) // 2, max(2 * low, low + control.POWER_STRIDE))
            point = origin.point.copy()
            point[: problem.size][released] = 4.0**middle
            point = problem.feasible(point)
            at = problem.evaluate(point)
            if at.is_finite and at.value > least:
                high, start = middle, Position(problem, point, at)
            else:
                low = middle
        return start


def _maximise(problem: AugmentedLagrangian, start: Position) -> Solution:
    """Maximise the augmented Lagrangian from `start`, to the accuracy that a profile needs."""

    def enough(at: Evaluation, step: Array, decrement: float) -> bool:
        """Return whether the gain that Newton's method still expects is small enough to stop."""
        return decrement < control.LAGRANGIAN_DECREMENT

    return newton(problem, start.point, control.PROFILE_POINT_ITERATIONS, enough=enough)


class _PredictionSide(Side):
    """One side of a prediction's profile.

    The distance is on the log scale for a positive quantity, whose limit beside an infinite effect
    is many powers of ten from its estimate. An estimate of 0 is shifted to make that possible. The
    state of a point is its `Position` and its multiplier.
    """

    def __init__(
        self,
        region: Region,
        quantity: Quantity,
        sign: float,
        estimate: float,
        resolution: Resolution,
    ) -> None:
        self.region, self.quantity, self.estimate = region, quantity, estimate
        self.resolution = resolution
        self.sign = sign
        self.logarithmic = not quantity.signed and np.isfinite(estimate)
        self._shift = 0.0
        self._start = region.top
        self._stiffness = control.FIRST_PULL_STIFFNESS
        self._known: tuple[Position | None, float, Array] = (None, np.nan, np.zeros(0))

    def at(self, position: Position) -> tuple[float, Array]:
        """Return the prediction and its gradient at a position. The latest are remembered."""
        if self._known[0] is not position:
            self._known = (position, *value_and_gradient(self.quantity, position.point))
        return self._known[1:]

    def further(self, best: Extreme, start: Position, z: float, is_first: bool) -> Extreme:
        """Return the further of `best` and the limit that is found from `start`."""
        found = self.approach(start, z)
        if isinstance(found, Position):
            # A search is dear. A further start gets one if it is already ahead, or if it could not
            # take a single step although it lies well inside the region.
            is_ahead = self.sign * self.at(found)[0] > self.sign * best.value
            is_stuck = found is start and found.at.value > self.region.cutoff(z) + control.NEAR_EDGE
            if not (is_first or is_ahead or is_stuck):
                return best
            found = self.search(found, z)
        return max(best, found, key=lambda extreme: self.sign * extreme.value)

    def has_run_away(self, start: Position, value: float) -> bool:
        """Whether an infinite effect has left a start far behind this value in the region."""
        if not (self.region.fit.on_ridge and self.logarithmic):
            return False
        ratio = np.divide(value, self.at(start)[0]) ** self.sign
        return bool(ratio > control.LARGEST_TARGET_RATIO)

    def approach(self, position: Position, z: float) -> Extreme | Position:
        """The limit by steps on the quadratic model, or else the furthest point that they reach."""
        problem, sign = position.problem, self.sign
        cutoff = self.region.cutoff(z)
        value, slope = self.at(position)
        if not slope[~problem.held].any() and sign > 0:
            point = self._off_the_bounds(position)
            value, slope = value_and_gradient(self.quantity, point)
            if not slope[~problem.held].any():  # Nothing can change it, as at time 0.
                return Extreme(value, point[: problem.size], self.region.top)
            position = Position(problem, point, problem.evaluate(point))
        best, furthest = position, sign * value
        for _ in range(control.MOST_EDGE_STEPS):
            at = position.at
            slope = np.where(position.problem.held, 0, slope)
            self._note_if_higher(position)
            if at.value > cutoff - control.NEAR_EDGE and sign * value > furthest:
                best, furthest = position, sign * value
            if at.value > cutoff - control.EDGE_DECREMENT:
                if end := self._end_of_range(position, value, slope):
                    return end
                if not slope.any():
                    return Extreme(value, position.point[: problem.size], self.region.top)
            if not (slope.any() and np.isfinite(slope).all() and at.is_finite):
                break
            edge = self._edge_step(position, sign * slope, z)
            if position.pull and not edge.pull:
                # The curvature that the pull adds is a guess, and must not end a search inside.
                position = replace(position, pull=0.0)
                edge = self._edge_step(position, sign * slope, z)
            if limit := self._without_evaluating(position, value, edge, z):
                return limit
            reached = self._line_search(position, value, edge, cutoff)
            if reached is None:
                break
            position, value, slope = reached
        return best

    def _edge_step(self, position: Position, slope: Array, z: float) -> EdgeStep:
        """Return the step toward the edge of the region, for this quantity and this cut-off."""
        return edge_step(position, slope, self.region.cutoff(z), z, self.quantity.signed)

    def _without_evaluating(
        self, position: Position, value: float, edge: EdgeStep, z: float
    ) -> Extreme | None:
        """Return the limit at the end of this step, if it is exact enough to need no check."""
        problem, local = position.problem, position.local
        linear = value + self.sign * edge.gain
        has_settled = edge.pull > 0 or edge.gain < control.NEGLIGIBLE_GAIN * edge.error
        if edge.decrement < control.EDGE_DECREMENT and has_settled:
            limit = linear if self.quantity.signed else max(linear, 0.0)
            inner = local.moved(edge.step)[: problem.size]
            return Extreme(limit, inner, replace(position, pull=edge.pull))
        # The step gains δ² / 2 in l + μ q, for a decrement of δ². Where the model is poor, all the
        # further steps gain about twice that, which is worth δ² / μ of q.
        confuses = self.resolution.confuses
        if not (edge.pull > 0 and confuses(linear, linear - edge.decrement / edge.mu)):
            return None
        if longest(problem, position.point, edge.step) < 1:
            return None
        inner = local.moved(edge.step)[: problem.size]
        limit = float(self.quantity.evaluate(inner, False)[0][0, 0])
        if not confuses(linear, limit):
            return None
        return Extreme(limit, inner, replace(position, pull=edge.pull), abs(edge.decrement) / z**2)

    def _line_search(
        self, position: Position, value: float, edge: EdgeStep, cutoff: float
    ) -> tuple[Position, float, Array] | None:
        """Shorten a step until it is an improvement. Return its end, with q and its gradient there.

        The merit is l + μ q, and a step must gain a fair share of what the model promises.
        """
        problem, at = position.problem, position.local.at
        promised = at.gradient @ edge.step[: problem.size] + at.slack + edge.mu * edge.gain
        promised -= (1 - control.PROMISE_KEPT) * edge.decrement
        floor = min(at.value, cutoff) - control.EDGE_OVERSHOOT
        length = longest(problem, position.point, edge.step)
        for _ in range(control.EDGE_SHORTENINGS):
            trial = position.local.moved(length * edge.step)
            there = problem.evaluate(trial)
            new_value, new_slope = value_and_gradient(self.quantity, trial)
            further = self.sign * (new_value - value)
            if edge.pull:
                gains = there.value - at.value + edge.mu * further >= length * promised
                is_better = gains or (further > 0 and there.value > cutoff)
            else:  # The step ends short of the cut-off, so there is no μ.
                is_better = further > 0 or at.value < min(there.value, cutoff)
            # A search could not find its way back from an infinite q outside the region.
            least = cutoff if np.isinf(new_value) and self.quantity.signed else floor
            if there.is_finite and there.value > least and is_better:
                reached = self.region.position(problem, trial, there, edge.pull or position.pull)
                return reached, new_value, new_slope
            # Often only the very end of a step to a bound makes the data impossible.
            is_at_bound = length == 1 and not there.is_finite
            length *= control.SHORT_OF_BOUND if is_at_bound else control.EDGE_SHORTENING
        return None

    def search(self, start: Position, z: float) -> Extreme:
        """The limit by `find_limit`, whose first point is at the value that `start` has."""
        region, estimate = self.region, self.estimate
        held = start.problem.held
        value, slope = value_and_gradient(self.quantity, start.point)
        if self.sign * (value - estimate) <= TIED * abs(estimate) and slope[~held].any():
            error = self._edge_step(start, np.where(held, 0, slope), z).error
            if self.logarithmic and self.sign < 0:
                error = min(error, estimate / 2)
            value = estimate + self.sign * error
        if self.logarithmic:
            value = max(value, estimate / control.FIRST_TARGET_RATIO)
            self._shift = value if estimate == 0 else 0.0
        first = self._distance(value)
        if not 0 < first < np.inf:
            region.unconverged += 1
            return Extreme(estimate, region.fit.inner, region.top)
        self._start = start
        found = find_limit(self, z, ProfilePoint(0.0, estimate, 0.0, (start, 0.0)), first)
        position = found.point.state[0]
        if not found.converged:
            region.unconverged += 1
            # A robust fit's start can lie outside this prediction's own region. A search that never
            # gets inside from there has not shown that any value belongs to the interval.
            if position.at.value < region.cutoff(z) - control.NEAR_EDGE:
                return Extreme(estimate, region.fit.inner, region.top)
        restart = position if found.converged and not found.point.is_last else region.top
        return Extreme(found.value, position.point[: position.problem.size], restart)

    def point(self, distance: float, near: ProfilePoint, z: float) -> ProfilePoint:
        """Maximise the augmented Lagrangian, which gives the profile's point near the target."""
        start, mu = near.state
        problem, estimate = start.problem, self.estimate
        before = value_and_gradient(self.quantity, start.point)[0]
        if self.logarithmic:
            furthest = max(near.distance, self._distance(before) if self.sign > 0 else 0.0)
            distance = min(distance, furthest + np.log(control.LARGEST_TARGET_RATIO))
            target = (estimate + self._shift) * np.exp(self.sign * distance) - self._shift
        else:
            target = estimate + self.sign * distance
        span = abs(target - estimate)
        if not self.quantity.signed:
            span = min(span, target)
        lagrangian = AugmentedLagrangian(
            **{field.name: getattr(problem, field.name) for field in fields(problem)},
            quantity=self.quantity,
            target=target,
            mu=mu,
            rho=self._stiffness / span**2,
        )
        solution = _maximise(lagrangian, start)
        if solution.failure == STALLED and start is not self._start:
            # A kink of the quantity can trap the steps short of the maximum, so they start afresh.
            other = _maximise(lagrangian, self._start)
            if other.value > solution.value:
                solution = other
        position = self.region.position(problem, solution.point, problem.evaluate(solution.point))
        self._note_if_higher(position)
        value, slope = value_and_gradient(self.quantity, position.point)
        is_on_target = abs(value - target) <= control.TARGET_MISS * abs(target - before)
        if not is_on_target:  # The profile is steeper than the pull.
            self._stiffness = min(control.STIFFENING * self._stiffness, control.STIFFEST_PULL)
        if not position.at.is_finite:
            return ProfilePoint(self._distance(target), target, np.inf, near.state, converged=False)

        root = float(np.sqrt(max(2 * (self.region.fit.objective - position.at.value), 0)))
        # Newton's method stalls at a maximum that lies on a kink of the quantity.
        converged = solution.decrement < control.LAGRANGIAN_SLACK or solution.failure == STALLED
        mu -= lagrangian.rho * (value - target)
        state = (position, mu if self.sign * mu > 0 else 0.0)
        if root <= z and (end := self._end_of_range(position, value, slope)):
            return ProfilePoint(distance, end.value, root, state, is_last=True)
        if root > z and not converged:
            value = target
        speed = self.sign * (value + self._shift) if self.logarithmic else self.sign
        root_slope = speed * mu / max(root, control.LEAST_ROOT)
        if is_on_target and (root < control.FLAT_ROOT or not converged):
            root_slope = np.nan  # The multiplier is then mostly the error of the maximisation.
        return ProfilePoint(self._distance(value), value, root, state, root_slope, speed, converged)

    def _distance(self, value: float) -> float:
        """Return how far `value` is from the estimate on this side, in logs if `logarithmic`."""
        if self.logarithmic:
            ratio = np.divide(
                max(value + self._shift, np.finfo(float).tiny), self.estimate + self._shift
            )
            return self.sign * float(np.log(ratio))
        return self.sign * (value - self.estimate)

    def _note_if_higher(self, position: Position) -> None:
        """Record on the region if this point has a higher likelihood than the fit itself."""
        if position.at.value > self.region.fit.objective + control.HIGHER_MAXIMUM:
            self.region.higher = position.point

    def _off_the_bounds(self, position: Position) -> Array:
        """A point just off the bounds, for a q that is flat at 0, as a floor or a probit is."""
        problem, table = position.problem, self.region.family.table
        nudge = problem.in_proportion(self.region.default, position.point) * table.is_height
        nudge[table.variance] = 1
        point = position.point.copy()
        point[: problem.size] += (
            control.NUDGE / problem.likelihood.sample.nobs * nudge * ~problem.held
        )
        return point

    def _diverges(self, usual: float) -> bool:
        """Whether an infinite effect has taken the estimate far from `usual`, to this side."""
        if not (self.logarithmic and self.region.fit.on_ridge):
            return False
        if self.sign > 0:
            return self.estimate > usual * control.UNBOUNDED_GROWTH
        return self.estimate < usual / control.UNBOUNDED_GROWTH

    def _end_of_range(self, position: Position, value: float, slope: Array) -> Extreme | None:
        """Return the limit if this point of the region shows that the search can stop, or None.

        The limit is 0 if the prediction is negligible here. It is the end of the prediction's range
        if the profile is flat beside an infinite effect, or if a parameter has grown without bound.
        """
        region, family, quantity = self.region, self.region.family, self.quantity
        inner = position.point[: position.problem.size]
        usual = 1.0 if quantity.rises else 1 / family.baseline.upper
        # A ratio whose denominator can be 0 outgrows every scale of the data.
        scale = max(usual, family.baseline.upper, abs(self.estimate))
        if quantity.signed and self.sign * value > control.UNBOUNDED_GROWTH * scale:
            return Extreme(self.sign * np.inf, inner, region.top)
        negligible = control.NEGLIGIBLE_LIMIT * min(self.estimate, usual)
        if region.fit.on_ridge:
            negligible = max(negligible, control.VANISHED * usual)
        if self.sign < 0 and not quantity.signed and value <= negligible:
            return Extreme(0.0, inner, position)
        if not quantity.signed and self.resolution.confuses(value, np.inf if self.sign > 0 else 0):
            return Extreme(value, inner, position, doubt=1.0)
        if self._diverges(usual) and self._distance(value) > control.FLAT_DISTANCE:
            deviance = 2 * (region.fit.objective - position.at.value)
            if deviance < control.FLAT_ROOT**2:
                return Extreme(np.inf if self.sign > 0 else 0.0, inner, region.top)
        # A height also grows with a shape, and an effect beside a cure may no longer matter.
        size = np.maximum(region.default, np.abs(region.fit.inner))
        moved, table = inner - region.fit.inner, family.table
        is_endless = (inner > control.UNBOUNDED_GROWTH * size) & table.is_height
        if len(table.shapes):
            is_endless &= abs(value) > control.UNBOUNDED_GROWTH * usual
        effects = table.regression
        is_endless[effects] = np.abs(moved[effects]) > control.ENDLESS_MOVES * FARTHEST_EFFECT
        if self.logarithmic and control.VANISHED < value / usual < 1 / control.VANISHED:
            is_endless &= ~region.fit.diverging  # They have drifted along their ridge, to no end.
        is_endless &= ~position.problem.held & (np.abs(slope * moved) > control.VANISHED * usual)
        if is_endless.any() or family.variance(inner) > LARGEST_VARIANCE:
            is_unbounded = self.sign > 0 and not quantity.signed
            return Extreme(np.inf if is_unbounded else value, inner, region.top)
        return None
