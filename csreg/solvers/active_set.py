"""The constrained maximum of the local quadratic model, and with it the KKT conditions."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from csreg import control
from csreg._common import Array
from csreg.likelihoods.base import Evaluation
from csreg.solvers.problem import Problem


def newton_step(problem: Problem, point: Array, at: Evaluation) -> tuple[Array, float]:
    """Return the Newton step that respects the constraints, and the Newton decrement.

    The step maximises the quadratic approximation of the log-likelihood at `point`. The decrement
    is the slope along that step, and is 0 only where the KKT conditions hold.
    """
    inner = point[: problem.size]
    step = np.zeros(problem.size)
    room = problem.lower - inner
    free = np.flatnonzero(~problem.held & ~((room == 0) & (at.gradient <= 0)))
    # A parameter with no slope and no curvature stays put, as does the shape of a baseline that is
    # 0. Rounding would give it a huge step, and the whole step would be shortened to match.
    free = free[(at.gradient[free] != 0) | at.hessian[free[:, None], free].any(axis=1)]
    if not len(free):
        return step, at.slack
    hessian = problem.likelihood.family.hessian_along_ridges(point, at.gradient, at.hessian)
    information = -hessian[free[:, None], free]
    # Scale to a unit diagonal, or, where there is no curvature, to a step of the value's own size.
    size = 1 + np.abs(inner[free])
    # The floor is far below any real curvature, and only keeps a step along a plane finite.
    least = (1e-6 * np.abs(at.gradient[free]) + 1e-14 / size) / size
    scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), least))
    information = _positive_definite(information * scale * scale[:, None])
    gradient, floor = at.gradient[free] * scale, room[free] / scale
    rows = problem.constraints(inner)
    for _ in range(control.MOST_CONSTRAINT_ROUNDS):
        if not len(rows):
            solution = _active_set(information, gradient, floor, rows[:, free], np.zeros(0))
            step[free] = np.where(solution <= floor, room[free], solution * scale)
            break
        scaled = rows[:, free] * scale
        norms = np.sqrt((scaled * scaled).sum(axis=1))
        keep = norms > 0
        limits = np.minimum(-(rows @ inner)[keep] / norms[keep], 0)
        solution = _active_set(
            information, gradient, floor, scaled[keep] / norms[keep, None], limits
        )
        step[free] = np.where(solution <= floor, room[free], solution * scale)
        # There is a constraint for every row of data: add only those that the step would break.
        cuts = problem.constraints(inner + step)
        broken = cuts[
            cuts @ (inner + step) < -1e-11 * (np.abs(cuts) @ (np.abs(inner) + np.abs(step)))
        ]
        broken = broken[[not (rows == cut).all(axis=1).any() for cut in broken]]
        if not len(broken):
            break
        rows = np.vstack([rows, broken])
    return step, float(at.gradient @ step) + at.slack


def _positive_definite(matrix: Array) -> Array:
    """The matrix itself if it is safely positive definite, else with its eigenvalues made so."""
    root, failed = lapack.dpotrf(matrix)
    if not failed and root.diagonal().min() ** 2 > 100 * control.LEAST_CURVATURE:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (
        vectors * np.maximum(np.abs(values), control.LEAST_CURVATURE * max(1, np.abs(values).max()))
    ) @ vectors.T


def _active_set(matrix: Array, gradient: Array, floor: Array, rows: Array, limits: Array) -> Array:
    """Maximise g'd - d'Md/2 subject to d ≥ floor and rows d ≥ limits, where d = 0 is feasible.

    Each round moves toward the maximum with the working constraints held as equalities. A
    constraint that blocks the move is added. If none does, the one with the most negative Lagrange
    multiplier is released, until no multiplier is negative.
    """
    size = len(gradient)
    fixed, working = np.zeros(size, dtype=bool), np.zeros(len(rows), dtype=bool)
    if len(rows):
        # Most constraints that bind will go on binding. Those with an unbounded variable to
        # themselves are independent, and so can all be held from the start.
        tight = limits > -1e-14
        alone = (np.count_nonzero(rows[tight], axis=0) == 1) & np.isneginf(floor)
        working = tight & (np.abs(rows[:, alone]) > 1e-6).any(axis=1)

    def solve() -> tuple[Array, Array]:
        """The maximum with the working constraints as equalities, and their multipliers."""
        target = np.where(fixed, floor, 0.0)
        free = np.flatnonzero(~fixed)
        active = rows[working]
        system, right = matrix[free[:, None], free], (gradient - matrix @ target)[free]
        if len(active):
            inner, system = system, np.zeros((len(free) + len(active),) * 2)
            system[: len(free), : len(free)] = inner
            system[len(free) :, : len(free)] = active[:, free]
            system[: len(free), len(free) :] = active[:, free].T
            right = np.concatenate([right, limits[working] - active @ target])
        if not len(right):
            return target, np.zeros(0)
        *_, solved, singular = lapack.dgesv(system, right)
        if singular:  # constraints that coincide to rounding
            solved = np.linalg.lstsq(system, right, rcond=None)[0]
        target[free] = solved[: len(free)]
        return target, -solved[len(free) :]

    def implied(row: Array) -> bool:
        """Whether a row is a combination of the working constraints."""
        active, row = rows[working][:, ~fixed].T, row[~fixed]
        rest = row[~active.any(axis=1)]  # Entries that no working constraint involves.
        if rest @ rest < 1e-18 and working.any():
            rest = row - active @ np.linalg.lstsq(active, row, rcond=None)[0]
        return bool(rest @ rest < 1e-18)

    current = np.zeros(size)
    target, multipliers = solve()
    if not len(rows):  # with bounds alone, fix all that are broken at once, as a first guess
        while (target < floor).any():
            fixed |= target < floor
            target, multipliers = solve()
        if not fixed.any() or (matrix[fixed] @ target >= gradient[fixed]).all():
            return target
    for _ in range(20 * (size + len(rows))):
        move = target - current
        gaps = np.concatenate([current - floor, rows @ current - limits])
        rates = np.concatenate([move, rows @ move])
        # Rows and variables have unit scale, so 1e-13 and 1e-11 are a little above rounding.
        closing = (rates < -1e-13 * (1 + np.abs(move).max())) & ~np.concatenate([fixed, working])
        reach = np.where(closing, np.maximum(gaps, 0) / np.where(closing, -rates, 1), np.inf)
        change = int(np.argmin(reach))
        while reach[change] < 1 and change >= size and implied(rows[change - size]):
            reach[change] = np.inf  # only rounding closes it, and adding it would make a cycle
            change = int(np.argmin(reach))
        if reach[change] < 1:
            current = current + reach[change] * move
        else:
            current = target
            all_multipliers = np.zeros(len(gaps))
            all_multipliers[:size] = (
                matrix @ target - gradient - multipliers @ rows[working]
            ) * fixed
            all_multipliers[size:][working] = multipliers
            change = int(np.argmin(all_multipliers))
            if all_multipliers[change] > -1e-11:
                break
        if change < size:
            fixed[change] ^= True
        else:
            working[change - size] ^= True
        target, multipliers = solve()
    return current
