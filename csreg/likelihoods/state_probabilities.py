"""The illness-death model's predictions: incidence, prevalence and being alive.

Like every predicted probability they are carried as a cumulative hazard: -log(1 - incidence),
-log(1 - prevalence) and -log P(alive). All start from being alive and healthy at `given`, or at 0.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import QUADRATURE_ROWS, chunks
from csreg.likelihoods.onset_integral import (
    HEALTHY_DEATH,
    ONSET,
    log_survival,
    onset_integral,
    rise,
)
from csreg.likelihoods.onset_nodes import USUAL_NODES
from csreg.likelihoods.predicted_quantities import MeanCurve, Quantity, RowCurves


@dataclass(frozen=True)
class StateCurves(RowCurves):
    """One `state` for each row: "incidence", "prevalence", "alive", or alive and "healthy"."""

    state: str = "alive"

    @classmethod
    def of(cls, curves: RowCurves, state: str) -> StateCurves:
        """Return a state's curves for the same rows and times as those of the onset."""
        return cls(**{own.name: getattr(curves, own.name) for own in fields(curves)}, state=state)

    @property
    def rises(self) -> bool:
        """Prevalence can fall, as the ill die."""
        return self.state != "prevalence"

    @property
    def rows_read(self) -> int:
        """The nodes of one row's integral over the onset."""
        return USUAL_NODES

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
        values, slopes = np.zeros(len(times)), np.zeros((len(times), self.family.table.size))
        for cells in chunks(np.flatnonzero(times > starts), QUADRATURE_ROWS):
            values[cells], slopes[cells] = self._at_cells(
                inner, cells // shape[1], starts[cells], times[cells]
            )
        incomplete = 0 * self.rows.offset[:, None]  # This is NaN for a row that lacks a value.
        gradients = slopes.reshape(*shape, self.family.table.size)
        return values.reshape(shape) + incomplete, gradients if gradient else gradients[..., :0]

    def _at_cells(
        self, inner: Array, rows: Array, starts: Array, times: Array
    ) -> tuple[Array, Array]:
        """Return the value and the gradient for each pair of a row and a time."""
        family, covariates = self.family, self.rows.select(rows)
        indices = family.distribution.indices(covariates, [ONSET, HEALTHY_DEATH])
        for curve in (ONSET, HEALTHY_DEATH):
            indices[f"rise{curve}"] = rise(family, curve, starts, times).at(inner)
        if self.state != "healthy":
            exit = None if self.state == "incidence" else times
            indices["ill"] = onset_integral(family, covariates, starts, starts, times, exit).at(
                inner
            )
        inputs = {name: index.value(inner) for name, index in indices.items()}
        jet = self._cumhaz(inputs)
        slopes = np.zeros((family.table.size, len(rows)))
        for name, slope in jet.grad.items():
            slopes[indices[name].columns] += indices[name].design * slope
        return np.maximum(jet.value, 0), slopes.T

    def _cumhaz(self, inputs: dict[str, Array]) -> Jet:
        """Return the state's cumulative hazard, from the chances of being healthy and ill."""
        log_healthy = log_survival(self.family.distribution, inputs, [ONSET, HEALTHY_DEATH])
        if self.state == "healthy":
            return -log_healthy
        ill = inputs["ill"]
        if self.state == "incidence":
            ill = np.minimum(ill, 1 - 1e-12)  # A quadrature can pass 1 by its own error.
            return Jet(-np.log1p(-ill), {"ill": 1 / (1 - ill)})
        # The odds of being ill among the living give -log(1 - prevalence) = log(1 + odds).
        log_odds = Jet.variable("ill", np.maximum(ill, 1e-300)).log() + -log_healthy
        cumhaz = np.logaddexp(0, log_odds.value)
        prevalence = log_odds.through(cumhaz, -np.expm1(-cumhaz), 0.0)
        return prevalence if self.state == "prevalence" else -(log_healthy + prevalence)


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
