"""Start a large fit from that of a part of its sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg._common import Array
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.build import likelihood_of
from csreg.solvers.newton import longest, newton
from csreg.solvers.problem import Problem, Solution
from csreg.solvers.starts import START_VARIANCE

_PILOT_FROM = 30_000  # rows: the sample sizes that start from a fit to one row in _PILOT_STRIDE
_PILOT_STRIDE, _PILOT_UNITS = 12, 20  # the part holds whole groups, and needs this many
_NEAR = 0.1  # a Newton decrement: a third of a standard error from the maximum


def pilot_of(likelihood: Likelihood) -> Likelihood | None:
    """The same model on a fixed part of a large sample."""
    sample = likelihood.sample
    if len(sample) < _PILOT_FROM:
        return None
    chosen = np.random.default_rng(0).random(sample.units.max() + 1) < 1 / _PILOT_STRIDE
    part = sample.take(chosen[sample.units])
    if chosen.sum() < _PILOT_UNITS or (part.died is not None and not part.died.any()):
        return None
    return likelihood_of(likelihood.family, part)


def _roughly(problem: Problem, point: Array, most: int) -> Solution:
    """At most so many Newton steps on the rough likelihood, and one more once they are near."""
    rough, last = replace(problem, likelihood=problem.likelihood.roughly()), np.zeros(problem.size)

    def enough(at: Evaluation, step: Array, decrement: float) -> bool:
        last[:] = step
        return decrement < _NEAR

    found = newton(rough, rough.prepare(point), most, enough=enough)
    if not found.decrement < _NEAR:
        return found
    step = found.evaluation.complete(last)
    return replace(
        found, point=rough.moved(found.point, longest(rough, found.point, step) * step), failure=""
    )


def _piloted_start(problem: Problem) -> Array | None:
    """The maximum on a part of a large sample, if there is one that says enough."""
    likelihood, at = problem.likelihood, problem.likelihood.family.table
    if (part := pilot_of(likelihood)) is None:
        return None
    small = replace(problem, likelihood=part, smoothing=problem.smoothing / _PILOT_STRIDE)
    default = likelihood.family.start(likelihood.sample)
    default[at.variance] = START_VARIANCE
    start = _piloted_start(small)
    pilot = _roughly(small, part.point(default) if start is None else start, 30)
    # A rare level can have an infinite effect in the part, and a late coefficient any value.
    if not pilot.converged or (-pilot.evaluation.hessian.diagonal()[at.regression] < 1).any():
        return None
    point = likelihood.carried(part, pilot.point)
    heights = np.flatnonzero(at.is_height & ~problem.logged)
    # Start off the bounds, and within reach of the default, since the part may be wrong about both.
    point[heights] = np.clip(point[heights], 0.01 * default[heights], 20 * default[heights])
    return point


def from_pilot(problem: Problem) -> Solution | None:
    """Newton's method from there, if that works. Its first steps need few digits."""
    if (start := _piloted_start(problem)) is None:
        return None
    first = _roughly(problem, start, 10)  # if it stalls on its own errors, exact steps go on
    point, steps = first.point, first.iterations + 1
    if not first.evaluation.is_finite:
        return None
    del first  # its evaluation holds an array as long as the jumps
    solution = newton(problem, point, 30)
    return replace(solution, iterations=steps + solution.iterations) if solution.converged else None
