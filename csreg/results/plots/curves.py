"""Plots of fitted curves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose
from csreg._plotting import axes, literal, style
from csreg.inputs.columns import as_frame
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import each_event, label_axes, time_grid, time_label
from csreg.results.prediction.baseline import baseline_cumhaz
from csreg.results.prediction.curves import event_numbers, predictor_of, read_times
from csreg.results.prediction.standardized import average, mean_curve
from csreg.sample import Covariates
from csreg.solvers.turnbull import step_cdf, turnbull

_MOST_CURVES = 24


_PROBABILITY = {"survival": "survival probability", "cdf": "cumulative incidence"}


def _band(ax: Any, k: int, table: pd.DataFrame, label: str | None, bands: bool = True) -> None:
    times = table.index.to_numpy()
    ax.plot(times, table["predicted"].to_numpy(), label=label and literal(label), **style(k))
    if bands:
        limits = table[["ci_lower", "ci_upper"]].to_numpy().T
        ax.fill_between(times, *limits, color=style(k)["color"], alpha=0.13, linewidth=0)


def _populations(fitted: Fitted, exog: Any, by: Any) -> Iterator[tuple[str, Covariates, Array]]:
    if exog is None:
        sample = fitted.data.sample
        for label, rows in fitted.data.grouping(by).items():
            yield label, sample.select(rows), sample.weights[rows]
        return
    covariates, labels = fitted.data.covariates(exog)
    if by is not None or len(labels) > _MOST_CURVES:
        raise ValueError(f"Give by=, or an exog of at most {_MOST_CURVES} rows: each is a curve.")
    frame = (
        as_frame(exog)
        if fitted.data.formula
        else pd.DataFrame(covariates.exog, columns=fitted.data.design.names)
    )
    used = fitted.data.columns_used
    for k, label in enumerate(labels):
        values = [f"{name} = {frame[name].iloc[k]}" for name in frame if name in used]
        named = isinstance(label, str) or not values
        yield (
            str(label) if named else ", ".join(values),
            covariates.select(slice(k, k + 1)),
            np.ones(1),
        )


def plot_survival(
    fitted: Fitted,
    exog: Any = None,
    times: Any = None,
    which: str = "survival",
    *,
    by: Any = None,
    event: str | list[str] | None = None,
    alpha: float = 0.05,
    bands: bool = True,
    ax: Any = None,
) -> Any:
    choose("which", which, tuple(_PROBABILITY))
    grid, events = read_times(fitted, time_grid(fitted, times)), each_event(fitted, event)
    populations = list(_populations(fitted, exog, by))
    ax, k = axes(ax), 0
    for name, prefix in events:
        predictor = predictor_of(fitted, name)
        for label, rows, weights in populations:
            table = mean_curve(fitted, predictor, rows, weights, which, grid).summary_frame(alpha)
            _band(ax, k, table, prefix + label, bands)
            k += 1
    ax.set_ylim(-0.02, 1.02)
    return label_axes(fitted, ax, time_label(fitted), _PROBABILITY[which])


def plot_fit(
    fitted: Fitted,
    by: Any = None,
    which: str = "survival",
    *,
    event: str | None = None,
    ax: Any = None,
) -> Any:
    choose("which", which, tuple(_PROBABILITY))
    sample, times = fitted.data.sample, time_grid(fitted, None)
    if sample.entry is not None and sample.entry.any():
        raise NotImplementedError(
            "The Turnbull estimate does not allow for entry. Use plot_residuals."
        )
    if not isinstance(event, str | None):
        raise ValueError("plot_fit draws events one at a time. Name one.")
    groups, events, ax, k = fitted.data.grouping(by), each_event(fitted, event), axes(ax), 0
    for name, prefix in events:
        j = event_numbers(fitted, name)[0]
        for label, rows in groups.items():
            group = sample.take(rows[sample.known[rows, j]])
            if not len(group):
                continue
            mean = average(fitted, predictor_of(fitted, name), group, group.weights, times[None])[0]
            steps = turnbull(group.left[:, j], group.right[:, j], group.weights)
            corners = np.unique(
                np.r_[0, steps.right[np.isfinite(steps.right)], group.distinct_times()[-1:]]
            )
            curves: list[Array] = [mean, step_cdf(steps.right, steps.mass, corners)]
            mean, observed = curves if which == "cdf" else [1 - curve for curve in curves]
            ax.plot(times, mean, label=literal(prefix + label), linewidth=2, **style(k))
            ax.step(corners, observed, where="post", linewidth=0.9, **style(k))
            k += 1
    ax.plot([], [], color="0.4", linewidth=0.9, label="thin steps: Turnbull")
    ax.set_ylim(-0.02, 1.02)
    return label_axes(fitted, ax, time_label(fitted), _PROBABILITY[which])


def plot_baseline(fitted: Fitted, times: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
    table, ax = baseline_cumhaz(fitted, time_grid(fitted, times), alpha), axes(ax)
    table = table.where(table["se"].notna() | table["se"].isna().all(), axis=0)
    if table.index.nlevels == 1:
        _band(ax, 0, table, None)
    else:
        for k, (name, part) in enumerate(table.groupby(level=0, sort=False)):
            _band(ax, k, part.droplevel(0), str(name))
    return label_axes(fitted, ax, time_label(fitted), "baseline cumulative hazard at x = 0")
