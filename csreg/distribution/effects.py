"""The effects β of the covariates on the event."""

from __future__ import annotations

from dataclasses import dataclass

from csreg.distribution.component import Component
from csreg.parameters.table import Parameter, Role


@dataclass(frozen=True)
class Measure:
    """What effects are called. Without a `ratio`, exp(coef) means nothing.

    `method` is how their limits are best found when the model is trusted.
    """

    name: str
    ratio: str = ""
    method: str = "wald"


class Effects(Component):
    """They multiply the cumulative hazard. With the option "separate", each curve has its own."""

    section = "effects"

    @property
    def measure(self) -> Measure:
        return Measure(*self.specification.link.effect)

    def parameters(self) -> list[Parameter]:
        specification = self.specification
        return [
            Parameter("{curve}{column}", Role.EFFECT, curve, column, unit=spread)
            for curve in (
                range(specification.n_curves) if specification.option("separate") else [None]
            )
            for column, spread in enumerate(specification.spread)
        ]

    def overview(self) -> dict[str, str]:
        return {"Model": self.specification.link.name}
