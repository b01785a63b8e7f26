"""Linear predictors. A model has one for the event, and may have others, as for death."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.derivatives.row_blocks import Index
from csreg.parameters.table import Parameter, Role
from csreg.sample import Covariates


def centring(exog: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean and standard deviation of each column."""
    share = weights / weights.sum()
    centre = share @ exog
    return centre, np.sqrt([share @ (column - mean) ** 2 for column, mean in zip(exog.T, centre)])


@dataclass(frozen=True)
class Predictor:
    """x'β for one named design. On the inner scale x is centred, and divided by its spread."""

    name: str
    centre: Array
    spread: Array

    @property
    def origin(self) -> Array:
        """The point where every covariate is 0, after centring and scaling."""
        return -self.centre / self.spread

    def standardised(self, rows: Covariates) -> Array:
        """Return the centred and scaled covariates, with a row for each column of the design."""
        exog = np.ascontiguousarray(rows.exog_of(self.name).T)
        return (exog - self.centre[:, None]) / self.spread[:, None]

    def index(self, rows: Covariates, positions: Array, offset: Array | None = None) -> Index:
        """Return the rows' linear predictor as a function of the parameters at `positions`."""
        return Index(self.standardised(rows), positions, offset=offset)

    def parameters(self, name: str, role: Role, curve: int | None = None) -> list[Parameter]:
        """An effect for each column."""
        return [
            Parameter(name, role, curve, column, unit=spread, predictor=self.name)
            for column, spread in enumerate(self.spread)
        ]


@dataclass(frozen=True)
class Measure:
    """What effects are called. Without the short name of a `ratio`, exp(coef) means nothing.

    `method` is how their limits are best found when the model is trusted. `condition` says what
    else is held fixed in the comparison.
    """

    name: str
    ratio: str = ""
    method: str = "wald"
    condition: str = ""


@dataclass(frozen=True)
class EffectGroup:
    """The effects of one predictor on one outcome, which make one table of the summary.

    Attributes
    ----------
    positions : ndarray
        Those of the effects among the parameters, one for each column of the design.
    events : tuple of int or None
        The events that the effects act on, or None for all of them.
    outcome : str
        What they act on in words, if that is not the time to those events.
    counts_deaths : bool
        Whether the table's counts of events are those of deaths.
    status : bool or None
        Whether it counts only those seen with the event or only the others, or None for everyone.
    is_seen : bool
        Whether the outcome can be seen and counted, which a cure cannot.
    """

    predictor: Predictor
    positions: Array
    measure: Measure
    events: tuple[int, ...] | None = None
    outcome: str = ""
    counts_deaths: bool = False
    status: bool | None = None
    is_seen: bool = True
