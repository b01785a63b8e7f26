"""Restricted means with their errors and bands, in units of time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.likelihoods.predicted_quantities import MeanCurve, Quantity
from csreg.likelihoods.restricted_mean import RestrictedMean, mean_time
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.delta_method import never_fails
from csreg.results.prediction.prediction_results import PredictionResults


def distance_from_plateau(fitted: Fitted, mean: RestrictedMean) -> Array:
    """Return how many standard errors each curve lies from one that levels off.

    The mean leaps to infinity there, which no search along its gradient can see. Any cured share
    above 0 gives a plateau, and so does a negative Gompertz shape of the curve's own.
    """
    family = fitted.family
    if any(own.leaves_plateau() for own in family.components):
        return np.zeros(len(mean))
    shapes = family.baseline.plateau_shapes(family.table.shapes)
    if not (len(shapes) and np.isinf(mean.times).any()):
        return np.full(len(mean), np.inf)
    rows = mean.curve.members if isinstance(mean.curve, MeanCurve) else mean.curve
    with np.errstate(all="ignore"):
        distances = fitted.params[shapes] / fitted.bse[shapes]
    found = rows.distance_from_plateau(fitted.estimate.point, distances)
    return found if rows is mean.curve else found.min(keepdims=True)


def endless(fitted: Fitted, mean: RestrictedMean) -> Array:
    """Mark, by curve and time, the means that are infinite through an infinite effect."""
    return never_fails(fitted, mean.curve)[:, None] & np.isinf(mean.widths)


class RestrictedMeanResults(PredictionResults):
    """Predictions that are carried as `RestrictedMean` does. A plateau's mean has NaN limits."""

    def __init__(
        self,
        fitted: Fitted,
        quantity: RestrictedMean,
        method: str,
        index: pd.Index,
        blank: Array | float,
        covariates: pd.DataFrame | None = None,
    ) -> None:
        super().__init__(fitted, quantity, method, "rmst", index, blank, covariates)
        self._widths = quantity.widths.ravel()
        self._upper = fitted.family.baseline.upper
        self._from_plateau = distance_from_plateau(fitted, quantity).repeat(quantity.times.shape[1])
        self.predicted = mean_time(self._delta.values, self._widths, self._upper)
        self.predicted[endless(fitted, quantity).ravel()] = np.inf

    def _replicates_on_scale(self, curves: Quantity, values: Array) -> Array:
        assert isinstance(curves, RestrictedMean)
        return curves.in_time(values)

    def _errors_on_scale(self) -> Array:
        """R = w exp(-q) has the error R se(q), and R = upper / q has R se(q) / q."""
        relative = self._delta.errors / np.where(np.isinf(self._widths), self._delta.values, 1.0)
        return self.predicted * relative

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The pointwise band at level ``1 - alpha``.

        Returns
        -------
        ndarray
            A row for each prediction, with its lower and its upper limit.
        """
        band = mean_time(self._limits_at(alpha)[1::-1], self._widths, self._upper)
        band[1, np.isinf(self._widths) & (self._from_plateau < critical_value(alpha))] = np.inf
        has_limits = np.isfinite(mean_time(self._delta.values, self._widths, self._upper))
        return np.where(has_limits, band, np.nan).T
