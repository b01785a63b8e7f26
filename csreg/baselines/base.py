"""What a baseline does for a likelihood, a prediction and a report."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from csreg._common import Array
from csreg._least_squares import nnls
from csreg.derivatives.row_blocks import Index


@dataclass(frozen=True)
class Shape:
    """A shape k, as ``unit * k`` on the inner scale, where it has a `start` and a `lower` bound.

    The inner coefficient is the user's times exp(`growth` k). `at_bound` is the note for a fit
    that ends on the lower bound.
    """

    start: float
    unit: float
    growth: float
    lower: float = -np.inf
    at_bound: str = ""


class Baseline(ABC):
    """Λ(t) = Σ a_j I_j(t), where each I_j increases from 0 and is 1 at `upper`.

    Attributes
    ----------
    choice
        The `baseline=` argument that gives exactly these functions.
    units : ndarray
        The user's j-th function is ``units[j] * I_j``.
    lower, upper : float
        The range of times that the functions are fitted on.
    extrapolates : bool
        Whether they also mean something outside that range.
    can_level_off : bool
        Whether an extrapolated Λ can have a finite limit.
    shape : Shape or None
        The parameter that the functions depend on, in a `ShapeParameterBaseline`.
    drawstyle, band_step
        How matplotlib joins the points of a curve, and those of its band.
    overflow_advice : str
        What to try, besides centring the covariates, if the coefficients overflow.
    """

    choice: Any
    units: Array
    lower = 0.0
    upper: float
    extrapolates = True
    can_level_off = False
    is_step = False
    shape: Shape | None = None
    drawstyle = "default"
    band_step: str | None = None
    overflow_advice = ""

    @property
    def landmarks(self) -> list[float]:
        """The times needed to rebuild this baseline after saving. The last is `upper`."""
        return [self.upper]

    @property
    def implies(self) -> Mapping[str, Any]:
        """The model's options that come with this baseline, such as a law's link."""
        return {}

    @property
    def is_power(self) -> bool:
        """Whether Λ is a t^k, where k is the shape, or 1 if there is none."""
        return False

    @property
    def knots(self) -> tuple[float, ...]:
        """The times at which the functions pass from one smooth piece to the next."""
        return ()

    @property
    def rises_everywhere(self) -> bool:
        """Whether Λ is sure to be able to rise at every time from 0 to `upper`."""
        return self.lower == 0

    @property
    def size(self) -> int:
        """The number of the baseline's coefficients, one for each basis function."""
        return len(self.units)

    @abstractmethod
    def values(self, times: Array) -> Array:
        """Return the basis functions, with a row for each and a column for each finite t ≥ 0."""

    @abstractmethod
    def slopes(self, times: Array) -> Array:
        """Return the basis functions' derivatives in time, with a row for each function."""

    @abstractmethod
    def describe(self) -> str:
        """Return a few words that name the baseline in the summary."""

    def describe_coefficients(self) -> str:
        """Return the title of the summary's table of a parametric baseline."""
        if self.is_power or self.shape:
            return "Rate of the baseline at x = 0, per unit of time"
        return "Multiples of the baseline's functions at x = 0"

    def as_scale(self, params: Array) -> tuple[float, Array] | None:
        """The time scale that is shown in place of a curve's coefficient, or None if none is.

        `params` are the curve's coefficient and shape on the user's scale. With the scale comes
        the gradient of its logarithm in them.
        """
        return None

    def lacks(self, request: str) -> str:
        """The option to name if a request does not cover this baseline, or else "".

        The requests are "test_fit", "test_proportional", "em", "bfgs", "smoothing", "time_ratios",
        "curve_errors" (errors and limits of curves without a bootstrap) and "every_model".
        """
        if request == "cure" and (self.can_level_off or not self.extrapolates):
            return "a spline baseline" if self.knots else f"baseline={self.choice!r}"
        if request == "time_ratios" and not self.is_power:
            return f"baseline={self.choice!r}"
        return ""

    def basis(self, times: Array, slopes: bool = False, with_mass: bool = False) -> Array:
        """Return the basis functions, or their slopes, with a column for each time.

        With `with_mass`, a first row multiplies the cumulative hazard at time zero. It is 1 from
        time 0 on, and 0 for a slope or at -inf, which stands for before time zero.
        """
        from_zero = np.maximum(times, 0)
        values = self.slopes(from_zero) if slopes else self.values(from_zero)
        if not with_mass:
            return values
        mass_row = np.zeros(len(times), bool) if slopes else times >= 0
        return np.vstack([mass_row, values])

    def index(
        self, columns: Array, curve: int, size: int, times: Array, slopes: bool, with_mass: bool
    ) -> Index:
        """Return a curve's cumulative hazard, or with `slopes` its hazard, in the parameters.

        `columns` are the positions of the curve's own parameters among the model's `size`.
        """
        return Index(self.basis(times, slopes, with_mass), columns)

    def without_added_knots(self, asked: Any, times: Array, nobs: float) -> Baseline:
        """This baseline without the knots that a late start or a penalty added to those `asked`."""
        return self

    def with_added_knots(self, asked: Any, add: Callable[[Any], Baseline]) -> Baseline:
        """This baseline after `add`, if it has knots and the user left them to the default."""
        return self

    def late_start_knots(self, asked: Any, onset: float) -> tuple[float, ...]:
        """The knots that the default rule added because failures begin only at `onset`."""
        return ()

    def differences(self) -> Array:
        """The matrix D of the roughness penalty κ/2 ‖D a‖². It has no rows if there is none."""
        return np.zeros((0, self.size))

    def log_hazard_differences(self) -> tuple[Array, Array]:
        """The D and w of the smooth penalty κ/2 ‖D log(a / w)‖². D has no rows if there is none."""
        return np.zeros((0, self.size)), np.ones(self.size)

    def lacks_knot_near(self, onset: float) -> bool:
        """Whether the functions cannot stay at 0 until this time and then climb, but should."""
        return False

    def grid(self) -> Array:
        """Times fine enough to compare two sets of functions on."""
        return np.linspace(0, self.upper, 401)

    def typical_times(self) -> list[float]:
        """A few times that lie where the data are."""
        return list(self.knots) or self.landmarks[:1]

    def plot_times(self, point: Array, size: int, start: float, end: float) -> Array:
        """The times at which to draw the curves of a fitted point, which has `size` parameters."""
        return np.linspace(start, end, 150)

    def jumps_of(self, points: list[Array], size: int) -> list[Array] | None:
        """The jumps that each fitted point holds after its parameters, or None if Λ has none."""
        return None

    def follow_up_ends(self, point: Array, size: int) -> tuple[Array, Array]:
        """The curves that end before `upper`, and the first time at which each is unknown."""
        return np.zeros(0), np.zeros(0)

    def collapses(self, point: Array, size: int) -> tuple[Array, Array]:
        """The curves and times at which survival falls to 0 although others enter later."""
        return np.zeros(0), np.zeros(0)

    def exact_start(self, times: Array) -> Array:
        """The start of the interval that a failure at exactly each of these times stands for."""
        return times

    def crossing_times(self, found: Array) -> Array:
        """The times at which curves reach a level, from those that a search has `found`."""
        return found

    def singular_hazard(self, times: Array) -> Array:
        """Which times have a hazard that is not continuous in the parameters."""
        return np.zeros(len(times), bool)

    def plateau_shapes(self, shapes: Array) -> Array:
        """Those of the shapes at these positions whose curve levels off if they are negative."""
        return shapes if self.can_level_off else shapes[:0]

    def uncounted_curves(self, curves: int) -> int:
        """How many of a model's curves have jumps that the count of parameters leaves out."""
        return 0

    def notes(self) -> list[str]:
        """Sentences for the summary."""
        return []

    def contains(self, other: Baseline) -> bool:
        """Whether each of the other's functions is a non-negative sum of these."""
        if other.shape or other.is_step:
            return False
        grid = np.union1d(self.grid(), other.grid())
        grid = grid[grid <= min(self.upper, other.upper)]
        basis = self.values(grid).T
        return all(
            nnls(basis, function, maxiter=100 * len(grid))[1] <= 1e-6 * np.linalg.norm(function)
            for function in other.values(grid)
        )

    @cached_property
    def identity_weights(self) -> Array:
        """Return the w ≥ 0 with t = Σ w_j I_j(t), or an empty array if there is none.

        These coefficients give a constant hazard of 1. They are found by least squares on a grid.
        """
        grid = self.grid()
        values = self.values(grid).T
        weights = np.linalg.lstsq(values, grid, rcond=None)[0]
        weights[weights < 1e-11 * self.upper] = 0
        return weights if np.abs(values @ weights - grid).max() < 1e-8 * self.upper else np.zeros(0)
