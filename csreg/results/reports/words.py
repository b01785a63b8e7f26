"""Numbers and small facts as the summaries print them."""

from __future__ import annotations

import numpy as np


def number_text(value: float) -> str:
    size = abs(value)
    if size == 0 or not np.isfinite(size):
        return f"{size if size == 0 else value:g}"
    if 0.001 <= size < 1e5:
        return f"{value:.{4 if size < 10 else 2 if size < 1000 else 0}f}"
    return f"{value:.2e}" if 1e-99 < size < 1e99 else f"{value:.0e}"


def count_text(value: float) -> str:
    return f"{value:.0f}" if float(value).is_integer() else f"{value:.2f}"


def pvalue_text(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def limit_names(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def data_notes(dropped: int, simulated: bool) -> list[str]:
    lost = f"Rows dropped for missing values: {dropped}."
    return [lost] * bool(dropped) + ["The data are simulated."] * simulated
