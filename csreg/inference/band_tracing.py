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

from typing import NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.prediction_limits import Extreme, Region, Resolution
from csreg.likelihoods.predicted_quantities import Quantity


class _Solved(NamedTuple):
    """The limit at the time in this position, its outward height, and its touching curve.

    That curve is known as far as the solved times on either side, and is NaN beyond them.
    """

    position: int
    extreme: Extreme
    height: float
    touching: Array


class BandEdge:
    """The edge on the side of `sign`, for a curve with sorted times and a cut-off `z` at each."""

    def __init__(
        self, region: Region, curve: Quantity, sign: float, z: Array, resolution: Resolution
    ) -> None:
        self.region, self.curve, self.sign = region, curve, sign
        self.z, self.resolution = z, resolution
        self._estimate = self._outward(curve.values(region.fit.inner)[0])
        self._edge = np.full(len(z), np.inf)

    @np.errstate(all="ignore")
    def trace(self) -> Array:
        """Return the limit at each time."""
        positions = self._first_positions()
        solved: list[_Solved] = []
        for k, position in enumerate(positions):
            around = positions[max(k - 1, 0) : k + 2]
            solved.append(self._solve(position, solved[-1:], around[0], around[-1]))
        # The gap after limit k is settled next. A better limit k reopens the gap before it.
        k = 0
        for _ in range(control.BAND_TURNS * len(self.z)):
            if k == len(solved) - 1:
                break
            if self._improve(solved, k, k + 1):
                k = max(k - 1, 0)
            elif not self._improve(solved, k + 1, k):
                if middle := self._fill_or_split(solved[k], solved[k + 1]):
                    solved.insert(k + 1, middle)
                else:
                    k += 1
        for own in solved:
            self._edge[own.position] = own.height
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

    def _solve(self, position: int, near: list[_Solved], first: int, last: int) -> _Solved:
        """Find the limit at one time, and its touching curve from position `first` to `last`."""
        curve, z, span = self.curve, self.z, slice(first, last + 1)
        cell, starts = curve.at(curve.times[:, [position]]), [own.extreme for own in near]
        extreme = self.region.limit(cell, self.sign, z[position], starts, self.resolution)
        height = float(self._outward(extreme.value))
        touching = np.full(len(z), np.nan)
        touching[span] = self._outward(curve.at(curve.times[:, span]).values(extreme.inner)[0])
        # After a robust fit each time has a cut-off of its own, and the width is in proportion.
        touching = self._estimate + (touching - self._estimate) * z / z[position]
        return _Solved(position, extreme, height, touching + height - touching[position])

    def _improve(self, solved: list[_Solved], k: int, neighbour: int) -> bool:
        """Solve limit k again if its neighbour's curve passes beyond it. Return whether it gained.

        Such a limit is only a local extreme, and the neighbour has found a better one.
        """
        own, other = solved[k], solved[neighbour]
        enough = own.height + self.resolution.tolerance
        if not other.touching[own.position] > enough:
            return False
        around = solved[max(k - 1, 0) : k + 2]
        again = self._solve(own.position, [other, own], around[0].position, around[-1].position)
        if again.height > enough:
            solved[k] = again
        return solved[k] is again

    def _fill_or_split(self, left: _Solved, right: _Solved) -> _Solved | None:
        """Fill in the edge between two limits, or if that is unsafe return the limit halfway."""
        span = slice(left.position, right.position + 1)
        steps, tolerance = right.position - left.position, self.resolution.tolerance
        if steps < 2 or (self.curve.rises and abs(right.height - left.height) < tolerance):
            self._edge[span] = np.linspace(left.height, right.height, steps + 1)
            return None
        first, second = left.touching[span], right.touching[span]
        # A limit that is exact enough where the band is narrow may not be so where it is wide.
        width = np.abs(np.maximum(first, second) - self._estimate[span]).max()
        doubt = width * max(left.extreme.doubt, right.extreme.doubt)
        if max(np.abs(first - second).max(), 2 * doubt) < control.BAND_GAP * tolerance:
            self._edge[span] = _joined(first, second)
            return None
        middle = steps // 2
        near = [left, right] if first[middle] > second[middle] else [right, left]
        return self._solve(left.position + middle, near, left.position, right.position)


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
