"""Predicted curves and quantiles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import TIED, Array, choose, warn
from csreg.inference.linear_algebra import quadratic_forms
from csreg.inputs.columns import Column, listing
from csreg.likelihoods.curves import Curves
from csreg.results.bands import (
    COLUMNS,
    PredictionResults,
    Predictor,
    long_index,
    on_scale,
    unknown_directions,
)
from csreg.results.base import critical_value
from csreg.results.intervals import Intervals
from csreg.results.quantiles import quantiles
from csreg.sample import Covariates

_WHICH = ("survival", "cdf", "cumhaz", "hazard", "linear")


def warn_if_unknown(unknown: Array, bands: bool = True) -> None:
    if unknown.any():
        warn(
            "Some predictions depend on a baseline coefficient that is infinite or not identified, "
            f"so {'their bands are NaN' if bands else 'the data do not determine them'}. Use other "
            "times, fewer knots or smoothing."
        )


class Predictions(Intervals):
    def _events(self, event: Any) -> list[int]:
        events = self._data.events
        if event is None:
            return list(range(len(events)))
        wanted = [event] if isinstance(event, str) or np.ndim(event) == 0 else list(event)
        if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(events):
            raise ValueError(
                f"event must name one or more of {listing(events, 30)}, not {event!r}."
            )
        return [events.index(name) for name in wanted]

    def _predictor(self, event: Any = None, frailty: Any = None, count: int = 0) -> Predictor:
        family = self._family
        if frailty is not None:
            if not self.model._takes_frailty:
                raise ValueError("This model has no frailty. Leave frailty= out.")
            values = np.asarray(frailty, dtype=float)
            allowed = np.isfinite(values).all() and (family.additive or (values >= 0).all())
            if values.shape not in ((), (count,)) or not allowed:
                raise ValueError(
                    "frailty must be one finite number, or one for each row, and a gamma frailty "
                    "cannot be negative."
                )
            frailty = values if values.ndim else float(values)
        curves = Curves(family, self._fit.theta, self._events(event), frailty)
        return Predictor(curves, self._covariance.matrix, unknown_directions(self._fit))

    def _times(self, times: Any) -> tuple[Array, Array, Array]:
        """The times; a row of them with 0 for those out of range; and NaN for those, else 0."""
        baseline = self._family.baseline
        if times is None:
            times = np.linspace(baseline.lower, baseline.upper, 20)
        given = np.atleast_1d(times)
        column = Column.of("times", given, pd.RangeIndex(len(given)))
        times = column.numbers()
        column.refuse(~(times >= 0), "is negative or missing", "Give times from 0 up.")
        outside = np.isinf(times)
        if not baseline.extrapolates:
            outside = (times > baseline.upper * (1 + TIED)) | (
                (times < baseline.lower) & (times > 0)
            )
        outside[~outside] = np.isnan(baseline.values(times[~outside])).any(axis=0)
        if outside.any():
            warn(
                f"The baseline, fitted on ({baseline.lower:g}, {baseline.upper:g}), says nothing "
                f"at the times {listing(times[outside])}, which are outside its bounds: the "
                "predictions there are NaN. To extrapolate, use a parametric baseline."
            )
        inside = times if baseline.extrapolates else np.minimum(times, baseline.upper)
        return times, np.where(outside, 0.0, inside)[None], np.where(outside, np.nan, 0.0)

    def _linear(self, rows: Covariates, event: Any, times: Any) -> tuple[Array, Array, pd.Index]:
        """x'β plus the offset, and its standard error, in a column for each time."""
        events, at = self._events(event), self._family.positions
        if self._family.separate and len(events) > 1:
            raise ValueError("Each event has its own linear predictor. Name one with event=.")
        effects = at.effects[events[0]]
        variances = quadratic_forms(rows.exog, self.cov_params_default[np.ix_(effects, effects)])
        values = rows.exog @ self.params[effects] + rows.offset
        columns = (
            pd.Index(["linear"]) if times is None else pd.Index(np.atleast_1d(times), name="time")
        )
        wide = np.zeros(len(columns))
        return values[:, None] + wide, (np.sqrt(variances) + 0 * values)[:, None] + wide, columns

    def _warn_if_rising(self, predictor: Predictor, rows: Covariates, times: Array) -> None:
        """Only an additive hazard can be negative. Look at the times asked for, and before them."""
        if self._family.additive and times.size:
            grid = np.union1d(times, np.linspace(0, times.max(), 9))
            lowest = np.fmin.reduce(predictor.values(rows, grid[None], hazard=True), initial=0.0)
            negative = lowest * self._family.baseline.upper < -1e-7
            if negative.any():
                warn(
                    f"The additive hazard is negative at time {grid[negative][0]:g} for some rows, "
                    "so their survival curve rises there. The model is strained at that time."
                )

    def predict(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> pd.DataFrame:
        """Predict curves.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, which go through the formula as the training data did. The default is the
            training rows. A row with a missing value keeps its place and gets NaN.
        times : float or array_like, optional
            The default is 20 times across the baseline's range. Past a spline's bounds the
            predictions are NaN, with a warning.
        which : {"survival", "cdf", "cumhaz", "hazard", "linear"}
            "cumhaz" is -log S, and "hazard" its derivative. "linear" is x'β plus the offset, in
            one column unless `times` is given.
        event : str or list of str, optional
            One event, or several for the time to the first of them. The default is all of them.
        frailty : float or array_like, optional
            Predict at this value of b. The default is to average over it.
        offset, strata : optional
            A column name, one value or an array. The default is the column that the model used.
        transform : bool
            If False, `exog` holds the columns of the design matrix.

        Returns
        -------
        DataFrame
            A row for each row of `exog` and a column for each time.
        """
        choose("which", which, _WHICH)
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        if which == "linear":
            values, _, columns = self._linear(rows, event, times)
            return pd.DataFrame(values, labels, columns)
        times, inside, blank = self._times(times)
        # A probability has its limit at an infinite coefficient, but a hazard does not.
        unknown = unknown_directions(self._fit, infinite=which in ("cumhaz", "hazard"))
        if len(unknown):
            values, _, flags = replace(predictor, unknown=unknown).with_errors(
                rows, inside, which == "hazard"
            )
            warn_if_unknown(flags, bands=False)
        else:
            values = predictor.values(rows, inside, which == "hazard")
        self._warn_if_rising(predictor, rows, inside)
        return pd.DataFrame(on_scale(values + blank, which), labels, pd.Index(times, name="time"))

    def get_prediction(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> PredictionResults:
        """Predict curves with pointwise bands. The arguments are those of `predict`.

        The bands are Wald intervals for the log of the cumulative hazard or of the hazard, so they
        stay in range. An additive hazard and the linear predictor have plain Wald intervals.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has a row for each row of `exog` and time.
        """
        choose("which", which, _WHICH)
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        if which == "linear":
            values, errors, columns = self._linear(rows, event, times)
            index = labels if times is None else long_index(labels, columns.to_numpy(), "time")
            return PredictionResults(values, errors, which, index, signed=True)
        times, inside, blank = self._times(times)
        values, errors, unknown = predictor.with_errors(rows, inside, which == "hazard")
        warn_if_unknown(unknown)
        self._warn_if_rising(predictor, rows, inside)
        signed = which == "hazard" and self._family.additive
        return PredictionResults(
            values + blank, errors + blank, which, long_index(labels, times, "time"), signed
        )

    def predict_quantile(
        self,
        exog: Any = None,
        q: Any = 0.5,
        alpha: float = 0.05,
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> pd.DataFrame:
        """Predict the first time by which a share `q` has failed.

        Parameters
        ----------
        exog, event, frailty, offset, strata, transform
            As for `predict`.
        q : float or array_like
            Probabilities between 0 and 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, with a row for each row of `exog`
            (and each `q`, if there are several). They are NaN where the curve does not get to `q`.
            The limits are where the bands of `get_prediction` do, or inf if one never does.
        """
        z, levels = critical_value(alpha), np.array(q, dtype=float, ndmin=1)
        if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"q must be between 0 and 1, such as 0.5 for the median, not {q!r}.")
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        tables, unknown = zip(*(quantiles(predictor, rows, level, z) for level in levels))
        warn_if_unknown(np.array(unknown))
        index = long_index(labels, levels, "q") if np.ndim(q) else labels
        return pd.DataFrame(np.stack(tables, axis=1).reshape(-1, 4), index, COLUMNS)
