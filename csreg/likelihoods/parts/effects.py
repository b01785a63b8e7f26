"""The effects β of the covariates on the event."""

from __future__ import annotations

from dataclasses import dataclass

from csreg.likelihoods.parameters import Parameter, Role
from csreg.likelihoods.parts.base import Part


@dataclass(frozen=True)
class Measure:
    """What effects are called. Without a `ratio`, exp(coef) means nothing.

    `method` is how their limits are best found when the model is trusted.
    """

    name: str
    ratio: str = ""
    method: str = "wald"


class Effects(Part):
    """They multiply the cumulative hazard. With the option "separate", each curve has its own."""

    section = "effects"

    @property
    def measure(self) -> Measure:
        return Measure(*self.setting.link.effect)

    def parameters(self) -> list[Parameter]:
        setting = self.setting
        return [
            Parameter("{curve}{column}", Role.EFFECT, curve, column, unit=spread)
            for curve in (range(setting.n_curves) if setting.option("separate") else [None])
            for column, spread in enumerate(setting.spread)
        ]

    def overview(self) -> dict[str, str]:
        return {"Model": self.setting.link.name}
