"""What a component tells the search for a maximum, and the search for a limit.

A likelihood with a frailty, a cure or an unseen onset can have several maxima, and its region can
be long and bent. The component knows where the others may lie, so it yields the starts.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.parameters.table import Table
from csreg.sample import Sample


@dataclass(frozen=True)
class Start:
    """Parameters from which to look for another maximum.

    Attributes
    ----------
    steered : ndarray
        The positions that are held while the others adapt. The first step would otherwise undo
        the start. Without any, a frailty variance is held so.
    loss : float
        The start is given up if the adapted fit is this much log-likelihood below the best.
    is_nearby : bool
        Whether it is the maximum that is known, but for one steered parameter.
    """

    inner: Array
    steered: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    loss: float = control.VARIANCE_LOSS
    is_nearby: bool = False


@dataclass(frozen=True)
class Search:
    """A search that has `found` one maximum, with the `held` parameters fixed.

    Attributes
    ----------
    default : ndarray
        The start of an ordinary fit, at the frailty variance of `found`.
    is_refit : bool
        Whether it began at the maximum of a similar problem, and not at the default.
    levels_off : bool
        Whether the likelihood stays positive as the hazard grows without limit.
    """

    sample: Sample
    table: Table
    found: Array
    default: Array
    held: Array
    is_refit: bool
    levels_off: bool

    def has_heights_above(self, multiple: float) -> bool:
        """Whether a free baseline coefficient is more than this multiple of its default."""
        is_high = self.found > multiple * self.default
        return bool(is_high[self.table.is_height & ~self.held].any())

    @property
    def needs_scatter(self) -> bool:
        """Whether the likelihood may be highest at large effects, in any direction.

        That is so if it levels off, and the sample is of moderate size or a baseline coefficient
        is heading for infinity. A large sample never needs it.
        """
        nobs = self.sample.nobs
        if not self.levels_off or nobs >= control.LARGE_SAMPLE:
            return False
        return nobs <= control.MODERATE_SAMPLE or self.has_heights_above(control.RUNAWAY_HEIGHT)

    def scattered(self) -> list[Start]:
        """Return random starts, with large effects and baseline hazards of varied size.

        The effects come in pairs of opposite directions. They are the same on every call.
        """
        rng, table, starts = np.random.default_rng(0), self.table, []
        for length in control.SCATTER_LENGTHS:
            direction = rng.normal(size=len(table.regression))
            direction /= np.linalg.norm(direction)
            for sign in (1, -1):
                inner = self.default.copy()
                inner[table.regression] = sign * length * direction
                for heights in table.heights:
                    inner[heights] *= np.exp(rng.normal(0, length) + rng.normal(size=len(heights)))
                starts.append(Start(inner))
        return starts


class Direction(NamedTuple):
    """A parameter along which the region may be far from an ellipsoid.

    For the intercept of a `predictor`, it is that predictor's value at the covariates `row`.
    """

    position: int
    predictor: str = ""
    row: Array | None = None


class Runaway(NamedTuple):
    """The `rows` that an infinite effect of a `predictor` has taken to an end of its range.

    `words` is a sentence that says what has become of them, with {where} for their group.
    """

    predictor: str
    rows: Array
    words: str
