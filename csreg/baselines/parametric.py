"""Baselines made of a few known functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from csreg._common import MAX_KNOTS, Array
from csreg.baselines.base import Baseline

Function = Callable[[Array], Array]

# name: (formula, functions, their derivatives)
FIXED: dict[str, tuple[str, list[Function], list[Function]]] = {
    "linear": ("a t", [np.positive], [np.ones_like]),
    "exponential": ("a t", [np.positive], [np.ones_like]),
    "quadratic": ("a0 t + a1 t^2", [np.positive, np.square], [np.ones_like, lambda t: 2 * t]),
    "log": ("a log(1 + t)", [np.log1p], [lambda t: 1 / (1 + t)]),
}


class Basis:
    """A baseline cumulative hazard ``a_0 f(t) + a_1 g(t) + ...`` with every ``a_j >= 0``.

    Parameters
    ----------
    functions : sequence of callable
        Each maps an array of times to an array, is 0 at 0, and increases. Hazards use their
        numerical derivatives.

    Examples
    --------
    >>> csreg.Basis([np.sqrt, np.log1p])
    Basis([sqrt, log1p])
    """

    def __init__(self, functions: Iterable[Function]) -> None:
        self.functions = tuple(functions) if isinstance(functions, Iterable) else ()
        if not 0 < len(self.functions) <= MAX_KNOTS or not all(map(callable, self.functions)):
            raise ValueError(
                f"Basis takes a list of 1 to {MAX_KNOTS} functions, such as Basis([np.sqrt])."
            )
        for j, start in enumerate(_evaluate(self.functions, np.zeros(2))[:, 0]):
            if not abs(start) < 1e-14:
                raise ValueError(
                    f"Basis function {j} ({_name(self.functions[j])}) must be 0 at 0, but is "
                    f"{start:g}. Subtract its value at 0, or choose another function."
                )

    def __repr__(self) -> str:
        return f"Basis([{', '.join(map(_name, self.functions))}])"


def _name(function: Function) -> str:
    """Return a function's name, or that of its type if it has none."""
    return getattr(function, "__name__", type(function).__name__)


def _evaluate(functions: Iterable[Function], times: Array) -> Array:
    """Return each function's values at the times as a row, even if it takes only scalars."""
    if times.shape == (1,):  # NumPy may let a function of one number take these, with a warning
        return _evaluate(functions, np.repeat(times, 2))[:, :1]
    rows = []
    with np.errstate(all="ignore"):
        for function in functions:
            try:
                row = function(times.copy())
            except (TypeError, ValueError):  # it takes one number at a time, as math.sqrt does
                row = np.vectorize(function, otypes=[float])(times)
            rows.append(np.broadcast_to(row, times.shape))
    return np.array(rows, dtype=float)


class FunctionBaseline(Baseline):
    """The user's functions, scaled to be 1 at the largest time."""

    rises_everywhere = False

    def __init__(self, choice: Basis, upper: float) -> None:
        self.choice = choice
        self.upper = upper
        grid = np.union1d(self.grid(), upper * np.geomspace(1e-6, 1, 200))
        values = _evaluate(choice.functions, grid)
        self.units = values[:, -1]
        for j, row in enumerate(values):
            rises = np.isfinite(row).all() and row[-1] > 0
            if not rises or (np.diff(row) < -1e-12 * row[-1]).any():
                raise ValueError(
                    f"Basis function {j} ({_name(choice.functions[j])}) is not finite and "
                    f"increasing from 0 to {upper:g}. A cumulative hazard needs functions that "
                    "increase: choose another."
                )

    def values(self, times: Array) -> Array:
        """Return the scaled functions, with NaN at late times where one of them has turned down."""
        values = _evaluate(self.choice.functions, times) / self.units[:, None]
        late = np.flatnonzero(times > self.upper)
        if len(late):  # past the data, a function that has turned down gives no prediction
            with np.errstate(invalid="ignore"):
                falls = (values[:, late] < 1 - 1e-12) | (
                    self.slopes(times[late]) < -1e-9 / self.upper
                )
            values[:, late[falls.any(axis=0)]] = np.nan
        return values

    def slopes(self, times: Array) -> Array:
        """Return the derivatives of the scaled functions in time, by central differences."""
        step = np.where(times > 0, 1e-5 * times, 1e-9 * self.upper)
        before, after = np.maximum(times - step, 0), times + step
        rise = _evaluate(self.choice.functions, after) - _evaluate(self.choice.functions, before)
        return rise / (after - before) / self.units[:, None]

    def describe(self) -> str:
        """Return the names of the user's functions for the summary, as in "Basis([sqrt])"."""
        return repr(self.choice)


class FixedBaseline(Baseline):
    """The linear, quadratic or logarithmic baseline."""

    def __init__(self, choice: str, times: Array) -> None:
        self.choice = choice
        self.upper = float(times[-1])
        self.units = _evaluate(FIXED[choice][1], np.array([self.upper]))[:, 0]

    @property
    def is_power(self) -> bool:
        """Whether this is the linear baseline a t, whose one function is the identity."""
        return FIXED[self.choice][1] == [np.positive]

    def values(self, times: Array) -> Array:
        """Return the named baseline's functions at the times, scaled to be 1 at `upper`."""
        return _evaluate(FIXED[self.choice][1], times) / self.units[:, None]

    def slopes(self, times: Array) -> Array:
        """Return the derivatives in time of the scaled functions."""
        return _evaluate(FIXED[self.choice][2], times) / self.units[:, None]

    def describe(self) -> str:
        """Return the baseline's name and formula for the summary, as in "linear, a t"."""
        return f"{self.choice}, {FIXED[self.choice][0]}"
