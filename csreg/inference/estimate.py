"""Fit a likelihood, and find out what the data do and do not determine."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from csreg import control
from csreg._common import Array
from csreg.inference import status as statuses
from csreg.inference.linear_algebra import flat_directions, invert, is_indefinite, shrinkage
from csreg.solvers.infinite_baseline import holding_infinite_baseline
from csreg.solvers.maximise import maximise
from csreg.solvers.problem import (
    FARTHEST_EFFECT,
    OUT_OF_ITERATIONS,
    STALLED,
    Callback,
    Problem,
    Solution,
)

DIVERGING = "an effect is infinite or not identified"
RUNAWAY_Q = "Q runs to infinity, or is not identified"
NOT_A_MAXIMUM = "the information matrix is not positive definite"


@dataclass(frozen=True)
class Estimate:
    """A fit on the inner scale.

    Attributes
    ----------
    point : ndarray
        The parameters, then any log jumps.
    llf, objective, null_objective : float
        The log-likelihood; the same less the penalty; and the maximum of that without a frailty,
        which is NaN until something needs it.
    covariance : ndarray
        The inverse of the penalised information, given the parameters that are `held`.
    held, infinite, diverging : ndarray
        Masks: at a bound or treated as such; held for infinity; effects and shapes with no finite
        estimate.
    flat : ndarray
        A row for each direction in which the likelihood does not change.
    binding : bool
        Whether a constraint other than a bound is active.
    n_params : float
        The number of parameters, less what a penalty takes away.
    status : str
        At an interior maximum, at a bound, on a ridge to infinity, or failed. Only the first two
        have converged. `failure` says in words why the others have not.
    ridge, across : ndarray
        A row for each direction of that ridge, and the covariance across it.
    rivals, rival_objectives : ndarray
        A row for each lower maximum that was found, and its height.
    smooth : bool
        Whether `smoothing` weights the penalty on the log hazard.
    """

    point: Array
    smoothing: Array
    llf: float
    objective: float
    null_objective: float
    covariance: Array
    held: Array
    infinite: Array
    diverging: Array
    flat: Array
    binding: bool
    n_params: float
    method: str
    iterations: int
    decrement: float
    failure: str
    status: statuses.Status
    ridge: Array
    across: Array
    rivals: Array
    rival_objectives: Array
    smooth: bool = False

    @property
    def on_ridge(self) -> bool:
        """Whether the likelihood has reached its supremum, and that lies at an infinite effect."""
        return self.status == statuses.RIDGE

    @property
    def is_result(self) -> bool:
        """Whether the fit is at the supremum, so that likelihood ratios can be measured from it."""
        return self.status != statuses.FAILED

    def across_ridge(self) -> Estimate:
        """Return the fit with the directions of any ridge held, as flat ones are."""
        if not self.on_ridge:
            return self
        held = self.across.diagonal() == 0
        return replace(self, held=held, flat=self.ridge, covariance=self.across)

    @property
    def inner(self) -> Array:
        """The estimated parameters on the scale used in fitting, without any log jumps."""
        return self.point[: len(self.held)]

    def restart(self, problem: Problem) -> Array | None:
        """Return starting values for fitting a resample, or None if this fit failed.

        They are the estimates, with baseline coefficients and a frailty variance of 0 moved off
        their bounds, and with very large baseline coefficients lowered.
        """
        family = problem.likelihood.family
        if self.failure:
            return None
        inner = self.inner.copy()
        default = family.start(problem.likelihood.sample)
        heights = family.table.is_height & ~problem.logged
        inner[heights] = np.clip(inner, 0.1 * default, 20 * default)[heights]
        inner = np.where(family.is_switched_off(inner), default, inner)
        inner[family.table.variance] = family.variance(inner) or control.SMALL_VARIANCE
        return inner

    def criterion(self, name: str, nobs: float) -> float:
        """Return the AIC if `name` is 'aic', and otherwise the BIC."""
        return -2 * self.llf + self.n_params * (2 if name == "aic" else float(np.log(nobs)))


def estimate(
    problem: Problem,
    method: str = "newton",
    start: Array | None = None,
    maxiter: int | None = None,
    callback: Callback = None,
    near: Array | None = None,
) -> Estimate:
    """Maximise the penalised likelihood, and return the estimates with their covariance.

    The result also says which parameters are at a bound, infinite or not identified, and why the
    fit failed if it did. `near` is the maximum of a similar problem, from which a default fit may
    start.
    """
    plain = method == "newton" and start is None and maxiter is None and callback is None
    maximum = maximise(problem, method, start, maxiter, callback, near if plain else None)
    solution = maximum.solution
    problem = holding_infinite_baseline(problem, solution.point)
    inner = solution.point[: problem.size]
    held, flat, covariance = _curvature(problem, solution)
    diverging = _diverging(problem, inner, covariance)
    failure = solution.failure
    family, sample = problem.likelihood.family, problem.likelihood.sample
    table = family.table
    information = -solution.evaluation.hessian
    # Far out along an infinite effect its curvature is only rounding, which can have either sign.
    curved = ~held
    curved[table.regression] &= ~(
        np.abs(information.diagonal()[table.regression]) < control.FLAT_CURVATURE
    )
    if np.isnan(covariance).any() and is_indefinite(information, curved):
        diverging &= ~np.isnan(covariance.diagonal())  # these NaNs do not show a flat direction
    # Along a curved ridge the solver is slow, and is still climbing when its iterations run out.
    too_large = np.zeros_like(diverging)
    if failure in (OUT_OF_ITERATIONS, STALLED) and maxiter is None:
        too_large[table.regression] = np.abs(inner[table.regression]) > FARTHEST_EFFECT
        # A shape can also run off together with the level of its baseline.
        for coefs, shape in zip(table.coefs, table.shapes):
            with np.errstate(divide="ignore"):
                too_large[shape] = abs(np.log(inner[coefs].max())) > FARTHEST_EFFECT
    diverging |= too_large
    if too_large.any() or (diverging.any() and solution.decrement < control.DIVERGING_DECREMENT):
        failure = DIVERGING
    elif np.isnan(covariance).any():
        failure = failure or NOT_A_MAXIMUM
    point = problem.likelihood.completed(_finite_point(problem, solution)).copy()
    beta = table.beta
    point[beta[np.abs(point[beta]) < 1e-14]] = 0  # an effect that two constraints pin at 0
    diverging &= failure == DIVERGING
    if diverging[table.forms].any():
        failure = RUNAWAY_Q
    binding = bool(_constrained(problem, inner).any())
    is_bound = held.any() or binding or table.filled(inner)
    status: statuses.Status = statuses.BOUND if is_bound else statuses.INTERIOR
    ridge, across = flat[:0], covariance[:0]
    if failure:
        status = statuses.FAILED
        may_be_on_ridge = statuses.may_be_on_ridge(family, inner, diverging, solution.decrement)
        if may_be_on_ridge and statuses.has_run_off(family, sample, inner, diverging):
            status = statuses.RIDGE
            ridge, across = statuses.across_ridge(information, held, diverging)
    rivals = [own.point for own in maximum.rivals]
    return Estimate(
        point=point,
        smoothing=problem.smoothing,
        llf=solution.value + problem.penalty(solution.point),
        objective=solution.value,
        null_objective=maximum.null_value,
        covariance=covariance,
        held=held,
        infinite=problem.infinite,
        diverging=diverging,
        flat=flat,
        binding=binding,
        n_params=effective_size(problem, solution, held),
        method=method,
        iterations=solution.iterations,
        decrement=solution.decrement,
        failure=failure,
        status=status,
        ridge=ridge,
        across=across,
        rivals=np.reshape(rivals, (len(rivals), len(solution.point))),
        rival_objectives=np.array([own.value for own in maximum.rivals]),
        smooth=problem.smooth,
    )


def effective_size(problem: Problem, solution: Solution, held: Array) -> float:
    """Return the effective number of parameters, tr((I + K)⁻¹ I) = size - tr((I + K)⁻¹ K).

    K is the penalty's matrix and I the information. A likelihood can curve upward where a penalty
    or a bound holds the fit, and the trace then has poles. So negative curvature counts as none,
    and each direction that K penalises counts between 0 and 1. Penalised coefficients at 0 stay in
    the matrices, so that the count is continuous in κ.
    """
    if not len(problem.roughness):
        return float(problem.size)
    kept = ~held | problem.roughness.any(axis=0)
    penalty = problem.penalty_hessian(solution.point)[np.ix_(kept, kept)]
    information = -solution.evaluation.hessian[np.ix_(kept, kept)] - penalty
    return problem.size - shrinkage(information, penalty)


@np.errstate(all="ignore")
def _curvature(problem: Problem, solution: Solution) -> tuple[Array, Array, Array]:
    """The parameters to condition on, the flat directions, and the covariance of the rest."""
    inner = solution.point[: problem.size]
    at = solution.evaluation
    table = problem.likelihood.family.table
    is_height = table.is_height
    if not at.is_finite:
        return problem.held, np.zeros((0, problem.size)), invert(at.hessian * np.nan, ~problem.held)
    information = -at.hessian
    on_bound = inner == problem.lower
    size = np.where(problem.held, 1, np.maximum(np.abs(inner), 1))
    has_no_slope = np.abs(at.gradient) * size < control.FLAT_SLOPE
    vanishing = (
        is_height
        & ~problem.held
        & (np.abs(information.diagonal()) * size**2 < control.FLAT_CURVATURE)
    )
    # A shape has no effect if all the coefficients of its baseline are 0 or infinite.
    for coefs, shape in zip(table.coefs, table.shapes):
        vanishing[shape] = (problem.held | on_bound)[coefs].all()
    candidates = np.flatnonzero(is_height & ~problem.held & ~vanishing & (has_no_slope | ~on_bound))
    flat = flat_directions(information, candidates[np.argsort(on_bound[candidates], kind="stable")])
    for j in np.flatnonzero(vanishing | problem.unused).tolist():
        flat[j] = np.eye(1, problem.size, j)[0]
    held = problem.held | on_bound | problem.likelihood.family.is_switched_off(inner)
    held[list(flat)] = True
    # A direction with a slope is not flat: a constraint holds it.
    directions = [
        v
        for v in flat.values()
        if abs(at.gradient @ v) < control.FLAT_SLOPE_ALONG_DIRECTION * np.abs(v / size).max()
    ]
    covariance = invert(information, ~held)
    if filled := table.filled(inner):
        # In each set the largest share follows the others, so that their sum stays at 1.
        along, follows = np.eye(problem.size), np.zeros_like(held)
        for shares in filled:
            largest = shares[inner[shares].argmax()]
            along[largest, shares], follows[largest] = -1, True
            held[largest] = np.count_nonzero(inner[shares]) == 1
        along[:, follows] = 0
        reduced = invert(along.T @ information @ along, ~held & ~follows)
        covariance = along @ np.nan_to_num(reduced) @ along.T
        # A product would spread one parameter's NaN to all the others.
        lost = np.flatnonzero(along[:, np.isnan(reduced.diagonal())].any(axis=1))
        covariance[lost, lost] = np.nan
    # Constraints other than bounds are left out, since two of them can pin an effect. If the
    # likelihood curves upward beyond them, hold their baseline coefficients, which pins none.
    if np.isnan(covariance).any() and (constrained := _constrained(problem, inner)).any():
        held |= constrained
        covariance = invert(information, ~held)
    return held, np.reshape(directions, (len(directions), problem.size)), covariance


def active_constraints(problem: Problem, inner: Array) -> Array:
    """The rows C of C inner ≥ 0 that hold with equality, bounds aside."""
    rows = problem.constraints(inner)
    table = problem.likelihood.family.table
    # The solver holds a constraint to 1e-11 of its terms, which are of the effects' size.
    return rows[rows @ inner < 1e-8 * np.abs(inner[table.beta]).sum() + 1e-10]


def constrained_covariance(problem: Problem, fit: Estimate) -> Array:
    """The inverse information along the active constraints, which is how the estimates can move."""
    covariance = np.nan_to_num(fit.covariance)
    active = active_constraints(problem, fit.inner)
    if not len(active):
        return covariance
    information = -problem.evaluate(problem.prepare(fit.point)).hessian
    fixed = problem.held | (fit.inner == problem.lower)
    along = null_space(np.vstack([active, np.eye(problem.size)[fixed]]))
    inverse = invert(along.T @ information @ along, np.ones(along.shape[1], dtype=bool))
    return along @ np.nan_to_num(inverse) @ along.T


def _constrained(problem: Problem, inner: Array) -> Array:
    """Return a mask of the baseline coefficients in an active constraint other than a bound."""
    return (
        active_constraints(problem, inner).any(axis=0) & problem.likelihood.family.table.is_height
    )


def _diverging(problem: Problem, inner: Array, covariance: Array) -> Array:
    """Return a mask of the effects and shapes whose variance is too large for a finite estimate.

    The threshold for an effect allows for the collinearity of its covariate with the others.
    """
    family = problem.likelihood.family
    diverging = np.zeros(problem.size, dtype=bool)
    effects = family.table.regression
    variances = covariance.diagonal()[effects]
    if not (variances < control.DIVERGING_VARIANCE).all():
        inflation = family.variance_inflation(problem.likelihood.sample)[effects]
        diverging[effects] = ~(variances < control.DIVERGING_VARIANCE * inflation)
    for positions, _ in family.off_switches:
        # A step that has taken a parameter to its bound is stopped only by that bound.
        if (inner == family.table.lower)[positions].any():
            diverging[family.degenerate(problem.likelihood.sample, inner, inner)] = True
    shapes = np.r_[family.table.shapes, family.table.forms]
    diverging[shapes] = ~(
        covariance.diagonal()[shapes] < control.DIVERGING_VARIANCE * (1 + inner[shapes] ** 2)
    )
    return diverging


def _finite_point(problem: Problem, solution: Solution) -> Array:
    """Lower the infinite coefficients to a value past which the likelihood no longer changes."""
    infinite = np.flatnonzero(problem.infinite)
    if not len(infinite):
        return solution.point
    for power in (2, 3, 4, 6, 9, 12, 16, 24, 32, 48, 64):
        point = solution.point.copy()
        point[infinite] = 10.0**power
        if solution.value - problem.evaluate(point).value < 1e-10 + 1e-13 * abs(solution.value):
            return point
    return solution.point
