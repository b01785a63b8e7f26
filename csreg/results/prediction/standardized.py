"""Curves averaged over a population."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, warn
from csreg.inputs.columns import Column, as_frame, listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.scope import Scope
from csreg.likelihoods.predicted_quantities import Difference, Quantity
from csreg.likelihoods.restricted_mean import MeanDifference, RestrictedMean
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.limits import band_method
from csreg.results.prediction.prediction_results import (
    FALLING,
    PredictionResults,
    warn_if_undetermined,
)
from csreg.results.prediction.request import (
    check_which,
    curves_for,
    read_start,
    read_times,
    row_curves,
    warn_if_unseen,
)
from csreg.results.prediction.restricted_mean_results import (
    RestrictedMeanResults,
    distance_from_plateau,
    endless,
)
from csreg.sample import Covariates, first_rows


def _warn_if_late(fitted: Fitted, entry: Array | None) -> None:
    """Warn that a mean over rows that entered late is a mean over survivors."""
    if entry is None or not (entry > 0).any():
        return
    message = (
        "This mean is over rows that entered late. They are survivors to their entry, and may be "
        "at lower risk than the population. For another, give a frame without the entry column."
    )
    if not fitted.family.distribution.effects.lacks("subject"):
        message += (
            " If they are the gaps between a subject's visits, give the model subject='id', so "
            "that each subject counts once."
        )
    warn(message)


def _warn_if_changing(fitted: Fitted, rows: Covariates, subjects: Array) -> None:
    """Warn of the terms that change within a subject, which a mean holds at their first values."""
    _, first, own = np.unique(subjects, return_index=True, return_inverse=True)
    values = {"the offset": rows.offset, "the strata": rows.strata}
    for name, design in fitted.data.designs_of(fitted.family.predictors()).items():
        values |= {term.name: rows.exog_of(name)[:, term.columns] for term in design.terms}
    if changing := [name for name, value in values.items() if (value != value[first][own]).any()]:
        warn(
            f"The values of {listing(changing)} change within a subject, but this mean holds each "
            "at the subject's first value for all time. It is not the curve of the subjects as "
            "they were followed. For that, multiply the survival over each subject's gaps, from "
            "predict with given= the start of each gap."
        )


def members_of(
    fitted: Fitted,
    covariates: Covariates,
    subjects: Array | None,
    entry: Array | None,
    usable: Array,
) -> Array:
    """The positions of the `usable` rows that a mean is over: all, or each subject's first."""
    rows = np.flatnonzero(usable)
    entry = None if entry is None else entry[rows]
    if subjects is None:
        _warn_if_late(fitted, entry)
        return rows
    _warn_if_changing(fitted, covariates.select(rows), subjects[rows])
    return rows[first_rows(subjects[rows], entry)]


def own_population(fitted: Fitted) -> tuple[Array, Array]:
    """Return the positions in `fitted.data.given` that a mean curve is over, and their weights.

    With `subject` they are each subject's first row. Without it, late entry gives a warning.
    """
    given = fitted.data.given
    rows = members_of(fitted, given, given.subjects, given.entry, np.ones(len(given), dtype=bool))
    return rows, given.weights[rows]


def _follow_up(data: Dataset, frame: pd.DataFrame) -> tuple[Array | None, Array | None]:
    """The subject's number and the entry of each row of a new frame, or None where unknown.

    They are read from the columns that the fit used. Those that came as arrays are known only for
    the fit's own rows. In any other frame without the subjects, each row is one.
    """

    def column(option: str) -> Column | None:
        """The frame's column for an option of the fit, if it has it."""
        source = data.sources.get(option)
        if source is None or not all(name in frame.columns for name in np.atleast_1d(source)):
            return None
        return Scope(frame, {}).option(option, source)

    own = data.given if data.rows is not None and frame.index.equals(data.labels) else None
    subjects, entry = None, None
    if (found := column("entry")) is not None:
        entry = found.numbers()
    elif own is not None and data.sources.get("entry") is None:
        entry = own.entry
    if (found := column("subject")) is not None:
        subjects = found.distinct()[0]
    elif own is not None:
        subjects = own.subjects
    return subjects, entry


def read_population(
    fitted: Fitted, data: Any, weights: Any, offset: Any, strata: Any, which: str, event: Any = None
) -> tuple[Covariates, Array]:
    """Return the covariates and weights of the rows to average over, less incomplete rows.

    The rows default to the fit's own. The weights default to those of the fit, where they can be
    found for these rows, and otherwise to 1. A subject with several rows counts by its first.
    """
    rows, labels = fitted.data.covariates(
        data, fitted.family.predictors(which, event), offset, strata
    )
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
    if data is None:
        subjects, entry = fitted.data.given.subjects, fitted.data.given.entry
    else:
        subjects, entry = _follow_up(fitted.data, frame)
    missing = np.isnan(rows.offset + counts)
    if subjects is not None:
        missing |= subjects < 0
    elif "subject" in fitted.data.sources and entry is not None and (entry > 0).any():
        warn(
            "These rows do not say whose they are, so each counts as a subject. If they are gaps "
            "between visits, keep the column of subjects, or pass each subject's first row."
        )
        entry = None
    if not counts[~missing].sum() > 0:
        raise ValueError(
            "The population has no complete row with a positive weight. Check the data."
        )
    if missing.any():
        warn(
            f"{missing.sum()} rows ({listing(labels[missing])}) lack a value, and are left "
            "out of the average."
        )
    members = members_of(fitted, rows, subjects, entry, ~missing)
    return rows.select(members), counts[members]


def _restricted_means(
    fitted: Fitted,
    curves: list[Quantity],
    method: str | None,
    index: pd.Index,
    blank: Array,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate the restricted mean of one population's curve, or the difference between two."""
    means = [RestrictedMean.of(curve) for curve in curves]
    if len(means) == 1:
        method = band_method(fitted, method, means[0])
        return RestrictedMeanResults(fitted, means[0], method, index, blank).summary_frame(alpha)
    for mean in means:
        warn_if_undetermined(fitted, mean, "rmst")
    difference = MeanDifference(fitted.family, means[0].times, *curves)
    method = band_method(fitted, method, difference)
    first, second = (np.where(endless(fitted, mean)[0], np.inf, 0.0) for mean in means)
    is_endless = first + second > 0  # Such a difference is infinite, and needs no search.
    difference = replace(difference, times=np.where(is_endless, 0.0, difference.times))
    results = PredictionResults(fitted, difference, method, "linear", index, blank)
    with np.errstate(invalid="ignore"):
        frame = results.summary_frame(alpha)
        frame["predicted"] += first - second
    if min(distance_from_plateau(fitted, mean)[0] for mean in means) < critical_value(alpha):
        frame.loc[np.isinf(index), ["ci_lower", "ci_upper"]] = [-np.inf, np.inf]
    frame.loc[~np.isfinite(frame["predicted"]), ["se", "ci_lower", "ci_upper"]] = np.nan
    # Neither mean can exceed the width of its range, and so their difference cannot.
    widths = means[0].widths[0]
    for limit in ("ci_lower", "ci_upper"):
        frame[limit] = np.clip(frame[limit].to_numpy(), -widths, widths)
    return frame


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
    """Tabulate a probability or the restricted mean over a population, with errors and limits.

    With a `reference` population, the table is of the difference between the two averages.
    """
    check_which(fitted, which, ("cumhaz", "hazard", "linear"))
    if np.ndim(frailty):
        raise ValueError("frailty must be one finite number for the whole population.")
    start, prediction = read_start(fitted, given, which), fitted.family.predictions()[which]
    times, inside, blank = read_times(fitted, times, start, prediction.has_limit)
    means, members = [], []
    for population in [data] if reference is None else [data, reference]:
        rows, counts = read_population(fitted, population, weights, offset, strata, which)
        curves = row_curves(fitted, rows, inside, event, frailty, given=start)
        means.append(curves_for(curves, which).mean(counts))
        members.append(curves)
    warn_if_unseen(fitted, *members)
    return mean_table(fitted, means, which, method, pd.Index(times, name="time"), blank, alpha)


def mean_table(
    fitted: Fitted,
    means: list[Quantity],
    which: str,
    method: str | None,
    index: pd.Index,
    blank: Array,
    alpha: float,
) -> pd.DataFrame:
    """Tabulate a probability or an area of one population's curve, or the difference of two."""
    if fitted.family.predictions()[which].is_area:
        return _restricted_means(fitted, means, method, index, blank, alpha)
    quantity = means[0]
    if len(means) > 1:
        # A difference in survival is the difference in the cdf with the populations swapped.
        ordered = means[::-1] if which in FALLING else means
        quantity = Difference(fitted.family, quantity.times, *ordered)
        for mean in means:
            warn_if_undetermined(fitted, mean, which)
    method = band_method(fitted, method, quantity)
    scale = which if len(means) == 1 else "linear"
    frame = PredictionResults(fitted, quantity, method, scale, index, blank).summary_frame(alpha)
    return frame if len(means) == 1 else frame.clip(-1, 1)
