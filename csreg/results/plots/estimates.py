"""Plots of estimates: effects, a profile, and the choice of a penalty."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csreg._common import Array
from csreg._plotting import MARKERS, axes, ink, literal, style
from csreg.results.fitted import Fitted
from csreg.results.intervals_and_tests.effects import effects_method, summary_frame
from csreg.results.intervals_and_tests.intervals import (
    interval_positions,
    profile_critical_value,
    profile_limits,
    profile_of,
    warn_if_unscaled,
)
from csreg.results.plots.labels import label_axes, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _forest_range(middle: Array, low: Array, high: Array, logged: bool) -> Array:
    """The two ends of a forest plot's axis, given the estimates and their limits.

    The axis holds 0 and every interval, except those far wider than the median one. `logged` says
    that the values are logarithms of ratios. The finite limit of an infinite estimate is all that
    is known of it, so the axis holds that too.
    """
    widths = np.nan_to_num(high - low, nan=np.inf, posinf=np.inf)
    usual = np.quantile(widths, 0.5, method="lower")
    # Widths also differ by the covariates' units. A thousandfold range of ratios is still ordinary.
    widest = max(12 * usual, np.log(1000)) if logged else 1000 * usual
    kept = widths <= widest if np.isfinite(usual) else np.isfinite(widths)
    near = np.abs(middle) < 12 * max(
        np.abs(middle[kept]).max(initial=0), widths[kept].max(initial=0) or 1
    )
    one_sided = np.r_[low[middle == np.inf], high[middle == -np.inf]]
    one_sided = one_sided[np.isfinite(one_sided)]
    values = np.r_[0, low[kept], high[kept], middle[near], one_sided].clip(-600, 600)
    margin = (0.06 if kept.all() else 0.3) * (np.ptp(values) or 1)
    return np.array([values.min() - margin, values.max() + margin])


def ratio_ticks(low: float, high: float) -> Array:
    """From three to about eight round ticks for a logarithmic axis from `low` to `high`."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in ([1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7]):
        ticks = np.outer(decades, steps).ravel()
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if len(ticks) >= 4:
            stride = -(-len(ticks) // 8)
            return ticks[np.abs(np.log(ticks)).argmin() % stride :: stride]
    from matplotlib.ticker import MaxNLocator

    ticks = np.round(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high), 12)
    return ticks[(low <= ticks) & (ticks <= high)]


def draw_forest(
    ax: Axes, heights: Array, middle: Array, low: Array, high: Array, is_ratio: bool
) -> bool:
    """Draw estimates and their intervals at these heights, and return whether any is infinite."""
    scale: Any = np.log if is_ratio else np.asarray
    with np.errstate(divide="ignore", invalid="ignore"):
        infinite = np.isinf(scale(middle)).any()
        ends = _forest_range(scale(middle), scale(low), scale(high), is_ratio)
    ends = np.exp(ends) if is_ratio else ends
    ax.hlines(heights, low.clip(*ends), high.clip(*ends), color=ink(ax))
    ax.plot(np.where(middle.clip(*ends) == middle, middle, np.nan), heights, "s", color=ink(ax))
    for end, cut_off, marker in [(ends[0], low < ends[0], "<"), (ends[1], high > ends[1], ">")]:
        if cut_off.any():
            ax.plot(
                np.full(cut_off.sum(), end), heights[cut_off], marker, color=ink(ax), clip_on=False
            )
    no_effect = 1 if is_ratio else 0
    ax.axvline(no_effect, color="0.5", linestyle=":")
    if is_ratio:
        ax.set_xscale("log")
        ticks = ratio_ticks(*ends)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
    ax.set_xlim(*ends)
    return bool(infinite)


def plot_effects(fitted: Fitted, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Draw a forest plot of the effects with their confidence intervals.

    A reference level is a hollow square, and an arrow marks an interval that runs off the axis.
    An infinite effect is an arrow from its finite limit, with no point.
    """
    from_table = ["ratio", "ratio_lower", "ratio_upper"]
    table = summary_frame(fitted, alpha, labels=True)
    method = effects_method(fitted, alpha, None)[0]
    is_spline = table.index.get_level_values("term").str.contains(r"\b(?:bs|cr|cc|te)\(")
    table = table[~is_spline]
    if table.empty:
        lack = "only splines, whose curves contrast draws" if is_spline.any() else "no covariates"
        raise ValueError(f"The model has {lack}, so there are no effects to draw.")
    measure, *others = (group.measure for group in fitted.family.effect_groups)
    outcome = fitted.prepared.effects[-1].outcome.replace("the observation time", "death")
    label = measure.name
    if not measure.ratio:  # γ is a log ratio, which cannot share an axis with it
        first = table.index.get_level_values(0) == table.index[0][0]
        if others:
            table = table[first].droplevel(0)
        from_table = ["coef", "ci_lower", "ci_upper"]
        label = label.replace("of time", f"of {time_label(fitted)}")
    elif others and others[-1].name != label:
        label += f"\n(for {outcome}, {others[-1].name})"
    if measure.ratio:
        label = label.replace(measure.name, measure.name + measure.condition, 1)
    ax = axes(ax, max(1.4 + 0.26 * len(table), 2.2))
    is_reference = (table["coef"] == 0).to_numpy() & table["se"].isna().to_numpy()
    references = np.flatnonzero(is_reference)
    heights = np.flatnonzero(~is_reference)
    middle, low, high = table[from_table].to_numpy()[~is_reference].T
    infinite = draw_forest(ax, heights, middle, low, high, bool(measure.ratio))
    ax.plot(
        np.full(len(references), 1 if measure.ratio else 0),
        references,
        "s",
        color=ink(ax),
        markerfacecolor=ax.get_facecolor(),
    )
    names = [
        "".join(f"{name}: " for name in outcome) + (f"{term} = {level}" if level else term)
        for *outcome, term, level in table.index
    ]
    ax.set_yticks(
        range(len(table)),
        [literal(name).replace("the observation time: ", "death: ") for name in names],
    )
    ax.set_ylim(len(table) - 0.5, -0.5)
    caption = "Effects, with Wald limits"
    if method == "profile":
        caption = "Effects, with profile likelihood limits"
    if infinite:
        caption += "\nAn arrow without a point is an infinite effect"
    if is_spline.any():
        caption += "\nA spline's coefficients are no ratios: see contrast for its curve"
    xlabel = f"{label}, with {100 * (1 - alpha):g}% interval"
    return label_axes(fitted, ax, xlabel, "term", caption)


def plot_profile(
    fitted: Fitted, name: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """Plot a parameter's profile deviance, with the cut-off that gives its interval.

    The default parameter is the frailty variance, or else the first one.
    """
    at = fitted.family.table
    (j,) = interval_positions(
        fitted, next(iter(at.variance), 0) if name is None else name, "profile"
    )
    warn_if_unscaled(fitted, [j])
    z = profile_critical_value(fitted, j, alpha)
    profile, factor = profile_of(fitted, j, alpha)
    gaps = np.array(profile_limits(fitted, j, alpha)) / factor - profile.centre
    gaps = np.where(np.isfinite(gaps), 1.25 * gaps, np.array([-1, 1]) * (5 + abs(profile.centre)))
    low, high = np.maximum(profile.centre + gaps, fitted.family.table.lower[j])
    values = np.union1d(np.linspace(low, high, 41), profile.centre)
    deviances = profile.curve(values)
    ax = axes(ax)
    ax.plot(values * factor, deviances, **style(ax, 0))
    ax.axhline(z * z, color=ink(ax, 0.6), linestyle="--", label=f"{100 * (1 - alpha):g}% cut-off")
    ax.plot(fitted.params[j], 0, "o", color=ink(ax), label="estimate", clip_on=False)
    ax.set_ylim(min(0, np.nanmin(deviances)) - 0.1, 1.8 * z * z)
    caption = "The interval is where the curve is below the cut-off"
    return label_axes(fitted, ax, fitted.names[j], "profile deviance", caption)


def plot_cv(fitted: Fitted, *, ax: Axes | None = None) -> Figure:
    """Plot the cross-validation loss against the smoothing weight, and mark the chosen one."""
    scores = fitted.cv_scores
    if scores is None:
        if fitted.prepared.sample_summary.sampled:
            raise ValueError("A fit with weights has no cross-validation, so none can be drawn.")
        raise ValueError(
            "This fit has no cross-validation. Fit a spline with smoothing='cv', if the model "
            "has that choice."
        )
    ax = axes(ax)
    chosen = (fitted.choice.dropped or fitted.estimate).smoothing
    for k, (name, curve) in enumerate((scores - scores.min()).items()):
        ax.plot(curve.index.to_numpy(), curve.to_numpy(), label=literal(name), **style(ax, k))
        ax.plot(chosen[k], curve[chosen[k]], MARKERS[k % len(MARKERS)], color=style(ax, k)["color"])
    if scores.index[0] > 0 and scores.index[-1] > 100 * scores.index[len(scores) // 2]:
        ax.set_xscale("log")
    ylabel = "cross-validation loss above its minimum"
    return label_axes(fitted, ax, "smoothing (κ)", ylabel, "The point marks the chosen weight")
