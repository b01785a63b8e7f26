"""Plots of fitted curves with their bands."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from csreg import control
from csreg._common import Array
from csreg._plotting import axes, earlier_range, literal, panels, probability_axis, set_range, shade
from csreg._progress import progress
from csreg.inference.prediction_limits import Resolution
from csreg.likelihoods.predicted_quantities import BaselineCurve, Quantity
from csreg.likelihoods.restricted_mean import TimeSpent
from csreg.results.fitted import Fitted, critical_value
from csreg.results.plots.labels import (
    Panel,
    event_panels,
    label_panels,
    line,
    time_grid,
    time_label,
)
from csreg.results.plots.populations import Population, by_group, given_rows
from csreg.results.prediction.baseline import baseline_curves, baseline_table
from csreg.results.prediction.delta_method import Delta
from csreg.results.prediction.limits import band_method, profile_band, region_of
from csreg.results.prediction.prediction_results import (
    FALLING,
    PROBABILITIES,
    PredictionResults,
    on_scale,
)
from csreg.results.prediction.request import (
    curves_for,
    entered_late,
    first_entry_start,
    read_start,
    read_times,
    row_curves,
    warn_if_unseen,
)
from csreg.results.prediction.restricted_mean_results import RestrictedMeanResults
from csreg.solvers.problem import INFINITE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
_MOST_BANDS = 5  # More than this on one set of axes cannot be told apart.
_THINNING = control.DRAWN_TOLERANCE / 10  # This is the error allowed in a drawn mean curve.
_EARLY_SHARE = 0.05  # A caption tells of more than this share of the failures, if it is not drawn.
_SOLVED = 17  # A profile band is solved at about this many times.


@dataclass(frozen=True)
class Drawing:
    """What is drawn of each curve."""

    which: str
    alpha: float
    bands: bool | None
    method: str | None


def _resolution(fitted: Fitted, estimates: list[Array], which: str) -> Resolution:
    """How exactly the bands of these curves must be known, given the height of their axes."""
    values = np.abs(np.concatenate(estimates))
    values = values[np.isfinite(values)]
    if which in PROBABILITIES:
        # The axis of a rare event ends far below 1. Without events it shows about 2 in n.
        top = -np.expm1(-values.max(initial=0)) + 2 / fitted.nobs
        return Resolution(1.0, control.DRAWN_TOLERANCE * min(1.0, 5 * top))
    top = min(values.max(), 5 * values.mean()) if values.any() else 1 / fitted.nobs
    return Resolution(2 * top, control.DRAWN_TOLERANCE)


def _limits(
    fitted: Fitted, curves: list[Quantity], drawing: Drawing, method: str, resolution: Resolution
) -> list[Array]:
    """Each curve's two rows of confidence limits on the scale drawn, at its sorted times."""
    which, alpha = drawing.which, drawing.alpha
    each = progress(curves, "bands", unit="curve")
    if method == "profile":
        with region_of(fitted, alpha) as region:
            bands = [profile_band(fitted, region, curve, alpha, resolution) for curve in each]
        return [on_scale(band[:, 0], which) for band in bands]
    found = []
    for curve in each:
        times = curve.times[0]
        if isinstance(curve, BaselineCurve):
            found.append(baseline_table(fitted, curve, times, alpha, method).to_numpy().T[2:])
        elif isinstance(curve, TimeSpent):
            means = RestrictedMeanResults(fitted, curve.carried, method, pd.Index(times), 0.0)
            found.append(means.conf_int(alpha).T)
        else:
            prediction = PredictionResults(fitted, curve, method, which, pd.Index(times))
            limits = prediction.conf_int(alpha).T
            found.append(limits[::-1] if which in FALLING else limits)
    return found


def _band(quantity: Quantity, estimate: Array, limits: Array, which: str) -> Array:
    """Widen a curve's limits to hold its estimate. If the curve is monotone, make them so too."""
    # With the sign changed a survival curve rises, as the cumulative hazard does.
    sign = -1 if which in FALLING else 1
    curve = sign * on_scale(estimate, which)
    low = np.minimum(sign * limits[0], curve)
    high = np.maximum(sign * limits[1], curve)
    if quantity.rises:
        # A rising curve is below every later upper limit and above every earlier lower one. So one
        # wide interval never hides the tighter ones beside it. An unknown limit stays unknown.
        low = np.where(np.isnan(low), np.nan, np.fmax.accumulate(low))
        high = np.where(np.isnan(high), np.nan, np.fmin.accumulate(high[::-1])[::-1])
    return sign * np.array([low, high])


def _choose_band_method(fitted: Fitted, quantities: list[Quantity], drawing: Drawing) -> str:
    """The method for the bands of these curves, given their cost, or "none" for no bands."""
    wanted = len(quantities) <= _MOST_BANDS if drawing.bands is None else drawing.bands
    if not wanted:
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
) -> str:
    """Draw each labelled curve, where it is known, with its band, and set the vertical range.

    Returns the end of the caption, which says what the bands are.
    """
    critical_value(drawing.alpha)  # This refuses a bad alpha.
    fit = fitted.estimate
    which = drawing.which
    baseline = fitted.family.baseline
    method = _choose_band_method(fitted, [quantity for _, quantity in quantities], drawing)
    curves, earlier = [], earlier_range(ax)
    for k, (label, quantity) in enumerate(quantities):
        if which not in PROBABILITIES:  # an infinite hazard cannot be drawn
            delta = Delta.of(fitted, quantity)
            finite = ~delta.unknown[0] & (delta.values[0] < INFINITE)
            quantity = quantity.at(quantity.times[:, finite]) if finite.any() else quantity
        estimate = quantity.values(fit.point)[0]
        if (followed := ~np.isnan(estimate)).any():
            quantity, estimate = quantity.at(quantity.times[:, followed]), estimate[followed]
        style = line(fitted, ax, k)
        ax.plot(
            quantity.times[0], on_scale(estimate, which), label=label and literal(label), **style
        )
        curves.append((quantity, estimate))
    resolution = _resolution(fitted, [estimate for _, estimate in curves], which)
    if ax.get_yscale() != "linear":  # Such an axis shows small values in detail.
        resolution = replace(resolution, tolerance=resolution.tolerance * control.DRAWN_TOLERANCE)
    known = [
        k
        for k, (_, estimate) in enumerate(curves)
        if method != "none" and len(estimate) and not np.isnan(estimate).any()
    ]
    limits_of = _limits(fitted, [curves[k][0] for k in known], drawing, method, resolution)
    bands = {k: _band(*curves[k], limits, which) for k, limits in zip(known, limits_of)}
    drawn = [(own.times[0], estimate, bands.get(k)) for k, (own, estimate) in enumerate(curves)]
    low, high = (0.0, 1.0) if which in PROBABILITIES else _hazard_range(fitted, drawn)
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
    if which in PROBABILITIES:
        probability_axis(ax, "survival" if which in FALLING else "cdf")
    else:
        set_range(ax, low - 0.02 * (high - low), high + 0.02 * (high - low), earlier)
    ax.margins(x=0.01)
    if method != "none":
        return f", with {100 * (1 - drawing.alpha):g}% pointwise limits"
    if drawing.bands is None and len(quantities) > _MOST_BANDS:
        return f"; limits are left out for more than {_MOST_BANDS} curves"
    return ""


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


def _sorted_times(fitted: Fitted, times: Any, start: float, ax: Axes | None) -> Array:
    """The distinct times at which curves can be drawn, in order, as an array of one row."""
    _, inside, blank = read_times(fitted, time_grid(fitted, times, start, ax))
    return np.unique(inside[0, blank == 0])[None]


def _late_start(fitted: Fitted) -> float | None:
    """The first entry, if it is so late that the data say nothing of a curve from time 0."""
    first = fitted.prepared.sample_summary.first_entry
    is_late = first_entry_start(fitted) or entered_late(fitted, first, fitted.family.baseline.lower)
    return first if is_late else None


def _curve_label(fitted: Fitted, which: str, event: Any, given: Array | None) -> str:
    """The label of the vertical axis. Where death is modelled too, it says how death counts."""
    own = fitted.family.predictions()[which]
    if named := own.named_curve(event):
        return named[1]
    return own.label if given is None else f"{own.label}{own.condition} {given.item():g}"


def _failed_by_ends(
    fitted: Fitted, population: Population, times: Array, event: Any, given: Array | None
) -> Array:
    """Return the shares that fail by the first and the last time, since anyone was at risk."""
    if entry := fitted.prepared.sample_summary.first_entry:
        given = np.maximum(np.zeros((1, 1)) if given is None else given, entry)
    ends = np.maximum(times[:, [0, -1]], 0 if given is None else given)
    curves = row_curves(fitted, population.rows, ends, event, None, False, given, "cumhaz")
    totals = curves_for(curves, "cumhaz").mean(population.weights)
    return -np.expm1(-totals.values(fitted.estimate.point)[0])


def _about_hazard(fitted: Fitted, failed: Array, first: float) -> str:
    """Return the caption's lines on what the hazards do not show.

    `failed` has a row for each curve, with the share that has failed at its first and last time.
    """
    text = ""
    if len(shares := failed[failed[:, 0] > _EARLY_SHARE * np.nan_to_num(failed[:, 1]), 0]):
        share = f"{'Up to ' * (len(failed) > 1)}{shares.max():.{0 if shares.max() > 0.1 else 1}%}"
        text += f"\n{share} fail before time {first:.3g}, and that hazard is not drawn"
    is_off = fitted.family.is_switched_off(fitted.estimate.inner).any()
    if not is_off and any(own.leaves_plateau() for own in fitted.family.components):
        text += "\nThis hazard counts the cured as at risk, and so falls toward 0"
    return text


def plot_curves(
    fitted: Fitted,
    drawing: Drawing,
    exog: Any,
    times: Any,
    by: Any,
    event: Any,
    given: Any,
    ax: Axes | None,
    adjust: bool,
) -> Figure:
    """Plot the fitted survival, incidence or hazard for each event and row or group."""
    hazard = drawing.which == "hazard"
    if given is None and times is None:
        given = _late_start(fitted)
    given = read_start(fitted, given, drawing.which)
    start = 0.0 if given is None else given.item()
    if hazard:  # Before the first time, the data show only the hazard's total.
        start = max(start, fitted.prepared.sample_summary.first_time)
    times = _sorted_times(fitted, times, start, ax)
    predictors = fitted.family.predictors(drawing.which, event)
    if exog is None:
        populations, caption = by_group(fitted, by, adjust, predictors)
    else:
        populations = given_rows(fitted, exog, by, predictors)
        caption = "Fitted at the given covariates"
    # A curve simply stops where its follow-up ends, so that needs no warning here.
    members = [
        row_curves(fitted, own.rows, times, event, None, hazard, given, drawing.which)
        for own in populations
    ]
    warn_if_unseen(fitted, *members, past_follow_up=False)
    prediction = fitted.family.predictions()[drawing.which]
    if prediction.named_curve(event):
        drawn = [Panel(axes(ax), [(event, "")])]
    else:
        drawn = event_panels(fitted, event, ax)
    early = []
    for panel in drawn:
        quantities: list[tuple[str, Quantity]] = []
        for name, prefix in panel.events:
            for own in populations:
                curves = row_curves(
                    fitted, own.rows, times, name, None, hazard, given, drawing.which
                )
                label = prefix + own.label
                if own.label == "all" and exog is None:
                    label = prefix.removesuffix(", ")
                mean = curves_for(curves, drawing.which).mean(own.weights)
                mean = mean.thinned(fitted.estimate.point, _THINNING)
                if prediction.is_area:
                    mean = TimeSpent(fitted.family, times, mean)
                quantities.append((label, mean))
                if hazard and times.size:
                    early.append(_failed_by_ends(fitted, own, times, name, given))
        about_bands = _draw(fitted, panel.ax, quantities, drawing)
    caption += about_bands
    if early:
        caption += _about_hazard(fitted, np.array(early), times[0, 0])
    ylabel = _curve_label(fitted, drawing.which, event, given)
    if hazard and len(fitted.family.baseline.differences()) and not fitted.estimate.smoothing.any():
        caption += f"\nFor a smooth hazard, fit with {fitted.prepared.steadier_baseline}"
    return label_panels(fitted, drawn, time_label(fitted), ylabel, caption)


def plot_baseline(fitted: Fitted, drawing: Drawing, times: Any, ax: Axes | None) -> Figure:
    """Plot each baseline cumulative hazard, at covariates of 0, with its band."""
    times = _sorted_times(fitted, times, 0.0, ax)
    curves = baseline_curves(fitted)
    quantities: list[tuple[str, Quantity]] = [
        (str(name) if len(curves) > 1 else "", BaselineCurve(fitted.family, times, curve))
        for name, curve in curves.items()
    ]
    if ax is None and fitted.data.strata is None:  # Each event or transition gets a panel.
        drawn = [Panel(own, [(name, "")]) for own, name in zip(panels(None, len(curves)), curves)]
        for panel, (_, quantity) in zip(drawn, quantities):
            about_bands = _draw(fitted, panel.ax, [("", quantity)], drawing)
    else:
        drawn = [Panel(axes(ax), [])]
        about_bands = _draw(fitted, drawn[0].ax, quantities, drawing)
    ylabel = f"{fitted.family.link.baseline_words()} at x = 0"
    return label_panels(fitted, drawn, time_label(fitted), ylabel, "Baseline" + about_bands)
