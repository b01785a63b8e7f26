"""Where a likelihood may have several maxima, and the further starts that look for them."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.solvers.problem import Problem

START_VARIANCE = 0.5
SCATTERED_STARTS = 12  # where the likelihood has plateaus
SEARCH_UP_TO = 5000  # subjects: the sample sizes at which further starts are tried
_FEW_LATE, _FEW_FRAIL = 100, 50  # rows: so few that several maxima are common
_FEW_MISREAD = 500  # subjects: the same for a test that misses failures (6% of samples of 200)
_SPREADS = (1.5, 3.0, 6.0)  # of scattered effects, per standard deviation
_LOST = 1e4  # a baseline coefficient this many times its default start is running away


def saturates(problem: Problem) -> bool:
    """Whether survivors have a positive likelihood at an infinite risk.

    With late entry and r > 0, S(t) / S(entry) tends to (Λ(entry) / Λ(t))^(1/r) as Λ e^{x'β} grows.
    Each way of sending some rows there is a plateau, which may be higher than any finite maximum.
    A test that misses some failures has such plateaus too.
    """
    sample = problem.likelihood.sample
    return misses(problem) or (sample.entry is not None and problem.likelihood.family.link.r > 0)


def misses(problem: Problem) -> bool:
    sensitivity = problem.likelihood.sample.sensitivity
    return sensitivity is not None and bool((sensitivity < 1).any())


def is_rough(problem: Problem, inner: Array) -> bool:
    """Whether a maximum at `inner` should be checked from other starts."""
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if not saturates(problem):
        return family.frailty is not None and sample.nobs <= _FEW_FRAIL
    size = sample.nobs if misses(problem) else len(sample)
    if size > SEARCH_UP_TO:
        return False
    heights = family.table.is_height & ~problem.held
    return size <= (_FEW_MISREAD if misses(problem) else _FEW_LATE) or bool(
        (inner[: problem.size] > _LOST * family.start(sample))[heights].any()
    )


def scattered(problem: Problem, count: int, found: Array) -> list[Array]:
    """Parameters in pairs of opposite effects, at scattered levels. They are always the same.

    The parameters that the problem holds keep the values that they have in `found`.
    """
    family, rng = problem.likelihood.family, np.random.default_rng(0)
    at, default, starts = family.table, family.start(problem.likelihood.sample), []
    for k in range(count):
        inner, spread = default.copy(), _SPREADS[k // 2 % len(_SPREADS)]
        if k % 2 == 0:
            direction = rng.normal(size=len(at.regression))
            direction /= np.linalg.norm(direction)
        inner[at.regression] = (-1) ** k * spread * direction
        for heights in at.heights:
            inner[heights] *= np.exp(rng.normal(0, spread) + rng.normal(size=len(heights)))
        inner[at.variance] = found[at.variance]
        inner[problem.held] = found[: problem.size][problem.held]
        starts.append(inner)
    return starts


def profile_rivals(problem: Problem, inner: Array) -> slice | None:
    """Which of `profile_starts` a limit is checked from, for a fit at `inner`."""
    if is_rough(problem, inner):
        return slice(None)
    # The additive model's floor gives it one ridge near a variance of 0, and one away from it.
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if misses(problem):
        return slice(1)
    return slice(1, 2) if family.ridges and sample.nobs <= SEARCH_UP_TO else None


def profile_starts(problem: Problem, inner: Array) -> list[Array]:
    """Points that share the pinned values of `inner`: the default start, then others.

    With a frailty, the second has a small variance if that of `inner` is large, and the reverse.
    """
    likelihood, at = problem.likelihood, problem.likelihood.family.table
    default = likelihood.family.start(likelihood.sample)
    starts = [default]
    if len(at.variance) and not problem.held[at.variance].all():
        starts += [default.copy(), default.copy()]
        now = likelihood.family.variance(inner)
        for start, variance in zip(starts, (now, 3.0, 0.2) if now < 0.2 else (now, 0.01, 3.0)):
            start[at.variance] = variance
    if saturates(problem):
        starts += scattered(problem, SCATTERED_STARTS, inner)
    for start in starts:
        start[problem.held] = inner[problem.held]
        inside = problem.feasible(start)  # on a constraint, where a failure may be impossible
        start += (inside != start) * (inside - start + default)
    return [problem.prepare(likelihood.point(start)) for start in starts]
