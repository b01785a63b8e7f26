"""Baselines a f(t; k), which are not linear in their shape k."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from csreg._common import NARROW, Array
from csreg.baselines.base import Baseline, Shape
from csreg.baselines.shape_parameter_derivatives import ShapeParameterIndex
from csreg.derivatives.row_blocks import Index

Logs = tuple[Array, Any, Any]  # a logarithm, with its first and second derivative in the shape
_LARGEST_LOG = 500.0


def from_logs(log: Array, first: Any, second: Any) -> Array:
    """Return rows of a function and of its two derivatives, from those of its logarithm."""
    # Survival is 0 to all digits long before f overflows, so f can level off there.
    value = np.exp(np.where(np.isfinite(log), np.minimum(log, _LARGEST_LOG), log))
    return np.array([value, value * first, value * (first * first + second)])


class ShapeParameterBaseline(Baseline):
    """A subclass gives its `formula`, its `shape`, its `units`, and log f and log ∂f/∂t.

    `early`, `middle` and `late` are times at about -1, 0 and 1 standard deviations of the sample's.
    With f near 1 at `middle` whatever the shape, a and k are nearly uncorrelated.
    """

    formula: ClassVar[str]
    shape: Shape
    overflow_advice = " Or give the times in a unit that makes them near 1."

    def __init__(self, choice: str, times: Array) -> None:
        if times[0] == times[-1]:
            raise ValueError(
                f"One distinct time cannot identify the shape of baseline={choice!r}. Use "
                "baseline='exponential'."
            )
        self.choice = choice
        self.early, self.middle, self.late, self.upper = map(float, times)

    @classmethod
    def summarised(cls, times: Array) -> Array:
        """Return the early, middle, late and largest of the times, for the constructor."""
        return np.quantile(times, [0.16, 0.5, 0.84, 1.0])

    @property
    def landmarks(self) -> list[float]:
        """The early, middle, late and largest times, from which a saved baseline is rebuilt."""
        return [self.early, self.middle, self.late, self.upper]

    @abstractmethod
    def log_value(self, times: Array, shape: float) -> Logs:
        """Return the log of the cumulative hazard f at t > 0, and two derivatives in the shape."""

    @abstractmethod
    def log_slope(self, times: Array, shape: float) -> Logs:
        """Return the log of the hazard ∂f/∂t at t > 0, and two derivatives in the shape."""

    @np.errstate(all="ignore")
    def derivatives(self, times: Array, shape: float, slopes: bool) -> Array:
        """Rows of f or of ∂f/∂t, and of its first and second derivative in the shape."""
        log, first, second = (self.log_slope if slopes else self.log_value)(times, shape)
        rows = from_logs(log, first, second)
        if not times.all():  # At time 0 the formulas give 0 times infinity, whose limit is 0.
            if slopes:
                rows[1:, np.isinf(first)] = 0
            else:
                rows[:, times == 0] = 0
        return rows

    @np.errstate(all="ignore")
    def rise(self, starts: Array, ends: Array, shape: float) -> Array:
        """Rows of the rise of f. Where a difference would cancel, it is slope times width."""
        at_end = self.derivatives(ends, shape, False)
        rise = at_end - self.derivatives(starts, shape, False)
        narrow = np.flatnonzero((rise[0] < NARROW * at_end[0]) & (starts < ends))
        if len(narrow):
            start, end = starts[narrow], ends[narrow]
            slopes = self.derivatives((start + end) / 2, shape, True)
            close = end - start < 1e-3 * end  # Otherwise f has levelled off, and is not straight.
            rise[:, narrow[close]] = (slopes * (end - start))[:, close]
        return rise

    def values(self, times: Array) -> Array:
        """f at the starting shape, which is enough to tell where it is defined and rises."""
        return self.derivatives(times, self.shape.start, False)[:1]

    def slopes(self, times: Array) -> Array:
        """Return the hazard ∂f/∂t at the starting value of the shape, as a single row."""
        return self.derivatives(times, self.shape.start, True)[:1]

    def index(
        self, columns: Array, curve: int, size: int, times: Array, slopes: bool, with_mass: bool
    ) -> Index:
        """Return a curve's cumulative hazard, or its hazard, as a function of the parameters."""
        return ShapeParameterIndex(np.zeros(0), columns, baseline=self, times=times, slopes=slopes)

    def lacks(self, request: str) -> str:
        """Return the `baseline=` option if it rules out a feature, such as "em", or else ""."""
        if request == "em":
            return f"baseline={self.choice!r}"
        return super().lacks(request)

    def contains(self, other: Baseline) -> bool:
        """Whether the other baseline is nested in this one: of the same kind, or exponential."""
        return type(other) is type(self) or (other.is_power and not other.shape)

    @cached_property
    def identity_weights(self) -> Array:
        """Return an empty array, because no coefficient gives Λ(t) = t at every shape."""
        return np.zeros(0)

    def describe(self) -> str:
        """Return the baseline's name and formula for the summary, as in "Weibull, a t^k"."""
        return f"{type(self).__name__}, {self.formula}"
