"""The array type, the size limits and the warning helper that every layer uses."""

from __future__ import annotations

import inspect
import warnings
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

MAX_COLUMNS = 500
MAX_KNOTS = 100
MAX_DEGREE = 10
MAX_EVENTS = 30
MAX_PARAMS = 3000
# Times this close, relative to their size, are equal. Seconds since 1970 still stay apart.
TIED = 1e-10
EARLY_ENTRY = 0.05  # A first entry within this share of the largest time is as good as 0.
# A rise below this share of its level loses digits as a difference. The midpoint rule keeps them.
NARROW = 1e-5
FAILURES_AT_ZERO = (
    "Use csreg.InstantaneousFailure with cbind(left, right), or for the threshold doses of those "
    "who pass a placebo, leave out those who do not. In that model a later failure has left = 0 if "
    "the subject is known to have survived time zero, and left = -inf if it may have failed then, "
    "as for a status of 0 or 1 in a survey: cbind(np.where(status, -np.inf, time), "
    "np.where(status, time, np.inf))."
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the first caller outside csreg."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("csreg.", "functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def choose(name: str, value: Any, allowed: Any) -> Any:
    """Return `value` if it is one of the allowed strings or None, and raise otherwise."""
    if not isinstance(value, str | None) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name}={value!r} is not available. Use one of {options}.")
    return value


def check_count(name: str, value: Any, least: int, most: float = float("inf")) -> int:
    """Return `value` if it is a whole number within its limits, and raise otherwise."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}.")
    if value > most:
        raise ValueError(f"{name}={value} is past the limit of {most}. Use a smaller number.")
    return int(value)


class Unavailable(NotImplementedError, AttributeError):
    """An attribute that this kind of fit does not have, so that `hasattr` is False for it."""
