"""The search for a likelihood ratio limit, of a parameter or of a prediction.

The profile of a quantity q is the greatest log-likelihood l among the parameters that give q a
certain value. A limit is where the root of the deviance,

    r = sqrt(2 (max l - l)),

reaches the cut-off z. On each side of the estimate r is nearly linear, so Newton's method needs few
points. The slope costs nothing: by the envelope theorem, -dl/dq is the multiplier μ that holds q in
place, and so dr/dq = μ / r.

The steps are kept within a bracket. Its two ends are not equally certain. A point with r < z proves
that its value is inside the interval. One with r > z may be only a local maximum, so it is solved
again from nearer if Newton's method points past it, and the final point is compared with other
maxima.

What is profiled is known only to a `Side`, which finds the point at a distance from the estimate.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csreg import control


@dataclass(frozen=True)
class ProfilePoint:
    """A point on one side of a profile.

    Attributes
    ----------
    distance : float
        From the estimate, on a scale of the side's choosing. It is never negative.
    value, root : float
        The quantity, and the root of the deviance.
    state : object
        What the side needs to start another maximisation from here.
    root_slope, value_slope : float
        The derivatives of those two in the distance.
    converged : bool
        If not, `root` is only an upper bound.
    is_last : bool
        Whether the profile goes no further. Then `value` is the end of the quantity's range.
    """

    distance: float
    value: float
    root: float
    state: Any
    root_slope: float = np.nan
    value_slope: float = np.nan
    converged: bool = True
    is_last: bool = False


class Side(ABC):
    """The profile of one quantity, on one side of its estimate."""

    @abstractmethod
    def point(self, distance: float, near: ProfilePoint, z: float) -> ProfilePoint:
        """The point at about this distance, starting from `near`, to be compared with z."""

    def best_rival(self, point: ProfilePoint, z: float) -> ProfilePoint:
        """A higher maximum at the same distance if one can be found, or else `point` itself."""
        return point


class Limit(NamedTuple):
    """A limit, the point of the profile that it was read from, and whether it is accurate.

    If the search ran out of points with no value ruled out, it is the furthest value inside.
    """

    value: float
    point: ProfilePoint
    converged: bool


def find_limit(side: Side, z: float, estimate: ProfilePoint, first: float) -> Limit:
    """Return the likelihood ratio limit on one side, where the root of the deviance reaches z.

    Newton's method is used, with bisection where it leaves the bracket or gains too little. `first`
    is the distance from the estimate that is tried first.
    """
    inside = near = estimate
    distance = first
    outside: ProfilePoint | None = None
    solved_from = 0.0  # where the inner end was when the outer end was solved
    last_gap = np.inf
    for _ in range(control.MOST_PROFILE_POINTS):
        point = side.point(distance, near, z)
        closed = point.root > z and _is_closed(inside, point)
        if closed or _is_at_cutoff(point, z):
            rival = side.best_rival(point, z)
            if rival is not point and rival.root < z:
                point = rival
                outside = None
                closed = False

        if point.root <= z and point.is_last:
            return Limit(point.value, point, True)
        move = _newton_move(point, z)
        if _is_at_cutoff(point, z):
            # Where the profile is flat at the cut-off, its tangent says nothing of the limit.
            correction = move * point.value_slope if abs(move) < point.distance / 2 else 0.0
            return Limit(point.value + correction, point, point.converged)
        if closed:
            return Limit(_between(inside, point, z), inside, point.converged)

        if point.root > z:
            outside = point
            solved_from = inside.distance
        elif point.distance >= inside.distance:
            inside = point
        if outside is not None and outside.distance <= inside.distance:
            outside = None  # That was only a local maximum.

        gap = abs(point.root - z)
        distance = point.distance + move
        near = inside
        if outside is None:
            distance = min(distance, control.PROFILE_GROWTH * inside.distance + first)
        else:
            width = outside.distance - inside.distance
            is_much_nearer = width < 0.3 * (outside.distance - solved_from)
            if _is_closed(inside, outside) or (distance >= outside.distance and is_much_nearer):
                distance = outside.distance
            elif gap > 0.7 * last_gap or not inside.distance < distance < outside.distance:
                distance = inside.distance + width / 2
            is_good_start = outside.converged and outside.root < 1.5 * z
            if is_good_start and 0 < outside.distance - distance < width / 2:
                near = outside
        last_gap = gap

    if outside is None:
        return Limit(inside.value, inside, False)
    share = (z - inside.root) / (outside.root - inside.root) if outside.converged else 1.0
    return Limit(inside.value + share * (outside.value - inside.value), inside, False)


def _newton_move(point: ProfilePoint, z: float) -> float:
    """The further distance at which the tangent to the root of the deviance reaches z."""
    if point.root_slope > 0:
        return (z - point.root) / point.root_slope
    return np.inf


def _is_at_cutoff(point: ProfilePoint, z: float) -> bool:
    """Whether one last Newton step from this point gives the limit."""
    gap = abs(point.root - z)
    move = abs(_newton_move(point, z))
    if not point.converged:
        return gap < control.ROOT_TOLERANCE / 3
    if gap < control.ROOT_TOLERANCE:
        return move < 0.01 * point.distance or gap < control.ROOT_TOLERANCE**2
    # The profile is all but vertical where the quantity is at the end of its range.
    return point.root < z and move < control.BRACKET_TOLERANCE * point.distance


def _is_closed(inside: ProfilePoint, outside: ProfilePoint) -> bool:
    """Return whether the bracket between these two points is narrow enough to stop."""
    return outside.distance - inside.distance < control.BRACKET_TOLERANCE * outside.distance


def _between(inside: ProfilePoint, outside: ProfilePoint, z: float) -> float:
    """The limit if the log-likelihood is linear between the two ends of the bracket."""
    if not np.isfinite(outside.root + outside.value):
        return inside.value
    share = (z**2 - inside.root**2) / (outside.root**2 - inside.root**2)
    return inside.value + share * (outside.value - inside.value)
