"""Plots of residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from csreg._common import Array, choose
from csreg._plotting import MARKERS, axes, literal, style
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import each_event, label_axes
from csreg.results.prediction.curves import event_numbers, linear_predictor
from csreg.results.prediction.residuals import resid_deviance, resid_martingale, resid_probability

_RESIDUALS = {
    "martingale": resid_martingale,
    "deviance": resid_deviance,
    "probability": resid_probability,
}


def _binned_means(across: Array, values: Array, weights: Array) -> list[Array]:
    """The means of both, at each of a few distinct x or else in eighths of the rows."""
    edges = np.unique(across)
    if len(edges) > 8:
        edges = np.quantile(across, np.linspace(0, 1, 9)[1:-1])
    _, bins = np.unique(np.searchsorted(edges, across), return_inverse=True)
    return [np.bincount(bins, weights * v) / np.bincount(bins, weights) for v in (across, values)]


def plot_residuals(
    fitted: Fitted,
    kind: str = "martingale",
    x: Any = None,
    *,
    event: str | None = None,
    ax: Any = None,
) -> Any:
    choose("kind", kind, tuple(_RESIDUALS))
    sample = fitted.data.sample
    residuals = _RESIDUALS[kind](fitted).to_numpy().reshape(sample.left.shape)
    events, ax, names = each_event(fitted, event), axes(ax), fitted.data.design.names
    for k, (name, prefix) in enumerate(events):
        if x is None:
            across = linear_predictor(fitted, sample, name, None)[0][:, 0]
        elif isinstance(x, str) and x in names:
            across = sample.exog[:, names.index(x)]
        else:
            across = fitted.data.column("x", x).numbers()
        values = residuals[:, event_numbers(fitted, name)[0]]
        shown = np.isfinite(values + across)
        across, values, weights = across[shown], values[shown], sample.weights[shown]
        marker, colour = MARKERS[k % len(MARKERS)], style(k)["color"]
        ax.scatter(across, values, s=12, marker=marker, color=colour, alpha=0.3, linewidths=0)
        means = _binned_means(across, values, weights)
        ax.plot(*means, marker=marker, label=literal(prefix + "mean"), **style(k))
    ax.axhline(0, color="0.5", linewidth=0.8)
    xlabel = x if isinstance(x, str) else getattr(x, "name", None) or "x"
    return label_axes(fitted, ax, "linear predictor" if x is None else xlabel, f"{kind} residual")
