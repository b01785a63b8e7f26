"""The covariance of the estimates, by each `cov_type`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from csreg._common import Array, choose
from csreg.inference.bootstrap import Replicates, resample
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import invert
from csreg.inference.profile import second_differences
from csreg.sample import Sample
from csreg.solvers.problem import Problem

_KEYWORDS = {
    "nonrobust": (),
    "opg": (),
    "HC0": (),
    "cluster": ("groups",),
    "bootstrap": ("nrep", "seed", "n_jobs", "groups"),
    "profile": (),
}


@dataclass(frozen=True)
class Covariance:
    """A covariance matrix on the inner scale, and how it came about."""

    kind: str
    matrix: Array
    clusters: int = 0
    replicates: Replicates | None = None

    @property
    def is_robust(self) -> bool:
        """Whether it allows for a misspecified model or for clusters, as a likelihood does not."""
        return self.kind == "HC0" or bool(self.clusters)


def check_request(kind: Any, keywords: dict[str, Any]) -> str:
    """Refuse a bad `cov_type` or `cov_kwds` before any time is spent on the fit."""
    kind = choose("cov_type", "HC0" if kind == "hc0" else kind, tuple(_KEYWORDS))
    for name in keywords:
        if name not in _KEYWORDS[kind]:
            allowed = ", ".join(_KEYWORDS[kind]) or "none"
            raise ValueError(f"cov_type={kind!r} has no keyword {name!r}. It takes: {allowed}.")
    if kind == "cluster" and keywords.get("groups") is None:
        raise ValueError("cov_type='cluster' needs cov_kwds={'groups': a column name or an array}.")
    return kind


def outer_product(scores: Array, weights: Array, groups: Array | None = None) -> Array:
    """Σ s s' over subjects, or over groups with the factor G / (G - 1)."""
    if groups is None:
        return (scores.T * weights) @ scores
    sums = np.array([np.bincount(groups, weights * column) for column in scores.T])
    return sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)


def unit_products(scores: Array, sample: Sample, clusters: Array | None) -> Array:
    """`outer_product` of the rows' scores, over the sample's independent units or over clusters."""
    if clusters is None:
        return outer_product(sample.by_unit(scores), sample.of_units(sample.weights))
    return outer_product(scores, sample.weights, clusters)


def covariance(problem: Problem, fit: Estimate, kind: str, **keywords: Any) -> Covariance:
    """`groups`, if given, numbers the clusters from 0."""
    groups = keywords.get("groups")
    clusters = 0 if groups is None else int(groups.max()) + 1
    likelihood = problem.likelihood
    if kind == "nonrobust":
        return Covariance(kind, fit.covariance)
    if kind == "profile":
        return Covariance(kind, invert(-second_differences(problem, fit), ~fit.held))
    if kind == "bootstrap":
        replicates = resample(problem, fit.method, **keywords)
        return Covariance(kind, spread(replicates.draws, fit.infinite), clusters, replicates)
    with np.errstate(all="ignore"):
        meat = unit_products(likelihood.scores(fit.point), likelihood.sample, groups)
    if kind == "opg":
        return Covariance(kind, invert(meat + problem.penalty_hessian(fit.point), ~fit.held))
    bread = np.nan_to_num(fit.covariance)
    matrix = bread @ np.where(fit.held | fit.held[:, None], 0, meat) @ bread
    return Covariance(kind, np.where(np.isnan(fit.covariance), np.nan, matrix), clusters)


def spread(draws: Array, held: Array) -> Array:
    """The covariance of replicates, with zero rows for the parameters that are held."""
    if len(draws) < 2:
        return np.diag(np.where(held, 0, np.nan))
    with np.errstate(all="ignore"):
        return np.where(held | held[:, None], 0, np.cov(draws, rowvar=False))
