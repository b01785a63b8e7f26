"""Plots of residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from csreg._common import Array, choose
from csreg._plotting import MARKERS, axes, ink, literal, shade, style
from csreg.inference.parallel import streams
from csreg.results.diagnostics.cumulative import paths_of
from csreg.results.diagnostics.lethality import has_deaths_and_sacrifices
from csreg.results.diagnostics.residuals import KINDS, with_moments
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import event_panels, label_axes, label_panels, time_label
from csreg.results.prediction.request import event_numbers, linear_predictor

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _bins(across: Array) -> Array:
    """Number each row's bin: one for each distinct value, or eighths if there are over 8."""
    edges = np.unique(across)
    if len(edges) > 8:
        edges = np.quantile(across, np.linspace(0, 1, 9)[1:-1])
    return np.unique(np.searchsorted(edges, across), return_inverse=True)[1]


def plot_residuals(
    fitted: Fitted,
    kind: str = "martingale",
    x: Any = None,
    *,
    event: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot residuals against `x`, with their means in bins and the range the model expects.

    The default `x` is the linear predictor, or the observation time if there are no covariates.
    """
    choose("kind", kind, tuple(KINDS))
    sample = fitted.data.sample
    residuals, expected, variances = with_moments(fitted, kind)
    panels = event_panels(fitted, event, ax)
    names = fitted.data.design.names
    by_time = x is None and not names and sample.time is not None
    places = [(panel.ax, *own) for panel in panels for own in enumerate(panel.events)]
    for ax, k, (name, prefix) in places:
        if by_time and sample.time is not None:
            across = sample.time
        elif x is None:
            across = linear_predictor(fitted, sample, name).values(fitted.estimate.point)[:, 0]
        elif isinstance(x, str) and x in names:
            across = sample.exog[:, names.index(x)]
        else:
            across = fitted.data.by_sample(fitted.data.column("x", x).numbers())
        j = event_numbers(fitted, name)[0]
        shown = np.isfinite(residuals[:, j] + across)
        across, values, weights = across[shown], residuals[shown, j], sample.weights[shown]
        marker = MARKERS[k % len(MARKERS)]
        colour = style(ax, k)["color"]
        bins = _bins(across)
        ax.scatter(across, values, s=10, marker=marker, color=colour, alpha=0.2, linewidths=0)
        counts = np.bincount(bins, weights)
        at, means, centre, variance = (
            np.bincount(bins, weights * v) / counts
            for v in (
                across,
                values,
                expected[shown, j],
                variances[shown, j] * weights / sample.counts[shown],
            )
        )
        ax.plot(at, means, marker=marker, label=literal(prefix + "mean"), **style(ax, k))
        half_width = 1.96 * np.sqrt(variance / counts)
        label = "" if k else "95% range under the model"
        if len(at) > 1:
            shade(ax, k, 1, at, (centre - half_width, centre + half_width), label=label)
        else:
            ax.vlines(
                at,
                centre - half_width,
                centre + half_width,
                colour,
                linewidth=12,
                alpha=0.2,
                label=label,
            )
    for panel in panels:
        panel.ax.axhline(0, color="0.5", linewidth=0.8)
    if len(panels) == 1:  # Make room for the legend.
        (panel,) = panels
        low, high = panel.ax.get_ylim()
        panel.ax.set_ylim(low, high + (0.12 + 0.07 * len(panel.events)) * (high - low))
    xlabel = x if isinstance(x, str) else getattr(x, "name", None) or "x"
    if x is None:
        xlabel = time_label(fitted) if by_time else "linear predictor"
    caption = "Residuals, with their means in bins"
    return label_panels(fitted, panels, xlabel, f"{kind} residual", caption)


def plot_test_fit(fitted: Fitted, name: str, seed: Any, ax: Axes | None) -> Figure:
    """Plot residuals summed along the variable `name`, beside 50 draws under the model.

    Of several events, the one whose sum strays furthest from 0 is drawn. The sum for "died" is one
    number, which is marked on a histogram of 500 draws.
    """
    paths = paths_of(fitted)
    choose("name", name, tuple(dict.fromkeys(path.name for path in paths.paths)))
    path = max(
        (path for path in paths.paths if path.name == name),
        key=lambda path: np.abs(path.sums(paths.weights)).max(),
    )
    alone = replace(paths, paths=[path])
    rng = np.random.default_rng(streams(seed, 1)[0])
    ax = axes(ax)
    events = fitted.data.events
    label = f"observed, {events[path.event]}" if len(events) > 1 else "observed"
    if name == "died" and has_deaths_and_sacrifices(fitted.data.sample):
        ax.axvline(
            path.sums(paths.weights).item(), color=ink(ax), linewidth=2, label=literal(label)
        )
        sums = np.concatenate([next(alone.draws(50, rng))[:, 0] for _ in range(10)])
        ax.hist(sums, bins=25, color=ink(ax, 0.25), label="500 draws under the model")
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])  # room for the legend
        caption = "Residuals summed over those who died"
        return label_axes(fitted, ax, "events found less events expected", "draws", caption)
    (null,) = alone.draws(50, rng)
    shown = np.unique(np.linspace(0, len(path.places) - 1, 2000).astype(int))
    places = path.places[shown]
    ax.step(
        places,
        path.sums(paths.weights)[shown],
        color=ink(ax),
        where="post",
        linewidth=2,
        zorder=3,
        label=literal(label),
    )
    faint = ax.step(places, null[:, shown].T, where="post", color=ink(ax, 0.25), linewidth=0.5)
    faint[0].set_label("50 draws under the model")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    xlabel = time_label(fitted) if name == "time" else name
    caption = "Residuals summed from left to right"
    return label_axes(fitted, ax, xlabel, "cumulative residual", caption)
