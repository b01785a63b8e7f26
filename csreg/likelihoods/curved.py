"""An index that is not linear: α + a f(t; k), or its slope, or its rise between two times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.baselines.shaped import ShapedBaseline
from csreg.likelihoods.blocks import Index


@dataclass(kw_only=True)
class Curved(Index):
    """Its columns are any α, then a and k. It has a design only as a tangent."""

    baseline: ShapedBaseline
    times: Array
    slopes: bool
    less: Curved | None = None

    is_linear: ClassVar[bool] = False

    @cached_property
    def _from_zero(self) -> Array:
        return np.maximum(self.times, 0)

    def at(self, point: Array) -> Index:
        *mass, a, shape = point[self.columns]
        value, first, second = self.baseline.derivatives(self._from_zero, shape, self.slopes)
        steps = [(self.times >= 0) & (not self.slopes) for _ in mass]
        curvature = np.zeros((len(self.columns),) * 2 + value.shape)
        with np.errstate(all="ignore"):
            curvature[-1, -2], curvature[-2, -1], curvature[-1, -1] = first, first, a * second
            known = sum((alpha * step for alpha, step in zip(mass, steps)), a * value)
            tangent = Index(
                np.array([*steps, value, a * first]), self.columns, False, known, curvature
            )
            if self.less:
                tangent -= self.less.at(point)
        tangent.fails = self.fails
        return tangent

    def __sub__(self, other: Index) -> Index:
        assert isinstance(other, Curved) and self.less is None
        return replace(self, less=other)
