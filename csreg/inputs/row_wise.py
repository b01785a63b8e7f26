"""Whether an expression gives a row the same value in any company, as a prediction needs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column
from csreg.inputs.design import Factor, Values
from csreg.inputs.scope import Scope

_MOST_LEVELS, _COMPANY = 4, 25


def _extremes(values: Array) -> list[int]:
    """The least, the greatest and a missing one: where a mean, a quantile or a rank would show."""
    known = np.flatnonzero(~np.isnan(values))
    ends: Any = known[[values[known].argmin(), values[known].argmax()]] if len(known) else []
    return [*ends, *np.flatnonzero(np.isnan(values))[:1]]


def _companies(encoded: Array, inputs: list[Column]) -> Iterator[Array]:
    """Single rows that stand out in the value or in an input, then a few rows in reverse."""
    rows = {0, len(encoded) - 1}
    if encoded.ndim == 1:
        rows |= set(np.unique(encoded, return_index=True)[1][:_MOST_LEVELS])
    else:
        rows |= set(_extremes(encoded[:, 0]))
    for column in inputs:
        numeric = column.values.dtype.kind in "iuf"
        rows |= set(_extremes(column.numbers()) if numeric else np.flatnonzero(column.empty())[:1])
    yield from (np.array([row]) for row in sorted(rows))
    yield np.arange(len(encoded))[:: -max(2, len(encoded) // _COMPANY)]


def is_row_wise(factor: Factor, values: Values, scope: Scope) -> bool:
    """Evaluate it again on parts of the rows in `scope`, whose `values` are known."""
    expression, names = factor.expression, sorted(factor.expression.columns, key=str)
    encoded = factor.encode(values, scope.labels)

    def evaluate(part: Scope, rows: Array | slice = slice(None)) -> Array:
        found = expression.evaluate(part)
        again = Values.of("", found.value, part.labels, bool(factor.levels))
        if (found.unknown | again.missing())[rows].any():
            return np.full(1, np.nan)
        return factor.encode(again, part.labels)[rows]

    def same(a: Array, b: Array) -> bool:
        return a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-12, equal_nan=True)

    inputs = [Column.of(str(name), scope[name], scope.labels) for name in names]
    # New rows must bring any column that came from outside the frame.
    outside = [n for n in expression.names if n not in scope.used and scope.is_outside_column(n)]
    outside = [n for n in outside if n not in scope.frame.columns]

    def new_rows(rows: Array) -> Scope:
        part = scope.take(rows)
        frame = pd.DataFrame({n: part[n].array for n in names}, part.labels)
        variables = scope.used | {n: part.restrict(scope.variables[n]) for n in outside}
        return Scope(frame, variables, used=variables, outside_columns=False)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of statistics of one row
        try:
            if not all(
                same(evaluate(new_rows(r)), encoded[r]) for r in _companies(encoded, inputs)
            ):
                return False
        except ValueError:
            return False
        # A new row may lack a value that no row of the fit lacked, and be filled in from others.
        for name in names if "fillna" in expression.code or "isna" in expression.code else ():
            pair = new_rows(np.array([0, len(encoded) - 1]))
            frame = pair.frame.copy()
            frame[name] = frame[name].mask(np.array([True, False]))
            try:
                both, alone = (evaluate(replace(pair, frame=frame[:k]), slice(1)) for k in (2, 1))
            except ValueError:
                continue
            if not same(both, alone):
                return False
    return True
