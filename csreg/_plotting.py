"""What every plot shares: the optional import, distinct styles, and a legend that hides nothing."""

from __future__ import annotations

import re
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from csreg._common import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
# After the ink, eleven colours that most colour-blind readers tell apart, and seven lines.
_COLOURS = (
    "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #882255 #999933 #332288 #888888 #44AA99"
).split()
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 1)))
MARKERS = "os^Dv"
PROBABILITY = {"survival": "survival probability", "cdf": "cumulative incidence"}
_PLACES: list[Any] = [
    *(f"{level} {side}" for level in ("upper", "lower", "center") for side in ("left", "right")),
    "upper center",
    "lower center",
]
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 2.6}
_OURS = "_csreg"  # An attribute of the axes, for the range and the titles that a plot has set.
_SIMULATED = "simulated data"
_TITLES: list[Any] = ["left", "center", "right"]


def axes(ax: Axes | None, height: float | None = None) -> Axes:
    """The given axes, or those of a new figure, which is so many inches high if that is given."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install matplotlib"
        ) from error
    figure, ax = pyplot.subplots(layout="constrained")
    if height is not None:
        figure.set_figheight(height)
    ax.spines[["top", "right"]].set_visible(False)
    vars(figure)["_repr_mimebundle_"] = partial(_show_once, figure)
    return ax


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """Axes for each of `count` events: the given ones for all, or else a new panel for each."""
    if ax is not None or count == 1:
        return [axes(ax)] * count
    first = axes(None)
    figure = cast("Figure", first.figure)
    first.remove()
    columns = 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    figure.set_size_inches(3.9 * columns, 3.0 * rows + 0.8)
    grid = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in grid:
        panel.spines[["top", "right"]].set_visible(False)
    return grid


def _show_once(figure: Figure, **formats: Any) -> None:
    """Close a figure as a notebook displays it, since one left open is displayed again."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure)


def ink(ax: Axes, strength: float = 1.0) -> str:
    """Black on a light background and white on a dark one, or a grey of less `strength`."""
    from matplotlib.colors import to_hex, to_rgba

    *colour, opacity = to_rgba(ax.get_facecolor())
    is_dark = sum(colour) < 1.5 and opacity > 0
    return to_hex(f"{strength if is_dark else 1 - strength:.2f}")


def style(ax: Axes, k: int) -> dict[str, Any]:
    """The k-th curve's colour and line."""
    colours = [ink(ax), *_COLOURS]
    return {"color": colours[k % len(colours)], "linestyle": _LINES[k % len(_LINES)]}


def shade(ax: Axes, k: int, count: int, times: Array, limits: Any, **options: Any) -> None:
    """Shade the band between two limits for the k-th of `count` curves, fainter if many."""
    opacity = 0.16 / max(count / 2, 1) ** 0.6
    ax.fill_between(
        times, *limits, color=style(ax, k)["color"], alpha=opacity, linewidth=0, **options
    )


def earlier_range(ax: Axes) -> tuple[float, float] | None:
    """The vertical range that shows what is already on these axes, or on any that share it."""
    return ax.get_ylim() if any(own.has_data() for own in _sharing(ax)) else None


def _sharing(ax: Axes) -> list[Any]:
    """These axes, and all that share their vertical axis."""
    return list(ax.get_shared_y_axes().get_siblings(ax))


def set_range(ax: Axes, low: float, high: float, earlier: tuple[float, float] | None) -> None:
    """Show this vertical range and any `earlier` one, unless the user has fixed or scaled it."""
    ours = [vars(own).get(_OURS, {}).get("range") for own in _sharing(ax)]
    if ax.get_yscale() != "linear" or not (ax.get_autoscaley_on() or ax.get_ylim() in ours):
        return
    ends = (low, high, *(earlier or ()))
    vars(ax).setdefault(_OURS, {})["range"] = ax.set_ylim(min(ends), max(ends))


def probability_axis(ax: Axes, which: str) -> None:
    """Run the vertical axis from 0 to 1, or for an incidence to just above all that it shows."""
    top, drawn = 1.0, max(own.dataLim.y1 for own in _sharing(ax))
    if which == "cdf" and drawn > 0:
        top = min(1.05 * drawn, 1.0)
    set_range(ax, -0.02 * top, 1.02 * top, None if ax.get_autoscaley_on() else ax.get_ylim())


def literal(text: Any) -> str:
    """Keep matplotlib from reading users' text as mathematics, or hiding it from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def interval_label(names: list[str]) -> str:
    """The time axis for the two ends of intervals: the words that their names share, or "time"."""
    first, second = (re.findall(r"[^\W_]+", name) for name in names)
    shared = [word for word in first if word in second and len(word) > 2]
    return " ".join(shared) if 0 < len(shared) < len(first) else "time"


def _count_covered(ax: Axes, box: Any) -> tuple[int, int]:
    """How many lines and marks lie under a box on the screen, and how many shaded areas."""
    lines = areas = 0
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        joined = line.get_linestyle() != "None" and len(path) > 1
        if not joined:
            lines += box.count_contains(path.vertices)
        elif path.intersects_bbox(box, filled=False):
            lines += 1
    for shape in ax.collections:
        if hasattr(shape, "get_sizes") and len(shape.get_sizes()):  # a scatter
            lines += box.count_contains(shape.get_offset_transform().transform(shape.get_offsets()))
        else:
            paths = map(shape.get_transform().transform_path, shape.get_paths())
            areas += sum(path.intersects_bbox(box) for path in paths)
    return lines, areas


def _place_legend(ax: Axes) -> None:
    """Add a legend where it covers no curve and the fewest bands, or else beside the axes."""
    ax.autoscale_view()
    legend = ax.legend(labelcolor=ink(ax), **_LEGEND)
    frame = ax.get_window_extent()
    covered = {}
    for place in _PLACES:
        legend.set_loc(place)
        box = legend.get_window_extent().padded(4)
        if box.width < 0.8 * frame.width and box.height < 0.8 * frame.height:
            covered[place] = _count_covered(ax, box)
    best = min(covered, key=covered.__getitem__, default=None)
    if best is not None and not covered[best][0]:
        legend.set_loc(best)
    else:
        legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), labelcolor=ink(ax), **_LEGEND)
        if ax.figure.figure.get_layout_engine() is None:  # nothing else would make room for it
            width = legend.get_window_extent().width / ax.figure.bbox.width
            left, bottom, own, height = ax.get_position().bounds
            ax.set_position((left, bottom, max(own - width, own / 3), height))


def _wrapped(text: str, inches: float) -> str:
    """Break small print into lines that fit a width, at about 0.6 of the font's size a letter."""
    from matplotlib.font_manager import FontProperties

    letter = 0.6 * FontProperties(size="small").get_size_in_points() / 72
    width = max(int(inches / letter), 20)
    return "\n".join(literal(textwrap.fill(line, width)) for line in text.splitlines())


def finish(
    ax: Axes, xlabel: str, ylabel: str, simulated: bool = False, caption: str = ""
) -> Figure:
    """Label the axes, add a legend if anything has a label, and return the figure.

    The `caption` says what is shown, in a line above the axes. It goes below them if the user has
    given them a title.
    """
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    if ax.get_legend_handles_labels()[0]:
        _place_legend(ax)
    ours = vars(ax).setdefault(_OURS, {})
    inches = ax.get_window_extent().width / ax.figure.dpi
    titles = {place: ax.get_title(place) for place in _TITLES}
    if any(title != ours.get(place, "") for place, title in titles.items()):
        text = _wrapped(caption + f" ({_SIMULATED})" * simulated, inches).strip()
        if "footer" in ours and ours["footer"] in ax.texts:
            ours["footer"].remove()
        below: dict[str, Any] = {"xytext": (0, -3), "textcoords": "offset points", "va": "top"}
        ours["footer"] = ax.annotate(
            text, (0.5, 0), xycoords=ax.xaxis.label, ha="center", **below, **_small_print(ax)
        )
    else:
        inches -= 0.9 * simulated  # This leaves room for the mark.
        for place, text in [("left", _wrapped(caption, inches)), ("right", _SIMULATED * simulated)]:
            if text:
                ours[place] = ax.set_title(
                    text, loc=cast("Any", place), **_small_print(ax)
                ).get_text()
    return cast("Figure", ax.figure.figure)  # A subfigure's own figure can be saved.


def _small_print(ax: Axes) -> dict[str, Any]:
    """The style of a caption."""
    return {"fontsize": "small", "color": ink(ax, 0.65)}


def finish_panels(
    grid: list[Axes], titles: list[str], xlabel: str, ylabel: str, simulated: bool, caption: str
) -> Figure:
    """Label several panels, with one caption above them and one legend below."""
    figure = cast("Figure", grid[0].figure)
    entries: dict[str, Any] = {}
    for ax, title in zip(grid, titles):
        ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
        ax.set_title(literal(title), fontsize="medium")
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    width = figure.get_figwidth()
    if simulated:
        caption += f" ({_SIMULATED})"
    figure.suptitle(
        _wrapped(caption, width), x=0.01, horizontalalignment="left", **_small_print(grid[0])
    )
    if entries:
        # An entry takes about 0.6 inches for its line and 0.07 for each letter.
        columns = max(int(width / (0.6 + 0.07 * max(map(len, entries)))), 1)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, **_LEGEND
        )
    return figure
