"""The result of a test that compares groups without a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from csreg.inputs.columns import listing
from csreg.inputs.group_formulas import Grouped, label_text
from csreg.results.reports.number_formats import count_text, data_notes, pvalue_text
from csreg.results.reports.tables import Report, Section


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
        rows = []
        for name, (_, row) in zip(label_text(self.table.index), self.table.iterrows()):
            rows.append([name, *(_cell(column, value) for column, value in row.items())])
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
