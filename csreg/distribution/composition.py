"""The distribution of the event time. Fitting, prediction, residuals and simulation all use it.

The components act in turn on a curve's baseline Λ(t), which includes any mass at zero:

    Λ(t) → effects → steps on the hazard → frailty → link → steps on survival = -log S(t)

H is the cumulative hazard that the frailty acts on. Every stage takes and gives a `Jet`, so the
derivatives in the parameters, and for a hazard those in time, come along by the chain rule.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.effects import Effects
from csreg.distribution.frailty.base import Frailty, Statuses
from csreg.distribution.transformations import Composition, Inputs, Transformation
from csreg.sample import Covariates


@dataclass(frozen=True)
class Distribution:
    """`steps` are the components that are transformations.

    Those on the hazard make up `before_frailty`. The link and the others make up `after_frailty`.
    """

    effects: Effects
    frailty: Frailty
    steps: list[Component]
    before_frailty: Composition
    after_frailty: Composition

    @classmethod
    def of(cls, model: Specification) -> Distribution:
        """Compose a model's components, and refuse by name those that cannot go together."""
        frailties = [own for own in model.components if isinstance(own, Frailty)]
        steps = [own for own in model.components if isinstance(own, Transformation)]
        for step in steps:
            obstacles = [own.lacks("transformations") for own in model.components]
            if frailties and step.acts_on == "survival":
                obstacles.append("a model with a frailty")
            for obstacle in filter(None, obstacles):
                raise ValueError(f"{step.switch} cannot go with {obstacle}. Leave one out.")
        return cls(
            model.component(Effects),
            frailties[0] if frailties else Frailty(model),
            list(steps),
            Composition(*(step for step in steps if step.acts_on == "hazard")),
            Composition(model.link, *(step for step in steps if step.acts_on == "survival")),
        )

    @property
    def is_proportional(self) -> bool:
        """Whether a rise of Λ adds the same to -log S given the frailty, wherever it starts."""
        return self.before_frailty.is_identity and self.after_frailty.is_identity

    def indices(self, rows: Covariates, curves: Iterable[int]) -> dict[str, Index]:
        """Return, by name, the curves' linear predictors and the transformations' inputs.

        None of them depends on time. The frailty's variance is not among them.
        """
        owners = {self.effects.index_name(curve): curve for curve in curves}
        found = {name: self.effects.index(rows, curve) for name, curve in owners.items()}
        for step in self.steps:
            found |= step.indices(rows)
        return found

    def hazard(self, base: str, inputs: Inputs, curve: int, time: Jet) -> Jet:
        """Return the cumulative hazard before any frailty, from the baseline `inputs[base]`."""
        steps = self.before_frailty.of_curve(curve)
        return steps.at(self.effects.hazard(base, inputs, curve, time), inputs)

    def hazard_rises(self, stretches: list[str], inputs: Inputs, curve: int) -> dict[str, Jet]:
        """The rises of H over successive stretches of time, whose inputs are the rises of Λ."""
        rises = {name: self.effects.hazard(name, inputs, curve, None) for name in stretches}
        if self.before_frailty.is_identity:
            return rises
        transformed, before = {}, None
        for name, rise in rises.items():
            transformed[name] = self.before_frailty.of_curve(curve).rise(rise, before, inputs)
            before = rise if before is None else before + rise
        return transformed

    def log_hazard_slope(self, stretches: list[str], inputs: Inputs, curve: int) -> Jet:
        """log ∂H/∂Λ at the end of successive stretches of time."""
        slope = self.effects.log_slope(inputs, curve)
        if self.before_frailty.is_identity:
            return slope
        rises = [self.effects.hazard(name, inputs, curve, None) for name in stretches]
        steps = self.before_frailty.of_curve(curve)
        return slope + steps.log_slope(sum(rises[1:], rises[0]), inputs)

    def cumhaz(
        self,
        hazard: Array,
        inputs: Inputs,
        time: Jet,
        variance: float,
        frailty: float | Array | None,
    ) -> Jet:
        """-log S from H, at a given `frailty`, or averaged over it if that is None.

        Its derivatives in H are named "h".
        """
        if frailty is not None or not self.frailty.declared:
            known = self.frailty.neutral if frailty is None else frailty
            given = self.frailty.given(Jet.variable("h", hazard), known, time)
            return self.after_frailty.at(given, inputs)
        # The integrals over a frailty take their subjects in one dimension.
        flat_time = Jet(np.full(hazard.shape, time.value).ravel(), time.grad)
        events = [Jet.variable("h", hazard.ravel())]
        log = self.frailty.log_statuses(events, None, variance, Statuses.surviving(flat_time))
        return log.map(lambda entry: -entry.reshape(hazard.shape))
