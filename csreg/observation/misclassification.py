"""A test that errs, with a known sensitivity and specificity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.distribution.component import Component
from csreg.sample import Sample


class Misclassification(NamedTuple):
    """P(what the test says) = `floor` + `gain` · P(it is so), where it says `positive` or not.

    The floor is the rate of false results of that kind, and the gain sensitivity + specificity - 1.
    An unknown status has a floor of 1 and no gain.
    """

    positive: Array
    floor: Array
    gain: Array

    @classmethod
    def of(cls, sample: Sample, rows: Array) -> Misclassification | None:
        """Return the error rates of these rows, by event and row, or None for a perfect test."""
        if sample.sensitivity is None or sample.specificity is None:
            return None
        sensitivity, specificity = sample.sensitivity[rows].T, sample.specificity[rows].T
        positive = np.isfinite(sample.right[rows].T)
        known = positive | np.isfinite(sample.left[rows].T)
        floor = np.where(known, 1 - np.where(positive, specificity, sensitivity), 1)
        return cls(positive, floor, np.where(known, sensitivity + specificity - 1, 0.0))

    def event(self, j: int | tuple[slice, None]) -> Misclassification:
        """Return the error rates of event `j` alone."""
        return Misclassification(*(entry[j] for entry in self))

    def chance(self, cumhaz: Array) -> tuple[Array, Array]:
        """Return the probability of the test's result at this -log S, and its slope in -log S.

        The second derivative is minus the slope.
        """
        survival = np.exp(-cumhaz)
        chance = self.floor + self.gain * np.where(self.positive, -np.expm1(-cumhaz), survival)
        return chance, np.where(self.positive, self.gain, -self.gain) * survival

    def log(self, cumhaz: Jet) -> Jet:
        """Return the log probability of the test's result, with derivatives, from -log S."""
        # A negative test with sensitivity 1 gives log S, which must not underflow.
        true_negative = (self.floor == 0) & ~self.positive
        chance, slope = self.chance(np.where(true_negative, 0, cumhaz.value))
        ratio = slope / chance
        value = np.log(chance) - np.where(true_negative, cumhaz.value, 0)
        return cumhaz.through(value, ratio, -ratio * (1 + ratio))


def apparent(cumhaz: Array, sample: Sample) -> Array:
    """-log P(a negative test), from the true -log S of each row and event."""
    if sample.sensitivity is None or sample.specificity is None:
        return cumhaz
    gain = sample.sensitivity + sample.specificity - 1
    with np.errstate(divide="ignore"):
        return np.maximum(-np.logaddexp(np.log1p(-sample.sensitivity), np.log(gain) - cumhaz), 0)


class ImperfectTest(Component):
    """It has no parameters. Its option holds the rates in words, and the sample their values."""

    switch = "test"

    def lacks(self, request: str) -> str:
        """Return the options that rule out EM or a step baseline if either is asked, or else ""."""
        return "sensitivity or specificity" if request in ("em", "step") else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's lines for the test's sensitivity and specificity."""
        return dict(zip(("Sensitivity", "Specificity"), self.specification.option("test")))
