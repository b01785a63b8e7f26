"""The nonparametric bootstrap, by subject or by group."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from csreg._common import Array, check_count
from csreg._types import Seed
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
        """Each replicate's parameters, followed by its baseline's steps if there are any."""
        if not self.steps:
            return list(self.draws)
        return [np.r_[pair] for pair in zip(self.draws, self.steps)]

    @property
    def incomplete(self) -> int:
        """The number of replicates that lack a stratum."""
        return sum(bool(np.isnan(point).any()) for point in self.points)

    @property
    def failed(self) -> int:
        """The number of bootstrap replicates whose fit failed."""
        return sum(self.failures.values())

    def describe_failures(self) -> str:
        """Return a warning that says how many bootstrap replicates failed, and why."""
        reasons = "; ".join(f"{count}: {reason}" for reason, count in self.failures.items())
        return (
            f"{self.failed} of {self.failed + len(self.draws)} bootstrap replicates failed and "
            f"are left out ({reasons}), so the errors may be too small."
        )


def resample(
    problem: Problem,
    method: str,
    nrep: int = 200,
    seed: Seed = None,
    n_jobs: int | None = None,
    clusters: Clusters | None = None,
    near: Array | None = None,
) -> Replicates:
    """Return the estimates of `nrep` bootstrap samples, and the reasons why any failed.

    Each is fitted with the same knots, penalty weight and time scale, and has its own random
    stream. `near` is the fit's own parameters, from which the replicates start.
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
    fits = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    size = problem.size
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    draws = np.reshape([point[:size] for point, _ in fits], (len(fits), size))
    infinite = np.reshape([mask[:size] for _, mask in fits], (len(fits), size))
    steps = family.baseline.jumps_of([point for point, _ in fits], size)
    return Replicates(draws, dict(failures), infinite.sum(axis=0) > 0, steps)


def _draw_sample(sample: Sample, clusters: Clusters | None, rng: np.random.Generator) -> Sample:
    """Draw one bootstrap sample, of subjects or of whole clusters, with replacement.

    Rows are not repeated: their weights say how often they were drawn.
    """
    if clusters is None:
        counts = sample.of_units(sample.counts)
        times = rng.multinomial(round(counts.sum()), counts / counts.sum())[sample.units]
        return sample.reweighted(times * (1.0 if sample.sampling is None else sample.sampling))
    count = len(clusters.strata)
    if not clusters.strata_count:
        factors = 1.0 * np.bincount(rng.integers(count, size=count), minlength=count)
    else:
        # Rao and Wu's n - 1 of a stratum's n clusters: with two, drawing both halves the variance.
        order = np.argsort(clusters.strata, kind="stable")
        sizes = np.bincount(clusters.strata)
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
    """Draw one bootstrap sample and fit it.

    Return its estimates and the mask of the infinite ones, or else the reason why it failed.
    """
    rng = np.random.default_rng(stream)
    drawn, family = _draw_sample(sample, clusters, rng), family.redrawn(rng)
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
