"""The G in -log S = G(H), where H = Λ(t) e^{x'β}."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from csreg.likelihoods.jets import Jet, chain


class Link(ABC):
    """`name` is the model's in words, and `effect` the long and the short name of exp(coef)."""

    r: float = 0.0

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def effect(self) -> tuple[str, str]: ...

    @property
    def is_identity(self) -> bool:
        return False

    @abstractmethod
    def rise(self, hazard: Jet, before: Jet | None = None) -> Jet:
        """G(before + hazard) - G(before)."""

    @abstractmethod
    def log_slope(self, hazard: Jet) -> Jet:
        """log G'(H)."""


@dataclass(frozen=True)
class OddsRate(Link):
    """G_r(h) = log(1 + r h) / r, and G_0(h) = h."""

    r: float = 0.0

    @property
    def name(self) -> str:
        known = {0.0: "proportional hazards", 1.0: "proportional odds"}
        return known.get(self.r, f"odds rate, r = {self.r:g}")

    @property
    def effect(self) -> tuple[str, str]:
        known = {0.0: ("hazard ratio", "HR"), 1.0: ("odds ratio", "OR")}
        return known.get(self.r, ("generalised odds ratio", "ratio"))

    @property
    def is_identity(self) -> bool:
        return self.r == 0

    def rise(self, hazard: Jet, before: Jet | None = None) -> Jet:
        r = self.r
        if r == 0:
            return hazard
        start = 1.0 if before is None else 1 / (1 + r * before.value)
        ratio = r * hazard.value * start
        end = start / (1 + ratio)
        bend = -r * end * end
        outer = Jet(np.log1p(ratio) / r, {"h": end}, {("h", "h"): bend})
        if before is None:
            return chain(outer, {"h": hazard})
        outer.grad["g"] = fall = -ratio * end  # = end - start
        outer.hess["g", "h"] = bend
        outer.hess["g", "g"] = -r * fall * (end + start)
        return chain(outer, {"g": before, "h": hazard})

    def log_slope(self, hazard: Jet) -> Jet:
        return self.rise(hazard).map(lambda entry: -self.r * entry)
