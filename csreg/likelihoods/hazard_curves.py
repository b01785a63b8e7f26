"""A distribution's cumulative hazards and hazards on a grid of rows and times, with gradients."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Index
from csreg.likelihoods.family import Family
from csreg.sample import Covariates


def _product(factor: Any, value: Any) -> Array:
    """Multiply two arrays, taking 0 · inf as 0 where `factor` is 0."""
    return np.where(factor == 0, 0.0, factor * value)


@dataclass(frozen=True)
class Curves:
    """The time to the first of `events`, at a given frailty or averaged over it.

    `times` has one row for all subjects, or a row for each. Values have a row for each subject
    and a column for each time, and gradients a further axis for the parameters.
    """

    family: Family
    inner: Array
    events: list[int]
    frailty: float | Array | None = None

    @np.errstate(all="ignore")
    def evaluate(
        self, rows: Covariates, times: Array, hazard: bool = False, gradient: bool = False
    ) -> tuple[Array, Array]:
        """-log S, or with `hazard` its derivative in time; and the gradient if asked for."""
        family = self.family
        if hazard and family.distribution.effects.can_fall:
            # The floor binds at time 0, so the hazard there is the limit from the right.
            times = np.maximum(times, 1e-10 * family.baseline.upper)
        parts = family.curves_of(rows, self.events)
        if len(parts) == 1:
            return self._of_curves(parts[0][0], rows, times, self.frailty, hazard, gradient)
        shape = (len(rows), times.shape[1])
        n_slopes = family.table.size if gradient else 0
        value, jacobian = np.empty(shape), np.empty((*shape, n_slopes))
        for curves, selected in parts:
            own_times = times[selected] if len(times) > 1 else times
            frailty = (
                self.frailty[selected] if isinstance(self.frailty, np.ndarray) else self.frailty
            )
            value[selected], jacobian[selected] = self._of_curves(
                curves, rows.select(selected), own_times, frailty, hazard, gradient
            )
        return value, jacobian

    def _of_curves(
        self,
        curves: list[int],
        rows: Covariates,
        times: Array,
        frailty: float | Array | None,
        hazard: bool,
        gradient: bool,
    ) -> tuple[Array, Array]:
        """Return -log S or the hazard, and its Jacobian, for rows with the same baselines.

        The cumulative hazards of `curves` are added, and the frailty and the link are applied.
        Without `gradient` the Jacobian's last axis is empty.
        """
        family, distribution, inner = self.family, self.family.distribution, self.inner
        by_row = distribution.indices(rows, curves) | distribution.frailty.indices(rows)
        # Each index comes with the shape that lays its values out by row and time.
        indices: dict[str, tuple[Index, tuple[int, ...]]]
        indices = {name: (index, (len(rows), 1)) for name, index in by_row.items()}
        for curve in curves:
            indices[f"base{curve}"] = self._baseline(curve, times, slopes=False)
            if hazard:
                indices[f"rate{curve}"] = self._baseline(curve, times, slopes=True)
        inputs = {name: index.value(inner).reshape(on) for name, (index, on) in indices.items()}

        time = Jet.variable("time", times) if hazard else Jet(times)
        each = [distribution.hazard(f"base{curve}", inputs, curve, time) for curve in curves]
        total = sum(each[1:], each[0])
        if not (hazard or gradient):
            total = Jet(total.value)
        frailty = frailty[:, None] if isinstance(frailty, np.ndarray) else frailty
        cumhaz = distribution.cumhaz(total, inputs, time, family.variance(inner), frailty)
        if hazard:
            value, slopes = self._in_time(cumhaz, curves, inputs)
        else:
            # The maximum only removes the rounding of a quadrature near S = 1.
            value, slopes = np.maximum(cumhaz.value, 0), cumhaz.grad
            if not times.all():
                value[(total.value == 0) & (times == 0)] = 0

        n_slopes = family.table.size if gradient else 0
        jacobian = np.zeros((*total.value.shape, n_slopes))
        for name, (index, on) in indices.items():
            if gradient and name in slopes:
                design = index.design.T.reshape(*on, len(index.columns))
                slope = np.asarray(slopes[name])[..., None]
                jacobian[..., index.columns] += (
                    _product(slope, design) if hazard else slope * design
                )
        missing = np.isnan(total.value)  # A quadrature may hide these.
        value[missing] = jacobian[missing] = np.nan
        return value, jacobian

    def _baseline(self, curve: int, times: Array, slopes: bool) -> tuple[Index, tuple[int, ...]]:
        """Return a baseline's Λ(t), or with `slopes` its λ(t), and the shape of `times`."""
        return self.family.cumulative(curve, times.ravel(), slopes).at(self.inner), times.shape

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
