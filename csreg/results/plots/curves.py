"""Plots of fitted curves with their bands."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from csreg._common import Array
from csreg._plotting import PROBABILITY, axes, literal, shade
from csreg.likelihoods.predicted_quantities import BaselineCurve, MeanCurve, Quantity
from csreg.results.fitted import Fitted, critical_value
from csreg.results.plots.labels import each_event, label_axes, line, time_grid, time_label
from csreg.results.prediction.baseline import baseline_curves, baseline_table
from csreg.results.prediction.delta_method import Delta
from csreg.results.prediction.limits import band_method, profile_band
from csreg.results.prediction.prediction_results import PredictionResults, on_scale
from csreg.results.prediction.request import read_given, read_times, row_curves, warn_if_unseen
from csreg.sample import Covariates
from csreg.solvers.problem import INFINITE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
_MOST_CURVES = 24
_SOLVED = 17  # the times at which a profile band is solved


@dataclass(frozen=True)
class Drawing:
    """What is drawn of each curve."""

    which: str
    alpha: float
    bands: bool
    method: str | None


def _solved_times(fitted: Fitted, times: Array, estimate: Array, which: str) -> Array:
    """The positions, among sorted times, at which to compute a profile band exactly.

    The band is interpolated between them, so they lie closer together where the estimated curve
    changes fast, and at both ends.
    """
    if len(times) <= _SOLVED:
        return np.arange(len(times))
    if which == "hazard":
        shown = np.tanh(estimate / (2 * np.abs(estimate).mean() or 1))
    else:
        shown = -np.expm1(-estimate)
    moved = np.r_[0, np.cumsum(np.abs(np.diff(shown)))]
    path = np.arccos(1 - 2 * (times - times[0]) / np.ptp(times)) / np.pi
    path += moved / (moved[-1] or 1)
    count = _SOLVED
    knots = fitted.family.baseline.knots
    if which == "hazard" and len(knots):  # its band can change between any two knots
        count += 2 * len(knots)
        path += 2 * np.interp(
            times, [0, *knots, times[-1] + knots[-1]], np.linspace(0, 1, len(knots) + 2)
        )
        path -= path[0]
    spread = np.searchsorted(path, np.linspace(0, path[-1], count)).clip(0, len(times) - 1)
    return np.union1d(spread, 1)  # a band can open at once, where the first subjects are seen


def _band(
    fitted: Fitted, quantity: Quantity, drawing: Drawing, method: str, estimate: Array
) -> Array:
    """The two rows of confidence limits of a curve on the scale drawn, at its sorted times.

    A profile band is computed at a few times and interpolated. The limits are widened to hold the
    estimate, and to be monotone if the curve is.
    """
    times = quantity.times[0]
    which = drawing.which
    if method == "profile":
        solved = _solved_times(fitted, times, estimate, which)
        limits = on_scale(
            profile_band(fitted, quantity.at(times[None, solved]), drawing.alpha)[:, 0], which
        )
        if len(solved) < len(times):
            # The logarithm of a hazard's limit is smoother, and keeps a huge one from spreading.
            unit = 1.0 if which in PROBABILITY else np.abs(estimate).mean() or 1.0
            follow = np.arcsinh(estimate / unit) if which == "hazard" else np.zeros(len(estimate))
            gaps = np.arcsinh(limits.clip(-1e100, 1e100) / unit) - follow[solved]
            limits = unit * np.sinh(follow + PchipInterpolator(times[solved], gaps, 1)(times))
            limits = limits if quantity.signed else limits.clip(0)
    elif isinstance(quantity, BaselineCurve):
        limits = baseline_table(fitted, quantity, times, drawing.alpha, method).to_numpy().T[2:]
    else:
        found = PredictionResults(fitted, quantity, method, which, pd.Index(times))
        limits = found.conf_int(drawing.alpha).T
        if which == "survival":
            limits = limits[::-1]
    # With the sign changed a survival curve rises, as the cumulative hazard does.
    sign = -1 if which == "survival" else 1
    curve = sign * on_scale(estimate, which)
    low = np.minimum(sign * limits[0], curve)
    high = np.maximum(sign * limits[1], curve)
    if quantity.rises:
        # Adding 0 times a limit keeps it NaN where it is unknown.
        low = np.fmin.accumulate(low[::-1])[::-1] + 0 * low
        high = np.fmax.accumulate(high) + 0 * high
    return sign * np.array([low, high])


def _choose_band_method(fitted: Fitted, quantities: list[Quantity], drawing: Drawing) -> str:
    """The method for the bands of these curves, given their cost, or "none" for no bands."""
    if not drawing.bands:
        return "none"
    replicates = fitted.errors.replicates
    if fitted.family.baseline.lacks("curve_errors") and not (replicates or drawing.method):
        return "none"
    n_times = quantities[0].times.shape[1]
    share_solved = 1 if replicates else min(_SOLVED / max(n_times, 1), 1)
    largest = max(quantities, key=lambda quantity: quantity.rows_read)
    return band_method(fitted, drawing.method, largest, len(quantities) * share_solved)


def _draw(
    fitted: Fitted, ax: Axes, quantities: list[tuple[str, Quantity]], drawing: Drawing
) -> None:
    """Draw each labelled curve, where it is known, with its band, and set the vertical range."""
    critical_value(drawing.alpha)  # This refuses a bad alpha.
    fit = fitted.estimate
    which = drawing.which
    baseline = fitted.family.baseline
    method = _choose_band_method(fitted, [quantity for _, quantity in quantities], drawing)
    drawn = []
    for k, (label, quantity) in enumerate(quantities):
        if which not in PROBABILITY:  # an infinite hazard cannot be drawn
            delta = Delta.of(fitted, quantity)
            known = ~delta.unknown[0] & (delta.values[0] < INFINITE)
            quantity = quantity.at(quantity.times[:, known]) if known.any() else quantity
        followed = ~np.isnan(quantity.values(fit.point)[0])
        quantity = quantity.at(quantity.times[:, followed]) if followed.any() else quantity
        times = quantity.times[0]
        estimate = quantity.values(fit.point)[0]
        ax.plot(times, on_scale(estimate, which), label=label and literal(label), **line(fitted, k))
        complete = method != "none" and len(times) and not np.isnan(estimate).any()
        drawn.append(
            (
                times,
                estimate,
                _band(fitted, quantity, drawing, method, estimate) if complete else None,
            )
        )
    low, high = (0.0, 1.0) if which in PROBABILITY else _hazard_range(fitted, drawn)
    for k, (times, _, limits) in enumerate(drawn):
        if limits is not None:
            shade(
                ax,
                k,
                len(drawn),
                times,
                limits.clip(low - 2 * (high - low), 3 * high - 2 * low),
                step=baseline.band_step,
            )
    ax.set_ylim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    ax.margins(x=0.01)


def _hazard_range(
    fitted: Fitted, drawn: list[tuple[Array, Array, Array | None]]
) -> tuple[float, float]:
    """The lower and upper end of the vertical axis for hazards or cumulative hazards.

    `drawn` holds each curve's times, values and band. So that a spike or a very wide band does not
    flatten the rest, curves count up to 5 times their 80th percentile, and bands up to 1.8 times
    the top of the curves.
    """
    curves = np.concatenate([estimate for _, estimate, _ in drawn])
    curves = curves[np.isfinite(curves)]
    if not len(curves):
        return 0.0, 1.0
    dense = fitted.family.baseline.typical_times()
    usual = max(
        np.nanquantile(values, 0.8)
        for times, estimate, _ in drawn
        if np.isfinite(estimate).any()
        for values in (estimate, np.interp(dense, times, np.nan_to_num(estimate)))
    )
    top = min(curves.max(), 5 * usual) if usual > 0 else curves.max()
    bands = np.concatenate([curves, *(band.ravel() for *_, band in drawn if band is not None)])
    bands = bands[~np.isnan(bands)]
    reach = 1.8 * max(top, -curves.min()) or np.abs(bands[np.isfinite(bands)]).max() or 1.0
    low = max(min(bands.min(), 0), min(curves.min(), -reach / 3))
    high = min(bands.max(), reach) or reach
    return low, high


def _sorted_times(fitted: Fitted, times: Any, start: float) -> Array:
    """The distinct times at which curves can be drawn, in order, as an array of one row."""
    _, inside, blank = read_times(fitted, time_grid(fitted, times, start))
    return np.unique(inside[0, blank == 0])[None]


def _populations(fitted: Fitted, exog: Any, by: Any) -> Iterator[tuple[str, Covariates, Array]]:
    """Yield the label, covariates and weights of the rows that each curve averages over.

    Each row of `exog` is a curve of its own. Without `exog`, each group of `by` in the fitted data
    is one.
    """
    if exog is None:
        sample = fitted.data.sample
        for label, rows in fitted.data.grouping(by).items():
            yield label, sample.select(rows), sample.weights[rows]
        return
    covariates, labels = fitted.data.covariates(exog)
    if by is not None or len(labels) > _MOST_CURVES:
        raise ValueError(f"Give by=, or an exog of at most {_MOST_CURVES} rows: each is a curve.")
    frame = fitted.data.shown(exog, covariates)
    used = list(frame)
    used = [name for name in used if frame[name].nunique(dropna=False) > 1] or used
    for k, label in enumerate(labels):
        values = [f"{name} = {frame[name].iloc[k]}" for name in used]
        named = isinstance(label, str) or not values
        yield (
            str(label) if named else ", ".join(values),
            covariates.select(slice(k, k + 1)),
            np.ones(1),
        )


def plot_curves(
    fitted: Fitted,
    drawing: Drawing,
    exog: Any,
    times: Any,
    by: Any,
    event: Any,
    given: Any,
    ax: Axes | None,
) -> Figure:
    """Plot the fitted survival, incidence or hazard for each event and row or group."""
    hazard = drawing.which == "hazard"
    given = read_given(fitted, given)
    if given is not None:
        start = given.item()
    elif hazard:  # Before the first time, the data show only the hazard's total.
        start = fitted.prepared.sample_summary.first_time
    else:
        start = 0.0
    times = _sorted_times(fitted, times, start)
    populations = list(_populations(fitted, exog, by))
    quantities: list[tuple[str, Quantity]] = []
    for name, prefix in each_event(fitted, event):
        for label, rows, weights in populations:
            curves = row_curves(fitted, rows, times, name, hazard=hazard, given=given)
            label = prefix.removesuffix(", ") if label == "all" and exog is None else prefix + label
            quantities.append((label, MeanCurve.of(curves, weights)))
    # A curve simply stops where its follow-up ends, so that needs no warning here.
    members = [replace(curves, rows=rows) for _, rows, _ in populations]
    warn_if_unseen(fitted, *members, past_follow_up=False)
    ax = axes(ax)
    _draw(fitted, ax, quantities, drawing)
    ylabel = PROBABILITY.get(drawing.which, "hazard")
    if given is not None:
        ylabel += f", given survival to {start:g}"
    if hazard and len(fitted.family.baseline.differences()) and not fitted.estimate.smoothing.any():
        remedy = fitted.prepared.steadier_baseline
        ax.set_title(
            f"for a smooth hazard, fit with {remedy}", loc="left", fontsize="small", color="0.35"
        )
    return label_axes(fitted, ax, time_label(fitted), ylabel)


def plot_baseline(fitted: Fitted, drawing: Drawing, times: Any, ax: Axes | None) -> Figure:
    """Plot each baseline cumulative hazard, at covariates of 0, with its band."""
    times = _sorted_times(fitted, times, 0.0)
    curves = baseline_curves(fitted)
    quantities: list[tuple[str, Quantity]] = [
        (str(name) if len(curves) > 1 else "", BaselineCurve(fitted.family, times, curve))
        for name, curve in curves.items()
    ]
    ax = axes(ax)
    _draw(fitted, ax, quantities, drawing)
    return label_axes(fitted, ax, time_label(fitted), "baseline cumulative hazard at x = 0")
