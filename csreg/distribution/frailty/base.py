"""A frailty, and its variance θ."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.blocks import Block
from csreg.derivatives.jets import Jet
from csreg.distribution.component import Component, Specification
from csreg.parameters.table import Parameter, Role


class Frailty(Component):
    """A gamma b of mean 1 multiplies the hazards. If the option is None, b is 1."""

    section = "variance"
    absent = "This model has no frailty."
    mean: ClassVar[float] = 1.0
    least: ClassVar[float] = 0.0

    @classmethod
    def is_in(cls, specification: Specification) -> bool:
        return "frailty" in specification.options

    @property
    def has_kendall_tau(self) -> bool:
        """Whether Kendall's τ between two times that share b is θ / (θ + 2)."""
        return (
            self.specification.option("frailty") == "gamma" and self.specification.link.is_identity
        )

    def parameters(self) -> list[Parameter]:
        # The likelihood changes on the scale of 1 + θ.
        variance = Parameter("frailty_var", Role.VARIANCE, lower=0, reach=(1.0, 1.0))
        return [variance] if self.specification.option("frailty") else []

    def overview(self) -> dict[str, str]:
        return {"Frailty": self.specification.option("frailty") or "none"}

    def notes(self, values: Array) -> list[str]:
        text = (
            "The frailty variance is estimated at 0, its bound, so the effects and their errors "
            "are those under independence. Its interval shows how much dependence the data allow."
        )
        return [text] * bool((values == 0).any())

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)

    def given_frailty(self, rises: Array, variance: float) -> Array:
        """The rises of Λ at b = 1 that give these rises of the population's cumulative hazard."""
        totals = np.minimum(np.cumsum(rises), 30)
        return rises * np.exp(np.minimum(variance * (totals - rises.clip(max=30) / 2), 6))

    def on_death(self, frailty: Array) -> Array:
        """What a frailty multiplies the hazard of death by."""
        return frailty

    def posterior_mean(self, block: Block, inputs: dict[str, Array], jet: Jet) -> Array:
        """E(b | row). A gamma b scales every e^η, so by parts E b = 1 + θ Σ ∂l/∂η."""
        etas = [jet.grad[name] for name, index in block.indices.items() if index.is_predictor]
        return 1 + inputs["theta"] * sum(etas)
