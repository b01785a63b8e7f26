"""Make times that differ only by rounding equal."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from csreg._common import TIED, Array
from csreg.inputs.columns import Column


def tie_times(columns: list[Column]) -> list[Column]:
    """Return the columns with times that differ only by rounding error made equal.

    The times of all columns are sorted together. Each run of times within the relative tolerance
    TIED of the next is replaced by its largest value.
    """
    numbers: dict[int, Array] = {}
    for j, column in enumerate(columns):
        with contextlib.suppress(ValueError):  # the response's layout will say what is wrong
            numbers[j] = column.numbers()
    times = np.concatenate([[0.0], *(values[np.isfinite(values)] for values in numbers.values())])
    times.sort()
    gaps = np.diff(times)
    close = gaps <= TIED * times[1:]
    # A difference that should be 0 can come out just below it.
    close |= (times[:-1] < 0) & (times[:-1] > -0.01 * TIED * times[-1])
    moved = np.flatnonzero(close & (gaps > 0))
    if not len(moved):
        return columns
    ends = np.flatnonzero(np.r_[~close, True])
    old = times[moved]
    new = times[ends[np.searchsorted(ends, moved)]]
    tied = list(columns)
    for j, values in numbers.items():
        rows = np.flatnonzero(pd.Series(values).isin(old))
        if len(rows):
            values[rows] = new[np.searchsorted(old, values[rows])]
            tied[j] = replace(columns[j], values=pd.Series(values))
    return tied
