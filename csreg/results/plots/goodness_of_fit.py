"""The fitted curves beside what the data show without a model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csreg._common import Array, choose, warn
from csreg._plotting import PROBABILITY, ink, literal, probability_axis, style
from csreg.likelihoods.predicted_quantities import MeanCurve
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import (
    Panel,
    event_panels,
    label_panels,
    line,
    time_grid,
    time_label,
)
from csreg.results.plots.populations import own_rows
from csreg.results.prediction.expected_deaths import expected_deaths
from csreg.results.prediction.prediction_results import on_scale
from csreg.results.prediction.request import event_numbers, read_given, read_times, row_curves
from csreg.sample import Sample
from csreg.solvers.turnbull import early_collapse, turnbull

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _misclassification(group: Sample, j: int) -> tuple[Any, Any]:
    """Each row's false positive rate a and Youden index b, for the test of event j.

    P(positive) = a + b F, so an observed share p is corrected to (p - a) / b, after Rogan and
    Gladen (1978). A perfect test has a = 0 and b = 1.
    """
    if group.sensitivity is None or group.specificity is None:
        return np.zeros(len(group)), np.ones(len(group))
    return 1 - group.specificity[:, j], group.sensitivity[:, j] + group.specificity[:, j] - 1


def _observed_shares(group: Sample, j: int, bins: int) -> tuple[Array, Array, Array]:
    """The mean time, the share that has failed and the count, at each time or in bins of them."""
    assert group.time is not None
    times, weights = group.time, group.weights
    edges = np.unique(times)
    if len(edges) > bins:  # between equal counts and equal widths
        levels = np.linspace(0, 1, bins + 1)[1:-1]
        edges = (np.quantile(times, levels) + times.min() + levels * np.ptp(times)) / 2
    places = np.unique(np.searchsorted(edges, times), return_inverse=True)[1]
    counts = np.bincount(places, weights)
    when, share, false_positive, youden = (
        np.bincount(places, weights * v) / counts
        for v in (times, group.failed[:, j], *_misclassification(group, j))
    )
    return when, ((share - false_positive) / youden).clip(0, 1), counts


def _empirical(group: Sample, j: int, given: float | None) -> tuple[Array, Array]:
    """The corners of Turnbull's estimate of F, corrected for any errors of the test."""
    left, right = group.left[:, j], group.right[:, j]
    if group.specificity is not None and group.entry is None:
        left = np.where(np.isfinite(right), -np.inf, left)  # A false positive is so from time 0.
    steps = turnbull(left, right, group.weights, group.entry).after(given)
    ends = steps.right[np.isfinite(steps.right)]
    corners = np.unique(np.r_[given or 0, ends, group.distinct_times()[-1:]])
    false_positive, youden = np.average(_misclassification(group, j), 1, group.weights)
    return corners, ((steps.cdf(corners) - false_positive) / youden).clip(0, 1)


def _conditioning_time(sample: Sample, groups: list[Array]) -> float | None:
    """The time to which survival is assumed when entry is late, or None if there is none.

    Turnbull's estimate is unstable while few are at risk. So the curves start once a twentieth of
    each group has entered, and after any early fall of its estimate to 0.
    """
    if sample.entry is None:
        return None
    start = 0.0
    for rows in groups:
        own = sample.take(rows)
        entry = sample.entry[rows]
        steps = turnbull(own.left[:, 0], own.right[:, 0], own.weights, entry)
        fallen = early_collapse(steps, entry, own.weights) or 0.0
        start = max(start, fallen, float(np.quantile(entry, 0.05, method="higher")))
    return start or None


def plot_fit(
    fitted: Fitted,
    by: Any = None,
    which: str = "survival",
    *,
    event: str | None = None,
    ax: Axes | None = None,
    times: Any = None,
) -> Figure:
    """Plot each group's mean fitted curve beside Turnbull's estimate, to check the model.

    For current status data without late entry, dots also show the observed shares, with areas in
    proportion to their counts.
    """
    choose("which", which, tuple(PROBABILITY))
    sample = fitted.data.sample
    # Narrowing axes that show anything else, or that are shared, would cut other curves off.
    is_alone = ax is None or not (ax.has_data() or len(ax.get_shared_x_axes().get_siblings(ax)) > 1)
    narrows = times is not None and is_alone
    if not isinstance(event, str | None):
        raise ValueError("plot_fit draws events one at a time. Name one.")
    if "alive" in fitted.family.predictions():
        return _plot_deaths(fitted, by, which, event_panels(fitted, event, ax), times, narrows)
    groups = fitted.data.grouping(by, fitted.family.predictors())
    panels = event_panels(fitted, event, ax)
    # A test's errors act on the failures since each row's own entry, so no one curve undoes them.
    comparable = sample.sensitivity is None or sample.entry is None or not sample.entry.any()
    if not comparable:
        warn(
            "Turnbull's estimate cannot allow for both late entry and a test's errors, so it is "
            "left out. Check the fit with plot_residuals or test_fit."
        )
    given = _conditioning_time(sample, list(groups.values()))
    _, inside, blank = read_times(fitted, time_grid(fitted, times, given or 0, ax))
    for panel in panels:
        _draw_panel(
            fitted, panel, groups, which, np.unique(inside[0, blank == 0]), given, comparable
        )
        if narrows:
            panel.ax.set_xlim(*_ends(panel.ax, inside[0, blank == 0]))
    ylabel = PROBABILITY[which]
    if given:
        ylabel += f", given survival to {given:g}"
    caption = "Each group's own mean fitted curve" if len(groups) > 1 else "Mean fitted curve"
    if comparable:
        caption += ", over the estimate without a model"
    return label_panels(fitted, panels, time_label(fitted), ylabel, caption)


def _plot_deaths(
    fitted: Fitted, by: Any, which: str, panels: list[Panel], times: Any, narrows: bool
) -> Figure:
    """Plot the fitted chance of being alive over the Kaplan-Meier curve of death, by group.

    Turnbull's estimate of the onset would take death to say nothing about the illness.
    """
    sample, ax = fitted.data.sample, panels[0].ax
    assert sample.exit is not None
    exits = sample.exit[:, None]
    right = np.where(np.asarray(sample.died)[:, None] == 1, exits, np.inf)
    deaths = replace(sample, left=exits, right=right, time=None)
    groups = fitted.data.grouping(by, fitted.family.predictors("alive"))
    given = _conditioning_time(deaths, list(groups.values()))
    _, inside, blank = read_times(fitted, time_grid(fitted, times, given or 0, ax))
    grid = np.unique(inside[0, blank == 0])
    for k, (label, rows) in enumerate(groups.items()):
        curve = on_scale(expected_deaths(fitted, sample.take(rows), grid, given or 0.0), which)
        label = "fitted" if label == "all" else label
        ax.plot(grid, curve, label=literal(label), linewidth=2, **line(fitted, ax, k))
        corners, cdf = _empirical(deaths.take(rows), 0, given)
        steps = cdf if which == "cdf" else 1 - cdf
        ax.step(corners, steps, where="post", linewidth=0.7, color=style(ax, k)["color"])
    ax.plot([], [], color=ink(ax, 0.6), linewidth=0.7, label="Kaplan-Meier")
    probability_axis(ax, which)
    if narrows:
        ax.set_xlim(*_ends(ax, grid))
    ylabel = "probability of having died" if which == "cdf" else "probability of being alive"
    ylabel += f", given survival to {given:g}" if given else ""
    caption = "The fitted curve of death, over the estimate without a model"
    return label_panels(fitted, panels, time_label(fitted), ylabel, caption)


def _ends(ax: Axes, times: Array) -> tuple[float | None, float]:
    """The range of the axis that shows just these times. A logarithmic one cannot show 0."""
    first = times.min(initial=np.inf, where=(times > 0) | (ax.get_xscale() == "linear"))
    return first if first < times.max() else None, times.max()


def _draw_panel(
    fitted: Fitted,
    panel: Panel,
    groups: dict[str, Array],
    which: str,
    times: Array,
    given: float | None,
    comparable: bool,
) -> None:
    """Draw the fitted curves of a panel's events, with Turnbull's if they are `comparable`."""
    sample = fitted.family.tested(fitted.data.sample, fitted.estimate.inner)
    ax = panel.ax
    corrected = "" if sample.sensitivity is None else ", corrected"

    def shown(cdf: Array) -> Array:
        """Return the curve to draw: the cumulative incidence, or one minus it for survival."""
        return cdf if which == "cdf" else 1 - cdf

    condition = read_given(fitted, given)
    shares = []
    for number, (name, prefix) in enumerate(panel.events):
        j = event_numbers(fitted, name)[0]
        known = {label: rows[sample.known[rows, j]] for label, rows in groups.items()}
        known = {label: rows for label, rows in known.items() if len(rows)}
        for key, own in zip(known, own_rows(fitted, known, fitted.family.predictors())):
            k = number * len(groups) + list(groups).index(key)  # A group keeps its style.
            group = sample.take(known[key])
            curves = row_curves(fitted, own.rows, times[None], name, given=condition)
            mean = MeanCurve.of(curves, own.weights)
            label = f"{prefix}fitted" if key == "all" else prefix + own.label
            curve = on_scale(mean.values(fitted.estimate.point)[0], which)
            ax.plot(times, curve, label=literal(label), linewidth=2, **line(fitted, ax, k))
            if comparable:
                corners, cdf = _empirical(group, j, given)
                ax.step(
                    corners, shown(cdf), where="post", linewidth=0.7, color=style(ax, k)["color"]
                )
            if group.time is not None and (group.entry is None or not group.entry.any()):
                bins = int(np.clip(np.sqrt(group.nobs) / 1.5, 3, 30))
                shares.append((k, *_observed_shares(group, j, bins)))
    if comparable:
        ax.plot([], [], color=ink(ax, 0.6), linewidth=0.7, label=f"Turnbull{corrected}")
    for k, when, share, counts in shares:
        areas = 110 * counts / max(dots[3].max() for dots in shares)
        ax.scatter(
            when,
            shown(share),
            areas,
            style(ax, k)["color"],
            alpha=0.4,
            linewidths=0,
            clip_on=times[-1] < when.max() or times[0] > when.min(),
        )
    if shares:
        ax.scatter([], [], 40, ink(ax, 0.6), alpha=0.4, linewidths=0, label=f"observed{corrected}")
    probability_axis(ax, which)
