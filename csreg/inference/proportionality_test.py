"""A score test of effects that change with time.

Let p be the fitted parameters and c the changes of `TimeEffects`. The statistic is U'V⁻¹U, where U
is the score for c at c = 0. With I the information, plus any penalty's Hessian in I_pp, fitting p
leaves each subject the efficient score

    e = s_c - A s_p,    A = I_cp I_pp⁻¹,

and V estimates the variance of Σ e. Without late entry, I is the observed information of
`TimeEffects.evaluate` and V = I_cc - A I_pc, or V = Σ e e' after a robust fit.

With late entry the data see Λ mainly through its rises, while ∫ g dΛ is close to what the baseline
and β can do, so V is a small difference of large terms. Dividing by S(entry) also adds a convex
term to the log-likelihood. The observed information's noise is then as large as V, which comes out
too small or negative. Two steps avoid that.

1. A comes from an information that cannot be negative. Let u and v be the rises of -log S over
   (entry, left] and over (left, right]. A row's log-likelihood is l = -u + log(1 - e^-v), without
   the last term if it is right-censored, and

       -∇²l = e^v / (e^v - 1)² ∇v ∇v' - (∂l/∂u ∇²u + ∂l/∂v ∇²v).

   The bracket is a score, in the direction of the second derivatives, so its mean is 0 and it is
   dropped. With f = ∇v / (e^v - 1), the score of the failure given survival to `left`, that leaves

       I = Σ e^v f f'    over the failures.

   An exact time is the limit v → 0, in which f is the gradient of the log hazard.

2. V = Σ e e', and not I_cc - A I_pc. Both estimate the same variance, but the second is a minimum
   over A, as is Σ e e' if A too comes from outer products. A minimum fits the noise, and is too
   small by a share that grows with the number of coefficients. Here A does not minimise V.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg._common import Array
from csreg.inference.covariance import outer_product, score_variance
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import invert, quadratic_forms
from csreg.likelihoods.base import Likelihood
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.time_varying_effects import TimeEffects
from csreg.sample import Clusters
from csreg.solvers.problem import Problem


def _failure_information(likelihood: Likelihood, inner: Array, point: Array) -> Array:
    """Return an information matrix for late entry that cannot be negative: Σ e^v f f'.

    The sum is over the failures. v is the rise of -log S over (left, right], and f is the score of
    the failure given survival to `left`, which is that of the same row with its entry there.
    """
    family, sample = likelihood.family, likelihood.sample
    failures = replace(sample, entry=sample.left[:, 0]).take(np.flatnonzero(sample.failed))
    given = TimeEffects(likelihood_of(family, failures), inner)
    exact = (failures.left == failures.right)[:, 0]
    survival = -np.expm1(np.where(exact, -np.inf, given.row_values(point)))  # e^-v
    # A failure that is certain holds no information.
    weights = failures.weights / np.where(survival > 0, survival, np.inf)
    return outer_product(given.scores(point), weights)


def time_effect_scores(
    problem: Problem, fit: Estimate, robust: bool, groups: Clusters | None
) -> tuple[Array, Array]:
    """The scores for each covariate's change with time, and their covariance given the fit."""
    likelihood = problem.likelihood
    size = problem.size
    sample = likelihood.sample
    extended = TimeEffects(likelihood, fit.inner)
    point = np.pad(fit.inner, (0, extended.size - size))
    at = extended.evaluate(point)
    late = sample.entry is not None and sample.entry.any()
    if late and sample.sensitivity is not None:
        raise NotImplementedError(
            "test_proportional does not cover entry together with sensitivity or specificity."
        )
    information = _failure_information(likelihood, fit.inner, point) if late else -at.hessian
    inverse = invert(problem.penalty_hessian(fit.point) + information[:size, :size], ~fit.held)
    absorbed = information[size:, :size] @ np.nan_to_num(inverse)
    if robust or late:
        scores = extended.scores(point)
        efficient = scores[:, size:] - scores[:, :size] @ absorbed.T
        beside = absorbed * likelihood.family.beside_rows(point)[2] @ absorbed.T
        return at.gradient[size:], score_variance(efficient, sample, groups) + beside
    return at.gradient[size:], information[size:, size:] - absorbed @ information[:size, size:]


def score_statistic(scores: Array, covariance: Array, columns: list[int]) -> float:
    """U'V⁻¹U over some columns, or NaN if the data hold no information on them."""
    chosen = np.isin(np.arange(len(scores)), columns)
    if (covariance.diagonal()[chosen] < 1e-9).any():
        return np.nan
    inverse = invert(covariance, chosen)
    return np.nan if np.isnan(inverse).any() else float(quadratic_forms(scores, inverse))
