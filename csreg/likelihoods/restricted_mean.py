"""The restricted mean R(t) = ∫ S(u) du, from 0 or from the time `given`, with its gradient.

Bands are built for quantities that grow from 0 with the hazard, as -log S does. So R is carried as
q = -log(R / w), for the width w of the range, and its limits then stay between 0 and w. The mean
over all time is carried as q = `upper` / R, which is 0 where the mean is infinite.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from csreg._common import Array
from csreg.baselines.step_values import StepIndex
from csreg.likelihoods.predicted_quantities import Difference, MeanCurve, Quantity, RowCurves

_TOLERANCE = 1e-7  # This bounds the coarser rule's relative error. The finer rule's is far less.
_MOST_HALVINGS = 20
_MOST_PANELS = 500  # Past this many rough panels, what remains is the rounding of S itself.
_USUAL_NODES = 200
_TAIL_CUMHAZ = 25.0  # Past this -log S, the rest of a mean is taken from the tail's power law.
_TAIL_TIMES = 4.0 ** np.arange(-10, 61)  # These multiples of `upper` are searched for that point.


def _clenshaw_curtis(count: int) -> tuple[Array, Array]:
    """Return `count` nodes from 0 to 1, and weights that integrate their Chebyshev interpolant."""
    nodes = -np.cos(np.linspace(0, np.pi, count))
    moments = np.zeros(count)
    moments[::2] = 1 / (1 - np.arange(0, count, 2) ** 2)
    return (nodes + 1) / 2, np.linalg.solve(chebyshev.chebvander(nodes, count - 1).T, moments)


# The nodes hold a panel's ends, so no sudden fall is missed. Every other one makes a coarser rule.
_NODES, _WEIGHTS = _clenshaw_curtis(17)
_COARSE_WEIGHTS = _clenshaw_curtis(9)[1]


def mean_time(carried: Array, widths: Array, upper: float) -> Array:
    """Turn the carried q into the restricted mean, for ranges of these widths."""
    with np.errstate(all="ignore"):
        return np.where(np.isinf(widths), upper / carried, widths * np.exp(-carried))


@dataclass(frozen=True)
class RestrictedMean(Quantity):
    """The carried restricted mean of each row of `curve`. `times` has one row, and may hold inf."""

    curve: RowCurves | MeanCurve

    @classmethod
    def of(cls, curve: Quantity) -> RestrictedMean:
        """Build the restricted means of some curves of -log S, to the curves' own times."""
        assert isinstance(curve, RowCurves | MeanCurve)
        return cls(curve.family, curve.times, curve)

    def __len__(self) -> int:
        return len(self.curve)

    @property
    def rises(self) -> bool:
        """Whether q never falls with time: the average of a falling S falls too."""
        return self.curve.rises and bool(np.isfinite(self.times).all())

    @property
    def rows_read(self) -> int:
        """The rows of covariates behind one curve, each counted once for every node."""
        return self.curve.rows_read * _USUAL_NODES

    @property
    def start(self) -> Array:
        """The time from which S is integrated, as a column with one row or one for each curve."""
        rows = self.curve.members if isinstance(self.curve, MeanCurve) else self.curve
        return np.zeros((1, 1)) if rows.given is None else rows.given

    @property
    def widths(self) -> Array:
        """The length of the range of integration, by curve and time."""
        return np.maximum(self.times - self.start, np.zeros((len(self), 1)))

    def in_time(self, carried: Array) -> Array:
        """Turn this quantity's values into restricted means."""
        return mean_time(carried, self.widths, self.family.baseline.upper)

    def select(self, rows: Array | slice) -> RestrictedMean:
        """Return the restricted means of these rows only."""
        return replace(self, curve=self.curve.select(rows))

    def distinct(self) -> tuple[RestrictedMean, Array]:
        """Return the restricted means of the distinct rows, and each row's position among them."""
        curve, kinds = self.curve.distinct()
        return replace(self, curve=curve), kinds  # type: ignore[arg-type]

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return q by curve and time, and its gradient if asked for."""
        areas = self.areas(inner, gradient)
        alive, failed, slopes = areas[..., 0], areas[..., 1], areas[..., 2:]
        alive = np.maximum(alive, 1e-200)
        endless = np.isinf(self.times)
        values = np.where(endless, self.family.baseline.upper / alive, np.log1p(failed / alive))
        by_area = -np.where(endless, values, 1.0) / alive
        return values, by_area[..., None] * slopes

    @np.errstate(all="ignore")
    def areas(self, inner: Array, gradient: bool) -> Array:
        """Return, by curve and time, ∫ S, ∫ (1 - S), and then any gradient of the first."""
        times = self.times[0]
        finite = np.isfinite(times)
        columns = 2 + (self.family.table.size if gradient else 0)
        areas = np.empty((len(self), len(times), columns))
        # A few curves are taken at a time, since each has many nodes.
        nodes = _USUAL_NODES + len(_NODES) * len(times) + len(inner)
        for rows, curve in self.curve.at(np.zeros((1, nodes))).parts(columns):
            part = replace(self, curve=curve)
            if finite.any():
                areas[rows, finite] = part._up_to(times[finite], np.inf, inner, gradient)
            if not finite.all():
                areas[rows, ~finite] = part._over_all_time(inner, gradient)
        return areas

    def _integrand(self, times: Array, inner: Array, gradient: bool) -> Array:
        """Return S, 1 - S and the gradient of S in a last axis, for `times` by curve and panel."""
        cumhaz, slopes = self.curve.at(times.reshape(len(times), -1)).evaluate(inner, gradient)
        survival = np.exp(-cumhaz)[..., None]
        by_parameter = np.where(survival < 1e-150, 0.0, -survival * slopes)
        stacked = np.concatenate([survival, -np.expm1(-cumhaz)[..., None], by_parameter], axis=-1)
        return stacked.reshape(len(self), *times.shape[1:], -1)

    def _edges(self, times: Array, inner: Array) -> Array:
        """Return the ends of the first panels: 0, the times, and where the curve jumps or bends."""
        baseline = self.family.baseline
        if baseline.is_step:
            breaks = StepIndex.read(inner, self.family.table.size)[1]
        else:
            # Panels grow fourfold, which suits both a power of t near 0 and a long tail.
            shortest = times[times > 0].min(initial=baseline.upper)
            powers = np.log([shortest, max(times.max(), shortest)]) - np.log(baseline.upper)
            first, last = np.ceil(powers / np.log(4))
            growing = baseline.upper * 4.0 ** np.arange(first - 8, last)
            breaks = np.r_[baseline.lower, baseline.knots, growing]
        return np.unique(np.r_[0, times, breaks[breaks < times.max()]])

    def _up_to(self, times: Array, end: Array | float, inner: Array, gradient: bool) -> Array:
        """Return the areas up to each finite time, or up to a curve's own `end` if that is less."""
        edges = self._edges(times, inner)
        wanted = np.searchsorted(edges, times)
        # Panel k ends at edge k. The first is empty, and keeps a missing curve NaN at time 0.
        right = np.clip(edges[None], self.start, end)
        left = np.c_[right[:, :1], right[:, :-1]]
        if self.family.baseline.is_step:
            heights = self._integrand((left + right) / 2, inner, gradient)
            panels = heights * (right - left)[..., None]
        else:
            panels = self._quadrature(left, right, np.unique(wanted), inner, gradient)
        return np.cumsum(panels, axis=1)[:, wanted]

    def _quadrature(
        self, left: Array, right: Array, wanted: Array, inner: Array, gradient: bool
    ) -> Array:
        """Return each panel's areas, halving it until two rules agree for every curve.

        The error is measured against the first of the `wanted` integrals that holds the panel.
        """
        panel = np.arange(left.shape[1])
        for halvings in range(_MOST_HALVINGS + 1):
            width = right - left
            heights = self._integrand(left[..., None] + width[..., None] * _NODES, inner, gradient)
            areas = width[..., None] * (_WEIGHTS @ heights)
            if halvings == 0:
                total = np.zeros_like(areas)
                whole = np.cumsum(areas[..., 0], axis=1)[:, wanted[np.searchsorted(wanted, panel)]]
            error = np.abs(areas[..., 0] - width * (heights[..., ::2, 0] @ _COARSE_WEIGHTS))
            rough = (error > _TOLERANCE * whole[:, panel]).any(axis=0)
            if halvings == _MOST_HALVINGS or rough.sum() > _MOST_PANELS:
                rough[:] = False
            np.add.at(total.swapaxes(0, 1), panel[~rough], areas[:, ~rough].swapaxes(0, 1))
            if not rough.any():
                break
            middle = (left + right)[:, rough] / 2
            left = np.c_[left[:, rough], middle]
            right = np.c_[middle, right[:, rough]]
            panel = np.tile(panel[rough], 2)
        return total

    def _over_all_time(self, inner: Array, gradient: bool) -> Array:
        """Return the areas up to infinity, of which ∫ (1 - S) means nothing.

        S is integrated up to a time T far in its tail. From there it is taken to fall as t^-a, with
        the a that it had just before. That adds T S(T) / (a - 1), or inf if a ≤ 1, as on a plateau.
        """
        grid = self.start + self.family.baseline.upper * _TAIL_TIMES
        cumhaz, slopes = self.curve.at(grid).evaluate(inner, gradient)
        grid = np.broadcast_to(grid, cumhaz.shape)
        # The chance of being ill starts at 0, so its tail lies past its peak.
        far = (cumhaz > _TAIL_CUMHAZ) & (np.arange(grid.shape[1]) > cumhaz.argmin(axis=1)[:, None])
        # A plateau is taken where it first shows, since rounding can spoil S at still later times.
        level = np.diff(cumhaz, axis=1) < 1e-9 * cumhaz[:, 1:]
        far[:, 1:] |= level & (_TAIL_TIMES[1:] > 1e4)
        far[:, -1] = True
        rows = np.arange(len(self))
        last = 1 + far[:, 1:].argmax(axis=1)
        at, before = (rows, last), (rows, last - 1)
        step = np.log(grid[at] / grid[before])
        excess = (cumhaz[at] - cumhaz[before]) / step - 1
        tail = grid[at] * np.exp(-cumhaz[at]) / excess
        by_excess = (slopes[at] - slopes[before]) / step[:, None]
        by_tail = -tail[:, None] * (slopes[at] + by_excess / excess[:, None])
        vanished = cumhaz[at] > 10 * _TAIL_CUMHAZ
        infinite = (excess < 1e-8) & ~vanished

        end = np.where(infinite | np.isnan(cumhaz[at]), grid[:, 0], grid[at])
        areas = self._up_to(np.unique(end), end[:, None], inner, gradient)[:, -1]
        areas[~vanished] += np.c_[tail, 0 * tail, by_tail][~vanished]
        areas[infinite] = 0
        areas[infinite, 0] = np.inf
        return areas[:, None]


@dataclass(frozen=True)
class TimeSpent(Quantity):
    """The area under one `curve` in units of time, as a figure draws it."""

    curve: Quantity

    @property
    def rises(self) -> bool:
        """True, since the area only grows."""
        return True

    @property
    def rows_read(self) -> int:
        """The rows of covariates behind the curve, each counted once for every node."""
        return self.carried.rows_read

    @property
    def carried(self) -> RestrictedMean:
        """The same areas, on the scale on which tables have their limits."""
        return RestrictedMean.of(self.curve.at(self.times))

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the areas, and their gradients if they are asked for."""
        areas = self.carried.areas(inner, gradient)
        return areas[..., 0], areas[..., 2:]


@dataclass(frozen=True)
class MeanDifference(Difference):
    """The restricted mean of the first curve, less that of the second, in units of time."""

    @property
    def rows_read(self) -> int:
        """The rows of covariates behind the two curves, each counted once for every node."""
        return super().rows_read * _USUAL_NODES

    @np.errstate(invalid="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return R₁ - R₂ and its gradient. It is NaN if both means are infinite."""
        first, second = (
            RestrictedMean.of(curve.at(self.times)).areas(inner, gradient)
            for curve in (self.first, self.second)
        )
        difference = first - second
        return difference[..., 0], difference[..., 2:]
