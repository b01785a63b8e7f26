"""The weight κ of the roughness penalty, fixed, cross-validated, or checked against none."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csreg import control
from csreg._common import Array
from csreg._progress import progress
from csreg.inference.estimate import Estimate, effective_size
from csreg.inference.marginal_likelihood import smooth_problem
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.build import likelihood_of
from csreg.solvers.maximise import maximise
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem

Solve = Callable[..., Estimate]  # `estimate`, with the user's arguments as its defaults


def _weights(name: str, value: Any) -> Array:
    """Return the user's penalty weights as an array, and raise unless finite and not negative."""
    try:
        weights = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        weights = np.array([np.nan])
    if weights.ndim != 1 or not len(weights) or not (np.isfinite(weights) & (weights >= 0)).all():
        also = "'auto', 'guarded', 'cv' or " if name == "smoothing" else ""
        raise ValueError(f"{name} must be {also}finite numbers from 0 up, not {value!r}.")
    return weights


@dataclass(frozen=True)
class Choice:
    """How the penalty weight κ was chosen.

    `scores` are the cross-validation losses. `checked` is the fit that their choice was compared
    with, and `dropped` is their own fit if that comparison rejected it.
    """

    scores: Array | None = None
    checked: Estimate | None = None
    dropped: Estimate | None = None


@dataclass(frozen=True)
class Smoothing:
    """One κ for each event if `fixed` is set, and otherwise the `grid` to choose them from.

    If `guarded`, the chosen penalty is dropped where it moves an estimate. If `smooth`, the penalty
    is on the log hazard, and the marginal likelihood chooses its weight.
    """

    fixed: Array | None
    grid: Array
    guarded: bool = False
    smooth: bool = False

    @classmethod
    def parse(cls, smoothing: Any, grid: Any, events: list[str]) -> Smoothing:
        """Check the arguments `smoothing` and `smoothing_grid`, and return what they ask for."""
        if isinstance(smoothing, str) and smoothing in ("cv", "guarded"):
            points = (
                np.linspace(0.001, 1.5, 50) if grid is None else _weights("smoothing_grid", grid)
            )
            return cls(None, np.unique(points), bool(smoothing == "guarded"))
        if grid is not None:
            raise ValueError(
                "smoothing_grid is for smoothing='cv' or 'guarded'. Leave smoothing_grid out."
            )
        if isinstance(smoothing, str) and smoothing == "auto":
            return cls(None, np.zeros(0), smooth=True)
        if hasattr(smoothing, "keys") and set(smoothing.keys()) == set(events):
            smoothing = [smoothing[event] for event in events]
        fixed = _weights("smoothing", 0 if smoothing is None else smoothing)
        if len(fixed) not in (1, len(events)):
            raise ValueError(
                f"smoothing has {len(fixed)} values for {len(events)} events. Give one number, "
                "or one for each event."
            )
        return cls(np.resize(fixed, len(events)), np.zeros(0))

    def choose(self, likelihood: Likelihood) -> tuple[Problem, Array | None]:
        """The penalised problem, and the cross-validation scores with a column for each event."""
        family = likelihood.family
        scores = None
        kappas = self.fixed
        if not len(family.baseline.differences()):
            kappas = np.zeros(1)
        elif kappas is None:
            scores = self.scores(likelihood, whole=not self.guarded)
            kappas = self.best(scores)
        return Problem(likelihood, np.resize(kappas, family.n_curves)), scores

    def scores(self, likelihood: Likelihood, whole: bool = True) -> Array:
        """The loss by κ and event. Unless `whole`, it is inf where the search did not need it."""
        marginals = likelihood.family.marginals(likelihood.sample)
        paths = (_Path(likelihood_of(*marginal), self.grid) for marginal in marginals)
        return np.column_stack([path.walk() if whole else path.search() for path in paths])

    def best(self, scores: Array) -> Array:
        """For each event the κ of least loss, or the largest of those that tie to rounding."""
        least = scores <= np.fmin.reduce(scores, axis=0) + 1e-11
        return self.grid[len(least) - 1 - least[::-1].argmax(axis=0)]

    def fit(self, likelihood: Likelihood, solve: Solve) -> tuple[Problem, Estimate, Choice]:
        """Choose the penalty and fit by `solve`. Return the problem, its fit and how it was chosen.

        If `guarded`, the cross-validated fit is compared with an unpenalised one. Where they
        differ, a light penalty on the log hazard is tried in its place, and then no penalty.
        """
        if self.smooth:
            return *_smooth_fit(likelihood, solve), Choice()
        problem, scores = self.choose(likelihood)
        fit = solve(problem)
        if not (self.guarded and problem.smoothing.any()):
            return problem, fit, Choice(scores)
        other = solve(without_penalty(problem), near=fit.point if fit.is_result else None)
        other_failed = has_failed(other, fit)
        if not (other_failed or _overrules(other, fit, problem)):
            return problem, fit, Choice(scores, other)
        smoothed, smooth = _smooth_fit(likelihood, solve, control.UNDERSMOOTHING)
        smooth_failed = has_failed(smooth, fit)
        if not smooth_failed and (not other_failed or _overrules(smooth, fit, problem)):
            return smoothed, smooth, Choice(scores, other, fit)
        if not other_failed:
            other = solve(without_penalty(problem))  # with all its starts, now that it is kept
            return without_penalty(problem), other, Choice(scores, other, fit)
        return problem, fit, Choice(scores, other if smooth_failed else smooth)


def _smooth_fit(likelihood: Likelihood, solve: Solve, share: float = 1) -> tuple[Problem, Estimate]:
    """Fit with a penalty on the log hazard, at `share` of the marginal likelihood's weight."""
    problem, near = smooth_problem(likelihood)
    problem = replace(problem, smoothing=share * problem.smoothing)
    return problem, solve(problem, method="newton", start=near)


def has_failed(fit: Estimate, other: Estimate) -> bool:
    """Whether `fit` did not converge, for a reason that counts against it beside `other`.

    Infinite effects that both fits have are a result of the data, whatever the penalty.
    """
    if fit.on_ridge and other.on_ridge:
        return not np.array_equal(fit.diverging, other.diverging)
    return bool(fit.failure)


def _overrules(other: Estimate, fit: Estimate, problem: Problem) -> bool:
    """Return whether `other` should replace `fit`.

    It should if `fit` failed, or if they disagree on a parameter other than a baseline coefficient.
    """
    compared = ~problem.likelihood.family.table.is_height
    largest = shifts(fit, other)[compared].max(initial=0)
    return has_failed(fit, other) or bool(largest > control.GUARDED_SHIFT)


def without_penalty(problem: Problem) -> Problem:
    """Return the same maximisation problem with every roughness penalty set to 0."""
    return replace(problem, smoothing=0 * problem.smoothing)


def shifts(fit: Estimate, other: Estimate) -> Array:
    """How far apart two fits put each parameter, in the larger of their standard errors.

    It is 0 for an infinite effect, whose value says only where the solver stopped.
    """
    error = np.sqrt(np.fmax(fit.covariance.diagonal(), other.covariance.diagonal()).clip(0))
    known = (error > 0) & ~(fit.diverging & other.diverging)
    return np.divide(np.abs(fit.inner - other.inner), error, out=0 * fit.inner, where=known)


class _Path:
    """One event's loss (-l + tr(H_pl⁻¹ H_l)) / n along a grid of κ. It is NaN where a fit fails."""

    def __init__(self, likelihood: Likelihood, grid: Array) -> None:
        self.likelihood = likelihood
        self.grid = grid
        self.scores = np.full(len(grid), np.inf)
        self._fits: dict[int, tuple[Array, Evaluation]] = {}

    def _visit(self, k: int) -> None:
        """Fit at the k-th penalty weight, from the nearest earlier fit, and store the loss."""
        likelihood = self.likelihood
        problem = Problem(likelihood, np.full(likelihood.family.n_curves, self.grid[k]))
        if self._fits:
            start, unpenalised = self._fits[min(self._fits, key=lambda j: abs(j - k))]
            point = problem.prepare(start)
            known = problem.penalise(point, unpenalised) if (point == start).all() else None
            solution = newton(problem, point, known=known)
        else:
            solution = maximise(problem).solution
        self.scores[k] = np.nan
        if solution.decrement < 1e-6:
            point = solution.point
            unpenalised = problem.penalise(point, solution.evaluation, sign=-1)
            size = effective_size(problem, solution, problem.held | (point == problem.lower))
            self._fits[k] = (point, unpenalised)
            self.scores[k] = (size - unpenalised.value) / likelihood.sample.nobs

    def walk(self) -> Array:
        """Return the cross-validation loss at every penalty weight of the grid."""
        from_smoothest = range(len(self.grid))[::-1]
        for k in progress(from_smoothest, "cross-validation", unit="fit"):
            self._visit(k)
        return self.scores

    def search(self) -> Array:
        """Return the cross-validation losses, computing only those needed to find the least.

        The others stay inf. The loss is smooth in the log of the penalty weight κ, so the search
        tries the grid's last weight, then the one half as far along, a quarter, and so on. The gaps
        beside the least loss are then bisected.
        """
        if (
            len(self.grid) <= control.SHORT_GRID
            or self.likelihood.sample.nobs <= control.SMALL_SAMPLE
        ):
            return self.walk()
        for k in progress(self._next_weights(), "cross-validation", unit="fit"):
            self._visit(k)
        return self.scores

    def _next_weights(self) -> Iterator[int]:
        """Yield the place in the grid that `search` tries next, given the losses found so far."""
        k = len(self.grid)
        while k:
            yield k - 1
            k //= 2
        for _ in self.grid:  # Each turn tries a new place.
            seen = np.flatnonzero(~np.isinf(self.scores))
            at = len(seen) - 1 - int(np.argmin(np.nan_to_num(self.scores[seen], nan=np.inf)[::-1]))
            best = seen[at]
            sides = seen[[max(at - 1, 0), min(at + 1, len(seen) - 1)]]
            other = sides[np.argmax(np.abs(sides - best))]
            if abs(other - best) < 2:
                return
            # At an end of the grid, its neighbour shows whether the loss still falls.
            if best in sides:
                yield best + np.sign(other - best)
            else:
                yield (best + other) // 2
