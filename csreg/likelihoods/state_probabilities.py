"""The illness-death model's predictions: the chances of its states, and the incidence.

Like every predicted probability they are carried as a cumulative hazard: -log(1 - incidence),
-log(1 - prevalence), or -log of the chance of being alive, healthy or ill. All start from being
alive and healthy at `given`, or at 0. The expected time in a state is the area under its chance.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, chain
from csreg.derivatives.row_blocks import QUADRATURE_ROWS, chunks
from csreg.likelihoods.onset_integral import (
    HEALTHY_DEATH,
    ILL_DEATH,
    ONSET,
    log_survival,
    onset_integral,
    rise,
)
from csreg.likelihoods.onset_nodes import USUAL_NODES
from csreg.likelihoods.predicted_quantities import MeanCurve, Quantity, RowCurves

# Past this cumulative hazard nobody is left in a state. It is sought at these multiples of `upper`.
_EMPTIED = 50.0
_FAR_TIMES = 4.0 ** np.arange(-2, 61)
_LEAST_CHANCE = 1e-300


@dataclass(frozen=True)
class StateCurves(RowCurves):
    """One `state` for each row: "incidence", "prevalence", "alive", "healthy" or "ill"."""

    state: str = "alive"

    @classmethod
    def of(cls, curves: RowCurves, state: str) -> StateCurves:
        """Return a state's curves for the same rows and times as those of the onset."""
        return cls(**{own.name: getattr(curves, own.name) for own in fields(curves)}, state=state)

    @property
    def rises(self) -> bool:
        """The share who are ill first rises, and then falls as they die."""
        return self.state not in ("prevalence", "ill")

    @property
    def rows_read(self) -> int:
        """The nodes of one row's integral over the onset."""
        return 1 if self.state == "healthy" else USUAL_NODES

    def is_endless(self, inner: Array) -> Array:
        """Mark the rows that never leave health, or that fall ill and then never die."""
        onset, death, ill_death = (
            RowCurves(self.family, self.times, self.rows, [curve]).is_endless(inner)
            for curve in (ONSET, HEALTHY_DEATH, ILL_DEATH)
        )
        stays_healthy, stays_ill = onset & death, ~onset & ill_death
        return stays_healthy & (self.state != "ill") | stays_ill & (self.state != "healthy")

    def distance_from_plateau(self, inner: Array, distances: Array) -> Array:
        """Health lasts if both ways out of it level off, and illness if its one way does."""
        healthy = distances[[ONSET, HEALTHY_DEATH]].max() if self.state != "ill" else np.inf
        ill = distances[ILL_DEATH] if self.state != "healthy" else np.inf
        return np.full(len(self), min(healthy, ill))

    def mean(self, weights: Array) -> Quantity:
        """Return the curve of a population. Its prevalence weights each row by being alive."""
        if self.state != "prevalence":
            return super().mean(weights)
        healthy, alive = (
            MeanCurve.of(replace(self, state=state), weights) for state in ("healthy", "alive")
        )
        return MeanPrevalence(self.family, self.times, healthy, alive)

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values by row and time, and their gradients if they are asked for."""
        shape = (len(self.rows), self.times.shape[1])
        starts = np.broadcast_to(0.0 if self.given is None else self.given, shape).ravel()
        times = np.maximum(np.broadcast_to(self.times, shape).ravel(), starts)
        values = np.full(len(times), -np.log(_LEAST_CHANCE) if self.state == "ill" else 0.0)
        slopes = np.zeros((len(times), self.family.table.size))
        for cells in chunks(np.flatnonzero(times > starts), QUADRATURE_ROWS):
            values[cells], slopes[cells] = self._at_cells(
                inner, cells // shape[1], starts[cells], times[cells]
            )
        is_empty = np.isinf(times) & (values > _EMPTIED)
        values[is_empty], slopes[is_empty] = np.inf, 0
        incomplete = 0 * self.rows.offset[:, None]  # This is NaN for a row that lacks a value.
        gradients = slopes.reshape(*shape, self.family.table.size)
        return values.reshape(shape) + incomplete, gradients if gradient else gradients[..., :0]

    def _at_cells(
        self, inner: Array, rows: Array, starts: Array, times: Array
    ) -> tuple[Array, Array]:
        """Return the value and the gradient for each pair of a row and a time."""
        family, covariates = self.family, self.rows.select(rows)
        times = np.where(np.isinf(times), starts + self._far_times[-1], times)
        indices = family.distribution.indices(covariates, [ONSET, HEALTHY_DEATH])
        for curve in (ONSET, HEALTHY_DEATH):
            indices[f"rise{curve}"] = rise(family, curve, starts, times).at(inner)
        inputs = {name: index.value(inner) for name, index in indices.items()}
        log_healthy = log_survival(family.distribution, inputs, [ONSET, HEALTHY_DEATH])
        jet = -log_healthy
        if self.state != "healthy":
            # A prevalence is a ratio of two chances, however small, so it needs all the onsets.
            end = times.copy()
            if self.state != "prevalence" and (late := jet.value > _EMPTIED).any():
                end[late] = np.minimum(end[late], self._emptied(inner, rows[late], starts[late]))
            exit = None if self.state == "incidence" else times
            integral = onset_integral(family, covariates, starts, starts, end, exit)
            indices["ill"] = integral.at(inner)
            jet = self._cumhaz(log_healthy, indices["ill"].value(inner))
        slopes = np.zeros((family.table.size, len(rows)))
        for name, slope in jet.grad.items():
            slopes[indices[name].columns] += indices[name].design * slope
        return np.maximum(jet.value, 0), slopes.T

    @property
    def _far_times(self) -> Array:
        """Lengths of time that grow fourfold. The last stands for infinity."""
        baseline = self.family.baseline
        if not baseline.extrapolates:
            return np.array([np.inf])
        return baseline.upper * _FAR_TIMES.clip(
            max=control.FAR_TIME if baseline.can_level_off else np.inf
        )

    def _emptied(self, inner: Array, rows: Array, starts: Array) -> Array:
        """Return a time for each row after which nobody is healthy, so that nobody falls ill."""
        distinct, first, kinds = np.unique(rows, return_index=True, return_inverse=True)
        given = starts[first, None]
        grid = given + self._far_times
        if not np.isfinite(grid).all():
            return np.full(len(rows), np.inf)
        curves = [ONSET, HEALTHY_DEATH]
        leaving = RowCurves(self.family, grid, self.rows.select(distinct), curves, given=given)
        return np.where(leaving.values(inner) > _EMPTIED, grid, np.inf).min(axis=1)[kinds]

    def _cumhaz(self, log_healthy: Jet, ill: Array) -> Jet:
        """Return the state's cumulative hazard, from the chances of being healthy and ill."""
        if self.state == "incidence":
            ill = np.minimum(ill, 1 - 1e-12)  # A quadrature can pass 1 by its own error.
            return Jet(-np.log1p(-ill), {"ill": 1 / (1 - ill)})
        floored = np.maximum(ill, _LEAST_CHANCE)
        log_ill = Jet(np.log(floored), {"ill": (ill > _LEAST_CHANCE) / floored})
        if self.state == "ill":
            return -log_ill
        log_alive = np.logaddexp(log_healthy.value, log_ill.value)
        parts = {"healthy": log_healthy, "sick": log_ill}
        shares = {name: np.exp(part.value - log_alive) for name, part in parts.items()}
        if self.state == "alive":
            return -chain(Jet(log_alive, shares), parts)
        # -log(1 - prevalence) is log(1 + odds). Where nobody is left alive there are no odds.
        cumhaz = np.logaddexp(0, log_ill.value - log_healthy.value)
        cumhaz[log_alive < np.log(_LEAST_CHANCE) + _EMPTIED] = np.nan
        return chain(Jet(cumhaz, {"sick": shares["sick"], "healthy": -shares["sick"]}), parts)


@dataclass(frozen=True)
class MeanPrevalence(Quantity):
    """-log of the share who are `healthy` among those of a population who are `alive`."""

    healthy: Quantity
    alive: Quantity

    @property
    def rows_read(self) -> int:
        """The rows of covariates that the curve is computed from."""
        return self.alive.rows_read

    def thinned(self, inner: Array, tolerance: float) -> Quantity:
        """Return the ratio of the two thinned means. Its error is theirs over the share alive."""
        healthy, alive = (own.at(self.times) for own in (self.healthy, self.alive))
        tolerance *= np.exp(-alive.at(self.times[:, -1:]).values(inner).item())
        return replace(
            self, healthy=healthy.thinned(inner, tolerance), alive=alive.thinned(inner, tolerance)
        )

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values, and their gradients if they are asked for."""
        healthy, by_healthy = self.healthy.at(self.times).evaluate(inner, gradient)
        alive, by_alive = self.alive.at(self.times).evaluate(inner, gradient)
        return np.maximum(healthy - alive, 0), by_healthy - by_alive
