"""The likelihood ratio test of one effect for all events, against an effect for each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg._common import Array
from csreg.inference.covariance import covariance
from csreg.inference.estimate import Estimate, estimate
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family
from csreg.sample import Clusters
from csreg.solvers.problem import Problem


def _as_separate(common: Family, separate: Family, inner: Array) -> Array:
    """Return the parameters of the model with separate effects that give the same fit."""
    others = np.delete(np.arange(separate.table.size), separate.table.beta)
    start = np.empty(separate.table.size)
    start[others] = np.delete(inner, common.table.beta)
    for effects in separate.table.effects:
        start[effects] = inner[common.table.beta]
    return start


def _design_effect(problem: Problem, fit: Estimate, clusters: Clusters | None) -> float:
    """Return the mean ratio of robust to model-based variance over the events' differences.

    Dividing a likelihood ratio by it is Rao and Scott's first-order correction. It is at least 1.
    """
    first, *others = problem.likelihood.family.table.effects
    identity = np.eye(len(fit.inner))
    contrasts = np.vstack([identity[effects] - identity[first] for effects in others])
    robust = covariance(problem, fit, "HC0" if clusters is None else "cluster", clusters).matrix
    model_based = contrasts @ np.nan_to_num(fit.covariance) @ contrasts.T
    ratios = np.linalg.pinv(model_based) @ contrasts @ np.nan_to_num(robust) @ contrasts.T
    return max(float(ratios.diagonal().mean()), 1.0)


def common_effects_statistic(
    problem: Problem, fit: Estimate, robust: bool, clusters: Clusters | None
) -> tuple[float, int]:
    """Return the likelihood ratio statistic and its degrees of freedom.

    Both fits have the same penalty. The larger starts from the smaller, so even if it does not
    converge, as at an infinite effect, the statistic is a lower bound.
    """
    common = problem.likelihood.family
    separate = common.with_options(separate=True)
    larger = replace(
        problem, likelihood=likelihood_of(separate, problem.likelihood.sample), found_infinite=False
    )
    refit = estimate(larger, start=_as_separate(common, separate, fit.inner))
    statistic = max(2 * (refit.objective - fit.objective), 0.0)
    if robust:
        statistic /= _design_effect(larger, refit, clusters)
    return statistic, separate.table.size - common.table.size
