"""A test that errs: P(positive) = sensitivity · F + (1 - specificity) · S."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, pair
from csreg.distribution.component import Component
from csreg.distribution.starts import Direction
from csreg.distribution.transformations import Inputs
from csreg.sample import RATES, Sample

_LARGEST_LOG = 100.0  # No likelihood that matters has an S whose log is below minus this.


def rate_name(event: int, rate: str) -> str:
    """Return the name of the input that holds an event's sensitivity or specificity."""
    return f"{rate}{event}"


@dataclass(frozen=True)
class Misclassification:
    """What a test says of some rows, and how often it is right.

    Attributes
    ----------
    sign : ndarray
        By event and row: 1 for a positive result, -1 for a negative one, and 0 for none.
    rates : ndarray
        The sensitivities and the specificities, each in that shape.
    estimated : dict
        For each input that is an estimated rate, its place in `RATES` and its event.
    """

    sign: Array
    rates: Array
    estimated: dict[str, tuple[int, int]]

    @classmethod
    def of(cls, sample: Sample, rows: Array) -> Misclassification | None:
        """Return the results and the rates of these rows, or None for a perfect test."""
        if sample.sensitivity is None or sample.specificity is None:
            return None
        sign = np.where(np.isfinite(sample.right[rows]), 1.0, -1.0 * np.isfinite(sample.left[rows]))
        return cls(sign.T, np.array([sample.sensitivity[rows].T, sample.specificity[rows].T]), {})

    def at(self, inputs: Inputs) -> Misclassification:
        """Return the same results, with any rates that `inputs` hold."""
        places = [(k, j) for k in range(len(RATES)) for j in range(len(self.sign))]
        estimated = {name: (k, j) for k, j in places if (name := rate_name(j, RATES[k])) in inputs}
        if not estimated:
            return self
        rates = self.rates.copy()
        for name, place in estimated.items():
            rates[place] = np.minimum(inputs[name], 1)  # Rounding can take it just past its bound.
        return replace(self, rates=rates, estimated=estimated)

    def event(self, j: int | tuple[slice, None]) -> Misclassification:
        """Return the results and the rates of event `j` alone."""
        estimated = {name: place for name, place in self.estimated.items() if place[1] == j}
        return Misclassification(self.sign[j], np.array([own[j] for own in self.rates]), estimated)

    @cached_property
    def floor(self) -> Array:
        """Each result's least chance: the rate of false results of its kind, or 1 for none."""
        return 1 - np.where(self.sign > 0, self.rates[1], -self.sign * self.rates[0])

    @cached_property
    def _gain(self) -> Array:
        """What the chance gains if the result is true: sensitivity + specificity - 1."""
        return np.abs(self.sign) * (self.rates[0] + self.rates[1] - 1)

    def chance(self, cumhaz: Array) -> tuple[Array, Array]:
        """Return the probability of the test's result at this -log S, and its slope in -log S.

        The second derivative is minus the slope.
        """
        survival = np.exp(-cumhaz)
        chance = self.floor + self._gain * np.where(self.sign > 0, -np.expm1(-cumhaz), survival)
        return chance, self.sign * self._gain * survival

    def log(self, cumhaz: Jet) -> Jet:
        """Return the log probability of the test's result, with derivatives, from -log S."""
        # A negative test with sensitivity 1 gives log S, which must not underflow. So its chance,
        # and every derivative of that, is divided by S.
        divided = np.where((self.floor == 0) & (self.sign < 0), cumhaz.value, 0)
        value, slope = self.chance(cumhaz.value - divided)
        chance = Jet(value, {"u": slope}, {("u", "u"): -slope})
        for name, (k, _) in self.estimated.items():
            survival = np.exp(divided - cumhaz.value)
            failure = -np.expm1(-cumhaz.value) * np.exp(np.minimum(divided, _LARGEST_LOG))
            chance.grad[name] = self.sign * (failure, -survival)[k]
            chance.hess[pair(name, "u")] = self.sign * survival
        log = chance.log()
        log.value = log.value - divided
        return chain(log, {"u": cumhaz})


def apparent(cumhaz: Array, sample: Sample) -> Array:
    """-log P(a negative test), from the true -log S of each row and event."""
    if sample.sensitivity is None or sample.specificity is None:
        return cumhaz
    gain = sample.sensitivity + sample.specificity - 1
    with np.errstate(divide="ignore"):
        return np.maximum(-np.logaddexp(np.log1p(-sample.sensitivity), np.log(gain) - cumhaz), 0)


class ImperfectTest(Component):
    """Its option holds the rates in words, and the sample the values of those that are known."""

    switch = "test"

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the shapes, since false results can explain the rows that a steep curve misses."""
        return [Direction(j) for j in self.specification.table.shapes[: control.MOST_GROUPS]]

    def lacks(self, request: str) -> str:
        """Return the options that rule out EM or a step baseline if either is asked, or else ""."""
        return "sensitivity or specificity" if request in ("em", "step") else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's lines for the test's sensitivity and specificity."""
        return dict(zip(("Sensitivity", "Specificity"), self.specification.option("test")))
