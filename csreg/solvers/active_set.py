"""The constrained maximum of the local quadratic model, and with it the KKT conditions."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from csreg import control
from csreg._common import Array
from csreg._least_squares import nnls
from csreg.likelihoods.base import Evaluation
from csreg.solvers.problem import Problem


def newton_step(problem: Problem, point: Array, at: Evaluation) -> tuple[Array, float]:
    """Return the Newton step that respects the constraints, and the Newton decrement.

    The step maximises the quadratic approximation of the log-likelihood at `point`. The decrement
    is the slope along that step, and is 0 only where the KKT conditions hold.
    """
    return QuadraticModel(problem, point, at.hessian, at.slack).step(at.gradient)


class QuadraticModel:
    """A Hessian and the constraints at a point, to be maximised with one gradient or several.

    Each further gradient starts from the last one's solution, and mostly takes one linear solve.
    """

    def __init__(self, problem: Problem, point: Array, hessian: Array, slack: float) -> None:
        self.problem, self.point, self.hessian, self.slack = problem, point, hessian, slack
        self._inner = point[: problem.size]
        self._room = problem.lower - self._inner
        self._rows = problem.constraints(self._inner)
        self._is_considered = np.zeros(problem.size, dtype=bool)
        self._free = np.zeros(0, dtype=int)

    def step(self, gradient: Array) -> tuple[Array, float]:
        """Return the step to the constrained maximum for this gradient, and its decrement."""
        may_move = ~self.problem.held & ((self._room != 0) | (gradient > 0))
        if (may_move & ~self._is_considered).any():
            self._is_considered = may_move
            self._scale_free_parameters(gradient)
        step, free = np.zeros(len(gradient)), self._free
        if not len(free):
            return step, self.slack
        for _ in range(control.MOST_CONSTRAINT_ROUNDS):
            solution = self._solver.maximum(gradient[free] * self._scale)
            is_on_bound = solution <= self._solver.floor
            step[free] = np.where(is_on_bound, self._room[free], solution * self._scale)
            if not (len(self._rows) and self._add_broken_constraints(step)):
                break
        return step, float(gradient @ step) + self.slack

    @np.errstate(all="ignore")
    def _scale_free_parameters(self, gradient: Array) -> None:
        """Set up the maximisation over the parameters that can move, on a common scale."""
        family = self.problem.likelihood.family
        free = np.flatnonzero(self._is_considered)
        hessian = family.hessian_along_ridges(self.point, gradient, self.hessian)
        information = -hessian.take(free, 0).take(free, 1)
        # A parameter with no slope and no curvature stays put, as does the shape of a baseline that
        # is 0. Rounding would give it a huge step, and the whole step would be shortened to match.
        if not (matters := (gradient[free] != 0) | information.any(axis=1)).all():
            free, information = free[matters], information[np.ix_(matters, matters)]
        self._free = free
        if not len(free):
            return
        # Scale to a unit diagonal, or, with no curvature, to a step of the value's own size.
        size = 1 + np.abs(self._inner[free])
        # The floor is far below any real curvature, and only keeps a step along a plane finite.
        least = (1e-6 * np.abs(gradient[free]) + 1e-14 / size) / size
        self._scale = scale = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), least))
        matrix = information * scale * scale[:, None]
        if len(normals := self._binding_wholes(gradient)[:, free] * scale):
            # The likelihood may curve upward beyond such a bound, and making that definite would
            # spoil the curvature along the bound. So only the latter is kept.
            across = np.linalg.pinv(normals) @ normals
            along = np.eye(len(free)) - across
            matrix = along @ matrix @ along + across
        self._matrix = _positive_definite(matrix)
        self._constrain()

    def _binding_wholes(self, gradient: Array) -> Array:
        """Return the normals of the bounds that hold back shares which fill their whole.

        The slope of the largest share is the multiplier of their sum. A share at 0 stays there
        unless its own slope is greater.
        """
        size, inner, normals = len(gradient), self._inner, []
        for shares in self.problem.likelihood.family.table.filled(inner):
            shares = shares[~self.problem.held[shares]]
            if len(shares) and (multiplier := gradient[shares[inner[shares].argmax()]]) > 0:
                stay = shares[(inner[shares] == 0) & (gradient[shares] < multiplier)]
                normals += [np.eye(size)[shares].sum(axis=0), *np.eye(size)[stay]]
        return np.reshape(normals, (-1, size))

    def _constrain(self) -> None:
        """Start the solver afresh, with the present constraints scaled to a length of 1."""
        rows, room = self._rows, self._rows @ self._inner
        for shares in self.problem.likelihood.family.table.wholes:
            rows = np.vstack([rows, -np.eye(len(self._inner))[shares].sum(axis=0)])
            room = np.append(room, 1 - self._inner[shares].sum())
        scaled = rows[:, self._free] * self._scale
        norms = np.sqrt((scaled * scaled).sum(axis=1))
        keep = norms > 0
        limits = np.minimum(-room[keep] / norms[keep], 0)
        floor = self._room[self._free] / self._scale
        self._solver = _ActiveSet(self._matrix, floor, scaled[keep] / norms[keep, None], limits)

    def _add_broken_constraints(self, step: Array) -> bool:
        """Add the constraints that a step would break, and return whether there were any.

        There is a constraint for every row of data, and only a few of them matter.
        """
        end = self._inner + step
        cuts = self.problem.constraints(end)
        broken = cuts[cuts @ end < -1e-11 * (np.abs(cuts) @ (np.abs(self._inner) + np.abs(step)))]
        broken = broken[~(broken[:, None] == self._rows).all(axis=2).any(axis=1)]
        if len(broken):
            self._rows = np.vstack([self._rows, broken])
            self._constrain()
        return len(broken) > 0


def _positive_definite(matrix: Array) -> Array:
    """The matrix with `LEAST_CURVATURE` added, or if it is indefinite with positive eigenvalues."""
    if not np.isfinite(matrix).all():  # A curvature has overflowed, far out along a ridge.
        return np.eye(len(matrix))
    raised = matrix + control.LEAST_CURVATURE * np.eye(len(matrix))
    root, failed = lapack.dpotrf(raised)
    if not failed and root.diagonal().min() ** 2 > control.LEAST_CURVATURE / 2:
        return raised
    values, vectors = np.linalg.eigh(matrix)
    return (
        vectors * np.maximum(np.abs(values), control.LEAST_CURVATURE * max(1, np.abs(values).max()))
    ) @ vectors.T


class _ActiveSet:
    """Maximise g'd - d'Md/2 subject to d ≥ floor and rows d ≥ limits, where d = 0 is feasible.

    Each round moves toward the maximum with the `fixed` bounds and the `working` constraints held
    as equalities. A constraint that blocks the move is added. If none does, the one with the most
    negative Lagrange multiplier is released, until no multiplier is negative.
    """

    def __init__(self, matrix: Array, floor: Array, rows: Array, limits: Array) -> None:
        self.matrix, self.floor, self.rows, self.limits = matrix, floor, rows, limits
        self.current = np.zeros(len(floor))
        self.fixed = np.zeros(len(floor), dtype=bool)
        self.working = np.zeros(len(rows), dtype=bool)

    def maximum(self, gradient: Array) -> Array:
        """Return the maximum for this gradient, starting from that for the last one."""
        if not len(self.rows) and (found := self._by_many_bounds(gradient)) is not None:
            return found
        if len(self.rows) and not self.current.any():
            self._start_from_dual(gradient)
        size = len(gradient)
        for _ in range(20 * (size + len(self.rows))):
            target, multipliers = self._solve(gradient)
            change, reach = self._first_blocking(target - self.current)
            if reach < 1:
                self.current = self.current + reach * (target - self.current)
            else:
                self.current = target
                all_multipliers = np.zeros(size + len(self.rows))
                slopes = self.matrix @ target - gradient - multipliers @ self.rows[self.working]
                all_multipliers[:size] = slopes * self.fixed
                all_multipliers[size:][self.working] = multipliers
                change = int(all_multipliers.argmin())
                if all_multipliers[change] > -1e-11:
                    break
            if change < size:
                self.fixed[change] ^= True
            else:
                self.working[change - size] ^= True
        return self.current

    def _by_many_bounds(self, gradient: Array) -> Array | None:
        """Return the maximum under bounds alone by changing many at once, or None if that cycles.

        All that are broken are fixed, and then all that hold the maximum back are released, for as
        long as that gains. One at a time, each stratum would add its own solves.
        """
        gain = -np.inf
        for _ in range(control.MOST_CONSTRAINT_ROUNDS):
            target = self._solve(gradient)[0]
            while (target < self.floor).any():
                self.fixed |= target < self.floor
                target = self._solve(gradient)[0]
            slopes = gradient - self.matrix @ target
            if not (slopes[self.fixed] > 0).any():
                return target
            last_gain, gain = gain, (gradient + slopes) @ target / 2
            if not gain > last_gain:
                break
            self.fixed &= slopes <= 0
        self.current = target
        return None

    def _start_from_dual(self, gradient: Array) -> None:
        """Hold the constraints that the dual problem finds to bind, if that gives a feasible point.

        With M = LL' and x = L'd - L⁻¹g, the problem is to find the shortest x that meets the
        constraints, which non-negative least squares solves (Lawson and Hanson, 1974). That is fast
        but loses digits where M is nearly singular, so it is only a start.
        """
        bounded = np.flatnonzero(np.isfinite(self.floor))
        normals = np.vstack([self.rows, np.eye(len(gradient))[bounded]])
        limits = np.append(self.limits, self.floor[bounded])
        try:
            # SciPy's triangular solver would start threads that then compete with NumPy's.
            root = np.linalg.cholesky(self.matrix)
            solved = np.linalg.solve(root, np.column_stack([gradient, normals.T]))
            system = np.vstack([solved[:, 1:], limits - solved[:, 0] @ solved[:, 1:]])
            binds = nnls(system / np.linalg.norm(system, axis=0), np.eye(len(system))[-1])[0] > 0
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            return
        self.working, self.fixed[bounded] = binds[: len(self.rows)], binds[len(self.rows) :]
        target = self._solve(gradient)[0]
        if (normals @ target - limits > -1e-12).all():
            self.current = target
        else:
            self.working[:], self.fixed[:] = False, False

    def _solve(self, gradient: Array) -> tuple[Array, Array]:
        """The maximum with the working constraints as equalities, and their multipliers."""
        target = np.where(self.fixed, self.floor, 0.0)
        free = np.flatnonzero(~self.fixed)
        active = self.rows[self.working]
        system = self.matrix.take(free, 0).take(free, 1)
        right = (gradient - self.matrix @ target)[free]
        if len(active):
            inner, system = system, np.zeros((len(free) + len(active),) * 2)
            system[: len(free), : len(free)] = inner
            system[len(free) :, : len(free)] = active[:, free]
            system[: len(free), len(free) :] = active[:, free].T
            right = np.concatenate([right, self.limits[self.working] - active @ target])
        if not len(right):
            return target, np.zeros(0)
        *_, solved, singular = lapack.dgesv(system, right)
        if singular:  # Some constraints coincide to rounding.
            solved = np.linalg.lstsq(system, right, rcond=None)[0]
        target[free] = solved[: len(free)]
        return target, -solved[len(free) :]

    def _first_blocking(self, move: Array) -> tuple[int, float]:
        """Return the bound or constraint that a move meets first, and the share of it till then."""
        size = len(move)
        gaps = np.concatenate([self.current - self.floor, self.rows @ self.current - self.limits])
        rates = np.concatenate([move, self.rows @ move])
        # Rows and variables have unit scale, so 1e-13 and 1e-11 are a little above rounding.
        closing = rates < -1e-13 * (1 + np.abs(move).max())
        closing &= ~np.concatenate([self.fixed, self.working])
        reach = np.where(closing, np.maximum(gaps, 0) / np.where(closing, -rates, 1), np.inf)
        first = int(reach.argmin())
        while reach[first] < 1 and first >= size and self._is_implied(self.rows[first - size]):
            reach[first] = np.inf  # Only rounding closes it, and adding it would make a cycle.
            first = int(reach.argmin())
        return first, reach[first]

    def _is_implied(self, row: Array) -> bool:
        """Whether a row is a combination of the working constraints."""
        active, row = self.rows[self.working][:, ~self.fixed].T, row[~self.fixed]
        rest = row[~active.any(axis=1)]  # No working constraint involves these entries.
        if rest @ rest < 1e-18 and self.working.any():
            rest = row - active @ np.linalg.lstsq(active, row, rcond=None)[0]
        return bool(rest @ rest < 1e-18)
