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
    """The intervals over which the cumulative hazard jumps, some of them infinitely."""

    left: Array
    right: Array
    jumps: Array
    llf: float
    converged: bool

    def after(self, given: float | None) -> Steps:
        """Those of the distribution given survival to a time."""
        kept = self.right > (-1 if given is None else given * (1 + TIED))
        left = np.maximum(self.left[kept], given or 0)
        return Steps(left, self.right[kept], self.jumps[kept], self.llf, self.converged)

    @property
    def mass(self) -> Array:
        return np.exp(-np.r_[0, np.cumsum(self.jumps)[:-1]]) * -np.expm1(-self.jumps)

    def cdf(self, times: Array) -> Array:
        """With each mass at the right end of its interval."""
        totals = np.r_[0, np.cumsum(self.jumps)]
        return -np.expm1(-totals[np.searchsorted(self.right, times * (1 + TIED), "right")])


def _isotonic(cells: Cells, weights: Array) -> Array | None:
    """The exact jumps, if every row has a status at one time."""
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
    """The step model without covariates. `near` is an estimate to start from."""
    cells = Cells.of(left, right, entry)
    start = _isotonic(cells, weights)
    if start is None and near is not None:
        finite = np.isfinite(near.jumps)
        places = np.searchsorted(cells.right, near.right[finite]).clip(0, len(cells) - 1)
        start = np.bincount(places, near.jumps[finite], len(cells))
    if len(weights) > len(cells) ** 2:  # most rows are then alike
        spans = [cells.start, cells.stop] + ([] if cells.entry is None else [cells.entry])
        first, kinds = distinct_rows(spans)
        own = {name: span[first] for name, span in zip(("start", "stop", "entry"), spans)}
        cells, weights = replace(cells, **own), np.bincount(kinds, weights)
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
