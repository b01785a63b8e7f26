"""What can be predicted, as a function of the parameters. Every kind of band is built on these."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from csreg import control
from csreg._common import Array
from csreg._least_squares import nnls
from csreg.derivatives.jets import Jet
from csreg.likelihoods.family import Family
from csreg.likelihoods.hazard_curves import Curves, Summed
from csreg.sample import Covariates, distinct_rows

# A part holds about this many numbers, which stay in the cache. A value needs a few temporaries,
# and under a frailty one for each node of its quadrature.
_PART_NUMBERS = 400_000
_LEAST_WIDTH = 4
_FRAILTY_WIDTH = 40
_FEW_ROWS = 50  # A mean over fewer rows is not worth thinning.
_PROBES = 6  # The thinned mean is fitted at every other one of so many times, and checked at all.
_SLOPE_SCALE = 10.0  # A gradient moves only a band's width, which is about a tenth of its height.


def _select_rows(values: Any, rows: Any) -> Any:
    """The part of a setting that belongs to some rows, if it is given by row."""
    return values[rows] if np.ndim(values) and len(values) > 1 else values


@dataclass(frozen=True)
class Quantity(ABC):
    """Numbers with a row for each curve and a column for each of `times`.

    `times` has one row for all the curves, or a row for each. Gradients have a further axis, for
    the parameters on the inner scale. Any steps of the baseline follow those in `inner`.
    """

    family: Family
    times: Array

    def __len__(self) -> int:
        return 1

    @property
    def signed(self) -> bool:
        """Whether it can be negative."""
        return False

    @property
    def is_hazard(self) -> bool:
        """Whether it is a hazard, and not a cumulative one."""
        return False

    @property
    def rises(self) -> bool:
        """Whether it can never fall as time goes on."""
        return False

    @property
    def rows_read(self) -> int:
        """The rows of covariates behind one curve, each counted once for every node."""
        return 1

    @abstractmethod
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """The values, and their gradients if they are asked for."""

    def select(self, rows: Array | slice) -> Self:
        """Return the quantity for these rows only. A single curve is returned as it is."""
        return self

    def distinct(self) -> tuple[Quantity, Array]:
        """One of each set of equal curves, and the number of each curve among those."""
        return self, np.zeros(1, dtype=int)

    def thinned(self, inner: Array, tolerance: float) -> Quantity:
        """Return a cheaper curve whose probabilities are within `tolerance` of this one's."""
        return self

    def at(self, times: Array) -> Self:
        """Return the same quantity at other times."""
        return replace(self, times=times)

    def parts(self, width: int) -> Iterator[tuple[slice, Self]]:
        """A few curves at a time, so that `width` numbers for each value take little memory."""
        width = max(width, _FRAILTY_WIDTH if self.family.frailty else _LEAST_WIDTH)
        size = max(1, _PART_NUMBERS // (max(self.times.shape[1], 1) * width))
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            yield rows, self if size >= len(self) else self.select(rows)

    def values(self, inner: Array) -> Array:
        """Return the predictions at these parameters, by curve and time, without gradients."""
        values = np.empty((len(self), self.times.shape[1]))
        for rows, part in self.parts(1):
            values[rows] = part.evaluate(inner, False)[0]
        return values


@dataclass(frozen=True)
class RowCurves(Quantity):
    """-log S of the first of `events` for each row, or its `hazard`, after surviving to `given`."""

    rows: Covariates
    events: list[int]
    frailty: float | Array | None = None
    hazard: bool = False
    given: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def signed(self) -> bool:
        """Whether it can be negative, as only the hazard of an additive model can."""
        return self.hazard and self.family.distribution.effects.can_fall

    @property
    def is_hazard(self) -> bool:
        """Whether the curves are hazards."""
        return self.hazard

    @property
    def rises(self) -> bool:
        """Whether it never falls with time: true of -log S, except in an additive model."""
        return not (self.hazard or self.family.distribution.effects.can_fall)

    @cached_property
    def _since(self) -> Array | None:
        """`given`, if the time before it plays no part. It can dwarf a shaped baseline's rise."""
        family = self.family
        forgets = family.baseline.shape and family.distribution.is_proportional
        return self.given if forgets and not family.frailty else None

    @cached_property
    def _curves(self) -> Curves:
        """The curves from time 0 or from `_since`, read at `times` but not before `given`."""
        times = self.times if self.given is None else np.maximum(self.times, self.given)
        return Curves(
            self.family, self.rows, times, self.events, self.frailty, self.hazard, self._since
        )

    @cached_property
    def _until_given(self) -> Curves:
        """-log S at the time `given`."""
        assert self.given is not None
        return Curves(self.family, self.rows, self.given, self.events, self.frailty, hazard=False)

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return -log S or the hazard by row and time, and the gradients if asked for.

        Given survival to a time s, both are 0 before s, and -log S(s) is subtracted from -log S.
        """
        values, slopes = self._curves.evaluate(inner, gradient)
        if self.given is None:
            return values, slopes
        later = self.times >= self.given
        with np.errstate(invalid="ignore"):
            if self.hazard:
                return values * later, slopes * later[..., None]
            before, its_slopes = np.zeros((2, 1))
            if self._since is None:
                before, its_slopes = self._until_given.evaluate(inner, gradient)
            after = self.times > self.given
            return np.maximum(values - before, 0) * after, (slopes - its_slopes) * after[..., None]

    def to_sum(self, inner: Array) -> tuple[Array, Summed]:
        """Return the values, and what sums their gradients with a weight for each row and time."""
        if self.given is None and type(self) is RowCurves and not self.hazard:
            return self._curves.to_sum(inner)
        values, slopes = self.evaluate(inner, True)
        return values, lambda weights: np.einsum("it,itp->tp", weights, slopes)

    def select(self, rows: Array | slice) -> RowCurves:
        """Return the curves of these rows only, with their own times, frailties and `given`."""
        own = {
            name: _select_rows(getattr(self, name), rows) for name in ("times", "frailty", "given")
        }
        return replace(self, rows=self.rows.select(rows), **own)

    def is_endless(self, inner: Array) -> Array:
        """Mark the rows whose hazard has vanished, as an infinite effect can make it."""
        last = replace(self, times=np.array([[self.family.baseline.upper]]), given=None)
        return last.values(inner)[:, 0] < control.VANISHED

    def distance_from_plateau(self, inner: Array, distances: Array) -> Array:
        """Return each row's least of the `distances` of the shapes that its curve depends on."""
        late = 2 * self.family.baseline.upper + (
            np.zeros((1, 1)) if self.given is None else self.given
        )
        is_own = self.at(late).evaluate(inner, True)[1][:, 0, self.family.table.shapes] != 0
        return np.where(is_own, distances, np.inf).min(axis=1, initial=np.inf)

    def mean(self, weights: Array) -> Quantity:
        """Return the curve of the population in which the rows have these weights."""
        return MeanCurve.of(self, weights)

    def distinct(self) -> tuple[RowCurves, Array]:
        """Return the curves of the distinct rows, and the position of each row among them."""
        rows, settings = self.rows, (self.times, self.frailty, self.given)
        arrays: list[Any] = [v for v in settings if isinstance(v, np.ndarray) and len(v) > 1]
        first, kinds = distinct_rows(
            [rows.exog, rows.offset, rows.strata, *rows.other_exog.values(), *arrays]
        )
        # Each of the `parts` then holds few strata, which are evaluated one at a time.
        order = np.argsort(rows.strata[first], kind="stable")
        return self.select(first[order]), np.argsort(order)[kinds]


@dataclass(frozen=True)
class MeanCurve(Quantity):
    """-log of a population's mean survival, or that curve's hazard. `shares` add up to 1."""

    members: RowCurves
    shares: Array

    @classmethod
    def of(cls, members: RowCurves, weights: Array) -> Quantity:
        """Build the weighted mean of some curves, merging those that are equal."""
        members, kinds = members.distinct()
        shares = np.bincount(kinds, weights) / weights.sum()
        return members if len(members) == 1 else cls(members.family, members.times, members, shares)

    @property
    def signed(self) -> bool:
        """Whether the mean can be negative, as it can if the curves that it averages can."""
        return self.members.signed

    @property
    def is_hazard(self) -> bool:
        """Whether the curve is a hazard."""
        return self.members.hazard

    @property
    def rises(self) -> bool:
        """Whether the mean never falls with time, as holds if no curve that it averages does."""
        return self.members.rises

    @property
    def rows_read(self) -> int:
        """The work of all the distinct rows of covariates that are averaged."""
        return len(self.shares) * self.members.rows_read

    def thinned(self, inner: Array, tolerance: float) -> Quantity:
        """Return the mean over a few rows, if each of many rows is dear.

        Their weights give the same mean and the same gradient at some of the times, in all the
        directions in which the rows differ much. Non-negative least squares needs no more rows than
        that. They are used only if the mean also agrees at the times in between.
        """
        if self.members.rows_read == 1 or len(self.shares) < _FEW_ROWS:
            return self
        places = np.linspace(0, self.times.shape[1] - 1, _PROBES + 1)[1:].round().astype(int)
        cumhaz, slopes = self.members.at(self.times[:, places]).evaluate(inner, True)
        survival = np.exp(-cumhaz)
        slopes = (survival[..., None] * slopes)[:, 1::2].reshape(len(cumhaz), -1)
        slopes /= np.maximum(np.abs(slopes).max(axis=0), np.finfo(float).tiny)
        features = np.c_[np.ones(len(cumhaz)), survival[:, 1::2], slopes / _SLOPE_SCALE]
        if not np.isfinite(features).all():
            return self
        basis, sizes, _ = np.linalg.svd(features, full_matrices=False)
        basis = basis[:, sizes > tolerance / _SLOPE_SCALE * sizes[0]]
        shares = nnls(basis.T, self.shares @ basis, maxiter=_FEW_ROWS * basis.shape[1])[0]
        shares /= shares.sum()
        if not np.abs((shares - self.shares) @ survival).max() < tolerance:
            return self
        return replace(self, members=self.members.select(shares > 0), shares=shares[shares > 0])

    @cached_property
    def _at_times(self) -> tuple[RowCurves, RowCurves]:
        """The members' -log S at this curve's times, and the members themselves at those times."""
        return replace(self.members, times=self.times, hazard=False), self.members.at(self.times)

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return -log Σ w S over the members, or that curve's hazard, with its gradient.

        The gradient of the first, and the hazard, are means of the members' with weights w S / Σ w
        S.
        """
        cumulative, members = self._at_times
        count = self.times.shape[1]
        alive, failed, rate = np.zeros((3, count))
        n_slopes = self.family.table.size if gradient else 0
        by_cumhaz, by_rate = np.zeros((2, count, n_slopes))
        is_plain = members.given is None and not self.is_hazard
        for rows, part in cumulative.parts(1 if is_plain else n_slopes):
            cumhaz, summed = part.to_sum(inner) if gradient else (part.values(inner), None)
            # The floor keeps a dependence on an infinite coefficient visible where S is 0.
            weights = self.shares[rows, None] * np.maximum(np.exp(-cumhaz), 1e-200)
            alive += weights.sum(axis=0)
            failed -= self.shares[rows] @ np.expm1(-cumhaz)
            by_cumhaz += summed(weights) if summed else 0
            if self.is_hazard:
                selected = members if part is cumulative else members.select(rows)
                hazard, own = selected.evaluate(inner, gradient)
                rate += (weights * hazard).sum(axis=0)
                by_rate += np.einsum("it,itp->tp", weights, own)
                by_rate -= summed(weights * hazard) if summed else 0
        by_cumhaz /= alive[:, None]
        if self.is_hazard:
            rate /= alive
            return rate[None], (by_rate / alive[:, None] + rate[:, None] * by_cumhaz)[None]
        return np.where(failed < 0.5, -np.log1p(-failed), -np.log(alive))[None], by_cumhaz[None]


@dataclass(frozen=True)
class Difference(Quantity):
    """The probability of failure of the first curve, less that of the second."""

    first: Quantity
    second: Quantity

    @property
    def signed(self) -> bool:
        """True, since a difference of two probabilities can be negative."""
        return True

    @property
    def rows_read(self) -> int:
        """The number of rows of covariates that the two curves together are computed from."""
        return self.first.rows_read + self.second.rows_read

    @cached_property
    def _at_times(self) -> tuple[Quantity, Quantity]:
        """The two curves at this quantity's times."""
        return self.first.at(self.times), self.second.at(self.times)

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return F₁ - F₂ = S₂ - S₁ and its gradient, from the two curves' -log S."""
        (a, by_a), (b, by_b) = (curve.evaluate(inner, gradient) for curve in self._at_times)
        a, b = np.exp(-a), np.exp(-b)
        return b - a, a[..., None] * by_a - b[..., None] * by_b


@dataclass(frozen=True)
class Compared(Difference):
    """g(first) - g(second), where `scale` gives g and its slope from a curve's values."""

    scale: Callable[[Quantity, Array], tuple[Array, Array]]

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the difference on that scale, and its gradient."""
        found = []
        for curve in self._at_times:
            values, slopes = curve.evaluate(inner, gradient)
            values, factor = self.scale(curve, values)
            found.append((values, factor[..., None] * slopes))
        (a, by_a), (b, by_b) = found
        return a - b, by_a - by_b


@dataclass(frozen=True)
class BaselineCurve(Quantity):
    """A curve's Λ(t) at x = 0, without any mass at zero."""

    curve: int

    @property
    def signed(self) -> bool:
        """Whether the cumulative baseline hazard can be negative, as in an additive model."""
        return self.family.distribution.effects.can_fall

    @property
    def rises(self) -> bool:
        """Whether the cumulative baseline hazard can never fall as time goes on."""
        return not self.signed

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the cumulative baseline hazard at x = 0 and no offset, with its gradient.

        The fitted baseline belongs to the mean covariates, so the effects move it to x = 0.
        """
        family, at = self.family, self.family.table
        times = self.times[0]
        origin = family.distribution.effects.origin(self.curve)
        effects = at.effects[self.curve]
        inner = inner.copy()
        inner[at.masses] = 0
        base = family.cumulative(self.curve, times).at(inner)
        eta = family.distribution.effects.index_name(self.curve)
        inputs = {"base": base.value(inner)}
        inputs[eta] = np.full(len(times), origin @ inner[effects] - family.offset_mean)
        hazard = family.distribution.effects.hazard("base", inputs, self.curve, Jet(times))
        values, slopes = hazard.value, np.zeros((len(times), at.size))
        slopes[:, base.columns] = (hazard.grad["base"] * base.design).T
        slopes[:, at.masses] = 0
        slopes[:, effects] = np.outer(hazard.grad[eta], origin)
        return values[None], slopes[None]


@dataclass(frozen=True)
class LinearPredictor(Quantity):
    """x'β plus the offset, for the `effects` at these positions. It is the same at all times."""

    rows: Covariates
    effects: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def signed(self) -> bool:
        """True, since a linear predictor can be negative."""
        return True

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return x'β plus the offset by row, repeated for each time, and its gradient if asked."""
        exog = self.rows.exog / self.family.table.unit[self.effects]
        wide = 0 * self.times  # Adding this gives a column for each time.
        values = (exog @ inner[self.effects] + self.rows.offset)[:, None] + wide
        n_slopes = self.family.table.size if gradient else 0
        slopes = np.zeros((*values.shape, n_slopes))
        if gradient:
            slopes[..., self.effects] = exog[:, None] + 0 * values[..., None]
        return values, slopes

    def select(self, rows: Array | slice) -> LinearPredictor:
        """Return the linear predictor of these rows only."""
        return replace(self, rows=self.rows.select(rows))

    def distinct(self) -> tuple[Quantity, Array]:
        """Return the linear predictor of the distinct rows, and each row's position among them."""
        first, kinds = distinct_rows([self.rows.exog, self.rows.offset])
        return self.select(first), kinds


@dataclass(frozen=True)
class LogTimeRatio(Quantity):
    """-β / k, for the `effect` and the `shape` at these positions."""

    effect: int
    shape: int

    @property
    def signed(self) -> bool:
        """True, since the logarithm of a ratio can be negative."""
        return True

    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the one value, and its gradient."""
        slopes = np.zeros(self.family.table.size)
        slopes[self.effect] = -1 / (self.family.table.unit[self.effect] * inner[self.shape])
        value = slopes[self.effect] * inner[self.effect]
        slopes[self.shape] = -value / inner[self.shape]
        return np.array([[value]]), slopes[None, None]
