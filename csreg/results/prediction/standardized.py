"""Curves averaged over a population."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose, warn
from csreg.inputs.columns import as_frame, listing
from csreg.inputs.scope import Scope
from csreg.results.fitted import Fitted
from csreg.results.prediction.bands import PredictionResults, Predictor
from csreg.results.prediction.curves import predictor_of, read_times, warn_if_unknown
from csreg.sample import Covariates


def average(
    fitted: Fitted, predictor: Predictor, rows: Covariates, weights: Array, times: Array
) -> tuple[Array, Array]:
    """The weighted mean probability of failure, and its gradient."""
    mean, slope = np.zeros(times.shape[1]), np.zeros((times.shape[1], len(fitted.params)))
    share = weights / weights.sum()
    for part, cumhaz, gradients in predictor.pieces(rows, times, gradient=True):
        mean += share[part] @ -np.expm1(-cumhaz)
        # The floor keeps a dependence on an infinite coefficient visible where S is 0.
        slope += np.einsum(
            "it,itp->tp", share[part, None] * np.maximum(np.exp(-cumhaz), 1e-200), gradients
        )
    return np.minimum(mean, 1), slope


def mean_curve(
    fitted: Fitted,
    predictor: Predictor,
    rows: Covariates,
    weights: Array,
    which: str,
    grid: tuple[Array, Array, Array],
) -> PredictionResults:
    times, inside, blank = grid
    mean, slope = average(fitted, predictor, rows, weights, inside)
    errors, unknown = predictor.errors(slope)
    warn_if_unknown(unknown)
    with np.errstate(all="ignore"):
        cumhaz, errors = -np.log1p(-mean), np.where(mean < 1, errors / (1 - mean), 0 * errors)
    return PredictionResults(cumhaz + blank, errors + blank, which, pd.Index(times, name="time"))


def _population(
    fitted: Fitted, data: Any, weights: Any, offset: Any, strata: Any
) -> tuple[Covariates, Array]:
    rows, labels = fitted.data.covariates(data, offset, strata)
    frame = (
        pd.DataFrame(index=labels)
        if data is None or fitted.data.formula is None
        else as_frame(data)
    )
    source = fitted.data.sources.get("freq_weights", "")
    if weights is None and source and source in frame.columns:
        weights = source
    elif weights is None and source is None and data is not None:
        weights = fitted.data.array_weights(labels)
        if weights is None:
            warn(
                "The fit's freq_weights came as an array, and these are other rows, so each "
                "counts once. Give weights= for them."
            )
    if weights is None:
        counts = fitted.data.sample.weights if data is None else np.ones(len(rows))
    else:
        column = (
            fitted.data.column("weights", weights)
            if data is None
            else Scope(frame, {}).option("weights", weights)
        )
        counts = column.numbers()
        column.refuse(
            (counts < 0) | np.isinf(counts), "is negative or infinite", "Use weights from 0 up."
        )
    missing = np.isnan(rows.offset + counts)
    if not counts[~missing].sum() > 0:
        raise ValueError(
            "The population has no complete row with a positive weight. Check the data."
        )
    if missing.any():
        warn(
            f"{missing.sum()} rows ({listing(labels[missing])}) lack a value, and are left "
            "out of the average."
        )
    return rows.select(~missing), counts[~missing]


def predict_standardized(
    fitted: Fitted,
    data: Any = None,
    times: Any = None,
    which: str = "survival",
    alpha: float = 0.05,
    *,
    reference: Any = None,
    weights: Any = None,
    event: str | list[str] | None = None,
    frailty: float | None = None,
    offset: Any = None,
    strata: Any = None,
) -> pd.DataFrame:
    choose("which", which, ("survival", "cdf"))
    predictor, grid = predictor_of(fitted, event, frailty), read_times(fitted, times)
    population = _population(fitted, data, weights, offset, strata)
    if reference is None:
        return mean_curve(fitted, predictor, *population, which, grid).summary_frame(alpha)
    times, inside, blank = grid
    mean, slope = average(fitted, predictor, *population, inside)
    other = average(
        fitted, predictor, *_population(fitted, reference, weights, offset, strata), inside
    )
    errors, unknown = predictor.errors(slope - other[1])
    warn_if_unknown(unknown | predictor.errors(slope)[1])
    gap = (mean - other[0]) * (1 if which == "cdf" else -1)
    index = pd.Index(times, name="time")
    frame = PredictionResults(
        gap + blank, errors + blank, "linear", index, signed=True
    ).summary_frame(alpha)
    return frame.clip(-1, 1)
