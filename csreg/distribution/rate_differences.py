"""Effects that add to the hazard: H = Λ(t) + x'β t."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import ONE, Jet, chain
from csreg.distribution.baselines import Baselines
from csreg.distribution.effects import Effects
from csreg.distribution.predictors import Measure
from csreg.distribution.transformations import Inputs
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Table
from csreg.sample import Sample


class RateDifferences(Effects):
    """On the inner scale β is a rate for each "time_unit", a typical time of the sample."""

    can_fall = True
    no_event = -1e30  # The frailty's floor turns this into 0.

    # Wald's errors leave out the constraints, and lose real effects.
    measure = Measure("rate difference per unit of time", method="profile")

    @property
    def _unit(self) -> float:
        """The typical time of the sample, per which the solvers measure rate differences."""
        return self.specification.option("time_unit")

    def hazard(self, base: str, inputs: Inputs, curve: int, time: Jet | None) -> Jet:
        """Return the additive cumulative hazard Λ(t) + x'β t, with its derivatives."""
        assert time is not None
        span = time.value / self._unit
        value = inputs[base] + inputs["eta"] * span
        if not time.grad:
            return Jet(value, {base: ONE, "eta": span})
        slopes = {base: ONE, "eta": span, "t": inputs["eta"] / self._unit}
        return chain(Jet(value, slopes, {("eta", "t"): 1 / self._unit}), {"t": time})

    def parameters(self) -> list[Parameter]:
        """Return the regression coefficients, which the solvers see as rates per typical time."""
        return [replace(effect, unit=effect.unit * self._unit) for effect in super().parameters()]

    @property
    def levels(self) -> list[Array]:
        """An empty list, because an additive effect cannot stand in for a multiple of Λ."""
        return []

    @cached_property
    def _time_weights(self) -> Array:
        """The w with t / time_unit = Σ w_j I_j(t)."""
        return self.specification.baseline.identity_weights / self._unit

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """a_j + w_j x'β ≥ 0 at the observed x with the lowest hazard."""
        table, predictor = self.specification.table, self.specification.predictor()
        lowest = np.argmin(sample.exog @ (inner[table.beta] / predictor.spread))
        covariates = (sample.exog[lowest] - predictor.centre) / predictor.spread
        rows = np.eye(table.size)[table.coefs[0]]
        rows[:, table.beta] = np.outer(self._time_weights, covariates)
        return rows

    def lacks(self, request: str) -> str:
        """Return "the additive model" if it does not support the requested feature, or else ""."""
        lacking = ("transformations", "time_ratios", "smooth_hazard")
        return "the additive model" if request in lacking else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's line that names the model as additive hazards."""
        return {"Model": "additive hazards"}


class ShiftedBaselines(Baselines):
    """Centring the covariates adds a multiple of t. Constraints take the place of bounds."""

    lower = -np.inf

    def couple(self, table: Table, scaling: Scaling) -> None:
        """Record in `scaling` that centring the covariates adds (mean x)'β t to the baseline."""
        shift = np.outer(self.specification.baseline.identity_weights, self.specification.centre)
        scaling.shift[table.coefs[0][:, None], table.beta] = shift
