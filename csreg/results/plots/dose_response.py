"""The risk that a dose adds, with the benchmark dose."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csreg import control
from csreg._plotting import axes, earlier_range, ink, set_range, shade, style
from csreg.distribution.multistage import Multistage
from csreg.inference.prediction_limits import Resolution
from csreg.likelihoods.extra_risk import ExtraRisk
from csreg.results.fitted import Fitted
from csreg.results.plots.labels import label_axes
from csreg.results.prediction.benchmark_dose import benchmark_doses, group_risks
from csreg.results.prediction.limits import profile_band, region_of
from csreg.results.reports.model_checks import note_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOSES = np.linspace(0, 1, 41) ** 1.5  # The curve bends most at low doses.


def plot_dose_response(
    fitted: Fitted, curve: ExtraRisk, risk: Any, alpha: float, ax: Axes | None
) -> Figure:
    """Draw the risk against the dose, with its band, the groups' own risks and the BMD and BMDL."""
    own, table = fitted.family.component(Multistage), benchmark_doses(fitted, curve, risk, alpha)
    ax = axes(ax)
    earlier, marked = earlier_range(ax), table[["bmd", "bmdl"]].to_numpy() / own.top
    shares = np.union1d(_DOSES, marked[marked <= 1])
    if ax.get_xscale() != "linear":
        least = marked.min(initial=_DOSES[1], where=marked > 0) / 3
        shares = np.union1d(shares[shares > least], np.geomspace(least, 1, len(_DOSES)))
    curve, doses = curve.at(shares[None]), shares * own.top
    heights = -np.expm1(-curve.values(fitted.estimate.inner)[0])
    ax.plot(doses, heights, label="multistage curve", **style(ax, 0))
    caption = "The fit found no maximum"
    if fitted.estimate.is_result:
        tolerance = control.DRAWN_TOLERANCE * min(1.0, 2 * max(heights.max(), table.index.max()))
        with region_of(fitted, 2 * alpha) as region:
            band = profile_band(fitted, region, curve, 2 * alpha, Resolution(1.0, tolerance))
        heights = -np.expm1(-band[:, 0])
        shade(ax, 0, 1, doses, heights)
        caption = f"Each edge of the band is a one-sided {100 * (1 - alpha):g}% limit"
    groups, risks = group_risks(fitted, curve)
    if len(groups):
        ax.plot(groups, risks, "o", color=ink(ax), markersize=5, label="each dose's own estimate")
    for level, row in table.iterrows():
        for k, name in enumerate(row[["bmd", "bmdl"]].dropna().index, 1):
            label = f"{name.upper()} for {100 * level:g}%: {row[name]:.3g}"
            is_shown = row[name] <= own.top
            corner = ([0, row[name], row[name]], [level, level, 0]) if is_shown else ([], [])
            label += "" if is_shown else ", above the top dose"
            ax.plot(*corner, label=label, linewidth=1.2, **style(ax, k))
    shown = np.r_[0, heights.ravel(), risks, table.index]
    low, high = np.nanmin(shown), np.nanmax(shown)
    set_range(ax, low - 0.03 * (high - low), high + 0.03 * (high - low), earlier)
    if not table["bmd"].all():
        caption = (
            f"Every dosed subject had the event, so only BMDU is known: {table['bmdu'].max():.3g}"
        )
    if note_of(fitted, "doses"):
        caption += ". The curve does not fit: see the summary"
    events = " or ".join(fitted.data.events[j] for j in curve.members.events)
    of = f" of {events}" if fitted.prepared.sample_summary.timed else ""
    ylabel = (
        f"{'added' if curve.is_added else 'extra'} risk{of} by time {curve.members.times.item():g}"
    )
    return label_axes(fitted, ax, own.column, ylabel, caption)
