"""The nonparametric bootstrap, by subject or by group."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csreg._common import Array, check_count
from csreg.inference.estimate import estimate
from csreg.inference.parallel import repeat
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family
from csreg.sample import Clusters, Sample
from csreg.solvers.problem import Problem


@dataclass(frozen=True)
class Replicates:
    """The estimates of the replicates that converged, and by reason the count of the others.

    `unbounded` marks the coefficients that were infinite in some replicate.
    """

    draws: Array
    failures: dict[str, int]
    unbounded: Array

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    def describe_failures(self) -> str:
        reasons = "; ".join(f"{count}: {reason}" for reason, count in self.failures.items())
        return (
            f"{self.failed} of {self.failed + len(self.draws)} bootstrap replicates failed and "
            f"are left out ({reasons}), so the errors may be too small."
        )


def resample(
    problem: Problem,
    method: str,
    nrep: int = 200,
    seed: Any = None,
    n_jobs: int | None = None,
    clusters: Clusters | None = None,
) -> Replicates:
    """Refit with the same knots, κ and time scale. Each replicate has its own random stream."""
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if clusters is None and (sample.counts != np.round(sample.counts)).any():
        raise ValueError(
            "The bootstrap resamples subjects, so freq_weights must be whole numbers. Use "
            "cov_type='HC0', resample by cov_kwds={'groups': ...}, or pass them as weights=."
        )
    entropy = (
        seed.bytes(16)
        if isinstance(seed, np.random.RandomState)
        else np.random.default_rng(seed).bytes(16)
    )
    streams = np.random.SeedSequence(list(entropy)).spawn(check_count("nrep", nrep, 2))
    refit = partial(_replicate, family, sample, problem.smoothing, problem.smooth, method, clusters)
    outcomes = repeat(refit, streams, n_jobs, "bootstrap")
    fits = np.reshape([o for o in outcomes if not isinstance(o, str)], (-1, 2, problem.size))
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    return Replicates(fits[:, 0], dict(failures), fits[:, 1].sum(axis=0) > 0)


def _drawn(sample: Sample, clusters: Clusters | None, rng: np.random.Generator) -> Sample:
    if clusters is None:
        counts = sample.of_units(sample.counts)
        times = rng.multinomial(round(counts.sum()), counts / counts.sum())[sample.units]
        return sample.reweighted(times * (1.0 if sample.sampling is None else sample.sampling))
    count = len(clusters.strata)
    if not clusters.strata_count:
        factors = 1.0 * np.bincount(rng.integers(count, size=count), minlength=count)
    else:
        # Rao and Wu's n - 1 of a stratum's n clusters: with two, drawing both halves the variance.
        order, sizes = np.argsort(clusters.strata, kind="stable"), np.bincount(clusters.strata)
        strata = np.repeat(np.arange(len(sizes)), sizes - 1)
        chosen = order[(np.cumsum(sizes) - sizes)[strata] + rng.integers(sizes[strata])]
        factors = 1.0 * np.bincount(chosen, (sizes / (sizes - 1))[strata], count)
    return sample.reweighted(sample.weights * factors[clusters.rows])


def _replicate(
    family: Family,
    sample: Sample,
    smoothing: Array,
    smooth: bool,
    method: str,
    clusters: Clusters | None,
    stream: np.random.SeedSequence,
) -> Array | str:
    """The estimates above the mask of infinite ones, or the reason why there are none."""
    drawn = _drawn(sample, clusters, np.random.default_rng(stream))
    if not (drawn.failed.any(axis=0) & drawn.survived.any(axis=0)).all():
        return "no failures or no survivors were drawn"
    if drawn.died is not None and not drawn.died.any():
        return "no deaths were drawn"
    fit = estimate(Problem(likelihood_of(family, drawn), smoothing, smooth=smooth), method)
    return fit.failure or np.array([fit.inner, fit.infinite])
