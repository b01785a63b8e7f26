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
from csreg.results.prediction.bands import PredictionResults, on_scale
from csreg.results.prediction.baseline import baseline_curves, baseline_table
from csreg.results.prediction.delta_method import Delta
from csreg.results.prediction.limits import band_method, profile_band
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


def _solved_times(fitted: Fitted, times: Array, middle: Array, which: str) -> Array:
    """Positions among sorted times: closer together where the curve moves, and at both ends."""
    if len(times) <= _SOLVED:
        return np.arange(len(times))
    shown = (
        np.tanh(middle / (2 * np.abs(middle).mean() or 1))
        if which == "hazard"
        else -np.expm1(-middle)
    )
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
    fitted: Fitted, quantity: Quantity, drawing: Drawing, method: str, middle: Array
) -> Array:
    """The limits on the scale drawn, at the quantity's times, which are sorted."""
    times, which = quantity.times[0], drawing.which
    if method == "profile":
        solved = _solved_times(fitted, times, middle, which)
        limits = on_scale(
            profile_band(fitted, quantity.at(times[None, solved]), drawing.alpha)[:, 0], which
        )
        if len(solved) < len(times):
            # The logarithm of a hazard's limit is smoother, and keeps a huge one from spreading.
            unit = 1.0 if which in PROBABILITY else np.abs(middle).mean() or 1.0
            follow = np.arcsinh(middle / unit) * (which == "hazard")
            gaps = np.arcsinh(limits.clip(-1e100, 1e100) / unit) - follow[solved]
            limits = unit * np.sinh(follow + PchipInterpolator(times[solved], gaps, 1)(times))
            limits = limits if quantity.signed else limits.clip(0)
    elif isinstance(quantity, BaselineCurve):
        limits = baseline_table(fitted, quantity, times, drawing.alpha, method).to_numpy().T[2:]
    else:
        found = PredictionResults(fitted, quantity, method, which, pd.Index(times))
        limits = found.conf_int(drawing.alpha).T[:: -1 if which == "survival" else 1]
    sign, middle = -1 if which == "survival" else 1, on_scale(middle, which)
    low, high = (
        np.minimum(sign * limits[0], sign * middle),
        np.maximum(sign * limits[1], sign * middle),
    )
    if quantity.rises:
        low, high = (
            np.fmin.accumulate(low[::-1])[::-1] + 0 * low,
            np.fmax.accumulate(high) + 0 * high,
        )
    return sign * np.array([low, high])


def _draw(
    fitted: Fitted, ax: Axes, quantities: list[tuple[str, Quantity]], drawing: Drawing
) -> None:
    fit, which, first = fitted.estimate, drawing.which, quantities[0][1]
    critical_value(drawing.alpha)
    count = first.times.shape[1]
    share = 1 if fitted.errors.replicates else min(_SOLVED / max(count, 1), 1)
    largest = max((quantity for _, quantity in quantities), key=lambda one: one.rows_read)
    baseline = fitted.family.baseline
    bands = drawing.bands
    if baseline.lacks("curve_errors") and not (fitted.errors.replicates or drawing.method):
        bands = False
    method = (
        band_method(fitted, drawing.method, largest, len(quantities) * share) if bands else "none"
    )
    drawn = []
    for k, (label, quantity) in enumerate(quantities):
        if which not in PROBABILITY:  # an infinite hazard cannot be drawn
            delta = Delta.of(fitted, quantity)
            known = ~delta.unknown[0] & (delta.values[0] < INFINITE)
            quantity = quantity.at(quantity.times[:, known]) if known.any() else quantity
        followed = ~np.isnan(quantity.values(fit.point)[0])
        quantity = quantity.at(quantity.times[:, followed]) if followed.any() else quantity
        times, middle = quantity.times[0], quantity.values(fit.point)[0]
        ax.plot(times, on_scale(middle, which), label=label and literal(label), **line(fitted, k))
        complete = method != "none" and len(times) and not np.isnan(middle).any()
        drawn.append(
            (times, middle, _band(fitted, quantity, drawing, method, middle) if complete else None)
        )
    low, high = (0.0, 1.0) if which in PROBABILITY else _range(fitted, drawn)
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


def _range(fitted: Fitted, drawn: list[tuple[Array, Array, Array | None]]) -> tuple[float, float]:
    """What to show of hazards: the curves but for a spike, and their bands but for a balloon."""
    curves = np.concatenate([middle for _, middle, _ in drawn])
    curves = curves[np.isfinite(curves)]
    if not len(curves):
        return 0.0, 1.0
    dense = fitted.family.baseline.typical_times()
    usual = max(
        np.nanquantile(values, 0.8)
        for times, middle, _ in drawn
        if np.isfinite(middle).any()
        for values in (middle, np.interp(dense, times, np.nan_to_num(middle)))
    )
    top = min(curves.max(), 5 * usual) if usual > 0 else curves.max()
    bands = np.concatenate([curves, *(band.ravel() for *_, band in drawn if band is not None)])
    bands = bands[~np.isnan(bands)]
    reach = 1.8 * max(top, -curves.min()) or np.abs(bands[np.isfinite(bands)]).max() or 1.0
    return max(min(bands.min(), 0), min(curves.min(), -reach / 3)), min(bands.max(), reach) or reach


def _sorted_times(fitted: Fitted, times: Any, start: float) -> Array:
    _, inside, blank = read_times(fitted, time_grid(fitted, times, start))
    return np.unique(inside[0, blank == 0])[None]


def _populations(fitted: Fitted, exog: Any, by: Any) -> Iterator[tuple[str, Covariates, Array]]:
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
    hazard, given, quantities = drawing.which == "hazard", read_given(fitted, given), []
    # Before the first time, the data show only the hazard's total.
    start = fitted.prepared.sample_summary.first_time * hazard if given is None else given.item()
    times, populations = _sorted_times(fitted, times, start), list(_populations(fitted, exog, by))
    for name, prefix in each_event(fitted, event):
        for label, rows, weights in populations:
            curves = row_curves(fitted, rows, times, name, hazard=hazard, given=given)
            label = prefix.removesuffix(", ") if label == "all" and exog is None else prefix + label
            quantities.append((label, MeanCurve.of(curves, weights)))
    # A curve simply stops where its follow-up ends, so that needs no warning here.
    members = [replace(curves, rows=rows) for _, rows, _ in populations]
    warn_if_unseen(fitted, *members, past_follow_up=False)
    _draw(fitted, ax := axes(ax), quantities, drawing)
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
    times, curves = _sorted_times(fitted, times, 0.0), baseline_curves(fitted)
    quantities: list[tuple[str, Quantity]] = [
        (str(name) * (len(curves) > 1), BaselineCurve(fitted.family, times, curve))
        for name, curve in curves.items()
    ]
    _draw(fitted, ax := axes(ax), quantities, drawing)
    return label_axes(fitted, ax, time_label(fitted), "baseline cumulative hazard at x = 0")
