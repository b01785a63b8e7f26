"""The nonparametric baseline."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.baselines.base import Baseline


class StepBaseline(Baseline):
    """It has no coefficients: its jumps are maximised out, as Breslow's are."""

    units = np.zeros(0)
    extrapolates, is_step = False, True

    def __init__(self, choice: str, times: Array) -> None:
        self.choice, self.upper = choice, float(times[-1])

    def values(self, times: Array) -> Array:
        return np.zeros((0, len(times)))

    def slopes(self, times: Array) -> Array:
        raise ValueError("baseline='step' has no hazard. For one, fit a spline.")

    def contains(self, other: Baseline) -> bool:
        return other.is_step

    def describe(self) -> str:
        return "step function"
