"""Functions carried with their first and second derivatives, and the chain rule for them."""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from csreg._common import Array

ONE = 1.0  # a variable's slope in itself, which `chain` knows by its identity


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
        """Return a named variable with this value, whose derivative in itself is 1."""
        return cls(value, {name: ONE})

    def __add__(self, other: Jet) -> Jet:
        total = Jet(self.value + other.value, dict(self.grad), dict(self.hess))
        for name, entry in other.grad.items():
            _add(total.grad, name, entry)
        for names, entry in other.hess.items():
            _add(total.hess, names, entry)
        return total

    def __neg__(self) -> Jet:
        return self.map(np.negative)

    def __mul__(self, other: Jet) -> Jet:
        product = Jet(
            self.value * other.value, {"a": other.value, "b": self.value}, {("a", "b"): 1}
        )
        return chain(product, {"a": self, "b": other})

    def exp(self) -> Jet:
        """Return the exponential of the value, with its first and second derivatives."""
        value = np.exp(self.value)
        return self.through(value, value, value)

    def map(self, linear: Any) -> Jet:
        """Apply a linear operation, such as a weighted sum, to the value and every derivative."""
        return Jet(
            linear(self.value),
            {name: linear(entry) for name, entry in self.grad.items()},
            {names: linear(entry) for names, entry in self.hess.items()},
        )

    def through(self, value: Any, first: Any, second: Any) -> Jet:
        """Return f(self) by the chain rule, given f, f' and f'' at its value."""
        if not self.hess and len(self.grad) == 1 and next(iter(self.grad.values())) is ONE:
            (name,) = self.grad
            return Jet(value, {name: first}, {(name, name): second})
        return chain(Jet(value, {"": first}, {("", ""): second}), {"": self})

    def log(self) -> Jet:
        """Return log f, whose derivatives are f_a / f and f_ab / f - f_a f_b / f²."""
        ratios = self.map(lambda entry: entry / self.value)
        ratios.value = np.log(self.value)
        for a, first in ratios.grad.items():
            for b, second in ratios.grad.items():
                if a <= b:
                    _add(ratios.hess, (a, b), -first * second)
        return ratios

    def second(self, a: str, b: str) -> Any:
        """Return the second derivative in the variables `a` and `b`, or 0 if none is stored."""
        return self.hess.get(pair(a, b), 0.0)


def pair(a: str, b: str) -> tuple[str, str]:
    """Return two names in sorted order, which is the key of their second derivative."""
    return (a, b) if a <= b else (b, a)


def _add(entries: dict[Any, Any], key: Any, entry: Any) -> None:
    """Add `entry` to `entries[key]`, or store it there if the key is new."""
    entries[key] = entries[key] + entry if key in entries else entry


def chain(outer: Jet, inner: dict[str, Jet]) -> Jet:
    """Apply the chain rule to second order, with `inner` functions for variables of `outer`.

    Variables that `inner` does not name stay as they are. Small fits spend much of their time here,
    so it calls no helpers and skips factors of 1.
    """
    grad: dict[str, Any] = {}
    hess: dict[tuple[str, str], Any] = {}
    slopes = {}
    for name, first in outer.grad.items():
        function = inner.get(name)
        slopes[name] = function.grad.items() if function else {name: ONE}.items()
        for a, slope in slopes[name]:
            entry = first if slope is ONE else first * slope
            grad[a] = grad[a] + entry if a in grad else entry
        if function is None:
            continue
        for key, curve in function.hess.items():
            hess[key] = hess[key] + first * curve if key in hess else first * curve
    for (u, v), second in outer.hess.items():
        for a, slope in slopes[u]:
            partial = second if slope is ONE else second * slope
            for b, other in slopes[v]:
                if u != v or a <= b:
                    entry = partial if other is ONE else partial * other
                    key = (a, b) if a <= b else (b, a)
                    if u != v and a == b:  # The pair (u, v) also stands for (v, u).
                        entry = entry + entry
                    hess[key] = hess[key] + entry if key in hess else entry
    return Jet(outer.value, grad, hess)


def where(chosen: Array, first: Jet, second: Jet) -> Jet:
    """The rows of `first` where `chosen` is set, and those of `second` elsewhere."""

    def merged(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
        """Choose each derivative from `a` in the chosen rows and from `b` in the others."""
        return {key: np.where(chosen, a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}

    value = np.where(chosen, first.value, second.value)
    return Jet(value, merged(first.grad, second.grad), merged(first.hess, second.hess))


def gathered(parts: list[tuple[Array, Jet]], size: int) -> Jet:
    """Join jets, each of which is given with the positions of its rows. Other rows are 0."""
    zeros = functools.partial(np.zeros, size)
    whole = Jet(zeros(), defaultdict(zeros), defaultdict(zeros))
    for rows, part in parts:
        whole.value[rows] = part.value
        for name, first in part.grad.items():
            whole.grad[name][rows] = first
        for names, second in part.hess.items():
            whole.hess[names][rows] = second
    return Jet(whole.value, dict(whole.grad), dict(whole.hess))


def proportional(risk: Array, eta: str, baseline: Array, name: str) -> Jet:
    """H = Λ e^η in the variables η and Λ, given `risk` = e^η."""
    value = risk * baseline
    return Jet(value, {eta: value, name: risk}, {(eta, eta): value, pair(eta, name): risk})


def log_failure(cumhaz: Jet) -> Jet:
    """log(1 - exp(-u)), the log probability of a failure within the cumulative hazard u."""
    minus = -cumhaz.value
    probability = -np.expm1(minus)
    odds = np.exp(minus) / probability
    return cumhaz.through(np.log(probability), odds, -odds / probability)
