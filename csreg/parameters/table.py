"""What a part declares about a parameter, and the one table of all of a model's parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from csreg._common import Array

FILLED = 1e-10  # Shares that leave less than this have reached their whole.


class Role(Enum):
    """What the rest of csreg may assume about a parameter."""

    EFFECT = "β, on the event"
    DEATH_EFFECT = "γ, on the observation time"
    OTHER_EFFECT = "on anything else, such as the chance of cure"
    INTERCEPT = "of another predictor, whose effects follow it"
    VARIANCE = "of a frailty"
    MASS = "α, at time zero"
    COEFFICIENT = "a non-negative multiple of one of the baseline's functions"
    SHAPE = "one on which the baseline's functions depend"
    FORM = "one on which the link depends"
    SHARE = "one of a curve's shares, which are at least 0 and add up to at most 1"
    RATE = "a test's chance of being right, which is at most 1"
    OTHER = "nothing"


@dataclass(frozen=True)
class Parameter:
    """One row of the table. All its numbers are on the inner scale.

    Attributes
    ----------
    name : str
        It may hold {curve} for an event's or a stratum's prefix, and {column} for a covariate.
    curve, column : int or None
        The baseline and the covariate that it belongs to, if to one only.
    unit : float
        The inner value of 1 on the user's scale, before any coupling in `Component.couple`.
    reach : (float, float)
        One step changes it by at most ``reach[0] + reach[1] * abs(value)``. The default suits a
        logarithm: past a factor of e⁴, no quadratic model of the likelihood holds.
    predictor : str
        The one whose design has that `column`.
    """

    name: str
    role: Role = Role.OTHER
    curve: int | None = None
    column: int | None = None
    lower: float = -np.inf
    start: float = 0.0
    unit: float = 1.0
    reach: tuple[float, float] = (4.0, 0.0)
    predictor: str = "event"


class Table:
    """The parameters in the order of `params`, with their positions by role.

    A *curve* is one baseline: that of a stratum, or of an event. Its *heights* are the parameters
    that α + Λ is proportional to.

    Attributes
    ----------
    beta, gamma, regression, variance, masses, shapes, forms, rates : ndarray
        Positions, which are empty where the model has no such parameter. `regression` is all
        effects.
    effects, coefs, heights, baselines : list of ndarray
        For each curve: its β; its coefficients; its α and those; and its heights and any shape.
    wholes : list of ndarray
        The sets of positions whose sum is at most 1: each curve's shares, and each rate alone.
    is_height : ndarray
        A mask of all the heights.
    lower, start, unit, reach : ndarray
        Those of each `Parameter`.
    """

    def __init__(self, parameters: list[Parameter], curves: int) -> None:
        self.parameters, self.size = parameters, len(parameters)
        # Each parameter's bound, starting value, scale factor and largest step of the solver.
        self.lower, self.start, self.unit, self.reach = (
            np.array([getattr(parameter, key) for parameter in parameters], dtype=float)
            for key in ("lower", "start", "unit", "reach")
        )
        self.reach = self.reach.reshape(-1, 2)
        self._roles = np.array([parameter.role.name for parameter in parameters], dtype=str)
        self._curves = np.array([-1 if p.curve is None else p.curve for p in parameters])
        self.beta, self.gamma = self.having(Role.EFFECT), self.having(Role.DEATH_EFFECT)
        self.variance, self.masses = self.having(Role.VARIANCE), self.having(Role.MASS)
        self.shapes, self.forms = self.having(Role.SHAPE), self.having(Role.FORM)
        self.regression = self.having(Role.EFFECT, Role.DEATH_EFFECT, Role.OTHER_EFFECT)
        self.is_height = np.zeros(self.size, dtype=bool)
        self.is_height[self.having(Role.MASS, Role.COEFFICIENT)] = True
        self.effects, self.coefs, self.heights, self.baselines = (
            [at[(self._curves[at] == curve) | (self._curves[at] < 0)] for curve in range(curves)]
            for at in (
                self.beta,
                self.having(Role.COEFFICIENT),
                np.flatnonzero(self.is_height),
                self.having(Role.MASS, Role.COEFFICIENT, Role.SHAPE),
            )
        )
        shares = self.having(Role.SHARE)
        self.wholes = [shares[self._curves[shares] == k] for k in np.unique(self._curves[shares])]
        self.rates = self.having(Role.RATE)
        self.wholes += list(self.rates[:, None])

    def filled(self, inner: Array) -> list[Array]:
        """Return the sets of shares that add up to 1, which is a bound that they have together."""
        return [own for own in self.wholes if inner[own].sum() > 1 - FILLED]

    def having(self, *roles: Role) -> Array:
        """The positions of the parameters in any of these roles."""
        return np.flatnonzero(np.logical_or.reduce([self._roles == role.name for role in roles]))

    def names(self, prefixes: list[str], columns: Callable[[str], list[str]]) -> list[str]:
        """Return the name of each parameter, with its curve's prefix and its covariate filled in.

        `prefixes` are those of the curves, and `columns` gives a predictor's column names.
        """
        return [
            own.name.format(
                curve="" if own.curve is None else prefixes[own.curve],
                column="" if own.column is None else columns(own.predictor)[own.column],
            )
            for own in self.parameters
        ]
