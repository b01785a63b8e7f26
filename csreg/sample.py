"""The checked arrays that a likelihood is built from."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from csreg._common import Array


@dataclass(frozen=True)
class Covariates:
    """What a prediction needs to know about each row. Strata are numbered from 0."""

    exog: Array
    offset: Array
    strata: Array

    def __len__(self) -> int:
        return len(self.exog)

    def select(self, rows: Array | slice) -> Covariates:
        return Covariates(self.exog[rows], self.offset[rows], self.strata[rows])


@dataclass(frozen=True)
class Sample(Covariates):
    """Rows with a positive weight, and every response written as intervals.

    Attributes
    ----------
    left, right : ndarray
        A column for each event: it happened in (left, right], or at `left` if the two are equal.
        A `left` of -inf includes time zero, and (-inf, inf) says nothing about the event.
    time : ndarray or None
        The one observation time of current status data.
    died : ndarray or None
        1 where that time is informative.
    entry : ndarray or None
        The time of left truncation. `left` is never before it.
    """

    weights: Array
    left: Array
    right: Array
    time: Array | None = None
    died: Array | None = None
    entry: Array | None = None

    def __post_init__(self) -> None:
        for array in self.arrays().values():
            array.flags.writeable = False

    def arrays(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in values.items() if array is not None}

    def take(self, rows: Array | slice) -> Sample:
        return Sample(**{name: array[rows] for name, array in self.arrays().items()})

    def reweighted(self, weights: Array) -> Sample:
        return replace(self, weights=weights).take(np.flatnonzero(weights))

    def event(self, j: int) -> Sample:
        """The rows that know about event j, with that event alone."""
        alone = replace(self, left=self.left[:, [j]], right=self.right[:, [j]])
        return alone.take(np.flatnonzero(self.known[:, j]))

    @property
    def nobs(self) -> float:
        return float(self.weights.sum())

    @property
    def failed(self) -> Array:
        return np.isfinite(self.right)

    @property
    def known(self) -> Array:
        return np.isfinite(self.left) | self.failed

    @property
    def survived(self) -> Array:
        """Whether each event is known not to have happened for some time after entry."""
        return self.left > (0 if self.entry is None else self.entry[:, None])

    def distinct_times(self) -> Array:
        """The sorted, distinct, finite and positive times, `entry` left out."""
        if self.time is not None:
            return np.unique(self.time[self.time > 0])
        ends = np.r_[self.left[self.survived], self.right[self.failed]]
        return np.unique(ends[ends > 0])
