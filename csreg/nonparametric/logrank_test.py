"""Rank tests that compare groups of interval-censored times."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import TIED, Array, choose, warn
from csreg._types import Frame, PerRow
from csreg.inputs.group_formulas import Grouped
from csreg.inputs.response import Intervals
from csreg.inputs.scope import callers_variables
from csreg.nonparametric.group_test_result import GroupTest, check_failures, notes_on
from csreg.sample import Sample
from csreg.solvers.turnbull import turnbull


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


def logrank(
    formula: str,
    data: Frame,
    scores: Literal["logrank", "wilcoxon"] = "logrank",
    trend: bool = False,
    subset: ArrayLike | None = None,
    freq_weights: PerRow | None = None,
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

    Returns
    -------
    GroupTest
        Its `table` has each group's `n`, `events` and total `score`, which is positive where
        failures come early.

    References
    ----------
    Finkelstein, D. M. (1986). A proportional hazards model for interval-censored failure time data.
    *Biometrics* 42, 845-854.

    Examples
    --------
    >>> test = csreg.logrank("cbind(left, right) ~ gender", csreg.datasets.load_diabetes())
    >>> test.df, round(test.pvalue, 2)
    (1, 0.08)
    """
    choose("scores", scores, ("logrank", "wilcoxon"))
    grouped = Grouped.read(
        formula, data, subset, callers_variables(), Intervals(None), freq_weights=freq_weights
    )
    if not trend or len(grouped.labels) < 2:
        grouped.check_count(2)
    check_failures(grouped)
    sample = grouped.data.sample
    values = _rank_scores(sample, scores)
    sizes = np.bincount(grouped.codes, sample.weights)
    events = np.bincount(grouped.codes, sample.weights * sample.failed[:, 0])
    totals = np.bincount(grouped.codes, sample.weights * values)
    variance = sample.weights @ values**2 / (sample.nobs - 1)
    if not variance > 1e-20:
        raise ValueError(
            "The intervals do not order any two subjects, so there is nothing to test."
        )
    title = "Log-rank test" if scores == "logrank" else "Wilcoxon test"
    if trend:
        doses = grouped.doses("trend=True")
        doses = doses - np.average(doses, weights=sizes)
        statistic = (doses @ totals) ** 2 / (sizes @ doses**2) / variance
        df = 1
        title += " for trend"
    else:
        statistic = (totals**2 / sizes).sum() / variance
        df = len(sizes) - 1
    table = pd.DataFrame({"n": sizes, "events": events, "score": totals}, grouped.labels)
    pvalue = float(special.chdtrc(df, statistic))
    return GroupTest(float(statistic), df, pvalue, table, title, notes_on(grouped))
