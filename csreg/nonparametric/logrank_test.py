"""Rank tests that compare groups of interval-censored times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import TIED, Array, choose, warn
from csreg._types import Frame, PerRow
from csreg.inputs.group_formulas import Grouped
from csreg.inputs.response import Intervals
from csreg.inputs.scope import callers_variables
from csreg.nonparametric.group_test_result import GroupTest, check_failures, notes_on
from csreg.nonparametric.score_covariance import RankScores
from csreg.sample import Sample
from csreg.solvers.turnbull import turnbull

# A variance below this share of the largest possible one is rounding error.
_NO_VARIANCE = 1e-10


def _rank_scores(sample: Sample, kind: str) -> Array:
    """Return each row's log-rank or Wilcoxon score under the pooled Turnbull estimate, centred."""
    left, right = sample.left[:, 0], sample.right[:, 0]
    pooled = turnbull(left, right, sample.weights)
    if not pooled.converged:
        warn(
            "The pooled Turnbull estimate did not converge, so the test is approximate.",
            ConvergenceWarning,
        )
    # An exact time t is the interval from just before t to t.
    start = np.where(left == right, left * (1 - 2 * TIED), left)
    before = 1 - pooled.cdf(start)
    after = 1 - pooled.cdf(right)
    if kind == "logrank":
        scores = (special.xlogy(before, before) - special.xlogy(after, after)) / (before - after)
    else:
        scores = before + after - 1
    return scores - np.average(scores, weights=sample.weights)


def _scores_by_stratum(grouped: Grouped, kind: str) -> Array:
    """Return each row's score within its stratum, or 0 if the stratum compares no groups."""
    sample = grouped.data.sample
    scores = np.zeros(len(sample))
    order = np.argsort(sample.strata, kind="stable")
    compared = False
    for rows in np.split(order, np.cumsum(np.bincount(sample.strata))[:-1]):
        if np.ptp(grouped.codes[rows]) == 0:
            continue
        compared = True
        own = sample.take(rows)
        if own.failed.any() and own.nobs > 1:
            scores[rows] = _rank_scores(own, kind)
    if not compared:
        raise ValueError(
            "Each stratum holds one group only, so there is nothing to compare within strata. If "
            "they are clusters, such as litters, pass them as groups= and leave strata= out."
        )
    if not np.average(scores**2, weights=sample.weights) > 1e-20:
        whom = "subjects" if grouped.data.strata is None else "subjects of a stratum"
        raise ValueError(f"The intervals do not order any two {whom}, so there is nothing to test.")
    return scores


def _read_clusters(grouped: Grouped, groups: PerRow, trend: bool) -> Array:
    """Return the number of each row's cluster, and refuse clusters that are the groups compared."""
    column, clusters, levels = grouped.data.row_levels("groups", groups)
    pairs = np.unique(grouped.codes * len(levels) + clusters)
    if len(pairs) == len(levels) == len(grouped.labels) and not trend:
        raise ValueError(
            f"The clusters {column.name!r} are the same as the groups that are compared, so they "
            "give no variance. groups= is for clusters such as litters, with several in each group."
        )
    return clusters


def _contrasts(grouped: Grouped, trend: bool) -> sparse.csr_array:
    """Return a matrix with each row's dose, or with the indicators of its group."""
    if trend:
        doses = grouped.doses("trend=True")[grouped.codes]
        return sparse.csr_array((doses - doses.mean())[:, None])
    rows = np.arange(len(grouped.codes))
    return sparse.csr_array((np.ones(len(rows)), (rows, grouped.codes)))


def _chi_square(ranks: RankScores, clusters: Array | None) -> tuple[float, int]:
    """Return χ² and its degrees of freedom, which count the comparisons that the strata allow."""
    covariance = ranks.permutation_covariance()
    informative = np.flatnonzero(np.diag(covariance) > 0)
    scale = np.sqrt(np.diag(covariance)[informative])
    correlation = covariance[np.ix_(informative, informative)] / np.outer(scale, scale)
    variances, vectors = np.linalg.eigh(correlation)
    kept = variances > _NO_VARIANCE
    df = int(kept.sum())
    # Over the permutations, these combinations of the totals are uncorrelated with variance 1.
    combinations = np.zeros((len(covariance), df))
    combinations[informative] = vectors[:, kept] / np.sqrt(variances[kept]) / scale[:, None]
    z = ranks.total() @ combinations
    if clusters is None:
        return float(z @ z), df
    sandwich = combinations.T @ ranks.cluster_covariance(clusters) @ combinations
    count = clusters.max() + 1
    if count <= df or np.linalg.eigvalsh(sandwich)[0] < _NO_VARIANCE:
        raise ValueError(
            f"groups= gives too few clusters ({count}), or too few that differ, for the variance "
            f"of a test with df = {df}. It takes the clusters, such as litters. The groups to "
            "compare go on the right side of the formula."
        )
    return float(z @ np.linalg.solve(sandwich, z)), df


def _design_notes(grouped: Grouped, clusters: Array | None, df: int, trend: bool) -> list[str]:
    """Return the notes that say how strata and clusters entered the test."""
    notes = []
    strata = grouped.data.strata
    if strata is not None and len(strata) > 1:
        notes.append(f"The groups are compared within {len(strata):,} strata.")
    if not trend and df < len(grouped.labels) - 1:
        notes.append("Some groups cannot be compared within strata, which lowers df.")
    if clusters is not None:
        notes.append(f"The variance allows for dependence within {clusters.max() + 1:,} clusters.")
    return notes


def logrank(
    formula: str,
    data: Frame,
    scores: Literal["logrank", "wilcoxon"] = "logrank",
    trend: bool = False,
    subset: ArrayLike | None = None,
    freq_weights: PerRow | None = None,
    *,
    strata: PerRow | Sequence[str] | None = None,
    groups: PerRow | None = None,
) -> GroupTest:
    """Compare groups of interval-censored times by a rank test.

    With S the pooled Turnbull estimate, a row (l, r] has the score
    ``(S(l) log S(l) - S(r) log S(r)) / (S(l) - S(r))``, or Wilcoxon's ``S(l) + S(r) - 1``. The
    variance is that over permutations, so the groups must share a process of visits. Deaths that
    are related to a dose break that: use `poly_k`.

    Parameters
    ----------
    formula : str
        Such as ``"cbind(left, right) ~ arm"`` or ``"current_status(time, status) ~ arm"``.
    data, subset, freq_weights
        As for `IntervalCensored.from_formula`.
    scores : {"logrank", "wilcoxon"}
        Wilcoxon's give more weight to early differences.
    trend : bool
        Test for a trend in a numeric right side, on one degree of freedom.
    strata : str, list of str or array_like, optional
        Compare within strata. Each has its own Turnbull estimate, and the groups' totals and their
        covariances are summed over them.
    groups : str or array_like, optional
        Clusters of dependent rows, such as the teeth of one child. The variance is then the
        sandwich of the clusters' totals. `freq_weights` count subjects within a cluster.

    Returns
    -------
    GroupTest
        Its `table` has each group's `n`, `events` and total `score`, which is positive where
        failures come early.

    References
    ----------
    Finkelstein, D. M. (1986). A proportional hazards model for interval-censored failure time data.
    *Biometrics* 42, 845-854. Bell, R. M. and McCaffrey, D. F. (2002), *Survey Methodology* 28,
    169-181.

    Examples
    --------
    >>> test = csreg.logrank("cbind(left, right) ~ gender", csreg.datasets.load_diabetes())
    >>> test.df, round(test.pvalue, 2)
    (1, 0.08)
    """
    choose("scores", scores, ("logrank", "wilcoxon"))
    # A row's cluster is read below, since the reader's `groups` are those of a frailty.
    per_row = {"freq_weights": freq_weights, "strata": strata, "groups": None}
    grouped = Grouped.read(
        formula, data, subset, callers_variables(), Intervals(None), None, **per_row
    )
    if not trend or len(grouped.labels) < 2:
        grouped.check_count(2)
    check_failures(grouped)
    sample = grouped.data.sample
    values = _scores_by_stratum(grouped, scores)
    clusters = None if groups is None else _read_clusters(grouped, groups, trend)
    ranks = RankScores(values, sample.weights, sample.strata, _contrasts(grouped, trend))
    statistic, df = _chi_square(ranks, clusters)

    table = pd.DataFrame(index=grouped.labels)
    for name, column in (("n", 1), ("events", sample.failed[:, 0]), ("score", values)):
        table[name] = np.bincount(grouped.codes, sample.weights * column)
    title = "Log-rank test" if scores == "logrank" else "Wilcoxon test"
    if trend:
        title += " for trend"
    notes = _design_notes(grouped, clusters, df, trend) + notes_on(grouped)
    return GroupTest(statistic, df, float(special.chdtrc(df, statistic)), table, title, notes)
