"""A family's predicted cumulative hazards and hazards, with their gradients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.likelihoods.family import Family
from csreg.sample import Covariates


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

    def _hazard_index(
        self, rows: Covariates, times: Array, slopes: bool, gradient: bool
    ) -> tuple[Array, Array]:
        """H, before the transformation and the averaging, or its derivative in time."""
        family, at = self.family, self.family.table
        shape = (len(rows), times.shape[1])
        value, jacobian = np.zeros(shape), np.zeros((*shape, at.size * gradient))
        exog = family.standardised(rows.exog).T
        for curve, mine in family.curves_of(rows, self.events):
            own = mine if len(times) > 1 else slice(None)
            eta = (
                exog[mine] @ self.inner[at.effects[curve]] + rows.offset[mine] - family.offset_mean
            )
            frailty = (
                self.frailty[mine, None] if isinstance(self.frailty, np.ndarray) else self.frailty
            )
            index = family.cumulative(curve, times[own].ravel(), slopes).at(self.inner)
            base = index.value(self.inner).reshape(times[own].shape)
            part, by_base, by_eta = family.combine(base, eta[:, None], times[own], slopes, frailty)
            value[mine] += part
            if gradient:
                slope = np.zeros((*part.shape, at.size))
                design = index.design.T.reshape(*base.shape, len(index.columns))
                slope[..., index.columns] = by_base[..., None] * design
                slope[..., at.effects[curve]] = by_eta[..., None] * exog[mine, None]
                jacobian[mine] += slope
        return value, jacobian

    def evaluate(
        self, rows: Covariates, times: Array, hazard: bool = False, gradient: bool = False
    ) -> tuple[Array, Array]:
        """-log S, or with `hazard` its derivative in time; and the gradient if asked for."""
        family, at = self.family, self.family.table
        averaged = self.frailty is None and family.frailty is not None
        variance = family.variance(self.inner) if averaged else None
        if hazard and not family.monotone:  # the limit from the right, since the floor binds at 0
            times = np.maximum(times, 1e-10 * family.baseline.upper)
        with np.errstate(all="ignore"):
            h, by_h = self._hazard_index(rows, times, False, gradient)
            flat = np.broadcast_to(times, h.shape).ravel()
            jet = family.log_survival(h.ravel(), variance, flat)
            jet = jet.map(lambda term: -np.broadcast_to(term, h.size).reshape(h.shape))
            # The maximum only removes the rounding of a quadrature near S = 1.
            value = np.where((h == 0) & (times == 0), 0.0, np.maximum(jet.value, 0))
            on_h, on_variance, direct = jet.grad["h"], jet.grad.get("theta", 0.0), 0.0
            if hazard:
                rate, by_rate = self._hazard_index(rows, times, True, gradient)
                drift = family.variance_drift(times) if averaged else 0.0
                spread = (variance or 0.0) * drift
                value, direct = (
                    np.where(on_h == 0, 0, on_h * rate) + on_variance * spread,
                    on_h[..., None] * by_rate,
                )
                on_h = jet.second("h", "h") * rate + jet.second("h", "theta") * spread
                on_variance = on_variance * drift + jet.second("h", "theta") * rate
                on_variance += jet.second("theta", "theta") * spread
            jacobian = on_h[..., None] * by_h + direct
            if hazard:  # a probit is flat at H = 0, however steep the baseline is there
                jacobian[(h == 0) & (jet.grad["h"] == 0) & np.isinf(rate)] = 0
            if gradient and averaged:
                jacobian[..., at.variance[0]] = on_variance
        value[np.isnan(h)] = jacobian[np.isnan(h)] = np.nan  # a quadrature may hide it
        return value, jacobian
