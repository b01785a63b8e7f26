"""The least and the greatest value of a prediction over the likelihood region."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.region_steps import Opened, Pulled, Stand, edge_step, read
from csreg.likelihoods.quantities import Quantity
from csreg.solvers.newton import longest, newton
from csreg.solvers.problem import FARTHEST_EFFECT, INFINITE, LARGEST_VARIANCE, STALLED, Problem

_QUICK_STEPS = 7  # a limit usually takes two or three
_SURE_STEPS, _CLIMB = 30, 30  # points of the profile, and iterations for each
# A decrement at which the step is taken unchecked. It leaves about 1e-4 of a standard error.
_SETTLED = 1e-3
_OVERSHOOT = 1.5  # how far below the cut-off a step may land
_NOTHING = 1e-4  # times the estimate: a lower limit under this is 0
_ENDLESS = 1e9  # times the heights at the start: a limit that needs more than this is infinite


@dataclass(frozen=True)
class Limit:
    """A limit, and parameters in the region that reach it."""

    value: float
    inner: Array


class Region:
    """One side of a fit's region. Each limit starts from the last, so ask for neighbours in turn.

    `rough` counts the limits that did not settle, and `higher` is set by a point above the fit.
    """

    def __init__(self, problem: Problem, fit: Estimate, z: float, sign: float) -> None:
        self.fit, self.z, self.sign, self.cutoff = fit, z, sign, fit.objective - z * z / 2
        self.rough, self.higher = 0, False
        problem = Opened(
            problem.likelihood, problem.smoothing, problem.pinned, problem.smooth, problem.endless
        )
        point, likelihood = problem.prepare(fit.point), problem.likelihood
        self._top = self._last = Stand(problem, point, problem.evaluate(point))
        self._family, self._default = likelihood.family, likelihood.family.start(likelihood.sample)

    def restart(self) -> None:
        self._last = self._top

    @np.errstate(all="ignore")
    def limit(self, cell: Quantity) -> Limit:
        """The limit of a quantity that has one value."""
        problem, (estimate, slope) = self._top.problem, read(cell, self.fit.inner)
        at_fit = Limit(estimate, self.fit.inner)
        if np.isnan(estimate) or (self.sign < 0 and estimate == 0 and not cell.signed):
            return at_fit
        open_ended = (problem.infinite | problem.unused) & (slope > 0)
        if self.sign > 0 and open_ended.any() and not cell.signed:
            return Limit(np.inf, np.where(open_ended, 1e30, self.fit.inner))
        stand, opened = self._last, problem.infinite & (slope != 0)
        if not np.array_equal(opened, problem.infinite & ~stand.problem.infinite):
            stand = self._lowered(opened) if opened.any() else self._top
        elif not opened.any() and self.sign * (read(cell, stand.point)[0] - estimate) <= 0:
            stand = self._top  # the last limit lies the other way
        # Where the profile has several ridges, the one that led at the last time may not here.
        both = self._family.ridges and stand is not self._top and not opened.any()
        ends = [(at_fit, stand)]
        for start in [stand, self._top] if both else [stand]:
            found = self._quick(cell, start, estimate)
            if isinstance(found, Stand) and len(ends) == 1:
                found = self._sure(cell, found, estimate)
            if isinstance(found, Limit):
                ends.append((found, self._last))
        found, self._last = max(ends, key=lambda end: self.sign * end[0].value)
        return found

    def _lowered(self, opened: Array) -> Stand:
        """A start with some infinite coefficients at the least power of 4 that the data allow."""
        problem = replace(self._top.problem, opened=opened)
        low, high, stand = -4, int(np.log(INFINITE) / np.log(4)), self._top
        while high - low > 1:
            middle, point = min((low + high) // 2, max(2 * low, low + 6)), self._top.point.copy()
            point[: problem.size][opened] = 4.0**middle
            at = problem.evaluate(point := problem.feasible(point))
            if at.is_finite and at.value > self.cutoff:
                high, stand = middle, Stand(problem, point, at)
            else:
                low = middle
        return stand

    def _nudged(self, stand: Stand) -> Stand:
        """A point just off the bounds, for a q that is flat at 0, as a floor or a probit is."""
        point, problem, at = stand.point.copy(), stand.problem, self._family.table
        nudge = self._default * at.is_height
        nudge[at.variance] = 1
        point[: problem.size] += 0.3 / problem.likelihood.sample.nobs * nudge * ~problem.held
        return Stand(problem, point, problem.evaluate(point))

    def _at_the_end(self, cell: Quantity, stand: Stand, estimate: float) -> Limit | None:
        """For a point of the region: the limit, if q is all but 0 or the point all but infinite."""
        at, inner = self._family.table, stand.point[: stand.problem.size]
        value, slope = read(cell, inner)
        usual = 1.0 if cell.rises else 1 / self._family.baseline.upper
        if self.sign < 0 and not cell.signed and value <= _NOTHING * min(estimate, usual):
            self._last = stand
            return Limit(0.0, inner)
        grown = inner > _ENDLESS * np.maximum(self._default, np.abs(self.fit.inner))
        if (
            (grown & at.is_height & ~stand.problem.held & (slope != 0)).any()
            or self._family.variance(inner) > LARGEST_VARIANCE
            or (np.abs(inner - self.fit.inner)[at.regression] > 3 * FARTHEST_EFFECT).any()
        ):
            self._last = self._top
            return Limit(np.inf if self.sign > 0 and not cell.signed else value, inner)
        return None

    def _quick(self, cell: Quantity, stand: Stand, estimate: float) -> Limit | Stand:
        """The limit by `edge_step`, or else the point from which to go on with care."""
        problem, sign = stand.problem, self.sign
        value, slope = read(cell, stand.point)
        if not slope[~problem.held].any() and sign > 0:
            stand = self._nudged(stand)
            value, slope = read(cell, stand.point)
        best, furthest = stand, sign * value
        for _ in range(_QUICK_STEPS):
            point, at, slope = stand.point, stand.at, np.where(problem.held, 0, slope)
            self.higher |= at.value > self.fit.objective + 1e-4
            if at.value > self.cutoff - 0.1 and sign * value > furthest:
                best, furthest = stand, sign * value
            if at.value > self.cutoff - 1e-3 and (end := self._at_the_end(cell, stand, estimate)):
                return end
            if not slope.any() and at.value > self.cutoff - 1e-3:
                return Limit(value, point[: problem.size])
            if not (slope.any() and np.isfinite(slope).all() and at.is_finite):
                break
            step, decrement, pull, error = edge_step(stand, sign * slope, self.cutoff, self.z)
            gain, whole = sign * float(slope @ step), at.complete(step)
            if decrement < _SETTLED and (pull > 0 or gain < 1e-5 * error):
                self._last = replace(stand, pull=pull)
                limit, inner = value + sign * gain, problem.moved(point, whole)[: problem.size]
                return Limit(limit if cell.signed else max(limit, 0.0), inner)
            # The merit is l + μ q, and a step must gain a fair share of what the model promises.
            mu, length = pull / error, longest(problem, point, whole)
            promised = float(at.gradient @ step) + at.slack + mu * gain - 0.95 * decrement
            for _ in range(6):
                trial = problem.moved(point, length * whole)
                there, (new, new_slope) = problem.evaluate(trial), read(cell, trial)
                further, floor = sign * (new - value), min(at.value, self.cutoff) - _OVERSHOOT
                gains = there.value - at.value + mu * further >= length * promised
                within = there.value > self.cutoff and further > 0
                if there.is_finite and there.value > floor and (within or (gains and pull)):
                    break
                length *= 0.4
            else:
                break
            stand, value, slope = Stand(problem, trial, there, pull), new, new_slope
        return best

    def _sure(self, cell: Quantity, stand: Stand, estimate: float) -> Limit:
        """Newton's method on the root of the deviance within a bracket, maximising each point."""
        problem, sign, z = stand.problem, self.sign, self.z
        positive = not cell.signed
        value, slope = read(cell, stand.point)
        if sign * (value - estimate) <= 1e-9 * abs(estimate) and slope[~problem.held].any():
            error = edge_step(stand, np.where(problem.held, 0, slope), self.cutoff, z).error
            value = estimate + sign * (min(error, estimate / 2) if positive and sign < 0 else error)
        inside, outside = Limit(estimate, self.fit.inner), sign * np.inf
        target, mu, trusted = max(value, estimate / 30) if positive else value, 0.0, True
        stiffness = 40.0
        for _ in range(_SURE_STEPS if np.isfinite(value) and value != estimate else 0):
            span = np.abs([target - estimate, target if positive else np.inf]).min()
            pulled = Pulled(
                **{field.name: getattr(problem, field.name) for field in fields(problem)},
                cell=cell,
                target=target,
                mu=mu,
                rho=stiffness / span**2,
            )
            climbed = newton(pulled, stand.point, _CLIMB, enough=lambda at, step, gap: gap < 1e-4)
            there = Stand(problem, climbed.point, problem.evaluate(climbed.point))
            before, value = value, read(cell, there.point)[0]
            inner = there.point[: problem.size]
            if abs(value - target) > 0.2 * abs(target - before):  # the profile is steeper
                stiffness = min(8 * stiffness, 1e6)
            self.higher |= there.at.value > self.fit.objective + 1e-4
            root = np.sqrt(max(2 * (self.fit.objective - there.at.value), 0))
            settled = climbed.decrement < 1e-2 or climbed.failure == STALLED  # at a kink of q
            mu = mu - pulled.rho * (value - target)  # -dl/dq along the profile
            move = (z - root) * max(root, 0.1) / mu if sign * mu > 0 else sign * np.inf
            if root < z and (end := self._at_the_end(cell, there, estimate)):
                return end
            if settled and abs(move) < 2e-3 * span and root < z + 0.01:
                self._last = there
                return Limit(value + move * (abs(root - z) < 0.01), inner)
            if root < z and sign * value > sign * inside.value:
                inside, stand = Limit(value, inner), there
            elif not root < z:
                outside, trusted = value if settled else target, settled
            if sign * inside.value >= sign * outside:  # that was a lower maximum
                outside = sign * np.inf
            if abs(outside - inside.value) < 2e-3 * span:
                self._last, self.rough = stand, self.rough + (not trusted)
                return inside
            target, reach = value + move, inside.value + 3 * (inside.value - estimate)
            if positive and sign < 0:
                reach = inside.value / 100
            if np.isinf(outside):
                target = target if sign * target < sign * reach else reach
            elif not sign * inside.value < sign * target < sign * outside:
                target, mu = (inside.value + outside) / 2, mu * settled
            mu = mu if sign * mu > 0 else 0.0
        self._last, self.rough = self._top, self.rough + 1
        return inside
