"""The result of a test that compares groups without a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from csreg.inputs.columns import listing
from csreg.inputs.group_formulas import Grouped, label_text
from csreg.results.reports.number_formats import count_text, data_notes, pvalue_text
from csreg.results.reports.tables import Report, Section

_ALTERNATIVES = {
    "increasing": "one-sided, for a rate that rises with the dose",
    "decreasing": "one-sided, for a rate that falls with the dose",
    "two-sided": "two-sided",
}


@dataclass(frozen=True, repr=False)
class GroupTest:
    """The result of `logrank` or `poly_k`. It prints as its table, with the test under it.

    Attributes
    ----------
    statistic, pvalue : float or Series
        χ², or for `poly_k` z, and its p-value. For several tumours they are Series by tumour.
    df : int or None
        The degrees of freedom of a χ².
    table : DataFrame
        A row for each group, or for each tumour and dose.
    """

    statistic: float | pd.Series
    df: int | None
    pvalue: float | pd.Series
    table: pd.DataFrame
    _title: str
    _notes: list[str]
    _alternative: str = "increasing"

    def summary(self) -> Report:
        """The table and the test.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.
        """
        if isinstance(self.statistic, pd.Series):
            rows = self._rows_by_tumour()
            test = (
                f"The p-values are {_ALTERNATIVES[self._alternative]}. They are not adjusted for "
                "the number of tumours."
            )
        else:
            rows = _rows(self.table)
            test = f"{self._statistic_text()} p = {self.pvalue:.3g}"
        report = Report([Section(self._title, ["", *self.table], rows)], [])
        report.extra_txt = "\n".join([test, *self._notes])
        return report

    def _statistic_text(self) -> str:
        """Return the words that come before the p-value of a single test."""
        if self.df is not None:
            return f"chi2 = {self.statistic:.3f}, df = {self.df},"
        sides = {
            "increasing": "one-sided",
            "decreasing": "one-sided (decreasing)",
            "two-sided": "two-sided",
        }
        return f"z = {self.statistic:.3f}, {sides[self._alternative]}"

    def _rows_by_tumour(self) -> list[list[str]]:
        """Return the printed rows of each tumour's doses, followed by a row for its trend."""
        pvalues = pd.Series(self.pvalue)
        blanks = [""] * (self.table.shape[1] - 1)
        rows = []
        for tumour, z in pd.Series(self.statistic).items():
            for dose, *cells in _rows(self.table.loc[tumour]):
                rows.append([f"{tumour}, {dose}", *cells])
            trend = "no test of trend" if np.isnan(z) else f"trend (z = {z:.3f})"
            rows.append([f"{tumour}, {trend}", *blanks, _cell("pvalue", pvalues[tumour])])
        return rows

    def __repr__(self) -> str:
        return self.summary().as_text()


def _rows(table: pd.DataFrame) -> list[list[str]]:
    """Return a printed row for each group: its label, and then its numbers."""
    return [
        [name, *(_cell(column, value) for column, value in row.items())]
        for name, (_, row) in zip(label_text(table.index), table.iterrows())
    ]


def _cell(column: str, value: float) -> str:
    """Format one number of a test's table as its column needs."""
    if np.isnan(value):
        return ""
    if column in ("n", "events", "tumors"):
        return count_text(value)
    if column == "pvalue":
        return pvalue_text(value)
    return f"{value:.3f}"


def check_failures(grouped: Grouped) -> None:
    """Refuse a sample in which nobody has failed."""
    if not grouped.data.sample.failed.any():
        raise ValueError(
            f"There are no failures in {listing(grouped.data.response)}, so there is nothing to "
            "test. Check that the event is coded as 1, or has a finite right end."
        )


def notes_on(grouped: Grouped) -> list[str]:
    """Return the notes that say whether rows were dropped, and whether the data are simulated."""
    return data_notes(grouped.data.counts["missing"], grouped.data.simulated)
