"""What every plot shares: the optional import, and styles that read in greyscale."""

from __future__ import annotations

from typing import Any

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = "os^Dv"


def axes(ax: Any) -> Any:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    return pyplot.subplots(layout="constrained")[1]


def style(k: int) -> dict[str, Any]:
    """The k-th curve's colour and line."""
    return {"color": _COLOURS[k % len(_COLOURS)], "linestyle": _LINES[k % len(_LINES)]}


def literal(text: Any) -> str:
    """Keep matplotlib from reading users' text as mathematics, or hiding it from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def finish(ax: Any, xlabel: str, ylabel: str, simulated: bool = False) -> Any:
    """Label the axes, add a legend if anything has a label, and return the figure."""
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none", framealpha=0.85, fontsize="small", handlelength=3)
    if simulated:
        ax.set_title("simulated data", loc="right", fontsize="small", color="0.35")
    return ax.figure
