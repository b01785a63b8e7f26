"""Draw new responses from a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column
from csreg.observation.misclassification import apparent
from csreg.results.fitted import Fitted
from csreg.results.prediction.request import row_curves
from csreg.sample import Sample


def _single_visits(sample: Sample, rng: np.random.Generator) -> Array:
    """Each subject's visit, borrowed within the stratum if a failure at time zero has hidden it."""
    assert sample.time is not None
    visits = sample.time.copy()
    hidden = sample.right[:, 0] == 0
    for stratum in np.unique(sample.strata[hidden]):
        own = sample.strata == stratum
        seen = sample.time[own & ~hidden if (own & ~hidden).any() else ~hidden]
        visits[own & hidden] = rng.choice(seen, (own & hidden).sum())
    return visits


def _read_times(name: str, times: Any) -> Array | None:
    """Read times of any shape as numbers, as a column of the data is. Durations are refused."""
    if times is None:
        return None
    try:
        values = np.asarray(times)
    except ValueError:
        raise ValueError(
            f"{name} must have as many times in each row. Pad them with NaN."
        ) from None
    return (
        Column.of(name, values.ravel(), pd.RangeIndex(values.size)).numbers().reshape(values.shape)
    )


def simulate(
    fitted: Fitted, seed: Any = None, visits: Any = None, censor_at: Any = None
) -> pd.DataFrame:
    """Draw a new response for each subject from the fitted model, in the form of the data.

    Rows are repeated by their frequency weights, and each independent unit draws one frailty.
    """
    family = fitted.family
    data = fitted.data
    rng = np.random.default_rng(seed)
    visits, censor_at = _read_times("visits", visits), _read_times("censor_at", censor_at)
    counts = data.sample.counts
    if (counts != np.round(counts)).any():
        raise ValueError(
            "simulate draws one response a subject, so freq_weights must be whole numbers."
        )
    if visits is not None and data.sample.time is not None and not data.as_status:
        raise ValueError("Current status data keep their observation times. Leave visits= out.")
    if data.origin is not None and censor_at is None:
        return _draw_counts(fitted, rng)
    origin = np.repeat(np.arange(len(counts)), counts.astype(int))
    sample = family.tested(data.sample, fitted.estimate.inner).take(origin)
    if draw_histories := family.history_drawer():
        schedule = _visits(fitted, visits) if sample.time is None else None
        ends = _follow_up_ends(fitted, censor_at, schedule)[origin]
        own_visits = None if schedule is None else schedule[origin]
        columns = draw_histories(fitted.estimate.point, sample, ends, own_visits, rng)
        return _simulated_frame(columns, data.response, data.sample_labels[origin])
    # The k-th copies of a group's rows make a group of their own.
    copies = np.arange(len(origin)) - np.searchsorted(origin, origin)
    units = (
        np.r_[0, np.cumsum(data.sample.of_units(counts).astype(int))][data.sample.units[origin]]
        + copies
    )
    variance = family.variance(fitted.estimate.inner)
    frailty = family.distribution.frailty.draw(variance, units.max() + 1, rng)[units]
    drawn = family.draw_visits(data.sample, fitted.estimate.point, origin, frailty, censor_at, rng)
    times = drawn[0] if drawn else sample.time
    died = drawn[1:]
    names = list(data.response)
    if died:
        names = [*data.response[: len(data.events) + 1], data.died_name]
    if times is None or visits is not None:
        columns = _draw_intervals(fitted, sample, _visits(fitted, visits)[origin], frailty, rng)
        names = ["left", "right"] if data.as_status else names
    elif data.as_status:  # a status is an interval from one visit, and from time zero
        left, right = _draw_intervals(
            fitted, sample, _single_visits(sample, rng)[:, None], frailty, rng
        )
        failed = np.isfinite(right)
        columns = [np.where(failed, right, left), failed.astype(int)]
    else:
        statuses = _draw_statuses(fitted, sample, times, frailty, rng)
        columns = [times, *statuses, *died]
    if data.groups is not None and "freq_weights" in data.sources:
        columns = [*columns, units]
        option = "subject" if "subject" in data.sources else "groups"
        names = [*names, data.source_name(option) or option]
    return _simulated_frame(columns, names, data.sample_labels[origin])


def _draw_statuses(
    fitted: Fitted, sample: Sample, times: Array, frailty: Array, rng: np.random.Generator
) -> list[Array]:
    """Draw each event's status at `times`, with the test's errors. Unknown ones stay NaN."""
    statuses = [
        _draw_failed(fitted, sample, times[:, None], event, frailty, rng)[:, 0]
        for event in fitted.data.events
    ]
    if sample.sensitivity is not None and sample.specificity is not None:
        chances = np.where(statuses, sample.sensitivity.T, 1 - sample.specificity.T)
        statuses = list(rng.random(chances.shape) < chances)
    return [
        s.astype(int) if known.all() else np.where(known, s, np.nan)
        for s, known in zip(statuses, sample.known.T)
    ]


def _simulated_frame(columns: list[Array], names: list[str], labels: pd.Index) -> pd.DataFrame:
    """Put the columns in a frame that is marked as simulated."""
    frame = pd.DataFrame(dict(enumerate(columns)), labels).set_axis(names, axis=1)
    frame.attrs["simulated"] = True
    return frame


def chance_of_positive(fitted: Fitted) -> Array:
    """Return the fitted chance of a positive status in each row with `trials`."""
    rows = fitted.family.tested(fitted.data.given, fitted.estimate.inner)
    assert rows.time is not None
    given = None if rows.entry is None else rows.entry[:, None]
    cumhaz = row_curves(fitted, rows, rows.time[:, None], given=given).values(fitted.estimate.point)
    return -np.expm1(-apparent(cumhaz, rows)[:, 0])


def _draw_counts(fitted: Fitted, rng: np.random.Generator) -> pd.DataFrame:
    """A binomial count of positives for each row with `trials`."""
    rows = fitted.data.given
    assert rows.time is not None
    positive = chance_of_positive(fitted)
    counts = rng.binomial(rows.weights.astype(int), positive)
    return _simulated_frame([rows.time, counts], fitted.data.response, fitted.data.labels)


def _check_range(fitted: Fitted, name: str, times: Array) -> None:
    """Refuse times that are negative, infinite or past a spline's upper bound."""
    baseline = fitted.family.baseline
    if (times < 0).any() or np.isinf(times).any():
        raise ValueError(f"{name} must be finite times from 0 up.")
    if not baseline.extrapolates and (times > baseline.upper).any():
        raise ValueError(
            f"{name} goes past the spline's upper bound of {baseline.upper:g}, where the fit "
            "says nothing. Use earlier times, or a parametric baseline."
        )


def _visits(fitted: Fitted, visits: Any) -> Array:
    """Check the schedule of visits, and return it with a row for each row of the sample."""
    if visits is None:
        raise ValueError(
            "Intervals depend on when subjects are seen. Give visits=, such as [6, 12, 18]."
        )
    times = np.array(visits, dtype=float, ndmin=2)
    count = len(fitted.data.sample)
    if times.ndim != 2 or len(times) not in (1, count) or not times.size:
        raise ValueError(f"visits must be a list of times, or {count} rows of them.")
    _check_range(fitted, "visits", times)
    return np.broadcast_to(times, (count, times.shape[1]))


def _follow_up_ends(fitted: Fitted, censor_at: Any, visits: Array | None) -> Array:
    """Return when each row of an illness-death fit is last heard of, if it is still alive.

    The default is the largest time in the data, or the last visit if that is later.
    """
    sample = fitted.data.sample
    assert sample.exit is not None
    if censor_at is None:
        censor_at = sample.exit.max()
        if visits is not None:
            censor_at = np.fmax.reduce(visits, axis=None, initial=censor_at)
    ends = np.asarray(censor_at, dtype=float)
    entry = 0.0 if sample.entry is None else sample.entry
    if ends.shape not in ((), (len(sample),)) or not (ends > entry).all():
        raise ValueError(
            f"censor_at must be one positive time, or one for each of the {len(sample)} rows, and "
            "must be after any entry."
        )
    _check_range(fitted, "censor_at", ends)
    return np.broadcast_to(ends, len(sample))


def _draw_failed(
    fitted: Fitted, sample: Sample, times: Array, event: str, frailty: Any, rng: np.random.Generator
) -> Array:
    """Whether one event time, drawn for each row, is at or before each of its times."""
    given = None if sample.entry is None else sample.entry[:, None]
    curves = replace(row_curves(fitted, sample, times, event, given=given), frailty=frailty)
    cumhaz = curves.values(fitted.estimate.point)
    if np.isnan(cumhaz).any():
        raise ValueError(
            f"The fit says nothing about some rows at time {times[np.isnan(cumhaz)].min():g}, "
            "which is past their follow-up. Use earlier visits, or a parametric baseline."
        )
    return cumhaz >= rng.exponential(size=(len(sample), 1))


def _draw_intervals(
    fitted: Fitted, sample: Sample, visits: Array, frailty: Any, rng: np.random.Generator
) -> list[Array]:
    """Draw event times, and return the left and right visits that bracket each.

    Everyone is also seen at time zero, or at entry. The right end is inf for a survivor.
    """
    start = np.zeros(len(sample)) if sample.entry is None else sample.entry
    times = np.column_stack([start, np.fmax(visits, start[:, None])])
    failed = _draw_failed(fitted, sample, times, fitted.data.events[0], frailty, rng)
    return [np.where(failed, 0, times).max(axis=1), np.where(failed, times, np.inf).min(axis=1)]
