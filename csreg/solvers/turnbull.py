"""The nonparametric maximum likelihood estimate of one distribution, from intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from csreg._common import TIED, Array
from csreg.distribution.transformations import OddsRate
from csreg.likelihoods.npmle.jump_intervals import Cells
from csreg.likelihoods.npmle.jumps import Jumps
from csreg.sample import distinct_rows


@dataclass(frozen=True)
class Steps:
    """A nonparametric estimate of a distribution, as the jumps of its cumulative hazard.

    It rises by `jumps`, which may be infinite, over the intervals from `left` to `right`. `llf` is
    the log-likelihood, and `converged` says whether that is the maximum.
    """

    left: Array
    right: Array
    jumps: Array
    llf: float
    converged: bool

    def after(self, given: float | None) -> Steps:
        """Return the estimate conditional on survival to the time `given`."""
        cutoff = -1 if given is None else given * (1 + TIED)
        kept = self.right > cutoff
        left = np.maximum(self.left[kept], given or 0)
        return Steps(left, self.right[kept], self.jumps[kept], self.llf, self.converged)

    @property
    def mass(self) -> Array:
        """The probability of failing in each interval."""
        return np.exp(-np.r_[0, np.cumsum(self.jumps)[:-1]]) * -np.expm1(-self.jumps)

    def cdf(self, times: Array) -> Array:
        """The probability of failure by each time, with each mass at its interval's right end."""
        totals = np.r_[0, np.cumsum(self.jumps)]
        return -np.expm1(-totals[np.searchsorted(self.right, times * (1 + TIED), "right")])


def _isotonic(cells: Cells, weights: Array) -> Array | None:
    """Return the jumps of the cumulative hazard for current status data, and otherwise None.

    For such data the estimated distribution function is the isotonic regression of the shares that
    have failed at each time.
    """
    size, fails = len(cells), cells.stop > cells.start
    if cells.entry is not None or size < 2 or cells.start[fails].any():
        return None
    seen = np.bincount(np.maximum(cells.start, cells.stop), weights, size + 1)[1:-1]
    failed = np.bincount(cells.stop[fails], weights[fails], size + 1)[1:-1]
    totals = -np.log1p(-isotonic_regression(failed / seen, weights=seen).x)
    return np.diff(np.r_[0, totals, totals[-1]])


def turnbull(
    left: Array,
    right: Array,
    weights: Array,
    entry: Array | None = None,
    maxiter: int = 2000,
    near: Steps | None = None,
) -> Steps:
    """Return Turnbull's estimate from failures known to lie between `left` and `right`.

    `entry` holds any times of late entry, and `near` is an estimate to start from.
    """
    cells = Cells.of(left, right, entry)
    start = _isotonic(cells, weights)
    if start is None and near is not None:
        finite = np.isfinite(near.jumps)
        places = np.searchsorted(cells.right, near.right[finite]).clip(0, len(cells) - 1)
        start = np.bincount(places, near.jumps[finite], len(cells))
    if len(weights) > len(cells) ** 2:  # Most rows are then repeats, and are merged.
        spans = [cells.start, cells.stop]
        if cells.entry is not None:
            spans.append(cells.entry)
        first, kinds = distinct_rows(spans)
        own = {name: span[first] for name, span in zip(("start", "stop", "entry"), spans)}
        cells = replace(cells, **own)
        weights = np.bincount(kinds, weights)
    peak = Jumps(cells, weights, OddsRate()).maximise(np.ones(len(weights)), start, maxiter)
    jumps = np.where(cells.infinite, np.inf, peak.jumps)
    kept = jumps > 1e-13  # less is what rounding leaves of a tie
    return Steps(cells.left[kept], cells.right[kept], jumps[kept], peak.state.value, peak.converged)


def early_collapse(steps: Steps, entry: Array | None, weights: Array) -> float | None:
    """The last time at which the curve falls to 0 before most subjects have entered, if any."""
    if entry is None:
        return None
    ends = steps.right[np.isinf(steps.jumps)]
    return max(
        (float(end) for end in ends if weights @ (entry >= end) > weights.sum() / 2), default=None
    )
