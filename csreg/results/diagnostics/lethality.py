"""Whether those who died have an event more often than a model of the deaths expects.

Let p be a subject's chance of a positive status d, given the time and manner of observation. The
statistic is W = Σ (d - p) over those who died. With known parameters its variance is Σ p (1 - p).
Fitting moves the parameters by V Σ s, for their covariance V and the scores s, and so moves W by
D'V Σ s, where D is its gradient. As the covariance of W and Σ s is -D, the variance that is left is

    Σ p (1 - p) - D'VD.

The parameters include the jumps of the hazard of death. They trade off against the frailty, and
without them the variance is often several times too large.

A status is negative with the chance q = L(free of the event) / L(status unseen), where both are
likelihoods of the subject's death. So D = Σ q (∇ log L(free) - ∇ log L(unseen)), the difference
of the gradients of two log-likelihoods with the weights q. That takes a few passes over the rows,
however many parameters there are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from csreg._common import Array
from csreg.derivatives.row_blocks import Index
from csreg.inference.estimate import constrained_covariance
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.death_hazard_jumps import BreslowLikelihood
from csreg.observation.misclassification import apparent
from csreg.observation.statuses import base_name
from csreg.results.fitted import Fitted
from csreg.sample import Sample

# A flexible model absorbs nearly all of W. What is left of the variance is then a small difference
# of large estimates, and may even be negative. So the deviation is at least this share of the one
# that W would have if only the overall prevalence were fitted. The share was chosen by simulation.
_LEAST_DEVIATION = 0.38


def has_deaths_and_sacrifices(sample: Sample) -> bool:
    """Whether some subjects were seen because they died, and others were not."""
    return sample.died is not None and bool(sample.died.any() and not sample.died.all())


def _gradient(fitted: Fitted, dead: Sample, event: int, weights: Array) -> Array:
    """Return Σ weight · ∇ log q, in the parameters and in the jumps of the hazard of death."""
    assert dead.time is not None
    left = np.full_like(dead.left, -np.inf)
    left[:, event] = dead.time
    free = replace(
        dead,
        weights=np.maximum(weights, 1e-100),  # A weight of 0 would remove that death's jump.
        left=left,
        right=np.full_like(left, np.inf),
        sensitivity=None,
        specificity=None,
    )
    likelihood = likelihood_of(fitted.family, free)
    with_status = likelihood.evaluate(fitted.estimate.point).point_gradient
    # Being free of an event that cannot happen says nothing, just as an unseen status does.
    for block in likelihood.blocks:
        base = block.indices[base_name(event)].at(fitted.estimate.point)
        never = np.full(len(block.rows), fitted.family.distribution.effects.no_event)
        block.indices[base_name(event)] = Index(0 * base.design, base.columns, known=never)
    return with_status - likelihood.evaluate(fitted.estimate.point).point_gradient


def _variance_from_jumps(likelihood: BreslowLikelihood, point: Array, gradient: Array) -> float:
    """Return the part of D'VD that the jumps add while the other parameters are held.

    `gradient` is in the log jumps. The information is tridiagonal in their cumulative values.
    """
    jumps = np.exp(point[likelihood.size :])
    curvature = np.zeros(len(jumps) + 1)
    for block, _, jet in likelihood.jets(point):
        rows = block.weights * jet.second("obs", "obs")
        np.add.at(curvature, likelihood.steps[block.rows], rows)
    to_jumps = sparse.eye(len(jumps)) - sparse.eye(len(jumps), k=-1)
    of_deaths = to_jumps.T @ sparse.diags(likelihood.deaths / jumps**2) @ to_jumps
    information = sparse.csc_matrix(of_deaths - sparse.diags(curvature[1:]))
    slopes = to_jumps.T @ (gradient / jumps)
    return float(slopes @ spsolve(information, slopes, permc_spec="NATURAL"))


def excess_among_deaths(fitted: Fitted, above: float = -np.inf) -> tuple[Array, Array, Array]:
    """Return each event's W, its variance, and its variance if only a prevalence were fitted.

    The variance is most of the work. It is left as NaN if no event's z can be `above` that value.
    """
    fit, likelihood = fitted.estimate, fitted.problem.likelihood
    assert isinstance(likelihood, BreslowLikelihood)
    sample, died = fitted.family.tested(likelihood.sample, fit.inner), likelihood.died
    cumhaz = np.nan_to_num(likelihood.cumhaz_given_visit(fit.point))
    weights = sample.weights[:, None] * sample.known
    p = -np.expm1(-apparent(cumhaz, sample))
    excess = died @ (weights * (sample.failed - p))
    binomial = weights * p * (1 - p)
    variance = died @ binomial
    crude_variance = variance * ((1 - died) @ binomial) / np.maximum(binomial.sum(axis=0), 1e-100)
    if (excess <= above * _LEAST_DEVIATION * np.sqrt(crude_variance)).all():
        return excess, np.full_like(excess, np.nan), crude_variance

    slope_weights = weights * np.exp(-cumhaz)
    if sample.sensitivity is not None and sample.specificity is not None:
        # A test that errs passes on only this share of a change in q.
        slope_weights = slope_weights * (sample.sensitivity + sample.specificity - 1)
    covariance = constrained_covariance(fitted.problem, fit.across_ridge())
    # When a parameter moves, the jumps of the hazard of death follow it.
    complete = likelihood.evaluate(fit.point).complete
    unmoved = complete(np.zeros(likelihood.size))
    dead = np.flatnonzero(died)
    for j in range(len(excess)):
        gradient = _gradient(fitted, sample.take(dead), j, slope_weights[dead, j])
        slopes = np.array(
            [gradient @ (complete(step) - unmoved) for step in np.eye(likelihood.size)]
        )
        for k in fitted.family.table.rates:  # The chance of a positive is linear in each rate.
            lower = fitted.family.tested(sample, fit.inner - 0.01 * (np.arange(len(slopes)) == k))
            change = -np.expm1(-apparent(cumhaz, lower)) - p
            slopes[k] += died @ (weights * change)[:, j] / 0.01
        slopes = np.where(covariance.any(axis=0), slopes, 0)
        variance[j] -= slopes @ covariance @ slopes
        variance[j] -= _variance_from_jumps(likelihood, fit.point, gradient[likelihood.size :])
    return excess, variance, crude_variance


def lethal_events(fitted: Fitted, above: float) -> dict[str, float]:
    """Return z, which is W over its deviation, for the events where it is `above` that value."""
    found = {}
    for event, excess, variance, crude in zip(
        fitted.data.events, *excess_among_deaths(fitted, above)
    ):
        # Below this, the fit leaves no status in doubt among the deaths or among the sacrifices.
        if crude > 1e-3:
            z = excess / np.sqrt(np.maximum(variance, _LEAST_DEVIATION**2 * crude))
            if z > above:
                found[event] = float(z)
    return found
