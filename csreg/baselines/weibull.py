"""The Weibull baseline."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.baselines.base import Baseline, Shape
from csreg.baselines.shape_parameter import Logs, ShapeParameterBaseline


class Weibull(ShapeParameterBaseline):
    """f = (t / middle)^k."""

    formula = "a t^k"
    units = np.ones(1)
    is_power = True

    @cached_property
    def shape(self) -> Shape:  # type: ignore[override]
        """Describe the shape k, with a start taken from the spread of the log times."""
        # log T has a standard deviation of 1.28 / k, and the visits usually span it.
        start = float(np.clip(2 / np.log(self.late / self.early), 0.1, 1e4))
        note = "failures do not grow more common with time. Check the times"
        return Shape(start, 1.0, float(np.log(self.middle)), 0.0, note)

    def describe_coefficients(self) -> str:
        """Return the title of the summary's table, which shows the scale."""
        return "Scale b of the baseline (t / b)^k at x = 0"

    def as_scale(self, params: Array) -> tuple[float, Array]:
        """Return b = a^(-1/k), for which a t^k = (t / b)^k, and the gradient of log b in (a, k)."""
        a, k = params
        return a ** (-1 / k), np.array([-1 / (a * k), np.log(a) / k**2])

    def contains(self, other: Baseline) -> bool:
        """Whether the other baseline is a power of the time too."""
        return other.is_power

    def singular_hazard(self, times: Array) -> Array:
        """The hazard at time 0 jumps from infinity to 0 as the shape passes 1."""
        return times == 0

    def log_value(self, times: Array, shape: float) -> Logs:
        """Return the log of the cumulative hazard f, and its two derivatives in the shape."""
        u = np.log(times / self.middle)
        return shape * u, u, 0.0

    def log_slope(self, times: Array, shape: float) -> Logs:
        """Return the log of the hazard ∂f/∂t, and its two derivatives in the shape."""
        # At a shape of 0 the hazard is 0, and its derivatives are their limits from above.
        k = np.float64(max(shape, 1e-9))
        ratio = times / self.middle
        return (
            np.log(k / self.middle) + special.xlogy(k - 1, ratio),
            1 / k + np.log(ratio),
            -1 / k**2,
        )
