"""Predicted curves and quantiles."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import TIED, Array, Unavailable, choose, warn
from csreg.inference.linear_algebra import quadratic_forms
from csreg.inputs.columns import Column, listing
from csreg.likelihoods.curves import Curves
from csreg.likelihoods.parts.frailty import Frailty
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.bands import (
    COLUMNS,
    PredictionResults,
    Predictor,
    long_index,
    on_scale,
    unknown_directions,
)
from csreg.results.prediction.quantiles import quantiles
from csreg.sample import Covariates

_WHICH = ("survival", "cdf", "cumhaz", "hazard", "linear")


def warn_if_unknown(unknown: Array, bands: bool = True) -> None:
    if unknown.any():
        warn(
            "Some predictions depend on a baseline coefficient that is infinite or not identified, "
            f"so {'their bands are NaN' if bands else 'the data do not determine them'}. Use other "
            "times, fewer knots or smoothing."
        )


def event_numbers(fitted: Fitted, event: Any) -> list[int]:
    events = fitted.data.events
    if event is None:
        return list(range(len(events)))
    wanted = [event] if isinstance(event, str) or np.ndim(event) == 0 else list(event)
    if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(events):
        raise ValueError(f"event must name one or more of {listing(events, 30)}, not {event!r}.")
    return [events.index(name) for name in wanted]


def predictor_of(
    fitted: Fitted, event: Any = None, frailty: Any = None, count: int = 0
) -> Predictor:
    family = fitted.family
    if frailty is not None:
        try:
            least = family.part(Frailty).least
        except Unavailable as error:
            raise ValueError(f"{error} Leave frailty= out.") from None
        values = np.asarray(frailty, dtype=float)
        allowed = np.isfinite(values).all() and (values >= least).all()
        if values.shape not in ((), (count,)) or not allowed:
            raise ValueError(
                "frailty must be one finite number, or one for each row, and a gamma frailty "
                "cannot be negative."
            )
        frailty = values if values.ndim else float(values)
    curves = Curves(family, fitted.estimate.inner, event_numbers(fitted, event), frailty)
    return Predictor(curves, fitted.errors.matrix, unknown_directions(fitted.estimate))


def read_times(fitted: Fitted, times: Any) -> tuple[Array, Array, Array]:
    """The times; a row of them with 0 for those out of range; and NaN for those, else 0."""
    baseline = fitted.family.baseline
    if times is None:
        times = np.linspace(baseline.lower, baseline.upper, 20)
    given = np.atleast_1d(times)
    column = Column.of("times", given, pd.RangeIndex(len(given)))
    times = column.numbers()
    column.refuse(~(times >= 0), "is negative or missing", "Give times from 0 up.")
    outside = np.isinf(times)
    if not baseline.extrapolates:
        outside = (times > baseline.upper * (1 + TIED)) | ((times < baseline.lower) & (times > 0))
    outside[~outside] = np.isnan(baseline.values(times[~outside])).any(axis=0)
    if outside.any():
        warn(
            f"The baseline, fitted on ({baseline.lower:g}, {baseline.upper:g}), says nothing "
            f"at the times {listing(times[outside])}, which are outside its bounds: the "
            "predictions there are NaN. To extrapolate, use a parametric baseline."
        )
    inside = times if baseline.extrapolates else np.minimum(times, baseline.upper)
    return times, np.where(outside, 0.0, inside)[None], np.where(outside, np.nan, 0.0)


def linear_predictor(
    fitted: Fitted, rows: Covariates, event: Any, times: Any
) -> tuple[Array, Array, pd.Index]:
    """x'β plus the offset, and its standard error, in a column for each time."""
    events, at = event_numbers(fitted, event), fitted.family.table
    if len({tuple(at.effects[event]) for event in events}) > 1:
        raise ValueError("Each event has its own linear predictor. Name one with event=.")
    effects = at.effects[events[0]]
    variances = quadratic_forms(rows.exog, fitted.covariance[np.ix_(effects, effects)])
    values = rows.exog @ fitted.params[effects] + rows.offset
    columns = pd.Index(["linear"]) if times is None else pd.Index(np.atleast_1d(times), name="time")
    wide = np.zeros(len(columns))
    return values[:, None] + wide, (np.sqrt(variances) + 0 * values)[:, None] + wide, columns


def _warn_if_rising(fitted: Fitted, predictor: Predictor, rows: Covariates, times: Array) -> None:
    """Only an additive hazard can be negative. Look at the times asked for, and before them."""
    if not fitted.family.monotone and times.size:
        grid = np.union1d(times, np.linspace(0, times.max(), 9))
        lowest = np.fmin.reduce(predictor.values(rows, grid[None], hazard=True), initial=0.0)
        negative = lowest * fitted.family.baseline.upper < -1e-7
        if negative.any():
            warn(
                f"The additive hazard is negative at time {grid[negative][0]:g} for some rows, "
                "so their survival curve rises there. The model is strained at that time."
            )


def predict(
    fitted: Fitted,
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
    choose("which", which, _WHICH)
    rows, labels = fitted.data.covariates(exog, offset, strata, transform)
    predictor = predictor_of(fitted, event, frailty, len(rows))
    if which == "linear":
        values, _, columns = linear_predictor(fitted, rows, event, times)
        return pd.DataFrame(values, labels, columns)
    times, inside, blank = read_times(fitted, times)
    # A probability has its limit at an infinite coefficient, but a hazard does not.
    unknown = unknown_directions(fitted.estimate, infinite=which in ("cumhaz", "hazard"))
    if len(unknown):
        values, _, flags = replace(predictor, unknown=unknown).with_errors(
            rows, inside, which == "hazard"
        )
        warn_if_unknown(flags, bands=False)
    else:
        values = predictor.values(rows, inside, which == "hazard")
    _warn_if_rising(fitted, predictor, rows, inside)
    return pd.DataFrame(on_scale(values + blank, which), labels, pd.Index(times, name="time"))


def get_prediction(
    fitted: Fitted,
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
    choose("which", which, _WHICH)
    rows, labels = fitted.data.covariates(exog, offset, strata, transform)
    predictor = predictor_of(fitted, event, frailty, len(rows))
    if which == "linear":
        values, errors, columns = linear_predictor(fitted, rows, event, times)
        index = labels if times is None else long_index(labels, columns.to_numpy(), "time")
        return PredictionResults(values, errors, which, index, signed=True)
    times, inside, blank = read_times(fitted, times)
    values, errors, unknown = predictor.with_errors(rows, inside, which == "hazard")
    warn_if_unknown(unknown)
    _warn_if_rising(fitted, predictor, rows, inside)
    signed = which == "hazard" and not fitted.family.monotone
    return PredictionResults(
        values + blank, errors + blank, which, long_index(labels, times, "time"), signed
    )


def predict_quantile(
    fitted: Fitted,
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
    z, levels = critical_value(alpha), np.array(q, dtype=float, ndmin=1)
    if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"q must be between 0 and 1, such as 0.5 for the median, not {q!r}.")
    rows, labels = fitted.data.covariates(exog, offset, strata, transform)
    predictor = predictor_of(fitted, event, frailty, len(rows))
    tables, unknown = zip(*(quantiles(predictor, rows, level, z) for level in levels))
    warn_if_unknown(np.array(unknown))
    index = long_index(labels, levels, "q") if np.ndim(q) else labels
    return pd.DataFrame(np.stack(tables, axis=1).reshape(-1, 4), index, COLUMNS)
