"""Start the fit of a large sample from that of a subsample, which saves most of its steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg._progress import counting_iterations
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.build import likelihood_of
from csreg.solvers.multistart import Maxima
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem, Solution


def subsample_of(likelihood: Likelihood) -> Likelihood | None:
    """The same model on a fixed part of a large sample. Groups are taken whole."""
    sample = likelihood.sample
    if len(sample) < control.LARGE_SAMPLE:
        return None
    chosen = np.random.default_rng(0).random(sample.units.max() + 1) < control.SUBSAMPLE_SHARE
    part = sample.take(chosen[sample.units])
    if chosen.sum() < control.SUBSAMPLE_UNITS or (part.died is not None and not part.died.any()):
        return None
    if len(part) < control.SUBSAMPLE_ROWS_PER_PARAMETER * likelihood.size:
        return None
    return likelihood_of(likelihood.family, part)


def from_subsample(problem: Problem) -> Solution | None:
    """The maximum that Newton's method reaches from that of a subsample, if it reaches one."""
    start = _subsample_start(problem)
    if start is None:
        return None
    with counting_iterations() as report:
        solution = newton(problem, problem.prepare(start), control.NEARBY_STEPS, report)
    return solution if solution.converged else None


def _subsample_start(problem: Problem) -> Array | None:
    """The maximum on a subsample, if there is one and it says enough about every effect."""
    likelihood, table = problem.likelihood, problem.likelihood.family.table
    part = subsample_of(likelihood)
    if part is None:
        return None
    small = replace(problem, likelihood=part, smoothing=problem.smoothing * control.SUBSAMPLE_SHARE)
    default = part.family.start(part.sample)
    default[table.variance] = control.START_VARIANCE
    start = _subsample_start(small)
    if start is None:
        start = part.point(default)

    def is_near(at: Evaluation, step: Array, decrement: float) -> bool:
        """Return whether the subsample's fit is near enough to its maximum to serve as a start."""
        return decrement < control.SUBSAMPLE_DECREMENT

    first = newton(small, small.prepare(start), control.NEARBY_STEPS, enough=is_near)
    maxima = Maxima(small, replace(first, failure=""), is_refit=True)
    if not len(table.variance):  # So large a sample has one maximum in a variance.
        maxima.explore(climbed=[start])
    fit = maxima.best
    if not fit.decrement < control.SUBSAMPLE_DECREMENT:
        return None
    # A rare level can have an infinite effect in the subsample, and then has no information.
    if (-fit.evaluation.hessian.diagonal()[table.regression] < 1).any():
        return None
    return clip_baseline(problem, likelihood.carried(part, fit.point), default)


def clip_baseline(problem: Problem, point: Array, default: Array) -> Array:
    """The point with its baseline coefficients off 0 and not far above their `default` start.

    Another sample's fit can have a coefficient at 0 or near infinity where this sample's has not.
    """
    heights = np.flatnonzero(problem.likelihood.family.table.is_height & ~problem.logged)
    lowest, highest = np.outer(control.START_HEIGHTS, default[heights])
    point = point.copy()
    point[heights] = np.clip(point[heights], lowest, highest)
    return point
