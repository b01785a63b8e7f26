"""The nonparametric baseline."""

from __future__ import annotations

import numpy as np

from csreg._common import TIED, Array
from csreg.baselines.base import Baseline
from csreg.baselines.step_values import StepIndex
from csreg.derivatives.row_blocks import Index

_NOT_COVERED = (
    "cure",
    "test_fit",
    "test_proportional",
    "em",
    "bfgs",
    "smoothing",
    "time_ratios",
    "curve_errors",
    "every_model",
    "transformations",
)
_MOST_DRAWN = 1000  # Past this many jumps, a figure shows only some of them.


class StepBaseline(Baseline):
    """A step function without coefficients: its jumps are maximised out, as Breslow's are."""

    units = np.zeros(0)
    extrapolates = False
    is_step = True
    drawstyle = "steps-post"
    band_step = "post"

    def __init__(self, choice: str, times: Array) -> None:
        self.choice = choice
        self.upper = float(times[-1])

    def values(self, times: Array) -> Array:
        """Return an array without rows, because a step baseline has no basis functions."""
        return np.zeros((0, len(times)))

    def slopes(self, times: Array) -> Array:
        """Raise a ValueError, because a step function has no hazard."""
        raise ValueError("baseline='step' has no hazard. For one, fit a spline.")

    def index(
        self, columns: Array, curve: int, size: int, times: Array, slopes: bool, with_mass: bool
    ) -> Index:
        """Return a curve's cumulative hazard at the times, to be read from a point's jumps."""
        if slopes:  # This ends in the refusal above.
            return super().index(columns, curve, size, times, slopes, with_mass)
        return StepIndex(np.zeros(0), columns, curve=curve, times=times, size=size)

    def lacks(self, request: str) -> str:
        """Return "baseline='step'" if it does not support the requested feature, or else ""."""
        return "baseline='step'" if request in _NOT_COVERED else ""

    def plot_times(self, point: Array, size: int, start: float, end: float) -> Array:
        """Return `start`, `end` and the times of the jumps, thinned if there are very many."""
        _, times, _ = StepIndex.read(point, size)
        times = np.unique(times[times > start])
        return np.unique(np.r_[start, times[:: 1 + len(times) // _MOST_DRAWN], end])

    def jumps_of(self, points: list[Array], size: int) -> list[Array]:
        """Return the table of jumps that each fitted point holds after its `size` parameters."""
        return [point[size:] for point in points]

    def follow_up_ends(self, point: Array, size: int) -> tuple[Array, Array]:
        """Return the curves whose data end early, and the time from which each is unknown."""
        curves, times, jumps = StepIndex.read(point, size)
        return curves[np.isnan(jumps)], times[np.isnan(jumps)]

    def collapses(self, point: Array, size: int) -> tuple[Array, Array]:
        """Return the curves and times at which survival falls to 0 although others enter later."""
        curves, times = StepIndex.collapses(point, size)
        return curves, times

    def exact_start(self, times: Array) -> Array:
        """An exact time has the probability of its jump, so its interval starts just before it."""
        return times * (1 - 2 * TIED)

    def crossing_times(self, found: Array) -> Array:
        """Move times found by a search onto the jumps that they stand for.

        A search ends at the earliest time that counts as tied with a jump, which is just before it.
        """
        return found * (1 + TIED)

    def uncounted_curves(self, curves: int) -> int:
        """Return `curves`, because no curve's jumps are counted as parameters."""
        return curves

    def notes(self) -> list[str]:
        """Return the summary's note on how the errors, AIC and BIC treat the jumps."""
        return [
            "The baseline's jumps are profiled out, and the errors allow for them. AIC and BIC "
            "count the effects alone."
        ]

    def contains(self, other: Baseline) -> bool:
        """Whether the other baseline counts as nested in this one: only a step function does."""
        return other.is_step

    def describe(self) -> str:
        """Return the baseline's name for the summary."""
        return "step function"
