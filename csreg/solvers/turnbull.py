"""The nonparametric maximum likelihood estimate of a distribution from intervals.

All its mass lies on the innermost intervals, where a left end is followed at once by a right end.
With F the cumulative mass over those, row i has the probability F[stop_i] - F[start_i].
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import cg

from csreg._common import Array

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Steps:
    """The intervals that have mass. `gap` is how far the KKT conditions are from holding."""

    left: Array
    right: Array
    mass: Array
    llf: float
    iterations: int
    gap: float

    @property
    def converged(self) -> bool:
        return self.gap < _TOLERANCE


def step_cdf(right: Array, mass: Array, times: Array) -> Array:
    """The distribution function, with each mass at the right end of its interval."""
    totals = np.r_[0, np.cumsum(mass)]
    return (totals / totals[-1])[np.searchsorted(right, times, side="right")]


def _innermost(left: Array, right: Array) -> tuple[Array, Array, Array, Array]:
    """The ends of the innermost intervals, and for each row the range of them that it covers."""
    closed = (left == right) | np.isneginf(left)
    left = np.maximum(left, 0)
    times, ranks = np.unique(np.r_[left, right], return_inverse=True)
    # At one time, a closed left end comes first, then the right ends, then an open left end.
    opens, closes = 3 * ranks[: len(left)] + 2 * ~closed, 3 * ranks[len(left) :] + 1
    keys = np.unique(np.r_[opens, closes])
    found = np.flatnonzero((keys[:-1] % 3 != 1) & (keys[1:] % 3 == 1))
    lows, highs = keys[found], keys[found + 1]
    return (
        times[lows // 3],
        times[highs // 3],
        np.searchsorted(lows, opens),
        np.searchsorted(highs, closes, side="right"),
    )


@dataclass(frozen=True)
class _Rows:
    start: Array
    stop: Array
    share: Array
    size: int

    def probabilities(self, mass: Array) -> Array:
        totals = np.r_[0, np.cumsum(mass)]
        # A difference of totals would lose the digits of one small mass.
        return np.where(
            self.stop - self.start == 1, mass[self.start], totals[self.stop] - totals[self.start]
        )

    def value(self, mass: Array) -> float:
        probabilities = self.probabilities(mass)
        return float(self.share @ np.log(probabilities)) if probabilities.min() > 0 else -np.inf

    def by_total(self, values: Array, sign: float) -> Array:
        """For each F[k]: the sum of `values` over rows that stop there, plus sign · that start."""
        return np.bincount(self.stop, values, self.size + 1) + sign * np.bincount(
            self.start, values, self.size + 1
        )

    def slopes(self, mass: Array) -> Array:
        """∂l / ∂mass, which at the maximum is 1 where there is mass and at most 1 elsewhere."""
        return -np.cumsum(self.by_total(self.share / self.probabilities(mass), -1))[:-1]

    def gap(self, mass: Array) -> float:
        excess = self.slopes(mass) - 1
        return float(max(excess.max(), -excess[mass > 0].min()))

    def climb(self, mass: Array, target: Array) -> Array:
        """Move toward `target` as far as the likelihood does not fall."""
        value = self.value(mass)
        for length in 0.5 ** np.arange(12):
            trial = mass + length * (target - mass)
            if self.value(trial) >= value - 1e-14 * abs(value):
                return trial
        return mass


def _icm(rows: _Rows, mass: Array) -> Array:
    """The iterative convex minorant step: Newton with a diagonal Hessian in F, kept monotone."""
    probabilities = rows.probabilities(mass)
    ratio = rows.share / probabilities
    gradient = rows.by_total(ratio, -1)[1:-1]
    weights = rows.by_total(ratio / probabilities, 1)[1:-1]
    totals = isotonic_regression(np.cumsum(mass)[:-1] + gradient / weights, weights=weights).x
    return rows.climb(mass, np.diff(np.r_[0, totals.clip(0, 1), 1]))


def _newton(rows: _Rows, mass: Array) -> Array:
    """Newton's step on the present support. The Hessian in F is a sparse graph Laplacian."""
    support = mass > 0
    count, place = int(support.sum()), np.r_[0, np.cumsum(support)]
    if count < 2:
        return mass
    probabilities, each = rows.probabilities(mass), np.arange(len(rows.share))
    entries = (
        np.repeat([1.0, -1.0], len(each)),
        (np.r_[each, each], np.r_[place[rows.stop], place[rows.start]]),
    )
    incidence = sparse.csc_matrix(entries, (len(each), count + 1))[:, 1:-1]
    laplacian = (incidence.T @ sparse.diags(rows.share / probabilities**2) @ incidence).tocsr()
    # Neighbours dominate, so the tridiagonal part is a good preconditioner.
    near = sparse.linalg.splu(
        sparse.triu(sparse.tril(laplacian, 1), -1).tocsc(), permc_spec="NATURAL"
    )
    preconditioner = sparse.linalg.LinearOperator(laplacian.shape, near.solve, dtype=float)
    change = cg(
        laplacian,
        incidence.T @ (rows.share / probabilities),
        rtol=1e-6,
        maxiter=200,
        M=preconditioner,
    )[0]
    target = mass.copy()
    target[support] += np.diff(np.r_[0, change, 0])
    return rows.climb(mass, target.clip(0) / target.clip(0).sum())


def turnbull(left: Array, right: Array, weights: Array, maxiter: int = 2000) -> Steps:
    """Isotonic regression for current status data, and otherwise EM-ICM with Newton steps."""
    lows, highs, start, stop = _innermost(left, right)
    size = len(lows)
    keys, inverse = np.unique(start.astype(np.int64) * (size + 1) + stop, return_inverse=True)
    rows = _Rows(*np.divmod(keys, size + 1), np.bincount(inverse, weights) / weights.sum(), size)
    mass, iteration = np.full(size, 1 / size), 0
    if size > 1 and ((rows.start == 0) | (rows.stop == size)).all():
        failed = np.bincount(rows.stop, rows.share, size + 1)[1:-1]
        seen = rows.by_total(rows.share, 1)[1:-1]
        mass = np.diff(np.r_[0, isotonic_regression(failed / seen, weights=seen).x, 1])
    while (gap := rows.gap(mass)) >= _TOLERANCE and iteration < maxiter:
        mass = _icm(rows, mass)
        mass = mass * rows.slopes(mass)  # the EM step
        iteration += 1
        if iteration % 5 == 0:
            mass = _newton(rows, mass)
    kept = mass > 0
    return Steps(
        lows[kept], highs[kept], mass[kept], rows.value(mass) * float(weights.sum()), iteration, gap
    )
