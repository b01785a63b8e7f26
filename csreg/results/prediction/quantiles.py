"""Quantiles of the event time, with intervals from where the bands cross the same level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from csreg._common import TIED, Array
from csreg.inference.region import Region
from csreg.likelihoods.quantities import RowCurves
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import replicates_of
from csreg.results.prediction.bands import meaningful
from csreg.results.prediction.delta import Delta
from csreg.results.prediction.limits import percentiles, regions


def _first_crossing(
    reached: Callable[[Array], Array], start: Array, end: float, points: int
) -> Array:
    """For each row, the first position from `start` toward `end` at which `reached` holds."""
    grid = np.linspace(np.nan_to_num(start), end, points, axis=1)
    hits, rows = reached(grid), np.arange(len(start))
    found = hits.any(axis=1) & ~np.isnan(start)
    bits = 6 if len(start) <= 20 else 1  # for a few rows, many times cost no more than one
    for turn in range(42 // bits + 1):
        if turn:
            hits = np.c_[~found & found, reached(grid[:, 1:-1]), found]
        first = hits.argmax(axis=1)
        before, after = grid[rows, np.maximum(first - 1, 0)], grid[rows, first]
        grid = np.linspace(before, after, 2**bits + 1, axis=1)
    return np.where(found, after, np.nan)


@dataclass(frozen=True)
class Quantiles:
    """The times at which some `curves` first reach the cumulative hazard `target`.

    The search is over positions from 0 to 1, which stand for the baseline's range. It may be
    endless.
    """

    fitted: Fitted
    curves: RowCurves
    target: float

    @property
    def _end(self) -> float:
        return 1 - 1e-12 if self.fitted.family.baseline.extrapolates else 1.0

    def _time(self, position: Array) -> Array:
        baseline = self.fitted.family.baseline
        if baseline.extrapolates:
            return baseline.upper * position / (1 - position)
        return baseline.lower + position * (baseline.upper - baseline.lower)

    def _position(self, inner: Array) -> Array:
        def reached(position: Array) -> Array:
            return self.curves.at(self._time(position)).values(inner) >= self.target

        points = 12 if self.curves.rises else 200  # a curve that can fall can cross twice
        return _first_crossing(reached, np.zeros(len(self.curves)), self._end, points)

    def _times(self, inner: Array) -> Array:
        return np.nan_to_num(self._time(self._position(inner)), nan=np.inf)

    def _wald(self, found: Array, alpha: float) -> Array:
        def band(position: Array) -> tuple[Array, Array]:
            delta = Delta.of(self.fitted, self.curves.at(self._time(position)))
            return delta.limits(critical_value(alpha), False)

        low = _first_crossing(lambda u: band(u)[1] < self.target, found, 0.0, 40)
        high = _first_crossing(lambda u: band(u)[0] >= self.target, found, self._end, 40)
        return np.array(
            [np.nan_to_num(self._time(low)), np.nan_to_num(self._time(high), nan=np.inf)]
        )

    def _outermost(self, side: Region, time: float) -> float:
        """The parameters that reach the band at one time give a quantile that lies further out."""
        side.restart()
        for _ in range(30):
            inner = side.limit(self.curves.at(np.array([[time]]))).inner
            last, time = time, (min if side.sign > 0 else max)(time, self._times(inner)[0])
            if np.isinf(time) or abs(time - last) <= 1e-5 * time:
                break
        return time

    def _profile(self, times: Array, alpha: float) -> Array:
        limits = np.full((2, len(times)), np.nan)
        with regions(self.fitted, alpha) as sides:
            for row in np.flatnonzero(~np.isnan(times)):
                one = replace(self, curves=self.curves.select(slice(row, row + 1)))
                limits[::-1, row] = [one._outermost(side, times[row]) for side in sides]
        return limits

    @np.errstate(all="ignore")
    def table(self, alpha: float, method: str) -> tuple[Array, Array]:
        """Columns of the quantile, its error and its limits; and the rows that are undetermined."""
        fitted, inner = self.fitted, self.fitted.estimate.point
        found = self._position(inner)
        times, at = self._time(found), self._time(np.nan_to_num(found))[:, None]
        errors, limits = np.nan * times, np.nan * np.array([times] * 2)
        unknown = at_bound = np.zeros(len(times), bool)
        if fitted.family.baseline.is_step:
            times = times * (1 + TIED)  # the search ends at the edge of a tie with the step
        else:
            delta = Delta.of(fitted, self.curves.at(at))
            hazards = replace(self.curves, times=at, hazard=True).values(inner)
            errors = np.where(at > 0, delta.errors / hazards, 0 * delta.errors)[:, 0]
            unknown, at_bound = delta.unknown[:, 0], delta.at_bound[:, 0]
        if method == "wald":
            limits = np.where(np.isnan(errors), np.nan, self._wald(found, alpha))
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
            limits, errors = percentiles(drawn, alpha), drawn.std(axis=0, ddof=1)
            errors = meaningful(errors, np.isnan(errors), lambda: percentiles(drawn, 0.05))
        table = np.column_stack([times, errors, *limits])
        table[np.isnan(found)] = np.nan
        return table, unknown & ~np.isnan(found)
