"""Read what a prediction is asked for: its events, frailty, times and condition."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import EARLY_ENTRY, TIED, Array, Unavailable, choose, warn
from csreg.distribution.frailty.base import Frailty
from csreg.inputs.columns import Column, listing
from csreg.inputs.other_software import restored
from csreg.likelihoods.illness_death_family import STATES
from csreg.likelihoods.predicted_quantities import LinearPredictor, RowCurves
from csreg.results.fitted import Fitted
from csreg.sample import Covariates


def event_numbers(fitted: Fitted, event: Any, names: list[str] | None = None) -> list[int]:
    """Return the positions of the named event or events, or of all events for None.

    The `names` to choose from default to those of the fit's events.
    """
    events = names or fitted.data.events
    if event is None:
        return list(range(len(events)))
    wanted = [event] if isinstance(event, str) or np.ndim(event) == 0 else list(event)
    if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(events):
        raise ValueError(f"event must name one or more of {listing(events, 30)}, not {event!r}.")
    return [events.index(name) for name in wanted]


def _read_frailty(fitted: Fitted, frailty: Any, count: int) -> float | Array:
    """Check the frailty to condition on, and return one value or one for each of `count` rows."""
    try:
        least = fitted.family.component(Frailty).least
    except Unavailable as error:
        raise ValueError(f"{error} Leave frailty= out.") from None
    values = np.asarray(frailty, dtype=float)
    allowed = np.isfinite(values).all() and (values >= least).all()
    if values.shape not in ((), (count,)) or not allowed:
        raise ValueError(
            "frailty must be one finite number, or one for each row, and one that multiplies the "
            "hazard cannot be negative."
        )
    return values if values.ndim else float(values)


def read_given(fitted: Fitted, given: Any, count: int = 1) -> Array | None:
    """Check the time to which survival is assumed, and return it as a column, or None.

    The column holds one time, or one for each of `count` rows.
    """
    if given is None:
        return None
    baseline = fitted.family.baseline
    values = np.atleast_1d(restored(given))
    last = np.inf if baseline.extrapolates else baseline.upper * (1 + TIED)
    numbers = values.shape in ((1,), (count,)) and values.dtype.kind in "iuf"
    if numbers and ((values >= 0) & (values < last)).all():
        return values.astype(float)[:, None]
    within = "" if baseline.extrapolates else f" to the spline's upper bound of {baseline.upper:g}"
    raise ValueError(f"given must be a time from 0 up{within}, or one for each row, not {given!r}.")


def read_times(
    fitted: Fitted, times: Any, given: Array | None = None, endless: bool = False
) -> tuple[Array, Array, Array]:
    """Check the times of a prediction, which default to a grid of 20, and return three arrays.

    The first holds the times. The second is a row of them that is safe to evaluate, with 0 for
    those outside the baseline's range. The third is added to the predictions: it is NaN at those
    times and 0 elsewhere. With `endless`, inf is in range if the baseline extrapolates.
    """
    baseline = fitted.family.baseline
    if times is None:
        start = baseline.lower if given is None else max(given.min(), baseline.lower)
        times = np.linspace(start, baseline.upper if start < baseline.upper else 2 * start, 20)
    asked = np.atleast_1d(restored(times))
    column = Column.of("times", asked, pd.RangeIndex(len(asked)))
    times = column.numbers()
    column.refuse(~(times >= 0), "is negative or missing", "Give times from 0 up.")
    outside = np.isinf(times)
    if not baseline.extrapolates:
        outside = (times > baseline.upper * (1 + TIED)) | ((times < baseline.lower) & (times > 0))
    outside[~outside] = np.isnan(baseline.values(times[~outside])).any(axis=0)
    if endless and baseline.extrapolates:
        outside[np.isinf(times)] = False
    if baseline.extrapolates and np.isinf(times[outside]).any():
        warn("This prediction has no value at the time inf, and is NaN there. Give a finite time.")
    if (unknown := outside & (np.isfinite(times) | (not baseline.extrapolates))).any():
        warn(
            f"The baseline, fitted on ({baseline.lower:g}, {baseline.upper:g}), says nothing "
            f"at the times {listing(times[unknown])}, which are outside its bounds: the "
            "predictions there are NaN. To extrapolate, use a parametric baseline."
        )
    inside = times if baseline.extrapolates else np.minimum(times, baseline.upper)
    return times, np.where(outside, 0.0, inside)[None], np.where(outside, np.nan, 0.0)


def read_levels(q: Any) -> Array:
    """Return the quantiles' probabilities `q` as a vector, refusing any outside (0, 1)."""
    levels = np.array(q, dtype=float, ndmin=1)
    if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"q must be between 0 and 1, such as 0.5 for the median, not {q!r}.")
    return levels


def row_curves(
    fitted: Fitted,
    rows: Covariates,
    times: Array,
    event: Any = None,
    frailty: Any = None,
    hazard: bool = False,
    given: Array | None = None,
    which: str = "survival",
) -> RowCurves:
    """Build the cumulative hazard curves, or the hazard curves, of these rows at `times`."""
    frailty = None if frailty is None else _read_frailty(fitted, frailty, len(rows))
    events = curve_numbers(fitted, event, which)
    return RowCurves(fitted.family, times, rows, events, frailty, hazard, given)


def curve_numbers(fitted: Fitted, event: Any, which: str) -> list[int]:
    """Return the curves that `event` names: events, or a transition for which `which` exists."""
    known = fitted.family.predictions()
    if named := known[which].named_curve(event):
        return [named[0]]
    others = [name for name, own in known.items() if own.named_curve(event)]
    if others and event not in fitted.data.events:
        raise ValueError(f"event={event!r} is only for which={listing(others)}. Leave it out.")
    return event_numbers(fitted, event)


def first_entry_start(fitted: Fitted) -> float:
    """Return the first entry if the spline starts there without having been told to, or else 0."""
    is_asked = getattr(fitted.prepared.baseline_asked, "bounds", None) is not None
    return 0.0 if is_asked else fitted.family.baseline.lower


def read_start(fitted: Fitted, given: Any, which: str, count: int = 1) -> Array | None:
    """Read `given`, and move it up to the first entry if the baseline starts there."""
    start, first = read_given(fitted, given, count), first_entry_start(fitted)
    if not first or which in ("hazard", "linear") or (start is not None and start.min() >= first):
        return start
    warn(
        f"The spline starts at the first entry, so the predictions are for those who are alive and "
        f"healthy at time {first:g}. Use given= for that time or a later one."
    )
    return np.full((1, 1), first) if start is None else np.maximum(start, first)


def curves_for(curves: RowCurves, which: str) -> RowCurves:
    """Return the curves from which `which` is read, given the event's own."""
    return curves.family.predictions()[which].of(curves)


def entered_late(fitted: Fitted, first_entry: float, start: float) -> bool:
    """Whether the first entry is so long after `start` that the baseline is unknown in between."""
    baseline = fitted.family.baseline
    return not baseline.extrapolates and first_entry - start > EARLY_ENTRY * baseline.upper


def check_which(fitted: Fitted, which: str, refused: tuple[str, ...] = ()) -> None:
    """Refuse a `which` that this model cannot predict, or that is `refused` by this call."""
    known = fitted.family.predictions()
    if which in STATES and which not in known:
        raise ValueError(
            f"which={which!r} needs the hazards of death before and after the event, which only "
            "csreg.IllnessDeath has. Here which='cdf' is the chance of the event by each time, in "
            "the absence of death."
        )
    choose("which", which, tuple(name for name in known if name not in refused))
    if known[which].caution:
        warn(known[which].caution)


def linear_predictor(
    fitted: Fitted, rows: Covariates, event: Any, count: int = 1
) -> LinearPredictor:
    """Build the rows' linear predictor for the chosen event, repeated in `count` columns."""
    events = event_numbers(fitted, event)
    at = fitted.family.table
    if len({tuple(at.effects[event]) for event in events}) > 1:
        raise ValueError("Each event has its own linear predictor. Name one with event=.")
    return LinearPredictor(fitted.family, np.zeros((1, count)), rows, at.effects[events[0]])


def warn_if_unseen(
    fitted: Fitted, curves: RowCurves, *others: RowCurves, past_follow_up: bool = True
) -> None:
    """Warn if predictions cover times at which nobody was at risk.

    That happens past a stratum's follow-up, and before the first late entry, where the data hardly
    constrain a spline.
    """
    first = fitted.prepared.sample_summary.first_entry
    baseline = fitted.family.baseline
    strata = np.concatenate([own.rows.strata for own in (curves, *others)])
    _warn_of_ended_curves(fitted, curves, strata, past_follow_up)
    sample = fitted.data.rows
    where = ""
    if sample is not None and sample.entry is not None and sample.strata.any():
        entries = pd.Series(sample.entry).groupby(sample.strata).min()
        if (latest := entries[entries.index.isin(strata)].max()) > first:
            first = latest
            where = " one of these strata"
    start = max(0 if curves.given is None else curves.given.min(), baseline.lower)
    if not curves.hazard and entered_late(fitted, first, start):
        warn(
            f"Nobody entered{where} before time {first:g}, so the data cannot support a "
            f"prediction from time {start:g}. Use given={first:g} or later, for survival given "
            "survival to then."
        )


def _warn_of_ended_curves(
    fitted: Fitted, curves: RowCurves, strata: Array, past_follow_up: bool
) -> None:
    """Warn where a curve has ended, or has fallen to 0 before later subjects entered."""
    point = fitted.estimate.point
    size = fitted.family.table.size
    latest = curves.times.max(initial=0) * (1 + TIED)
    stratum, times = fitted.family.baseline.follow_up_ends(point, size)
    ended = np.flatnonzero(np.isin(stratum, strata) & (times <= latest))
    if past_follow_up and len(ended) and fitted.data.strata:
        name = fitted.data.strata[int(stratum[ended[0]])]
        warn(
            f"The follow-up of the stratum {name!r} ends at time {times[ended[0]]:g}, so its later "
            "predictions are NaN. To extrapolate, use a parametric baseline."
        )
    stratum, times = fitted.family.baseline.collapses(point, size)
    start = -1 if curves.given is None else curves.given.min() * (1 + TIED)
    fallen = times[np.isin(stratum, strata) & (start < times) & (times <= latest)]
    if len(fallen):
        warn(
            f"The curve falls to 0 by time {fallen.max():g}, because the few who had entered had "
            f"all failed. Use given={fallen.max():.10g} or later, for survival given survival to "
            "then."
        )


def warn_if_rising(fitted: Fitted, curves: RowCurves) -> None:
    """Warn if an additive hazard is negative at or before the times asked for.

    Survival then rises. No other kind of hazard can be negative.
    """
    if replace(curves, hazard=True).signed and curves.times.size:
        times = np.where(np.isinf(curves.times), fitted.family.baseline.upper, curves.times)
        grid = np.union1d(times, np.linspace(0, times.max(), 9))
        hazards = replace(curves, times=grid[None], hazard=True).values(fitted.estimate.point)
        negative = np.fmin.reduce(hazards, initial=0.0) * fitted.family.baseline.upper < -1e-7
        if negative.any():
            warn(
                f"The additive hazard is negative at time {grid[negative][0]:g} for some rows, "
                "so their survival curve rises there. The model is strained at that time."
            )
