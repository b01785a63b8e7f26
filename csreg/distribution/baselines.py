"""The baseline cumulative hazard of each curve."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.distribution.component import Component
from csreg.distribution.effects import Effects
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Role, Table
from csreg.sample import Sample

# The likelihood is nearly concave in a height, so this limit only keeps a flat direction finite.
HEIGHT_REACH = (100.0, 10.0)
_START_ROWS = 5000  # enough for a share of failures


class Baselines(Component):
    """On the inner scale each curve refers to the mean covariates, and to the mean offset."""

    title = "Shape of the baseline"
    lower: ClassVar[float] = 0.0

    def parameters(self) -> list[Parameter]:
        """Return each curve's baseline coefficients and any shape, as parameters to estimate."""
        baseline, shape = self.specification.baseline, self.specification.baseline.shape
        own = [
            Parameter(
                f"{{curve}}baseline_{j}",
                Role.COEFFICIENT,
                lower=self.lower,
                unit=unit,
                reach=HEIGHT_REACH,
            )
            for j, unit in enumerate(baseline.units)
        ]
        if shape:  # one step may about double it
            declared = Parameter(
                "{curve}baseline_shape", Role.SHAPE, lower=shape.lower, unit=shape.unit
            )
            own.append(replace(declared, start=shape.start, reach=(shape.start or 1.0, 1.0)))
        return [
            replace(p, curve=curve) for curve in range(self.specification.n_curves) for p in own
        ]

    def couple(self, table: Table, scaling: Scaling) -> None:
        """Record in `scaling` how centring, and any shape, rescale the baseline's coefficients."""
        for curve, (effects, heights) in enumerate(zip(table.effects, table.heights)):
            scaling.level[heights] = self.specification.offset_mean
            is_moved = self.specification.component(Effects).origin(curve) != 0
            centre = self.specification.curve_predictor(curve).centre
            scaling.growth[heights[:, None], effects] = np.where(is_moved, centre, 0)
        if shape := self.specification.baseline.shape:
            scaling.growth[np.concatenate(table.coefs), table.shapes] = shape.growth

    def start(self, sample: Sample, inner: Array) -> None:
        """Set equal starting baseline coefficients that give about the observed share failed."""
        family = self.specification
        few = sample.take(slice(None, None, 1 + len(sample) // _START_ROWS))
        for curve, heights in enumerate(family.table.heights if family.baseline.size else []):
            rows, j = family.curve_rows(few, curve)
            weights, failed = few.weights[rows], few.failed[rows, j]
            seen = np.where(failed, few.right[rows, j], few.left[rows, j])
            inner[heights] = 1
            reached = family.cumulative(curve, seen).at(inner).value(inner)
            share = (weights @ failed + 0.5) / (weights.sum() + 1)
            mean = (weights @ reached + 0.5) / (weights.sum() + 1)
            inner[heights] = share / np.sqrt(1 - min(share, 0.9)) / mean  # near -log(1 - share)

    def lacks(self, request: str) -> str:
        """Return the baseline's name if it does not support the requested feature, or else ""."""
        return self.specification.baseline.lacks(request)

    def overview(self) -> dict[str, str]:
        """Return the summary's line that describes the baseline."""
        return {"Baseline": self.specification.baseline.describe()}

    def notes(self, values: Array) -> list[str]:
        """Return a note for the summary if a baseline's shape is estimated at its lower bound."""
        shape = self.specification.baseline.shape
        if shape and (values[1::2] == shape.lower).any():
            return [f"The baseline's shape is estimated at its bound: {shape.at_bound}."]
        return []
