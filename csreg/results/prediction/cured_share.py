"""The probability of being cured, with its limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from csreg import control
from csreg._common import Array
from csreg.distribution.cure import Cure
from csreg.likelihoods.predicted_quantities import RowCurves
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import profile_critical_value
from csreg.results.prediction.limits import band_method
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.sample import Covariates

_CURE = Cure.predictor_name


@dataclass(frozen=True)
class CuredShare(RowCurves):
    """-log π for each row, which is the limit of its -log S as time goes on."""

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values in one column, and their gradients if they are asked for."""
        (index,) = self.family.component(Cure).indices(self.rows).values()
        logit = index.value(inner) + 0 * self.rows.offset  # An incomplete row is NaN.
        slopes = np.zeros((len(logit), 1, self.family.table.size))
        slopes[:, 0, index.columns] = (-special.expit(-logit) * index.design).T
        with np.errstate(invalid="ignore"):
            return np.logaddexp(0, -logit)[:, None], slopes if gradient else slopes[..., :0]


def _rows(fitted: Fitted, exog: Any) -> tuple[Covariates, pd.Index]:
    """Read the covariates of the cure alone. The default is one row at z = 0."""
    data, design = fitted.data, fitted.data.design_of(_CURE)
    if exog is None:
        matrix, labels = np.zeros((1, len(design.names))), pd.Index(["z = 0"])
    else:
        matrix, labels = data.new_rows_of(design, exog)
    incomplete = 0 * matrix.sum(axis=1)
    exog_of_event = np.zeros((len(matrix), len(data.design.names)))
    strata = np.zeros(len(matrix), dtype=int)
    return Covariates(exog_of_event, incomplete, strata, other_exog={_CURE: matrix}), labels


def _table(
    fitted: Fitted, rows: Covariates, labels: pd.Index, alpha: float, method: str | None
) -> pd.DataFrame:
    """Tabulate the cured shares of some rows with their errors and limits."""
    if nobody_is_cured(fitted) and not fitted.errors.replicates:
        return _at_zero(fitted, rows.exog_of(_CURE), labels, alpha)
    share = CuredShare(fitted.family, np.ones((1, 1)), rows, [0])
    method = band_method(fitted, method, share)
    table = PredictionResults(fitted, share, method, "survival", labels).summary_frame(alpha)
    # A logit runs to minus infinity only as far as the likelihood can tell.
    for column in ("predicted", "ci_lower"):
        table.loc[table[column] < control.VANISHED, column] = 0.0
    return table


def _at_zero(fitted: Fitted, matrix: Array, labels: pd.Index, alpha: float) -> pd.DataFrame:
    """Tabulate shares that are estimated at 0, with the profile's upper limit at each row's z.

    No other method gives a limit there. Without the data it is NaN.
    """
    intercept = fitted.family.component(Cure).positions[0]

    def upper_limits(alpha: float) -> Array:
        """Return each row's upper limit at this level."""
        upper = np.full(len(matrix), np.nan)
        if fitted.data.rows is not None:
            starts, z = fitted.limit_starts(alpha), profile_critical_value(fitted, intercept, alpha)
            for row in np.unique(matrix[np.isfinite(matrix).all(axis=1)], axis=0):
                limit = starts.profile(intercept, _CURE, row).limit(1, z, starts.points)
                upper[(matrix == row).all(axis=1)] = special.expit(limit)
        return upper

    zero, upper = 0 * matrix.sum(axis=1), upper_limits(alpha)
    error = upper_limits(0.05) / (2 * critical_value(0.05))
    return pd.DataFrame(dict(predicted=zero, se=error, ci_lower=zero, ci_upper=upper), labels)


def nobody_is_cured(fitted: Fitted) -> bool:
    """Whether the cured share is estimated at 0."""
    return bool(fitted.estimate.held[fitted.family.component(Cure).positions[0]])


def prob_cured(fitted: Fitted, exog: Any, alpha: float, method: str | None) -> pd.DataFrame:
    """Tabulate π with limits for each row of `exog`, or else at z = 0."""
    critical_value(alpha)
    fitted.family.component(Cure)
    rows, labels = _rows(fitted, exog)
    at_zero = nobody_is_cured(fitted) and not fitted.errors.replicates
    if at_zero and exog is None and not rows.exog_of(_CURE).size and fitted.data.rows is None:
        # Without covariates this is the row that the summary has kept.
        kept = fitted.checks.get(f"cured share at level {alpha}", [0, np.nan, 0, np.nan])
        return pd.DataFrame([kept], labels, ["predicted", "se", "ci_lower", "ci_upper"])
    return _table(fitted, rows, labels, alpha, method)


def average_share(fitted: Fitted, alpha: float) -> list[float] | None:
    """Return π at the mean of the cure's covariates, with its error and limits, and keep it."""
    key = f"cured share at level {alpha}"
    if key not in fitted.checks and fitted.data.rows is not None:
        centre = fitted.family.predictor(_CURE).centre[None]
        rows, labels = _rows(fitted, None)
        method = None if fitted.estimate.is_result else "wald"  # The summary has its own note.
        table = _table(fitted, replace(rows, other_exog={_CURE: centre}), labels, alpha, method)
        fitted.checks[key] = table.iloc[0].tolist()
    return fitted.checks.get(key)
