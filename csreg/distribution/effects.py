"""The effects β of the covariates, which multiply the baseline hazard."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, proportional
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component
from csreg.distribution.predictors import EffectGroup, Measure
from csreg.distribution.starts import Search, Start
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
        """Return the cumulative hazard Λ e^η, where `inputs[base]` is Λ or a rise of it."""
        eta = self.index_name(curve)
        return proportional(np.exp(inputs[eta]), eta, inputs[base], base)

    def log_slope(self, inputs: Inputs, curve: int) -> Jet:
        """Return log ∂H/∂Λ with its derivatives, which for H = Λ e^η is the linear predictor η."""
        eta = self.index_name(curve)
        return Jet.variable(eta, inputs[eta])

    def index_name(self, curve: int) -> str:
        """Return the key of a curve's linear predictor: "eta", numbered if each has its own."""
        return f"eta{curve}" if self.specification.option("separate") else "eta"

    def index(self, rows: Covariates, curve: int) -> Index:
        """Return one curve's linear predictor x'β + offset, centred, as a function of β."""
        model = self.specification
        offset = rows.offset - model.offset_mean
        return model.curve_predictor(curve).index(rows, model.table.effects[curve], offset)

    def origin(self, curve: int) -> Array:
        """Return the covariates at which the baseline is reported, after centring and scaling."""
        return self.specification.curve_predictor(curve).origin

    def baseline_of(
        self, rows: Covariates, curve: int, times: Array, slopes: bool = False
    ) -> Index:
        """Return what e^η multiplies in these rows, at times that are laid out as `grid` says."""
        return self.specification.cumulative(curve, times.ravel(), slopes)

    def grid(self, rows: Covariates, times: Array) -> Array:
        """Return the times at which the rows read a baseline. Rows that share them share it."""
        return times

    @property
    def in_period(self) -> Array:
        """A row for each period, which marks the design's columns that act in it."""
        return np.ones((1, len(self.specification.centre)), dtype=bool)

    @property
    def _owners(self) -> list[int | None]:
        """The curves that have effects of their own, or None for effects that all share."""
        if self.specification.option("separate"):
            return list(range(self.specification.n_curves))
        return [None]

    def parameters(self) -> list[Parameter]:
        """Return a regression coefficient for each covariate, for each curve if they differ."""
        declared = []
        for curve in self._owners:
            predictor = self.specification.curve_predictor(curve or 0)
            declared += predictor.parameters("{curve}{column}", Role.EFFECT, curve)
        return declared

    @property
    def measure(self) -> Measure:
        """What the effects are called under the model's link, such as hazard ratios."""
        return Measure(*self.specification.link.effect)

    def effect_groups(self) -> list[EffectGroup]:
        """Return the regression coefficients as one group, or one for each event if separate."""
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
        """For each curve, the positions of its baseline coefficients and any mass at zero.

        Multiplying them all by c has the same result as adding log c to the linear predictor, so an
        effect can trade off against them. They are not the levels of a categorical covariate.
        """
        return self.specification.table.heights

    def rival_starts(self, search: Search) -> list[Start]:
        """Return scattered effects where the likelihood levels off, as an imperfect test's does."""
        return search.scattered() if search.needs_scatter else []

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """Return the matrix C of constraints C @ inner ≥ 0 other than bounds: here it is empty."""
        return np.zeros((0, len(inner)))

    def overview(self) -> dict[str, str]:
        """Return the summary's line that names the model, such as "proportional hazards"."""
        return {"Model": self.specification.link.name}
