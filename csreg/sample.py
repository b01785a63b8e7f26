"""The checked arrays that a likelihood is built from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from csreg import control
from csreg._common import Array

_BY_EVENT = ("left", "right", "sensitivity", "specificity")

# The names of the predictors that the reader of data must know.
EVENT = "event"
DEATH = "death"
DOSE = "dose"
RATES = ("sensitivity", "specificity")


def bits(values: Array) -> Array:
    """Return the bit patterns of floats as unsigned integers, for hashing."""
    return (values + 0.0).view(np.uint64)  # adding 0 turns -0.0 into 0.0


def mix(state: Array) -> Array:
    """Hash 64 bits by the finaliser of the SplitMix64 generator."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def identical_rows(arrays: list[Array]) -> tuple[Array, Array]:
    """An order that brings identical rows together, and a mask of where each run of them starts."""
    count = len(arrays[0])
    columns = [column for array in arrays for column in np.atleast_2d(array.T)]
    columns = [bits(column) for column in columns if (column != column[:1]).any()]
    state = np.zeros(count, dtype=np.uint64)
    for column in columns:
        state = mix(state + column)
    order = np.argsort(state)
    starts = np.arange(count) == 0
    for column in columns:  # by value, so that a clash of hashes merges nothing
        ordered = column[order]
        starts[1:] |= ordered[1:] != ordered[:-1]
    return order, starts


def distinct_rows(arrays: list[Array]) -> tuple[Array, Array]:
    """One row of each kind, and for every row the number of its kind."""
    order, starts = identical_rows(arrays)
    kinds = np.empty(len(order), dtype=int)
    kinds[order] = np.cumsum(starts) - 1
    return order[starts], kinds


def rows_by_key(keys: Array) -> list[Array]:
    """The positions of the rows that share each key, in the order of the keys, from one sort."""
    if not len(keys):
        return []
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def first_rows(subjects: Array, entry: Array | None = None) -> Array:
    """The sorted positions of each subject's first row: by `entry`, or else in the order given."""
    order = np.arange(len(subjects)) if entry is None else np.argsort(entry, kind="stable")
    return np.sort(order[np.unique(subjects[order], return_index=True)[1]])


@dataclass(frozen=True)
class Covariates:
    """What a prediction needs to know about each row. Strata are numbered from 0.

    `exog` is the design matrix of the event. `other_exog` holds, by name, those of the predictors
    that have a formula of their own.
    """

    exog: Array
    offset: Array
    strata: Array
    other_exog: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    def exog_of(self, predictor: str) -> Array:
        """A predictor's design matrix, which is the event's unless it has its own."""
        return self.other_exog.get(predictor, self.exog)

    def __len__(self) -> int:
        return len(self.exog)

    def select(self, rows: Array | slice) -> Covariates:
        """Return the covariates, offsets and strata of the chosen rows."""
        others = {name: exog[rows] for name, exog in self.other_exog.items()}
        return Covariates(self.exog[rows], self.offset[rows], self.strata[rows], other_exog=others)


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
    exit : ndarray or None
        In the illness-death model, the time of death or last news, which `died` then describes.
    entry : ndarray or None
        The time of left truncation. `left` is never before it.
    groups : ndarray or None
        Rows with one number share a frailty, and a weight. They are then the independent *unit*,
        which is otherwise the row.
    subjects : ndarray or None
        Rows with one number are the gaps between one subject's visits. They share a weight and
        are the independent unit, as a group's rows are, but the likelihood takes no notice.
    sampling : ndarray or None
        Sampling weights with a mean of 1. `weights` are these times the `counts` of subjects.
    sensitivity, specificity : ndarray or None
        A column for each event, if a test that errs gave the statuses. `left` and `right` are then
        what the test says. A rate that is estimated has its starting value here.
    """

    weights: Array
    left: Array
    right: Array
    time: Array | None = None
    died: Array | None = None
    entry: Array | None = None
    groups: Array | None = None
    sampling: Array | None = None
    sensitivity: Array | None = None
    specificity: Array | None = None
    subjects: Array | None = None
    exit: Array | None = None

    def __post_init__(self) -> None:
        for array in (*self.arrays().values(), *self.other_exog.values()):
            array.flags.writeable = False

    def arrays(self) -> dict[str, Array]:
        """Return the fields that hold an array, by name."""
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        return {name: array for name, array in values.items() if isinstance(array, np.ndarray)}

    def take(self, rows: Array | slice) -> Sample:
        """Return the sample of the chosen rows, with their responses and weights."""
        others = {name: exog[rows] for name, exog in self.other_exog.items()}
        arrays = {name: array[rows] for name, array in self.arrays().items()}
        return Sample(**arrays, other_exog=others)

    def reweighted(self, weights: Array) -> Sample:
        """Return the sample with these weights, leaving out the rows whose weight is 0."""
        return replace(self, weights=weights).take(np.flatnonzero(weights))

    def _identical_rows(self) -> tuple[Array, Array]:
        """An order that brings identical rows together, and where each run of them starts."""
        arrays = [array for name, array in self.arrays().items() if name != "weights"]
        order, starts = identical_rows([*arrays, *self.other_exog.values()])
        return order, np.flatnonzero(starts)

    def collapsed(self) -> Sample:
        """The same subjects with identical rows merged, if there are many of them."""
        if self._unit_codes is not None:
            return self
        probe = self.take(slice(None, None, max(len(self) // control.PROBE_ROWS, 1)))
        if len(probe._identical_rows()[1]) > control.DISTINCT_SHARE * len(probe):
            return self
        order, starts = self._identical_rows()
        merged = self.take(order[starts])
        return replace(merged, weights=np.add.reduceat(self.weights[order], starts))

    def event(self, j: int) -> Sample:
        """The rows that know about event j, with that event alone."""
        by_event = ((name, array) for name, array in self.arrays().items() if name in _BY_EVENT)
        columns: dict[str, Any] = {name: array[:, [j]] for name, array in by_event}
        alone = replace(self, **columns)
        return alone.take(np.flatnonzero(self.known[:, j]))

    @property
    def _unit_codes(self) -> Array | None:
        """Each row's frailty group or subject, or None if the rows are independent units."""
        return self.subjects if self.groups is None else self.groups

    @cached_property
    def units(self) -> Array:
        """The number of each row's independent unit: its group or subject, or else the row."""
        codes = self._unit_codes
        if codes is None:
            return np.arange(len(self))
        return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]

    def by_unit(self, values: Array) -> Array:
        """Sum the values over the rows of each independent unit."""
        if self._unit_codes is None:
            return values
        sums = [np.bincount(self.units, column) for column in np.atleast_2d(values.T)]
        return np.transpose(sums).reshape(-1, *values.shape[1:])

    def of_units(self, values: Array) -> Array:
        """Return the value that the rows of each independent unit share."""
        if self._unit_codes is None:
            return values
        shared = np.empty(self.units.max() + 1, values.dtype)
        shared[self.units] = values
        return shared

    @property
    def counts(self) -> Array:
        """The subjects that each row stands for."""
        return self.weights if self.sampling is None else np.round(self.weights / self.sampling)

    def count_subjects(self, members: Array | bool = True) -> float:
        """The number of subjects that have a row among `members`, which is a mask of the rows."""
        rows = np.flatnonzero(np.broadcast_to(members, len(self)))
        if self.subjects is not None:
            rows = rows[first_rows(self.subjects[rows])]
        return float(self.counts[rows].sum())

    @property
    def nobs(self) -> float:
        """The number of rows, counting each row as often as its frequency weight says."""
        return float(self.counts.sum())

    @property
    def failed(self) -> Array:
        """Whether each event of each row is known to have happened."""
        return np.isfinite(self.right)

    @property
    def known(self) -> Array:
        """Whether each row says anything about each event: its interval is not (-inf, inf)."""
        return np.isfinite(self.left) | self.failed

    @property
    def survived(self) -> Array:
        """Whether each event is known not to have happened for some time after entry."""
        return self.left > (0 if self.entry is None else self.entry[:, None])

    @property
    def has_false_negatives(self) -> bool:
        """Whether the test that gave the statuses can miss a failure."""
        return self.sensitivity is not None and bool((self.sensitivity < 1).any())

    def onset(self) -> float:
        """The last time known to be event-free before the first failure, or else the first time."""
        first = self.right.min(initial=np.inf, where=self.right > 0)
        before = self.left.max(initial=0, where=self.survived & (self.left < first))
        return float(before or first)

    def distinct_times(self) -> Array:
        """The sorted, distinct, finite and positive times, `entry` left out."""
        if self.time is not None:
            return np.unique(self.time[self.time > 0])
        ends = np.r_[self.left[self.survived], self.right[self.failed]]
        if self.exit is not None:
            ends = np.r_[ends, self.exit]
        return np.unique(ends[ends > 0])


@dataclass(frozen=True)
class Clusters:
    """The cluster of each of the `rows`, and the stratum of the design that each cluster is in.

    A cluster of a sampling design may have no rows left. Without strata, `strata` is -1.
    """

    rows: Array
    strata: Array

    @classmethod
    def of(cls, rows: Array) -> Clusters:
        """Return the clusters of a design without strata, from the cluster number of each row."""
        return cls(rows, np.full(rows.max() + 1, -1))

    @property
    def strata_count(self) -> int:
        """The number of strata in the sampling design, which is 0 if it has none."""
        return int(self.strata.max()) + 1
