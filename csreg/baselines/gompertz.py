"""The Gompertz baseline."""

from __future__ import annotations

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.baselines.base import Shape
from csreg.baselines.shape_parameter import Logs, ShapeParameterBaseline, from_logs


def _log_exprel(z: Array) -> Logs:
    """log((e^z - 1) / z) with its derivatives. Near 0 these cancel, and their series are used."""
    size = np.abs(z)
    square = z * z
    tail = np.exp(-size)
    rest = -np.expm1(-size)  # This is 1 - tail, without cancellation.
    first = 0.5 + np.sign(z) * (1 / rest - 1 / size - 0.5)
    second = 1 / square - tail / rest**2
    near = size < 0.1
    return (
        np.maximum(z, 0) + np.log(special.exprel(-size)),
        np.where(near, 0.5 + z * (1 / 12 - square * (1 / 720 - square / 30240)), first),
        np.where(near, 1 / 12 - square * (1 / 240 - square * (1 / 6048 - square / 172800)), second),
    )


class Gompertz(ShapeParameterBaseline):
    """∂f/∂t = e^{k (t - middle)} / s, for s the spread of the times. The inner shape is k s."""

    can_level_off = True
    formula = "a (exp(k t) - 1) / k"

    def __init__(self, choice: str, times: Array) -> None:
        super().__init__(choice, times)
        self._spread = (self.late - self.early) / 2
        self.units = np.array([self._spread])
        # Times that start far from 0 need a hazard that rises.
        start = 1.0 if self.middle > 3 * self._spread else 0.0
        self.shape = Shape(start, self._spread, self.middle)

    def log_value(self, times: Array, shape: float) -> Logs:
        """Return the log of the cumulative hazard f, and its two derivatives in the shape."""
        return self._log_rise(0.0, times, shape)

    def _log_rise(self, starts: Array | float, ends: Array, shape: float) -> Logs:
        """The rise of f is the hazard at its start, times (e^{k u} - 1) / k for its width u."""
        u = (ends - starts) / self._spread
        start = (starts - self.middle) / self._spread
        log, first, second = _log_exprel(shape * u)
        return np.log(u) + log + shape * start, u * first + start, u * u * second

    @np.errstate(all="ignore")
    def rise(self, starts: Array, ends: Array, shape: float) -> Array:
        """Rows of the rise of f. As a difference it would be lost beside a distant origin."""
        return from_logs(*self._log_rise(starts, ends, shape))

    def log_slope(self, times: Array, shape: float) -> Logs:
        """Return the log of the hazard ∂f/∂t, and its two derivatives in the shape."""
        u = (times - self.middle) / self._spread
        return shape * u - np.log(self._spread), u, 0.0
