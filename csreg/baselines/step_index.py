"""Λ(t) as a step function, which a point carries after its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from csreg._common import TIED, Array
from csreg.derivatives.blocks import Index

# An infinite jump. With late entry others follow it, and a smaller one keeps their digits.
_LAST, _INNER = 1e80, 1e6


@dataclass(kw_only=True)
class StepIndex(Index):
    """A step is three numbers: its curve, its time and its jump. `size` parameters come first."""

    curve: int
    times: Array
    size: int

    is_linear: ClassVar[bool] = False

    @staticmethod
    def table(curve: int, times: Array, jumps: Array) -> Array:
        kept = (jumps > 0) & np.isfinite(times)
        jumps = np.where(np.isinf(jumps), np.where(times == times[-1:], _LAST, _INNER), jumps)
        return np.column_stack([0 * jumps + curve, times, jumps])[kept].ravel()

    @staticmethod
    def unknown_after(curve: int, time: float) -> Array:
        """A jump of NaN just after a time, past which the data say nothing about the curve."""
        return np.array([curve, time * (1 + 3 * TIED), np.nan])

    @staticmethod
    def collapses(point: Array, size: int) -> Array:
        """The curves and times at which survival falls to 0 although others enter later."""
        curves, times, jumps = StepIndex.read(point, size)
        return np.array([curves, times])[:, jumps == _INNER]

    @staticmethod
    def read(point: Array, size: int) -> Array:
        """Rows of the curves, the times and the jumps."""
        return point[size:].reshape(-1, 3).T

    def at(self, point: Array) -> Index:
        curves, times, jumps = self.read(point, self.size)
        totals = np.r_[0, np.cumsum(jumps[curves == self.curve])]
        known = totals[
            np.searchsorted(times[curves == self.curve], self.times * (1 + TIED), "right")
        ]
        return Index(
            np.zeros((0, len(known))), self.columns, known=np.where(known >= _LAST, np.inf, known)
        )
