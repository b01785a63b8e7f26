"""How far the parameters at a bound can move, which their covariance of 0 does not say."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.parameters.table import Table
from csreg.solvers.problem import Problem


def boundary_moves(problem: Problem, fit: Estimate, covariance: Array) -> Array:
    """A row for each parameter at its bound: a move off it of about one standard error.

    The free parameters follow. With g the slope and c the curvature along that path, the deviance
    at t is 2 |g| t + c t², which reaches z² near t = z / √(g² + c) for z near 2. A `covariance`
    that is wider than the model's widens the moves as much.
    """
    bound = np.flatnonzero((fit.inner == problem.lower) & ~problem.held)
    inward = list(np.eye(problem.size)[bound])
    for shares in problem.likelihood.family.table.filled(fit.inner):
        given_up = np.where(np.isin(np.arange(problem.size), shares), fit.inner, 0.0)
        # A share at 0 can then grow only at the others' cost, and they can all shrink together.
        inward = [own - own[shares].sum() * given_up for own in inward] + [-given_up]
    if not inward:
        return np.zeros((0, problem.size))
    at = problem.evaluate(problem.prepare(fit.point))
    with np.errstate(all="ignore"):
        moves = inward + inward @ np.where(fit.held, 0, at.hessian) @ np.nan_to_num(fit.covariance)
        slopes = np.array([at.gradient[own != 0] @ own[own != 0] for own in inward])
        curvature = -((moves @ at.hessian) * moves).sum(axis=1)
        ratios = covariance.diagonal() / fit.covariance.diagonal()
        ratios = ratios[np.isfinite(ratios)]
        inflation = max(np.median(ratios), 1) if len(ratios) else 1
        moves *= np.sqrt(inflation / (slopes**2 + curvature.clip(0)))[:, None]
    return moves[np.isfinite(moves).all(axis=1)]


def approximate_boundary_moves(table: Table, fit: Estimate, nobs: float) -> Array:
    """Approximate the moves of baseline parameters off their bounds, for a fit without its data.

    Each row moves one coefficient by the standard error of the nearest free coefficient. The move
    is 1 / nobs for a mass at time zero, or if no coefficient is free.
    """
    errors = np.sqrt(np.nan_to_num(fit.covariance.diagonal()).clip(0))
    moves = [np.zeros(table.size)]
    for heights in table.heights:
        free = heights[errors[heights] > 0]
        for j in heights[fit.inner[heights] == table.lower[heights]]:
            if len(free) and j not in table.masses:
                size = errors[free[np.abs(free - j).argmin()]]
            else:
                size = 1 / nobs
            moves.append(size * np.eye(1, table.size, j)[0])
    return np.array(moves)
