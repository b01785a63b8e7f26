"""What a likelihood needs to know about a baseline."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize

from csreg._common import Array


@dataclass(frozen=True)
class Shape:
    """A shape k, as ``unit * k`` on the inner scale, where it has a `start` and a `lower` bound.

    The inner coefficient is the user's times exp(`growth` k). `at_bound` says what that bound
    means.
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
    shape : Shape or None
        The parameter that the functions depend on, in a `ShapedBaseline`.
    """

    choice: Any
    units: Array
    lower = 0.0
    upper: float
    extrapolates = True
    is_step = False
    shape: Shape | None = None

    @property
    def landmarks(self) -> list[float]:
        """The times that it was fixed on, as far as it needs them again. The last is `upper`."""
        return [self.upper]

    @property
    def is_power(self) -> bool:
        """Whether Λ is a t^k, where k is the shape, or 1 if there is none."""
        return False

    @property
    def size(self) -> int:
        return len(self.units)

    @abstractmethod
    def values(self, times: Array) -> Array:
        """I_j(t), with a row for each j and a column for each finite time from 0 up."""

    @abstractmethod
    def slopes(self, times: Array) -> Array:
        """The derivatives of `values` in t."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for the summary."""

    def lacks(self, request: str) -> str:
        """The option to name when a request, such as "test_fit" or "em", does not cover this."""
        return ""

    def differences(self) -> Array:
        """The matrix D of the roughness penalty κ/2 ‖D a‖². It has no rows if there is none."""
        return np.zeros((0, self.size))

    def log_hazard_differences(self) -> tuple[Array, Array]:
        """The D and w of the smooth penalty κ/2 ‖D log(a / w)‖². D has no rows if there is none."""
        return np.zeros((0, self.size)), np.ones(self.size)

    def misses(self, onset: float) -> bool:
        """Whether the functions cannot stay at 0 until this time and then climb, but should."""
        return False

    def grid(self) -> Array:
        """Times fine enough to compare two sets of functions on."""
        return np.linspace(0, self.upper, 401)

    def contains(self, other: Baseline) -> bool:
        """Whether each of the other's functions is a non-negative sum of these."""
        if other.shape or other.is_step:
            return False
        grid = np.union1d(self.grid(), other.grid())
        grid = grid[grid <= min(self.upper, other.upper)]
        basis = self.values(grid).T
        return all(
            optimize.nnls(basis, function, maxiter=100 * len(grid))[1]
            <= 1e-6 * np.linalg.norm(function)
            for function in other.values(grid)
        )

    @cached_property
    def identity_weights(self) -> Array:
        """The w ≥ 0 with t = Σ w_j I_j(t), or an empty array if there is none."""
        grid = self.grid()
        values = self.values(grid).T
        weights = np.linalg.lstsq(values, grid, rcond=None)[0]
        weights[weights < 1e-11 * self.upper] = 0
        return weights if np.abs(values @ weights - grid).max() < 1e-8 * self.upper else np.zeros(0)
