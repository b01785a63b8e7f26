"""The weight of the smooth penalty, by the Laplace marginal likelihood of the whole model.

Read the penalty ρ c'Kc / 2 as a normal prior of rank r on the coordinates c. Then

    log marginal likelihood = max (l - ρ c'Kc / 2) + (r / 2) log ρ - (1 / 2) log det(I + ρ K).

Near a fit at ρ = 1 the log-likelihood l is quadratic, with gradient Kc and information I. In the
directions V with V'(I + K)V = 1 and V'KV = diag(s), and with b = V'Kc, twice the above is

    -ρ c'Kc + (1 - ρ)² Σ b² / (1 + (ρ - 1) s) + r log ρ - Σ log(1 + (ρ - 1) s).

That is maximised over ρ, and the model is fitted again, until ρ is 1.

Sampling weights hold less information than as many equal ones. They are therefore scaled by the
factor e that makes them sum to Kish's effective size. The maximum of e l - ρ e c'Kc / 2 is the same
fit, and s is unchanged, so e multiplies the first two terms and nothing else.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize

from csreg import control
from csreg._common import Array
from csreg._progress import progress
from csreg.inference.linear_algebra import penalised_shares
from csreg.likelihoods.base import Likelihood
from csreg.sample import Sample
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem, Solution
from csreg.solvers.subsample_start import subsample_of


def smooth_problem(likelihood: Likelihood) -> tuple[Problem, Array | None]:
    """Choose the weight of the roughness penalty by maximising the marginal likelihood.

    Return the problem at that weight, and parameters near its maximum if they were found.
    """
    family, sample = likelihood.family, likelihood.sample
    problem = Problem(likelihood, np.ones(family.n_curves), smooth=True)
    if not problem.logged.any():
        return Problem(likelihood, np.zeros(family.n_curves)), None
    stiffness = (problem.roughness**2).sum(axis=0)[problem.logged]
    weight = control.FIRST_STIFFNESS / np.median(stiffness)
    largest_weight = control.LARGEST_STIFFNESS * sample.nobs / stiffness.max()
    inner = family.start(sample)
    inner[family.table.variance] = control.START_VARIANCE
    if part := subsample_of(likelihood):  # the weight is that of a prior, so it carries over
        small, near = smooth_problem(part)
        if near is not None and np.array_equal(small.logged, problem.logged):
            weight, inner = small.smoothing[0], near
    point = problem.prepare(likelihood.point(inner))
    reach = control.LONGEST_WEIGHT_STEP
    last = 0.0  # the last change in the log of the weight
    for _ in progress(range(control.WEIGHT_ROUNDS), "smoothing", unit="fit"):
        problem = replace(problem, smoothing=np.full(family.n_curves, weight))
        solution = newton(problem, point, 60, enough=lambda at, step, decrement: decrement < 1e-4)
        if not solution.decrement < 1e-2:
            return problem, None
        point = solution.point
        change = _best_change(problem, solution, reach)
        if change * last < 0:  # the information moves with the weight, which can make a cycle
            reach = abs(last) / 2
        last = min(float(np.clip(change, -reach, reach)), np.log(largest_weight / weight))
        if abs(last) < control.WEIGHT_TOLERANCE:
            break
        weight *= np.exp(last)
    return problem, point[: problem.size]


def lightest_plausible_penalty(problem: Problem, point: Array) -> tuple[Problem, Array]:
    """Return the least weight whose -2 log marginal likelihood is within 3.84 of this one's.

    The chosen weight is itself uncertain, and often at its stiff limit. A band that took it as
    known would miss a hump that the data only hint at.

    The rise is summed over steps, each of which holds the information fixed. Laplace's formula at
    each refit would rise less, but it can level off where a coefficient runs to 0, and then leaves
    no penalty at all.
    """
    slack = control.PLAUSIBLE_WEIGHT_DEVIANCE
    for _ in range(control.WEIGHT_ROUNDS):
        solution = newton(problem, point, 60, enough=lambda at, step, decrement: decrement < 1e-4)
        if not solution.decrement < 1e-2:
            break
        point = solution.point
        changes = np.linspace(0, -control.LONGEST_WEIGHT_STEP / 2, 31)
        loss = _approximation(problem, solution)[0]
        rises = np.array([loss(change) for change in changes]) - loss(0.0)
        k = int(np.argmax(np.r_[rises[:-1] >= slack, True]))
        problem = replace(problem, smoothing=problem.smoothing * np.exp(changes[k]))
        if (slack := slack - rises[k]) <= 0:
            break
    return problem, point


def smoothing_bias_variance(problem: Problem, point: Array, covariance: Array) -> Array:
    """Return V K V / e, the variance that the prior gives to the bias of a smooth fit.

    The model-based covariance V = V (I + K) V includes this part, and a sandwich leaves it out. It
    is added to the sandwich before the two are compared, or design effects would be too small.
    """
    bread = np.nan_to_num(covariance)
    return bread @ problem.penalty_hessian(point) @ bread / _kish_factor(problem.likelihood.sample)


def _best_change(problem: Problem, solution: Solution, reach: float) -> float:
    """Return the change in the log penalty weight, within ±reach, of best marginal likelihood.

    The weight is not raised if the penalty already leaves almost no effective parameters.
    """
    loss, effective_parameters = _approximation(problem, solution)
    change = float(optimize.minimize_scalar(loss, bounds=(-reach, reach)).x)
    return min(change, 0.0) if effective_parameters < control.INVISIBLE_PARAMETERS else change


def _kish_factor(sample: Sample) -> float:
    """Return Σ w / Σ w², which scales sampling weights w to sum to Kish's size (Σ w)² / Σ w².

    The sums are over subjects, so frequency weights alone give 1.
    """
    if sample.sampling is None:
        return 1.0
    return float(sample.weights.sum() / (sample.weights @ sample.sampling))


def _approximation(problem: Problem, solution: Solution) -> tuple[Callable[[float], float], float]:
    """Approximate -2 log marginal likelihood, as a function of the change in the log weight.

    Return that function, and the effective number of parameters in the penalised directions.
    """
    point = solution.point
    free = ~problem.held & (point[: problem.size] != problem.lower)
    roughness = problem.roughness[:, free]
    stretch = problem.stretch(point)[free]
    penalty = roughness.T @ roughness
    differences = problem.roughness @ problem.coordinates(point)
    curvature = -solution.evaluation.hessian[np.ix_(free, free)] * stretch * stretch[:, None]
    shares, directions = penalised_shares(curvature - penalty, penalty)
    gradient = directions.T @ roughness.T @ differences
    rank = len(roughness)
    kish_factor = _kish_factor(problem.likelihood.sample)

    def loss(change: float) -> float:
        """Return about -2 log marginal likelihood + constant, at e^change times the penalty."""
        rho = np.exp(change)
        spread = 1 + (rho - 1) * shares
        fit = rho * differences @ differences - (1 - rho) ** 2 * np.sum(gradient**2 / spread)
        return kish_factor * fit - rank * change + np.log(spread).sum()

    return loss, float(rank - shares.sum())
