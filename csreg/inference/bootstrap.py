"""The nonparametric bootstrap, by subject or by group."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from csreg._common import Array, check_count
from csreg.inference.estimate import estimate
from csreg.inference.parallel import repeat, streams
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family
from csreg.sample import Clusters, Sample
from csreg.solvers.problem import Problem


@dataclass(frozen=True)
class Replicates:
    """The estimates of the replicates that converged, and by reason the count of the others.

    `unbounded` marks the coefficients that were infinite in some replicate. `steps` are each
    one's steps, if the baseline has any. A replicate that lacks a stratum has sound effects, but
    says nothing about that stratum's baseline, which is therefore NaN in it.
    """

    draws: Array
    failures: dict[str, int]
    unbounded: Array
    steps: list[Array] | None = None

    @property
    def points(self) -> list[Array]:
        return (
            [np.r_[pair] for pair in zip(self.draws, self.steps)]
            if self.steps
            else list(self.draws)
        )

    @property
    def incomplete(self) -> int:
        """The number of replicates that lack a stratum."""
        return sum(bool(np.isnan(point).any()) for point in self.points)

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
    near: Array | None = None,
) -> Replicates:
    """Refit with the same knots, κ and time scale. Each replicate has its own random stream.

    `near` is the fit's own parameters, from which the replicates start.
    """
    family, sample = problem.likelihood.family, problem.likelihood.sample
    if clusters is None and (sample.counts != np.round(sample.counts)).any():
        raise ValueError(
            "The bootstrap resamples subjects, so freq_weights must be whole numbers. Use "
            "cov_type='HC0', resample by cov_kwds={'groups': ...}, or pass them as weights=."
        )
    tasks = streams(seed, check_count("nrep", nrep, 2))
    refit = partial(
        _replicate, family, sample, problem.smoothing, problem.smooth, method, clusters, near
    )
    outcomes = repeat(refit, tasks, n_jobs, "bootstrap")
    fits, size = [o for o in outcomes if not isinstance(o, str)], problem.size
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    draws, infinite = (
        np.reshape([fit[k][:size] for fit in fits], (len(fits), size)) for k in (0, 1)
    )
    steps = family.baseline.jumps_of([point for point, _ in fits], size)
    return Replicates(draws, dict(failures), infinite.sum(axis=0) > 0, steps)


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
    near: Array | None,
    stream: np.random.SeedSequence,
) -> tuple[Array, Array] | str:
    """The estimates and the mask of infinite ones, or the reason why there are none."""
    drawn = _drawn(sample, clusters, np.random.default_rng(stream))
    if not (drawn.failed.any(axis=0) & drawn.survived.any(axis=0)).all():
        return "no failures or no survivors were drawn"
    if drawn.died is not None and not drawn.died.any():
        return "no deaths were drawn"
    likelihood = likelihood_of(family, drawn)
    start = None if near is None else likelihood.point(near)
    fit = estimate(Problem(likelihood, smoothing, smooth=smooth), method, near=start)
    if fit.failure:
        return fit.failure
    point = likelihood.for_curves(fit.point).copy()
    for curve, baseline in enumerate(family.table.baselines):
        if not len(family.curve_rows(drawn, curve)[0]):
            point[baseline] = np.nan
    return point, fit.infinite
