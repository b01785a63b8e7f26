"""Numbers and small facts as the summaries print them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np


def column_text(values: Iterable[float]) -> list[str]:
    """Numbers in one format: with as many decimals as the smallest needs, or all with exponents."""
    numbers = np.array(list(values), dtype=float)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    largest, smallest = sizes.max(initial=0), sizes.min(initial=1e99)
    needed = 1 - int(np.floor(np.log10(smallest)))  # for two significant digits
    if smallest < 10 or not len(sizes):
        usual = 4
    elif smallest < 1000:
        usual = 2
    else:
        usual = 0
    decimals = max(usual, needed)
    if decimals + np.log10(max(largest, 1)) <= 8.5:
        form = f".{decimals}f"
    elif 1e-99 < smallest <= largest < 1e99:
        form = ".2e"
    else:
        form = ".0e"
    # Adding 0 turns -0.0 into 0.0.
    return [format(value + 0, form) for value in numbers]


def formatted(rows: list[list[Any]]) -> list[list[str]]:
    """The cells as text, with one format for the numbers of each column."""
    columns = []
    for column in zip(*rows):
        texts = iter(column_text(cell for cell in column if not isinstance(cell, str)))
        columns.append([cell if isinstance(cell, str) else next(texts) for cell in column])
    return [list(row) for row in zip(*columns)]


def count_text(value: float) -> str:
    """Format a count without decimals if it is whole, and otherwise with two."""
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.2f}"


def pvalue_text(value: float) -> str:
    """Format a p-value with three decimals, or as "<0.001"."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def limit_names(alpha: float) -> list[str]:
    """The headings of the two confidence limits, such as "[0.025" and "0.975]"."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def data_notes(dropped: int, simulated: bool) -> list[str]:
    """The summary's notes on dropped rows and simulated data, where they apply."""
    notes = []
    if dropped:
        notes.append(f"Rows dropped for missing values: {dropped}.")
    if simulated:
        notes.append("The data are simulated.")
    return notes


def pvalue_clause(pvalue: float) -> str:
    """Return a p-value as a note gives it: "p = 0.004" or "p < 0.001"."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
