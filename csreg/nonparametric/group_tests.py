"""Tests of groups that need no model: rank tests for intervals, and the poly-k trend test."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import TIED, Array, choose, warn
from csreg.inputs.columns import listing
from csreg.inputs.group_formulas import Grouped, label_text
from csreg.inputs.response import Intervals, Statuses
from csreg.inputs.scope import callers_variables
from csreg.results.reports.number_formats import count_text, data_notes, pvalue_text
from csreg.results.reports.tables import Report, Section
from csreg.solvers.turnbull import turnbull


@dataclass(frozen=True, repr=False)
class GroupTest:
    """The result of `logrank` or `poly_k`. It prints as its table, with the test under it.

    Attributes
    ----------
    statistic, pvalue : float
        χ² and its p-value, or for `poly_k` z and its one-sided p-value.
    df : int or None
        The degrees of freedom of a χ².
    table : DataFrame
        A row for each group.
    """

    statistic: float
    df: int | None
    pvalue: float
    table: pd.DataFrame
    _title: str
    _notes: list[str]

    def summary(self) -> Report:
        """The table and the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.
        """
        formats = {
            "n": count_text,
            "events": count_text,
            "tumors": count_text,
            "pvalue": pvalue_text,
        }
        rows = [
            [
                name,
                *(
                    "" if np.isnan(v) else formats.get(k, "{:.3f}".format)(v)
                    for k, v in row.items()
                ),
            ]
            for name, (_, row) in zip(label_text(self.table.index), self.table.iterrows())
        ]
        report = Report([Section(self._title, ["", *self.table], rows)], [])
        test = (
            f"z = {self.statistic:.3f}, one-sided"
            if self.df is None
            else f"chi2 = {self.statistic:.3f}, df = {self.df},"
        )
        report.extra_txt = "\n".join([f"{test} p = {self.pvalue:.3g}", *self._notes])
        return report

    def __repr__(self) -> str:
        return self.summary().as_text()


def _notes(grouped: Grouped) -> list[str]:
    if not grouped.data.sample.failed.any():
        raise ValueError(
            f"There are no failures in {listing(grouped.data.response)}, so there is nothing to "
            "test. Check that the event is coded as 1, or has a finite right end."
        )
    return data_notes(grouped.data.counts["missing"], grouped.data.simulated)


def logrank(
    formula: str,
    data: Any,
    scores: str = "logrank",
    trend: bool = False,
    subset: Any = None,
    freq_weights: Any = None,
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
    notes, sample = _notes(grouped), grouped.data.sample
    left, right, weights = sample.left[:, 0], sample.right[:, 0], sample.weights
    steps = turnbull(left, right, weights)
    if not steps.converged:
        warn(
            "The pooled Turnbull estimate did not converge, so the test is rough.",
            ConvergenceWarning,
        )
    high, low = (
        1 - steps.cdf(np.where(left == right, left * (1 - 2 * TIED), left)),
        1 - steps.cdf(right),
    )
    values = high + low - 1
    if scores == "logrank":
        values = (special.xlogy(high, high) - special.xlogy(low, low)) / (high - low)
    values -= np.average(values, weights=weights)
    sizes, events, totals = (
        np.bincount(grouped.codes, weights * v) for v in (1, sample.failed[:, 0], values)
    )
    variance = weights @ values**2 / (sample.nobs - 1)
    if not variance > 1e-20:
        raise ValueError(
            "The intervals do not order any two subjects, so there is nothing to test."
        )
    statistic, df = (totals**2 / sizes).sum() / variance, len(sizes) - 1
    if trend:
        doses = grouped.doses("trend=True")
        doses = doses - np.average(doses, weights=sizes)
        statistic, df = (doses @ totals) ** 2 / (sizes @ doses**2) / variance, 1
    table = pd.DataFrame({"n": sizes, "events": events, "score": totals}, grouped.labels)
    title = f"{'Log-rank' if scores == 'logrank' else 'Wilcoxon'} test{' for trend' * bool(trend)}"
    return GroupTest(
        float(statistic), df, float(special.chdtrc(df, statistic)), table, title, notes
    )


def _trend(doses: Array, codes: Array, counts: Array, risk: Array, tumours: Array) -> float:
    """Bieler and Williams' z. `risk` is the share of an animal that each counts for."""
    n, m, found = (np.bincount(codes, counts * values) for values in (1, risk, tumours))
    residuals = tumours - risk * found.sum() / m.sum()
    residuals = residuals - (np.bincount(codes, counts * residuals) / n)[codes]
    with np.errstate(all="ignore"):
        spread, a = counts @ residuals**2 / (n.sum() - len(n)), m * m / n
        centred = doses - a @ doses / a.sum()
        z = (m / n * found) @ centred / np.sqrt(spread * a @ centred**2)
    return float(z) if spread > 1e-20 else np.nan


def poly_k(
    formula: str,
    data: Any,
    k: float = 3,
    end: float | None = None,
    *,
    subset: Any = None,
    freq_weights: Any = None,
) -> GroupTest:
    """The National Toxicology Program's test for a tumour rate that rises with the dose.

    An animal counts 1 if it has the tumour, and ``min(time / end, 1) ** k`` if not, so a dose that
    shortens life hides no tumours. There is no continuity correction.

    Parameters
    ----------
    formula : str
        Such as ``"cbind(day, tumor) ~ dose"``, with a numeric dose.
    data, subset, freq_weights
        As for `CurrentStatus.from_formula`.
    k : float
        The power of time with which tumours accumulate.
    end : float, optional
        The end of the study. The default is the largest time.

    Returns
    -------
    GroupTest
        Its `table` has each dose's `n`, `tumors`, `adjusted_n`, `adjusted_rate`, and the `pvalue`
        of the same test against the lowest dose.

    References
    ----------
    Bailer, A. J. and Portier, C. J. (1988), *Biometrics* 44, 417-431. Bieler, G. S. and Williams,
    R. L. (1993), *Biometrics* 49, 793-801.

    Examples
    --------
    >>> test = csreg.poly_k("cbind(c, d2) ~ dose", csreg.datasets.load_ed01_like())  # simulated
    >>> test.table["tumors"].tolist(), test.pvalue < 0.001
    ([12.0, 112.0], True)
    """
    for name, value in {"k": k, "end": 1 if end is None else end}.items():
        if not (isinstance(value, numbers.Real) and 0 <= value < np.inf) or (name, value) == (
            "end",
            0,
        ):
            raise ValueError(f"{name} must be a positive number, not {value!r}.")
    grouped = Grouped.read(
        formula, data, subset, callers_variables(), Statuses(), freq_weights=freq_weights
    )
    grouped.check_count(2)
    notes, doses, sample, codes = (
        _notes(grouped),
        grouped.doses("poly_k"),
        grouped.data.sample,
        grouped.codes,
    )
    assert sample.time is not None
    counts, tumours, end = (
        sample.weights,
        1.0 * sample.failed[:, 0],
        end or float(sample.time.max()),
    )
    risk = np.where(tumours, 1, np.minimum(sample.time / end, 1) ** k)
    statistic, lowest = _trend(doses, codes, counts, risk, tumours), doses.argmin()
    if np.isnan(statistic):
        raise ValueError(
            "The animals of each dose are all alike, so the test has no variance. Check the data."
        )
    pairs = np.full(len(doses), np.nan)
    for j in np.flatnonzero(doses > doses[lowest]):
        own = (codes == j) | (codes == lowest)
        pairs[j] = _trend(
            doses[[lowest, j]], 1 * (codes[own] == j), counts[own], risk[own], tumours[own]
        )
    n, found, adjusted = (np.bincount(codes, counts * values) for values in (1, tumours, risk))
    table = pd.DataFrame({"n": n, "tumors": found, "adjusted_n": adjusted}, grouped.labels)
    table = table.assign(adjusted_rate=table["tumors"] / adjusted, pvalue=special.ndtr(-pairs))
    title = f"Poly-{k:g} test for trend, to time {end:g}; pvalue is against the lowest dose"
    return GroupTest(statistic, None, float(special.ndtr(-statistic)), table, title, notes)
