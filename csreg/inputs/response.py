"""The layouts of a response, each read into intervals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from csreg._common import FAILURES_AT_ZERO, MAX_EVENTS, Array, warn
from csreg.inputs.columns import Column, refuse_rows

_NEVER = "If that code means that the event was never seen, make the end empty or inf."
ILL_AT_ZERO = "Everyone must start free of the event, so leave out those who had it at the start."


@dataclass
class Response:
    """Intervals with a column for each event, as in `Sample`, and the rows that are missing."""

    left: Array
    right: Array
    missing: Array
    time: Array | None = None
    died: Array | None = None
    exit: Array | None = None


class Layout(ABC):
    """How a model's response is written."""

    usage: str

    @property
    def has_deaths(self) -> bool:
        """Whether the response itself says that its time may be a related death."""
        return False

    @abstractmethod
    def read(self, columns: list[Column], as_status: bool) -> Response:
        """Read `cbind(...)`, or `current_status(...)` if `as_status` is set."""

    @abstractmethod
    def default_names(self, count: int) -> list[str]:
        """Names for the columns of an unlabelled array."""

    def time_count(self, as_status: bool, columns: int) -> int:
        """How many of the columns, from the first on, are times."""
        return 1

    def events(self, names: list[str]) -> list[str]:
        """Return the names of the events: by default there is one, called "event"."""
        return ["event"]

    def _wrong_count(self, count: int, hint: str = "") -> ValueError:
        """Return the error to raise for a response with the wrong number of columns."""
        noun = "column" if count == 1 else "columns"
        return ValueError(f"The response must be {self.usage}, but it has {count} {noun}.{hint}")


def _refuse_negative(column: Column, negative: Array, if_coded: str = "") -> None:
    """Raise an error if the mask `negative` marks any row as having a negative time."""
    remedy = f"Times count from 0: correct these rows. {if_coded}"
    column.refuse(negative, "is negative", remedy.strip())


def _refuse_failure_at_zero(column: Column, at_zero: Array, advice: str) -> None:
    """Raise an error if the mask `at_zero` marks any row as a failure at time 0."""
    column.refuse(
        at_zero,
        "puts a failure at time 0, where this model has no mass,",
        f"If that is an error, correct these rows. {advice}",
    )


def _status_comes_first(first: Column, later: Column) -> bool:
    """Whether the first column holds both statuses and nothing else, and a later one times."""
    if not first.is_status() or later.is_status():
        return False
    try:
        times = later.numbers()
    except ValueError:
        return False
    if np.isinf(times).any() or np.isin(times[~np.isnan(times)], (0, 1, 2)).all():
        return False  # These are open right ends, or the codes of a status.
    return bool(np.isin((0, 1), first.statuses()).all())


def _is_event(status: Column) -> str:
    """An expression that is true at an event. np.where would take "no", or a code of 1, as true."""
    values = status.distinct()[1]
    if all(value in (0, 1) for value in values):
        return status.name
    if not status.is_status():
        return f"{status.name} == 2"
    events = status.values[status.statuses() == 1].unique().tolist()
    if len(events) == 1:
        return f"{status.name} == {events[0]!r}"
    return f"np.isin({status.name}, {events!r})"


def _time_and_status_advice(time: Column, status: Column) -> str:
    """How a model of intervals takes a time and a status, for each thing that they can mean."""
    event = _is_event(status)
    return (
        f"If {time.name!r} is the time of the event itself or of censoring, the data are "
        f"right-censored: write cbind({time.name}, np.where({event}, {time.name}, np.inf)). If it "
        f"is a time at which the status was seen, write current_status({time.name}, {event})."
    )


def _refuse_status_before_time(columns: list[Column]) -> None:
    """Raise an error if the response seems to give the status first and the time after it."""
    first = columns[0]
    for time in columns[1:]:
        if _status_comes_first(first, time):
            names = [time.name] + [column.name for column in columns if column is not time]
            raise ValueError(
                f"{first.name!r} looks like a status and {time.name!r} like a time, but the time "
                f"comes first. If the status was seen at that time, use the order "
                f"({', '.join(names)}). If it is the time of the event itself or of censoring, as "
                "in scikit-survival, the data are right-censored: give IntervalCensored "
                f"cbind({time.name}, np.where({_is_event(first)}, {time.name}, np.inf))."
            )


def _read_statuses(
    time: Column, statuses: list[Column], mass: bool = False, at_zero: str = FAILURES_AT_ZERO
) -> Response:
    """Turn statuses seen at a time t into intervals: (0, t] if failed, and (t, inf) if not.

    An unknown status gives (-inf, inf). A failure at t = 0 gives (-inf, 0], and is refused unless
    `mass` allows failures at time zero.
    """
    times = time.numbers()
    _refuse_negative(time, times < 0)
    time.refuse(np.isinf(times), "is infinite", "Give the time at which the status was seen.")
    status = np.column_stack([column.statuses() for column in statuses])
    failed = status == 1
    at = times[:, None]
    if not mass:
        _refuse_failure_at_zero(time, (failed & (at == 0)).any(axis=1), at_zero)
    unknown = np.isnan(status)
    left = np.where(unknown | (failed & (at == 0)), -np.inf, np.where(failed, 0.0, at))
    missing = np.isnan(times) | unknown.any(axis=1)
    return Response(left, np.where(failed, at, np.inf), missing, times)


@dataclass
class Statuses(Layout):
    """A time, then one status, or `several`, or one and whether the time is `informative`."""

    several: bool = False
    informative: bool = False
    partial: bool = False
    died_apart: bool = False  # The option `died` takes the place of a third column.
    most: float = MAX_EVENTS  # The limit is that of the models.
    errs: bool = False  # The test is imperfect, so a false positive can come at time 0.

    def __post_init__(self) -> None:
        self.usage = "cbind(time, status)"
        if self.several:
            self.usage = "cbind(time, status1, status2, ...)"
        if self.informative:
            self.usage += " or cbind(time, status, died)"

    @property
    def has_deaths(self) -> bool:
        """Whether the time is informative."""
        return self.informative

    def default_names(self, count: int) -> list[str]:
        """Return names for `count` unnamed response columns: the time, then the indicators."""
        if self.several:
            return ["time"] + [f"d{j}" for j in range(1, count)]
        return ["time", "status", "died"][:count] + [f"y{j}" for j in range(3, count)]

    def events(self, names: list[str]) -> list[str]:
        """Return the names of the response columns that hold an event's status."""
        return names[1:] if self.several else names[1:2]

    def read(self, columns: list[Column], as_status: bool) -> Response:
        """Check that the columns are a time and statuses, and return them as intervals."""
        count = len(columns)
        if as_status:
            raise ValueError(
                "current_status(...) is for the models of intervals, such as IntervalCensored. "
                f"Write cbind({', '.join(column.name for column in columns)}) here."
            )
        _refuse_status_before_time(columns)
        if count == 2 and _look_like_intervals(*columns):
            raise ValueError(
                f"The response ({columns[0].name!r}, {columns[1].name!r}) gives intervals (left, "
                f"right), but this model takes {self.usage}. Use csreg.IntervalCensored for them."
                f" If {columns[1].name!r} counts positives, use csreg.CurrentStatus with trials=."
            )
        if self.died_apart and count == 3:
            raise ValueError(
                f"The deaths are given twice: as {columns[2].name!r} in the response, and as "
                "died=. Leave one out."
            )
        if self.several and count - 1 > self.most:
            raise ValueError(f"{count - 1} events are past the limit of {MAX_EVENTS}. Use fewer.")
        if self.several and count < 3:
            hint = " For one event use csreg.CurrentStatus, or with deaths csreg.OddsRateFrailty."
            raise self._wrong_count(count, hint)
        allowed_counts = (2, 3) if self.informative else (2,)
        if not self.several and count not in allowed_counts:
            hint = ""
            if count > 2:
                hint = (
                    " Several events need csreg.CurrentStatusFrailty, deaths csreg.OddsRateFrailty."
                    " For counts, CurrentStatus takes cbind(time, positives), with the numbers"
                    " tested as trials=."
                )
            raise self._wrong_count(count, hint)
        response = _read_statuses(
            columns[0],
            columns[1:] if self.several else columns[1:2],
            self.errs,
            ILL_AT_ZERO if self.informative else FAILURES_AT_ZERO,
        )
        assert response.time is not None
        if self.partial:
            unknown = np.isinf(response.left) & np.isinf(response.right)
            response.missing = np.isnan(response.time) | unknown.all(axis=1)
        if self.informative:
            response.died = columns[2].deaths() if count == 3 else np.ones(len(response.time))
            response.missing |= np.isnan(response.died)
        return response


def _look_like_intervals(first: Column, second: Column) -> bool:
    """Return whether two columns look like (left, right) ends, and not a time and a status."""
    if second.is_status():
        return False
    try:
        left, right = first.numbers(), second.numbers()
    except ValueError:
        return False
    values = set(np.unique(right[~np.isnan(right)])[:4])
    return not (left > right).any() and not values <= {0, 1, 2}


@dataclass
class Intervals(Layout):
    """The ends of (left, right]. With `mass`, failures at time zero are allowed.

    If it is None, there is a mass if some row has such a failure.
    """

    mass: bool | None = False
    at_zero: str = FAILURES_AT_ZERO  # The advice if it has no mass, and a row needs one.
    usage = "cbind(left, right) or current_status(time, status)"

    def default_names(self, count: int) -> list[str]:
        """Return names for `count` unnamed response columns, starting with "left" and "right"."""
        return ["left", "right"][:count] + [f"y{j}" for j in range(2, count)]

    def time_count(self, as_status: bool, columns: int) -> int:
        """Return how many response columns are times: 1 for current status, 2 for intervals."""
        return 1 if as_status else 2

    def read(self, columns: list[Column], as_status: bool) -> Response:
        """Check the two columns and return them as intervals (left, right].

        An empty right end becomes infinity, and an empty left end 0. A left end of -inf marks a
        failure that may have been at time zero. A row with both ends empty is missing.
        """
        if len(columns) != 2:
            raise self._wrong_count(len(columns))
        first, second = columns
        if as_status:
            _refuse_status_before_time(columns)
            response = _read_statuses(first, [second], self.mass is not False)
            if self.mass is None and (response.right == 0).any():
                # A status seen once does not say whether the failure was at time zero.
                response.left[np.isfinite(response.right)] = -np.inf
            return response
        self._check_order(first, second)
        left = first.numbers()
        self._refuse_statuses(left, first, second)
        right = second.numbers()
        no_left, no_right = np.isnan(left), np.isnan(right)
        _refuse_negative(first, (left < 0) & np.isfinite(left), "For an open left end, write 0.")
        _refuse_negative(second, right < 0, _NEVER)
        first.refuse(left == np.inf, "is infinite", "Give the last time known to be event-free.")
        refuse_rows(
            left > right,
            first.labels,
            f"{first.name!r} is greater than {second.name!r}",
            "The response is cbind(left, right), with an empty or infinite right end where the "
            "event was never seen: correct these rows.",
        )
        if self.mass or (self.mass is None and (right == 0).any()):
            first.refuse(
                no_left & (right > 0),
                "is empty, which is ambiguous when there is a mass at zero,",
                "Write 0 if the subject is known to have survived time zero, and -inf if the "
                "failure may have been at time zero.",
            )
            left[right == 0] = -np.inf
        else:
            _refuse_failure_at_zero(second, right == 0, f"{_NEVER} {self.at_zero}")
            left[no_left | (left < 0)] = 0
        right[no_right] = np.inf
        return Response(left[:, None], right[:, None], no_left & no_right)

    @staticmethod
    def _check_order(first: Column, second: Column) -> None:
        """Catch a status and a time, as scikit-survival orders them, given as an interval."""
        if not _status_comes_first(first, second):
            return
        left, right = first.statuses(), second.numbers()
        advice = _time_and_status_advice(second, first)
        if first.values.dtype.kind == "b":
            raise ValueError(f"{first.name!r} is a status, not a left end. {advice}")
        doubt = f"{first.name!r} holds only 0 and 1, like a status before its time"
        refuse_rows(
            left > right,
            first.labels,
            f"{doubt}, and is greater than {second.name!r}",
            f"If it is a left end, correct these rows. If not: {advice}",
        )
        # After a visit at time 1, the intervals that start at 0 end by 1.
        if (right[left == 0] > 1).any():
            warn(f"{doubt}, but it is read as the left end of an interval. {advice}")

    @staticmethod
    def _refuse_statuses(left: Array, first: Column, second: Column) -> None:
        """Raise an error if the column given as the right end is really a status."""
        if second.is_numeric:
            right = second.numbers()
            coded = bool((left > right).any() and np.isin(right[~np.isnan(right)], (0, 1, 2)).all())
        else:
            values = second.distinct()[1]
            worded = not any(str(value).strip()[:1].isdigit() for value in values)
            coded = bool(
                values and second.is_status() and (worded or (left > second.numbers()).any())
            )
        if coded:
            raise ValueError(
                f"{second.name!r} is a status, not the right end of an interval. "
                f"{_time_and_status_advice(first, second)} "
                "csreg.CurrentStatus takes that as cbind(...)."
            )
