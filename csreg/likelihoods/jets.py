"""Functions carried with their first and second derivatives, and the chain rule for them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csreg._common import Array


@dataclass(slots=True)
class Jet:
    """A value for each row, with its derivatives in named variables.

    A derivative that is not listed is 0. `hess` lists each pair once, in sorted order.
    """

    value: Any
    grad: dict[str, Any] = field(default_factory=dict)
    hess: dict[tuple[str, str], Any] = field(default_factory=dict)

    @classmethod
    def variable(cls, name: str, value: Any) -> Jet:
        return cls(value, {name: 1.0})

    def __add__(self, other: Jet) -> Jet:
        total = Jet(self.value + other.value, dict(self.grad), dict(self.hess))
        for name, entry in other.grad.items():
            _add(total.grad, name, entry)
        for names, entry in other.hess.items():
            _add(total.hess, names, entry)
        return total

    def __neg__(self) -> Jet:
        return self.map(np.negative)

    def map(self, linear: Any) -> Jet:
        """Apply a linear operation, such as a weighted sum, to the value and every derivative."""
        return Jet(
            linear(self.value),
            {name: linear(entry) for name, entry in self.grad.items()},
            {names: linear(entry) for names, entry in self.hess.items()},
        )

    def through(self, value: Any, first: Any, second: Any) -> Jet:
        """f(self), given f, f' and f'' at its value."""
        return chain(Jet(value, {"": first}, {("", ""): second}), {"": self})

    def log(self) -> Jet:
        ratios = self.map(lambda entry: entry / self.value)
        ratios.value = np.log(self.value)
        for a, first in ratios.grad.items():
            for b, second in ratios.grad.items():
                if a <= b:
                    _add(ratios.hess, (a, b), -first * second)
        return ratios

    def second(self, a: str, b: str) -> Any:
        return self.hess.get(pair(a, b), 0.0)


def pair(a: str, b: str) -> tuple[str, str]:
    return (a, b) if a <= b else (b, a)


def _add(entries: dict[Any, Any], key: Any, entry: Any) -> None:
    entries[key] = entries[key] + entry if key in entries else entry


def _times(a: Any, b: Any) -> Any:
    return a if type(b) is float and b == 1 else a * b


def chain(outer: Jet, inner: dict[str, Jet]) -> Jet:
    """Put functions in the place of some of the variables of `outer`."""
    slopes = {name: inner[name].grad if name in inner else {name: 1.0} for name in outer.grad}
    result = Jet(outer.value)
    for name, first in outer.grad.items():
        for a, slope in slopes[name].items():
            _add(result.grad, a, _times(first, slope))
        for names, curve in inner[name].hess.items() if name in inner else ():
            _add(result.hess, names, first * curve)
    for (u, v), second in outer.hess.items():
        for a, slope in slopes[u].items():
            partial = _times(second, slope)
            for b, other in slopes[v].items():
                if u != v or a <= b:
                    entry = _times(partial, other)
                    _add(result.hess, pair(a, b), 2 * entry if u != v and a == b else entry)
    return result


def proportional(risk: Array, eta: str, baseline: Array, name: str) -> Jet:
    """H = Λ e^η in the variables η and Λ, given `risk` = e^η."""
    value = risk * baseline
    return Jet(value, {eta: value, name: risk}, {(eta, eta): value, pair(eta, name): risk})


def log_failure(cumhaz: Jet) -> Jet:
    """log(1 - exp(-u)), the log probability of a failure within the cumulative hazard u."""
    probability = -np.expm1(-cumhaz.value)
    odds = np.exp(-cumhaz.value) / probability
    return cumhaz.through(np.log(probability), odds, -odds / probability)
