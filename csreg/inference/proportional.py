"""A score test of effects that change with time."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.inference.covariance import outer_product
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import invert, quadratic_forms
from csreg.solvers.problem import Problem


def time_effect_scores(
    problem: Problem, fit: Estimate, robust: bool, groups: Array | None
) -> tuple[Array, Array]:
    """The scores for each covariate's change with time, and their covariance given the fit."""
    likelihood, size = problem.likelihood, problem.size
    extended = likelihood.family.with_time_effects(likelihood, fit.theta)
    point = np.pad(fit.theta, (0, extended.size - size))
    at = extended.evaluate(point)
    # The efficient score takes out what the fitted parameters can absorb.
    inverse = invert(problem.penalty_hessian - at.hessian[:size, :size], ~fit.held)
    absorbed = at.hessian[size:, :size] @ np.nan_to_num(inverse)
    if robust:
        scores = extended.scores(point)
        efficient = scores[:, size:] + scores[:, :size] @ absorbed.T
        return at.gradient[size:], outer_product(efficient, likelihood.sample.weights, groups)
    return at.gradient[size:], -at.hessian[size:, size:] - absorbed @ at.hessian[:size, size:]


def score_statistic(scores: Array, covariance: Array, columns: list[int]) -> float:
    """U'V⁻¹U over some columns, or NaN if the data hold no information on them."""
    chosen = np.isin(np.arange(len(scores)), columns)
    if (covariance.diagonal()[chosen] < 1e-9).any():
        return np.nan
    inverse = invert(covariance, chosen)
    return np.nan if np.isnan(inverse).any() else float(quadratic_forms(scores, inverse))
