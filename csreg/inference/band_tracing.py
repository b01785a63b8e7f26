"""One edge of a profile band at many times, from its limits at a few.

The parameters that reach the limit at one time lie on the edge of the likelihood region. So their
whole curve lies within the band, and touches the band's edge at that time. The edge is the envelope
of those touching curves.

Between two solved times the edge leaves one touching curve and joins the other. If each of the two
ends a distance D short of the other's limit, the edge passes about D / 4 beyond their crossing.
Where D is too large for that rule to be trusted, another time is solved in between. So the work
goes where the band is wide and changes its shape, and hardly any is spent on a narrow band.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.prediction_limits import Extreme, Region, Resolution
from csreg.likelihoods.predicted_quantities import Quantity


class _Solved(NamedTuple):
    """The limit at the time in this position, and the curve that touches the edge there.

    That curve is known as far as the solved times on either side, and is NaN beyond them.
    """

    position: int
    extreme: Extreme
    touching: Array


class BandEdge:
    """The edge on the side of `sign`, for a curve with sorted times and a cut-off `z` at each."""

    def __init__(
        self, region: Region, curve: Quantity, sign: float, z: Array, resolution: Resolution
    ) -> None:
        self.region, self.curve, self.sign = region, curve, sign
        self.z, self.resolution = z, resolution
        self._estimate = self._outward(curve.values(region.fit.inner)[0])
        self._edge = np.empty(len(z))

    @np.errstate(all="ignore")
    def trace(self) -> Array:
        """Return the limit at each time."""
        positions = self._first_positions()
        around = np.pad(positions, 1, mode="edge")
        spans = [slice(before, after + 1) for before, after in zip(around, around[2:])]
        solved: list[_Solved] = []
        for position, span in zip(positions, spans):
            solved.append(self._solve(position, solved[-1:], span))
        # A later time may have found an extreme that the search missed at the time before.
        for k in reversed(range(len(solved) - 1)):
            position, later = positions[k], solved[k + 1]
            if later.touching[position] > self._edge[position] + self.resolution.tolerance:
                solved[k] = self._solve(position, [later, solved[k]], spans[k])
        for left, right in pairwise(solved):
            self._fill(left, right)
        return self.resolution.value(self.sign * self._edge)

    def _first_positions(self) -> Array:
        """Return the positions of the times that are solved in any case.

        A spline's band can change its shape between any two knots, or under a penalty as often as
        it has effective parameters. Any band can open at once, where the first subjects are seen,
        so the second time is among them.
        """
        fit, times = self.region.fit, self.curve.times[0]
        stride = max(round(len(fit.inner) / fit.n_params), 1)
        knots = self.curve.family.baseline.knots[::stride]
        even = np.linspace(0, len(times) - 1, control.FIRST_BAND_TIMES).round()
        positions = np.concatenate([[1], even, np.searchsorted(times, knots)])
        return np.unique(positions.clip(0, len(times) - 1).astype(int))

    def _outward(self, values: Array | float) -> Array:
        """Return the heights of these values, with the sign that makes this edge the greatest."""
        return self.sign * self.resolution.height(values)

    def _solve(self, position: int, near: list[_Solved], span: slice) -> _Solved:
        """Find and record the limit at one time, with its touching curve over a span around it."""
        curve, z = self.curve, self.z
        cell, starts = curve.at(curve.times[:, [position]]), [own.extreme for own in near]
        extreme = self.region.limit(cell, self.sign, z[position], starts, self.resolution)
        self._edge[position] = self._outward(extreme.value)
        touching = np.full(len(z), np.nan)
        touching[span] = self._outward(curve.at(curve.times[:, span]).values(extreme.inner)[0])
        # After a robust fit each time has a cut-off of its own, and the width is in proportion.
        touching = self._estimate + (touching - self._estimate) * z / z[position]
        return _Solved(position, extreme, touching + self._edge[position] - touching[position])

    def _fill(self, left: _Solved, right: _Solved) -> None:
        """Fill in the edge between two solved times, solving others where that is needed."""
        span = slice(left.position, right.position + 1)
        edge, steps = self._edge[span], right.position - left.position
        tolerance = self.resolution.tolerance
        if steps < 2:
            return
        if self.curve.rises and abs(edge[-1] - edge[0]) < tolerance:
            edge[:] = np.linspace(edge[0], edge[-1], len(edge))
            return
        first, second = left.touching[span], right.touching[span]
        # A limit that is exact enough where the band is narrow may not be so where it is wide.
        width = np.abs(np.maximum(first, second) - self._estimate[span]).max()
        doubt = width * max(left.extreme.doubt, right.extreme.doubt)
        if max(np.abs(first - second).max(), 2 * doubt) < control.BAND_GAP * tolerance:
            edge[1:-1] = _joined(first, second)[1:-1]
            return
        middle = steps // 2
        near = [left, right] if first[middle] > second[middle] else [right, left]
        solved = self._solve(span.start + middle, near, span)
        self._fill(left, solved)
        self._fill(solved, right)


def _joined(first: Array, second: Array) -> Array:
    """Return the envelope of a curve that touches it at the start and one that does at the end.

    As a function of their difference it is taken to be the parabola that touches both. With the
    gaps D₀ and D₁ at the ends, that has the difference D₁ u² - D₀ (1 - u)² and lies D₁ u² above the
    first curve, for u from 0 to 1.
    """
    lead = second - first
    start, end = -lead[0], lead[-1]
    if not (start > 0 and end > 0):  # The two do not cross, so the edge moves evenly between them.
        return first + lead * np.linspace(0, 1, len(lead))
    within = lead.clip(-start, end)
    u = (start + within) / (start + np.sqrt(start * end + (end - start) * within))
    return np.maximum(first + end * u**2, second)
