"""The maximum with some effects at 0, for a likelihood ratio test."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.likelihoods.base import Evaluation
from csreg.solvers.maximise import maximise
from csreg.solvers.multistart import is_better, needs_further_starts
from csreg.solvers.newton import newton
from csreg.solvers.problem import CUT_SHORT, Problem, Solution


def without_effects(problem: Problem, fit: Estimate, positions: list[int]) -> Solution:
    """Return the maximum with the effects at these positions held at 0.

    Newton's method starts from the full fit. The full search of an ordinary fit follows if that
    fails, or if the likelihood may have another maximum.
    """
    restricted = problem.pin(positions)
    point = fit.point.copy()
    point[positions] = 0
    near = newton(restricted, restricted.prepare(point), control.NEARBY_STEPS, enough=_is_accurate)
    if near.failure == CUT_SHORT:
        near = replace(near, failure="")
    if near.converged and near.value > fit.objective - control.LEAST_GAIN:
        return near  # No restricted maximum is above the full one.
    if near.converged and not _may_be_local(restricted, fit, near):
        return near
    # A coefficient that is infinite in the full fit may be finite without these effects.
    fresh = maximise(replace(restricted, found_infinite=False)).solution
    return near if is_better(near, fresh) else fresh


def _may_be_local(restricted: Problem, fit: Estimate, near: Solution) -> bool:
    """Whether the default starts may reach a higher maximum than `near`.

    Even without a frailty they can, where the data say little about the baseline's tail. The
    likelihood is nearly flat in a very large coefficient, so no step may bring it back.
    """
    family, sample = restricted.likelihood.family, restricted.likelihood.sample
    if family.further_starts(sample):
        return True
    largest = np.maximum(fit.inner, near.point[: restricted.size])
    is_large = largest > control.START_HEIGHTS[1] * family.start(sample)
    is_fixed_by_data = restricted.likelihood.unopposed.infinite
    if (is_large & family.table.is_height & ~is_fixed_by_data).any():
        return True
    return needs_further_starts(restricted, near)


def _is_accurate(at: Evaluation, step: Array, decrement: float) -> bool:
    """Whether the statistic is accurate. Further steps would lower it by about the decrement."""
    return decrement < control.RATIO_DECREMENT
