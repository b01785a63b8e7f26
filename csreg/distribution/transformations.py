"""Increasing maps from one cumulative hazard to another, such as the G in -log S = G(H)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from scipy import special

from csreg._common import NARROW, Array
from csreg.derivatives.jets import Jet, chain, where
from csreg.derivatives.row_blocks import Index
from csreg.sample import Covariates

# The values of the components' indices, by name.
Inputs = Mapping[str, Array]


class Transformation(ABC):
    """An increasing function T with T(0) = 0, one step on the way from Λ(t) to -log S(t).

    `acts_on` is "hazard" for a step before the frailty multiplies H, "link" for a link, and
    "survival" for a step after that. It reads any parameters from `inputs`, as variables of the
    jets that it returns.
    """

    acts_on: ClassVar[Literal["hazard", "link", "survival"]] = "survival"

    @property
    def is_identity(self) -> bool:
        """Whether the transformation leaves every cumulative hazard unchanged."""
        return False

    def of_curve(self, curve: int) -> Transformation:
        """Return the step on one curve's hazard, which is the same for all unless it says so."""
        return self

    @abstractmethod
    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the transformed value of the cumulative hazard `level`, with its derivatives."""

    @abstractmethod
    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the transformation's slope at the cumulative hazard `level`.

        The density at an exact time needs it.
        """

    def rise(self, rise: Jet, before: Jet | None, inputs: Inputs) -> Jet:
        """T(before + rise) - T(before). Where that would cancel, it is slope times width."""
        if before is None:
            return self.at(rise, inputs)
        difference = self.at(before + rise, inputs) + -self.at(before, inputs)
        narrow = rise.value < NARROW * before.value
        if not narrow.any():
            return difference
        middle = before + rise.map(lambda entry: entry / 2)
        return where(narrow, rise * self.log_slope(middle, inputs).exp(), difference)


class Composition(Transformation):
    """Some transformations, applied in turn."""

    def __init__(self, *steps: Transformation) -> None:
        self.steps = [step for step in steps if not step.is_identity]

    @property
    def is_identity(self) -> bool:
        """Whether there is no transformation to apply."""
        return not self.steps

    def of_curve(self, curve: int) -> Transformation:
        """Return the composition of each step's own for this curve."""
        return Composition(*(step.of_curve(curve) for step in self.steps)) if self.steps else self

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the cumulative hazard `level` after each transformation in turn."""
        return self.rise(level, None, inputs)

    def rise(self, rise: Jet, before: Jet | None, inputs: Inputs) -> Jet:
        """Return T(before + rise) - T(before), where T applies all the transformations in turn."""
        for step in self.steps:
            rise = step.rise(rise, before, inputs)
            if before is not None and step is not self.steps[-1]:
                before = step.at(before, inputs)
        return rise

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log slope of the combined transformation: the sum of its steps' log slopes."""
        total = Jet(0.0)
        for step in self.steps:
            total += step.log_slope(level, inputs)
            if step is not self.steps[-1]:
                level = step.at(level, inputs)
        return total


class Link(Transformation):
    """The G in -log S = G(H). One that has parameters is a component too.

    `name` is the model's in words, and `effect` the long and the short name of exp(coef).
    """

    r: float = 0.0

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the model that this link gives, such as "proportional hazards"."""

    @property
    @abstractmethod
    def effect(self) -> tuple[str, str]:
        """The long and the short name of a covariate's effect, such as ("hazard ratio", "HR")."""

    def baseline_words(self) -> str:
        """Say what Λ is, which is a cumulative hazard only under proportional hazards."""
        return "baseline cumulative hazard" if self.is_identity else "baseline Λ, before the link,"

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return, by name, the quantities for each row that depend on its parameters."""
        return {}

    def order(self, inner: Array) -> float:
        """Return the p for which G(H) falls as H^p near 0, at the model's parameters `inner`."""
        return 1.0

    def contains(self, link: Link, has_shape: bool) -> bool:
        """Whether another model's link is a special case, given if its baseline has a shape."""
        return self == link


@dataclass(frozen=True)
class OddsRate(Link):
    """G_r(h) = log(1 + r h) / r, and G_0(h) = h."""

    r: float = 0.0

    @property
    def name(self) -> str:
        """The model's name: proportional hazards (r = 0), proportional odds (1), or odds rate."""
        known = {0.0: "proportional hazards", 1.0: "proportional odds"}
        return known.get(self.r, f"odds rate, r = {self.r:g}")

    @property
    def effect(self) -> tuple[str, str]:
        """The long and the short name of exp(coef), such as ("odds ratio", "OR") for r = 1."""
        known = {0.0: ("hazard ratio", "HR"), 1.0: ("odds ratio", "OR")}
        return known.get(self.r, ("generalised odds ratio", "ratio"))

    @property
    def is_identity(self) -> bool:
        """Whether r is 0, so that the link leaves the cumulative hazard unchanged."""
        return self.r == 0

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return log(1 + r H) / r for the cumulative hazard H = `level`, or H itself if r is 0."""
        return self.rise(level, None, inputs)

    def rise(self, hazard: Jet, before: Jet | None, inputs: Inputs) -> Jet:
        """Return G(before + hazard) - G(before) for this link G, without cancellation."""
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

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the link's slope, -log(1 + r H), at the cumulative hazard `level`."""
        return self.at(level, inputs).map(lambda entry: -self.r * entry)


@dataclass(frozen=True)
class Probit(Link):
    """F = Φ(z) for z = log H, so G = -log Φ(-z). Its slope in z is m = φ(z) / Φ(-z)."""

    name = "probit"
    effect = ("shift in the probit of failure", "")

    def order(self, inner: Array) -> float:
        """Return inf, since Φ(log H) falls faster than any power of H."""
        return np.inf

    @staticmethod
    def _through_log(hazard: Jet, function: Callable[[Array, Array], tuple[Array, ...]]) -> Jet:
        """Apply a function of z = log H and m = φ(z) / Φ(-z) to the cumulative hazard H.

        `function` returns its value and two derivatives in z. All are taken as 0 at H = 0.
        """
        h = np.where(hazard.value <= 0, 1.0, hazard.value)
        z = np.log(h)
        value, first, second = function(z, np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2)))
        entries = (value, first / h, (second - first) / h / h)
        return hazard.through(*(np.where(hazard.value <= 0, 0.0, entry) for entry in entries))

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return -log S = -log Φ(-log H) for H = `level`, with its derivatives."""
        return self._through_log(level, lambda z, m: (-special.log_ndtr(-z), m, m * (m - z)))

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the slope of -log Φ(-log H) in H = `level`, with its derivatives."""

        def function(z: Array, m: Array) -> tuple[Array, ...]:
            """Return the log slope, log m - z, with its first and second derivatives in z."""
            log_m = -(z * z + np.log(2 * np.pi)) / 2 - special.log_ndtr(-z)
            return log_m - z, m - z - 1, m * (m - z) - 1

        return self._through_log(level, function)
