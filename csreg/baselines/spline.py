"""Monotone I-splines and the rules that place their knots."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.interpolate import BSpline

from csreg._common import MAX_DEGREE, MAX_KNOTS, Array, check_count, choose
from csreg.baselines.base import Baseline

_MOST_DEFAULT_KNOTS = 20
_SMOOTH_KNOTS = 10  # the least, where a penalty sets the flexibility
_TIE = 1e-9  # relative, so that the knots do not depend on the rounding in a unit of time


@dataclass(frozen=True)
class ISpline:
    """A monotone spline for the baseline cumulative hazard.

    It is ``Λ(t) = Σ a_j I_j(t)``, with ``len(knots) + degree`` pieces I_j, each rising from 0 to 1
    over `bounds`, with non-negative coefficients.

    Parameters
    ----------
    degree : int, default 3
        Polynomial degree of the cumulative hazard. The hazard has one degree less.
    knots : int or sequence of float, optional
        A count, or the interior knots. The default is the integer cube root of the number of
        subjects, at most 20. The default also lowers the count, and then the degree, until there
        are no more coefficients than distinct times. Where failures start long after time 0, and
        there are no `bounds`, it adds two knots at their start. With ``smoothing="auto"`` it has at
        least 10, and one more at the first time.
    placement : {"quantile", "uniform"}
        Where a count of knots goes: at quantiles of the distinct finite positive times, or evenly
        over their range.
    bounds : (float, float), optional
        The ends of the spline. The default is 0 and the largest finite time.

    References
    ----------
    Ramsay, J. O. (1988). Monotone regression splines in action. *Statistical Science* 3, 425-441.

    Examples
    --------
    >>> mice, spline = csreg.datasets.load_mice(), csreg.ISpline(degree=2, knots=[500, 700])
    >>> csreg.CurrentStatus.from_formula("cbind(day, tumor) ~ 1", mice, baseline=spline).baseline
    ISpline(degree=2, knots=(500.0, 700.0), bounds=(0.0, 1008.0))
    """

    degree: int = 3
    knots: int | Sequence[float] | None = None
    placement: Literal["quantile", "uniform"] = "quantile"
    bounds: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "degree", check_count("degree", self.degree, 1, MAX_DEGREE))
        choose("placement", self.placement, ("quantile", "uniform"))
        if self.knots is not None and np.ndim(self.knots) == 0:
            object.__setattr__(self, "knots", check_count("knots", self.knots, 0, MAX_KNOTS))
        elif self.knots is not None:
            knots = _increasing("knots", self.knots)
            check_count("knots", len(knots), 0, MAX_KNOTS)
            object.__setattr__(self, "knots", knots)
        if self.bounds is not None:
            bounds = _increasing("bounds", self.bounds)
            if len(bounds) != 2:
                raise ValueError(f"bounds must be (lower, upper), not {self.bounds!r}.")
            object.__setattr__(self, "bounds", bounds)

    def __repr__(self) -> str:
        given = [name for name, value in vars(self).items() if value != getattr(ISpline, name)]
        return f"ISpline({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"


def _increasing(name: str, values: Any) -> tuple[float, ...]:
    """Return the values as a tuple, if they are finite, increasing times from 0 up."""
    times = np.asarray(values, dtype=float)
    valid = times.ndim == 1 and np.isfinite(times).all() and (times >= 0).all()
    if not valid or (np.diff(times) <= 0).any():
        raise ValueError(
            f"{name} must be finite times from 0 up, in increasing order and without ties, "
            f"not {values!r}."
        )
    return tuple(times.tolist())


def _first_gap(knots: Sequence[float], upper: float) -> float:
    """The gap between the first two knots. The upper bound stands in for a missing second."""
    return [*knots, upper][1] - knots[0]


def _with_late_start(knots: Sequence[float], times: Array, onset: float) -> Sequence[float]:
    """Add two knots where the onset lies further from 0 than the knots do from each other.

    One polynomial piece from 0 cannot stay flat until the onset and then climb. A lower bound there
    would do as well, but the additive model needs a spline that starts at 0.
    """
    upper = float(times[-1])
    gap = _first_gap(knots, upper) if knots else float(np.diff(times).mean())
    if onset <= gap * (1 + _TIE):
        return knots
    following = min((knot for knot in knots if knot > onset * (1 + _TIE)), default=upper)
    edges = [0.0, *knots, upper]
    for knot in (onset, min(float(times[0]), onset - (following - onset) / 2)):
        if knot > 0 and not np.isclose(knot, edges, _TIE, 0).any():
            edges.append(knot)
    return sorted(edges)[1:-1]


class SplineBaseline(Baseline):
    """An I-spline with fixed knots. Piece j is the sum of the B-splines after the j-th."""

    extrapolates = False

    def __init__(self, degree: int, knots: Sequence[float], bounds: Sequence[float]) -> None:
        self.choice = ISpline(degree, knots, bounds=bounds)
        self.lower, self.upper = bounds
        size = len(knots) + degree
        self.units = np.ones(size)
        self._edges = np.r_[[self.lower] * (degree + 1), knots, [self.upper] * (degree + 1)]
        self._spline = BSpline(self._edges, np.tri(size + 1, size, -1), degree)
        self._reaches_one = self._edges[degree + 1 : degree + 1 + size, None]

    @classmethod
    def place(
        cls, spline: ISpline, times: Array, nobs: float, onset: float, smooth: bool
    ) -> SplineBaseline:
        """Apply the knot rules to the sorted, distinct, positive times of a sample."""
        lower, upper = spline.bounds or (0.0, float(times[-1]))
        if times[-1] > upper:
            raise ValueError(
                f"The largest time, {times[-1]:.10g}, is past the spline's bounds ({lower:.10g}, "
                f"{upper:.10g}). Widen bounds=, or leave it out."
            )
        degree, knots = spline.degree, spline.knots
        if knots is None:
            degree = min(degree, len(times))
            knots = int(np.cbrt(nobs) + 1e-9)
            if smooth:
                knots = max(knots, _SMOOTH_KNOTS)
            knots = min(knots, _MOST_DEFAULT_KNOTS, len(times) - degree)
        if isinstance(knots, int):
            if knots and len(times) == 1:
                raise ValueError("Knots cannot be placed on one distinct time. Leave knots= out.")
            spread = times if spline.placement == "quantile" else times[[0, -1]]
            knots = np.quantile(spread, np.linspace(0, 1, knots + 2)[1:-1]).tolist()
        assert not isinstance(knots, int | None)
        if spline.knots is None and spline.bounds is None and len(times) > 1:
            knots = _with_late_start(knots, times, onset)
            if smooth and knots and times[0] < knots[0] * (1 - _TIE):
                knots = [float(times[0]), *knots]  # the hazard before it may be unlike any after
        if len(knots) and not lower < knots[0] <= knots[-1] < upper:
            raise ValueError(
                f"The knots, from {knots[0]:g} to {knots[-1]:g}, must lie strictly inside the "
                f"bounds ({lower:g}, {upper:g}). Move the knots, or widen bounds=."
            )
        return cls(degree, knots, (lower, upper))

    @property
    def knots(self) -> tuple[float, ...]:
        """The spline's interior knots, in increasing order."""
        return self.choice.knots

    def without_added_knots(self, asked: ISpline, times: Array, nobs: float) -> Baseline:
        """Return the spline that `asked` gives with no knots for a late start or a penalty."""
        return self.place(asked, times, nobs, onset=0.0, smooth=False)

    def with_added_knots(self, asked: ISpline, add: Callable[[Any], Baseline]) -> Baseline:
        """Return `add(self)` if the user gave neither knots nor bounds, and else this spline."""
        if asked.knots is None and asked.bounds is None:
            return add(self)
        return self

    def late_start_knots(self, asked: ISpline, onset: float) -> tuple[float, ...]:
        """Return the default knot at the onset and any one before it, in increasing order."""
        at_onset = np.isclose(self.knots, onset, atol=0)
        if asked.knots is not None or asked.bounds is not None or not at_onset.any():
            return ()
        return self.knots[: int(at_onset.argmax()) + 1][-2:]

    def values(self, times: Array) -> Array:
        """Return the I-splines, a row for each. They are constant outside the bounds."""
        values = np.ascontiguousarray(self._spline(np.clip(times, self.lower, self.upper)).T)
        # Exactly 1, not a rounded sum, so that a finished piece cancels in Λ(right) - Λ(left).
        np.copyto(values, 1.0, where=times >= self._reaches_one)
        return values

    def slopes(self, times: Array) -> Array:
        """Return the derivatives of the I-splines in time, which are 0 outside the bounds."""
        inside = (times >= self.lower) & (times <= self.upper)
        return np.ascontiguousarray(self._spline.derivative()(times).T) * inside

    def differences(self) -> Array:
        """Return the matrix that takes second differences of the coefficients, for the penalty."""
        return np.diff(np.eye(self.size), 2, axis=0)

    def log_hazard_differences(self) -> tuple[Array, Array]:
        """a / w are the hazard's B-spline coefficients, where t - lower = Σ w_j I_j(t).

        ‖D c‖² is near ∫ (d²c / du²)² du, for u the log of each B-spline's mean knot. It is 0 for
        a hazard like Weibull's, and neither the unit of time nor the hazard's level changes it.
        """
        degree = self.choice.degree
        spans = np.lib.stride_tricks.sliding_window_view(self._edges[1:-1], degree + 1)
        u = np.log(spans.mean(axis=1))
        slopes = np.diff(np.eye(self.size), axis=0) / np.diff(u)[:, None]
        bends = np.diff(slopes, axis=0) / np.sqrt((u[2:] - u[:-2]) / 2)[:, None]
        return bends, (spans[:, -1] - spans[:, 0]) / degree

    def lacks_knot_near(self, onset: float) -> bool:
        """Whether the spline lacks a knot near `onset`, the time at which failures begin.

        That is so if the last knot or bound before the onset lies further from it than the first
        two knots lie from each other. The spline then cannot stay flat and rise there.
        """
        knots = self.choice.knots
        last = max(edge for edge in (0.0, self.lower, *knots) if edge <= onset * (1 + _TIE))
        gap = _first_gap(knots, self.upper) if knots else self.upper - onset
        return 0 < gap < onset - last

    def grid(self) -> Array:
        """Return evenly spaced times between each pair of knots, enough to fix a polynomial."""
        edges = np.unique(np.r_[0, self._edges])
        return np.unique(np.linspace(edges[:-1], edges[1:], 2 * MAX_DEGREE))

    def describe(self) -> str:
        """Return the spline's degree and number of knots in words, for the summary."""
        count = len(self.choice.knots)
        noun = "knot" if count == 1 else "knots"
        return f"I-spline, degree {self.choice.degree}, {count} {noun}"
