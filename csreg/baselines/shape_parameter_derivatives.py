"""An index that is not linear: α + a f(t; k), or its slope, or its rise between two times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from csreg._common import Array
from csreg.derivatives.row_blocks import Index


class Differentiable(Protocol):
    """A function f(t; k) that gives its derivatives in k, as a `ShapeParameterBaseline` does."""

    def derivatives(self, times: Array, shape: float, slopes: bool) -> Array:
        """Return rows of f, or with `slopes` of ∂f/∂t, and of its two derivatives in the shape."""

    def rise(self, starts: Array, ends: Array, shape: float) -> Array:
        """Return the same rows for the rise of f between two times."""


@dataclass(kw_only=True)
class ShapeParameterIndex(Index):
    """Its columns are any α, then a and k. It has a design only as a tangent."""

    baseline: Differentiable
    times: Array
    slopes: bool
    less: ShapeParameterIndex | None = None

    is_linear: ClassVar[bool] = False

    @cached_property
    def _from_zero(self) -> Array:
        """The times, with those before time zero replaced by 0."""
        return np.maximum(self.times, 0)

    def at(self, point: Array) -> Index:
        """Return the value of α + a f(t; k) at a point, with its derivatives in α, a and k.

        The first derivatives are the design of the returned index, and the second its curvature. If
        `less` is set, the value at those earlier times is subtracted.
        """
        *mass, a, shape = point[self.columns]
        # The mass at zero adds to the cumulative hazard from time 0 on, but not to the hazard.
        mass_factor = np.zeros(len(self.times)) if self.slopes else (self.times >= 0).astype(float)
        if self.less:
            mass_factor = mass_factor - (self.less.times >= 0)
            rows = self.baseline.rise(self.less._from_zero, self._from_zero, shape)
        else:
            rows = self.baseline.derivatives(self._from_zero, shape, self.slopes)
        value, first, second = rows
        curvature = np.zeros((len(self.columns),) * 2 + value.shape)
        with np.errstate(all="ignore"):
            curvature[-1, -2], curvature[-2, -1], curvature[-1, -1] = first, first, a * second
            known = a * value + sum(mass) * mass_factor
            design = np.array([*[mass_factor] * len(mass), value, a * first])
        return Index(design, self.columns, self.fails, known, curvature)

    def __sub__(self, other: Index) -> Index:
        """Return the rise of the cumulative hazard from the other's times to these."""
        assert isinstance(other, ShapeParameterIndex) and self.less is None
        return replace(self, less=other)
