"""Plots of residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from csreg._common import Array, choose
from csreg._plotting import MARKERS, axes, literal, shade, style
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import each_event, label_axes
from csreg.results.prediction.request import event_numbers, linear_predictor
from csreg.results.prediction.residuals import KINDS, with_moments


def _bins(across: Array) -> Array:
    """A bin for each of a few distinct x, or else for each eighth of the rows."""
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
    ax: Any = None,
) -> Any:
    choose("kind", kind, tuple(KINDS))
    sample = fitted.data.sample
    residuals, expected, variances = with_moments(fitted, kind)
    events, ax, names = each_event(fitted, event), axes(ax), fitted.data.design.names
    for k, (name, prefix) in enumerate(events):
        if x is None:
            across = linear_predictor(fitted, sample, name).values(fitted.estimate.point)[:, 0]
        elif isinstance(x, str) and x in names:
            across = sample.exog[:, names.index(x)]
        else:
            across = fitted.data.by_sample(fitted.data.column("x", x).numbers())
        j = event_numbers(fitted, name)[0]
        shown = np.isfinite(residuals[:, j] + across)
        across, values, weights = across[shown], residuals[shown, j], sample.weights[shown]
        marker, colour, bins = MARKERS[k % len(MARKERS)], style(k)["color"], _bins(across)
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
        ax.plot(at, means, marker=marker, label=literal(prefix + "mean"), **style(k))
        reach = 1.96 * np.sqrt(variance / counts)
        label = None if k else "95% range under the model"
        if len(at) > 1:
            shade(ax, k, 1, at, (centre - reach, centre + reach), label=label)
        else:
            ax.vlines(
                at, centre - reach, centre + reach, colour, linewidth=12, alpha=0.2, label=label
            )
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + (0.12 + 0.07 * len(events)) * (high - low))  # room for the legend
    ax.axhline(0, color="0.5", linewidth=0.8)
    xlabel = x if isinstance(x, str) else getattr(x, "name", None) or "x"
    return label_axes(fitted, ax, "linear predictor" if x is None else xlabel, f"{kind} residual")
