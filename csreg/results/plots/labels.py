"""The times, events and labels that the plots of a fit share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csreg._plotting import finish, finish_panels, interval_label, panels, style
from csreg.results.fitted import Fitted
from csreg.results.prediction.request import event_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LOG_TIMES = 150
_DECADES = 1000  # A saved fit may not know its first time, and then gets three powers of ten.


def time_label(fitted: Fitted) -> str:
    """The label of the time axis, taken from the names of the response's columns."""
    names = fitted.data.response
    return names[0] if fitted.prepared.sample_summary.timed else interval_label(names[:2])


def time_grid(fitted: Fitted, times: Any, start: float, ax: Axes | None) -> Any:
    """The given times, or else a grid from `start` to the end of the baseline's range.

    On a logarithmic axis the grid is geometric, from a little before the first time in the data.
    """
    baseline = fitted.family.baseline
    start = max(start, baseline.lower)
    end = baseline.upper if start < baseline.upper else 2 * start
    if times is not None:
        return times
    grid = baseline.plot_times(fitted.estimate.point, fitted.family.table.size, start, end)
    if ax is None or ax.get_xscale() == "linear":
        return grid
    first = fitted.prepared.sample_summary.first_time or end / _DECADES
    first = min(first / 2, np.inf if ax.get_autoscalex_on() else ax.get_xlim()[0])
    first = max(start, first)
    # The even grid's earlier times would lie far apart on this axis, and be joined by chords.
    return np.union1d(grid[grid > first], np.geomspace(first, end, _LOG_TIMES))


def line(fitted: Fitted, ax: Axes, k: int) -> dict[str, Any]:
    """The style of the k-th fitted curve, which is drawn in steps for a step baseline."""
    return style(ax, k) | {"drawstyle": fitted.family.baseline.drawstyle}


def label_axes(fitted: Fitted, ax: Axes, xlabel: str, ylabel: str, caption: str = "") -> Figure:
    """Add labels, a legend and a mark if the data are simulated, and return the figure."""
    return finish(ax, xlabel, ylabel, fitted.data.simulated, caption)


@dataclass(frozen=True)
class Panel:
    """One set of axes, with the events drawn on it and the start of each one's labels."""

    ax: Axes
    events: list[tuple[Any, str]]


def event_panels(fitted: Fitted, event: Any, ax: Axes | None) -> list[Panel]:
    """Give each event a panel of its own, unless `ax` or one `event` is given."""
    events = each_event(fitted, event)
    grid = panels(ax, len(events))
    if ax is not None or len(events) == 1:
        return [Panel(grid[0], events)]
    return [Panel(own, [(name, "")]) for own, (name, _) in zip(grid, events)]


def label_panels(
    fitted: Fitted, drawn: list[Panel], xlabel: str, ylabel: str, caption: str
) -> Figure:
    """Label the one set of axes, or title each panel with its event, and return the figure."""
    if len(drawn) == 1:
        return label_axes(fitted, drawn[0].ax, xlabel, ylabel, caption)
    grid = [panel.ax for panel in drawn]
    titles = [panel.events[0][0] for panel in drawn]
    return finish_panels(grid, titles, xlabel, ylabel, fitted.data.simulated, caption)


def each_event(fitted: Fitted, event: Any) -> list[tuple[Any, str]]:
    """The events to draw, each with the start of its label."""
    events = fitted.data.events
    if event is not None:
        event_numbers(fitted, event)  # This refuses an unknown event.
    if len(events) == 1:
        return [(events[0] if event is None else event, "")]
    if event is None:
        return [(name, f"{name}, ") for name in events]
    return [(event, f"{' or '.join(np.atleast_1d(event))}, ")]
