"""The poly-k test for a trend of a tumour rate in the dose, adjusted for survival."""

from __future__ import annotations

import numbers
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from csreg._common import Array, choose, warn
from csreg._types import Frame, PerRow
from csreg.inputs.columns import Column, listing
from csreg.inputs.group_formulas import Grouped
from csreg.inputs.response import Response, Statuses
from csreg.inputs.scope import callers_variables
from csreg.nonparametric.exact_trend import exact_tails
from csreg.nonparametric.group_test_result import GroupTest, check_failures, notes_on

_NAMES_OF_DEATH = ("died", "dead", "death")
_FEW_CASES = 10  # With fewer, the normal p-value is too small.
_MOST_EXACT_DOSES = 10
_MOST_EXACT_CASES = 1000  # The exact sum would take minutes, and equal the normal one.


class _Tumours(Statuses):
    """A time and one or more statuses. A row is missing only if all its statuses are."""

    def events(self, names: list[str]) -> list[str]:
        """Return the names of the tumours."""
        return names[1:]

    def read(self, columns: list[Column], as_status: bool) -> Response:
        """Read the columns as one status or as several, whichever they are."""
        return Statuses(several=len(columns) > 2, partial=True, most=np.inf).read(
            columns, as_status
        )


def _check_names(tumours: list[str]) -> None:
    """Refuse a tumour that is listed twice, and warn of a death that is listed among them."""
    if repeated := sorted({name for name in tumours if tumours.count(name) > 1}):
        raise ValueError(f"The response has {listing(repeated)} twice. List each tumour once.")
    if deaths := [name for name in tumours[1:] if name.casefold() in _NAMES_OF_DEATH]:
        warn(
            f"{listing(deaths)} is tested as a tumour. If it tells deaths from sacrifices, leave "
            "it out: poly_k treats the two alike."
        )


def _pvalue(z: Array | float, alternative: str) -> Array:
    """Return the normal p-value of z, which is positive where the rate rises with the dose."""
    if alternative == "increasing":
        return special.ndtr(-z)
    if alternative == "decreasing":
        return special.ndtr(z)
    return 2 * special.ndtr(-np.abs(z))


def _score(
    doses: Array, codes: Array, counts: Array, risk: Array, tumours: Array
) -> tuple[float, float]:
    """Return Bieler and Williams' score for a trend in the doses, and its variance.

    Each row is `counts` animals of the dose group `codes`, and `risk` is the share of an animal
    that each counts for. The variance is that of a ratio estimator, pooled over the groups.
    """
    present, codes = np.unique(codes, return_inverse=True)
    if len(present) < 2 or not tumours.any():
        return 0.0, 0.0
    doses = doses[present]
    n = np.bincount(codes, counts)
    adjusted_n = np.bincount(codes, counts * risk)
    found = np.bincount(codes, counts * tumours)
    residuals = tumours - risk * found.sum() / adjusted_n.sum()
    residuals = residuals - (np.bincount(codes, counts * residuals) / n)[codes]
    with np.errstate(all="ignore"):
        variance = counts @ residuals**2 / (n.sum() - len(n))
    weights = adjusted_n**2 / n
    centred = doses - weights @ doses / weights.sum()
    if not variance > 1e-20:
        return 0.0, 0.0
    return (adjusted_n / n * found) @ centred, variance * weights @ centred**2


def _exact_pvalue(doses: Array, table: pd.DataFrame, alternative: str) -> float:
    """Return the exact p-value of a trend over the table's rows, with their sizes rounded."""
    sizes, cases = np.floor(table["adjusted_n"].to_numpy() + 0.5), table["tumors"].to_numpy()
    if (sizes > 0).sum() < 2:
        return np.nan
    above, below = exact_tails(doses[sizes > 0], sizes[sizes > 0], cases[sizes > 0])
    two_sided = min(2 * min(above, below), 1.0)
    return {"increasing": above, "decreasing": below}.get(alternative, two_sided)


def _test_tumour(
    grouped: Grouped, event: int, k: float, end: float, alternative: str, exact: bool
) -> tuple[float, float, pd.DataFrame]:
    """Return one tumour's z, p-value and table by dose, from the animals whose status is known."""
    doses = grouped.doses("poly_k")
    sample = grouped.data.sample.event(event)
    codes = grouped.codes[grouped.data.sample.known[:, event]]
    assert sample.time is not None
    counts = sample.weights
    tumours = sample.failed[:, 0].astype(float)
    risk = np.where(tumours, 1, np.minimum(sample.time / end, 1) ** k)
    table = pd.DataFrame(index=grouped.labels)
    for name, values in (("n", 1), ("tumors", tumours), ("adjusted_n", risk)):
        table[name] = np.bincount(codes, counts * values, len(doses)).astype(float)
    table["adjusted_rate"] = table["tumors"] / table["adjusted_n"]

    def test(groups: Array) -> tuple[float, float]:
        """Return z and the p-value for these dose groups, with the scores summed over strata."""
        chosen, total = np.isin(codes, groups), np.zeros(2)
        for stratum in np.unique(sample.strata):
            rows = chosen & (sample.strata == stratum)
            total += _score(doses, codes[rows], counts[rows], risk[rows], tumours[rows])
        z = float(total[0] / np.sqrt(total[1])) if total[1] > 0 else np.nan
        if exact and tumours.any():
            return z, _exact_pvalue(doses[groups], table.iloc[groups], alternative)
        return z, float(_pvalue(z, alternative))

    lowest = doses.argmin()
    table["pvalue"] = [
        np.nan if j == lowest else test(np.array([lowest, j]))[1] for j in range(len(doses))
    ]
    return *test(np.arange(len(doses))), table


def _check_exact(grouped: Grouped, cases: Array) -> None:
    """Refuse the data for which the exact test is not defined, or would take too long."""
    counts = grouped.data.sample.weights
    obstacles = {
        "strata": grouped.data.strata is not None,
        f"more than {_MOST_EXACT_DOSES} doses": len(grouped.labels) > _MOST_EXACT_DOSES,
        f"more than {_MOST_EXACT_CASES} cases of a tumour": cases.max() > _MOST_EXACT_CASES,
        "freq_weights that are not whole numbers": (counts != counts.round()).any(),
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise ValueError(f"exact=True does not cover {obstacle}. Leave exact= out.")


def poly_k(
    formula: str,
    data: Frame,
    k: float = 3,
    end: float | None = None,
    *,
    subset: ArrayLike | None = None,
    freq_weights: PerRow | None = None,
    alternative: Literal["increasing", "decreasing", "two-sided"] = "increasing",
    strata: PerRow | None = None,
    exact: bool = False,
) -> GroupTest:
    """The National Toxicology Program's test for a trend of tumour rates in the dose.

    An animal counts 1 if it has the tumour, and ``min(time / end, 1) ** k`` if not, so a dose that
    shortens life hides no tumours. There is no continuity correction.

    Parameters
    ----------
    formula : str
        Such as ``"cbind(day, tumor) ~ dose"``, with a numeric dose, or for several tumours
        ``"cbind(day, liver, lung) ~ dose"``. A missing status leaves an animal out for that tumour
        alone.
    data, subset, freq_weights
        As for `CurrentStatus.from_formula`.
    k : float
        The power of time with which tumours accumulate.
    end : float, optional
        The end of the study. The default is the largest time.
    alternative : {"increasing", "decreasing", "two-sided"}
        The trend that all the p-values look for. z is always positive for a rate that rises.
    strata : str or array_like, optional
        The score and its variance are summed over these, such as the sexes.
    exact : bool
        Condition on each tumour's total, with the adjusted sizes rounded. The p-value is then the
        chance of a sum of doses at least as extreme, and those in the table are Fisher's. It is
        for rare tumours, and takes no strata and at most ten doses.

    Returns
    -------
    GroupTest
        Its `table` has each dose's `n`, `tumors`, `adjusted_n`, `adjusted_rate`, and the `pvalue`
        of the same test against the lowest dose. With several tumours, it has a row for each
        tumour and dose, and `statistic` and `pvalue` are Series by tumour. They are NaN for a
        tumour that no animal has, and are not adjusted for the number of tumours.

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
    choose("alternative", alternative, ("increasing", "decreasing", "two-sided"))
    grouped = Grouped.read(
        formula,
        data,
        subset,
        callers_variables(),
        _Tumours(),
        freq_weights=freq_weights,
        strata=strata,
    )
    grouped.check_count(2)
    names = grouped.data.events
    _check_names(names)
    if len(names) == 1:
        check_failures(grouped)
    times = grouped.data.sample.time
    assert times is not None
    if end is None:
        end = float(times.max())
    cases = grouped.data.sample.weights @ grouped.data.sample.failed
    if exact:
        _check_exact(grouped, cases)
    tests = [_test_tumour(grouped, j, k, end, alternative, exact) for j in range(len(names))]
    title = f"Poly-{k:g} test for trend, to time {end:g}; pvalue is against the lowest dose"
    notes = notes_on(grouped)
    rare = [name for name, count in zip(names, cases) if 0 < count < _FEW_CASES]
    if exact:
        notes.insert(0, "The p-values are exact, given the total of cases.")
    elif rare:
        notes.insert(
            0,
            f"There are fewer than ten cases of {listing(rare, len(rare))}, for which the normal "
            f"p-value is too small. Use exact=True{'' if strata is None else ' in each stratum'}.",
        )
    if strata is not None:
        notes.insert(0, "The tests are within strata, and the table adds the strata up.")
    if len(names) == 1:
        z, pvalue, table = tests[0]
        if np.isnan(pvalue):
            raise ValueError(
                "The animals of each dose are all alike, so the test has no variance. Check the "
                "data."
            )
        return GroupTest(z, None, pvalue, table, title, notes, alternative)

    index = pd.Index(names, name="tumor")
    scores, chances, tables = zip(*tests)
    statistics = pd.Series(scores, index, name="statistic")
    pvalues = pd.Series(chances, index, name="pvalue")
    table = pd.concat(tables, keys=names, names=["tumor"])
    if not grouped.data.sample.known.all():
        notes.insert(0, "An animal whose status is missing is left out of that tumour's rows.")
    return GroupTest(statistics, None, pvalues, table, title, notes, alternative)
