"""The covariance of the estimates, by each `cov_type`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from csreg._common import Array, choose
from csreg.inference.bootstrap import Replicates, resample
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import invert
from csreg.inference.profile_likelihood import second_differences
from csreg.sample import Clusters, Sample
from csreg.solvers.problem import Problem

_KEYWORDS = {
    "nonrobust": (),
    "opg": (),
    "HC0": (),
    "cluster": ("groups", "strata"),
    "bootstrap": ("nrep", "seed", "n_jobs", "groups", "strata"),
    "profile": (),
}


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix on the inner scale, and how it came about.

    `across` is the same kind of matrix across the fit's ridge, if it has one.
    """

    kind: str
    matrix: Array
    clusters: int = 0
    replicates: Replicates | None = None
    strata: int = 0
    across: Array | None = None

    @property
    def is_robust(self) -> bool:
        """Whether it allows for a misspecified model or for clusters, as a likelihood does not."""
        return self.kind == "HC0" or bool(self.clusters)


def check_request(kind: Any, keywords: dict[str, Any], sampled: bool) -> str:
    """Refuse a bad `cov_type` or `cov_kwds` before any time is spent on the fit."""
    kind = choose("cov_type", "HC0" if kind == "hc0" else kind, tuple(_KEYWORDS))
    for name in keywords:
        if name not in _KEYWORDS[kind]:
            allowed = ", ".join(_KEYWORDS[kind]) or "none"
            raise ValueError(f"cov_type={kind!r} has no keyword {name!r}. It takes: {allowed}.")
    if kind == "cluster" and keywords.get("groups") is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column name or an array}.")
    if keywords.get("strata") is not None and keywords.get("groups") is None:
        raise ValueError(
            "strata in cov_kwds needs groups too. If subjects were sampled singly, give "
            "each its own."
        )
    if sampled and kind in ("nonrobust", "opg", "profile"):
        raise ValueError(
            f"cov_type={kind!r} trusts the likelihood, which weights make a pseudo-likelihood. Use "
            "'HC0', 'cluster' or 'bootstrap'."
        )
    return kind


def outer_product(scores: Array, weights: Array) -> Array:
    """Return Σ w s s', summed over the rows s of `scores` with their weights w."""
    return (scores.T * weights) @ scores


def score_variance(scores: Array, sample: Sample, clusters: Clusters | None) -> Array:
    """The variance of the weighted sum of the rows' scores: Σ s s' over the independent units.

    Clusters' totals are centred within any strata, and count n / (n - 1) times for a stratum of n.
    """
    if clusters is None:
        weights = sample.weights * (1 if sample.sampling is None else sample.sampling)
        return outer_product(sample.by_unit(scores), sample.of_units(weights))
    strata = clusters.strata.clip(0)
    count = len(clusters.strata)
    sizes = np.bincount(strata)
    sums = np.array([np.bincount(clusters.rows, sample.weights * row, count) for row in scores.T])
    if clusters.strata_count:
        sums = sums - np.array([np.bincount(strata, row) / sizes for row in sums])[:, strata]
    return outer_product(sums.T, (sizes / (sizes - 1))[strata])


def covariance(
    problem: Problem, fit: Estimate, kind: str, groups: Clusters | None = None, **keywords: Any
) -> Covariance:
    """Return the covariance of the estimates by the method that `kind` names.

    'nonrobust' inverts the information, 'profile' the second differences of the profile likelihood,
    and 'opg' the outer product of the scores. 'bootstrap' refits resamples. 'HC0' and 'cluster' are
    sandwich estimates.
    """
    found = _of_kind(problem, fit, kind, groups, **keywords)
    if not fit.on_ridge or found.replicates:
        return found
    return replace(found, across=_of_kind(problem, fit.across_ridge(), kind, groups).matrix)


def _of_kind(
    problem: Problem, fit: Estimate, kind: str, groups: Clusters | None, **keywords: Any
) -> Covariance:
    """Return that covariance for the parameters that the fit does not hold."""
    clusters = 0 if groups is None else len(groups.strata)
    strata = 0 if groups is None else groups.strata_count
    likelihood = problem.likelihood
    if kind == "nonrobust":
        return Covariance(kind, fit.covariance)
    if kind == "profile" and fit.binding:
        # Past an active constraint the cumulative hazard is floored at 0. Differences would take
        # that kink for curvature, so use the profile's exact curvature, which is the information.
        return Covariance(kind, fit.covariance)
    if kind == "profile":
        return Covariance(kind, invert(-second_differences(problem, fit), ~fit.held))
    if kind == "bootstrap":
        replicates = resample(
            problem, fit.method, clusters=groups, near=fit.restart(problem), **keywords
        )
        return Covariance(
            kind, spread(replicates.draws, fit.infinite), clusters, replicates, strata
        )
    with np.errstate(all="ignore"):
        meat = score_variance(likelihood.scores(fit.point), likelihood.sample, groups)
    meat += np.diag(likelihood.family.beside_rows(fit.point)[2])
    if kind == "opg":
        return Covariance(kind, invert(meat + problem.penalty_hessian(fit.point), ~fit.held))
    bread = np.nan_to_num(fit.covariance)
    matrix = bread @ np.where(fit.held | fit.held[:, None], 0, meat) @ bread
    return Covariance(
        kind, np.where(np.isnan(fit.covariance), np.nan, matrix), clusters, None, strata
    )


def spread(draws: Array, held: Array) -> Array:
    """The covariance of replicates, with zero rows for the parameters that are held.

    Each entry comes from the replicates in which neither of its parameters is NaN.
    """
    if len(draws) < 2:
        return np.diag(np.where(held, 0, np.nan))
    known = ~np.isnan(draws)
    with np.errstate(all="ignore"):
        means = np.where(known, draws, 0).sum(axis=0) / known.sum(axis=0)
        deviations = np.where(known, draws - means, 0)
        pairs = known.T.astype(float) @ known
        matrix = deviations.T @ deviations / np.maximum(pairs - 1, 1)
    lost = np.flatnonzero(known.sum(axis=0) < 2)
    matrix[lost, lost] = np.nan
    return np.where(held | held[:, None], 0, matrix)
