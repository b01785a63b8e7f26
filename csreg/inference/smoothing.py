"""The weight κ of the roughness penalty, fixed or by paper 1's approximate cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from csreg._common import Array
from csreg.inference.estimate import effective_size
from csreg.likelihoods.base import Likelihood
from csreg.likelihoods.family import Family
from csreg.likelihoods.interval import IntervalFamily
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem


def _weights(name: str, value: Any) -> Array:
    try:
        weights = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        weights = np.array([np.nan])
    if weights.ndim != 1 or not len(weights) or not (np.isfinite(weights) & (weights >= 0)).all():
        also = "'cv' or " * (name == "smoothing")
        raise ValueError(f"{name} must be {also}finite numbers from 0 up, not {value!r}.")
    return weights


@dataclass(frozen=True)
class Smoothing:
    """One κ for each event if `fixed` is set, and otherwise the `grid` to choose them from."""

    fixed: Array | None
    grid: Array

    @classmethod
    def parse(cls, smoothing: Any, grid: Any, events: list[str]) -> Smoothing:
        if isinstance(smoothing, str) and smoothing == "cv":
            points = (
                np.linspace(0.001, 1.5, 50) if grid is None else _weights("smoothing_grid", grid)
            )
            return cls(None, np.unique(points))
        if grid is not None:
            raise ValueError("smoothing_grid is for smoothing='cv'. Leave one of the two out.")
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
        family, sample = likelihood.family, likelihood.sample
        scores, kappas = None, self.fixed
        if not len(family.baseline.differences()):
            kappas = np.zeros(1)
        elif kappas is None:
            marginals = (
                (likelihood,)
                if isinstance(family, IntervalFamily)
                else (_marginal(family).likelihood(sample.event(j)) for j in range(family.n_curves))
            )
            scores = np.column_stack([_scores(marginal, self.grid) for marginal in marginals])
            # Rounding must not choose among equal scores, as when the penalty acts on nothing.
            best = scores <= np.fmin.reduce(scores, axis=0) + 1e-11
            kappas = self.grid[len(best) - 1 - best[::-1].argmax(axis=0)]
        return Problem(likelihood, np.resize(kappas, family.n_curves)), scores


def _marginal(family: Family) -> IntervalFamily:
    """Proportional hazards for one event, without the frailty."""
    shared = {field.name: getattr(family, field.name) for field in fields(Family)}
    return replace(IntervalFamily(**shared), n_curves=1, frailty=None, separate=False)


def _scores(likelihood: Likelihood, grid: Array) -> Array:
    """(-l + tr(H_pl⁻¹ H_l)) / n at each κ, or NaN where the fit fails. It is a loss."""
    family, scores = likelihood.family, np.full(len(grid), np.nan)
    start, plain = family.start(likelihood.sample), None
    for k in reversed(range(len(grid))):  # from the smoothest, each fit starts the next
        problem = Problem(likelihood, np.full(family.n_curves, grid[k]))
        point = problem.prepare(start)
        known = problem.penalise(point, plain) if plain and (point == start).all() else None
        solution = newton(problem, point, known=known)
        if solution.decrement < 1e-6:
            start = solution.point
            plain = problem.penalise(start, solution.evaluation, sign=-1)
            held = problem.held | (start == problem.lower)
            size = effective_size(problem, solution.evaluation.hessian, held)
            scores[k] = (size - plain.value) / likelihood.sample.nobs
    return scores
