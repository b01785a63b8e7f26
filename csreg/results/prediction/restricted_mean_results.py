"""Restricted means with their errors and bands, in units of time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.likelihoods.predicted_quantities import Quantity
from csreg.likelihoods.restricted_mean import RestrictedMean, mean_time
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.prediction_results import PredictionResults


def distance_from_plateau(fitted: Fitted) -> float:
    """Return how many standard errors the fit lies from a curve that levels off.

    The mean leaps to infinity there, which no search along its gradient can see. Any cured share
    above 0 gives a plateau, and so does a negative Gompertz shape.
    """
    family = fitted.family
    if "cure" in family.other_centrings:
        return 0.0
    # A baseline refuses a cure fraction if it can level off by itself.
    if not family.baseline.lacks("cure"):
        return np.inf
    shapes = family.table.shapes
    with np.errstate(all="ignore"):
        return float(np.min(fitted.params[shapes] / fitted.bse[shapes], initial=np.inf))


class RestrictedMeanResults(PredictionResults):
    """Predictions that are carried as `RestrictedMean` does. An infinite mean has NaN limits."""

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
        self._from_plateau = distance_from_plateau(fitted)
        self.predicted = mean_time(self._delta.values, self._widths, self._upper)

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
        if self._from_plateau < critical_value(alpha):
            band[1, np.isinf(self._widths)] = np.inf
        return np.where(np.isfinite(self.predicted), band, np.nan).T
