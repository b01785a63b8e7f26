"""Λ(t) as a step function, which a point carries after its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from csreg._common import TIED, Array
from csreg.derivatives.row_blocks import Index

# Finite numbers stand for an infinite jump. With late entry other jumps can follow it, and the
# smaller number then keeps their digits in the cumulative sum.
_INFINITE_LAST_JUMP = 1e80
_INFINITE_INNER_JUMP = 1e6


@dataclass(kw_only=True)
class StepIndex(Index):
    """A step is three numbers: its curve, its time and its jump. `size` parameters come first."""

    curve: int
    times: Array
    size: int

    is_linear: ClassVar[bool] = False

    @staticmethod
    def table(curve: int, times: Array, jumps: Array) -> Array:
        """Return a curve's positive jumps as a flat array of (curve, time, jump) triples."""
        kept = (jumps > 0) & np.isfinite(times)
        stand_in = np.where(times == times[-1:], _INFINITE_LAST_JUMP, _INFINITE_INNER_JUMP)
        jumps = np.where(np.isinf(jumps), stand_in, jumps)
        return np.column_stack([np.full(len(jumps), curve), times, jumps])[kept].ravel()

    @staticmethod
    def unknown_after(curve: int, time: float) -> Array:
        """A jump of NaN just after a time, past which the data say nothing about the curve."""
        return np.array([curve, time * (1 + 3 * TIED), np.nan])

    @staticmethod
    def collapses(point: Array, size: int) -> Array:
        """The curves and times at which survival falls to 0 although others enter later."""
        curves, times, jumps = StepIndex.read(point, size)
        return np.array([curves, times])[:, jumps == _INFINITE_INNER_JUMP]

    @staticmethod
    def read(point: Array, size: int) -> Array:
        """Rows of the curves, the times and the jumps."""
        return point[size:].reshape(-1, 3).T

    def at(self, point: Array) -> Index:
        """Return the curve's cumulative hazard: the sum of the point's jumps up to each time."""
        curves, times, jumps = self.read(point, self.size)
        own = curves == self.curve
        totals = np.r_[0, np.cumsum(jumps[own])]
        jumps_passed = np.searchsorted(times[own], self.times * (1 + TIED), "right")
        cumhaz = totals[jumps_passed]
        cumhaz = np.where(cumhaz >= _INFINITE_LAST_JUMP, np.inf, cumhaz)
        return Index(np.zeros((0, len(cumhaz))), self.columns, known=cumhaz)
