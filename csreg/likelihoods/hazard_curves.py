"""A distribution's cumulative hazards and hazards on a grid of rows and times, with gradients."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, chain
from csreg.derivatives.row_blocks import Index
from csreg.likelihoods.family import Family
from csreg.sample import Covariates

_HUGE = 1e130  # Survival is 0 at this cumulative hazard, and its square is still finite.


def _product(factor: Any, value: Any) -> Array:
    """Multiply two arrays, taking 0 · inf as 0 where `factor` is 0."""
    return np.where(factor == 0, 0.0, factor * value)


# From a weight for each row and time, the weighted sum of the rows' gradients at each time.
Summed = Callable[[Array], Array]


class _Factor(NamedTuple):
    """A gradient in some `columns`: a `slope` by row and time, times a `design`.

    The design has a last axis for the columns, and is mostly the same in all rows or at all times.
    """

    columns: Array
    slope: Array
    design: Array

    def summed(self, weights: Array) -> Array:
        """Return its weighted sum over the rows, without forming it for each."""
        slope = weights * self.slope
        if self.design.shape[0] == 1:
            return slope.sum(axis=0)[:, None] * self.design[0]
        if self.design.shape[1] == 1:
            return slope.T @ self.design[:, 0]
        return np.einsum("it,itp->tp", slope, self.design)


class Curves:
    """-log S of the first of `events`, or its `hazard`, at a given frailty or averaged over it.

    `times` has one row for all subjects, or a row for each. Values have a row for each subject
    and a column for each time, and gradients a further axis for the parameters. A search for a
    limit evaluates the same curves at many parameters, so the designs are built once, here.
    With `since`, the baselines count from those times.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        family: Family,
        rows: Covariates,
        times: Array,
        events: list[int],
        frailty: float | Array | None,
        hazard: bool,
        since: Array | None = None,
    ) -> None:
        if hazard and family.distribution.effects.can_fall:
            # The floor binds at time 0, so the hazard there is the limit from the right.
            times = np.maximum(times, 1e-10 * family.baseline.upper)
        self._family, self._shape = family, (len(rows), times.shape[1])
        self._parts = []
        for curves, selected in family.curves_of(rows, events):
            own_times = times[selected] if len(times) > 1 else times
            own_frailty = frailty[selected, None] if isinstance(frailty, np.ndarray) else frailty
            own_since = since[selected] if since is not None and len(since) > 1 else since
            part = _SameBaselines(
                family, rows.select(selected), own_times, curves, own_frailty, hazard, own_since
            )
            self._parts.append((selected, part))

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values and their Jacobian, whose last axis is empty without `gradient`."""
        if len(self._parts) == 1:
            return self._parts[0][1].evaluate(inner, gradient)
        n_slopes = self._family.table.size if gradient else 0
        value, jacobian = np.empty(self._shape), np.empty((*self._shape, n_slopes))
        for selected, part in self._parts:
            value[selected], jacobian[selected] = part.evaluate(inner, gradient)
        return value, jacobian

    @np.errstate(all="ignore")
    def to_sum(self, inner: Array) -> tuple[Array, Summed]:
        """Return the values, and what sums their gradients. That is far cheaper than a Jacobian."""
        value, factors = np.empty(self._shape), []
        for selected, part in self._parts:
            value[selected], own = part.factors(inner, True)
            factors += [(selected, factor) for factor in own]

        def summed(weights: Array) -> Array:
            """Return the weighted sum of the rows' gradients, by time and parameter."""
            total = np.zeros((self._shape[1], self._family.table.size))
            for selected, factor in factors:
                total[:, factor.columns] += factor.summed(weights[selected])
            return total

        return value, summed


class _SameBaselines:
    """Rows whose cumulative hazard is the sum of those of the same baseline `curves`."""

    def __init__(
        self,
        family: Family,
        rows: Covariates,
        times: Array,
        curves: list[int],
        frailty: float | Array | None,
        hazard: bool,
        since: Array | None,
    ) -> None:
        self.family, self.curves, self.frailty, self.hazard = family, curves, frailty, hazard
        self.endless = np.isinf(times)
        times = np.where(self.endless, control.FAR_TIME * family.baseline.upper, times)
        self.time = Jet.variable("time", times) if hazard else Jet(times)
        self.has_time_zero = not times.all()
        distribution = family.distribution
        by_row = distribution.indices(rows, curves) | distribution.frailty.indices(rows)
        # Each index comes with the shape that lays its values out by row and time.
        self.indices: dict[str, tuple[Index, tuple[int, ...]]]
        self.indices = {name: (index, (len(rows), 1)) for name, index in by_row.items()}
        grid = distribution.effects.grid(rows, times)
        for curve in curves:
            baseline = partial(distribution.effects.baseline_of, rows, curve)
            base = baseline(grid)
            if since is not None:
                base -= baseline(np.broadcast_to(since, grid.shape))
            self.indices[f"base{curve}"] = base, grid.shape
            if hazard or self.endless.any():
                self.indices[f"rate{curve}"] = baseline(grid, slopes=True), grid.shape

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values, and their Jacobian if it is asked for."""
        value, factors = self.factors(inner, gradient)
        jacobian = np.zeros((*value.shape, self.family.table.size if gradient else 0))
        for columns, slope, design in factors:
            slope = np.asarray(slope)[..., None]
            jacobian[..., columns] += _product(slope, design) if self.hazard else slope * design
        jacobian[np.isnan(value)] = np.nan
        return value, jacobian

    def factors(self, inner: Array, gradient: bool) -> tuple[Array, list[_Factor]]:
        """Add the curves' cumulative hazards, and apply the frailty and the link."""
        family, distribution, time = self.family, self.family.distribution, self.time
        indices = {name: (index.at(inner), on) for name, (index, on) in self.indices.items()}
        inputs = {name: index.value(inner).reshape(on) for name, (index, on) in indices.items()}
        unbounded = self._at_infinity(inputs)
        each = [distribution.hazard(f"base{curve}", inputs, curve, time) for curve in self.curves]
        total = sum(each[1:], each[0])
        cumhaz = distribution.cumhaz(
            total.value, inputs, time, family.variance(inner), self.frailty
        )
        if self.hazard:
            value, slopes = self._in_time(chain(cumhaz, {"h": total}), self.curves, inputs)
            if self.has_time_zero and (order := family.link.order(inner)) not in (1, np.inf):
                # Under such a link, -log S starts as the time to this power.
                power = order * inner[family.table.shapes[0]]
                value = np.where(time.value == 0, np.inf if power < 1 else 0.0, value)
        else:
            # The maximum only removes the rounding of a quadrature near S = 1.
            value, slopes = np.maximum(cumhaz.value, 0), {}
            if self.has_time_zero:
                value[(total.value == 0) & (time.value == 0)] = 0
            if gradient:  # The second derivatives are left out, since only a hazard needs them.
                slopes = chain(Jet(value, cumhaz.grad), {"h": Jet(total.value, total.grad)}).grad

        if unbounded.any() and not any(own.leaves_plateau() for own in distribution.steps):
            unbounded = unbounded & (total.value > 0)
            value = np.where(unbounded, np.inf, value)
            slopes = {name: np.where(unbounded, 0, slope) for name, slope in slopes.items()}
        value[np.isnan(total.value)] = np.nan  # A quadrature may hide these.
        return value, [
            _Factor(index.columns, slopes[name], index.design.T.reshape(*on, len(index.columns)))
            for name, (index, on) in indices.items()
            if gradient and name in slopes
        ]

    def _at_infinity(self, inputs: dict[str, Array]) -> Array:
        """Make each baseline in `inputs` huge where the time is inf and it has no bound.

        Return a mask of those times. An additive hazard can fall, so it is left as it is.
        """
        unbounded = np.zeros_like(self.endless)
        if self.endless.any() and not self.family.distribution.effects.can_fall:
            for curve in self.curves:
                base, rate = inputs[f"base{curve}"], inputs[f"rate{curve}"]
                grows = self.endless & (rate * self.time.value > control.LEAST_POWER * base)
                inputs[f"base{curve}"] = np.where(grows, _HUGE, base)
                unbounded = unbounded | grows
        return unbounded

    @staticmethod
    def _in_time(
        cumhaz: Jet, curves: list[int], inputs: dict[str, Array]
    ) -> tuple[Array, dict[str, Array]]:
        """d(-log S)/dt = Σ λ ∂/∂Λ + ∂/∂t, with its derivatives in the inputs."""
        speeds = {f"base{curve}": inputs[f"rate{curve}"] for curve in curves} | {"time": 1.0}
        value = np.zeros(cumhaz.value.shape)
        slopes = {f"rate{curve}": cumhaz.grad[f"base{curve}"] for curve in curves}
        for moving, speed in speeds.items():
            if moving in cumhaz.grad:
                value += _product(cumhaz.grad[moving], speed)
                for name in cumhaz.grad:
                    change = _product(cumhaz.second(moving, name), speed)
                    slopes[name] = slopes.get(name, 0.0) + change
        return value, slopes
