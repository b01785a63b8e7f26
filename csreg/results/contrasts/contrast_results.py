"""A contrast as a table and as a figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from csreg._plotting import axes, finish, ink, literal, shade, style
from csreg.results.plots.estimates import draw_forest, ratio_ticks
from csreg.results.reports.number_formats import (
    count_text,
    data_notes,
    formatted,
    limit_names,
    pvalue_text,
)
from csreg.results.reports.tables import Report, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CURVE = 6  # So many numeric values or times make a curve, and fewer a forest plot.


def level_text(value: Any) -> str:
    """Return a value of a variable as short text."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _labels(index: pd.Index, periods: str) -> list[str]:
    """Return a text for each row, such as "sex = f, arm = b". The level `periods` needs no name."""
    rows = index if index.nlevels > 1 else [(value,) for value in index]
    return [
        ", ".join(
            level_text(v) if name == periods else f"{name} = {level_text(v)}"
            for name, v in zip(index.names, row)
        )
        for row in rows
    ]


@dataclass(frozen=True, repr=False)
class Contrast:
    """The result of `contrast`. It prints as its table.

    Attributes
    ----------
    pvalue_equal : float or None
        With `by`, Wald's test that the subgroups' contrasts are equal. It is NaN if the model makes
        them equal, or if one is infinite.
    """

    pvalue_equal: float | None
    _table: pd.DataFrame
    _title: str
    _is_ratio: bool
    _alpha: float
    _by: str | None
    _time_label: str
    _simulated: bool
    _periods: str  # The name of the index's level of periods, if it has one.
    _is_factor: bool
    _caveat: str  # What must be said beside the test of equal contrasts.

    def summary_frame(self) -> pd.DataFrame:
        """The contrasts as a table.

        Returns
        -------
        DataFrame
            The columns `estimate`, `se`, `ci_lower`, `ci_upper` and `pvalue`, and with `by` also
            `subjects` and `events`. For a ratio, `se` is that of its logarithm.
        """
        return self._table.copy()

    def summary(self) -> Report:
        """The table, with any test that the subgroups are alike.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.
        """
        rows = [
            [
                label,
                row[0],
                row[2],
                row[3],
                pvalue_text(row[4]),
                *("" if np.isnan(n) else count_text(n) for n in row[5:]),
            ]
            for label, row in zip(_labels(self._table.index, self._periods), self._table.to_numpy())
        ]
        header = ["", "estimate", *limit_names(self._alpha), "pvalue", *self._table.columns[5:]]
        title = self._title[0].upper() + self._title[1:]
        notes = [f"{self._equality}."] if self._equality else []
        none, table = float(self._is_ratio), self._table
        excludes = (table["ci_lower"] > none) | (table["ci_upper"] < none)
        is_small, is_large = table["pvalue"] < self._alpha, table["pvalue"] > self._alpha
        if np.where(excludes, is_large, is_small).any():
            notes.append(
                "The p-values are Wald's. Where one and its limits differ, trust the limits."
            )
        return Report(
            [Section(title, header, formatted(rows))], notes + data_notes(0, self._simulated)
        )

    @property
    def _equality(self) -> str:
        """The test that the subgroups' contrasts are equal, in words."""
        if self.pvalue_equal is None:
            return ""
        if np.isnan(self.pvalue_equal):
            return "The subgroups have no test: that needs an interaction, and finite effects"
        return (
            f"Test of equal contrasts in the subgroups: p = {self.pvalue_equal:.2g}{self._caveat}"
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw curves with their bands, or for a few values a forest plot with the numbers.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        index = self._table.index
        levels = range(index.nlevels - 1, -1 + (self._by is not None) + self._is_factor, -1)
        values = {k: index.get_level_values(k) for k in levels}
        along = [
            k for k, own in values.items() if own.dtype.kind in "iuf" and own.nunique() >= _CURVE
        ]
        limits = f"{100 * (1 - self._alpha):g}%"
        if along:
            ax = self._draw_curves(axes(ax), along[0])
            name = index.names[along[0]]
            xlabel = (along[0] == index.nlevels - 1 and self._time_label) or str(name)
            return finish(
                ax,
                xlabel,
                self._title.replace(", against", ",\nagainst"),
                self._simulated,
                f"With {limits} pointwise limits",
            )
        ax = axes(ax, max(1.4 + 0.3 * len(index), 2.2))
        middle, low, high = self._table[["estimate", "ci_lower", "ci_upper"]].to_numpy().T
        draw_forest(ax, np.arange(len(index)), middle, low, high, self._is_ratio)
        # What is the same in all the rows is said once, under the axis.
        same = [k for k in range(index.nlevels) if index.get_level_values(k).nunique() == 1]
        same = same[1:] if len(same) == index.nlevels else same
        names = _labels(index.droplevel(same), self._periods)
        rest = [k for k in range(index.nlevels) if k not in same]
        shared = f"{_labels(index.droplevel(rest), self._periods)[0]}; " if same else ""
        xlabel = f"{self._title}\n{shared}with {limits} interval"
        if self._by is not None and 0 not in same and self._table["events"].notna().all():
            # The counts are the whole subgroup's, so they stand beside its name.
            groups = _labels(index.get_level_values(0), "")
            counts = self._table[["events", "subjects"]].to_numpy()
            names = [
                f"{group} ({count_text(a)}/{count_text(b)}){name.removeprefix(group)}"
                for group, name, (a, b) in zip(groups, names, counts)
            ]
            xlabel += " and (events/subjects)"
        ax.set_yticks(range(len(index)), list(map(literal, names)))
        ax.set_ylim(len(index) - 0.5, -0.5)
        numbers = [f"{m:#.3g} ({a:#.3g} to {b:#.3g})" for m, a, b in zip(middle, low, high)]
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(range(len(index)), numbers)
        beside.tick_params(length=0, labelcolor=ink(ax))
        beside.spines["right"].set_visible(False)
        return finish(ax, xlabel, "", self._simulated, self._equality)

    def _draw_curves(self, ax: Axes, along: int) -> Axes:
        """Draw the contrasts against one level of the index, with a curve for each other row."""
        table = self._table
        across = table.index.get_level_values(along).to_numpy(float)
        names = [""] * len(table)
        if table.index.nlevels > 1:
            names = _labels(table.index.droplevel(along), self._periods)
        numbers = table[["estimate", "ci_lower", "ci_upper"]].to_numpy()
        if self._is_ratio:
            ax.set_yscale("log")
        # The axis shows all that is finite, and an open band reaches its edge.
        is_shown = np.isfinite(numbers) & ((numbers > 0) | (not self._is_ratio))
        ax.update_datalim(np.c_[np.repeat(across, 3), numbers.ravel()][is_shown.ravel()])
        ax.update_datalim([(across[0], float(self._is_ratio))])
        ax.autoscale_view()
        ends = ax.get_ylim()
        bands = np.where(is_shown, numbers, numbers.clip(*sorted(ends)))[:, 1:]
        curves = list(dict.fromkeys(names))
        for k, name in enumerate(curves):
            rows = np.flatnonzero(np.array(names) == name)
            rows = rows[np.argsort(across[rows])]
            ax.plot(across[rows], numbers[rows, 0], label=name and literal(name), **style(ax, k))
            shade(ax, k, len(curves), across[rows], bands[rows].T)
        ax.axhline(float(self._is_ratio), color="0.5", linestyle=":")
        if not is_shown.all():
            ax.set_ylim(ends)
        if self._is_ratio:
            ticks = ratio_ticks(*ax.get_ylim())
            ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.set_yticks([], minor=True)
        return ax
