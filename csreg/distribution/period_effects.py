"""Effects that change at given times.

With the cuts c, and the varying columns v centred at their mean v̄,

    H(t) = e^{x'β} Σ_p [Λ(min(t, c_p)) - Λ(min(t, c_{p-1}))] exp((v - v̄)'β_p).

The design repeats each varying column for each period. The sum takes the place of Λ(t), and η has
only the other columns. The centring makes the fit the same for every reference level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import ClassVar

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.row_blocks import Index
from csreg.distribution.effects import Effects
from csreg.distribution.starts import Search, Start
from csreg.sample import Covariates, Sample, distinct_rows


@dataclass(frozen=True)
class _Curvature:
    """The rows' Hessians of a `_PeriodSum`, of which only weighted sums are ever formed."""

    varying: Array
    parts: list[tuple[Index, Array, Array]]  # each period's rise, its factor and their product

    def __matmul__(self, weights: Array) -> Array:
        first, width = len(self.parts[0][0].columns), len(self.varying)
        total = np.zeros((first + width * len(self.parts),) * 2)
        for period, (rise, factor, value) in enumerate(self.parts):
            own = slice(first + period * width, first + (period + 1) * width)
            total[own, own] = (self.varying * (weights * value)) @ self.varying.T
            total[own, :first] = (self.varying * (weights * factor)) @ rise.design.T
            total[:first, own] = total[own, :first].T
            if rise.curvature is not None:
                total[:first, :first] += rise.curvature @ (weights * factor)
        return total


@dataclass(kw_only=True)
class _PeriodSum(Index):
    """The sum over the periods, from `start` to `end`, or with `slopes` its slope at `end`."""

    effects: PeriodEffects
    curve: int
    varying: Array
    start: Array
    end: Array
    slopes: bool

    is_linear: ClassVar[bool] = False

    @cached_property
    def _rises(self) -> list[tuple[Index, Array | bool]]:
        """Each period's part of the baseline, and the rows in which it counts."""
        model, edges = self.effects.specification, self.effects.edges
        if self.slopes:
            rate, periods = (
                model.cumulative(self.curve, self.end, True),
                edges[1:].searchsorted(self.end),
            )
            return [(rate, periods == period) for period in range(len(edges) - 1)]
        ends = (
            [own.clip(*pair) for own in (self.end, self.start)] for pair in zip(edges, edges[1:])
        )
        return [
            (model.cumulative(self.curve, end) - model.cumulative(self.curve, start), end > start)
            for end, start in ends
        ]

    @np.errstate(all="ignore")
    def at(self, point: Array) -> Index:
        """Return the sum at these parameters, with its first and second derivatives."""
        parts = []
        for (rise, counts), positions in zip(self._rises, self.effects.by_period):
            rise, factor = rise.at(point), counts * np.exp(point[positions] @ self.varying)
            parts.append((rise, factor, np.where(counts, rise.value(point), 0) * factor))
        by_baseline = sum(np.where(factor, rise.design, 0) * factor for rise, factor, _ in parts)
        design = np.vstack([by_baseline, *(self.varying * value for *_, value in parts)])
        total = np.sum([value for *_, value in parts], axis=0)
        return Index(design, self.columns, self.fails, total, _Curvature(self.varying, parts))

    def __sub__(self, other: Index) -> Index:
        """Return the sum from the other's times to these."""
        assert isinstance(other, _PeriodSum)
        return replace(self, start=other.end)


class PeriodEffects(Effects):
    """Its options are the "cuts", and for each column of the design its period, or -1 for all."""

    @cached_property
    def edges(self) -> Array:
        """The ends of the periods, from 0 to inf. A period includes its right end."""
        return np.r_[0, self.specification.option("cuts"), np.inf]

    @cached_property
    def _periods(self) -> Array:
        """The period of each column of the design, which is -1 if it does not vary."""
        return np.array(self.specification.option("column_periods"))

    @property
    def in_period(self) -> Array:
        """A row for each period, which marks the design's columns that act in it."""
        return (self._periods < 0) | (self._periods == np.arange(len(self.edges) - 1)[:, None])

    @cached_property
    def by_period(self) -> Array:
        """The positions of the varying effects, with a row for each period."""
        return np.array([self.positions[own & (self._periods >= 0)] for own in self.in_period])

    def index(self, rows: Covariates, curve: int) -> Index:
        """Return the linear predictor of the columns that do not vary."""
        whole, is_fixed = super().index(rows, curve), self._periods < 0
        return replace(whole, design=whole.design[is_fixed], columns=whole.columns[is_fixed])

    def grid(self, rows: Covariates, times: Array) -> Array:
        """Return a row of times for each row, since each has a sum of its own."""
        return np.broadcast_to(times, (len(rows), times.shape[1]))

    def baseline_of(
        self, rows: Covariates, curve: int, times: Array, slopes: bool = False
    ) -> Index:
        """Return each row's sum over the periods up to its times."""
        varying = self.predictor.standardised(rows)[self._periods == 0]
        columns = np.r_[self.specification.table.baselines[curve], self.by_period.ravel()]
        return _PeriodSum(
            np.zeros(0),
            columns,
            effects=self,
            curve=curve,
            varying=varying.repeat(times.size // max(len(rows), 1), axis=1),
            start=np.zeros(times.size),
            end=times.ravel(),
            slopes=slopes,
        )

    def origin(self, curve: int) -> Array:
        """The baseline is reported at the mean of the varying columns."""
        return np.where(self._periods < 0, super().origin(curve), 0.0)

    def rival_starts(self, search: Search) -> list[Start]:
        """Return mild and strong effects in each period, if a spline can take up the difference.

        Statuses show only the sum of the periods' hazards, which can be shared out in several ways.
        A refit starts from the maxima that the fit has found.
        """
        sample = search.sample
        are_statuses = not (sample.survived & sample.failed).any()
        is_flexible = len(search.table.heights[0]) > 1 and len(sample) < control.LARGE_SAMPLE
        if search.is_refit or not (are_statuses and is_flexible):
            return []
        starts = []
        for positions, effect in product(self.by_period, control.PERIOD_EFFECTS):
            inner = search.default.copy()
            inner[positions] = effect
            starts.append(Start(inner, positions))
        return starts

    def lacks(self, request: str) -> str:
        """Name the option for all that takes one effect to hold at all times."""
        needs_one = ("em", "bfgs", "step", "time_ratios", "test_proportional", "linear", "varying")
        return "varying" if request in needs_one else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's line that names the model."""
        return {"Model": "proportional hazards by period"}

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Look for a group of the varying columns in which nobody can have failed in a period."""
        first, groups = distinct_rows([sample.exog[:, self._periods == 0]])
        if len(first) > len(self.by_period[0]) + 1:  # The groups' ratios are then tied together.
            return []
        left, right = sample.left[:, 0], sample.right[:, 0]
        return [
            f"One group of the varying term has no failure in period_{period}, so its ratio there "
            "is infinite, or rests on the baseline's form. Merge that period with another."
            for period, (start, end) in enumerate(zip(self.edges, self.edges[1:]), 1)
            if not np.bincount(
                groups, np.isfinite(right) & (right > start) & ((left < end) | (right <= end))
            ).all()
        ]

    def notes(self, values: Array) -> list[str]:
        """Say where the baseline is reported."""
        return ["The baseline is that at the mean of the varying columns."]
