"""Curves averaged over a population."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose, warn
from csreg.inputs.columns import as_frame, listing
from csreg.inputs.scope import Scope
from csreg.likelihoods.predicted_quantities import Difference, MeanCurve
from csreg.results.fitted import Fitted
from csreg.results.prediction.limits import band_method
from csreg.results.prediction.prediction_results import PredictionResults, warn_if_undetermined
from csreg.results.prediction.request import read_given, read_times, row_curves, warn_if_unseen
from csreg.sample import Covariates


def own_population(fitted: Fitted) -> tuple[Array, Array]:
    """Return the positions in `fitted.data.given` that a mean curve is over, and their weights."""
    given = fitted.data.given
    if given.entry is not None and (given.entry > 0).any():
        warn(
            "This mean is over rows that entered late. They are survivors to their entry, and may "
            "be at lower risk than the population. If they are the gaps between a subject's "
            "visits, give the model subject='id', so that each subject counts once."
        )
    return np.arange(len(given)), given.weights


def _population(
    fitted: Fitted, data: Any, weights: Any, offset: Any, strata: Any
) -> tuple[Covariates, Array]:
    """Return the covariates and weights of the rows to average over, less incomplete rows.

    The rows default to the fit's own. The weights default to those of the fit, where they can be
    found for these rows, and otherwise to 1.
    """
    rows, labels = fitted.data.covariates(data, offset, strata)
    frame = (
        pd.DataFrame(index=labels)
        if data is None or fitted.data.formula is None
        else as_frame(data)
    )
    source = fitted.data.sources.get(fitted.data.weighting, "")
    if weights is None and source and source in frame.columns:
        weights = source
    elif weights is None and source is None and data is not None:
        weights = fitted.data.array_weights(labels)
        if weights is None:
            warn(
                f"The fit's {fitted.data.weighting} came as an array, and these are other "
                "rows, so each counts once. Give weights= for them."
            )
    if weights is None:
        counts = fitted.data.given.weights if data is None else np.ones(len(rows))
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
    data: Any,
    times: Any,
    which: str,
    alpha: float,
    *,
    reference: Any,
    weights: Any,
    event: str | list[str] | None,
    frailty: Any,
    offset: Any,
    strata: Any,
    method: str | None,
    given: float | None,
) -> pd.DataFrame:
    """Tabulate survival or the cdf averaged over a population, with errors and limits.

    With a `reference` population, the table is of the difference between the two averages.
    """
    choose("which", which, ("survival", "cdf"))
    if np.ndim(frailty):
        raise ValueError("frailty must be one finite number for the whole population.")
    start = read_given(fitted, given)
    times, inside, blank = read_times(fitted, times, start)
    means, members = [], []
    for population in [data] if reference is None else [data, reference]:
        rows, counts = _population(fitted, population, weights, offset, strata)
        curves = row_curves(fitted, rows, inside, event, frailty, given=start)
        means.append(MeanCurve.of(curves, counts))
        members.append(curves)
    warn_if_unseen(fitted, *members)
    quantity = means[0]
    if reference is not None:
        # A difference in survival is the difference in the cdf with the populations swapped.
        ordered = means if which == "cdf" else means[::-1]
        quantity = Difference(fitted.family, inside, *ordered)
        for mean in means:
            warn_if_undetermined(fitted, mean, which)
    method = band_method(fitted, method, quantity)
    index = pd.Index(times, name="time")
    scale = which if reference is None else "linear"
    frame = PredictionResults(fitted, quantity, method, scale, index, blank).summary_frame(alpha)
    return frame if reference is None else frame.clip(-1, 1)
