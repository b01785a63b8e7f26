"""The G in -log S = G(H), where H = Λ(t) e^{x'β}."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from csreg._common import NARROW, Array
from csreg.derivatives.jets import Jet, chain, where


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


@dataclass(frozen=True)
class Probit(Link):
    """F = Φ(z) for z = log H, so G = -log Φ(-z). Its slope in z is m = φ(z) / Φ(-z)."""

    name = "probit"
    effect = ("shift in the probit of failure", "")

    @staticmethod
    def _through_log(hazard: Jet, function: Callable[[Array, Array], tuple[Array, ...]]) -> Jet:
        """A function of z and m, given with its derivatives in z, which all vanish at H = 0."""
        h = np.where(hazard.value <= 0, 1.0, hazard.value)
        z = np.log(h)
        value, first, second = function(z, np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)))
        entries = (value, first / h, (second - first) / h / h)
        return hazard.through(*(np.where(hazard.value <= 0, 0.0, entry) for entry in entries))

    def rise(self, hazard: Jet, before: Jet | None = None) -> Jet:
        if before is not None:
            difference = self.rise(before + hazard) + -self.rise(before)
            narrow = hazard.value < NARROW * before.value
            if not narrow.any():
                return difference
            middle = before + hazard.map(lambda entry: entry / 2)
            return where(narrow, hazard * self.log_slope(middle).exp(), difference)
        return self._through_log(hazard, lambda z, m: (-special.log_ndtr(-z), m, m * (m - z)))

    def log_slope(self, hazard: Jet) -> Jet:
        def function(z: Array, m: Array) -> tuple[Array, ...]:
            log_m = -(z * z + np.log(2 * np.pi)) / 2 - special.log_ndtr(-z)
            return log_m - z, m - z - 1, m * (m - z) - 1

        return self._through_log(hazard, function)
