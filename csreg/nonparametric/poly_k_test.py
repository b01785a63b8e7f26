"""The poly-k test for a trend of a tumour rate in the dose, adjusted for survival."""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from csreg._common import Array
from csreg._types import Frame, PerRow
from csreg.inputs.group_formulas import Grouped
from csreg.inputs.response import Statuses
from csreg.inputs.scope import callers_variables
from csreg.nonparametric.group_test_result import GroupTest, check_failures, notes_on


def _trend_statistic(
    doses: Array, codes: Array, counts: Array, risk: Array, tumours: Array
) -> float:
    """Return Bieler and Williams' z for a trend in the doses, or NaN if it has no variance.

    Each row is `counts` animals of the dose group `codes`, and `risk` is the share of an animal
    that each counts for. The variance is that of a ratio estimator, pooled over the groups.
    """
    n = np.bincount(codes, counts)
    adjusted_n = np.bincount(codes, counts * risk)
    found = np.bincount(codes, counts * tumours)
    residuals = tumours - risk * found.sum() / adjusted_n.sum()
    residuals = residuals - (np.bincount(codes, counts * residuals) / n)[codes]
    with np.errstate(all="ignore"):
        variance = counts @ residuals**2 / (n.sum() - len(n))
        weights = adjusted_n**2 / n
        centred = doses - weights @ doses / weights.sum()
        z = (adjusted_n / n * found) @ centred / np.sqrt(variance * weights @ centred**2)
    return float(z) if variance > 1e-20 else np.nan


def poly_k(
    formula: str,
    data: Frame,
    k: float = 3,
    end: float | None = None,
    *,
    subset: ArrayLike | None = None,
    freq_weights: PerRow | None = None,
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
    if not (isinstance(k, numbers.Real) and 0 <= k < np.inf):
        raise ValueError(f"k must be a positive number, not {k!r}.")
    if end is not None and not (isinstance(end, numbers.Real) and 0 < end < np.inf):
        raise ValueError(f"end must be a positive number, not {end!r}.")
    grouped = Grouped.read(
        formula, data, subset, callers_variables(), Statuses(), freq_weights=freq_weights
    )
    grouped.check_count(2)
    check_failures(grouped)
    doses = grouped.doses("poly_k")
    sample, codes = grouped.data.sample, grouped.codes
    assert sample.time is not None
    counts = sample.weights
    tumours = sample.failed[:, 0].astype(float)
    if end is None:
        end = float(sample.time.max())
    risk = np.where(tumours, 1, np.minimum(sample.time / end, 1) ** k)
    statistic = _trend_statistic(doses, codes, counts, risk, tumours)
    if np.isnan(statistic):
        raise ValueError(
            "The animals of each dose are all alike, so the test has no variance. Check the data."
        )
    lowest = doses.argmin()
    against_lowest = np.full(len(doses), np.nan)
    for j in np.flatnonzero(doses > doses[lowest]):
        pair = (codes == j) | (codes == lowest)
        is_higher = (codes[pair] == j).astype(int)
        against_lowest[j] = _trend_statistic(
            doses[[lowest, j]], is_higher, counts[pair], risk[pair], tumours[pair]
        )
    table = pd.DataFrame({"n": np.bincount(codes, counts)}, grouped.labels)
    table["tumors"] = np.bincount(codes, counts * tumours)
    table["adjusted_n"] = np.bincount(codes, counts * risk)
    table["adjusted_rate"] = table["tumors"] / table["adjusted_n"]
    table["pvalue"] = special.ndtr(-against_lowest)
    title = f"Poly-{k:g} test for trend, to time {end:g}; pvalue is against the lowest dose"
    pvalue = float(special.ndtr(-statistic))
    return GroupTest(statistic, None, pvalue, table, title, notes_on(grouped))
