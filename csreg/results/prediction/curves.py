"""Predicted curves and quantiles for rows of covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.likelihoods.predicted_quantities import LinearPredictor, Quantity, RowCurves
from csreg.likelihoods.restricted_mean import RestrictedMean
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.limits import band_method
from csreg.results.prediction.prediction_results import (
    COLUMNS,
    PredictionResults,
    beside,
    long_index,
    on_scale,
    warn_if_undetermined,
    warn_if_unknown,
)
from csreg.results.prediction.quantiles import Quantiles
from csreg.results.prediction.request import (
    check_which,
    curves_for,
    linear_predictor,
    read_levels,
    read_start,
    read_times,
    row_curves,
    warn_if_rising,
    warn_if_unseen,
)
from csreg.results.prediction.restricted_mean_results import RestrictedMeanResults, endless
from csreg.sample import Covariates

_QUANTILE_WORK = 5  # a quantile's limit takes about this many of a curve's


@dataclass(frozen=True)
class Subjects:
    """The arguments that say whom a prediction is for."""

    exog: Any
    event: Any
    frailty: Any
    offset: Any
    strata: Any
    transform: bool
    given: Any

    def curves(self, fitted: Fitted, which: str = "cumhaz") -> tuple[RowCurves, pd.Index]:
        """Return the subjects' curves and row labels. The caller sets the curves' times."""
        predictors = fitted.family.predictors(which, self.event)
        rows, labels = fitted.data.covariates(
            self.exog, predictors, self.offset, self.strata, self.transform
        )
        given = read_start(fitted, self.given, which, len(rows))
        curves = row_curves(
            fitted,
            rows,
            np.zeros((1, 1)),
            self.event,
            self.frailty,
            which == "hazard",
            given,
            which,
        )
        return curves_for(curves, which), labels

    def shown(self, fitted: Fitted, rows: Covariates, which: str = "cumhaz") -> pd.DataFrame:
        """Return the subjects' covariates as a table, to be shown beside their predictions."""
        exog = self.exog if self.transform else rows
        return fitted.data.shown(exog, rows, fitted.family.predictors(which, self.event))


def _read_request(
    fitted: Fitted, subjects: Subjects, times: Any, which: str
) -> tuple[Quantity, pd.Index, pd.Index, Array | float]:
    """Check the arguments of a prediction, and build the quantity to be predicted.

    Also return the labels of its rows and of its columns, and a term to add to its values, which is
    NaN at times out of range and 0 elsewhere.
    """
    if isinstance(times, bool | np.bool_):
        raise TypeError(
            f"The second argument is times, and {times} is no time. For statsmodels' argument, "
            f"write transform={times}."
        )
    check_which(fitted, which)
    curves, labels = subjects.curves(fitted, which)
    if which == "linear":
        if option := fitted.family.lacks("linear"):
            raise ValueError(f"With {option}, x'β differs by period. Use contrast for each one's.")
        columns = (
            pd.Index(["linear"]) if times is None else pd.Index(np.atleast_1d(times), name="time")
        )
        return (
            linear_predictor(fitted, curves.rows, subjects.event, len(columns)),
            labels,
            columns,
            0.0,
        )
    prediction = fitted.family.predictions()[which]
    times, inside, blank = read_times(fitted, times, curves.given, prediction.has_limit)
    curves = replace(curves, times=inside)
    warn_if_unseen(fitted, curves)
    warn_if_rising(fitted, curves)
    quantity = RestrictedMean.of(curves) if prediction.is_area else curves
    return quantity, labels, pd.Index(times, name="time"), blank


def predict(fitted: Fitted, subjects: Subjects, times: Any, which: str) -> pd.DataFrame:
    """Return point predictions, with a row for each subject and a column for each time."""
    quantity, labels, columns, blank = _read_request(fitted, subjects, times, which)
    warn_if_undetermined(fitted, quantity, which)
    values = quantity.values(fitted.estimate.point) + blank
    if isinstance(quantity, RestrictedMean):
        means = np.where(endless(fitted, quantity), np.inf, quantity.in_time(values))
        return pd.DataFrame(means, labels, columns)
    return pd.DataFrame(on_scale(values, which), labels, columns)


def get_prediction(
    fitted: Fitted, subjects: Subjects, times: Any, which: str, method: str | None
) -> PredictionResults:
    """Return predictions for each subject and time, with standard errors and limits."""
    quantity, labels, columns, blank = _read_request(fitted, subjects, times, which)
    if which == "linear":
        method = "wald" if method is None else method  # as in the table of effects
    index = long_index(labels, columns.to_numpy(), "time") if columns.name else labels
    method = band_method(fitted, method, quantity)
    if isinstance(quantity, RestrictedMean):
        assert isinstance(quantity.curve, RowCurves)
        shown = subjects.shown(fitted, quantity.curve.rows, which)
        return RestrictedMeanResults(fitted, quantity, method, index, blank, shown)
    assert isinstance(quantity, RowCurves | LinearPredictor)
    shown = subjects.shown(fitted, quantity.rows, which)
    return PredictionResults(fitted, quantity, method, which, index, blank, shown)


def predict_quantile(
    fitted: Fitted, subjects: Subjects, q: Any, alpha: float, method: str | None, covariates: bool
) -> pd.DataFrame:
    """Tabulate each subject's quantiles of the event time, with errors and limits.

    The q-th quantile is the time at which the cumulative hazard reaches -log(1 - q).
    """
    critical_value(alpha)
    levels = read_levels(q)
    curves, labels = subjects.curves(fitted, "survival")
    shown = subjects.shown(fitted, curves.rows) if covariates else None
    repeats = len(levels) * (50 if fitted.errors.replicates else _QUANTILE_WORK)
    method = band_method(fitted, method, curves, repeats)
    curves, kinds = curves.distinct()
    tables, unknown = zip(
        *(Quantiles(fitted, curves, -np.log1p(-level)).table(alpha, method) for level in levels)
    )
    reached = np.array(tables)[..., 0]
    warn_if_unseen(
        fitted, replace(curves, times=np.nan_to_num(reached, posinf=0)), past_follow_up=False
    )
    warn_if_unknown(fitted, unknown, bands=method == "wald")
    index = long_index(labels, levels, "q") if np.ndim(q) else labels
    return beside(
        shown, pd.DataFrame(np.stack(tables, axis=1)[kinds].reshape(-1, 4), index, COLUMNS)
    )
