"""Quantiles of the event time, with intervals from where the bands cross the same level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from csreg import control
from csreg._common import TIED, Array
from csreg._progress import progress
from csreg.inference.prediction_limits import Region
from csreg.likelihoods.predicted_quantities import RowCurves
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import deviation, percentiles, replicates_of
from csreg.results.prediction.delta_method import Delta, never_fails
from csreg.results.prediction.limits import band_critical_values, region_of
from csreg.results.prediction.prediction_results import meaningful

_TINY = 1e-300  # Stands for time 0 on the log scale.
_HALVINGS = 54  # These narrow any bracket of log times to its rounding.
# A limit is found once a turn moves it by less than this share. That takes three or four turns.
_SETTLED = 1e-4
_MOST_TURNS = 30


def _first_crossing(reached: Callable[[Array], Array], grid: Array) -> Array:
    """For each row of times, the first time along it at which `reached` holds, or NaN.

    The crossing is bracketed on the grid, and then narrowed on the log scale, so that it has the
    same relative accuracy however far below the largest time it lies.
    """
    hits = reached(grid)
    rows = np.arange(len(grid))
    found = hits.any(axis=1)
    pieces = 64 if len(grid) <= 20 else 2  # For a few rows, many times cost no more than one.
    for _ in range(1 + int(np.ceil(_HALVINGS / np.log2(pieces)))):
        first = hits.argmax(axis=1)
        before, after = grid[rows, np.maximum(first - 1, 0)], grid[rows, first]
        if (np.abs(after - before) <= 1e-13 * after + _TINY).all():
            break
        grid = np.geomspace(np.maximum(before, _TINY), np.maximum(after, _TINY), pieces + 1, axis=1)
        hits = np.c_[np.zeros_like(found), reached(grid[:, 1:-1]), found]
    return np.where(found, np.where(after > 2 * _TINY, after, 0), np.nan)


def outermost(
    at_edge: Callable[[float], float], sign: float, time: float, is_robust: bool
) -> float:
    """Return the time, or the dose, at which one edge of a rising curve's band reaches a level.

    The parameters that reach the edge at one time cross that level further out, and `at_edge` says
    where. That becomes the next time, until it stops moving. A robust cut-off changes with the
    time, so a turn can overshoot. The limit then lies between the times `inside` and `outside`.
    """
    first, inside, outside = time, time, np.nan
    for _ in range(_MOST_TURNS):
        found = at_edge(time)
        if abs(found - time) <= _SETTLED * time:
            return found
        if sign * (found - time) < 0:  # A higher curve reaches the level earlier.
            inside = time
        elif is_robust:
            outside = time
        else:
            break
        is_between = sign * (found - inside) < 0 and not sign * (found - outside) <= 0
        # Once it has overshot, it goes only half of the way, or it could swing for ever.
        step = found if np.isnan(outside) else (time + found) / 2
        time = step if is_between else (inside + outside) / 2
        if is_robust and time < control.VANISHED * first:
            return 0.0
        if not 0 < time < np.inf or abs(inside - outside) <= _SETTLED * inside:
            break
    return time


@dataclass(frozen=True)
class Quantiles:
    """The times at which some `curves` first reach the cumulative hazard `target`."""

    fitted: Fitted
    curves: RowCurves
    target: float

    def _grid(self, start: Array, upward: bool, points: int) -> Array:
        """Return rows of times from `start` to one end of the baseline's range, which may be
        infinite.
        """
        baseline = self.fitted.family.baseline
        if not upward:
            return np.linspace(start, baseline.lower, points, axis=1)
        if not baseline.extrapolates:
            return np.linspace(start, baseline.upper, points, axis=1)
        shares = np.linspace(0, 1 - 1e-12, points)
        return start[:, None] + (start[:, None] + baseline.upper) * shares / (1 - shares)

    def _times(self, inner: Array) -> Array:
        """The quantiles. They are inf if never reached, and NaN for a curve that is unknown."""

        def reached(times: Array) -> Array:
            """Whether each curve has reached its quantile's target value by the given time."""
            # A step curve that is exactly at the level is so only to rounding.
            return self.curves.at(times).values(inner) >= self.target * (1 - 1e-9)

        start = np.full(len(self.curves), float(self.fitted.family.baseline.lower))
        points = 12 if self.curves.rises else 200  # A curve that can fall can cross twice.
        grid = self._grid(start, True, points)
        _, ends = self.fitted.family.baseline.follow_up_ends(inner, self.fitted.family.table.size)
        if len(ends):  # A stratum's curve can end between two times of the grid.
            ends = ends.clip(0) / (1 + 3 * TIED)
            grid = np.tile(np.union1d(grid[0], ends), (len(grid), 1))
        times = np.nan_to_num(_first_crossing(reached, grid), nan=np.inf)
        return np.where(np.isnan(self.curves.at(start[:, None]).values(inner)[:, 0]), np.nan, times)

    def _wald(self, times: Array, alpha: float) -> Array:
        """Return the quantiles' lower and upper limits: where the Wald band crosses the target."""

        def band(times: Array) -> tuple[Array, Array]:
            """Return the curves' lower and upper delta-method confidence limits at `times`."""
            return Delta.of(self.fitted, self.curves.at(times)).limits(critical_value(alpha), False)

        low = _first_crossing(lambda t: band(t)[1] < self.target, self._grid(times, False, 40))
        high = _first_crossing(lambda t: band(t)[0] >= self.target, self._grid(times, True, 40))
        return np.array([np.nan_to_num(low), np.nan_to_num(high, nan=np.inf)])

    def _at_edge(self, region: Region, sign: float, alpha: float, time: float) -> float:
        """Return the quantile of the parameters that reach the band's edge at this time."""
        cell = self.curves.at(np.array([[time]]))
        (z,) = band_critical_values(self.fitted, cell, alpha)
        found, baseline = self._times(region.limit(cell, sign, z).inner)[0], cell.family.baseline
        # A robust cut-off changes with the time, so only the last time can show an open end.
        last = baseline.upper * (control.LATE_TIME if baseline.extrapolates else 1)
        return last if self.fitted.is_robust and time < last and np.isinf(found) else found

    def _profile(self, times: Array, alpha: float) -> Array:
        """Return the lower and upper profile likelihood limits of the quantiles `times`."""
        limits = np.full((2, len(times)), np.nan)
        with region_of(self.fitted, alpha) as region:
            for row in progress(np.flatnonzero(~np.isnan(times)), "quantiles", unit="interval"):
                one = replace(self, curves=self.curves.select(slice(row, row + 1)))
                limits[:, row] = [
                    outermost(
                        partial(one._at_edge, region, sign, alpha),
                        sign,
                        times[row],
                        self.fitted.is_robust,
                    )
                    for sign in (1, -1)
                ]
        return limits

    @np.errstate(all="ignore")
    def table(self, alpha: float, method: str) -> tuple[Array, Array]:
        """Return columns of the quantile, its error and its limits, and a mask of undetermined
        rows.

        By the delta method, a quantile's error is that of the cumulative hazard over the hazard.
        """
        fitted = self.fitted
        inner = self.fitted.estimate.point
        found = np.nan_to_num(self._times(inner), nan=np.nan, posinf=np.nan)
        times = fitted.family.baseline.crossing_times(found)
        at = np.nan_to_num(found)[:, None]
        errors = np.full(len(times), np.nan)
        limits = np.full((2, len(times)), np.nan)
        unknown = at_bound = np.zeros(len(times), bool)
        if not fitted.family.baseline.lacks("curve_errors"):
            delta = Delta.of(fitted, self.curves.at(at))
            hazards = replace(self.curves, times=at, hazard=True).values(inner)
            errors = np.where(at > 0, delta.errors / hazards, 0 * delta.errors)[:, 0]
            unknown, at_bound = delta.unknown[:, 0], delta.at_bound[:, 0]
        if method == "wald":
            limits = np.where(np.isnan(errors), np.nan, self._wald(at[:, 0], alpha))
        elif method == "profile":
            limits = self._profile(times, alpha)
            lost = ~(errors > 0) | at_bound | fitted.estimate.binding
            errors = meaningful(
                errors,
                lost & ~np.isnan(times),
                lambda: limits if alpha == 0.05 else self._profile(times, 0.05),
            )
        elif method == "percentile":
            drawn = np.array([self._times(draw) for draw in replicates_of(fitted).points])
            limits = percentiles(drawn, alpha)
            errors = deviation(drawn)
            errors = meaningful(errors, np.isnan(errors), lambda: percentiles(drawn, 0.05))
        table = np.column_stack([times, errors, *limits])
        table[np.isnan(found)] = np.nan
        table[never_fails(fitted, self.curves), :2] = np.inf
        return table, unknown & ~np.isnan(found)
