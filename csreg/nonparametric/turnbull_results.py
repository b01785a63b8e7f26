"""What a Turnbull fit gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import TIED, Array, choose, warn
from csreg._plotting import (
    PROBABILITY,
    axes,
    finish,
    interval_label,
    literal,
    probability_axis,
    shade,
    style,
)
from csreg._progress import progress
from csreg._types import MeanTime, Probability
from csreg.inputs.columns import Column
from csreg.inputs.dataset import Dataset
from csreg.inputs.group_formulas import label_text
from csreg.nonparametric.turnbull_limits import Empirical
from csreg.results.fitted import critical_value
from csreg.results.prediction.prediction_results import COLUMNS, long_index
from csreg.results.prediction.request import read_levels
from csreg.results.reports.number_formats import count_text, data_notes, limit_names
from csreg.results.reports.tables import Report, Section
from csreg.results.saving.old_objects import upgrade_turnbull
from csreg.solvers.turnbull import Steps, early_collapse

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WHICH = ("survival", "cdf")
_BAND_TIMES = 40


def _read_times(times: ArrayLike) -> Array:
    column = Column.of("times", np.atleast_1d(times), pd.RangeIndex(np.size(times)))
    column.refuse(~(column.numbers() >= 0), "is negative or missing", "Give times from 0 up.")
    return column.numbers()


def _last_time(curve: Empirical) -> float:
    """Return the last time at which anything was observed in a group."""
    ends = np.r_[curve.left, curve.right, curve.given or 0]
    return float(ends[np.isfinite(ends)].max())


def _restricted_mean(curve: Empirical, times: Array) -> Array:
    """Return the area under a group's survival, from its start to each time."""
    steps = curve.steps.after(curve.given)
    edges = np.r_[curve.given or 0, steps.right[np.isfinite(steps.right)]]
    survival = np.exp(-np.r_[0, np.cumsum(steps.jumps)][: len(edges)])
    areas = np.r_[0, np.cumsum(survival[:-1] * np.diff(edges))]
    last = np.maximum(np.searchsorted(edges, times, "right") - 1, 0)
    rest = np.where(survival[last] > 0, np.maximum(times - edges[last], 0), 0)
    return areas[last] + survival[last] * rest


class TurnbullPrediction:
    """A Turnbull curve at some times. `predicted` has the times running fastest."""

    def __init__(self, curves: list[Empirical], times: Array, which: str, index: pd.Index) -> None:
        self._curves, self._times, self._which, self._index = curves, times, which, index
        cdf = np.concatenate([curve.steps.after(curve.given).cdf(times) for curve in curves])
        self.predicted = cdf if which == "cdf" else 1 - cdf

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The likelihood ratio limits at level ``1 - alpha``.

        Returns
        -------
        ndarray
            A row for each prediction, with its lower and its upper limit.
        """
        z = critical_value(alpha)
        cells = [(curve, time) for curve in self._curves for time in self._times]
        pairs = [
            (curve.limit(time, z, upper=False), curve.limit(time, z, upper=True))
            for curve, time in progress(cells, "limits", unit="interval")
        ]
        limits = np.reshape(pairs, (-1, 2))
        return limits if self._which == "cdf" else 1 - limits[:, ::-1]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions as a long table.

        Returns
        -------
        DataFrame
            The columns `predicted`, `se`, `ci_lower` and `ci_upper`. The estimate is not normal, so
            `se` is only the band's width over 2z.
        """
        return _table(self.predicted, self.conf_int(alpha), alpha, self._index)


def _table(values: Array, limits: Array, alpha: float, index: pd.Index) -> pd.DataFrame:
    """Return the table of estimates and limits, with the band's width over 2z as the error."""
    with np.errstate(invalid="ignore"):
        errors = np.diff(limits) / (2 * critical_value(alpha))
    return pd.DataFrame(np.column_stack([values, errors, limits]), index, COLUMNS)


class TurnbullResults:
    """The estimate that `Turnbull.fit` gives.

    The data do not say where within an interval its mass lies. It is put at the right end, so
    inside an interval the curve is the highest survival that the estimate allows. Limits come from
    the likelihood ratio with the χ²₁ cut-off, which is conservative when the times are continuous.

    Attributes
    ----------
    intervals : DataFrame
        The `left`, `right` and `mass` of each interval that has any. Equal ends are a point. After
        a formula, the index holds the group.
    llf : float
        The log-likelihood over all groups, in which an exact time counts with its mass.
    nobs : float
        The number of subjects.
    converged : bool
        Whether the KKT conditions hold.
    """

    def __init__(self, curves: list[Empirical], labels: pd.Index | None, data: Dataset) -> None:
        self._curves, self._labels = curves, labels
        steps = [curve.steps.after(curve.given) for curve in curves]
        tables = [np.c_[own.left, own.right, own.mass][own.mass > 0] for own in steps]
        index = None if labels is None else labels.repeat(list(map(len, tables)))
        self.intervals = pd.DataFrame(np.vstack(tables), index, ["left", "right", "mass"])
        self.llf, self.nobs = sum(own.llf for own in steps), data.sample.nobs
        self.converged = all(own.converged for own in steps)
        self._simulated, self._dropped = data.simulated, data.counts["missing"]
        self._axis = data.response[0] if data.as_status else interval_label(data.response)

    def __getstate__(self) -> dict[str, Any]:
        curves = [vars(curve) | {"steps": vars(curve.steps)} for curve in self._curves]
        return vars(self) | {"_curves": curves}

    def __setstate__(self, state: dict[str, Any]) -> None:
        upgrade_turnbull(state)
        curves = [Empirical(**c | {"steps": Steps(**c["steps"])}) for c in state["_curves"]]
        vars(self).update(state, _curves=curves)

    def __repr__(self) -> str:
        return f"Turnbull estimate; summary() adds limits\n{self._counts()}"

    @property
    def _groups(self) -> pd.Index:
        return pd.Index(["all"], name="group") if self._labels is None else self._labels

    @property
    def _with_rows(self) -> list[Empirical]:
        """The groups' estimates, or an error if an early pickle has lost their rows."""
        if not self._curves[0].weights.any():
            raise ValueError(
                "This estimate was pickled without its rows, which limits need. Fit it again."
            )
        return self._curves

    def _quantiles(self, levels: Array) -> Array:
        """Return the first time at which each group's F reaches each level, or NaN if none does."""
        steps = (curve.steps.after(curve.given) for curve in self._curves)
        found = [
            np.append(own.right, np.inf)[np.searchsorted(own.cdf(own.right), levels - 1e-9)]
            for own in steps
        ]
        return np.where(np.isinf(found), np.nan, found).ravel()

    def _counts(self) -> pd.DataFrame:
        """Return each group's subjects, events, log-likelihood and median."""
        rows = []
        for curve in self._curves:
            if curve.weights.any():
                n, events = curve.weights.sum(), float(curve.weights @ np.isfinite(curve.right))
            else:  # An early pickle has lost its rows.
                n, events = self.nobs, np.nan
            rows.append((n, events, curve.steps.llf))
        table = pd.DataFrame(rows, self._groups, ["n", "events", "llf"])
        return table.assign(median=self._quantiles(np.array([0.5])))

    def _doubts(self) -> list[tuple[str, type[Warning]]]:
        """Return the text and the warning category of each reason to doubt the estimate."""
        found: list[tuple[str, type[Warning]]] = []
        if not self.converged:
            found.append(
                ("The Turnbull estimate did not converge. Raise maxiter.", ConvergenceWarning)
            )
        for name, curve in zip(label_text(self._groups), self._curves):
            time = early_collapse(curve.steps.after(curve.given), curve.entry, curve.weights)
            if time is not None:
                text = (
                    f"The estimate for {name!r} falls to 0 by time {time:g}, before most subjects "
                    "have entered, because the few at risk had all failed. Use "
                    f"fit(given={time:g}) or later, for survival given survival to then."
                )
                found.append((text, UserWarning))
        return found

    def _warn_if_unseen(self, times: Array, which: str) -> None:
        """Warn of times past a group's follow-up, unless its survival has reached 0 by then."""
        ended = []
        for name, curve in zip(label_text(self._groups), self._curves):
            last = _last_time(curve)
            survivors = curve.steps.after(curve.given).cdf(np.array(last)) < 1
            if survivors and (times > last * (1 + TIED)).any():
                ended.append(f"{name!r} ends at time {last:g}")
        if ended:
            later = (
                "The mean holds S at its last value"
                if which == "rmst"
                else "Later values repeat the last one"
            )
            warn(
                f"The follow-up of {' and of '.join(ended[:3])}. {later}, "
                "which is only the highest survival that the data allow."
            )

    def _times(self, times: ArrayLike | None, which: str) -> Array:
        """Return the times asked for, or by default the start and the times of the steps."""
        if times is not None:
            self._warn_if_unseen(asked := _read_times(times), which)
            return asked
        right = self.intervals["right"].to_numpy()
        return np.union1d(self._curves[0].given or 0, right[np.isfinite(right)])

    def predict(
        self, times: ArrayLike | None = None, which: Probability | MeanTime = "survival"
    ) -> pd.Series | pd.DataFrame:
        """The estimated curves.

        Parameters
        ----------
        times : float or array_like, optional
            The default is 0 and the times at which a curve steps.
        which : {"survival", "cdf", "rmst"}
            P(T > t), P(T ≤ t), or the restricted mean: the area under the survival curve up to t.
            With each mass at its interval's right end, that is the largest of the equally likely
            estimates.

        Returns
        -------
        Series or DataFrame
            A Series by time, or after a formula a row for each group and a column for each time.
        """
        columns = pd.Index(self._times(times, which), name="time")
        chosen = columns.to_numpy()
        if choose("which", which, (*_WHICH, "rmst")) == "rmst":
            values = np.concatenate([_restricted_mean(curve, chosen) for curve in self._curves])
        else:
            values = TurnbullPrediction(self._curves, chosen, which, columns).predicted
        if self._labels is None:
            return pd.Series(values, columns, name=which)
        return pd.DataFrame(values.reshape(len(self._labels), -1), self._labels, columns)

    def get_prediction(
        self, times: ArrayLike | None = None, which: Probability = "survival"
    ) -> TurnbullPrediction:
        """The curves with pointwise limits.

        Parameters
        ----------
        times, which
            As for `predict`, but the default is at most 40 of those times, and "rmst" is refused.

        Returns
        -------
        TurnbullPrediction
            Its ``summary_frame(alpha)`` has a row for each group and time.
        """
        if str(which) == "rmst":
            raise ValueError(
                "Turnbull's estimate has no limits for which='rmst'. Use predict for the estimate "
                "alone, or get_prediction of an IntervalCensored or CurrentStatus fit for limits."
            )
        chosen = self._times(times, which)
        if times is None:
            chosen = chosen[:: 1 + len(chosen) // (_BAND_TIMES + 1)]
        index = (
            pd.Index(chosen, name="time")
            if self._labels is None
            else long_index(self._labels, chosen, "time")
        )
        return TurnbullPrediction(self._with_rows, chosen, choose("which", which, _WHICH), index)

    def predict_quantile(self, q: ArrayLike = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """The first time by which a share `q` has failed.

        Parameters
        ----------
        q : float or array_like
            Probabilities between 0 and 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns as in `get_prediction`, by group, and by `q` if there are several. A quantile
            is NaN where its curve does not get there, and a limit infinite where its band does not.
        """
        z, levels = critical_value(alpha), read_levels(q)
        cells = [(curve, level) for curve in self._with_rows for level in levels]
        each = progress(cells, "quantiles", unit="interval")
        limits = np.array([curve.quantile_limits(level, z) for curve, level in each])
        index = long_index(self._groups, levels, "q") if np.ndim(q) else self._groups
        return _table(self._quantiles(levels), limits, alpha, index)

    def summary(self, alpha: float = 0.05) -> Report:
        """Counts, log-likelihoods, and medians with their limits at level ``1 - alpha``, by group.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        table = self._counts().join(self.predict_quantile(0.5, alpha)[["ci_lower", "ci_upper"]])
        rows = [
            [
                name,
                count_text(n),
                count_text(events),
                f"{llf:.3f}",
                *("not reached" if np.isnan(t) else f"{t:.6g}" for t in times),
            ]
            for name, (n, events, llf, *times) in zip(label_text(self._groups), table.to_numpy())
        ]
        given = self._curves[0].given
        title = "Turnbull estimate" + ("" if given is None else f", given survival to {given:g}")
        header = ["", "n", "events", "log-likelihood", "median", *limit_names(alpha)]
        notes = [text for text, _ in self._doubts()] + data_notes(self._dropped, self._simulated)
        notes.append("A median is the right end of the interval in which its curve passes 1/2.")
        return Report([Section(title, header, rows)], notes)

    def plot(
        self,
        which: Probability = "survival",
        *,
        label: str | None = None,
        ax: Axes | None = None,
        bands: bool = False,
        alpha: float = 0.05,
    ) -> Figure:
        """Draw the curves, with a box over each interval in which one is not determined.

        Parameters
        ----------
        which : {"survival", "cdf"}
            P(T > t), or P(T ≤ t).
        label : str, optional
            Its name in the legend, before those of any groups.
        ax : matplotlib Axes, optional
            Where to draw. Each further curve gets another style.
        bands : bool
            Also draw the pointwise limits, at level ``1 - alpha``.

        Returns
        -------
        Figure
        """
        choose("which", which, _WHICH)
        ax, names = axes(ax), label_text(self._groups)
        curves = self._with_rows if bands else self._curves
        for name, curve in progress(zip(names, curves), "curves", len(curves), "curve"):
            k, steps = len(ax.lines), curve.steps.after(curve.given)
            text = ", ".join(filter(None, [label, name if len(names) > 1 else None]))
            span = (curve.given or 0, _last_time(curve))
            _draw_steps(ax, k, steps, span, which, label=literal(text) or None)
            if bands:
                shade(ax, k, len(names), *_band(curve, span, which, alpha))
        probability_axis(ax, which)
        caption = "Turnbull's estimate"
        if bands:
            caption += f", with {100 * (1 - alpha):g}% pointwise limits"
        return finish(ax, self._axis, PROBABILITY[which], self._simulated, caption)


def _band(
    curve: Empirical, span: tuple[float, float], which: str, alpha: float
) -> tuple[Array, Array]:
    """Return the times and the confidence limits that outline a curve's band.

    The limits change at the ends of every row's interval. With few ends they are found between
    each pair, and drawn as steps. With many they are found on a grid, and joined by lines.
    """
    ends = np.r_[span, curve.left, curve.right, () if curve.entry is None else curve.entry]
    ends = np.unique(ends[(span[0] <= ends) & (ends <= span[1])])
    if len(ends) <= 2 * _BAND_TIMES:
        solved, times = (ends[:-1] + ends[1:]) / 2, ends.repeat(2)[1:-1]
    else:
        levels = np.linspace(0, 1, _BAND_TIMES)
        inner = np.r_[np.quantile(ends, levels), span[0] + levels * np.ptp(span)]
        times = solved = np.unique(np.append(inner, span[0] + 1e-3 * np.ptp(span)))
    limits = TurnbullPrediction([curve], solved, which, pd.Index(solved)).conf_int(alpha)
    return times, limits.repeat(len(times) // max(len(solved), 1), axis=0).T


def _draw_steps(
    ax: Axes, k: int, steps: Steps, span: tuple[float, float], which: str, **options: Any
) -> None:
    """Draw the k-th curve, with a box over each interval in which its mass could lie anywhere."""
    times = np.union1d(span, steps.right[np.isfinite(steps.right) & (steps.mass > 0)])
    cdf, look = steps.cdf(times), style(ax, k)
    ax.step(times, cdf if which == "cdf" else 1 - cdf, where="post", **look | options)
    open_ = (steps.left < steps.right) & np.isfinite(steps.right) & (steps.mass > 0)
    left, right, mass = steps.left[open_], steps.right[open_], steps.mass[open_]
    bottom = steps.cdf(right) - mass if which == "cdf" else 1 - steps.cdf(right)
    ax.bar(left, mass, right - left, bottom, align="edge", color=look["color"], alpha=0.2)
