"""The effects β of the covariates, which multiply the baseline hazard."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, proportional
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component
from csreg.distribution.predictors import EffectGroup, Measure
from csreg.distribution.transformations import Inputs
from csreg.parameters.table import Parameter, Role
from csreg.sample import Covariates, Sample


class Effects(Component):
    """H = Λ e^η, for η = x'β + offset. With the option "separate", each curve has its own β.

    Attributes
    ----------
    can_fall : bool
        Whether H can fall as time goes on.
    no_event : float
        A value of Λ at which the event cannot happen, whatever the effects and the frailty.
    """

    section = "effects"
    can_fall: ClassVar[bool] = False
    no_event: ClassVar[float] = 0.0

    def hazard(self, base: str, inputs: Inputs, curve: int, time: Jet | None) -> Jet:
        """H, from the input named `base`, which is Λ or a rise of it."""
        eta = self.index_name(curve)
        return proportional(np.exp(inputs[eta]), eta, inputs[base], base)

    def log_slope(self, inputs: Inputs, curve: int) -> Jet:
        """log ∂H/∂Λ."""
        eta = self.index_name(curve)
        return Jet.variable(eta, inputs[eta])

    def index_name(self, curve: int) -> str:
        return f"eta{curve}" if self.specification.option("separate") else "eta"

    def index(self, rows: Covariates, curve: int) -> Index:
        """η for one curve."""
        model = self.specification
        offset = rows.offset - model.offset_mean
        return model.curve_predictor(curve).index(rows, model.table.effects[curve], offset)

    @property
    def _owners(self) -> list[int | None]:
        """The curves that have effects of their own, or None for effects that all share."""
        if self.specification.option("separate"):
            return list(range(self.specification.n_curves))
        return [None]

    def parameters(self) -> list[Parameter]:
        declared = []
        for curve in self._owners:
            predictor = self.specification.curve_predictor(curve or 0)
            declared += predictor.parameters("{curve}{column}", Role.EFFECT, curve)
        return declared

    @property
    def measure(self) -> Measure:
        return Measure(*self.specification.link.effect)

    def effect_groups(self) -> list[EffectGroup]:
        model, groups = self.specification, []
        for curve in self._owners:
            events = None if curve is None else (curve,)
            predictor, positions = (
                model.curve_predictor(curve or 0),
                model.table.effects[curve or 0],
            )
            groups.append(EffectGroup(predictor, positions, self.measure, events))
        return groups

    @property
    def levels(self) -> list[Array]:
        """The groups of parameters whose common factor an effect can trade off against."""
        return self.specification.table.heights

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """The rows C of C inner ≥ 0 that are nearest to binding at `inner`, bounds aside."""
        return np.zeros((0, len(inner)))

    def overview(self) -> dict[str, str]:
        return {"Model": self.specification.link.name}
